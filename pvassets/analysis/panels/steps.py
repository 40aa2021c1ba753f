"""Lasting steps in a panel's level among its siblings, and whether voltage or current went with them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from pvassets.analysis.panels import axis_stats, change_points, logged, rivals
from pvassets.analysis.panels.change_points import AFTER, BEFORE, LEAST_STEP
from pvassets.analysis.panels.cube import DayGrid
from pvassets.analysis.panels.levels import FEW, TELLING_LIGHT_H, groups
from pvassets.analysis.panels.rivals import Fall, Rivals, Snow

SCHEMA: dict[str, Any] = {
    "panel": pl.String,
    "start_day": pl.Date,
    "end_day": pl.Date,
    "share": pl.Float64,
    "lost_signal": pl.String,
}
_LEAST_ERROR = 0.004  # of a day's level
_SPREAD_ERROR = 0.3  # of the ratio's spread within the day: shade and clouds blur the level
_HOUR_ERROR = 0.006  # of a level from one hour at the rating
_VOLTAGE_VARIANCE = 0.25  # of the level's: light moves the voltage little
_CLEAR_PEAK = 0.9  # the quantile of the days' peaks that a clear one reaches
_MOST_PASSES = 60
_RARE_RISERS = 0.25  # of a group: fewer panels are likelier mended than all the rest broken
_MAJORITY_SCATTERS = 5.0  # a slighter gap may be one outer row coming out of the others' shade
_SEEN_IN_OWN_PAST = 0.12  # weather and season hide a slighter change in a panel's own peaks
_BY_VOLTAGE, _BY_CURRENT = 0.6, 0.3  # the voltage's share of a step: at least, and at most


class _Loss(NamedTuple):
    panel: int
    start: int  # the first of its telling days
    stop: int  # the one after its last
    share: float
    signal: str | None
    fall: Fall


@dataclass
class _Group:
    """Telling days x panels. Steps are taken out of `level` and `voltage`, which are logs, as they are found."""

    days: np.ndarray
    level: np.ndarray
    voltage: np.ndarray
    variance: np.ndarray
    peak_w: np.ndarray
    rivals: Rivals
    mended: np.ndarray
    replaced: np.ndarray
    witnesses: np.ndarray

    def __post_init__(self) -> None:
        self.measured = self.level.copy()
        self.level, self.voltage = (v - axis_stats.middle(v, axis=0) for v in (self.level, self.voltage))

    def against(self, values: np.ndarray, panels: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By day: the middle of `panels` less that of `others`, and its variance."""
        middles, variance = [], np.zeros(len(values))
        for side in (panels, others):
            middles.append(axis_stats.weighted_quantile(values[:, side], 1 / self.variance[:, side], 0.5))
            variance += self.variance[:, side].min(1)
        return middles[0] - middles[1], variance

    def each_against_the_rest(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.witnesses.sum() > FEW:
            return values - axis_stats.middle(values[:, self.witnesses])[:, None], self.variance
        pairs = [self.against(values, own, self.witnesses & ~own) for own in np.eye(len(self.witnesses), dtype=bool)]
        series, variance = np.transpose(pairs, (1, 2, 0))
        return series, variance

    def change(self, values: np.ndarray, variance: np.ndarray, row: int, after: int) -> tuple[np.ndarray, np.ndarray]:
        """The level before `row`, and the step there."""
        was, now = (
            axis_stats.weighted_quantile(values[rows], 1 / variance[rows], 0.5, axis=0)
            for rows in (slice(max(row - BEFORE, 0), row), slice(row, row + after))
        )
        return was, now - was

    def logged(self, events: np.ndarray, row: int) -> np.ndarray:
        """The panels with an event on the telling day of `row` or next to it."""
        return np.asarray(events[max(row - 1, 0) : row + 2].any(0))


def _candidates(group: _Group) -> list[tuple[int, int, float, int]]:
    """Voltage is far steadier than power, so it shows a lost module first; but only with lost power is it a loss."""
    level, variance = group.each_against_the_rest(group.level)
    found = change_points.sure_steps(group.days, level, variance)
    if np.isfinite(group.voltage).any():
        voltage = group.each_against_the_rest(group.voltage)[0]
        for row, panel, step, after in change_points.sure_steps(group.days, voltage, variance * _VOLTAGE_VARIANCE):
            if group.change(level[:, panel], variance[:, panel], row, after)[1] / step > _BY_VOLTAGE:
                found.append((row, panel, step, after))
    return sorted(found, key=lambda step: step[0])


def _sides(group: _Group, row: int, panel: int, step: float, after: int) -> tuple[np.ndarray, np.ndarray]:
    """The panels that fell against the others, and the witnesses that they fell against."""
    own = np.arange(len(group.witnesses)) == panel
    apart = group.change(group.level - group.level[:, own], group.variance + group.variance[:, own], row, after)[1]
    others = group.witnesses & (-apart / step > 0.5)
    alike = own | (group.witnesses & (np.abs(apart / step) < 0.5))
    if step < 0:
        return own if 2 * alike.sum() < group.witnesses.sum() else alike, others
    return others, alike


def _others_rose(group: _Group, fell: np.ndarray, rest: np.ndarray, row: int, step: float) -> bool:
    """Whether a gap that opened between two sides is the gain of the higher. Panels seldom gain, so it takes a sign."""
    if group.logged(group.mended, row)[rest].all():
        return True
    if 2 * fell.sum() < group.witnesses.sum() and group.witnesses[rest].all():
        return False
    series, variance = group.against(group.measured, fell, rest)
    if abs(step) < _MAJORITY_SCATTERS * change_points.scatter(series, variance):
        return True
    was, gap = group.change(series, variance, row, AFTER[-1])
    caught_up = abs(was + gap) < abs(step) / 3
    peaks = axis_stats.middle(group.peak_w[:, rest])
    before, after = (
        axis_stats.quantile(peaks[rows], _CLEAR_PEAK)
        for rows in (slice(max(row - BEFORE, 0), row), slice(row, row + BEFORE))
    )
    gained = np.log(after / before) / abs(step) if abs(step) > _SEEN_IN_OWN_PAST else np.nan
    if rest.sum() < _RARE_RISERS * group.witnesses.sum() or caught_up or not group.witnesses[rest].any():
        return not abs(gained) < 1 / 3
    return bool(gained > 2 / 3)


def _take_out(group: _Group, panel: int, others: np.ndarray, start: int, end: int) -> tuple[float, float]:
    """Remove a panel's step from its level and its voltage, and return their sizes."""
    own, sizes = np.arange(len(others)) == panel, []
    for values in (group.level, group.voltage):
        sizes.append(float(group.change(*group.against(values, own, others), start, min(end - start, AFTER[-1]))[1]))
        values[start:end, panel] -= np.nan_to_num(sizes[-1])
    return sizes[0], sizes[1]


def _settle(group: _Group, fell: np.ndarray, rest: np.ndarray, row: int, after: int) -> Iterator[_Loss]:
    """Take one step out of the group, and yield the losses that it stands for."""
    series, variance = group.against(group.level, fell, rest)
    was, step = map(float, group.change(series, variance, row, after))
    if not step < -LEAST_STEP / 2:
        return
    start, end = change_points.extent(series, variance, row, was, step)
    if _others_rose(group, fell, rest, start, step):
        for panel in np.flatnonzero(rest).tolist():
            _take_out(group, panel, fell, start, end)
        return
    low = start + np.flatnonzero(series[start:end] < was + step / 2)
    middle_half = float(np.ptp(np.quantile(series[low], (0.25, 0.75)))) if len(low) else np.inf
    fall = Fall(np.array(group.rivals.grid.panels)[fell].tolist(), step, group.days[low], middle_half)
    span = group.days[max(start - BEFORE, 0)], group.days[start], group.days[min(end, start + AFTER[-1]) - 1]
    is_news = rivals.is_news(series, variance, start, was + step, step)
    fault = is_news and not group.rivals.fades_under_cloud(span, fell, rest, step)
    for panel in np.flatnonzero(fell).tolist():
        depth, voltage = _take_out(group, panel, rest, start, end)
        if fault and depth < -LEAST_STEP / 2 and not group.logged(group.replaced, start)[panel]:
            signal = (
                "voltage" if voltage <= _BY_VOLTAGE * depth else "current" if voltage >= _BY_CURRENT * depth else None
            )
            yield _Loss(panel, start, end, float(np.exp(depth)), signal, fall)


def _losses(group: _Group) -> Iterator[_Loss]:
    """Steps are settled in the order of time, so that the end of one is never the start of another."""
    tried: set[tuple[int, int]] = set()
    for _ in range(_MOST_PASSES):
        touched = np.zeros(len(group.witnesses), bool)
        for row, panel, step, after in _candidates(group):
            if (row, panel) in tried or touched[panel]:
                continue
            tried.add((row, panel))
            fell, rest = _sides(group, row, panel, step, after)
            if fell.any() and rest.any():
                yield from _settle(group, fell, rest, row, after)
                touched[panel] = True
                if fell.sum() > 1 or group.witnesses.sum() <= FEW:
                    break
        if not touched.any():
            return


def _marks(grid: DayGrid, rows: pl.DataFrame) -> np.ndarray:
    """Days x panels, from rows of day and panel; a row between two days marks the later."""
    marks, rows = (
        np.zeros((len(grid.days) + 1, len(grid.panels)), bool),
        rows.filter(pl.col("panel").is_in(grid.panels)),
    )
    day = np.searchsorted(grid.days, rows["day"].cast(pl.Int32).to_numpy())
    marks[day, rows["panel"].cast(pl.Enum(grid.panels)).to_physical().to_numpy()] = True
    return marks[:-1]


def _between_work(grid: DayGrid, start: int, stop: int, work: pl.DataFrame) -> Iterator[tuple[date, date | None]]:
    """The first and last days of a step. Logged work ends it; after a repair it goes on if telling days say so."""
    days = [grid.date(row) for row in range(start, stop)]
    first, last = days[0], days[-1] if stop < len(grid.days) else None
    for kind, day in work["kind", "day"].rows():
        if first <= day <= (last or day):
            yield first, day
            if kind == "replaced" or sum(later > day for later in days) < AFTER[0]:
                return
            first = day + timedelta(1)
    yield first, last


def find_steps(
    levels: pl.DataFrame, planes: pl.DataFrame, events: pl.DataFrame | None = None, snow: Snow | None = None
) -> pl.DataFrame:
    """A row per lasting loss: the share of its output that the panel kept, and no `end_day` while it goes on.

    `levels` is panel_levels, and `planes` has panel and plane.
    """
    planes = planes.drop_nulls(["panel", "plane"]).sort("panel")
    telling = levels.filter(pl.col("light_h") >= TELLING_LIGHT_H, pl.col("level") > 0)
    losses: list[tuple[DayGrid, _Loss]] = []
    for members, witnesses in groups(planes["plane"].to_numpy()) if len(planes) > 1 else []:
        names = planes["panel"].filter(members).to_list()
        grid = DayGrid(DayGrid.of(telling.filter(pl.col("panel").is_in(names))).days, tuple(names))
        if len(grid.days) <= AFTER[0]:
            continue
        level, voltage, spread, light_h, peak_w = grid.spread(
            telling, "level", "voltage_level", "spread", "light_h", "peak_w"
        )
        variance = axis_stats.filled(_LEAST_ERROR**2 + (_SPREAD_ERROR * spread) ** 2 + _HOUR_ERROR**2 / light_h, 1)
        mended, replaced = (
            _marks(grid, logged.work_days(events, kinds)) for kinds in (("cleaned", *logged.WORK), ("replaced",))
        )
        logs = np.log(level), np.log(voltage)
        group = _Group(
            grid.days, *logs, variance, peak_w, Rivals.of(levels, names), mended, replaced, witnesses[members]
        )
        losses += [(grid, loss) for loss in _losses(group)]
    found, falls = [], [loss.fall for _, loss in losses]
    for grid, (panel, start, stop, share, signal, fall) in losses:
        if fall.outlasts_snow(snow, falls):
            name = grid.panels[panel]
            spans = _between_work(grid, start, stop, logged.work_days(events).filter(panel=name))
            found += [(name, first, last, round(share, 4), signal) for first, last in spans]
    return pl.DataFrame(found, schema=SCHEMA, orient="row").sort("panel", "start_day")


def step_days(steps: pl.DataFrame, levels: pl.DataFrame) -> pl.DataFrame:
    """day, panel and lost_kwh for the days within a step, and the columns of the latest step that each is in."""
    day = pl.col("day")
    rows = levels.select("day", "panel", "energy_kwh").join(steps, on="panel")
    rows = rows.filter(day >= pl.col("start_day"), (day <= pl.col("end_day")).fill_null(True))
    share = pl.col("share").product()
    lost = pl.col("energy_kwh").first().clip(0) * (1 / share - 1)
    by_day = rows.sort("start_day").group_by("day", "panel")
    days = by_day.agg(pl.col("start_day", "lost_signal").last(), share, lost_kwh=lost.round(5))
    return days.drop_nulls("lost_kwh").sort("day", "panel")
