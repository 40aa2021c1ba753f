"""Wall-clock times into instants and local days, across daylight-saving changes."""

import math
from datetime import date

import polars as pl

from pvassets.places import zone_latitude
from pvassets.readers.stamps import DAY_US

SERIES = ("site", "panel", "key")


def by_series(frame: pl.DataFrame, *order: str) -> pl.DataFrame:
    """Sorted by `series`, a number for each site, panel and key, and then by `order`. Sorting text is far slower."""
    first_row = pl.col("series").first().over(SERIES)
    return frame.with_columns(series=pl.int_range(pl.len())).with_columns(first_row).sort("series", *order)


def instant(wall: pl.Expr, zone: str, ambiguous: str | pl.Expr) -> pl.Expr:
    """Microseconds since 1970; null in an hour that the zone skips."""
    local = wall.cast(pl.Datetime("us")).dt.replace_time_zone(zone, ambiguous=ambiguous, non_existent="null")  # type: ignore[arg-type]
    return local.dt.epoch("us")


def day_start(day: pl.Expr, zone: str) -> pl.Expr:
    """The instant at which a day, counted from 1970, starts. Some zones skip midnight itself."""
    return pl.coalesce(instant(day * DAY_US + hours * DAY_US // 24, zone, "earliest") for hours in (0, 1))


def local_day(ts: pl.Expr, zone: str) -> pl.Expr:
    return ts.cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(zone).dt.date()


def second_pass(descending: bool) -> pl.Expr:
    """For rows of a repeated hour, in the file's order: "earliest" on its first pass, "latest" on its second."""
    night = [*SERIES, pl.col("wall").add(DAY_US // 2) // DAY_US]
    line = -pl.col("line") if descending else pl.col("line")
    twice = pl.len().over(*SERIES, "wall") > 1
    later_copy = line.rank("ordinal").over(*SERIES, "wall") > pl.len().over(*SERIES, "wall") / 2
    turned_back = (pl.col("wall") < pl.col("wall").cum_max()).cum_max().over(night, order_by=line)
    return (
        pl.when(pl.when(twice).then(later_copy).otherwise(turned_back))
        .then(pl.lit("latest"))
        .otherwise(pl.lit("earliest"))
    )


def interval_length(step_us: pl.Expr) -> pl.Expr:
    """The time that a reading stamped at its end covers. Rows come from `by_series`, in order of `ts`.

    It is the time since the reading before, unless that is a gap: longer than the step, and unlike its neighbours.
    """
    gap = pl.when(pl.col("series").diff() == 0).then(pl.col("ts").diff())
    steady = sum((gap == gap.shift(n)).fill_null(False).cast(pl.Int8) for n in (-2, -1, 1, 2)) >= 2
    own = pl.when((gap > 0) & ((gap <= step_us * 1.5) | (steady & (gap <= DAY_US // 24)))).then(gap)
    return pl.coalesce(own, pl.when(gap.shift(-1).is_not_null()).then(own.shift(-1)), step_us)


def day_length_h(zone: str, day: date) -> float | None:
    """Hours from sunrise to sunset in the city that a zone is named for."""
    if (degrees := zone_latitude(zone)) is None:
        return None
    latitude = math.radians(degrees)
    declination = math.radians(-23.44) * math.cos(2 * math.pi * (day.timetuple().tm_yday + 10) / 365.25)
    height = math.sin(math.radians(-0.83)) - math.sin(latitude) * math.sin(declination)
    return 24 / math.pi * math.acos(max(-1, min(1, height / (math.cos(latitude) * math.cos(declination)))))
