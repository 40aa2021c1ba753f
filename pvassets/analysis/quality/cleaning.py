"""Raw readings into flagged values on a regular grid. A day's result depends on no other day, energy aside."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from pvassets.analysis.quality import counters, masks, silences
from pvassets.analysis.quality.energy import AGREEMENT
from pvassets.analysis.quality.grid import find_grid, resample, with_spans
from pvassets.analysis.quality.samples import (
    DAY_S,
    HOUR_S,
    Flag,
    Samples,
    changes,
    dates,
    instants,
    midnights,
    no_samples,
    panel_names,
    samples_by_signal,
    within,
)
from pvassets.analysis.robust import runs
from pvassets.config import SiteConfig

ENERGY_SIGNALS = ("energy_wh", "energy_total_wh", "energy_day_wh")
POSSIBLE = {
    "power_w": (-1e8, 2e10),
    "energy_wh": (-1e8, 1e11),
    "energy_day_wh": (0, 3e11),
    "energy_total_wh": (0, 1e15),
    "poa_wm2": (-50, 2000),
    "ghi_wm2": (-50, 2000),
    "power_limit_w": (0, 2e10),
    "peak_power_w": (0, 2e10),
    "air_temp_c": (-70, 65),
    "module_temp_c": (-70, 120),
    "voltage_v": (-50, 2000),
    "current_a": (-50, 2e4),
    "rain_mm": (0, 1000),
    "snow_depth_cm": (0, 1500),
}
OVER_CAPACITY = 1.6  # cloud edges and cold lift a panel to about 1.4 times its rating
AT_LIMIT = 0.02  # share by which a controller misses its set point
SHORTEST_FILLED_S = 1800  # in a briefer hole in the power, a counter's rounding outweighs its rise


def context_days(signals: Collection[str]) -> int:
    """Days on each side of a day that `clean_telemetry` needs, and that a change to that day can alter."""
    # A day's energy may be reported a whole silence later, and is shaped by the days beyond that.
    late = "energy_total_wh" in signals or "energy_wh" in signals
    return silences.LONGEST_SILENCE_DAYS + silences.AROUND_DAYS + 1 if late else 0


def _merge_repeats(samples: Samples) -> Samples:
    opens = samples.opens | changes(samples.time)
    if opens.all():
        return samples
    starts = np.flatnonzero(opens)
    low, high = np.fmin.reduceat(samples.value, starts), np.fmax.reduceat(samples.value, starts)
    repeated = np.diff(starts, append=len(samples)) > 1
    usable = np.where(low < high, Flag.CONFLICT, np.where(repeated, Flag.DUPLICATE, Flag.OK))
    flag = np.where(np.isnan(low), np.maximum.reduceat(samples.flag, starts), usable).astype(np.uint8)
    return replace(samples[starts], value=(low + high) / 2, flag=flag, span=np.maximum.reduceat(samples.span, starts))


def _screened(signal: str, samples: Samples) -> Samples:
    """Without sentinels and values outside the signal's range, and with one reading per instant."""
    low, high = POSSIBLE[signal]
    outside = (samples.value < low) | (samples.value > high)
    codes = masks.sentinels(samples)
    if signal in ("energy_day_wh", "energy_total_wh"):  # a count passes through every number
        codes &= outside | (samples.value > 2e9)
    return _merge_repeats(samples.marked(outside, Flag.IMPOSSIBLE).marked(codes, Flag.SENTINEL))


def _day_wh(power: Samples) -> np.ndarray:
    return np.add.reduceat(np.nan_to_num(power.value) * power.span, power.starts) / HOUR_S


def _borne_out(power: Samples, spikes: np.ndarray, witness: Samples) -> np.ndarray:
    """Spikes of several readings, on a day whose energy column agrees with them: sun on a system that mostly idles."""
    keys = witness.key[witness.starts]
    at = np.minimum(np.searchsorted(keys, power.key[power.starts]), len(keys) - 1)
    agrees = (keys[at] == power.key[power.starts]) & np.isclose(_day_wh(witness)[at], _day_wh(power), rtol=AGREEMENT)
    return spikes & (agrees & (power.count(spikes) > 1))[power.series]


def _within_reason(power: Samples, site: SiteConfig, witness: Samples | None = None) -> Samples:
    if not len(power):
        return power
    if site.capacity_kw:
        power = power.marked(power.value > OVER_CAPACITY * 1000 * site.capacity_kw, Flag.IMPOSSIBLE)
    spikes = masks.spikes(power)
    if witness is not None and len(witness) and spikes.any():
        spikes &= ~_borne_out(power, spikes, witness)
    power = power.marked(spikes, Flag.IMPOSSIBLE)
    if (power.value < 0).any():
        peak = power.peak(power.value)[power.series]
        power = power.marked((peak > 0) & (power.value < -np.maximum(peak, 100)), Flag.IMPOSSIBLE)
    return power


def _at_limit(power: Samples, limits: Samples) -> np.ndarray:
    """Readings at the limit last logged that day for their unit."""
    place, wanted = ((s.key << 20) + (s.time - s.day.astype(np.int64) * DAY_S) for s in (limits, power))
    at = np.maximum(np.searchsorted(place, wanted, "right") - 1, 0)
    return (limits.key[at] == power.key) & np.isclose(power.value, limits.value[at], rtol=AT_LIMIT)


def _sunlit(samples: Samples, site: SiteConfig, limits: Samples | None = None) -> Samples:
    """Flag the faults of a signal that follows the sun."""
    if not len(samples):
        return samples
    samples = samples.marked((samples.value < 0) | masks.night_floor(samples), Flag.NIGHT_OFFSET)
    day_end = midnights(samples.day[samples.starts] + 1, site.timezone)
    stuck = masks.stuck(samples, day_end)
    if limits is not None and stuck.any():
        stuck &= ~_at_limit(samples, limits)
    samples = samples.marked(stuck, Flag.STUCK)
    return samples.marked(masks.interpolated(samples), Flag.INTERPOLATED)


def _whole_days(samples: Samples, timezone: str) -> Samples:
    start = midnights(samples.day, timezone)
    return _merge_repeats(replace(samples, time=start, span=midnights(samples.day + 1, timezone) - start))


def _outside(extra: Samples, main: Samples) -> Samples:
    """The readings of `extra` in whose span `main` has none."""
    if not len(main) or not len(extra):
        return extra
    begin, other = ((s.unit.astype(np.int64) << 34) + s.time for s in (main, extra))
    order = np.argsort(begin, kind="stable")
    last = np.searchsorted(begin[order], other + extra.span) - 1
    return extra[(last < 0) | ((begin + main.span)[order][last] <= other)]


def metered(signals: dict[str, Samples], site: SiteConfig) -> tuple[Samples, Samples]:
    """What the energy columns say: mean power (W) over their intervals, and energy (Wh) of whole days."""
    power = daily = energy = no_samples()
    if "energy_wh" in signals:
        energy = _screened("energy_wh", signals["energy_wh"])
        # A day's only reading, at its very start or end, is its total: the record's step was a day by then.
        since_midnight = energy.time - midnights(energy.day, site.timezone)
        total = energy.opens & (energy.to_next == 0) & (energy.span == 0) & (energy.value > 0)
        total &= (since_midnight == 0) | (since_midnight > 23 * HOUR_S)
        daily, energy = _whole_days(energy[total], site.timezone), energy[~total]
    if len(energy):
        energy = with_spans(energy, find_grid(energy, site.timezone, HOUR_S))
        power = replace(energy, value=energy.value * (HOUR_S / energy.span))
        power, caught_up = silences.catch_up(power, site.timezone, across_days=True)
        power = _sunlit(_within_reason(power, site), site, signals.get("power_limit_w")) + caught_up
    if "energy_day_wh" in signals:
        stated = _whole_days(_screened("energy_day_wh", signals["energy_day_wh"]), site.timezone)
        daily = stated + daily[~np.isin(daily.key, stated.key)]
    if "energy_total_wh" in signals:
        rises, days = counters.counter_rises(_screened("energy_total_wh", signals["energy_total_wh"]), site.timezone)
        power += _outside(_within_reason(rises, site), power)
        daily += _merge_repeats(days[~np.isin(days.key, daily.key)])
    return power, daily


def _filled(power: Samples, from_energy: Samples) -> Samples:
    """Power, with energy in its holes. Energy that came late also replaces the zeros of a link that was down."""
    spread = from_energy.flag == Flag.SPREAD
    if len(power) and spread.any():
        first, stop = runs(spread)
        brief = np.add.reduceat(from_energy.span * spread, first) < SHORTEST_FILLED_S
        brief = within(len(spread), first[brief], stop[brief]) & np.isin(from_energy.key, power.key[power.starts])
        idle = ~(power.value > 0)
        power = power[~idle] + _outside(power[idle], from_energy[spread & ~brief])
        from_energy = from_energy[~brief]
    return power + _outside(from_energy, power)


def _production(signals: dict[str, Samples], site: SiteConfig) -> dict[str, Samples]:
    """Production counted once: power where there is some, else energy, and daily totals where nothing is finer."""
    from_energy, daily = metered(signals, site)
    power = no_samples()
    if "power_w" in signals:
        power = _screened("power_w", signals["power_w"])
        grid = find_grid(power, site.timezone)
        power, caught_up = silences.catch_up(with_spans(power, grid), site.timezone, across_days=False)
        power = _sunlit(_within_reason(power, site, from_energy), site, signals.get("power_limit_w")) + caught_up
    measured = power.key[power.starts]
    if len(from_energy):
        power = _filled(power, from_energy)
        grid = find_grid(power, site.timezone, HOUR_S)
    if len(power):
        power = resample(power, grid, conserve=~np.isin(power.key[power.starts], measured))
    if len(power) and len(daily):
        # A day that holds no more than a file's closing stamp has nothing finer than its total.
        slight = (power.count(~np.isnan(power.value)) < 2) & np.isin(power.key[power.starts], daily.key)
        power = power[~slight[power.series]]
        daily = daily[~np.isin(daily.key, power.key[power.starts])]
    return {"power_w": power, "energy_day_wh": daily}


def _other_signal(signal: str, samples: Samples, site: SiteConfig) -> Samples:
    samples = _screened(signal, samples)
    if signal in ("poa_wm2", "ghi_wm2"):
        samples = _sunlit(samples, site)
    daily = no_samples()
    if signal in ("rain_mm", "snow_depth_cm", "air_temp_c", "module_temp_c", "peak_power_w"):
        alone = samples.opens & (samples.to_next == 0)
        daily, samples = _whole_days(samples[alone], site.timezone), samples[~alone]
        if not len(samples):
            return daily
    grid = find_grid(samples, site.timezone)
    samples = with_spans(samples, grid)
    if signal == "power_limit_w":  # a setting stands until it is changed
        to_midnight = midnights(samples.day + 1, site.timezone) - samples.time
        samples = replace(samples, span=np.where(samples.to_next > 0, samples.to_next, to_midnight))
    if signal == "rain_mm":
        samples = replace(samples, value=samples.value * (grid.step[samples.series] / samples.span))
    return resample(samples, grid, conserve=signal == "rain_mm") + daily


def clean_telemetry(raw: pl.DataFrame, site: SiteConfig) -> pl.DataFrame:
    """Flag one site's readings and put them on a regular grid.

    `raw` has day, ts, panel, signal and value. The result has those, with step_s and flag; its value is null
    where the reading is missing or unusable. Energy per interval and counters come out as `power_w`. Energy that
    is reported late can give rows for a day that has no reading of its own.
    """
    panels = panel_names(raw)
    signals = samples_by_signal(raw.filter(pl.col("value").is_not_nan()), panels, "span_s")
    cleaned = _production(signals, site)
    for signal in signals.keys() - {"power_w", *ENERGY_SIGNALS}:
        cleaned[signal] = _other_signal(signal, signals[signal], site)
    flags = pl.Series([flag.name.lower() for flag in Flag])
    return pl.concat(
        pl.DataFrame(
            {
                "day": dates(samples.day),
                "ts": instants(samples.time),
                "panel": panels.gather(samples.unit),
                "signal": pl.repeat(signal, len(samples), dtype=pl.String, eager=True),
                "step_s": pl.Series(samples.span).cast(pl.Int32),
                "value": pl.Series(samples.value, dtype=pl.Float64, nan_to_null=True),
                "flag": flags.gather(samples.flag),
            }
        )
        for signal, samples in sorted(cleaned.items())
    )
