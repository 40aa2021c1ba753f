"""A grid of cells, whatever held it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from pvassets.readers import limits
from pvassets.readers.context import Context

OVERFLOW = "overflow"  # the cell after a row's last column
SHORT = "short"  # true for a row that was cut off


@dataclass(frozen=True)
class Table:
    """`head` is the first rows as text. `chunks(row, columns, width)` yields all rows from `head[row]` on.

    A chunk has `line`, the columns asked for under their numbers, and in delimited text also `OVERFLOW` and
    `SHORT`. `named` says that `head[0]` is known to be the header.
    """

    head: list[list[str]]
    lines: Sequence[int]
    chunks: Callable[[int, Sequence[int], int], Iterator[pl.DataFrame]]
    context: Context
    named: bool = False
    separator: str = ""
    title: str = ""  # of a named table: the text that stood above it


def check_width(width: int, context: Context) -> None:
    if width > limits.COLUMNS:
        raise context.refusal(
            f"it has {width:,} columns; the limit is {limits.COLUMNS:,}. Split it, or write one row per panel and time."
        )


def text_rows(frame: pl.DataFrame) -> list[list[str]]:
    return [list(row) for row in frame.head(limits.HEAD_ROWS).select(pl.all().cast(pl.String).fill_null("")).rows()]


def numbered(frame: pl.DataFrame, columns: Sequence[int], first_line: int) -> pl.DataFrame:
    """The columns under their numbers, beside `line`."""
    line = pl.int_range(first_line, first_line + frame.height, eager=True).alias("line")
    return pl.DataFrame([line, *(frame.to_series(column).alias(str(column)) for column in columns)])
