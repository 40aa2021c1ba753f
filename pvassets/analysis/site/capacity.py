"""Inverter clipping, and lasting steps in capacity."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pvassets.analysis.robust import running_quantile, spread, step_positions
from pvassets.analysis.site.matrix import DayMatrix

# Clipping. Readings pile up within this share of a level, for so many hours, out of so many of production.
_PILE_WIDTH, _PILE_HOURS, _LEAST_HOURS = 0.015, 6, 20
_LEVELS = np.arange(0.93, 1.011, 0.0025)  # that are tried, as shares of the highest readings
_BELOW, _ABOVE = (0.87, 0.96), 1.04  # the readings that a pile is held against, as shares of its level
_PILE_RATIO, _MOST_ABOVE = 1.4, 0.1
# A rounded top spends half as long above the first of these shares as above the second. A flat one spends more.
_TOP_SHARES, _FLAT_TOP = (0.97, 0.88), 0.64
_MOST_READINGS = 100_000
_OVER_LIMIT, _STRAYS = 1.05, 0.001  # a limit does not hold where over this share of the readings pass it so far

# Steps, in logs.
_LEAST_STEP, _LEAST_DAYS = 0.09, 14
# No weather holds a level for half a year, so a smaller step will do, once the seasons have come round.
_LEAST_LONG_STEP, _LONG_DAYS = 0.06, 180
# Smoke, a heat wave or a dust storm can take this much for this long.
_LEAST_BRIEF_STEP, _BRIEF_DAYS = 0.2, 45
_SIDE, _LEAST_SIDE = 6, 4  # clear days that size a step, and the fewest that show one
_NOISES, _LEAST_NOISE = 4, 0.01  # a step is this many times the scatter of clear days
_WIDE_SIDES_DAYS = 90  # sides this far apart lie in unlike seasons, and need a step as large as a brief one
_DRIFT = 0.003  # a day: what dirt and the season may do across a hole
_DRIFT_DAYS = (15, 50)  # for so long at most, where the array stays clean and where it does not
_TREND_DAYS = 40
_GRID, _MOST_MISS, _JUMP_COST, _JUMP_NOISES = 0.02, 0.15, 0.3, 12  # of the piecewise-constant fit
# A repair regains an earlier capacity if it misses its size by less than this (at least, or as a share), or its level.
_SIZE_MISS, _SIZE_MISS_SHARE, _LEVEL_MISS = 0.04, 0.35, 0.05
_USUAL_BAND, _TOO_HIGH = 0.08, 1.12  # of a season in which the model holds
_YEAR_DAYS, _GOOD_YEAR_DAYS = 365, 400
_SOILING = -0.0007  # a day: a slope that shows dirt
_FIRST_WASH_DAYS, _DEEPEST_DIRT = 250, 0.3
_CLEAN_DAYS, _CLEAN_SLACK = 60, 0.02  # a clean array is within this of its level after so long
_AGEING = 0.005  # a year, as is usual
_HAZE = 0.03  # what one clear day may differ from another by


def clipping_limit(values: np.ndarray, step_h: float) -> float:
    """The level at which the readings of these days pile up under a ceiling; infinite if they do not.

    An unclipped array's highest readings thin out towards the top, since its best days differ.
    """
    known = values[values > 0]
    if len(known) * step_h < _LEAST_HOURS:
        return np.inf
    known = known[:: 1 + len(known) // _MOST_READINGS]
    top = np.quantile(known, 0.998)
    levels = top * _LEVELS
    known = np.sort(known[known > _BELOW[0] * levels[0]])

    def count(low: float, high: float) -> np.ndarray:
        return np.searchsorted(known, levels * high) - np.searchsorted(known, levels * low)

    at = count(1 - _PILE_WIDTH, 1 + _PILE_WIDTH)
    best = at.argmax()
    below, above = count(*_BELOW)[best] * 2 * _PILE_WIDTH / np.ptp(_BELOW), count(_ABOVE, np.inf)[best]
    if (
        at[best] * step_h < _PILE_HOURS
        or at[best] < _PILE_RATIO * below + 2 * below**0.5
        or above > _MOST_ABOVE * at[best]
    ):
        return np.inf
    limit = float(np.median(known[np.abs(known / levels[best] - 1) < _PILE_WIDTH]))
    # A run of like days piles up too, but under rounded tops.
    hours, width = ((values > share * limit).sum(axis=1) for share in _TOP_SHARES)
    reaching = hours >= np.quantile(hours[hours > 0], 0.7)
    return limit if np.median(hours[reaching] / width[reaching]) > _FLAT_TOP else np.inf


def daily_limits(matrix: DayMatrix, capacity: np.ndarray) -> np.ndarray:
    """The clipping level on each day, found anew for each capacity."""
    limits = np.full(len(capacity), np.inf)
    whole = clipping_limit(matrix.values, matrix.step_h)
    for level in np.unique(capacity):
        days = capacity == level
        own = whole if days.all() else clipping_limit(matrix.values[days], matrix.step_h)
        passed = (matrix.values[days] > _OVER_LIMIT * whole).mean() > _STRAYS
        limits[days] = own if np.isfinite(own) or passed else whole
    return limits


def capacity_ratios(
    performance: np.ndarray, trusted: np.ndarray, brightness: np.ndarray, snowy: np.ndarray
) -> np.ndarray:
    """Each day's capacity over the first day's, from the performance of clear days (NaN on others).

    Dirt never arrives as a lasting step down, and washing never lifts output above its earlier best. Outside the
    `trusted` days the model may be rough, so those count only in seasons where other years show that it is not.
    """
    ratios, performance = _without_snow(performance, trusted, brightness, snowy)
    proven = _proven_seasons(performance / ratios, trusted) & ~trusted
    return _without_snow(performance, trusted | proven, brightness, snowy)[0] if proven.any() else ratios


def _without_snow(
    performance: np.ndarray, trusted: np.ndarray, brightness: np.ndarray, snowy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ratios, and the performance that they rest on."""
    ratios = _ratios(performance, trusted, brightness)
    if (snow := _under_snow(ratios, trusted & (performance > 0), snowy)).any():
        performance = np.where(snow, np.nan, performance)
        ratios = _ratios(performance, trusted, brightness)
    return ratios, performance


def _under_snow(ratios: np.ndarray, clear: np.ndarray, snowy: np.ndarray) -> np.ndarray:
    """The days of each drop that was seen only while snow was likely, and for no longer than snow lies."""
    snow, bounds = np.zeros(len(ratios), bool), [*np.flatnonzero(np.diff(ratios)) + 1, len(ratios)]
    for first, end in pairwise(bounds):
        seen = first + np.flatnonzero(clear[first:end])
        if ratios[first] < ratios[first - 1] and len(seen):
            snow[first:end] = snowy[seen].mean() > 0.5 and np.ptp(seen) < _BRIEF_DAYS
    return snow


def _proven_seasons(performance: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """The days whose season is at the usual level in half of its years or more, and above it in none."""
    usual = performance[trusted & (performance > 0)]
    if len(usual) < 2 * _SIDE:
        return np.zeros(len(trusted), bool)
    padded = np.pad(performance / np.median(usual), (0, -len(trusted) % _YEAR_DAYS), constant_values=np.nan)
    low, high = (running_quantile(padded, 15, share).reshape(-1, _YEAR_DAYS) for share in (0.2, 0.8))
    years, good = np.isfinite(low).sum(axis=0), ((low > 1 - _USUAL_BAND) & (high < 1 + _USUAL_BAND)).sum(axis=0)
    return np.resize((years >= 2) & (2 * good >= years) & ~(high > _TOO_HIGH).any(axis=0), len(trusted))


def _ratios(performance: np.ndarray, trusted: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    seen = np.flatnonzero(trusted & (performance > 0))
    ratios = np.ones(len(performance))
    if len(seen) < 2 * _SIDE:
        return ratios
    level = np.log(performance[seen])
    noise = max(spread(np.diff(level)) / 2**0.5, _LEAST_NOISE)
    candidates = np.unique(np.round(running_quantile(level, 1) / _GRID)) * _GRID
    jumps = list(step_positions(level, candidates, _MOST_MISS, max(_JUMP_COST, _JUMP_NOISES * noise)))

    while True:
        steps = _steps(level, seen, jumps, noise)
        if not (failed := [step for step in steps if not step.size]):
            break
        jumps.remove(min(failed, key=lambda step: min(_abruptness(level, step.at), abs(step.after - step.before))).at)
    total = 0.0
    earlier: dict[float, float] = {}  # the clean level of each capacity
    for at, size, before, after in steps:
        earlier[total] = max(before, earlier.get(total, before))
        # A repair goes back to a capacity that the site had before: by its size, or by the level that it regains.
        misses = {
            old: min(
                abs(old - total - size) / max(_SIZE_MISS, _SIZE_MISS_SHARE * abs(old - total)),
                abs(clean - after) / _LEVEL_MISS,
            )
            for old, clean in earlier.items()
            if (old - total) * size >= 0
        }
        total = min((old for old in misses if misses[old] < 1), key=misses.__getitem__, default=total + size)
        sides = np.exp(level[at - 1 : at + 1])
        ratios[_day_of_step(performance, brightness, seen[at - 1], seen[at], sides) :] = np.exp(total)
    return ratios


class _Step(NamedTuple):
    """In logs: the change of capacity (0 for none), and the level of a clean array on either side."""

    at: int
    size: float
    before: float
    after: float


def _steps(level: np.ndarray, days: np.ndarray, jumps: list[int], noise: float) -> list[_Step]:
    bounds, steps, carried = [0, *jumps, len(days)], [], -np.inf
    for first, at, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        before, after = _best_levels(level, days, first, at, end)
        # Dirt from before the last step may have stayed all through this run, and then its going is only a wash.
        clean = carried if carried > before + _LEAST_STEP and after > before else before
        steps.append(_Step(at, _size(level, days, first, at, end, after - clean, noise), clean, after))
        carried = clean + steps[-1].size if steps[-1].size else -np.inf
    return steps


def _best_levels(level: np.ndarray, days: np.ndarray, first: int, at: int, end: int) -> tuple[float, float]:
    """Those of the runs `first:at` and `at:end`, within a good year of where they meet."""
    earlier = running_quantile(level[first:at][days[first:at] > days[at - 1] - _GOOD_YEAR_DAYS], 2)
    later = running_quantile(level[at:end][days[at:end] < days[at] + _GOOD_YEAR_DAYS], 2)
    return float(np.quantile(earlier, 0.95)), float(np.quantile(later, 0.95))


def _stays_clean(level: np.ndarray, days: np.ndarray) -> bool:
    """Whether a run holds its level for months, or regains it a season later, as a dirty array would not."""
    if days[-1] - days[0] < _CLEAN_DAYS:
        return False
    early, late = level[days < days[0] + _CLEAN_DAYS / 2], level[days >= days[0] + _CLEAN_DAYS]
    return bool(np.quantile(late, 0.75) > np.median(early) - _CLEAN_SLACK)


def _size(level: np.ndarray, days: np.ndarray, first: int, at: int, end: int, best: float, noise: float) -> float:
    """The change of log capacity between the runs `first:at` and `at:end`; 0 if dirt or weather can explain it.

    `best` is the change of their clean levels.
    """
    lasted = min(days[at - 1] - days[first], days[end - 1] - days[at])
    if min(at - first, end - at) < _LEAST_SIDE or (lasted < _LEAST_DAYS and first > 0 and end < len(days)):
        return 0.0
    before, after = level[max(first, at - _SIDE) : at], level[at : min(end, at + _SIDE)]
    step = float(np.median(after) - np.median(before))
    apart = float(np.median(days[at : at + len(after)]) - np.median(days[at - len(before) : at]))
    long = lasted >= _LONG_DAYS and days[end - 1] - days[0] >= _YEAR_DAYS
    least = _LEAST_LONG_STEP if long and step < 0 else _LEAST_STEP
    # Dirt can come fast for a week. While the level goes on falling, only the next rain can tell.
    falling = step < 0 and end == len(days) and np.polyfit(days[at:], level[at:], 1)[0] < _SOILING
    doubtful = lasted < _BRIEF_DAYS or apart > _WIDE_SIDES_DAYS or falling
    least = max(_LEAST_BRIEF_STEP if doubtful else least, _NOISES * noise)
    # Across a long hole the season and the dirt may have moved.
    lower = slice(at, end) if step < 0 else slice(first, at)
    least += _DRIFT * min(days[at] - days[at - 1] - 1, _DRIFT_DAYS[not _stays_clean(level[lower], days[lower])])
    # Dirt that was gathering went on doing so.
    gathered = np.clip(_slope(level[first:at], days[first:at]), -_DRIFT, 0) * apart * (step < 0)
    if min(np.sign(step) * best, _abruptness(level, at), abs(step) + gathered) < least:
        return 0.0
    if step < 0:
        return step
    # A record may start dirty, and then its first wash looks like a larger array.
    never_clean = (
        first == 0 and days[at] - days[0] < _FIRST_WASH_DAYS and np.polyfit(days[:at], level[:at], 1)[0] < _SOILING
    )
    if (never_clean and best < _DEEPEST_DIRT) or _only_regains(level, days, first, at, end):
        return 0.0
    return step if step < best + _HAZE else best


def _only_regains(level: np.ndarray, days: np.ndarray, first: int, at: int, end: int) -> bool:
    """Whether a rise gives back no more than an earlier year of the run had: it ends a loss, and adds no capacity."""
    aged = level[first:at] - _AGEING * (days[at] - days[first:at]) / _YEAR_DAYS
    earlier = float(np.quantile(running_quantile(aged, 2), 0.95))
    return _best_levels(level, days, first, at, end)[1] < earlier + _HAZE


def _slope(level: np.ndarray, days: np.ndarray) -> float:
    """A day, over the last weeks of a run; 0 where they have too few clear days."""
    late = days > days[-1] - _TREND_DAYS
    return float(np.polyfit(days[late], level[late], 1)[0]) if late.sum() >= 2 * _SIDE else 0.0


def _abruptness(level: np.ndarray, at: int) -> float:
    return abs(float(np.median(level[at : at + 3]) - np.median(level[max(at - 3, 0) : at])))


def _day_of_step(
    performance: np.ndarray, brightness: np.ndarray, last_before: int, first_after: int, levels: np.ndarray
) -> int:
    """The split between two trusted days that suits those between them best.

    A clear one sides with the capacity that it is nearer to. Another, if too bright for the lower, with the higher.
    """
    between = slice(last_before + 1, first_after)
    low, top = np.sort(levels)
    nearness = np.clip((performance[between] - low) / max(top - low, 0.01), 0, 1) - 0.5
    high = np.where(np.isnan(nearness), 0.1 * (brightness[between] > (1 + _HAZE) * low), nearness) - 1e-6
    for_later = high if levels[1] > levels[0] else -high
    return last_before + 1 + int(np.concatenate([[0], for_later.cumsum()]).argmin())
