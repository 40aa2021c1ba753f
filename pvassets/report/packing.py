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
    column_values = rows[column] if isinstance(column, str) else rows.select(column).to_series()
    at, known = (rows["day"].to_numpy() - np.datetime64(first)).astype(int), column_values.to_numpy()
    values = np.full((last - first).days + 1, np.nan)
    inside = (at >= 0) & (at < len(values)) & ~np.isnan(known)
    if not inside.any():
        return None
    values[at[inside]] = known[inside]
    return packed(values)
