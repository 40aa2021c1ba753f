"""What is wrong with a reading, judged from its own day. Each mask is True where the fault is."""

import numpy as np

from pvassets.analysis.quality.samples import HOUR_S, Samples, group_quantile, ranges, within
from pvassets.analysis.robust import runs

# What loggers write for "no reading": rows of nines and the limits of integer registers, in W, kW or MW.
_CODES = [999, 9999, 99999, 999999, 9999999, 999.9, 9999.9, 99.99, 999.99, 6999, 7999]
_CODES += [limit / scale for limit in (2**15 - 1, 2**15, 2**16 - 1) for scale in (1, 10, 100)]
_WIDE_CODES = [limit / scale for limit in (2**31 - 1, 2**31, 2**32 - 1) for scale in (1, 10, 100, 1000)]
_NEGATIVE_CODES = [-99, -99.9, -1e4, -1e5, -1e6]
SMOOTH_EXIT = 2  # times the next moves; after an hour frozen, a logger leaps by four moves or more
SPIKE_RATIO = 12  # a break in the clouds can lift a dark day's power about eightfold


def _is_code(values: np.ndarray, codes: list[float]) -> np.ndarray:
    table = np.unique(np.round(np.outer(codes, (1, 1e3, 1e6)), 3))
    nearest = table[np.minimum(np.searchsorted(table, values - 1e-3), len(table) - 1)]
    return np.abs(nearest - values) <= 1e-3


def sentinels(samples: Samples) -> np.ndarray:
    """Codes for "no reading". 9999 W can be real, so such a code counts only well above the rest of its day."""
    value = samples.value
    mask = np.zeros(len(value), dtype=bool)
    rows = np.flatnonzero(np.abs(value) >= 99)
    mask[rows] = _is_code(np.abs(value[rows]), _CODES + _WIDE_CODES)
    negative = np.flatnonzero(value <= -99)
    mask[negative] |= _is_code(value[negative], _NEGATIVE_CODES)
    if not mask.any():
        return mask
    rest = samples.peak(np.where(mask, np.nan, value))[samples.series]
    alone = np.isnan(rest) | (rest <= 0)
    return mask & ((value < 0) | np.where(alone, value > 9000, (value > 2 * rest) & (value > 3000)))


def spikes(samples: Samples) -> np.ndarray:
    """Readings far above the rest of their day, such as weeks of energy written into one interval."""
    value, series = samples.value, samples.series
    positive = value > 0
    count = samples.count(positive)
    mean = np.add.reduceat(np.where(positive, value, 0), samples.starts) / np.maximum(count, 1)
    # Sorting is the costly part, so it is kept for days whose peak stands out at all.
    rows = positive & ((samples.peak(value) > 2.5 * mean) & (count >= 3))[series]
    high = group_quantile(series[rows], value[rows], 0.9, len(count))
    return value > (high * np.where(count >= 8, SPIKE_RATIO, 4 * SPIKE_RATIO))[series]


def night_floor(samples: Samples) -> np.ndarray:
    """A small, flat, positive level that a meter shows all night."""
    value, series = samples.value, samples.series
    peak = samples.peak(value)
    whole_day = np.add.reduceat(samples.to_next, samples.starts) >= 20 * HOUR_S
    never_dark = samples.count(value <= 0) < 0.1 * samples.count(~np.isnan(value))
    rows = (whole_day & never_dark)[series] & ~np.isnan(value)
    low, high = (group_quantile(series[rows], value[rows], share, len(peak)) for share in (0.1, 0.25))
    floor = np.where((high <= 1.5 * low) & (high < 0.02 * peak), 1.5 * high, 0)
    return (value > 0) & (value <= floor[series])


def _moves(samples: Samples) -> np.ndarray:
    """The change from the reading before; NaN at the start of a series."""
    return np.where(samples.opens, np.nan, samples.value - np.roll(samples.value, 1))


def stuck(samples: Samples, day_end: np.ndarray) -> np.ndarray:
    """Repeats of one value for an hour or more, on a day that otherwise varies.

    Zeros, an inverter's clipping plateau, a set point and the treads of a coarsely rounded curve are not stuck.
    `day_end` is each series' next midnight.
    """
    value, time = samples.value, samples.time
    move = np.abs(_moves(samples))
    first, stop = runs((move == 0) & (value > 0))
    long = (stop - first >= 3) & (time[stop - 1] - time[first - 1] >= HOUR_S)
    first, stop = first[long], stop[long]
    if not len(first):
        return np.zeros(len(value), dtype=bool)
    series, level = samples.series[first], value[first]
    peak = samples.peak(value)[series]
    resolution = -samples.peak(np.where(move > 0, -move, np.nan))[series]
    at_night = (day_end[series] - time[stop - 1] <= HOUR_S) | (day_end[series] - time[first - 1] >= 23 * HOUR_S)
    leap = move[stop % len(move)]  # a logger that thaws jumps to the true value
    clipping = (level >= 0.97 * peak) | (leap < 0.005 * level)
    # A frozen logger keeps the value that it had, but a set point is entered by a drop and left by a rise.
    before = np.where(samples.opens[first - 1], np.nan, value[first - 2])
    set_point = (before > level) & ~np.isnan(leap) & (value[stop % len(value)] > level)
    # A curve that sinks below its ceiling leaves it no faster than it goes on.
    onward = np.fmax(move[(stop + 1) % len(move)], move[(stop + 2) % len(move)])
    clipping |= (value[stop % len(value)] < level) & (leap <= SMOOTH_EXIT * onward)
    tread = (level < 20 * resolution) & ~(leap > 3 * resolution)
    moves = samples.count(move > 0)[series]
    keep = (level > 0.02 * peak) & np.where(at_night, moves >= 4, (moves >= 6) & ~clipping & ~set_point & ~tread)
    return within(len(value), first[keep], stop[keep])


def interpolated(samples: Samples) -> np.ndarray:
    """The inside of a ruler-straight ramp of an hour or more with a kink at an end: a gap that a portal filled."""
    value, time = samples.value, samples.time
    move = _moves(samples)
    bend = np.abs(np.roll(move, -1) - move)
    straight = (bend <= 0.01 * np.abs(move)) & (move != 0)
    straight &= samples.to_next == np.roll(samples.to_next, 1)  # a logger that writes on change moves evenly too
    first, stop = runs(straight)
    long = (stop - first >= 4) & (time[stop] - time[first - 1] >= HOUR_S)
    first, stop = first[long], stop[long]
    if not len(first):
        return np.zeros(len(value), dtype=bool)
    rise = value[stop] - value[first - 1]
    run, row = ranges(first, stop)
    chord = value[first - 1][run] + rise[run] * (row - first[run] + 1) / (stop - first + 1)[run]
    curved = np.bincount(run, np.abs(value[row] - chord) > 1e-3 * np.abs(rise[run]), len(first)) > 0
    kinked = np.fmax(bend[first - 1], bend[stop]) > 0.1 * np.abs(move[first])
    lively = samples.count((bend > 0.01 * np.abs(move)) & (value > 0))[samples.series[first]] >= 8
    keep = ~curved & kinked & lively
    return within(len(value), first[keep], stop[keep])
