"""Every declared asset, found in `defs/assets`, and the lineage between them."""

import importlib
import pkgutil
from collections.abc import Iterable
from functools import cache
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


def writers(tables: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(_WRITER[table] for table in tables))


def sources(declared: Declared) -> list[str]:
    """The assets that it reads or follows, its main one first."""
    return [name for name in writers([*declared.deps, *tables_of(declared.compute)]) if name != declared.name]


DECLARED = {name: _FOUND[name] for name in TopologicalSorter({n: sources(d) for n, d in _FOUND.items()}).static_order()}


@cache
def _ancestors(name: str, past_costly: bool) -> frozenset[str]:
    if DECLARED[name].costly and not past_costly:
        return frozenset()
    direct = sources(DECLARED[name])
    return frozenset(direct).union(*(_ancestors(source, past_costly) for source in direct))


def parents(declared: Declared) -> list[str]:
    """The edges to draw: the main source, and each other one that no longer path implies. All of them make a tangle."""
    # The daily update leaves out the costly models, so a path through one cannot order the cheap ones.
    past_costly, direct = declared.costly or declared.stage != "models", sources(declared)
    implied = frozenset().union(*(_ancestors(source, past_costly) for source in direct))
    return [name for name in direct if name == direct[0] or name not in implied]


def followers(declared: Declared) -> int:
    """How many assets of its own stage wait for it."""
    return sum(declared.name in _ancestors(name, True) for name in DECLARED if DECLARED[name].stage == declared.stage)


def stage_assets(stage: str) -> list[str]:
    """The assets that a stage's run materialises."""
    if stage == "refit":
        return [name for name, declared in DECLARED.items() if declared.stage == "models"]
    return [name for name, declared in DECLARED.items() if declared.stage == stage and not declared.costly]
