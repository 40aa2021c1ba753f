"""Numbers in the compact form that the browser unpacks."""

import base64
from datetime import date

import numpy as np
import polars as pl


def packed(values: np.ndarray) -> str:
    """Single-precision floats, in base64. NaN is a gap."""
    return base64.b64encode(np.ascontiguousarray(values, "<f4").tobytes()).decode()


def by_day(rows: pl.DataFrame, column: str | pl.Expr, first: date, last: date) -> str | None:
    """A column's value on each day from `first` to `last`; None where it has none."""
    rows = rows.select("day", value=column).filter(pl.col("day").is_between(first, last)).drop_nulls()
    if rows.is_empty():
        return None
    values = np.full((last - first).days + 1, np.nan)
    values[(rows["day"] - first).dt.total_days().to_numpy()] = rows["value"].to_numpy()
    return packed(values)
