"""Every declared asset, found in `defs/assets`, and the lineage between them."""

import importlib
import pkgutil
from graphlib import TopologicalSorter

from pvassets.defs import assets
from pvassets.defs.declare import Declared
from pvassets.warehouse.inputs import tables_of

_FOUND = {
    value.name: value
    for module in pkgutil.iter_modules(assets.__path__)
    for value in vars(importlib.import_module(f"{assets.__name__}.{module.name}")).values()
    if isinstance(value, Declared)
}
_WRITER = {table: declared.name for declared in _FOUND.values() for table in declared.tables}


def parents(declared: Declared) -> list[str]:
    return sorted({_WRITER[table] for table in (*tables_of(declared.compute), *declared.after)} - {declared.name})


DECLARED = {name: _FOUND[name] for name in TopologicalSorter({n: parents(d) for n, d in _FOUND.items()}).static_order()}


def stage_assets(stage: str) -> list[str]:
    """The assets that a stage's run materialises."""
    if stage == "refit":
        return [name for name, declared in DECLARED.items() if declared.stage == "models"]
    return [name for name, declared in DECLARED.items() if declared.stage == stage and not declared.costly]
