"""Energy counters into power, or into daily energy where they are read once a day."""

from dataclasses import replace

import numpy as np
import polars as pl

from pvassets.analysis.quality.grid import find_grid, with_spans
from pvassets.analysis.quality.samples import DAY_S, HOUR_S, Flag, Samples, midnights, no_samples, ranges, within
from pvassets.analysis.quality.silences import AROUND_DAYS, LONGEST_SILENCE_DAYS, around, catch_up, local_days, silences
from pvassets.analysis.robust import runs

LEAST_SUN = 0.03  # of a day's; a night with its twilight has less, and needs no rows
MOST_IN_SILENCE = 1.5  # times a day at the peak of the days around; more was made before the silence too
LATEST_RESET_S = 3 * HOUR_S  # until then a counter of one day may still show yesterday's
LEAP = 0.3  # of the count, regained in one step
LONGEST_DAY_H = 16  # at its peak power: more than a counter of one day's energy can hold


def _glitches(counter: Samples) -> np.ndarray:
    """Readings that leave the count and come back to it: a stray value, or zeros while the inverter sleeps."""
    value, index = counter.value, np.arange(len(counter))

    def near(left: np.ndarray, right: np.ndarray, days: int) -> np.ndarray:
        apart = counter.day[right] - counter.day[left]
        return (counter.unit[left] == counter.unit[right]) & (apart <= days)

    before, after = np.maximum(index - 1, 0), np.minimum(index + 1, len(index) - 1)
    carries_on = (
        near(before, after, AROUND_DAYS) & (value[after] >= value[before]) & (value[after] < 1.1 * value[before])
    )
    stray = carries_on & ((value < value[before]) | (value > value[after]))

    fall = np.maximum.accumulate(np.where(value < 0.5 * value[before], index, 0))
    mark = value[np.maximum(fall - 1, 0)]
    returns = (fall > 0) & (value == value[fall]) & (value[after] >= mark) & (value[after] < 1.1 * mark)
    returns &= near(np.maximum(fall - 1, 0), after, LONGEST_SILENCE_DAYS)
    # A portal that averages its readings puts a value halfway down a reset.
    halfway = near(before, after, 1) & (value < value[before]) & (value[after] < 0.5 * value)
    return stray | halfway | within(len(index), fall[returns], index[returns] + 1)


def _dips(counter: Samples, timezone: str) -> np.ndarray:
    """Readings below the day's count so far, from which it leaps back. After a true reset it climbs by degrees."""
    value, move = counter.value, np.where(counter.opens, 0, np.diff(counter.value, prepend=0))
    if not (move < 0).any():
        return np.zeros(len(value), dtype=bool)
    today = counter.time - midnights(counter.day, timezone) >= LATEST_RESET_S
    today &= value != value[counter.starts][counter.series]
    counts = pl.DataFrame({"series": counter.series, "value": value * today})
    mark = counts.select(pl.col("value").cum_max().over("series")).to_series().to_numpy()
    first, stop = runs(value < mark)
    returns = (stop < len(value)) & ~counter.opens[stop % len(value)]
    first, stop = first[returns], stop[returns]
    run, row = ranges(first + 1, stop + 1)
    leaps = np.bincount(run, move[row] > LEAP * mark[first][run], len(first)) > 0
    return within(len(value), first[leaps], stop[leaps])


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
    counter = counter[~_dips(counter, timezone)]
    alone = (counter.count(np.ones(len(counter), dtype=bool)) == 1)[counter.series]
    grid = find_grid(counter, timezone)
    counter, step = with_spans(counter, grid), grid.step[counter.series]
    order = np.lexsort((counter.time, counter.unit))
    order = order[~_glitches(counter[order])]
    counter, alone, step = counter[order], alone[order], step[order]

    pairs = np.flatnonzero((np.diff(counter.unit) == 0) & (np.diff(counter.time) > 0))
    pairs = pairs[counter.day[pairs + 1] - counter.day[pairs] <= LONGEST_SILENCE_DAYS]
    left, right = counter[pairs], replace(counter[pairs + 1], span=step[pairs + 1])
    gap, rise = right.time - left.time, right.value - left.value
    reset = right.value < 0.5 * left.value
    rise = np.where(reset, right.value, np.where(rise < 0, np.nan, rise))
    # A day's single reading amid days of many is what a silence leaves, and no daily count.
    by_day = alone[pairs] & (gap >= DAY_S // 2) & (alone[pairs + 1] | np.roll(alone, 1)[pairs] | (pairs == 0))
    daily = _daily(left[by_day], right[by_day], rise[by_day], timezone)

    late = gap > left.span * 3 // 2
    overnight = late & (gap > midnights(left.day + 1, timezone) - left.time)
    flag = np.where(np.isnan(rise), Flag.COUNTER_JUMP, np.where(late & (rise > 0), Flag.SPREAD, left.flag))
    even = replace(left, span=gap, value=rise * HOUR_S / gap, flag=flag.astype(np.uint8))
    silent = late & ~by_day & (overnight | (gap > HOUR_S)) & (rise >= 0)
    timely = even[~by_day & ~overnight & ~silent].sorted()
    if not len(timely):
        return even[~by_day & ~overnight].sorted(), daily
    rows = np.flatnonzero(silent)
    restarts = _restarts_daily(left, right, reset, rows, timely)
    bridged, unexplained, done = _bridge(left[rows], right[rows], rise[rows], restarts | reset[rows], timely, timezone)
    power = timely + bridged + even[rows[~done & ~overnight[rows]]].sorted()
    power, caught_up = catch_up(power + unexplained, timezone, across_days=True)
    return _without_jumps(power) + caught_up, daily


def _restarts_daily(left: Samples, right: Samples, reset: np.ndarray, rows: np.ndarray, power: Samples) -> np.ndarray:
    """For each of `rows`: whether its counter holds no more than a day's energy, and starts again on a day nearby."""
    if not reset.any() or not len(rows):
        return np.zeros(len(rows), dtype=bool)
    days = (left.unit[rows], left.day[rows], right.day[rows], AROUND_DAYS)
    resets = right[reset].sorted()
    nearby = np.isfinite(around(resets, np.ones(len(resets.starts)), *days)).any(axis=1)
    peak = np.fmax.reduce(around(power, power.peak(power.value), *days), axis=1)
    return nearby & (left.value[rows] <= LONGEST_DAY_H * peak)


def _bridge(
    left: Samples, right: Samples, rise: np.ndarray, restarts: np.ndarray, power: Samples, timezone: str
) -> tuple[Samples, Samples, np.ndarray]:
    """Power for the silences between `left` and `right` that have the daylight for their rise, which may be none.

    Also gives each other rise as a jump just before `right`, if it came overnight or is too much; and which
    silences are settled in either way.
    """
    anew = restarts & (right.day > left.day)
    start = np.where(anew, midnights(right.day, timezone), left.time)
    rise = np.where(anew & (rise > 0), right.value, rise)
    time = np.maximum(right.time - right.span, left.time)
    jump = np.full(len(time), Flag.COUNTER_JUMP, dtype=np.uint8)
    span = right.time - time
    closing = Samples(local_days(time, timezone), right.unit, time, span, rise * HOUR_S / span, jump)
    found = silences(power, closing, start, timezone)
    sunlit = (found.suns(timezone) >= LEAST_SUN) & (found.peak > 0)
    fits = sunlit & (rise <= MOST_IN_SILENCE * found.peak * found.peak_hours(timezone))
    jumps = ~fits & (rise > 0) & (sunlit | (right.day > left.day))
    return found[fits].spread(timezone), closing[jumps].sorted(), fits | jumps


def _without_jumps(power: Samples) -> Samples:
    """A jump that no silence explains is this morning's if it is small; else nobody knows when it was made."""
    jumps = (power.flag == Flag.COUNTER_JUMP) & ~np.isnan(power.value)
    if not jumps.any():
        return power
    small = jumps & (power.value <= 0.5 * power.peak(np.where(jumps, np.nan, power.value))[power.series])
    power = replace(power, flag=np.where(small, np.uint8(Flag.OK), power.flag))
    return power.marked(jumps & ~small, Flag.COUNTER_JUMP)
