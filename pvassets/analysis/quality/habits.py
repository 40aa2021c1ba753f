"""A logger's own habit on a day, which tells a long spacing from a gap."""

import numpy as np

from pvassets.analysis.quality.samples import HOUR_S, Samples, group_quantile

LONGEST_HABIT_S = 2000  # half an hour and its jitter; longer spacings are a step only if they come in a row
RECURRENCES = 5  # spacings of about one length in a day: fewer are accidents
ALIKE = 1.5  # ratio within which two spacings are of about one length
HABIT_SHARE = 0.15  # of the logged time; rows that are merely missed now and then take less
CUT_TO_MINUTES_S = 120  # stamps cut to whole minutes turn any step of 61 to 119 s into 60 s and this
CUT_SHARE = 0.03  # of the logged time, which a step of 61 s reaches
MISSED_BEAT = 2.2  # times the habit: one row left out, with jitter
ON_A_BEAT = 1.1  # ratio within which a timer keeps most of its spacings
LONG_TAIL = 4.5  # times the habit of a logger with no beat: at random, one wait in a million is longer
FEWEST_CHANGES = 12  # readings in a day from which to tell that a logger writes on change
QUICKEST_CHANGE_S = 900  # a logger that never writes sooner than this is on a timer
LONGEST_STILL_S = 6 * HOUR_S  # no plateau lasts longer


def _lit(samples: Samples) -> np.ndarray:
    """Readings that say how the logger behaves by day, since many slow down at night."""
    positive = samples.value > 0
    return (samples.to_next > 0) & (positive | (samples.count(positive) == 0)[samples.series])


def _evenly_spread(samples: Samples, marked: np.ndarray) -> np.ndarray:
    """For each series, whether its marked readings come at a beat, as rounding makes them and lost rows do not."""
    rows = np.flatnonzero(marked)
    within = np.diff(samples.series[rows]) == 0
    series, apart = samples.series[rows[1:]][within], np.diff(rows)[within]
    low, high = (group_quantile(series, apart, share, len(samples.starts)) for share in (0.2, 0.8))
    return high <= ALIKE * low + 1


def usual_spacings(samples: Samples, hold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each series that often waits longer than `hold`: the longest wait that is no gap, and its median one.

    Both are 0 for the other series. `hold` is given for each reading.
    """
    size = len(samples.starts)
    longest, median = np.zeros(size, dtype=np.int64), np.zeros(size, dtype=np.int64)
    rows = _lit(samples) & (samples.to_next <= LONGEST_HABIT_S)
    rows &= (samples.count(rows & (samples.to_next > hold)) >= RECURRENCES)[samples.series]
    if not rows.any():
        return longest, median
    place = np.sort((samples.series[rows].astype(np.int64) << 16) + samples.to_next[rows])
    series, gap = place >> 16, place & 0xFFFF

    def alike(ratio: float) -> np.ndarray:
        return np.searchsorted(place, place - gap + gap * ratio, "right") - np.searchsorted(
            place, place - gap + gap / ratio
        )

    time = gap * (alike(ALIKE) >= RECURRENCES)
    total = np.bincount(series, time, size)
    at_least_this_long = np.cumsum(total)[series] - np.cumsum(time) + time
    cut = (gap == CUT_TO_MINUTES_S) & _evenly_spread(samples, rows & (samples.to_next == CUT_TO_MINUTES_S))[series]
    needed = np.where(cut, CUT_SHARE, HABIT_SHARE) * total[series]
    np.maximum.at(longest, series, time * (at_least_this_long >= needed))
    habitual = longest > hold[samples.starts] / MISSED_BEAT * ALIKE
    median = np.nan_to_num(group_quantile(series, gap, 0.5, size)).astype(np.int64)
    on_a_beat = np.bincount(series, (gap == longest[series]) & (alike(ON_A_BEAT) >= 0.7 * alike(ALIKE)), size) > 0
    return np.minimum(longest * np.where(on_a_beat, MISSED_BEAT, LONG_TAIL), HOUR_S).astype(
        np.int64
    ) * habitual, median * habitual


def unchanged(samples: Samples, long: np.ndarray) -> np.ndarray:
    """Of the `long` spacings, those in which a logger that writes on change had nothing to write.

    Such a logger never repeats a value. It also waits for a change of some least size, or writes a single zero at dusk
    and none at dawn. After a true gap the value has moved further than its usual change.
    """
    value, series, size = samples.value, samples.series, len(samples.starts)
    followed = samples.to_next > 0
    move = np.where(followed, np.abs(np.roll(value, -1) - value), np.nan)
    possible = (samples.count(move == 0) == 0) & (samples.count(move > 0) >= FEWEST_CHANGES) & (samples.count(long) > 0)
    rows = possible[series] & (move > 0)
    if not rows.any():
        return rows
    small, usual, large = (group_quantile(series[rows], move[rows], share, size) for share in (0.1, 0.5, 0.95))
    spacing = [group_quantile(series[rows], samples.to_next[rows], share, size) for share in (0.1, 0.9)]
    has_threshold = (small >= 0.6 * usual) & (spacing[1] > ALIKE * spacing[0])
    first, last = samples.starts, np.append(samples.starts[1:], len(value)) - 1
    ends_on_zero = (value[last] == 0) & ((value[first] > 0) | (samples.to_next[first] > 2 * HOUR_S))
    still = (move <= 2 * large[series]) & ((samples.to_next <= LONGEST_STILL_S) | (value == 0))
    return long & rows & ((has_threshold | ends_on_zero) & (spacing[0] <= QUICKEST_CHANGE_S))[series] & still
