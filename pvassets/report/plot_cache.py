"""Draws each plot once for both the Dagster UI and the report."""

import hashlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from pvassets.config import Fleet, Home, SiteConfig
from pvassets.errors import NotApplicable
from pvassets.report.figures import png_bytes
from pvassets.warehouse.inputs import call_with_tables, tables_of
from pvassets.warehouse.store import Warehouse

_painters: list[Executor] = []
_drawing_here = threading.Lock()  # if the painter dies, several threads fall back on matplotlib, which takes one


@contextmanager
def drawing_in(executor: Executor) -> Iterator[None]:
    """Have plots drawn by another process, which spares this one matplotlib's import."""
    _painters.append(executor)
    try:
        yield
    finally:
        _painters.remove(executor)


def has_painter() -> bool:
    return bool(_painters)


def painted(paint: Callable[..., bytes], *arguments: Any) -> bytes:
    """Call a module's drawing function, in the other process if there is one."""
    if _painters:
        with suppress(BrokenExecutor):
            return _painters[-1].submit(paint, *arguments).result()
    with _drawing_here:
        return paint(*arguments)


def _sites(subject: SiteConfig | Fleet) -> list[str]:
    return [subject.id] if isinstance(subject, SiteConfig) else list(subject.sites)


def cached_plot(
    home: Home, plot: Callable[..., Any], subject: SiteConfig | Fleet, begun: Future[bytes] | None = None
) -> bytes | None:
    """The PNG of a plot of one site or of the fleet; None where it has nothing to show. `begun` is its `draw`."""
    warehouse, folder = Warehouse(home), subject.id if isinstance(subject, SiteConfig) else "_fleet"
    key = hashlib.sha256(f"{subject}{warehouse.fingerprint(tables_of(plot), _sites(subject))}".encode()).digest()
    path = home.warehouse / "_plots" / folder / f"{plot.__module__.rpartition('.')[2]}.{plot.__name__}"
    if path.exists() and (stored := path.read_bytes()).startswith(key):
        return stored.removeprefix(key) or None
    png = begun.result() if begun else draw(warehouse, plot, subject)
    warehouse.files.write(path, key + png)
    return png or None


def draw(warehouse: Warehouse, plot: Callable[..., Any], subject: SiteConfig | Fleet) -> bytes:
    needed = {table: warehouse.unstored[table] for table in tables_of(plot) if table in warehouse.unstored}
    return painted(_png, Warehouse(warehouse.home, needed), plot, subject)


def _png(warehouse: Warehouse, plot: Callable[..., Any], subject: SiteConfig | Fleet) -> bytes:
    given = {"site" if isinstance(subject, SiteConfig) else "fleet": subject}
    try:
        figure = call_with_tables(plot, warehouse, _sites(subject), given)
    except NotApplicable:
        figure = None
    return b"" if figure is None else png_bytes(figure)
