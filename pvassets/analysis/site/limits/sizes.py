"""What limits took: the power that each held slot would have had under its own sky, less what it had."""

import numpy as np
import polars as pl

from pvassets.analysis.robust import divide, filled, row_mean, running_quantile
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.limits import tracker
from pvassets.analysis.site.limits.held import CURTAILMENT, Held, sky_by_sensor
from pvassets.analysis.site.limits.open_sky import LOW_SUN, on_slots
from pvassets.analysis.site.limits.plateaus import SUN_OUT
from pvassets.analysis.site.limits.runs import Runs
from pvassets.analysis.site.limits.standing import Limits
from pvassets.analysis.site.matrix import DayMatrix, as_lists
from pvassets.analysis.site.solar import Location

_SUNNY = 0.85  # from this share of a clear sky, the sun is out
# How much of the way on to a clear sky a held slot would have got: on any day, more on an unbroken one, and more where
# the free slots had sun. Under a load, some slots taken as held were only cloudy. Fitted to ceilings in real records.
_REACHED, _REACHED_UNDER_LOAD, _IF_UNBROKEN, _IF_SUNNY = 0.53, 0.39, 0.15, 0.35
_CLOUD_TO_SUN = (0.5, 0.95)  # shares of a clear sky
_AT_LIMIT = 0.98  # of a standing limit
_USUAL_SKY = 0.7  # output over a clear sky's, where no day nearby tells
_USUAL_DAYS = 15  # to each side
_STEADY = 0.04  # the step between readings, as a share, within which power is at a ceiling
_LIGHT_BINS = np.arange(0.1, 1.35, 0.1)


def _by_light(light: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Power over a clear sky's, as the free slots with the same light had it. Sensor and array may differ in plane."""
    known = np.isfinite(share) & (light > _LIGHT_BINS[0])
    kind, shares = np.digitize(light[known], _LIGHT_BINS), share[known]
    kinds = [one for one in range(len(_LIGHT_BINS) + 1) if (kind == one).sum() >= 10]
    if len(kinds) < 3:
        return light
    middles = [np.median(light[known][kind == one]) for one in kinds]
    return light * np.interp(light, middles, np.array([np.median(shares[kind == one]) for one in kinds]) / middles)


def _unheld(
    power: DayMatrix,
    location: Location,
    clear: np.ndarray,
    sky: np.ndarray,
    at_least: np.ndarray,
    held: np.ndarray,
    sensor: DayMatrix | None,
) -> np.ndarray:
    """The power with nothing in its way. A held slot tells only that there was at least that much sun.

    By day, `sky` is the share of `clear` that is likely at most, and `at_least` the share of the way there.
    """
    peak = clear.max(axis=1, keepdims=True)
    high_sun = (clear > LOW_SUN * peak) & np.isfinite(power.values)
    share = np.where(high_sun & ~held, divide(power.values, clear), np.nan)
    # A low sun tells a day's haze, but little of its noon.
    sunny = np.where((share > _SUNNY) & (share < 1 / _SUNNY), share, np.nan)
    weights = np.maximum(divide(clear, peak, 0) - 0.4, 0) * np.isfinite(sunny) * power.step_h
    level = (1 + np.nansum(sunny * weights, axis=1)) / (1 + weights.sum(axis=1))
    unbroken = np.nan_to_num(row_mean(np.where(high_sun, held | (share > _SUNNY), np.nan), clear))
    free_sun = np.nan_to_num(row_mean(np.interp(share, _CLOUD_TO_SUN, (0, 1)), clear), nan=_USUAL_SKY)
    reached = np.minimum(at_least + _IF_UNBROKEN * unbroken**3 + _IF_SUNNY * free_sun, 1)[:, None]
    unheld = power.values + reached * (clear * (level * sky)[:, None] - power.values)
    if (light := sky_by_sensor(sensor, location, share)) is not None:
        measured = clear * _by_light(light, share)
        # Under an unbroken sky the model is the better guide; a sensor that reads less than the power is wrong.
        unheld = np.where((measured > power.values) & (np.abs(light - 1) > 1 - _SUNNY), measured, unheld)
    return np.where(held, np.fmax(unheld, power.values), power.values)


def _on_logged_days(power: DayMatrix, clear: np.ndarray, held: Held) -> tuple[np.ndarray, np.ndarray]:
    """On days that the operator calls curtailed: the slots at a steady level, and each day's sky.

    That is the usual one where the ceiling hid the sun all day, and else a clear one.
    """
    logged, values = held.by == "curtailed", power.values
    share = np.where(clear > LOW_SUN * clear.max(axis=1, keepdims=True), divide(values, clear), np.nan)
    usual = filled(running_quantile(np.where(held.by == "", row_mean(share, clear), np.nan), _USUAL_DAYS), _USUAL_SKY)
    level = np.abs(np.diff(values, axis=1)) <= _STEADY * values[:, 1:]
    steady = np.pad(level, ((0, 0), (0, 1))) | np.pad(level, ((0, 0), (1, 0)))
    steady = Runs.of(steady & (share < SUN_OUT) & logged[:, None], max(2, 1 / power.step_h)).mask()
    return steady, np.where(logged & ~(share > _SUNNY).any(axis=1), np.minimum(usual, 1), 1)


def limit_losses(
    power: DayMatrix,
    location: Location,
    held: Held,
    model: ClearSky,
    clear: np.ndarray,
    limits: Limits,
    sensor: DayMatrix | None,
) -> pl.DataFrame:
    """The rows of the table limit_losses. `clear` is the site as it stood, under a clear sky and with no limit."""
    values, inverter = power.values, limits.inverter[:, None]
    gone = np.isfinite(values) & np.isnan(held.free.values)
    partly = gone & np.isin(held.by, ("logged_limit", "ceiling", "load", "derating"))[:, None]
    at_limit = ~gone & (values > _AT_LIMIT * np.minimum(inverter, limits.export[:, None]))
    unheld, sky = values, np.ones(len(values))
    if (held.by == "curtailed").any():
        steady, sky = _on_logged_days(power, clear, held)
        partly |= steady
    if (partly | at_limit).any():
        at_least = np.where(held.by == "load", _REACHED_UNDER_LOAD, _REACHED)
        unheld = _unheld(power, location, clear, sky, at_least, partly | at_limit, sensor if partly.any() else None)
    lost = np.nan_to_num(np.maximum(np.minimum(unheld, inverter) - values, 0))
    lost[at_limit & np.isinf(limits.export)[:, None]] = 0
    clipped = np.nan_to_num(np.maximum(unheld - values, 0)) - lost
    if (stuck := held.by == "tracker").any() and model.mount == "tracker":
        level = divide(clear.sum(axis=1), on_slots(model, power, location).sum(axis=1), 1)
        lost += tracker.lost_standing(power, location, model, level, limits.inverter, stuck)

    kwh = lost.sum(axis=1) * power.step_h / 1000
    rows = {
        "day": power.days,
        "curtailment_kwh": kwh * np.isin(held.by, (*CURTAILMENT, "")),
        "derating_kwh": kwh * (held.by == "derating"),
        "tracker_kwh": kwh * stuck,
        "clipped_kwh": clipped.sum(axis=1) * power.step_h / 1000,
    }
    return pl.DataFrame(rows).with_columns(lost_w=pl.when(pl.Series(kwh > 0)).then(as_lists(lost.astype(np.float32))))
