"""Taking haze and heat out of a day's level, by their signs in its curve or by a pyranometer."""

import numpy as np

from pvassets.analysis.robust import divide, filled, ridge, row_mean, row_quantile, running_quantile, spread
from pvassets.analysis.site.matrix import day_fractions

_SEASON_DAYS = 30  # to each side: what changes more slowly is the season, and no weather
_CLOSE_DAYS, _LEAST_PAIRS = 5, 15  # clear days near enough to share their dirt, and how many such pairs teach
_EFFECT_SD = 0.01  # of the output, for a standard deviation of one sign
_LOSS_PER_DEGREE = 0.004  # of crystalline silicon's output
_GOOD_LIGHT_WM2 = 300  # below it, inverter and sensor are both far from linear
_AGREEING = 0.1  # of a day's median ratio: further off, a cloud covers array or sensor alone
_LEAST_SHARED_DAYS, _LEAST_SHARED = 10, 0.7  # clear days that a pyranometer must have seen, and their share
_OTHER_PLANE = 0.05  # the scatter of its level against the model's, above which it faces another way
_COVERED = 0.6  # of the usual level: less is snow or a fault, and no dirt
LEAST_WEIGHT = 0.03  # a cell that weighs less is shaded or dim, and tells nothing of the array


def _anomaly(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values - running_quantile(values, _SEASON_DAYS))


def without_weather(level: np.ndarray, signs: list[np.ndarray], clear: np.ndarray) -> np.ndarray:
    """Take out what haze and heat do to a day's level.

    Their effect is learnt from the changes between neighbouring clear days, which dirt hardly enters.
    """
    seen = np.flatnonzero(clear & np.isfinite(level))
    close = np.diff(seen) <= _CLOSE_DAYS
    if close.sum() < _LEAST_PAIRS:
        return level
    anomalies = np.column_stack([_anomaly(sign) for sign in signs])
    scales = anomalies[seen].std(axis=0) + 1e-9
    anomalies = np.clip(anomalies / scales, -3, 3)
    changes = np.diff(np.log(level[seen]))[close]
    design = np.diff(anomalies[seen], axis=0)[close]
    effect = ridge(design, changes, max(spread(changes), 1e-3), np.full(len(signs), _EFFECT_SD))
    return level * np.exp(-anomalies @ effect)


def haze_signs(
    ratio: np.ndarray, curves: np.ndarray, weights: np.ndarray, level: np.ndarray, clear: np.ndarray
) -> list[np.ndarray]:
    """Haze dims a low sun more than a high one, and brightens the hours that only the sky lights."""
    relative = np.log(np.clip(divide(ratio, level[:, None]), 0.5, 2))
    relative[~clear] = np.nan
    fraction = day_fractions(ratio.shape[1])
    height = divide(curves, curves.max(axis=1, keepdims=True), 0)
    inner, lit = np.abs(fraction) < 0.95, weights > 0.1
    ends = [inner & lit & (side * fraction > 0.6) for side in (-1, 1)]
    unlit = [inner & ~lit & (height <= 0.2), inner & ~lit & (height > 0.2)]
    return [row_mean(relative, part) for part in (*ends, *unlit, lit & (height > 0.85), lit & (height < 0.6))]


def _scatter(level: np.ndarray, days: np.ndarray) -> float:
    return spread(np.diff(np.log(level[days & (level > 0)])), np.inf)


def by_pyranometer(
    curves: np.ndarray, weights: np.ndarray, poa: np.ndarray, warmth: np.ndarray, own: np.ndarray, clear: np.ndarray
) -> np.ndarray | None:
    """Each day's output over the measured light; None unless that follows the array better than the model does."""
    ratio = divide(curves, np.where(poa > _GOOD_LIGHT_WM2, poa, 0) * (1 - _LOSS_PER_DEGREE * (warmth - 25)))
    ratio[weights <= LEAST_WEIGHT] = np.nan
    middle = row_quantile(ratio, 0.5)[:, None]
    agreeing = np.abs(ratio - middle) < _AGREEING * middle
    level = np.where(agreeing.sum(axis=1) >= 3, row_mean(ratio, weights * agreeing * np.nan_to_num(poa)), np.nan)
    both = clear & np.isfinite(level + own)
    if both.sum() < max(_LEAST_SHARED_DAYS, _LEAST_SHARED * (clear & np.isfinite(own)).sum()):
        return None
    offset = np.log(level[both] / own[both])
    # A sensor in another plane drifts against the array through the year.
    if offset.std() > _OTHER_PLANE or _scatter(level, both) > _scatter(own, both):
        return None
    level /= np.exp(np.median(offset))
    return np.where(level > _COVERED * filled(running_quantile(np.where(clear, level, np.nan), 20), 1), level, np.nan)
