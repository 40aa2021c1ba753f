"""Every table's declaration, gathered from the `TABLES` of each module here."""

import importlib
import pkgutil

from pvassets.warehouse.schema import Table

TABLES: dict[str, Table] = {
    table.name: table
    for module in pkgutil.iter_modules(__path__)
    for table in importlib.import_module(f"{__name__}.{module.name}").TABLES
}
