"""Inverter clipping, and lasting steps in capacity."""

from typing import NamedTuple

import numpy as np

from pvassets.analysis.robust import running_quantile, spread, step_positions
from pvassets.analysis.site.matrix import DayMatrix

_LEAST_STEP, _LEAST_DAYS = 0.09, 14
# Smoke, a heat wave or a dust storm can take this much for this long.
_LEAST_BRIEF_STEP, _BRIEF_DAYS = 0.2, 45
_SIDE = 6


def clipping_limit(values: np.ndarray, step_h: float) -> float:
    """The level at which the readings of these days pile up under a ceiling; infinite if they do not.

    An unclipped array's highest readings thin out towards the top, since its best days differ.
    """
    known = values[values > 0]
    if len(known) * step_h < 20:
        return np.inf
    known = known[:: 1 + len(known) // 100_000]
    top = np.quantile(known, 0.998)
    levels = top * np.arange(0.93, 1.011, 0.0025)
    known = np.sort(known[known > 0.75 * top])

    def count(low: float, high: float) -> np.ndarray:
        return np.searchsorted(known, levels * high) - np.searchsorted(known, levels * low)

    at = count(0.985, 1.015)
    best = at.argmax()
    below, above = count(0.87, 0.96)[best] / 3, count(1.04, 9)[best]
    if at[best] * step_h < 6 or at[best] < 1.4 * below + 2 * np.sqrt(below) or above > 0.1 * at[best]:
        return np.inf
    limit = float(np.median(known[np.abs(known / levels[best] - 1) < 0.015]))
    # A run of like days piles up too, but under rounded tops.
    hours = (values > 0.97 * limit).sum(axis=1) * step_h
    width = (values > 0.88 * limit).sum(axis=1) * step_h
    reaching = hours >= np.quantile(hours[hours > 0], 0.7)
    return limit if np.median(hours[reaching] / width[reaching]) > 0.64 else np.inf


def daily_limits(matrix: DayMatrix, capacity: np.ndarray) -> np.ndarray:
    """The clipping level on each day, found anew for each capacity."""
    limits = np.full(len(capacity), np.inf)
    whole = clipping_limit(matrix.values, matrix.step_h)
    for level in np.unique(capacity):
        days = capacity == level
        own = whole if days.all() else clipping_limit(matrix.values[days], matrix.step_h)
        limits[days] = own if np.isfinite(own) or (matrix.values[days] > 1.05 * whole).mean() > 0.001 else whole
    return limits


def capacity_ratios(performance: np.ndarray, trusted: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Each day's capacity over the first day's, from the performance of clear days (NaN on others).

    Dirt never arrives as a lasting step down, and washing never lifts output above its earlier best. Outside the
    `trusted` days the model may be rough, so those count only in seasons where other years show that it is not.
    """
    ratios = _ratios(performance, trusted, brightness)
    proven = _proven_seasons(performance / ratios, trusted) & ~trusted
    return _ratios(performance, trusted | proven, brightness) if proven.any() else ratios


def _proven_seasons(performance: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """The days whose season is at the usual level in half of its years or more, and above it in none."""
    usual = performance[trusted & (performance > 0)]
    if len(usual) < 2 * _SIDE:
        return np.zeros(len(trusted), bool)
    padded = np.pad(performance / np.median(usual), (0, -len(trusted) % 365), constant_values=np.nan)
    low, high = (running_quantile(padded, 15, share).reshape(-1, 365) for share in (0.2, 0.8))
    years, good = np.isfinite(low).sum(axis=0), ((low > 0.92) & (high < 1.08)).sum(axis=0)
    return np.resize((years >= 2) & (2 * good >= years) & ~(high > 1.12).any(axis=0), len(trusted))


def _ratios(performance: np.ndarray, trusted: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    seen = np.flatnonzero(trusted & (performance > 0))
    ratios = np.ones(len(performance))
    if len(seen) < 2 * _SIDE:
        return ratios
    level = np.log(performance[seen])
    noise = max(spread(np.diff(level)) / 2**0.5, 0.01)
    candidates = np.unique(np.round(running_quantile(level, 1) / 0.02)) * 0.02
    jumps = list(step_positions(level, candidates, 0.15, max(0.3, 12 * noise)))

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
            old: min(abs(old - total - size) / max(0.04, 0.35 * abs(old - total)), abs(clean - after) / 0.05)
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
    earlier = running_quantile(level[first:at][days[first:at] > days[at - 1] - 400], 2)
    later = running_quantile(level[at:end][days[at:end] < days[at] + 400], 2)
    return float(np.quantile(earlier, 0.95)), float(np.quantile(later, 0.95))


def _stays_clean(level: np.ndarray, days: np.ndarray) -> bool:
    """Whether a run holds its level for months, or regains it a season later, as a dirty array would not."""
    if days[-1] - days[0] < 60:
        return False
    early, late = level[days < days[0] + 30], level[days >= days[0] + 60]
    return bool(np.quantile(late, 0.75) > np.median(early) - 0.02)


def _size(level: np.ndarray, days: np.ndarray, first: int, at: int, end: int, best: float, noise: float) -> float:
    """The change of log capacity between the runs `first:at` and `at:end`; 0 if dirt or weather can explain it.

    `best` is the change of their clean levels.
    """
    lasted = min(days[at - 1] - days[first], days[end - 1] - days[at])
    if min(at - first, end - at) < 4 or (lasted < _LEAST_DAYS and first > 0 and end < len(days)):
        return 0.0
    before, after = level[max(first, at - _SIDE) : at], level[at : min(end, at + _SIDE)]
    step = float(np.median(after) - np.median(before))
    least = max(_LEAST_BRIEF_STEP if lasted < _BRIEF_DAYS else _LEAST_STEP, 4 * noise)
    # Across a long hole the season and the dirt may have moved.
    lower = slice(at, end) if step < 0 else slice(first, at)
    least += 0.003 * min(days[at] - days[at - 1] - 1, 15 if _stays_clean(level[lower], days[lower]) else 50)
    if min(np.sign(step) * best, _abruptness(level, at), abs(step)) < least:
        return 0.0
    if step < 0:
        return step
    # A record may start dirty, and then its first wash looks like a larger array.
    never_clean = first == 0 and days[at] - days[0] < 250 and np.polyfit(days[:at], level[:at], 1)[0] < -0.0007
    return 0.0 if never_clean and best < 0.3 else step if step < best + 0.03 else best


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
    high = np.where(np.isnan(nearness), 0.1 * (brightness[between] > 1.03 * low), nearness) - 1e-6
    for_later = high if levels[1] > levels[0] else -high
    return last_before + 1 + int(np.concatenate([[0], for_later.cumsum()]).argmin())
