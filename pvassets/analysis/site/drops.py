"""Abrupt drops in the daily performance, held against the way that it wanders."""

from typing import NamedTuple

import numpy as np

from pvassets.analysis.robust import running_quantile, spread
from pvassets.analysis.site.solar import YEAR_DAYS
from pvassets.analysis.site.wander import Wander, seasonal_design

FASTEST_DIRT = 0.004  # a day
_DROP_SDS, _RISE_SDS = 3.8, 2.5  # by which a drop stands out; and its end, which is looked for
# It also shows between the medians of so many sunny days on each side, which a few odd days do not move.
_SIDES, _LEAST_DROP, _FALL_SDS = (3, 12), 0.04, 3.0
_DRIFT_DAYS = 10  # without sun, over which a fall may yet be dirt
_BRIEF_DAYS = 21  # a drop that is over sooner passes as weather
_UNDONE = 0.6  # a rise by this share of a drop may be its end

# The days that a drop has lasted, and its least size if it is to be one of capacity. Smoke takes a tenth for weeks.
_LASTING = ((45, 90, 180), (0.13, 0.1, 0.06))
_LEAST_IN_ONE_YEAR = 0.1  # until a season is seen twice, summer's heat and leaves can pass for a smaller one
_AT_ONCE = 0.6  # of a drop, between its nearest sunny days
_WASH_SDS, _LEAST_IN_DUST = 3.3, 0.15
_LEAST_SUNNY_DAYS, _DAYS_BEFORE, _MOST_DROPS = 30, 45, 4
_LEAST_NOISE, _BROKEN_DAY = 0.005, 2  # the scatter of a clear day at least, and of another day against it
_REAL_SEASONS = 2  # times the usual prior: a warm season's fall is not to pass for a step
_AGEING_SD = 0.01  # a year


class Drop(NamedTuple):
    """The level is lower by `fall`, in logs, from day `first` up to `end`: the record's, or the rise that undoes it."""

    first: int
    end: int
    fall: float
    sd: float


def _best(level: np.ndarray) -> float:
    """The level of the best days, which are the clean ones."""
    return float(np.quantile(running_quantile(level[np.isfinite(level)], 2), 0.9))


def _year_before(level: np.ndarray, day: int) -> np.ndarray:
    return level[max(day - int(YEAR_DAYS), 0) : day]


def find_drops(level: np.ndarray, wander: Wander) -> list[Drop]:
    """Each abrupt drop in a daily log level. It is a fault, snow or smoke, and never dirt or age."""
    drops = []
    for step in wander.steps(_DROP_SDS):
        before, after = (part[np.isfinite(part)] for part in np.split(level, [step.day]))
        fall = min(-step.size, *(float(np.median(before[-days:]) - np.median(after[:days])) for days in _SIDES))
        least = max(_LEAST_DROP + FASTEST_DIRT * min(step.day - step.before, _DRIFT_DAYS), _FALL_SDS * step.sd)
        if len(after) >= _SIDES[0] and fall > least:
            rises = (up.day for up in wander.steps(_RISE_SDS) if up.day > step.day and up.size > _UNDONE * fall)
            # A wash is a rise too, but leaves the best days short of what they were.
            regained = _best(_year_before(level, step.day)) - fall / 2
            years = ((day, level[day : day + int(YEAR_DAYS)]) for day in rises)
            ends = (day for day, year in years if np.isfinite(year).sum() > _SIDES[0] and _best(year) > regained)
            drops.append(Drop(step.day, next(ends, len(level)), fall, step.sd))
    return [drop for drop in drops if drop.end - drop.first >= _BRIEF_DAYS or drop.end == len(level)]


def _of_capacity(level: np.ndarray, wander: Wander, snowy: np.ndarray) -> list[Drop]:
    """The drops after which the best days stay down, as they do not under dirt, for long enough with no snow about."""
    seen, days, drops = np.isfinite(level), np.arange(len(level)), []
    for first, end, fall, sd in find_drops(level, wander):
        size = max(fall, -wander.effect((days >= first) & (days < end))[0])
        lasted = (~snowy[first : days[:end][(seen & ~snowy)[:end]].max(initial=first)]).sum()
        least = np.interp(lasted, *_LASTING, left=np.inf)
        if end - seen.argmax() < YEAR_DAYS:
            least = max(least, _LEAST_IN_ONE_YEAR)
        # Where washes show, dirt can come nearly as fast as a fault.
        if any(step.size > _UNDONE * size and abs(step.day - end) > _SIDES[0] for step in wander.steps(_WASH_SDS)):
            least = max(least, _LEAST_IN_DUST)
        stays = _best(_year_before(level, first)) - _best(level[first:end][: int(YEAR_DAYS)]) > _UNDONE * size
        during = level[first:end][seen[first:end]]
        # A steep stretch of gathering dirt is a small part of its depth, and sinks on until the wash.
        sank = np.median(during[: _SIDES[1]]) - np.median(during[-_SIDES[1] :])
        holds = fall > _AT_ONCE * size and (end - first > YEAR_DAYS or sank < (size if end == len(level) else size / 2))
        if stays and holds and size > least and first - seen.argmax() >= _DAYS_BEFORE:
            drops.append(Drop(first, end, size, sd))
    return drops


def lasting_drops(days: np.ndarray, performance: np.ndarray, clear: np.ndarray, snowy: np.ndarray) -> np.ndarray:
    """Each day's capacity over the first day's, by the drops that only months of sunny days make sure."""
    level, change = np.log(performance), np.zeros(len(days))
    if np.isfinite(level).sum() < _LEAST_SUNNY_DAYS:
        return np.exp(change)
    scatter = max(spread(np.diff(level[np.isfinite(level)])) / 2, _LEAST_NOISE)
    seasons, prior = seasonal_design(days)
    design = np.column_stack([seasons, np.arange(len(days)) / YEAR_DAYS])
    noise, prior = scatter * np.where(clear, 1, _BROKEN_DAY), np.append(_REAL_SEASONS * prior, _AGEING_SD)
    # The largest first, since each bends the size of the others.
    for _turn in range(_MOST_DROPS):
        drops = _of_capacity(level - change, Wander.of(level - change, noise, scatter, design, prior), snowy)
        if not drops:
            break
        first, end, fall, _ = max(drops, key=lambda drop: drop.fall)
        change[first:end] -= fall
    return np.exp(change)
