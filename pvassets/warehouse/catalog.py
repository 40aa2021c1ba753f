"""`fleet.duckdb`: views over the Parquet files, so that an open notebook never blocks a write."""

import hashlib
import re
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from pvassets.config import Home
from pvassets.errors import WarehouseError
from pvassets.warehouse.files import Files, read_json
from pvassets.warehouse.manifest import note_written, table_files
from pvassets.warehouse.schema import Table
from pvassets.warehouse.tables import TABLES

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# Format 2 differs from format 1 in the register of files alone, which `intake.format_1` converts.
FORMAT = 2
# Keeps a table's glob from matching nothing. No site id starts with an underscore.
EMPTY_FILE = "_empty.parquet"


def quoted(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def check_format(home: Home) -> None:
    """Refuse a warehouse that this release cannot use, before anything is written."""
    # DuckDB takes the first for the start of a URL's query, and the second for a separator.
    if mark := next((mark for mark in ("?", "\\") if mark in home.path.as_posix()), None):
        raise WarehouseError(
            f"{home.path} has a {mark} in its path, and DuckDB cannot keep a database there. Rename that folder."
        )
    found = read_json(home.warehouse / "format.json").get("format", FORMAT)
    if found not in range(1, FORMAT + 1):
        raise WarehouseError(
            f"{home.warehouse} has format {found}, written by a newer pvassets; this one reads format {FORMAT}. "
            "Nothing was changed. Upgrade pvassets."
        )


def claim_format(home: Home) -> None:
    """Mark the warehouse as this release's, so that an older one refuses it."""
    check_format(home)
    if read_json(home.warehouse / "format.json").get("format") != FORMAT:
        note_written(home, table_files(home))
        for obsolete in ("_state/progress", "_plots"):  # format 1's due work, and its cache of pictures
            shutil.rmtree(home.warehouse / obsolete, ignore_errors=True)
        Files(home.warehouse).write_json(home.warehouse / "format.json", {"format": FORMAT})


def _record(home: Home) -> Path:
    return home.warehouse / "_state" / "catalog.json"


def _views_digest(home: Home) -> str:
    return hashlib.sha256(repr((str(home.warehouse), sorted(TABLES.items()))).encode()).hexdigest()


def has_current_views(home: Home) -> bool:
    """Whether the catalog was last built here, and for the tables as they are declared now."""
    try:
        return read_json(_record(home)).get("views") == _views_digest(home)
    except WarehouseError:
        return False


def ensure_catalog(home: Home, anew: bool = False) -> Path:
    """Create the warehouse, or mend its catalog if the folder has moved or the tables have changed."""
    check_format(home)
    files, catalog = Files(home.warehouse), home.warehouse / "fleet.duckdb"

    def is_due() -> bool:
        return anew or not (catalog.exists() and has_current_views(home))

    if is_due():
        with files.lock("catalog"):
            if is_due():
                if not (home.warehouse / "format.json").exists():
                    claim_format(home)
                _build(files, catalog)
                files.write_json(_record(home), {"views": _views_digest(home)})
    return catalog


def _build(files: Files, catalog: Path) -> None:
    import duckdb

    try:
        with files.replacing(catalog) as path, duckdb.connect(str(path)) as connection:
            connection.execute("BEGIN")
            for table in TABLES.values():
                with files.replacing(files.root / table.name / EMPTY_FILE) as empty:
                    nulls = ", ".join(f'NULL::{column.type} AS "{column.name}"' for column in table.columns)
                    connection.execute(f"COPY (SELECT {nulls} LIMIT 0) TO {quoted(empty)} (FORMAT parquet)")
            _create_views(connection, files.root)
            connection.execute("COMMIT; CHECKPOINT")
    except duckdb.Error as error:
        raise WarehouseError(f"Cannot build {catalog}: {error}. Check the disk and the folder's name.") from error


def _create_views(connection: "DuckDBPyConnection", root: Path) -> None:
    for table in TABLES.values():
        pattern = re.sub(r"([*?\[])", r"[\1]", (root / table.name).as_posix()) + "/**/*.parquet"
        # With the schema stated, a column that was declared after a file was written reads as null.
        schema = ", ".join(
            f"{quoted(c.name)}: {{name: {quoted(c.name)}, type: {quoted(c.type)}, default_value: NULL}}"
            for c in table.columns
        )
        source = f"read_parquet({quoted(pattern)}, hive_partitioning = false, schema = MAP {{{schema}}})"
        connection.execute(f'CREATE VIEW "{table.name}" AS FROM {source}')
        _describe(connection, table, "VIEW")


def _describe(connection: "DuckDBPyConnection", table: Table, kind: str) -> None:
    connection.execute(f'COMMENT ON {kind} "{table.name}" IS {quoted(table.description)}')
    for column in table.columns:
        connection.execute(f'COMMENT ON COLUMN "{table.name}"."{column.name}" IS {quoted(column.description)}')


def _open_warehouse(home: Home) -> Path:
    if not home.warehouse.is_dir():
        home.config_text()  # says what to do where this folder holds no fleet
    return ensure_catalog(home)


def connect(home: Home) -> "DuckDBPyConnection":
    """A read-only connection to the fleet's tables, showing instants in UTC."""
    import duckdb

    catalog = _open_warehouse(home)
    try:
        connection = duckdb.connect(str(catalog), read_only=True)
    except (duckdb.IOException, duckdb.ConnectionException):
        # Someone has the file open for writing, which shuts others out. The same views need no file.
        connection = duckdb.connect()
        _create_views(connection, home.warehouse)
    connection.execute("SET TimeZone = 'UTC'")
    return connection


def export(home: Home, target: Path) -> None:
    """Write every table into one self-contained DuckDB file."""
    import duckdb

    _open_warehouse(home)
    unfinished = target.with_name(f".{target.name}.part")
    unfinished.unlink(missing_ok=True)
    try:
        with duckdb.connect() as connection:
            _create_views(connection, home.warehouse)
            connection.execute(f"ATTACH {quoted(unfinished)} AS target; USE target")
            for table in TABLES.values():
                connection.execute(f'CREATE TABLE "{table.name}" AS FROM memory."{table.name}"')
                _describe(connection, table, "TABLE")
        Files.install(unfinished, target)
    except duckdb.Error as error:
        raise WarehouseError(f"Cannot write {target}: {error}. Check its folder and the free space.") from error
    finally:
        unfinished.unlink(missing_ok=True)


def catalog_is_sound(catalog: Path) -> bool:
    """Whether the file opens and has views. One that a notebook holds open for writing cannot be told, and passes."""
    import duckdb

    try:
        with duckdb.connect(str(catalog), read_only=True) as connection:
            return bool(connection.execute("FROM duckdb_views() WHERE NOT internal").fetchall())
    except duckdb.ConnectionException:
        return True
    except duckdb.Error as error:
        return "Could not set lock" in str(error)
