"""Running one site's analyses ahead of their steps, so that they overlap with writes, plots and bookkeeping."""

from collections.abc import Collection, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor

from pvassets.config import Fleet, Home, SiteConfig
from pvassets.defs.attempt import Attempt, attempt
from pvassets.defs.declare import Function
from pvassets.defs.registry import DECLARED, sources, writers
from pvassets.report import plot_cache
from pvassets.warehouse.inputs import tables_of
from pvassets.warehouse.store import Warehouse


def safe_in_threads(site: SiteConfig) -> bool:
    """cvxpy and scikit-learn swap the process's warning filters, as Dagster does, so they stay on its thread."""
    return site.shade_method != "paper" and site.expected_power_method != "forest"


class Ahead:
    """Each analysis starts when its sources end. It stores nothing: its own step takes the result, or the error."""

    def __init__(self, home: Home, fleet: Fleet, site: SiteConfig, assets: Collection[str], with_plots: bool) -> None:
        self._warehouse, self._fleet, self._site = Warehouse(home), fleet, site
        self._threads, self._closed = ThreadPoolExecutor(2 * len(assets)), False
        self.attempts: dict[str, Future[Attempt]] = {}
        self.plots: dict[str, Future[bytes]] = {}
        for name in DECLARED:
            if name in assets:
                self.attempts[name] = self._threads.submit(self._attempt, name)
        # Drawing in this process would only take turns with the analyses.
        for name in self.attempts if with_plots and plot_cache.has_painter() else ():
            if plot := DECLARED[name].plot:
                self.plots[name] = self._threads.submit(self._draw, name, plot)

    def _wait_for(self, assets: Iterable[str]) -> None:
        for name in assets:
            if name in self.attempts:
                self.attempts[name].result()
        if self._closed:
            raise CancelledError

    def _attempt(self, name: str) -> Attempt:
        self._wait_for(sources(DECLARED[name]))
        made = attempt(DECLARED[name], self._warehouse, self._fleet, self._site)
        self._warehouse.unstored.update({table: rows.rechunk() for table, rows, _, _ in made.replacements})
        return made

    def _draw(self, name: str, plot: Function) -> bytes:
        self._wait_for(writers(tables_of(plot)))
        if self.attempts[name].result().outcome.status != "ok":
            return b""
        return plot_cache.draw(self._warehouse, plot, self._site)

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown()
