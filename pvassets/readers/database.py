"""The tables of an SQLite database. It is opened read-only, and no view, trigger or function of it is run."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import polars as pl

from pvassets.readers import limits, vendors
from pvassets.readers.containers import Member
from pvassets.readers.context import Context, NoTelemetry
from pvassets.readers.json_records import cell_text
from pvassets.readers.table import Table, check_width


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _stored_columns(database: sqlite3.Connection, table: str) -> list[str]:
    """Generated columns are left out, since reading one runs its expression."""
    return [row[1] for row in database.execute(f"PRAGMA table_xinfo({_quoted(table)})") if not row[6]]


def _names_by_id(database: sqlite3.Connection, column: str, tables: list[str]) -> dict[object, str]:
    """What a known program calls the things that the column numbers."""
    for table, key, name in vendors.NAME_TABLES.get(column, ()):
        if table in tables and {key, name} <= set(_stored_columns(database, table)):
            query = f"SELECT {_quoted(key)}, {_quoted(name)} FROM {_quoted(table)} LIMIT {limits.LONG_NAMES}"
            rows = database.execute(query).fetchall()
            distinct = len({text for _, text in rows}) == len(rows)
            return {number: str(text) if distinct else f"{text} {number}" for number, text in rows}
    return {}


def _table(database: sqlite3.Connection, table: str, tables: list[str], context: Context) -> Table:
    names = _stored_columns(database, table)
    check_width(len(names), context)
    lookups = [_names_by_id(database, name, tables) for name in names]

    def rows(columns: Sequence[int], most: int) -> Iterator[list[list[str | None]]]:
        # An index of the file's own may be of an expression, and would change the order of the rows.
        cursor = database.execute(
            f"SELECT {', '.join(_quoted(names[c]) for c in columns)} FROM {_quoted(table)} NOT INDEXED"
        )
        while batch := cursor.fetchmany(most):
            yield [
                [None if isinstance(cell, bytes) else cell_text(lookups[column].get(cell, cell)) for cell in cells]
                for column, cells in zip(columns, zip(*batch, strict=True), strict=True)
            ]

    def chunks(row: int, columns: Sequence[int], width: int) -> Iterator[pl.DataFrame]:
        line = 1
        for cells in rows(columns, max(limits.CHUNK_CELLS // len(columns), 100)):
            frame = pl.DataFrame(cells, schema=dict.fromkeys(map(str, columns), pl.String), orient="col")
            yield frame.with_columns(line=pl.int_range(line, line + frame.height))
            line += frame.height

    first = next(rows(range(len(names)), limits.HEAD_ROWS), [])
    head = [names, *([cell or "" for cell in row] for row in zip(*first, strict=True))]
    return Table(head, range(len(head)), chunks, context, named=True)


def database_tables(member: Member) -> Iterator[Table]:
    """Each table that has rows. It can be read until the next is asked for."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(on_disk := getattr(member.stream, "name", None), str):
            path = Path(on_disk).absolute()
        else:
            path = Path(folder) / "unpacked.db"
            member.stream.seek(0)
            with path.open("wb") as copy:
                shutil.copyfileobj(member.stream, copy)
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 64 * limits.MB)
            database.executescript("PRAGMA trusted_schema = OFF; PRAGMA query_only = ON; PRAGMA cell_size_check = ON")
            listed = database.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0")
            tables = [name for (name,) in listed if not name.startswith("sqlite_")]
            filled = [name for name in tables if database.execute(f"SELECT 1 FROM {_quoted(name)} LIMIT 1").fetchone()]
            if not filled:
                raise member.context.refusal("the database has no rows. Copy it again.", kind=NoTelemetry)
            for name in filled:
                context = member.context.inside(f"table {name}", member=name)
                yield _table(database, name, tables, replace(context, in_database=True))
