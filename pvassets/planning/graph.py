"""The assets' functions, and which of them reads which."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any, Literal

from pvassets.warehouse.inputs import tables_of

Function = Callable[..., Any]
Stage = Literal["scan", "ingest", "models", "diagnoses", "answers", "fleet"]

SITE_STAGES: tuple[Stage, ...] = ("ingest", "models", "diagnoses", "answers")  # in the order that data flows
BY_SITE_AND_DAY = ("ingest", "diagnoses")
# The assets that planning knows by name: the register's, its readings', and the one that says what can be diagnosed.
FILES, READINGS, SCOPE = "inbox_files", "raw_telemetry", "diagnosis_scope"


@dataclass(frozen=True)
class AssetFunction:
    """A function and the tables that it writes, as the decorators of defs/declare.py describe it."""

    compute: Function
    stage: Stage
    code_version: str
    outs: tuple[str, ...] = ()
    deps: tuple[str, ...] = ()
    plot: Function | None = None
    costly: bool = False
    needs: Function | None = None
    context_days: int = 0
    reach: Function | None = None
    by_day: bool = False
    outside: Function | None = None

    @property
    def name(self) -> str:
        return self.compute.__name__

    @property
    def tables(self) -> tuple[str, ...]:
        return (self.name, *self.outs)

    @cached_property
    def reads(self) -> tuple[str, ...]:
        named = [*self.deps, *tables_of(self.compute)]
        return tuple(table for table in dict.fromkeys(named) if table not in self.tables)


class Graph(Mapping[str, AssetFunction]):
    """The functions by name, each after all that it reads."""

    def __init__(self, assets: Iterable[AssetFunction]) -> None:
        found = {asset.name: asset for asset in assets}
        self.writer = {table: asset.name for asset in found.values() for table in asset.tables}
        self.parents = {name: sorted({self.writer[table] for table in asset.reads}) for name, asset in found.items()}
        self._assets = {name: found[name] for name in TopologicalSorter(self.parents).static_order()}
        self.ancestors: dict[str, set[str]] = {}
        for name in self._assets:
            self.ancestors[name] = set(self.parents[name]).union(*map(self.ancestors.__getitem__, self.parents[name]))

    def __getitem__(self, name: str) -> AssetFunction:
        return self._assets[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._assets)

    def __len__(self) -> int:
        return len(self._assets)

    def stage(self, stage: str) -> list[AssetFunction]:
        return [asset for asset in self._assets.values() if asset.stage == stage]

    def readers(self, name: str) -> list[AssetFunction]:
        return [asset for asset in self._assets.values() if name in self.parents[asset.name]]
