"""A table's rows in memory, with its declared columns, types and order."""

from collections.abc import Iterator
from datetime import date
from functools import cache
from typing import TypeVar

import numpy as np
import polars as pl

from pvassets.warehouse.schema import Table
from pvassets.warehouse.tables import TABLES

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)
_TYPES: dict[str, pl.DataType] = {
    "VARCHAR": pl.String(),
    "BOOLEAN": pl.Boolean(),
    "INTEGER": pl.Int32(),
    "BIGINT": pl.Int64(),
    "DOUBLE": pl.Float64(),
    "DATE": pl.Date(),
    "TIMESTAMPTZ": pl.Datetime("us", "UTC"),
    "FLOAT[]": pl.List(pl.Float32),
    "DOUBLE[]": pl.List(pl.Float64),
    "BLOB": pl.Binary(),
}


@cache
def schema_of(table: str) -> pl.Schema:
    return pl.Schema({column.name: _TYPES[column.type] for column in TABLES[table].columns})


@cache
def _no_rows(table: str) -> pl.DataFrame:
    return pl.DataFrame(schema=schema_of(table))


def empty(table: str) -> pl.DataFrame:
    return _no_rows(table).clone()


def _typed(column: pl.Series, kind: pl.DataType) -> pl.Series:
    if column.dtype != kind:
        column = column.cast(kind)
    if isinstance(kind, pl.List):
        return column.list.eval(pl.element().fill_nan(None))
    return column.fill_nan(None) if kind.is_float() and column.is_nan().any() else column


def conform(table: str, rows: pl.DataFrame, site: str | None = None) -> pl.DataFrame:
    """`rows` with the declared columns, types and order. NaN becomes null, which SQL's aggregates skip."""
    if rows.is_empty():
        return empty(table)
    schema, columns = schema_of(table), rows.to_dict()
    if site is not None:
        columns["site"] = pl.Series("site", [site]).new_from_index(0, rows.height)
    if missing := [name for name in schema if name not in columns]:
        raise ValueError(f"rows for {table} lack the columns {', '.join(missing)}")
    rows, order = pl.DataFrame([_typed(columns[name], kind) for name, kind in schema.items()]), _order(TABLES[table])
    return rows if rows.height == 1 or rows.is_sorted(order) else rows.sort(order, maintain_order=True)


def _order(table: Table) -> list[str]:
    return list(dict.fromkeys(("day", *table.key) if table.layout == "month" else table.key))


def by_month(rows: pl.DataFrame) -> Iterator[tuple[date, pl.DataFrame]]:
    """Rows in order of day, cut at each month's end."""
    months = rows["day"].to_numpy().astype("datetime64[M]")
    for month, start, count in zip(*np.unique(months, return_index=True, return_counts=True), strict=True):
        yield month.item(), rows.slice(start, count)


def merged(table: str, old: Frame, new: Frame, days: tuple[date, date]) -> Frame:
    """`old` with `new` in place of its `days`."""
    rows = pl.concat([old.filter(pl.col("day") < days[0]), new, old.filter(pl.col("day") > days[1])])
    return rows if TABLES[table].layout == "month" else rows.sort(_order(TABLES[table]), maintain_order=True)
