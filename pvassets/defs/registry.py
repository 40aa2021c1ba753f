"""Every asset function, found in `defs/assets`."""

import importlib
import pkgutil
from dataclasses import replace

from pvassets.defs import assets
from pvassets.planning.graph import SCOPE, SITE_STAGES, AssetFunction, Graph
from pvassets.warehouse.inputs import tables_of


def _graph() -> Graph:
    found = {
        value.name: value
        for module in pkgutil.iter_modules(assets.__path__)
        for value in vars(importlib.import_module(f"{assets.__name__}.{module.name}")).values()
        if isinstance(value, AssetFunction)
    }
    # Two assets speak of the others, so what they depend on follows from those.
    asked = [table for asset in found.values() if asset.needs for table in tables_of(asset.needs)]
    found[SCOPE] = replace(found[SCOPE], deps=tuple(asked))
    of_sites = [asset for asset in found.values() if asset.stage in SITE_STAGES]
    read = {table for asset in of_sites for table in asset.reads}
    last = [asset.name for asset in of_sites if read.isdisjoint(asset.tables)]
    found["analysis_status"] = replace(found["analysis_status"], deps=tuple(last))
    return Graph(found.values())


ASSETS = _graph()
