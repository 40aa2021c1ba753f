"""Large steps in capacity, from the sunny moments of any day.

Clear days size a step best. But a rainy season has none, and in a first year the model takes a step for the season.
"""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.robust import divide, row_quantile, windows
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.matrix import DayMatrix, day_fractions
from pvassets.analysis.site.solar import Location

_LOW_NOON_DEG = 22  # under a lower sun the model is too rough
_STRONG = 0.4  # of the day's modelled peak: so are weaker moments
_STEADY, _STEADY_MOMENTS = 0.03, 3  # the sun is out, or wholly in, where the ratio moves by less
_TOP = 0.75  # the quantile of a day's steady moments that stands for its sunshine
_OFF = 0.1  # of the usual top: an outage, which is no capacity
_DAYS, _LEAST_DAYS = 25, 14  # heard on each side; and the fewest
_SUNLESS_DAYS = 45  # no weather hides the sun for longer
# In logs: more than haze and smoke take at once, and than a wash gives or a hole of a month or more hides.
_LEAST_DROP, _LEAST_RISE, _HOLE_DAYS = 0.25, 0.4, 30
_AT_LEVEL, _DAYS_AT_LEVEL = 0.08, 3  # sunny days top out this near one level, and dull ones anywhere
_LATEST_DAYS = 5
_PARTS, _SUNLIT = 3, 0.95  # of the day, and the quantile of each that stands for its sunshine


@dataclass(frozen=True)
class _Days:
    """The days that are heard, in one direction of time. `cells` are logs of output over the model."""

    number: np.ndarray
    cells: np.ndarray
    top: np.ndarray
    clear: np.ndarray

    def take(self, rows: np.ndarray | slice, less: np.ndarray | float = 0.0) -> "_Days":
        cells = self.cells[rows] - np.reshape(less, (-1, 1))
        return _Days(self.number[rows], cells, self.top[rows] - less, self.clear[rows])

    def near(self, level: float) -> np.ndarray:
        return self.top[np.abs(self.top - level) < _AT_LEVEL]

    def by_part(self, points: np.ndarray) -> np.ndarray:
        return np.array([row_quantile(self.cells[:, part].ravel(), _SUNLIT) for part in np.array_split(points, _PARTS)])


def _second_highest(values: np.ndarray) -> np.ndarray:
    """Along the last axis. The highest may be a cloud's edge."""
    return np.sort(np.nan_to_num(values, nan=-np.inf), axis=-1)[..., -2]


def _size(before: _Days, after: _Days, high: float, low: float) -> float:
    """The drop from one level to the other; 0 unless it is abrupt, holds, and takes one share at all hours."""
    points, size = np.flatnonzero(np.isfinite(before.cells).any(axis=0)), high - low
    if len(points) < _PARTS or len(after.near(low)) < _DAYS_AT_LEVEL:
        return 0.0
    abrupt = before.top[before.top > low + size / 2][-_LATEST_DAYS:].max() > high - size / 4
    # A shadow that comes to last all day has covered most of the clear days before, and clouds then give more light.
    unshaded = (row_quantile(before.cells[before.clear], 0.4)[-_LATEST_DAYS:] > high - size / 2).all()
    holds = not after.clear.any() or np.median(after.top[after.clear]) > low - 2 * _AT_LEVEL
    even = np.ptp(before.by_part(points) - after.by_part(points)) < size / 2
    return float(np.median(before.near(high)) - np.median(after.near(low))) * (abrupt and unshaded and holds and even)


def _first_drop(days: _Days, least: float) -> tuple[int, int, float] | None:
    """Its first position, the one at which it is regained, and its size."""
    top, count = days.top, len(days.top)
    high, low = _second_highest(windows(top, _DAYS, 0)[:, :-1]), _second_highest(windows(top, 0, _DAYS - 1))
    inner = np.arange(_LEAST_DAYS, count - _LEAST_DAYS)
    for at in inner[high[inner] - low[inner] > least]:
        above = top > (high[at] + low[at]) / 2
        if not above[at - 1] or above[at : at + _LEAST_DAYS].any():
            continue
        # One bright day may be a cloud's edge; the record's end counts as a second.
        regained = above & ((windows(above * 1.0, 0, _DAYS) != 0).sum(axis=1) > 1)
        end = at + int(np.append(regained[at:], True).argmax())
        before, after = days.take(slice(max(at - _DAYS, 0), at)), days.take(slice(at, min(at + _SUNLESS_DAYS, end)))
        lasting = end - at >= _SUNLESS_DAYS or (end == count and after.clear.any())
        unseen = abs(days.number[at + _LEAST_DAYS] - days.number[at - 1]) > _LEAST_DAYS + _HOLE_DAYS
        if lasting and (size := _size(before, after, high[at], low[at])) > (_LEAST_RISE if unseen else least):
            return int(at), end, size
    return None


def large_steps(
    curves: np.ndarray, model: ClearSky, location: Location, matrix: DayMatrix, clear: np.ndarray, snowy: np.ndarray
) -> np.ndarray:
    """Each day's capacity over the first day's, from the matrix's stretched days. Midwinter's are not heard."""
    declination = location.sun(matrix.days, matrix.origin_s)[0][:, None]
    modelled = model.power(declination, location.half_day(declination) * day_fractions(curves.shape[1]))
    ratio = divide(curves, modelled * (modelled > _STRONG * modelled.max(axis=1, keepdims=True)))
    cells = np.log(ratio.clip(1e-9))
    steady = np.abs(np.diff(cells, axis=1)) < _STEADY
    top = row_quantile(np.where(steady, cells[:, 1:], np.nan), _TOP)
    top = np.where(steady.sum(axis=1) >= _STEADY_MOMENTS, top, row_quantile(cells, 0.5))
    high_sun = np.abs(location.latitude - np.degrees(declination[:, 0])) < 90 - _LOW_NOON_DEG
    heard = np.flatnonzero((top > row_quantile(top, 0.9) + np.log(_OFF)) & high_sun & ~snowy)
    days, change = _Days(np.arange(len(top)), cells, top, clear), np.zeros(len(top))
    # A rise is a drop of the record played backwards.
    for way, least in ((1, _LEAST_DROP), (-1, _LEAST_RISE)):
        order = heard[::way]
        while len(order) > 2 * _LEAST_DAYS and (drop := _first_drop(days.take(order, change[order]), least)):
            at, end, size = drop
            until = way * order[end] if end < len(order) else np.inf
            change[(way * days.number > way * order[at - 1]) & (way * days.number < until)] -= size
    return np.exp(change - change[0])
