"""Tables as the objects that the analyses take."""

import numpy as np
import polars as pl

from pvassets.analysis.site.limits.held import Held
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.performance import Performance
from pvassets.analysis.site.solar import Location
from pvassets.errors import NotApplicable

BEHIND_A_BATTERY = "needs the array's own output, and a battery behind the meter shifts it to other hours"
_LEAST_DAYS_BEFORE_BATTERY = 30


def needs(table: pl.DataFrame, what: str) -> pl.DataFrame:
    if table.is_empty():
        raise NotApplicable(f"needs {what}")
    return table


def matrix_of(power_matrix: pl.DataFrame) -> DayMatrix:
    return DayMatrix.from_frame(needs(power_matrix, "power through the day"))


def require_no_battery(free_power: pl.DataFrame) -> None:
    """The days from before a battery came will do."""
    stored = (free_power["held_by"] == "battery").sum() if len(free_power) else 0
    if stored and len(free_power) - stored < _LEAST_DAYS_BEFORE_BATTERY:
        raise NotApplicable(BEHIND_A_BATTERY)


def held_of(free_power: pl.DataFrame) -> Held:
    require_no_battery(free_power)
    return Held.from_frame(needs(free_power, "power through the day"))


def location_of(site_location: pl.DataFrame) -> Location:
    return Location(**needs(site_location, "sun times").drop("site", strict=False).row(0, named=True))


def performance_of(daily_performance: pl.DataFrame) -> Performance:
    return Performance.from_frame(needs(daily_performance, "power through the day, on days with sunshine"))


def on_days(table: pl.DataFrame, column: str, days: np.ndarray) -> pl.Series:
    """A column on the given days. A costly table may end before the cheap ones do."""
    if table.is_empty():
        return pl.Series(column, [None] * len(days), table.schema.get(column, pl.Float64))
    return pl.DataFrame({"day": days}).join(table, on="day", how="left", maintain_order="left")[column]


def per_year(degradation: pl.DataFrame) -> float | None:
    return degradation["per_year"][0] if len(degradation) else None
