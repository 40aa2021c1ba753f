"""What a day's power curve says about its sky, its shade and its stoppages.

Matrices are days by time of day, in W, with NaN where nothing was logged.
"""

import numpy as np

CLOUD_LEVEL = 0.35  # power under full cloud, as a share of clear-sky power
_USUAL_SKY = 0.7
_OFF = 0.004  # of clear-sky power: the darkest overcast leaves several times this
_FRESH_DAYS = 45
_BURIED = 0.05
_SNOWFALL_SKY = 0.25


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: np.ndarray | float = np.nan) -> np.ndarray:
    """`top / bottom` where the bottom is positive."""
    usable = bottom > 0
    return np.where(usable, top / np.where(usable, bottom, 1), otherwise)


def _window_sum(values: np.ndarray, reach: int, axis: int = 0) -> np.ndarray:
    size = values.shape[axis]
    total = np.insert(np.cumsum(values, axis), 0, 0, axis)
    at = np.arange(size)
    return total.take(np.minimum(at + reach + 1, size), axis) - total.take(np.maximum(at - reach, 0), axis)


def _spread(seed: np.ndarray, through: np.ndarray) -> np.ndarray:
    """The runs of `through`, along the last axis, that hold a `seed`."""
    starts = through & (np.diff(through, axis=-1, prepend=False))
    run = np.cumsum(starts.ravel()).reshape(through.shape)
    return through & (np.bincount(run[seed & through], minlength=run.max(initial=0) + 1) > 0)[run]


def stopped(power: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Samples with no output in daylight.

    A stop must last half an hour in good light, which spares late starts and a coarse counter's empty intervals.
    """
    off = power <= _OFF * expected
    bright = expected > np.maximum(0.4 * expected.max(axis=1, keepdims=True), 0.03 * expected.max())
    reach = power.shape[1] // 96
    lasting = _window_sum(off & bright, reach, axis=1) > min(2 * reach, power.shape[1] - 1)
    return _spread(lasting, (off | np.isnan(power)) & (expected > 0)) & off


def fresh_drop(power: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each day's share of the expected power that is left after a drop in the record's last weeks; 1 without one.

    Cloud does not give three cloudless curves at one low level with no brighter day since.
    """
    left, recent = np.ones(len(power)), slice(-_FRESH_DAYS, None)
    whole = expected[recent].sum(axis=1)
    power, expected = np.nan_to_num(power[recent]), expected[recent] * np.isfinite(power[recent])
    level = ratio(power.sum(axis=1), expected.sum(axis=1), 0)
    misfit = ratio(np.abs(power - level[:, None] * expected).sum(axis=1), power.sum(axis=1), 1)
    cloudless = np.flatnonzero((misfit < 0.04) & (expected.sum(axis=1) > 0.9 * whole))
    if len(cloudless) >= 3:
        low = np.median(level[cloudless[-3:]])
        first = np.flatnonzero(level > low + 0.08).max(initial=-1) + 1
        if 0.2 < low < 0.85 and 0 < first <= cloudless[-3] and np.ptp(level[cloudless[cloudless >= first]]) < 0.05:
            left[first - len(level) :] = low
    return left


def usual_sky(sky: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Output over clear-sky output as the surrounding weeks had it, from days with a weight."""
    weight = np.where(np.isfinite(sky), weight, 0)
    made = np.nan_to_num(sky) * weight
    overall = made.sum() / weight.sum() if weight.sum() > 0 else _USUAL_SKY
    prior = 3 * weight.mean()
    return ratio(_window_sum(made, 20) + prior * overall, _window_sum(weight, 20) + prior, overall)


def creeps_back(power: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Days on which output climbs slowly out of almost nothing, as it does while snow slides off."""
    bright = np.isfinite(power) & (expected > 0.3 * expected.max(axis=1, keepdims=True))
    level = np.where(bright, ratio(power, expected, 0), 0)
    progress = ratio(bright.cumsum(axis=1), bright.sum(axis=1, keepdims=True), 0)
    early, late = (
        ratio((level * part).sum(axis=1), (bright & part).sum(axis=1), 0) for part in (progress <= 0.25, progress > 0.6)
    )
    between = bright & (level > 2 * _OFF) & (level < 0.6 * late[:, None])
    return (early < 0.4 * late) & (between.sum(axis=1) > max(1.5, power.shape[1] / 20))


def snowed_in(
    sky: np.ndarray, dead: np.ndarray, creeping: np.ndarray, cold: np.ndarray, lying: np.ndarray
) -> np.ndarray:
    """Days under snow. `sky` is output over clear-sky output, `dead` marks days with no output at all,
    `cold` those on which snow is possible, and `lying` those on which it was measured on the ground.

    Without a gauge, snow shows as a trickle of power, darker than cloud, or as a slow return. An outage has neither.
    """
    dark = (sky < _BURIED) & (cold | lying)
    pair = dark & (np.append(False, dark[:-1]) | np.append(dark[1:], False))
    trickle = ~dead & (pair | (sky < _BURIED / 2))
    return _spread(lying | trickle | np.append(creeping[1:], False), dark)


def sky_over_snow(snow: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The likely sky of snowed-in days: overcast while the snow falls, then duller than usual, or it would slide."""
    first = snow & np.diff(snow, prepend=False)
    return np.where(first, np.minimum(_SNOWFALL_SKY, usual), 0.8 * usual)


def shade_under_sky(power: np.ndarray, clear: np.ndarray, shaded: np.ndarray) -> np.ndarray:
    """The power that shade took from a clean, new array, given its clear-sky power without and with the shade.

    Shade takes beam light, so it costs its clear-sky amount times the share of time that the sun was out. That
    share is read from the unshaded samples nearby: inside a shadow, power says little about the sun.
    """
    seen = np.isfinite(power)
    power = np.nan_to_num(power)
    # Cloud light follows the sun's height, also in the hours when a roof faces away from it.
    lit, peak = clear > 0, clear.max(axis=1, keepdims=True)
    dome = lit * np.sin(np.pi * ratio(lit.cumsum(axis=1) - 0.5, lit.sum(axis=1, keepdims=True), 0))
    cloudy = CLOUD_LEVEL * np.maximum(clear, dome * peak)
    contrast = np.maximum(shaded - cloudy, 0)
    sun = ratio(power - cloudy, contrast, 0).clip(0, 1)
    weight = seen * ratio(contrast, clear, 0) ** 2 * clear * ratio(clear, peak, 0)
    # In all-day shade, a curve that follows the shaded clear-sky curve closely is the only sign of sun.
    misfit = ratio((seen * np.abs(power - shaded)).sum(axis=1), (seen * shaded).sum(axis=1), 1)
    by_shape, faint = np.clip(1.1 - 1.6 * misfit, 0, 1), 0.002 * clear.sum(axis=1)
    all_day = ratio((sun * weight).sum(axis=1) + faint * by_shape, weight.sum(axis=1) + faint, 0)[:, None]
    reach, pull = power.shape[1] // 16, 0.02 * clear.sum(axis=1, keepdims=True)
    nearby = ratio(_window_sum(sun * weight, reach, 1) + pull * all_day, _window_sum(weight, reach, 1) + pull, 0)
    lost = nearby * np.maximum(clear - shaded, 0)
    # The cap lets the loss end on the day a tree is cut, whatever the model still says.
    return seen * np.minimum(lost, np.maximum(clear - power, 0))
