"""Stretches of low performance ratio, and what tells a shadow from a cover (Gao et al., 2015)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.cube import NIGHT, OVERCAST, Axes

ANOMALY_PR = 0.9
PAPER_CVPR = 1.17
# Ratios between 0 and 1 seldom reach the paper's threshold; benchmarks/panels.py compares others.
CALIBRATED_CVPR = 0.07
CONTEXT_DAYS = 5
INTERVAL_FEATURES = 42
_LIGHT_FLOOR = 0.03  # of the panel's clear-sky peak
_RUNNING_LIGHT = 0.1  # of that peak: even a shaded panel gives something
_SHORTEST_S = 1800
OFF_PR = 0.03
_DARK_DAY_FLOOR = 0.4  # of a very dark day's best light
_MOST_CLEARNESS = 1.3
_RECOVERED_PR, _RECOVERY_S, _LONGEST_GAP_S = 0.95, 900, 5400  # what ends an interval: a recovery, or a gap this long
_SUNNY, _CLEAR = 0.6, 0.75  # clearness
_TRIMMED, _LEAST_TO_TRIM = 0.05, 5
_TELLING_SHARE, _EVENING = 0.25, 0.8  # of an interval that an earlier day had sun in; and where a day's end begins


@dataclass(frozen=True)
class Performance:
    """Expected against actual power; arrays are days x panels x times, in W."""

    axes: Axes
    expected: np.ndarray
    actual: np.ndarray
    tolerance: np.ndarray
    clear_sky: np.ndarray
    resolution: np.ndarray  # panels x 1: the loss that means nothing

    @cached_property
    def peak(self) -> np.ndarray:
        return np.fmax.reduce(self.clear_sky, -1, keepdims=True)

    @cached_property
    def due(self) -> np.ndarray:
        """Expected power where there is a reading to compare it with, else 0."""
        return np.where(np.isfinite(self.actual) & (self.expected > NIGHT * self.peak), self.expected, 0)

    @cached_property
    def lost(self) -> np.ndarray:
        return np.where(self.due > 0, self.due - self.actual, 0)

    @cached_property
    def ratio(self) -> np.ndarray:
        """The performance ratio, NaN in poor light. On a very dark day the floor sinks to the day's best light."""
        brightest = self.due.max(-1, keepdims=True)
        floor = np.clip(_DARK_DAY_FLOOR * brightest, _LIGHT_FLOOR / 3 * self.peak, _LIGHT_FLOOR * self.peak)
        return axis_stats.divide(self.actual, np.where(self.due > floor, self.due, 0)).clip(0, 2)

    @cached_property
    def clearness(self) -> np.ndarray:
        return axis_stats.divide(self.expected, self.clear_sky).clip(0, _MOST_CLEARNESS)

    @cached_property
    def low(self) -> np.ndarray:
        return self.ratio <= ANOMALY_PR

    @cached_property
    def surely_low(self) -> np.ndarray:
        beyond_doubt = (self.lost > self.tolerance) | (self.off & (self.due > _RUNNING_LIGHT * self.peak))
        return self.low & beyond_doubt & (self.lost > self.resolution)

    @cached_property
    def off(self) -> np.ndarray:
        return self.ratio < OFF_PR

    def share_of_panels(self, marked: np.ndarray) -> np.ndarray:
        """Days x times: the share of the panels in good light that are marked."""
        return axis_stats.divide(marked.sum(1), np.isfinite(self.ratio).sum(1)).astype(np.float32)

    def days_before(self, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """For each day, the index of the day `lag` earlier, and whether that day is there."""
        index = np.searchsorted(self.axes.days, self.axes.days - lag)
        return index, self.axes.days[index] == self.axes.days - lag

    def kwh(self, summed_w: np.ndarray) -> np.ndarray:
        return summed_w.astype(np.float64) * self.axes.step_s / 3.6e6


@dataclass(frozen=True)
class Intervals:
    """Indices into a `Performance`; `inside` is intervals x times."""

    day: np.ndarray
    panel: np.ndarray
    first: np.ndarray
    last: np.ndarray
    inside: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        """Intervals x times of a days x panels x times array: each interval's whole day."""
        return values[self.day, self.panel]

    def within(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.inside, self.of(values), np.nan)

    def total(self, values: np.ndarray) -> np.ndarray:
        return (self.of(values) * self.inside).sum(-1)

    def pr(self, performance: Performance) -> np.ndarray:
        return 1 - axis_stats.divide(self.total(performance.lost), self.total(performance.due))

    def by_panel_day(self, values: np.ndarray, shape: tuple[int, ...], combine: np.ufunc = np.add) -> np.ndarray:
        """Days x panels: a value per interval, combined with 0 and the others of its panel-day."""
        combined = np.zeros(shape)
        combine.at(combined, (self.day, self.panel), values)
        return combined

    def select(self, keep: np.ndarray) -> "Intervals":
        return Intervals(self.day[keep], self.panel[keep], self.first[keep], self.last[keep], self.inside[keep])


def find_intervals(performance: Performance, *, across_clouds: bool = True) -> Intervals:
    """Stretches with a PR of 0.9 or less, beyond the tolerance for at least half an hour.

    Brief recoveries do not end one. With `across_clouds` neither does a cloud, under which a shadow vanishes.
    """
    axes = performance.axes
    day, panel = np.nonzero(performance.surely_low.any(-1))
    ratio, low = performance.ratio[day, panel], performance.low[day, panel]
    before, after = axis_stats.nearest_marks(low)
    enclosed = (before >= 0) & (after < axes.slots)

    def in_gap(marked: np.ndarray) -> np.ndarray:
        running = marked.cumsum(-1)
        return np.take_along_axis(running, after.clip(0, axes.slots - 1), -1) - np.take_along_axis(
            running, before.clip(0), -1
        )

    well = ratio > _RECOVERED_PR
    if across_clouds:
        well &= performance.clearness[day, panel] > _SUNNY
    joined = low | (
        enclosed & (in_gap(well) * axes.step_s < _RECOVERY_S) & ((after - before - 1) * axes.step_s <= _LONGEST_GAP_S)
    )
    edges = np.diff(joined.astype(np.int8), prepend=0, append=0)
    (row, first), (_, stop) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    sure = np.pad(performance.surely_low[day, panel].cumsum(-1), ((0, 0), (1, 0)))
    keep = (sure[row, stop] - sure[row, first]) * axes.step_s >= _SHORTEST_S
    row, first, last = row[keep], first[keep], stop[keep] - 1
    slot = np.arange(axes.slots)
    intervals = Intervals(day[row], panel[row], first, last, (slot >= first[:, None]) & (slot <= last[:, None]))
    return intervals.select(intervals.pr(performance) <= ANOMALY_PR)


def trimmed_cv(ratio: np.ndarray) -> np.ndarray:
    """Standard deviation over mean of each row, without its highest and lowest 5% (at least one each, given five)."""
    ordered = np.sort(ratio, -1)
    count = np.isfinite(ordered).sum(-1, keepdims=True)
    cut, place = np.where(count >= _LEAST_TO_TRIM, np.ceil(_TRIMMED * count), 0), np.arange(ratio.shape[-1])
    kept = (place >= cut) & (place < count - cut)
    centre = axis_stats.mean(ordered, kept)
    deviation = np.sqrt(axis_stats.mean((ordered - centre[..., None]) ** 2, kept))
    # A panel that is off has no ratio to vary.
    return np.where(centre > OFF_PR, axis_stats.divide(deviation, centre), 0)


def gao_rule(cvpr: np.ndarray, threshold: float = CALIBRATED_CVPR) -> np.ndarray:
    """True for a shadow: a cover passes a steady share of the light, so its ratio varies little."""
    return np.asarray(cvpr) >= threshold


def _recurrence(performance: Performance, intervals: Intervals) -> list[np.ndarray]:
    """The ratio at and outside the same times on the last day with sun then, and how yesterday ended."""
    same, rest, ago = np.full((3, len(intervals.day)), np.nan)
    for lag in range(CONTEXT_DAYS, 0, -1):
        index, there = (values[intervals.day] for values in performance.days_before(lag))
        ratio = np.where(there[:, None], performance.ratio[index, intervals.panel], np.nan)
        sunny = intervals.inside & (performance.clearness[index, intervals.panel] > _SUNNY) & np.isfinite(ratio)
        telling = sunny.sum(-1) >= _TELLING_SHARE * intervals.inside.sum(-1)
        same = np.where(telling, axis_stats.mean(ratio, sunny), same)
        rest = np.where(
            telling, axis_stats.mean(ratio, ~intervals.inside * performance.due[index, intervals.panel]), rest
        )
        ago = np.where(telling, lag, ago)
    known = np.isfinite(ratio)
    evening = known.cumsum(-1) > _EVENING * known.sum(-1, keepdims=True)
    return [same, rest, ago, axis_stats.mean(ratio, evening)]


def interval_features(performance: Performance, intervals: Intervals) -> np.ndarray:
    """Intervals x features. A shadow takes only the beam, so it fades under cloud and leaves a flat, diffuse output;
    it spares part of the day, and returns at the same hour. A cover takes one share of any light.

    Stored forests read these by position, so their order and their numbers are part of a model file's format.
    """
    ratio, clearness = intervals.within(performance.ratio), intervals.within(performance.clearness)
    due, whole = intervals.of(performance.due), intervals.of(performance.ratio)
    lit, weight = np.isfinite(whole), np.where(np.isfinite(ratio), due, 0)
    low, lower, middle, upper, high = axis_stats.quantiles(ratio, (0.1, 0.25, 0.5, 0.75, 0.9))
    dullest, usual_sky, brightest = axis_stats.quantiles(np.where(weight > 0, clearness, np.nan), (0.1, 0.5, 0.9))
    slot, rows = np.arange(performance.axes.slots), np.arange(len(ratio))
    earlier, later = (lit & (slot < intervals.first[:, None])).sum(-1), (lit & (slot > intervals.last[:, None])).sum(-1)
    earlier, later = earlier / lit.sum(-1), later / lit.sum(-1)
    core = np.where((slot > intervals.first[:, None]) & (slot < intervals.last[:, None]), ratio, np.nan)

    def fit(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """Slope and correlation."""
        both = np.isfinite(x + y)
        x, y = x - axis_stats.mean(x, both)[:, None], y - axis_stats.mean(y, both)[:, None]
        xy, xx, yy = (axis_stats.mean(values, both) for values in (x * y, x * x, y * y))
        return [xy / (xx + 1e-3), xy / np.sqrt(xx * yy + 1e-9)]

    with np.errstate(divide="ignore", invalid="ignore"):
        log_due = np.log(np.where(weight > 0, due, np.nan))
        log_ratio = np.log(core.clip(0.02))
    outside = np.where(intervals.inside, np.nan, whole)
    jitter = axis_stats.quantile(np.abs(np.diff(ratio)), 0.5) / np.maximum(middle, 0.02)
    outer_jitter = axis_stats.quantile(np.abs(np.diff(outside)), 0.5)
    width = (upper - lower) / np.maximum(middle, 0.02)
    same, rest, ago, last_evening = _recurrence(performance, intervals)
    features = [
        intervals.pr(performance), low, middle, high, high - low, width, trimmed_cv(ratio), trimmed_cv(core),
        jitter, jitter / (outer_jitter + 0.003), width / (jitter + 0.003), width / (outer_jitter + 0.003),
        (intervals.last - intervals.first + 1) * performance.axes.step_s / 3600,
        earlier, later, np.minimum(earlier, later), earlier + later, weight.sum(-1) / due.sum(-1),
        axis_stats.mean(outside, due), dullest, usual_sky, brightest,
        axis_stats.mean(ratio, clearness < OVERCAST), axis_stats.mean(ratio, clearness > _CLEAR),
        axis_stats.mean(ratio, clearness < OVERCAST) - middle,
        *fit(clearness, core), *fit(log_due, log_ratio), *fit((slot * performance.axes.step_s / 3600) + 0 * core, core),
        axis_stats.mean(ratio * clearness, weight),
        ratio[rows, intervals.first] - middle, ratio[rows, intervals.last] - middle,
        axis_stats.mean(intervals.within(performance.off), weight),
        axis_stats.mean(axis_stats.divide(intervals.of(performance.tolerance), due), weight),
        axis_stats.mean(performance.share_of_panels(performance.surely_low)[intervals.day], weight),
        same, rest, rest - same, ago, last_evening,
    ]  # fmt: skip
    return np.column_stack(features).astype(np.float32)
