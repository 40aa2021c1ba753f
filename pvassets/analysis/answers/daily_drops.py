"""Lasting drops in a site's daily energy, with no curve and no neighbour to tell them from cloud.

Cloud leaves the best days alone, and scatters the others. A drop lowers the best days at once, keeps them down for
longer than the site's weather ever would, and piles the sunny days up under the new ceiling.
"""

from typing import NamedTuple

import numpy as np

from pvassets.analysis.robust import row_quantile, running_quantile, windows
from pvassets.analysis.site import solar

_LEAST_DROP = 0.13  # the best days of two fortnights differ by less, through haze, heat and dirt
_LEAST_FIRST_YEAR_DROP = 0.17  # until a year is seen, the coming of a hot or hazy season looks like one
_LEAST_DROP_UNSEEN, _SPAN_UNSEEN_DAYS = 0.3, 56  # where a gap, or the snow season, lies between the two
_GAP_DAYS = 20
_SPANS_DAYS = (10, 14, 20, 28, 40, 56, 80)
_BEFORE_DAYS, _EVE_DAYS, _HISTORY_DAYS = 30, 12, 365
_SPELL_DAYS = 3  # the weather of about this many days is one draw
_SURPRISE = 6.0  # nats: a spell that the site's weather gives once in 400 tries
_PILE, _PILE_DAYS, _PILE_SHARE = 0.08, 4, 0.2  # within this of the ceiling lie so many days, and such a share
_BEST = 0.9  # the quantile that stands for sunny days
_LOG_NOISE = 0.2  # with the priors below, a month of days weighs about as much as they do
_SUN_POWER, _SUN_POWER_SD, _HARMONIC_SD = 0.6, 0.1, 0.015  # tilt and heat flatten the sun's own yearly swing
_ABSURD = 1.5  # times the best days around: a slip of the decimal point, or two days in one
_LOW_SUN_DEG = 23  # under a lower noon sun, rows and skylines shade even the best days, and fog lasts for weeks
_MOST_DROPS = 12


class _Drop(NamedTuple):
    """`first` to before `end` count usable days; `span` is the number that proved it."""

    first: int
    end: int
    span: int


def _log_sun(days: np.ndarray, latitude: float) -> np.ndarray:
    """The day's irradiation on the level above the air, in logs and about its mean."""
    phi, declination = np.radians(latitude), solar.declination_and_equation_of_time(days)[0]
    half = solar.half_day(phi, declination, 0.0)
    sun = half * np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.sin(half)
    return np.log(sun.clip(0.02))


def _fit(days: np.ndarray, log_kwh: np.ndarray, latitude: float | None, drops: list[_Drop]) -> tuple[np.ndarray, ...]:
    """Each day's energy over that of the season's sunny days without the drops, and the share that each drop left."""
    phase, at = solar.year_phase(days), np.arange(len(days))
    sun = _log_sun(days, latitude or 0.0)
    waves = [wave(n * phase) for n in (1, 2) for wave in (np.cos, np.sin)]
    season = np.column_stack([np.ones(len(days)), sun, *waves])
    design = np.column_stack([season, *((at >= drop.first) & (at < drop.end) for drop in drops)])
    yearly_sd = _HARMONIC_SD * (10 if latitude is None else 1)
    prior_sd = np.array([1e3, _SUN_POWER_SD, *[yearly_sd] * 2, *[_HARMONIC_SD] * 2, *[1e3] * len(drops)])
    target, weight = log_kwh - _SUN_POWER * sun, np.ones(len(days))
    for _ in range(25):  # quantile regression, by reweighting
        weighted = design.T * weight / _LOG_NOISE
        solved = np.linalg.solve(weighted @ design + np.diag(prior_sd**-2.0), weighted @ target)
        miss = target - design @ solved
        weight = np.where(miss > 0, _BEST, 1 - _BEST) / np.maximum(np.abs(miss), 0.01)
    return np.exp(target - season @ solved[: season.shape[1]]), np.exp(solved[season.shape[1] :])


def _first_step(days: np.ndarray, level: np.ndarray, start: int) -> _Drop | None:
    """The earliest step down from `start` on that the weather cannot explain."""
    past = windows(level, _HISTORY_DAYS, 0)[:, :-1]
    best = np.minimum(row_quantile(past[:, -_BEFORE_DAYS:], _BEST), row_quantile(past, _BEST) + _PILE)
    eve = row_quantile(past[:, -_EVE_DAYS:], _BEST)
    number, at = days.astype(int), np.arange(len(level))
    gaps = np.cumsum(np.diff(number, prepend=number[0]) > _GAP_DAYS)
    surprise = np.zeros((len(_SPANS_DAYS), len(level)))
    for row, span in enumerate(_SPANS_DAYS):
        after = windows(level, 0, span - 1)
        hidden = gaps[np.minimum(at + span - 1, at[-1])] > gaps[np.maximum(at - _EVE_DAYS // 2, 0)]
        least = np.where(hidden, _LEAST_DROP_UNSEEN, _LEAST_DROP)
        ceiling, top = row_quantile(after, 1), row_quantile(after, _BEST)
        piled = (after > (1 - _PILE) * top[:, None]).sum(axis=1) >= max(_PILE_DAYS, _PILE_SHARE * span)
        fell = (top < (1 - least) * best) & (ceiling < (1 - least / 2) * best)
        abrupt = (eve > np.maximum(top / (1 - least), (top + best) / 2)) & (~hidden | (span >= _SPAN_UNSEEN_DAYS))
        likely = np.flatnonzero(piled & fell & abrupt & (at >= max(start, _BEFORE_DAYS)) & (at + span <= len(level)))
        # The year's weather and that of the last months: the duller of them counts.
        shares = [
            (seen > ceiling[likely, None]).sum(axis=1) / (np.isfinite(seen).sum(axis=1) + 2)
            for seen in (past[likely], past[likely, -2 * _BEFORE_DAYS :])
        ]
        surprise[row, likely] = -span / _SPELL_DAYS * np.log1p(-np.minimum(*shares))
    sure = np.flatnonzero(surprise.max(axis=0) > _SURPRISE)
    if not len(sure):
        return None
    # Dull days just before a drop look like a smaller one, so the start is where the ceiling is lowest.
    row = int((surprise[:, sure[0]] > _SURPRISE).argmax())
    span = _SPANS_DAYS[row]
    first = int(sure[0] + np.round(surprise[row, sure[0] : sure[0] + span]).argmax())
    # It came between the last bright day and the first sunny one at the new level.
    low = level[first : first + span]
    dull = int((low > (1 - _PILE) * np.quantile(low, _BEST)).argmax()) // 2
    return _Drop(first + dull, first + span, span - dull)


def _end(level: np.ndarray, drop: _Drop) -> int:
    """The first of two days in ten that are nearer the old level than the new."""
    low = np.quantile(level[drop.first : drop.first + drop.span], _BEST)
    high = min(np.quantile(level[: drop.first][-days:], _BEST) for days in (_BEFORE_DAYS, _HISTORY_DAYS))
    above = np.flatnonzero(level > (low + 2 * high) / 3)
    above = above[above >= drop.first + drop.span]
    return int(above[:-1][np.diff(above) < _SPANS_DAYS[0]].min(initial=len(level)))


def capacity_left(days: np.ndarray, energy_kwh: np.ndarray, latitude: float | None) -> np.ndarray:
    """The share of its capacity that the site had on each day. `energy_kwh` is NaN on days that cannot tell."""
    absurd = energy_kwh > _ABSURD * running_quantile(energy_kwh, _BEFORE_DAYS, _BEST)
    noon_deg = 90 - np.abs((latitude or 0.0) - np.degrees(solar.declination_and_equation_of_time(days)[0]))
    left, usable = np.ones(len(days)), np.flatnonzero((energy_kwh > 0) & ~absurd & (noon_deg > _LOW_SUN_DEG))
    if len(usable) < _BEFORE_DAYS + _SPANS_DAYS[0]:
        return left
    seen, log_kwh = days[usable], np.log(energy_kwh[usable])
    drops: list[_Drop] = []
    level = _fit(seen, log_kwh, latitude, drops)[0]
    start = 0
    for _ in range(_MOST_DROPS):
        if (drop := _first_step(seen, level, start)) is None:
            break
        start, trial = drop.first + drop.span, level
        for _ in range(2):  # the season and the drop's end each depend on the other
            drop = drop._replace(end=_end(trial, drop))
            trial, sizes = _fit(seen, log_kwh, latitude, [*drops, drop])
        # The fit sees the whole drop but may mistake the season, and the step sees few days. The smaller loss counts.
        before, after = trial[: drop.first][-_BEFORE_DAYS:], trial[drop.first : drop.end][:_BEFORE_DAYS]
        size = max(sizes[-1], np.quantile(after, _BEST) / np.quantile(before, _BEST))
        if size < 1 - (_LEAST_DROP if usable[drop.first] >= _HISTORY_DAYS else _LEAST_FIRST_YEAR_DROP):
            drops, level = [*drops, drop], trial
            left[usable[drop.first] : usable[drop.end] if drop.end < len(usable) else None] *= size
    return left
