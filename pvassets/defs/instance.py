"""The Dagster instance inside a fleet's home."""

import getpass
import json
import os
import re
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib.resources import files
from pathlib import Path

import dagster as dg
from sqlalchemy import Pool, event
from sqlalchemy.exc import DBAPIError

from pvassets.config import Home
from pvassets.digests import digest
from pvassets.errors import WarehouseError
from pvassets.warehouse.files import Files

_MOVING_PATH = re.compile(r"(?<=base_dir: ).*(?=  # follows this folder$)", re.MULTILINE)


@contextmanager
def explained_storage_errors(home: Home) -> Iterator[None]:
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        raise WarehouseError(
            f"Dagster cannot use its database, set up in {home.dagster}: {getattr(error, 'orig', error)}. Nothing "
            "stored is lost; check the free space (or the database server), then run again."
        ) from error


@contextmanager
def _creating() -> Iterator[None]:
    """Creating Dagster's tables takes a hundred commits; the first run's own commits take them to disk."""

    def relax(connection: object, _: object) -> None:
        if isinstance(connection, sqlite3.Connection):
            connection.execute("PRAGMA synchronous=OFF")
            connection.execute("PRAGMA page_size=8192")  # events of 2 KB leave a quarter of the usual page empty

    event.listen(Pool, "connect", relax)
    try:
        yield
    finally:
        event.remove(Pool, "connect", relax)


def _usable_path(folder: Path) -> Path:
    """Dagster puts the folder into database URLs unescaped, so one with a % in its path is reached through a link."""
    if "%" not in str(folder):
        return folder
    links = Path(tempfile.gettempdir()) / f"pvassets-{getpass.getuser()}"
    links.mkdir(mode=0o700, exist_ok=True)
    if links.is_symlink() or (hasattr(os, "getuid") and links.stat().st_uid != os.getuid()):
        raise WarehouseError(f"{links} is another user's. Remove it, or use a home whose path has no '%'.")
    link = links / digest(str(folder))
    with suppress(FileExistsError):
        link.symlink_to(folder, target_is_directory=True)
    return link


def open_instance(home: Home) -> dg.DagsterInstance:
    """Open it, creating it on first use. Child processes find it, and the fleet, through the environment."""
    folder = _usable_path(home.dagster)
    os.environ.update(DAGSTER_HOME=str(folder), PVASSETS_HOME=str(home.path))
    writer, settings = Files(home.warehouse), home.dagster / "dagster.yaml"
    # Two first runs would otherwise both create Dagster's tables.
    with writer.lock("instance"):
        text = (settings if settings.exists() else files("pvassets.defs") / "dagster.yaml").read_text("utf-8")
        # Dagster takes only a whole path here, which goes wrong when the home is moved or restored elsewhere.
        here = json.dumps(str(folder / "history" / "runs"), ensure_ascii=False)
        writer.write(settings, _MOVING_PATH.sub(lambda _: here, text).encode())
        with nullcontext() if (home.dagster / "history").exists() else _creating():
            return dg.DagsterInstance.from_config(str(folder))
