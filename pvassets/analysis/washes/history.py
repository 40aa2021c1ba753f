"""Cleanings joined to soiling: the days since the last one, and the cause of each recovery."""

from collections.abc import Collection, Mapping
from datetime import date, timedelta

import polars as pl

# A recovery is dated by the first bright day that shows it, which may follow its cause by a cloudy spell.
DAYS_BEFORE, DAYS_AFTER = 4, 2
_WASHING_RAIN_MM = 1.0


def days_around(recovery: date) -> list[date]:
    """The days on which a recovery's cause is sought, nearest first."""
    offsets = sorted(range(-DAYS_BEFORE, DAYS_AFTER + 1), key=lambda offset: (abs(offset), offset))
    return [recovery + timedelta(offset) for offset in offsets]


def recovery_cause(
    recovery: date, cleanings: Collection[date], rain_mm: Mapping[date, float], logged: Collection[date] = ()
) -> tuple[str, str]:
    """`rain`, `cleaning` or `unknown`, and the evidence. Of a cleaning and a rain, the nearer in time wins."""
    for day in days_around(recovery):
        if day in logged:
            return "cleaning", f"a wash was logged for {day}"
        if day in cleanings:
            return "cleaning", f"a cleaning was detected on {day}"
        if rain_mm.get(day, 0) >= _WASHING_RAIN_MM:
            return "rain", f"{rain_mm[day]:.1f} mm of rain fell on {day}"
    gauged = any(day in rain_mm for day in days_around(recovery))
    return (
        "unknown",
        f"no cleaning was detected, and {'under 1 mm of rain fell' if gauged else 'rain was not measured'}",
    )


def logged_washes(events: pl.DataFrame, last_day: date) -> set[date]:
    """Every day, up to the record's last, of the washes in the table events."""
    spans = events.filter(kind="cleaned").select("first_day", pl.coalesce("last_day", "first_day").alias("last"))
    return {first + timedelta(n) for first, last in spans.rows() for n in range((min(last, last_day) - first).days + 1)}


def cleaning_history(
    days: pl.Series,
    cleanings: Collection[date],
    recoveries: Collection[date],
    rain_mm: Mapping[date, float],
    logged: Collection[date] = (),
) -> pl.DataFrame:
    """For each of `days`: last_cleaning, days_since_cleaning, days_since_recovery, recovery_cause and evidence."""
    cleaned, day = {*cleanings, *logged}, pl.col("day")
    causes = pl.DataFrame(
        [(recovery, *recovery_cause(recovery, cleaned, rain_mm, logged)) for recovery in set(recoveries)],
        {"day": pl.Date, "recovery_cause": pl.String, "evidence": pl.String},
        orient="row",
    )
    washes = pl.Series("day", sorted(cleaned), pl.Date)
    rows = pl.concat([days.alias("day"), washes, causes["day"]]).unique().to_frame()
    rows = rows.join(causes, on="day", how="left").sort("day")
    last_cleaning = pl.when(day.is_in(washes.implode())).then(day).forward_fill()
    last_recovery = pl.when(pl.col("recovery_cause").is_not_null()).then(day).forward_fill()
    return rows.with_columns(
        last_cleaning=last_cleaning,
        days_since_cleaning=(day - last_cleaning).dt.total_days(),
        days_since_recovery=(day - last_recovery).dt.total_days(),
    )
