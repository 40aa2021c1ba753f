"""A second process for `pvassets run`. While the first imports Dagster, it reads files and builds the catalog."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context

from pvassets.config import Home
from pvassets.process import become_worker
from pvassets.warehouse.catalog import ensure_catalog


def _warm_up() -> None:
    from pvassets.report import figures, ledger_plots, plot_cache, site_plots  # noqa: F401

    figures.png_bytes(figures.new_figure()[0])


@contextmanager
def sidecar(home: Home, site: str | None, scan: bool) -> Iterator[None]:
    """Plots are drawn there meanwhile. The runs do themselves whatever this has not, so no error is lost."""
    from pvassets.report import plot_cache

    with ProcessPoolExecutor(1, get_context("spawn"), become_worker) as pool:
        pool.submit(ensure_catalog, home)
        pool.submit(_warm_up)
        with plot_cache.drawing_in(pool):
            yield
