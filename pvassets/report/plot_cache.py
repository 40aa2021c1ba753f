"""Draws each plot once for both the Dagster UI and the report."""

import hashlib
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress
from typing import Any

from pvassets.config import Fleet, Home, SiteConfig
from pvassets.errors import NotApplicable
from pvassets.report.figures import png_bytes
from pvassets.warehouse.inputs import call_with_tables, tables_of
from pvassets.warehouse.store import Warehouse

_painters: list[Executor] = []


@contextmanager
def drawing_in(executor: Executor) -> Iterator[None]:
    """Have plots drawn by another process, which spares this one matplotlib's import."""
    _painters.append(executor)
    try:
        yield
    finally:
        _painters.remove(executor)


def painted(draw: Callable[..., bytes], *arguments: Any) -> bytes:
    """Call a module's drawing function, in the other process if there is one."""
    if _painters:
        with suppress(BrokenExecutor):
            return _painters[-1].submit(draw, *arguments).result()
    return draw(*arguments)


def cached_plot(home: Home, plot: Callable[..., Any], subject: SiteConfig | Fleet) -> bytes | None:
    """The PNG of a plot of one site or of the fleet; None where it has nothing to show."""
    warehouse = Warehouse(home)
    if isinstance(subject, SiteConfig):
        sites, folder, given = [subject.id], subject.id, {"site": subject}
    else:
        sites, folder, given = list(subject.sites), "_fleet", {"fleet": subject}  # type: ignore[dict-item]
    key = hashlib.sha256(f"{subject}{warehouse.fingerprint(tables_of(plot), sites)}".encode()).digest()
    path = home.warehouse / "_plots" / folder / f"{plot.__module__.rpartition('.')[2]}.{plot.__name__}"
    if path.exists() and (stored := path.read_bytes()).startswith(key):
        return stored.removeprefix(key) or None
    png = painted(_draw, home, plot, sites, given)
    warehouse.files.write(path, key + png)
    return png or None


def _draw(home: Home, plot: Callable[..., Any], sites: list[str], given: dict[str, Any]) -> bytes:
    try:
        figure = call_with_tables(plot, Warehouse(home), sites, given)
    except NotApplicable:
        figure = None
    return b"" if figure is None else png_bytes(figure)
