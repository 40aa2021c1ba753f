"""The Dagster instance inside a fleet's home."""

import json
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.resources import files

import dagster as dg
from sqlalchemy import Pool, event
from sqlalchemy.exc import DBAPIError

from pvassets.config import Home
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
def _unsynced() -> Iterator[None]:
    """Creating Dagster's tables takes a hundred commits; the first run's own commits take them to disk."""

    def relax(connection: object, _: object) -> None:
        if isinstance(connection, sqlite3.Connection):
            connection.execute("PRAGMA synchronous=OFF")

    event.listen(Pool, "connect", relax)
    try:
        yield
    finally:
        event.remove(Pool, "connect", relax)


def open_instance(home: Home) -> dg.DagsterInstance:
    """Open it, creating it on first use. Child processes find it, and the fleet, through the environment."""
    os.environ.update(DAGSTER_HOME=str(home.dagster), PVASSETS_HOME=str(home.path))
    writer, settings = Files(home.warehouse), home.dagster / "dagster.yaml"
    # Two first runs would otherwise both create Dagster's tables.
    with writer.lock("instance"):
        text = (settings if settings.exists() else files("pvassets.defs") / "dagster.yaml").read_text("utf-8")
        # Dagster takes only a whole path here, which goes wrong when the home is moved or restored elsewhere.
        here = json.dumps(str(home.dagster / "history" / "runs"), ensure_ascii=False)
        writer.write(settings, _MOVING_PATH.sub(lambda _: here, text).encode())
        with nullcontext() if (home.dagster / "history").exists() else _unsynced():
            return dg.DagsterInstance.from_config(str(home.dagster))
