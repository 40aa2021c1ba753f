"""Running one site's analyses ahead of their steps, so that they overlap with writes, plots and bookkeeping."""

from collections.abc import Collection, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from datetime import date

import polars as pl

from pvassets.config import Fleet, Home, SiteConfig
from pvassets.defs.attempt import Attempt, attempt
from pvassets.defs.registry import DECLARED, sources
from pvassets.warehouse.store import Warehouse


class _AboutToBeStored(Warehouse):
    """One site's tables as they will be once the steps have caught up."""

    def __init__(self, home: Home) -> None:
        super().__init__(home)
        self.rows: dict[str, pl.DataFrame] = {}

    def scan(
        self, table: str, sites: Sequence[str] | None = None, first: date | None = None, last: date | None = None
    ) -> pl.LazyFrame:
        return self.rows[table].lazy() if table in self.rows else super().scan(table, sites, first, last)


class Ahead:
    """Each analysis starts when its sources end. It stores nothing: its own step takes the result, or the error."""

    def __init__(self, home: Home, fleet: Fleet, site: SiteConfig, assets: Collection[str]) -> None:
        self._warehouse, self._fleet, self._site = _AboutToBeStored(home), fleet, site
        self._threads, self._closed = ThreadPoolExecutor(len(assets)), False
        self._attempts: dict[str, Future[Attempt]] = {}
        for name, declared in DECLARED.items():
            if name in assets:
                before = [self._attempts[source] for source in sources(declared) if source in assets]
                self._attempts[name] = self._threads.submit(self._attempt, name, before)

    def _attempt(self, name: str, before: list[Future[Attempt]]) -> Attempt:
        for source in before:
            source.result()
        if self._closed:
            raise CancelledError
        made = attempt(DECLARED[name], self._warehouse, self._fleet, self._site)
        self._warehouse.rows.update({table: rows.rechunk() for table, rows, _, _ in made.replacements})
        return made

    def result(self, asset: str) -> Attempt:
        return self._attempts[asset].result()

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown()
