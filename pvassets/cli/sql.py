"""`pvassets sql`."""

import argparse
import csv
import json
import math
import sys
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

from pvassets.cli.text import table
from pvassets.errors import PvassetsError

HELP = "query the warehouse with DuckDB's SQL"
_TABLE_ROWS = 200


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("query", metavar="QUERY", help='such as "FROM work_list"; "SHOW TABLES" lists the tables')
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table")


def run(args: argparse.Namespace) -> int:
    import duckdb

    from pvassets.warehouse.catalog import connect

    try:
        with connect(args.home) as connection:
            result = connection.execute(args.query)
            names = [column[0] for column in result.description or []] if result else []
            rows = (row for batch in iter(lambda: result.fetchmany(10_000), []) for row in batch)
            if names:
                {"table": _print_table, "csv": _print_csv, "json": _print_json}[args.format](names, rows)
    except duckdb.Error as error:
        raise PvassetsError(f'{error}\n`pvassets sql "SHOW TABLES"` lists the tables, which are read-only.') from None
    return 0


def _plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, datetime) and value.tzinfo:
        value = value.astimezone(UTC)
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, str | int) else str(value)


def _cell(value: Any) -> str:
    value = _plain(value)
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _print_csv(names: Sequence[str], rows: Iterator[tuple[Any, ...]]) -> None:
    def inert(value: Any) -> str:
        # A spreadsheet would run text that starts like a formula.
        return (
            f"'{value}"
            if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
            else _cell(value)
        )

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(inert, names))
    writer.writerows(map(inert, row) for row in rows)


def _print_json(names: Sequence[str], rows: Iterator[tuple[Any, ...]]) -> None:
    keys = [f"{name}_{index}" if name in names[:index] else name for index, name in enumerate(names)]
    print("[", end="")
    for index, row in enumerate(rows):
        print(",\n" * bool(index) + json.dumps(dict(zip(keys, _plain(row), strict=True))), end="")
    print("]")


def _print_table(names: Sequence[str], rows: Iterator[tuple[Any, ...]]) -> None:
    def short(value: Any) -> str:
        if isinstance(value, list) and len(value) > 6:
            return f"[{len(value)} values]"
        if isinstance(value, float):
            return f"{value:.1f}" if abs(value) >= 1e5 else f"{value:.6g}"
        return "NULL" if value is None else _cell(value)

    shown = [row for _, row in zip(range(_TABLE_ROWS), rows, strict=False)]
    numeric = [any(isinstance(row[i], int | float | Decimal) for row in shown) for i in range(len(names))]
    print(table(names, [[short(value) for value in row] for row in shown], numeric))
    if next(rows, None) is not None:
        print(f"Only the first {_TABLE_ROWS} rows are shown; --format csv gives all.")
