"""Splitting each day's potential energy among the causes, on arrays.

Causes act in turn, each on what the ones before it left: weather, shade, ageing, soiling, then snow, faults and
outages. The split is worked backwards from the measured energy, so no kWh can be counted twice.
"""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.answers import day_curves
from pvassets.analysis.answers.day_curves import ratio

CAUSES = ("weather", "shade", "soiling", "snow", "fault", "outage", "degradation")


@dataclass(frozen=True)
class Record:
    """What is known of each day. Matrices are days by time of day, in W. NaN means unknown or not assessed."""

    power: np.ndarray
    clear_sky: np.ndarray
    shaded: np.ndarray
    measured_kwh: np.ndarray
    clear: np.ndarray  # boolean
    soiling_ratio: np.ndarray
    ageing_ratio: np.ndarray
    capacity_left: np.ndarray  # share of the site's highest capacity so far; `clear_sky` follows it
    reporting: np.ndarray  # share of the panels behind `power`
    insolation: np.ndarray  # mean of a pyranometer's readings, on a day that has them all
    cold: np.ndarray  # 1 where snow is possible, 0 where it is not
    snow_depth_cm: np.ndarray
    # From the panels' diagnoses, in kWh: losses of single panels, and of the whole site at once.
    panel_fault: np.ndarray
    panel_snow: np.ndarray
    panel_shadow: np.ndarray
    site_snow: np.ndarray
    site_outage: np.ndarray
    # From a single meter held against its pyranometer: these overlap the site's own shade and soiling.
    meter_cover: np.ndarray
    meter_shadow: np.ndarray


def _or(values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)


def _kwh(matrix: np.ndarray) -> np.ndarray:
    return np.nansum(matrix, axis=1) * 24 / matrix.shape[1] / 1000


def _running_median(values: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
    """For every day, the median of the `count` known values around it."""
    at = np.flatnonzero(known & np.isfinite(values))
    if not len(at):
        return np.full(len(values), np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values[at], count // 2, "reflect"), count)
    return np.interp(np.arange(len(values)), at, np.median(windows, axis=1))


def _without_panel_losses(record: Record) -> Record:
    """The site's models read a dead or silent panel as dirt or as a smaller array. Take that back out of them."""
    lost = _or(record.panel_fault, 0) + _or(record.panel_shadow, 0)
    whole = ratio(record.measured_kwh + lost, record.measured_kwh * record.reporting, 1)
    affected = whole > 1.002
    if not affected.any():
        return record
    soiling = _or(record.soiling_ratio, 1)
    modelled = _kwh(_or(record.shaded, record.clear_sky) * np.isfinite(record.power))
    level = ratio(_kwh(record.power) * whole, modelled * soiling * _or(record.ageing_ratio, 1))
    absorbed = np.clip(_or(_running_median(level, record.clear & affected, 3), whole), 1, whole)
    # Haze blurs `level` by more than one panel is worth, so dirt that a known loss can account for is given up whole.
    cleaner = np.minimum(soiling * np.where(soiling * whole > 0.98, whole, absorbed), np.maximum(soiling, 1))
    scale = (np.maximum(absorbed * soiling / cleaner, 1) * record.reporting)[:, None]
    return replace(
        record,
        soiling_ratio=record.soiling_ratio * cleaner / soiling,
        clear_sky=record.clear_sky * scale,
        shaded=record.shaded * scale,
    )


def _with_fresh_drop(record: Record) -> Record:
    """A single meter's drop in capacity that is too new for the site's model."""
    if np.isfinite(record.panel_fault).any() or np.isfinite(record.meter_cover).any() or record.power.shape[1] < 24:
        return record
    wear = _or(record.soiling_ratio, 1) * _or(record.ageing_ratio, 1)
    left = day_curves.fresh_drop(record.power, np.nan_to_num(_or(record.shaded, record.clear_sky)) * wear[:, None])
    return replace(
        record,
        clear_sky=record.clear_sky * left[:, None],
        shaded=record.shaded * left[:, None],
        capacity_left=_or(record.capacity_left, 1) * left,
    )


def _by_pyranometer(
    record: Record, made_kwh: np.ndarray, expected_kwh: np.ndarray, normal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The likely and the least kWh that the measured light should make; NaN unless the sensor follows the array."""
    gain = ratio(made_kwh, record.insolation)
    usual = _running_median(gain, normal & (made_kwh > 0.3 * expected_kwh), 41)
    misfit = np.abs(ratio(gain, usual) - 1)[normal]
    misfit = misfit[np.isfinite(misfit)]
    scatter = np.median(misfit) if len(misfit) >= 3 else np.inf
    likely = usual * record.insolation * (1 if scatter < 0.1 else np.nan)
    return likely, likely * (1 - np.clip(5 * scatter, 0.08, 0.5)) - 0.01 * expected_kwh


def _stoppages(record: Record, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Days under snow; the power lost to snow and outages; the samples of these; the least kWh by pyranometer."""
    power = record.power
    off = day_curves.stopped(power, expected)
    expected_kwh, running_kwh = _kwh(expected), _kwh(expected * ~off)
    made_kwh, dead = _kwh(power), running_kwh < 0.05 * expected_kwh
    lying = record.snow_depth_cm > 0.5
    cold = (record.cold == 1) & ~(record.snow_depth_cm <= 0.5)
    own_sky = np.where(dead, 0, ratio(made_kwh, running_kwh))
    creeping = day_curves.creeps_back(power, expected)
    snow = day_curves.snowed_in(np.where(expected_kwh > 0, own_sky, np.nan), dead, creeping, cold, lying)
    thaw = np.append(False, snow[:-1]) | (cold & creeping & off.any(axis=1))
    thaw &= ~snow & ~dead & ~record.clear

    normal = ~snow & ~thaw & ~off.any(axis=1) & (expected_kwh > 0)
    usual = day_curves.usual_sky(own_sky, expected_kwh * normal)
    likely_kwh, least_kwh = _by_pyranometer(record, made_kwh, expected_kwh, normal & ~lying)
    trust = np.minimum(2 * ratio(running_kwh, expected_kwh, 0), 1) * ~dead
    sky = np.where(snow, day_curves.sky_over_snow(snow, usual), trust * _or(own_sky, 0) + (1 - trust) * usual)
    sky = _or(ratio(likely_kwh, expected_kwh), np.where(thaw, (own_sky + np.maximum(own_sky, usual)) / 2, sky))
    snow |= thaw | (lying & (made_kwh < least_kwh))

    shortfall = ratio(np.maximum(sky * expected_kwh - made_kwh, 0), expected_kwh, 0)
    lost = expected * np.where(snow[:, None], shortfall[:, None], off * _or(sky, 0)[:, None])
    return snow, lost, off, least_kwh


def attribute(record: Record) -> dict[str, np.ndarray]:
    """Each day's potential, causes and unexplained remainder in kWh, by name; NaN where not assessed."""
    record = _with_fresh_drop(_without_panel_losses(record))
    seen, measured = np.isfinite(record.power), record.measured_kwh
    clear_sky = np.nan_to_num(record.clear_sky) * seen
    shaded = np.minimum(_or(record.shaded, clear_sky), clear_sky)
    soiling, ageing = _or(record.soiling_ratio, 1)[:, None], _or(record.ageing_ratio, 1)[:, None]
    expected = shaded * soiling * ageing
    snowed, lost, off, least_kwh = _stoppages(record, expected)

    # The panels' diagnoses know a stoppage better than the site's curve does.
    diagnosed = np.isfinite(record.site_snow) | np.isfinite(record.site_outage)
    by_panel = _or(record.panel_fault, 0) + _or(record.panel_snow, 0)
    own = np.maximum(_kwh(lost) - by_panel, 0)
    snow = np.where(diagnosed, _or(record.site_snow, 0), own * snowed) + _or(record.panel_snow, 0)
    outage = np.where(diagnosed, _or(record.site_outage, 0), own * ~snowed)
    working = measured + snow + outage + _or(record.panel_fault, 0)
    shrunk = working * (1 / _or(record.capacity_left, 1) - 1)

    # Each step undoes one cause. An inverter at its limit loses nothing to dirt or age.
    scale = ratio(working, _kwh(record.power + lost), 1)[:, None]
    running = (record.power + lost) * scale
    limit = np.maximum(running, np.nanmax(record.clear_sky, initial=0) * 1.02)
    washed = np.minimum(running / soiling, limit)
    new = np.minimum(washed / ageing, limit)
    guessed = off | snowed[:, None]
    sun = np.clip((ratio(new, shaded, 0) - day_curves.CLOUD_LEVEL) / (1 - day_curves.CLOUD_LEVEL), 0, 1)
    shade = day_curves.shade_under_sky(np.where(guessed, np.nan, new), clear_sky, shaded)
    shade += guessed * sun * (clear_sky - shaded)

    whole = 1 / _or(record.capacity_left, 1)
    dirt, age = _kwh(washed - running) * whole, _kwh(new - washed) * whole
    shade_kwh = _kwh(shade) * whole + _or(record.panel_shadow, 0)
    fault, potential = _or(record.panel_fault, 0) + shrunk, _kwh(clear_sky) * whole
    named = snow + outage + fault + dirt + shade_kwh
    gap = potential - measured - named - age

    # A meter's anomalies count only for what no cause has claimed yet, on days unlike the weeks around.
    anomalies = _or(record.meter_cover, 0) + _or(record.meter_shadow, 0)
    unclaimed = np.minimum(anomalies - named, gap).clip(0) * (working < least_kwh)
    covered = unclaimed * ratio(_or(record.meter_cover, 0), anomalies, 0)
    fault, shade_kwh, gap = fault + covered, shade_kwh + unclaimed - covered, gap - unclaimed

    # Only cloud is weather: not the gap of a clear day, nor light that a pyranometer saw arrive.
    arrived = np.fmax(least_kwh - working - unclaimed, 0)
    weather = np.where(record.clear, 0, np.maximum(gap - arrived, 0))

    diagnosing = np.isfinite(record.panel_fault) | np.isfinite(record.meter_cover)
    snow_known = (snow > 0) | diagnosing | record.clear | (record.cold == 0) | np.isfinite(record.snow_depth_cm)
    assessed = {
        "weather": (weather, True),
        "shade": (shade_kwh, np.isfinite(record.shaded).any(axis=1) | (shade_kwh > 0)),
        "soiling": (dirt, np.isfinite(record.soiling_ratio)),
        "snow": (snow, snow_known),
        "fault": (fault, diagnosing | (fault > 0)),
        "outage": (outage, True),
        "degradation": (age, np.isfinite(record.ageing_ratio)),
    }
    causes = {name: np.where(known, kwh, np.nan) for name, (kwh, known) in assessed.items()}
    return {"potential": potential, **causes, "unexplained": potential - measured - np.nansum([*causes.values()], 0)}
