"""Daily energy and coverage, and the checks that need a site's whole history."""

import numpy as np
import polars as pl

from pvassets.analysis.quality.samples import HOUR_S, WHOLE_DAY_S, changes, dates, ranges
from pvassets.analysis.quality.silences import LONGEST_SILENCE_DAYS
from pvassets.config import SiteConfig

SCHEMA = {
    "day": pl.Date, "energy_kwh": pl.Float64, "coverage": pl.Float64, "flag": pl.String,
    "spread_kwh": pl.Float64, "dropped_kwh": pl.Float64,
}  # fmt: skip
FULL_COVERAGE = 0.9
MOST_SUN_HOURS = 14  # a two-axis tracker in the Atacama makes about 12 kWh per kWp on its best day
MOST_PEAK_HOURS = 11  # at its peak power: more than any day's curve holds
FEWEST_DAYS = 14  # with energy, to know a site's best
LATE_DAY = 1.4  # times the site's best days: no weather gives that, so the total is of several days
LATE_DAY_IN_A_SEASON = 1.8  # the same in a record under a year, whose best days may be dull
AGREEMENT = 0.1  # share by which power and an energy column may differ, and still bear each other out


def _nearby(values: np.ndarray, calendar: np.ndarray, share: float, days: int) -> np.ndarray:
    """A quantile over the days around each, passing over NaN. `calendar` counts days from the first."""
    spread = np.full(calendar[-1] + 1, np.nan)
    spread[calendar] = values
    series = pl.Series(spread, nan_to_null=True)
    return series.rolling_quantile(share, "lower", window_size=days, min_samples=1, center=True).to_numpy()[calendar]


def _ceiling(values: np.ndarray) -> np.ndarray:
    """The most that is credible on each day, given the others. The fewer there are, the more they may all be dull."""
    known = values[values > 0]
    if len(known) < 4:
        return np.full(len(values), np.inf)
    usual_best = np.fmax(np.quantile(known, 0.95, method="lower"), _nearby(values, np.arange(len(values)), 0.7, 9))
    return usual_best * (2.5 if len(known) >= 90 else 4.5 if len(known) >= 14 else 12)


def _coverage(
    calendar: np.ndarray, begin: np.ndarray, step: np.ndarray, power: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """The share of each day's daylight with data. Daylight is when the site produces on the days around.

    For each interval, `calendar` counts days from the first, `begin` is the time of day in seconds,
    and `weight` is how much of the site reported.
    """
    opens = changes(calendar)
    starts, day, calendar = np.flatnonzero(opens), np.cumsum(opens) - 1, calendar[opens]
    peak = np.fmax.reduceat(power, starts)
    producing = power > 0.005 * peak[day]
    index = np.arange(len(day))
    first = np.minimum.reduceat(np.where(producing, index, index[-1]), starts)
    last = np.maximum.reduceat(np.where(producing, index, 0), starts)
    # An edge is a sunrise or sunset, and not where the data breaks off, if the power there is low.
    low = np.where(peak > 0, peak * (0.08 + 0.4 * step[starts] / HOUR_S).clip(max=0.6), np.nan)
    rises = np.where(power[first] <= low, begin[first], np.nan)
    sets = np.where(power[last] <= low, (begin + step)[last], np.nan)
    dawn = np.nan_to_num(_nearby(rises, calendar, 0.4, 21), nan=6 * HOUR_S)
    dusk = np.nan_to_num(_nearby(sets, calendar, 0.6, 21), nan=18 * HOUR_S)
    # On a dull day an inverter wakes late and sleeps early, and many write nothing meanwhile.
    dawn = np.where(rises - dawn <= 1.5 * HOUR_S, np.fmax(dawn, rises), dawn)
    dusk = np.where(dusk - sets <= 1.5 * HOUR_S, np.fmin(dusk, sets), dusk)
    upside_down = dusk - dawn < HOUR_S
    dawn, dusk = np.where(upside_down, 6 * HOUR_S, dawn), np.where(upside_down, 18 * HOUR_S, dusk)
    lit = np.maximum(np.minimum(begin + step, dusk[day]) - np.maximum(begin, dawn[day]), 0)
    return np.minimum(np.add.reduceat(lit * weight * ~np.isnan(power), starts) / (dusk - dawn), 1)


def _reporting(series: pl.DataFrame, day: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The share of the site's panels that report in each interval; panels count from their first day to their last."""
    if "panels" not in series.columns or series["panels"].null_count() == series.height:
        return np.ones(len(day))
    panels = series["panels"].cast(pl.Float64).fill_null(np.nan).to_numpy()
    most = np.fmax.reduceat(panels, starts)
    so_far, to_come = np.fmax.accumulate(most), np.fmax.accumulate(most[::-1])[::-1]
    recently = pl.Series(most, nan_to_null=True).rolling_max(30, min_samples=1).to_numpy()
    return np.nan_to_num(panels / np.fmax(np.fmin(so_far, to_come), recently)[day], nan=1)


def _caught_up(days: pl.DataFrame) -> pl.DataFrame:
    """Share a daily total that no one day can make, but that it and the empty days before it can, among them all."""
    stated = days["whole_kwh"].to_numpy()
    known = stated[stated > 0]
    if len(known) < FEWEST_DAYS:
        return days
    best = np.fmax(np.quantile(known, 0.95, method="lower"), _nearby(stated, np.arange(len(stated)), 0.7, 9))
    index = np.arange(len(stated))
    since = np.roll(np.maximum.accumulate(np.where(days["energy_kwh"].fill_null(0).to_numpy() > 0, index + 1, 0)), 1)
    count = np.where(index > 0, index + 1 - since, 1)
    late = stated > best * (LATE_DAY if len(known) >= 300 else LATE_DAY_IN_A_SEASON)
    late &= (count > 1) & (count <= LONGEST_SILENCE_DAYS + 1) & (stated <= LATE_DAY * best * count)
    zeros = np.append(0, np.cumsum(stated == 0))  # days that are merely missing may never have been counted
    late &= zeros[index] > zeros[np.minimum(since, index)]
    owner, day = ranges(since[late], index[late] + 1)
    share = np.full(len(stated), np.nan)
    share[day] = (stated[late] / count[late])[owner].round(9)
    kwh = pl.lit(pl.Series(share, nan_to_null=True))
    shared: dict[str, pl.Expr | float] = {
        "energy_kwh": kwh,
        "spread_kwh": kwh,
        "coverage": 1.0,
        "flag": pl.lit("ok"),
        "left_out": 0.0,
    }
    return days.with_columns(
        pl.when(kwh.is_not_null()).then(new).otherwise(name).alias(name) for name, new in shared.items()
    )


def _optional(series: pl.DataFrame, column: str) -> np.ndarray:
    return series[column].cast(pl.Float64).to_numpy() if column in series.columns else np.full(series.height, np.nan)


def _of_units(unit_days: pl.DataFrame | None, column: str) -> pl.DataFrame:
    """A column of `unit_days` for the whole site: its meter's, else the sum of its panels'."""
    if unit_days is None or column not in unit_days.columns:
        return pl.DataFrame(schema={"day": pl.Date, column: pl.Float64})
    meter = pl.col("panel").is_null()
    production = unit_days.filter(pl.col("signal").is_in(["power_w", "energy_day_wh"]))
    return production.filter(meter | ~meter.any().over("day")).group_by("day").agg(pl.col(column).sum())


def daily_energy(site_series: pl.DataFrame, site: SiteConfig, unit_days: pl.DataFrame | None = None) -> pl.DataFrame:
    """Measured energy (kWh), coverage and a flag for every day from a site's first reading of power to its last.

    Energy is null on a day without data, and on a day that the rest of the record shows to be impossible or stuck.
    With `unit_days`, an energy column beside the power can bear a day out, and `dropped_kwh` also counts the single
    readings that cleaning set aside.
    """
    column = "measured_w" if "measured_w" in site_series.columns else "power_w"
    series = site_series.select(pl.col("day", "ts", "step_s", column), pl.col("^(panels|spread_w|peak_w)$"))
    series = series.drop_nulls(column)
    if series.is_empty():
        return pl.DataFrame(schema=SCHEMA)
    series = series if series["ts"].is_sorted() else series.sort("ts")
    number = series["day"].cast(pl.Int32).to_numpy()
    opens = changes(number)
    starts, day = np.flatnonzero(opens), np.cumsum(opens) - 1
    step, power = series["step_s"].to_numpy().astype(np.int64), series[column].cast(pl.Float64).to_numpy()
    whole = step[starts] >= WHOLE_DAY_S

    peak = np.where(whole, np.nan, np.maximum.reduceat(power, starts))
    hours = np.add.reduceat(step, starts) / HOUR_S
    # No sun shines all day and night without a rise and a fall: the logger froze, or a line was drawn across days.
    move = np.where(opens, 0, np.diff(power, prepend=0))
    turns = np.logical_or.reduceat(move > 0, starts) & np.logical_or.reduceat(move < 0, starts)
    flat = ~whole & ~turns & (np.minimum.reduceat(power, starts) > 0) & (hours >= 20)
    stated = np.add.reduceat(power * step, starts) / HOUR_S / 1000
    days = pl.DataFrame({"day": dates(number[starts])})
    metered = days.join(_of_units(unit_days, "metered_kwh"), on="day", how="left", maintain_order="left")["metered_kwh"]
    borne_out = np.abs(metered.to_numpy() - stated) <= AGREEMENT * stated
    borne_out |= whole & (stated * 1000 <= MOST_PEAK_HOURS * _optional(series, "peak_w")[starts])
    too_high = (power > _ceiling(peak)[day]) & ~(whole | borne_out)[day]
    brief = np.add.reduceat(too_high * step, starts) <= HOUR_S
    power = np.where(too_high & brief[day], np.nan, power)

    kwh = np.add.reduceat(np.nan_to_num(power) * step, starts) / HOUR_S / 1000
    reporting = _reporting(series, day, starts)
    seconds = series["ts"].dt.epoch("s").to_numpy()
    clock = series["ts"].gather(starts).dt.convert_time_zone(site.timezone).dt.replace_time_zone(None).dt.epoch("s")
    begin = seconds + (clock.to_numpy() - seconds[starts] - number[starts].astype(np.int64) * 86400)[day]
    coverage = np.where(whole, reporting[starts], _coverage(number - number[0], begin, step, power, reporting))

    impossible = (kwh > _ceiling(kwh)) & ~borne_out
    if site.capacity_kw:
        impossible |= whole & (kwh > MOST_SUN_HOURS * site.capacity_kw)
    stuck = flat & (flat.mean() < 0.5)
    # Zeros at night alone say nothing of the day.
    unseen = (coverage == 0) & (kwh == 0)
    flag = np.select(
        [stuck, impossible, unseen, coverage < FULL_COVERAGE], ["stuck", "impossible", "no_data", "partial"], "ok"
    )
    unusable = stuck | impossible | unseen
    spread = np.add.reduceat(np.nan_to_num(_optional(series, "spread_w")) * step, starts) / HOUR_S / 1000
    found = days.with_columns(
        energy_kwh=pl.Series(np.where(unusable, np.nan, kwh).round(9), nan_to_null=True),
        coverage=np.where(unusable, 0, coverage).round(6),
        flag=flag,
        spread_kwh=np.where(unusable, 0, spread).round(9),
        whole_kwh=np.where(whole & ~borne_out, stated, np.nan),
        left_out=stated - np.where(unusable, 0, kwh),
    )
    calendar = pl.DataFrame({"day": dates(np.arange(number[0], number[-1] + 1))})
    for part in (found, _of_units(unit_days, "dropped_kwh")):
        calendar = calendar.join(part, on="day", how="left", maintain_order="left")
    return (
        _caught_up(calendar)
        .with_columns(
            pl.col("coverage", "spread_kwh").fill_null(0),
            pl.col("flag").fill_null("no_data"),
            dropped_kwh=pl.sum_horizontal("left_out", "dropped_kwh").round(9),
        )
        .select(*SCHEMA)
    )
