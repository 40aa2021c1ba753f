"""What a day's power curve says about its sky, its shade and its stoppages.

Matrices are days by time of day, in W, with NaN where nothing was logged. A level is power over clear-sky power.
"""

import numpy as np

from pvassets.analysis.answers.record import runs_with
from pvassets.analysis.robust import divide, row_quantile

CLOUD_LEVEL = 0.35  # under full cloud
_OFF_LEVEL = 0.004  # the darkest overcast leaves several times this
_GOOD_LIGHT = 0.4  # of the day's clear-sky peak: the hours in which every inverter is awake
_LEAST_LIGHT = 0.03  # of the year's peak: under it, as near polar night, an inverter may never wake
_CLOUDLESS_MISFIT = 0.04  # of the day's energy; haze and the model's own error stay under it
_EARLY, _LATE = 0.25, 0.6  # of the day's good light
_BRIGHTEST = 0.85  # of the two-hour means, which even out the flashes at the edges of clouds
_USUAL_SKY = 0.7  # where the record cannot say
_USUAL_SKY_REACH_DAYS, _USUAL_SKY_PRIOR_DAYS = 20, 3


def _window_sum(values: np.ndarray, reach: int, axis: int = 0) -> np.ndarray:
    size = values.shape[axis]
    total = np.insert(np.cumsum(values, axis), 0, 0, axis)
    at = np.arange(size)
    return total.take(np.minimum(at + reach + 1, size), axis) - total.take(np.maximum(at - reach, 0), axis)


def _good_light(expected: np.ndarray) -> np.ndarray:
    return expected > np.maximum(_GOOD_LIGHT * expected.max(axis=1, keepdims=True), _LEAST_LIGHT * expected.max())


def stopped(power: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Samples with no output in daylight.

    A stop must last half an hour in good light, which spares late starts and a coarse counter's empty intervals.
    """
    off = power <= _OFF_LEVEL * expected
    reach = power.shape[1] // 96
    lasting = _window_sum(off & _good_light(expected), reach, axis=1) > min(2 * reach, power.shape[1] - 1)
    return runs_with(lasting, (off | np.isnan(power)) & (expected > 0)) & off


def edges_of_stops(power: np.ndarray, expected: np.ndarray, off: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's highest level just before a stop, and just after one. A switch leaves it high, and cloud low."""
    good = _good_light(expected)
    level, off = np.nan_to_num(divide(power, expected)) * good, off & good
    # The slot in which it happens holds a part of either state.
    steps = (1, 2) if power.shape[1] > 24 else (1,)
    before = [(level[:, :-step] * off[:, step:]).max(axis=1, initial=0) for step in steps]
    after = [(off[:, :-step] * level[:, step:]).max(axis=1, initial=0) for step in steps]
    return np.max(before, axis=0), np.max(after, axis=0)


def copied(power: np.ndarray) -> np.ndarray:
    """Days with the very curve of the day before or after: a supplier's estimate, and no measurement.

    Where most days repeat, that is the record's way, and marks none.
    """
    power = np.nan_to_num(power)
    producing = power.any(axis=1)
    repeats = (power[1:] == power[:-1]).all(axis=1) & producing[1:]
    copies = np.append(repeats, False) | np.append(False, repeats)
    return copies & (2 * copies.sum() < producing.sum())


def cloudless_shape(power: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Days whose curve is the clear-sky curve, at whatever level."""
    power = np.nan_to_num(power)
    level = divide(power.sum(axis=1), expected.sum(axis=1), 0)
    return divide(np.abs(power - level[:, None] * expected).sum(axis=1), power.sum(axis=1), 1) < _CLOUDLESS_MISFIT


def brightest_level(power: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The level of each day's brightest hours, which is near 1 on many more days than the whole day's is."""
    reach, good = power.shape[1] // 24, _good_light(expected)
    made, due = (_window_sum(np.nan_to_num(values) * good, reach, axis=1) for values in (power, expected))
    return row_quantile(np.where(good, divide(made, due), np.nan), _BRIGHTEST)


def usual_sky(sky: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Output over clear-sky output as the surrounding weeks had it, from days with a weight."""
    weight = np.where(np.isfinite(sky), weight, 0)
    made = np.nan_to_num(sky) * weight
    overall = made.sum() / weight.sum() if weight.sum() > 0 else _USUAL_SKY
    prior, reach = _USUAL_SKY_PRIOR_DAYS * weight.mean(), _USUAL_SKY_REACH_DAYS
    return divide(_window_sum(made, reach) + prior * overall, _window_sum(weight, reach) + prior, overall)


def creeps_back(power: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Days on which output climbs slowly out of almost nothing, as it does while snow slides off."""
    bright = np.isfinite(power) & (expected > 0.3 * expected.max(axis=1, keepdims=True))
    level = np.where(bright, divide(power, expected, 0), 0)
    progress = divide(bright.cumsum(axis=1), bright.sum(axis=1, keepdims=True), 0)
    early, late = (
        divide((level * part).sum(axis=1), (bright & part).sum(axis=1), 0)
        for part in (progress <= _EARLY, progress > _LATE)
    )
    # Under half of the later level at first, and over an hour on the way up.
    between = bright & (level > 2 * _OFF_LEVEL) & (level < 0.6 * late[:, None])
    return (early < 0.4 * late) & (between.sum(axis=1) > max(1.5, power.shape[1] / 20))


def shade_under_sky(power: np.ndarray, clear: np.ndarray, shaded: np.ndarray) -> np.ndarray:
    """The power that shade took from a clean, new array, given its clear-sky power without and with the shade.

    Shade takes beam light, so it costs its clear-sky amount times the share of time that the sun was out. That
    share is read from the unshaded samples nearby: inside a shadow, power says little about the sun.
    """
    seen = np.isfinite(power)
    power = np.nan_to_num(power)
    # Cloud light follows the sun's height, also in the hours when a roof faces away from it.
    lit, peak = clear > 0, clear.max(axis=1, keepdims=True)
    dome = lit * np.sin(np.pi * divide(lit.cumsum(axis=1) - 0.5, lit.sum(axis=1, keepdims=True), 0))
    cloudy = CLOUD_LEVEL * np.maximum(clear, dome * peak)
    contrast = np.maximum(shaded - cloudy, 0)
    sun = divide(power - cloudy, contrast, 0).clip(0, 1)
    weight = seen * divide(contrast, clear, 0) ** 2 * clear * divide(clear, peak, 0)
    # In all-day shade, a curve that follows the shaded clear-sky curve closely is the only sign of sun.
    misfit = divide((seen * np.abs(power - shaded)).sum(axis=1), (seen * shaded).sum(axis=1), 1)
    by_shape, faint = np.clip(1.1 - 1.6 * misfit, 0, 1), 0.002 * clear.sum(axis=1)
    all_day = divide((sun * weight).sum(axis=1) + faint * by_shape, weight.sum(axis=1) + faint, 0)[:, None]
    reach, pull = power.shape[1] // 16, 0.02 * clear.sum(axis=1, keepdims=True)
    nearby = divide(_window_sum(sun * weight, reach, 1) + pull * all_day, _window_sum(weight, reach, 1) + pull, 0)
    lost = nearby * np.maximum(clear - shaded, 0)
    # The cap lets the loss end on the day a tree is cut, whatever the model still says.
    return seen * np.minimum(lost, np.maximum(clear - power, 0))
