"""Steps in noisy daily series: where one begins, how deep it is, and when it ends. Arrays are days x series."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.panels import axis_stats

LEAST_STEP = 0.03  # in log: one module of a string of thirty
BEFORE = 15  # days of the series that give the level before a step
AFTER = (3, 5, 8, 14, 25)  # days after it, tried in turn: a slight step needs more
_LEAST_BEFORE = 4
_QUICK_STEP = 0.06  # a slighter step waits for this many days
_SLIGHT_DAYS = 10
_SURE = 5.0  # standard errors; a site is scanned for some thousand steps a year
_WANDER = 0.15  # of a day's scatter: what no number of days averages out
_SEASON_DAYS = 60  # in this time, a level may drift by a whole day's scatter
_AGREEING = 0.8  # the weight of the days that must lie on their side of the step
_ABRUPT = 0.6  # of the step: what the nearest days on its two sides must show, as a drift does not
_GOOD_DAY = 0.25  # a quantile of the days' variances
_NEAREST = 4
_ROUGHLY = 0.7  # of a sure step: what plain means must show of it
_DAY_EVIDENCE = 2.0  # the most log likelihood that one day gives for an end
_END_EVIDENCE = 6.0
_PLAIN_STEP = 0.1  # the end of a step this deep shows on one day


@dataclass(frozen=True)
class Windows:
    """The weighted middle of each row of days, and what is known of its error."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def at(cls, series: np.ndarray, variance: np.ndarray, rows: np.ndarray, column: np.ndarray) -> "Windows":
        inside, place = (rows >= 0) & (rows < len(series)), (rows.clip(0, len(series) - 1), column[:, None])
        values = np.where(inside, series[place], np.nan)
        return cls(values, np.where(np.isnan(values), 0, 1 / variance[place]))

    def level(self, part: slice = slice(None)) -> np.ndarray:
        return axis_stats.weighted_quantile(self.values[:, part], self.weights[:, part], 0.5)

    def share(self, marked: np.ndarray) -> np.ndarray:
        return axis_stats.divide((self.weights * marked).sum(1), self.weights.sum(1), 0)

    @property
    def count(self) -> np.ndarray:
        return np.isfinite(self.values).sum(1)


def _worth_testing(series: np.ndarray, variance: np.ndarray, excess: np.ndarray, after: int) -> np.ndarray:
    """Where the means on a day's two sides differ: quick to find, and enough to choose where to look."""
    weights, row = np.where(np.isnan(series), 0, 1 / variance), np.arange(len(series))
    sums = np.pad(np.cumsum([weights * axis_stats.filled(series), weights], 1), ((0, 0), (1, 0), (0, 0)))
    later = sums[:, (row + after).clip(0, len(row))] - sums[:, row]
    earlier = sums[:, row] - sums[:, (row - BEFORE).clip(0)]
    error = excess * np.sqrt(axis_stats.divide(1, later[1]) + axis_stats.divide(1, earlier[1]))
    step = np.abs(axis_stats.divide(*later) - axis_stats.divide(*earlier))
    return (step > _ROUGHLY * np.maximum(LEAST_STEP, _SURE * error)) & np.isfinite(series)


def _usual_excess(series: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Each series' scatter from one day to the next, over what its variances state; at least 1."""
    jumps = np.abs(np.diff(series, axis=0)) / np.sqrt(variance[1:] + variance[:-1])
    return np.fmax(axis_stats.MEDIAN_MISS_TO_SD * axis_stats.middle(jumps, axis=0), 1)


def scatter(series: np.ndarray, variance: np.ndarray) -> float:
    """The standard deviation of one series on a good day."""
    return float(_usual_excess(series, variance) * np.sqrt(np.quantile(variance[np.isfinite(series)], _GOOD_DAY)))


def _tested(
    days: np.ndarray, series: np.ndarray, variance: np.ndarray, usual: np.ndarray, after: int
) -> tuple[np.ndarray, ...]:
    """The row, column, size and days of the steps that `after` days bear out."""
    row, column = np.nonzero(_worth_testing(series, variance, usual, after))
    old = Windows.at(series, variance, row[:, None] + np.arange(-BEFORE, 0), column)
    new = Windows.at(series, variance, row[:, None] + np.arange(after), column)
    was, now = old.level(), new.level()
    step, halfway = now - was, ((now + was) / 2)[:, None]
    misses = [np.abs(side.values - at[:, None]) * np.sqrt(side.weights) for side, at in ((old, was), (new, now))]
    # The stated variances rank the days; their scale is taken from the scatter that the days show.
    excess = np.fmax(axis_stats.MEDIAN_MISS_TO_SD * axis_stats.quantile(np.hstack(misses), 0.5), usual[column])
    precision = np.maximum([old.weights.sum(1), new.weights.sum(1)], 1e-9)
    gap = np.minimum((days[(row + 1).clip(0, len(days) - 1)] - days[(row - BEFORE // 2).clip(0)]) / _SEASON_DAYS, 1)
    drift = (_WANDER + gap) ** 2 * (old.count + new.count) / precision.sum(0)
    score = np.abs(step) / (excess * np.sqrt((1 / precision).sum(0) + drift))
    sign = np.sign(step)[:, None]
    crossed = (new.values - halfway) * sign > 0
    sure = (
        (np.abs(step) >= LEAST_STEP)
        & (score >= _SURE)
        & (old.count >= _LEAST_BEFORE)
        & (crossed.sum(1) >= np.where(np.abs(step) < _QUICK_STEP, _SLIGHT_DAYS, AFTER[0]))
        & crossed[:, 0]
        & (np.minimum(new.share(crossed), old.share((old.values - halfway) * sign < 0)) >= _AGREEING)
        & ((new.level(slice(_NEAREST)) - old.level(slice(-_NEAREST, None))) * sign[:, 0] >= _ABRUPT * np.abs(step))
    )
    return row[sure], column[sure], step[sure], np.full(sure.sum(), after)


def sure_steps(days: np.ndarray, series: np.ndarray, variance: np.ndarray) -> list[tuple[int, int, float, int]]:
    """The row, column and size of every sure step, and the days that showed it; the earliest first.

    Neighbouring rows may show the same step.
    """
    usual = _usual_excess(series, variance)
    tested = (_tested(days, series, variance, usual, after) for after in AFTER)
    found = (zip(*(part.tolist() for part in parts), strict=True) for parts in tested)
    return sorted((step for steps in found for step in steps), key=lambda step: (step[0], -step[3], -abs(step[2])))


def extent(series: np.ndarray, variance: np.ndarray, row: int, was: float, step: float) -> tuple[int, int]:
    """The first row of a fall near `row` in one series, and the row after its last, by Page's cumulative sum."""
    evidence = axis_stats.filled((series - was - step / 2) * abs(step) / variance).clip(-_DAY_EVIDENCE, _DAY_EVIDENCE)
    near = np.arange(max(row - _NEAREST, 0), min(row + _NEAREST, len(series)))
    # It begins where the evidence for the old level peaks; of equal rows, at the last.
    start = int(near[::-1][(evidence[near].cumsum() - evidence[near])[::-1].argmax()])
    total = evidence[start:].cumsum()
    risen = total - np.minimum.accumulate(total)
    ended = risen >= _END_EVIDENCE
    ended[-1] |= abs(step) >= _PLAIN_STEP and risen[-1] >= _DAY_EVIDENCE
    return start, start + 1 + int(total[: ended.argmax() + 1].argmin()) if ended.any() else len(series)
