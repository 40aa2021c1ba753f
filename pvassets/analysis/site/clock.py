"""Jumps and drift in a logger's clock, and a wrong zone, from the time of solar noon."""

import numpy as np
import polars as pl

from pvassets.analysis.robust import filled, running_quantile, spread, step_positions
from pvassets.analysis.site import drift, solar
from pvassets.analysis.site.matrix import MOST_NOON_OFFSET_H, DayMatrix, utc_offsets_s
from pvassets.analysis.site.sunrise import production_edges

_LEAST_JUMP_MINUTES = 11
_SIDE_DAYS = 14
_ROUND_SLACK, _MOST_ROUND_SLACK = 4, 16  # minutes by which a jump may miss a round size, besides its own error
_LEAST_SEASON_SHARE = 0.08  # of the days: an hour's error on fewer is a slip, and no season of daylight saving
_LEAST_BRIEF_JUMP, _LEAST_DISTANT_JUMP = 25, 40  # minutes: for a run of few days, and against three times the days
_STEP_SHARE, _ERRORS = 0.7, 4  # a jump must pass this share of the sampling step, and so many standard errors
_LOPSIDED = 1.6  # and this many times what one end of the day alone would explain
_MISS_CAP_MINUTES, _JUMP_COST = 25, 2.6  # what one day's miss costs at most, and a jump in such days
_RETURN_MINUTES = 20  # a jump that ends this near an earlier level goes back to it
_LONGER_SUMMER_MINUTES = 45  # by which the days of daylight saving are longer than the others
_USUAL_NOON, _NOON_SCALE = 10, 40  # minutes: most sites have noon a little after 12:00, and how widely that varies
_SHORT_DAY_MINUTES = 40  # a day shorter than its neighbours by more has lost an end
_SLACK_MINUTES, _SLACK_PER_HOUR = 22, 25  # of noon against a given longitude, and more for each hour of the step
_UTC = ("UTC", "Etc/UTC", "UCT", "Etc/UCT", "Universal", "Etc/Universal", "Zulu", "Etc/Zulu")


def _rounded(minutes: float, tolerance: float) -> int:
    """Clocks are mostly out by whole hours, and else by halves or quarters."""
    for unit, share in ((60, 1.0), (30, 0.6), (15, 1.0)):
        nearest = unit * round(minutes / unit)
        if abs(minutes - nearest) <= tolerance * share:
            return nearest
    return 5 * round(minutes / 5)


def _jump(series: np.ndarray, first: int, at: int, end: int, side: int = _SIDE_DAYS) -> tuple[float, float]:
    """The step in a series at a position, from the days next to it, and its standard error."""
    before, after = series[max(first, at - side) : at], series[at : min(end, at + side)]
    noise = spread(np.concatenate([before - np.median(before), after - np.median(after)]), np.inf)
    return float(np.median(after) - np.median(before)), 1.25 * noise * (1 / len(before) + 1 / len(after)) ** 0.5


def _evidence(noon: np.ndarray, length: np.ndarray, bounds: tuple[int, int, int], step_minutes: float) -> float:
    """A jump over the least that counts. A large one may also show against more days, in a dark season."""
    brief = min(np.diff(bounds)) < _SIDE_DAYS
    found = []
    for side, least in (
        (_SIDE_DAYS, _LEAST_BRIEF_JUMP if brief else _LEAST_JUMP_MINUTES),
        (3 * _SIDE_DAYS, _LEAST_DISTANT_JUMP),
    ):
        size, error = _jump(noon, *bounds, side)
        lopsided = abs(_jump(length, *bounds, side)[0]) / 2
        found.append(abs(size) / max(least, _STEP_SHARE * step_minutes, _ERRORS * error, _LOPSIDED * lopsided))
    # A step that the season then undoes was no clock.
    lasting = abs(_jump(noon, *bounds, len(noon))[0]) / _LEAST_JUMP_MINUTES
    return min(max(found), lasting)


def _levels(noon: np.ndarray, length: np.ndarray, step_minutes: float) -> np.ndarray:
    """Each day's clock error in minutes, relative to the first day's."""
    noise = max(spread(np.diff(noon), 0) / 2**0.5, 2, step_minutes / 12)
    candidates = np.unique(np.round(running_quantile(noon, 2) / 4)) * 4
    cap = max(_MISS_CAP_MINUTES, _ERRORS * noise)
    jumps = list(step_positions(noon, candidates, cap, _JUMP_COST * cap))
    # Shade and the sampling grid move noon too, but gradually, or at one end of the day only.
    while jumps:
        bounds = [0, *jumps, len(noon)]
        triples = zip(bounds, bounds[1:], bounds[2:], strict=False)
        evidence = [_evidence(noon, length, triple, step_minutes) for triple in triples]
        if min(evidence) >= 1:
            break
        del jumps[int(np.argmin(evidence))]
    bounds, levels = [0, *jumps, len(noon)], np.zeros(len(noon))
    for first, at, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        size, error = _jump(noon, first, at, end)
        level = levels[at - 1] + size
        earlier = np.unique(levels[:at])
        nearest = earlier[np.abs(earlier - level).argmin()]
        returns = nearest != levels[at - 1] and abs(nearest - level) < 0.3 * abs(level - levels[at - 1])
        slack = min(_ROUND_SLACK + 2 * error + step_minutes / 10, _MOST_ROUND_SLACK, 0.4 * abs(size))
        rounded = levels[at - 1] + _rounded(size, slack)
        levels[at:] = nearest if returns and abs(nearest - level) < _RETURN_MINUTES else rounded
    return levels


def _drift(
    day: np.ndarray, noon: np.ndarray, length: np.ndarray, wobble: np.ndarray, step_minutes: float
) -> np.ndarray:
    """The slow part of each day's error. A reset shows as a jump only once the drift that it undoes is out."""
    if rate := drift.rough_rate(day, noon):
        jumps = np.flatnonzero(np.diff(_levels(noon - rate * day / solar.YEAR_DAYS, wobble, step_minutes))) + 1
        if (gained := drift.slow_error(day, noon, length, jumps, step_minutes)) is not None:
            return gained
    return np.zeros(len(day))


def _right_level(levels: np.ndarray, noon: np.ndarray, length: np.ndarray, zone_saves: bool) -> float:
    """The level at which the clock was right, judged without a longitude. `noon` is in minutes after 12:00."""
    kinds, counts = np.unique(levels, return_counts=True)
    commonest = kinds[np.argsort(-counts)[:2]]
    if len(kinds) > 1 and np.ptp(commonest) == 60 and np.sort(counts)[-2] > _LEAST_SEASON_SHARE * len(levels):
        # A logger that keeps daylight saving runs ahead in summer. One that misses its zone's runs behind.
        winter, summer = sorted((length[levels == kind] for kind in commonest), key=np.median)
        if (
            np.quantile(winter, 0.8) < np.quantile(summer, 0.2)
            and np.median(summer) - np.median(winter) > _LONGER_SUMMER_MINUTES
        ):
            in_winter = min(commonest, key=lambda kind: float(np.median(length[levels == kind])))
            return float(in_winter if zone_saves else commonest.min())
        if not zone_saves and np.count_nonzero(np.diff(levels)) >= 3:
            return float(commonest.min())
    implied_noon = np.median(noon - levels) + kinds
    belief = np.log(counts) - np.abs(implied_noon - _USUAL_NOON) / _NOON_SCALE + 1.0 * (kinds == 0)
    return float(kinds[belief.argmax()])


def clock_shifts(matrix: DayMatrix, timezone: str, longitude: float | None = None) -> pl.DataFrame:
    """day and shift_minutes: how far the clock ran ahead. `matrix` is laid out by the logger's own stamps.

    With a longitude, a constant error of half an hour or more is found too; without, only one of several hours.
    """
    start, stop = production_edges(matrix)
    offsets = utc_offsets_s(timezone, matrix.days[-1])
    zone_h = min(offsets) / 3600
    ahead = solar.declination_and_equation_of_time(matrix.days)[1]
    noon = 60 * ((start + stop) / 2 + ahead + matrix.origin_s / 3600 + zone_h - 12)
    length = 60 * (stop - start)
    # Snow, outages and black skies shorten a day, mostly at one end.
    shortfall = filled(running_quantile(length, 7, 0.6)) - length
    seen = np.flatnonzero(shortfall < max(_SHORT_DAY_MINUTES, 2.5 * spread(shortfall, 0)))
    shifts = np.zeros(len(noon))
    if len(seen):
        wobble = (length - filled(running_quantile(length, 45)))[seen]
        slow = _drift(seen, noon[seen], length[seen], wobble, 60 * matrix.step_h)
        noon = noon[seen] - slow
        levels = _levels(noon, wobble, 60 * matrix.step_h)
        typical = float(np.median(noon - levels))
        levels -= (right := _right_level(levels, noon, length[seen], len(set(offsets)) > 1))
        if longitude is not None:
            error = (typical + right - (60 * zone_h - 4 * longitude) + 720) % 1440 - 720
            kinds = np.unique(levels)
            exact = kinds[np.abs(kinds + error).argmin()]
            # A reading at its stamp, or a mean up to it, makes the day look later by up to a step.
            slack, unit = _SLACK_MINUTES + _SLACK_PER_HOUR * matrix.step_h, 30 if matrix.step_h <= 0.25 else 60
            levels += -exact if abs(exact + error) < slack else unit * round((error - 15 * matrix.step_h) / unit)
        elif abs(typical + right) > 60 * MOST_NOON_OFFSET_H and timezone not in _UTC:
            # The likeliest cause is UTC read as local time, or the reverse.
            hours = (typical + right) / 60
            mixed_up = [error for error in (-zone_h, zone_h) if abs((hours - error + 12) % 24 - 12) < 1.5]
            levels += 60 * (mixed_up[0] if mixed_up else round(hours))
        shifts = np.round(levels + slow)[(np.searchsorted(seen, np.arange(len(shifts)), side="right") - 1).clip(0)]
    return pl.DataFrame({"day": matrix.days, "shift_minutes": shifts.astype(np.int32)})
