"""The size of a step in a noisy daily index, at a known day."""

from dataclasses import dataclass

import numpy as np

LEAST_DAYS = 3  # on each side
_HALF_WEIGHT_DAYS = 30  # the level wanders, so a day this far off counts half
_HAZE_DAYS = 4  # haze and heat last about this long, so closer days are not independent
_LEAST_SCATTER = 0.004
_OUTLIER = 1.5  # in scatters: Huber's bound
_SURE_BREAK = 4.0  # in scatters: another step of this size ends a side
_RUN_DAYS = 5  # on each side of that other step; fewer may be a spell of haze
_ROUNDS = 8
_SD_PER_MEDIAN = 1.4826  # of the absolute values of normal noise


@dataclass(frozen=True)
class Step:
    """The logarithm of the level after over the level before, and its standard error."""

    size: float
    error: float


def _scatter(*sides: np.ndarray) -> float:
    """Of one day about its level, from the changes between successive days."""
    changes = np.concatenate([np.diff(side) for side in sides])
    return max(float(np.median(np.abs(changes))) * _SD_PER_MEDIAN / np.sqrt(2), _LEAST_SCATTER)


def _steady_days(values: np.ndarray, scatter: float) -> int:
    """How many of the values, which run away from the step, come before another step."""
    if len(values) < 2 * _RUN_DAYS:
        return len(values)
    levels = np.median(np.lib.stride_tricks.sliding_window_view(values, _RUN_DAYS), axis=1)
    jumps = levels[_RUN_DAYS:] - levels[:-_RUN_DAYS]
    sure = np.flatnonzero(np.abs(jumps) > _SURE_BREAK * scatter)
    if not len(sure):
        return len(values)
    # Medians flag a stretch of places; the step is the sharpest change within it.
    near = np.arange(_RUN_DAYS) + sure[0] + _RUN_DAYS
    return int(near[np.argmax((values[near] - values[near - 1]) * np.sign(jumps[sure[0]]))])


def level_step(offsets: np.ndarray, index: np.ndarray, weights: np.ndarray, drift_per_day: float) -> Step | None:
    """`offsets` are rising days from the step, and `drift_per_day` is how fast the index may drift, as a share.

    Both sides share one slope, as dirt gathers alike before and after a wash. None with too few days on a side.
    """
    before, after = np.flatnonzero(offsets < 0)[::-1], np.flatnonzero(offsets > 0)
    if min(len(before), len(after)) < LEAST_DAYS:
        return None
    values = np.log(index)
    scatter = _scatter(values[before], values[after])
    used = np.concatenate([side[: _steady_days(values[side], scatter)] for side in (before, after)])
    days, values = offsets[used], values[used]
    design = np.column_stack([np.ones(len(days)), days > 0, days])
    crowding = np.exp(-np.abs(days[:, None] - days) / (_HAZE_DAYS / 2)) @ weights[used]
    trust = weights[used] * 0.5 ** (np.abs(days) / _HALF_WEIGHT_DAYS) / np.sqrt(crowding / weights[used])
    residuals = values - np.where(days > 0, np.median(values[days > 0]), np.median(values[days < 0]))
    for turn in range(_ROUNDS):
        weight = trust * np.minimum(1, _OUTLIER * scatter / np.maximum(np.abs(residuals), 1e-12)) / scatter**2
        covariance = np.linalg.inv(design.T * weight @ design + np.diag([0, 0, drift_per_day**-2]))
        fit = covariance @ (design.T * weight @ values)
        residuals = values - design @ fit
        if turn == _ROUNDS // 2:  # slow wander shows in the residuals, and not from one day to the next
            scatter = max(scatter, float(np.median(np.abs(residuals))) * _SD_PER_MEDIAN)
    return Step(float(fit[1]), float(np.sqrt(covariance[1, 1])))
