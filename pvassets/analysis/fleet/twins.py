"""Arrays at one place whose yields move as one have the same dirt, whatever the fit made of each."""

import numpy as np

from pvassets.analysis.fleet import running
from pvassets.analysis.fleet.region import Region
from pvassets.analysis.fleet.screening import NOISY, SHADE, SHORT, USABLE

_SAME_ROOF_KM = 0.15
_TRIED = 24  # the sites after each, in order of position: this keeps the cost linear
_FEWEST_DAYS = 30
_SMOOTHED_DAYS = 3  # either side
_APART, _MOSTLY = 0.025, 0.8  # twins' yields stay this close, in logs, on this share of their days


def _pairs(places: np.ndarray) -> np.ndarray:
    order = np.lexsort(places.T)
    pairs = np.vstack([np.column_stack([order[:-shift], order[shift:]]) for shift in range(1, _TRIED + 1)])
    return pairs[np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1) < _SAME_ROOF_KM]


def as_one(region: Region, soiling: np.ndarray, reasons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Twins take their mean `soiling` (logs), and each other's doubts, on the days when their yields agree."""
    first, second = _pairs(region.places).T
    logs = np.log(
        np.where(np.isin(reasons, (USABLE, NOISY, SHORT, SHADE)) & (region.energy > 0), region.energy, np.nan)
    )
    gap = logs[first] - logs[second]
    both = np.isfinite(gap)
    gap = running.median(running.windows(gap, -_SMOOTHED_DAYS, _SMOOTHED_DAYS))
    agree = both & (np.abs(gap - running.median(gap)[:, None]) < _APART)
    twins = (both.sum(axis=1) >= _FEWEST_DAYS) & (agree.sum(axis=1) >= _MOSTLY * both.sum(axis=1))
    first, second, agree = first[twins], second[twins], agree[twins]
    total, count, doubts = soiling.copy(), np.ones(soiling.shape), reasons.copy()
    for one, other in ((first, second), (second, first)):
        np.add.at(total, one, soiling[other] * agree)
        np.add.at(count, one, agree)
        np.maximum.at(doubts, one, reasons[other] * agree)
    return total / count, doubts
