"""Clean readings summed over the site, and summarised by day."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from pvassets.analysis.quality.cleaning import ENERGY_SIGNALS, metered
from pvassets.analysis.quality.grid import Grid, day_grid, resample
from pvassets.analysis.quality.samples import (
    HOUR_S,
    WHOLE_DAY_S,
    Flag,
    Samples,
    dates,
    instants,
    midnights,
    no_samples,
    panel_names,
    ranges,
    samples_by_signal,
)
from pvassets.config import SiteConfig

WEATHER = ("poa_wm2", "air_temp_c", "module_temp_c", "rain_mm", "snow_depth_cm", "ghi_wm2")
_SUMMED = {"power_limit_w": "power_limit_w", "peak_power_w": "peak_w"}  # signals, and their columns
FINEST_STEP_S = 60
_DROPPED = ["impossible", "stuck", "interpolated", "counter_jump"]


def _site_power(signals: dict[str, Samples]) -> Samples:
    """Each day's best source: the meter, else the panels, else the daily total of the one or the others."""
    daily = signals.get("energy_day_wh", no_samples())
    daily = replace(daily, value=daily.value * HOUR_S / daily.span)
    chosen = no_samples()
    for source in (signals.get("power_w", no_samples()), daily):
        for level in (source.unit == 0, source.unit > 0):
            days = np.setdiff1d(source.day[level & ~np.isnan(source.value) & _heads(source)], chosen.day[chosen.starts])
            if len(days):
                rows = level & np.isin(source.day, days)
                chosen += source if rows.all() else source[rows]
    return chosen


def _heads(samples: Samples) -> np.ndarray:
    """True where a series starts or a value follows a hole: enough rows to tell which series have any value."""
    return samples.opens | np.isnan(np.roll(samples.value, 1))


def _site_grid(sources: list[Samples], timezone: str) -> tuple[np.ndarray, Grid]:
    """The days, and for each the grid of the first source that has it."""
    day, time, span = (
        np.concatenate([getattr(s, name)[s.starts] for s in sources]) for name in ("day", "time", "span")
    )
    days, first = np.unique(day, return_index=True)
    step = np.maximum(span[first], FINEST_STEP_S)
    phase = np.where(span[first] < FINEST_STEP_S, 0, (time[first] - midnights(days, timezone)) % step)
    return days, day_grid(days, step, phase, timezone)


def _on_grid(samples: Samples, days: np.ndarray, grid: Grid, *, amount: bool = False) -> tuple[Samples, np.ndarray]:
    """The samples on the site's grid, and the row of the result that each belongs in."""
    at = np.searchsorted(days, samples.day[samples.starts])
    own = Grid(grid.origin[at], grid.step[at], grid.slots[at], grid.regular[at])
    aligned = (samples.span[samples.starts] == own.step) & ((samples.time[samples.starts] - own.origin) % own.step == 0)
    if not aligned.all():
        if amount:
            samples = replace(samples, value=samples.value * (own.step[samples.series] / samples.span))
        samples = resample(samples, own, conserve=amount)
    first_row = (np.cumsum(grid.slots) - grid.slots)[at]
    return samples, first_row[samples.series] + (samples.time - own.origin[samples.series]) // samples.span


def _power_columns(power: Samples, row: np.ndarray, day_of_row: np.ndarray) -> dict[str, np.ndarray]:
    """Sum the units. Where some fall silent for part of a day, `power_w` makes up for their usual share."""
    size, valid = len(day_of_row), ~np.isnan(power.value)
    value = np.where(valid, power.value, 0)
    measured = np.where(np.bincount(row, valid, size) > 0, np.bincount(row, value, size), np.nan)
    panels = np.bincount(row, valid & (power.unit > 0), size)
    spread = valid & (power.flag == Flag.SPREAD)
    spread_w = np.where(np.bincount(row, spread, size) > 0, np.bincount(row, value * spread, size), np.nan)
    # Spread energy has no measured shape, so for `power_w` its unit was silent. A day's total has no shape to lose.
    valid &= ~spread | (power.span >= WHOLE_DAY_S)
    value = np.where(valid, value, 0)
    reporting = np.bincount(row, valid, size)
    shaped = np.where(reporting > 0, np.bincount(row, value, size), np.nan)
    typical = np.where(valid, (shaped / np.maximum(reporting, 1))[row], 0)
    own, peers = np.add.reduceat(value, power.starts), np.add.reduceat(typical, power.starts)
    weight = np.divide(own, peers, out=np.ones(len(own)), where=peers > 0) * (power.count(valid) > 0)
    present = np.bincount(row, weight[power.series] * valid, size)
    whole = np.bincount(day_of_row[row[power.starts]], weight, day_of_row[-1] + 1)[day_of_row]
    share = np.divide(present, whole, out=np.ones(size), where=whole > 0)
    estimate = np.where(share > 1 - 1e-9, shaped, shaped / np.where(share >= 0.5, share, np.nan))
    panels = np.where(panels > 0, panels, np.nan)
    return {"power_w": estimate, "measured_w": measured, "panels": panels, "spread_w": spread_w}


def _summed(samples: Samples, row: np.ndarray, day_of_row: np.ndarray) -> np.ndarray:
    """The site's own value, else the sum of its panels' where all of that day's panels have one."""
    size, valid, own = len(day_of_row), ~np.isnan(samples.value), samples.unit == 0
    panels = np.bincount(day_of_row[row[samples.opens & ~own]], minlength=day_of_row[-1] + 1)[day_of_row]
    rows = valid & ~own
    complete = (np.bincount(row[rows], minlength=size) == panels) & (panels > 0)
    total = np.where(complete, np.bincount(row[rows], samples.value[rows], size), np.nan)
    total[row[valid & own]] = samples.value[valid & own]
    return total


def site_series(clean: pl.DataFrame, site: SiteConfig) -> pl.DataFrame:
    """The whole site's power and weather, wide, on a grid that fills each day that has data.

    `measured_w` is the meter, else the plain sum of the `panels` that reported. `power_w` is the same, except that
    it makes up for panels that fell silent for part of the day, and is null when those are more than half.
    Energy that was spread over a silence is in `measured_w` and `spread_w`, and not in `power_w`.
    """
    wanted = clean.filter(pl.col("signal").is_in(["power_w", "energy_day_wh", *WEATHER, *_SUMMED]))
    signals = samples_by_signal(wanted, panel_names(wanted), "step_s")
    power = _site_power(signals)
    days, grid = _site_grid([power, *(signals[name] for name in WEATHER if name in signals)], site.timezone)
    day_of_row, slot = ranges(np.zeros_like(grid.slots), grid.slots)
    columns = dict.fromkeys(
        ("power_w", "measured_w", "panels", *WEATHER, "power_limit_w", "spread_w", "peak_w"), np.full(len(slot), np.nan)
    )
    if len(power):
        columns |= _power_columns(*_on_grid(power, days, grid), day_of_row)
    for name in signals.keys() & WEATHER:
        sensors, row = _on_grid(signals[name], days, grid, amount=name == "rain_mm")
        valid = ~np.isnan(sensors.value)
        count = np.bincount(row[valid], minlength=len(slot))
        columns[name] = np.bincount(row[valid], sensors.value[valid], len(slot)) / np.where(count > 0, count, np.nan)
    for name in signals.keys() & _SUMMED.keys():
        if len(known := signals[name][np.isin(signals[name].day, days)]):
            columns[_SUMMED[name]] = _summed(*_on_grid(known, days, grid), day_of_row)
    step = grid.step[day_of_row]
    return pl.DataFrame(
        {
            "day": dates(days[day_of_row]),
            "ts": instants(grid.origin[day_of_row] + slot * step),
            "step_s": pl.Series(step).cast(pl.Int32),
            **{name: pl.Series(values, nan_to_null=True) for name, values in columns.items()},
        }
    ).cast({"panels": pl.Int32})


def _metered_kwh(raw: pl.DataFrame, site: SiteConfig) -> pl.DataFrame:
    """Each unit's daily energy by its energy columns, on the days when there is a second source to hold it against."""
    energy = raw.filter(pl.col("signal").is_in(ENERGY_SIGNALS) & pl.col("value").is_not_nan())
    panels = panel_names(energy)
    power, daily = metered(samples_by_signal(energy, panels, "span_s"), site)
    power = power[np.isin(power.key, daily.key, invert=True)]
    both = replace(power, value=power.value * power.span / HOUR_S) + daily
    both = both[~np.isnan(both.value)]
    kwh = np.add.reduceat(both.value, both.starts) / 1000
    heads = both[both.starts]
    return pl.DataFrame({"day": dates(heads.day), "panel": panels.gather(heads.unit), "metered_kwh": kwh})


def _dropped_kwh(clean: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
    """What the raw readings say was made in the intervals that cleaning found unusable. Sentinels say nothing."""
    value, signal, ts = pl.col("value"), pl.col("signal"), pl.col("ts")
    lost = clean.filter(signal.is_in(["power_w", "energy_day_wh"]), pl.col("flag").is_in(_DROPPED))
    lost = lost.select("day", "signal", "step_s", unit=pl.col("panel").cast(pl.String).fill_null(""), start=ts)
    near = pl.col("day").is_in(pl.concat([lost["day"], lost["day"] + timedelta(days=1)]).unique().implode())
    stated = raw.filter(near if lost.height else False, signal.is_in(["power_w", *ENERGY_SIGNALS]), value.is_finite())
    stated = stated.select("ts", "value", source=signal, unit=pl.col("panel").cast(pl.String).fill_null("")).sort("ts")
    counter, source = pl.col("source") == "energy_total_wh", pl.col("source")
    stated = stated.with_columns(pl.when(counter).then(-value.diff(-1).over("unit", "source")).otherwise(value))
    inside = stated.join_asof(lost.sort("start"), left_on="ts", right_on="start", by="unit", check_sortedness=False)
    inside = inside.filter(ts < pl.col("start") + pl.duration(seconds="step_s"))
    mean_w = value.filter(source == "power_w").mean()
    amounts = (pl.when((source == name).any()).then(value.filter(source == name).sum()) for name in ENERGY_SIGNALS)
    intervals = inside.group_by("day", "unit", "signal", "start").agg(
        wh=pl.coalesce(mean_w * pl.col("step_s").first() / HOUR_S, *amounts)
    )
    return intervals.group_by("day", "signal", panel=pl.col("unit").replace("", None).cast(clean.schema["panel"])).agg(
        dropped_kwh=(pl.col("wh").clip(lower_bound=0).sum() / 1000).round(9)
    )


def unit_days(clean: pl.DataFrame, site: SiteConfig, raw: pl.DataFrame | None = None) -> pl.DataFrame:
    """Counts and energy per day, panel and signal. With `raw`, also what the energy columns say of each day."""
    value, signal = pl.col("value"), pl.col("signal")
    hours = pl.when(signal == "power_w").then(pl.col("step_s") / HOUR_S).when(signal == "energy_day_wh").then(1.0)
    summary = (
        clean.group_by("day", "panel", "signal")
        .agg(
            pl.col("step_s").first(),
            samples=(pl.col("flag") != "gap").sum().cast(pl.Int32),
            valid=value.count().cast(pl.Int32),
            total=value.sum(),
        )
        .select(
            pl.exclude("total"),
            flagged=pl.col("samples") - pl.col("valid"),
            energy_kwh=pl.when(pl.col("valid") > 0).then(pl.col("total") * hours / 1000).round(9),
        )
    )
    if raw is None or not raw["signal"].is_in(ENERGY_SIGNALS).any():
        summary = summary.with_columns(metered_kwh=pl.lit(None, pl.Float64))
    else:
        beside = _metered_kwh(raw, site).with_columns(signal=pl.lit("power_w"))
        summary = summary.join(beside, on=["day", "panel", "signal"], how="left", nulls_equal=True)
    dropped = _dropped_kwh(clean, clean if raw is None else raw)
    summary = summary.join(dropped, on=["day", "panel", "signal"], how="left", nulls_equal=True)
    return summary.sort("day", "signal", "panel")
