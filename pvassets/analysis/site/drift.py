"""A logger's clock that gains or loses minutes, and is now and then set again."""

import numpy as np

from pvassets.analysis.robust import ridge, spread
from pvassets.analysis.site.solar import YEAR_DAYS

_BLOCK_DAYS, _BLOCKS_APART = 15, 4  # near enough that few pairs of blocks have a jump between them
_LEAST_DAYS = 90
_SEASONS_KNOWN_YEARS = 1.5
# The least drift over a record that counts, in minutes. Orientation and shade move noon with the season, and a
# shorter record cannot tell that from a clock.
_LEAST_DRIFT, _LEAST_DRIFT_IN_A_YEAR = 10, 25
_SEASON_SD, _BEND_SD = 5.0, 4.0  # minutes; and minutes a year by which a clock's rate changes from year to year
_HOUR_SLACK = 8  # minutes within which a jump is a whole hour


def rough_rate(day: np.ndarray, noon: np.ndarray) -> float:
    """The minutes a year that noon usually moves, whatever its jumps; 0 if that adds up to little."""
    if np.ptp(day) < _LEAST_DAYS or len(day) < _BLOCK_DAYS * (_BLOCKS_APART + 2):
        return 0.0
    when, level = (
        np.median(values[: len(day) // _BLOCK_DAYS * _BLOCK_DAYS].reshape(-1, _BLOCK_DAYS), axis=1)
        for values in (day / YEAR_DAYS, noon)
    )
    rates = (level[_BLOCKS_APART:] - level[:-_BLOCKS_APART]) / (when[_BLOCKS_APART:] - when[:-_BLOCKS_APART])
    rate = float(np.mean(np.quantile(rates, [0.35, 0.5, 0.65])))
    return rate if abs(rate) * np.ptp(day) / YEAR_DAYS > _LEAST_DRIFT / 2 else 0.0


def slow_error(
    day: np.ndarray, noon: np.ndarray, length: np.ndarray, jumps: np.ndarray, step_minutes: float
) -> np.ndarray | None:
    """The minutes that the clock has gained since the first day, with its resets but no whole hours; or None.

    `noon` and `length` are in minutes on the numbered days, and `jumps` are positions among them.
    """
    years = (day - day[0]) / YEAR_DAYS
    bends = [np.maximum(years - knot, 0) for knot in np.arange(1, years[-1] - 0.5)]
    steps = [np.arange(len(day)) >= at for at in jumps]
    seasons = [wave(2 * np.pi * order * years) for order in (1, 2) for wave in (np.cos, np.sin)]
    design = np.column_stack([years, *bends, *steps, np.ones(len(day)), *seasons])
    prior = np.array([1e3, *[_BEND_SD] * len(bends), *[1e3] * (len(steps) + 1), *[_SEASON_SD] * len(seasons)])
    noise = max(spread(np.diff(noon), 0) / 2**0.5, 2)
    fitted, trend = ridge(design, noon, 2 * noise, prior), slice(1 + len(bends))
    gained = design[:, trend] @ fitted[trend]

    seasons_known = years[-1] >= _SEASONS_KNOWN_YEARS
    least = (_LEAST_DRIFT if seasons_known else _LEAST_DRIFT_IN_A_YEAR) + step_minutes / 6
    weighted = design.T @ design / (2 * noise) ** 2 + np.diag(prior**-2.0)
    if abs(gained[-1]) < least or abs(fitted[0]) + _BEND_SD * len(bends) < 3 * np.linalg.inv(weighted)[0, 0] ** 0.5:
        return None
    # A tree that grows, or an inverter that wakes ever later, moves one end of the day: noon by half as much.
    prior[-len(seasons) :] = 1e3
    longer = design[-1, trend] @ ridge(design, length, 4 * noise, prior)[trend]
    if seasons_known and abs(longer) > 1.3 * abs(gained[-1]) + step_minutes:
        return None
    for step, size in zip(steps, fitted[trend.stop :], strict=False):
        hours, before = round(size / 60), gained[step.argmax() - 1]
        sets_it_right = abs(before + size) < abs(before) / 2
        if sets_it_right or not hours or abs(size - 60 * hours) > _HOUR_SLACK:
            gained = gained + size * step
    return gained
