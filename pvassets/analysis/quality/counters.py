"""Energy counters into power, or into daily energy where they are read once a day."""

from dataclasses import replace

import numpy as np

from pvassets.analysis.quality.grid import find_grid, with_spans
from pvassets.analysis.quality.samples import DAY_S, HOUR_S, Flag, Samples, midnights, no_samples, ranges, within

LONGEST_GAP_DAYS = 3
# A day's energy reaches one gap away for a reading, and that reading is judged by neighbours one gap further.
CONTEXT_DAYS = 2 * LONGEST_GAP_DAYS + 1


def _glitches(counter: Samples) -> np.ndarray:
    """Readings that leave the count and come back to it: a stray value, or zeros while the inverter sleeps."""
    value, index = counter.value, np.arange(len(counter))

    def near(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        apart = counter.day[right] - counter.day[left]
        return (counter.unit[left] == counter.unit[right]) & (apart <= LONGEST_GAP_DAYS)

    before, after = np.maximum(index - 1, 0), np.minimum(index + 1, len(index) - 1)
    carries_on = near(before, after) & (value[after] >= value[before]) & (value[after] < 1.1 * value[before])
    stray = carries_on & ((value < value[before]) | (value > value[after]))

    fall = np.maximum.accumulate(np.where(value < 0.5 * value[before], index, 0))
    mark = value[np.maximum(fall - 1, 0)]
    returns = (fall > 0) & (value == value[fall]) & (value[after] >= mark) & (value[after] < 1.1 * mark)
    returns &= near(np.maximum(fall - 1, 0), after)
    return stray | within(len(index), fall[returns], index[returns] + 1)


def _daily(left: Samples, right: Samples, rise: np.ndarray, timezone: str) -> Samples:
    """A rise is shared by the days it covers. A morning reading opens its day, and a later one closes it."""
    first, stop = (end.day + (end.time - midnights(end.day, timezone) >= 12 * HOUR_S) for end in (left, right))
    stop = np.maximum(first, stop)
    pair, day = ranges(first, stop)
    days = (stop - first)[pair]
    flag = np.where(np.isnan(rise[pair]), Flag.COUNTER_JUMP, np.where(days > 1, Flag.SPREAD, Flag.OK))
    start = midnights(day, timezone)
    length = midnights(day + 1, timezone) - start
    return Samples(
        day.astype(np.int32), left.unit[pair], start, length, rise[pair] / days, flag.astype(np.uint8)
    ).sorted()


def counter_rises(counter: Samples, timezone: str) -> tuple[Samples, Samples]:
    """Mean power in W between a counter's readings (Wh), and energy in Wh for days that have a single reading."""
    counter = counter[~np.isnan(counter.value)]
    if not len(counter):
        return no_samples(), no_samples()
    alone = (counter.count(np.ones(len(counter), dtype=bool)) == 1)[counter.series]
    counter = with_spans(counter, find_grid(counter, timezone))
    order = np.lexsort((counter.time, counter.unit))
    order = order[~_glitches(counter[order])]
    counter, alone = counter[order], alone[order]

    pairs = np.flatnonzero((np.diff(counter.unit) == 0) & (np.diff(counter.time) > 0))
    pairs = pairs[counter.day[pairs + 1] - counter.day[pairs] <= LONGEST_GAP_DAYS]
    left, right = counter[pairs], counter[pairs + 1]
    gap, rise = right.time - left.time, right.value - left.value
    reset = right.value < 0.5 * left.value
    rise = np.where(reset, right.value, np.where(rise < 0, np.nan, rise))
    by_day = alone[pairs] & (gap >= DAY_S // 2)
    daily = _daily(left[by_day], right[by_day], rise[by_day], timezone)

    late = gap > left.span * 3 // 2
    to_midnight = midnights(left.day + 1, timezone) - left.time
    overnight = late & (gap > to_midnight)
    flag = np.where(np.isnan(rise), Flag.COUNTER_JUMP, np.where(late & (rise > 0), Flag.SPREAD, left.flag))
    power = replace(left, span=gap, value=rise * HOUR_S / gap, flag=flag.astype(np.uint8))[
        ~by_day & ~overnight
    ].sorted()
    dawn = overnight & ~by_day & (rise > 0) & (right.time - right.span >= midnights(right.day, timezone))
    return power + _before_first_reading(right[dawn], rise[dawn], power), daily


def _before_first_reading(first: Samples, rise: np.ndarray, power: Samples) -> Samples:
    """What was counted since the day before: this morning's if it is small, else nobody knows when it was made."""
    if not len(power) or not len(first):
        return no_samples()
    keys = power.key[power.starts]
    series = np.minimum(np.searchsorted(keys, first.key), len(keys) - 1)
    morning = replace(first, time=first.time - first.span, value=rise * HOUR_S / first.span)
    plausible = morning.value <= 0.5 * power.peak(power.value)[series]
    return morning.marked(~plausible, Flag.COUNTER_JUMP)[keys[series] == first.key].sorted()
