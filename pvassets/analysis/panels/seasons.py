"""What recurs from day to day: the clear-sky envelope, and each panel's response to the sun's position.

Over a few weeks, a time of day is one position of the sun. So both are maps over the time of day, kept at knots a
few days apart, and need no coordinates.
"""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.cube import Axes
from pvassets.analysis.threads import two_at_a_time

KNOT_DAYS = 4
_WINDOW_DAYS = 31
_NEARNESS_DAYS = 5.0
_OVERCAST_CLEARNESS = 0.3
# A shadow that has come back for this long is part of the site.
_NEW_SHADOW_DAYS = 120
_DISCOUNT_PER_DAY, _MOST_DISCOUNTED_DAYS = 0.004, 60  # about as fast as the noon sun's strength changes
_NEAR_HIGHEST, _ENVELOPE_MARGIN = 0.93, 1.02  # a quantile below cloud edges' glare, and what it misses
_SMOOTHING_S = 900
_LEAST_SUN, _SLOPE_RANGE = 0.15, (-1.2, 12)  # with less beam, a response is noise
_INLIER, _DIMMEST_INLIER = 0.04, 0.7  # beside three noises; a shaded panel's width does not shrink below this share
_TREND_DAMPING = 10  # days squared: few near days give no trend
_SHADED, _SUDDEN_DROP = 0.9, 0.1  # of the unshaded output, beside the noise
_SUNNY, _CLEAR = 0.65, 0.8  # clearness
_OUTSET_DAYS, _UNSHADED, _DEEP = 7, 0.95, 0.7  # a shadow that is absent at first and deep soon after is new
_CREEP_S_PER_DAY, _NOON_H, _MOST_CREEP_DAYS = 240, 1.5, 12
_COMING_DAYS = 6
_EDGE_S, _SUPPORT_S, _LEAST_SHADOW_S, _FRINGE_S = 900, 2700, 2400, 1800


@dataclass(frozen=True)
class Knots:
    """The days (since 1970) and times of day (s) at which maps are kept, and the days that they were fitted on."""

    days: np.ndarray
    middles_s: np.ndarray
    fitted_days: np.ndarray

    @classmethod
    def of(cls, axes: Axes) -> "Knots":
        return cls(np.union1d(axes.days[::KNOT_DAYS], axes.days[-1:]), np.median(axes.middles_s, axis=0), axes.days)

    def by_day(self, maps: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Maps at knots, interpolated to days. Days beyond the last knot get its map."""
        place = np.interp(days, self.days, np.arange(len(self.days)))
        before = place.astype(int)
        share = (place - before).astype(np.float32).reshape(-1, *[1] * (maps.ndim - 1))
        maps = maps.astype(np.float32, copy=False)
        return maps[before] * (1 - share) + maps[np.minimum(before + 1, len(maps) - 1)] * share

    def at(self, maps: np.ndarray, axes: Axes) -> np.ndarray:
        """Knots x times maps, at the days and intervals of `axes`."""
        daily = self.by_day(maps, axes.days)
        place = np.interp(axes.middles_s, self.middles_s, np.arange(len(self.middles_s)))
        before, day = place.astype(int), np.arange(len(daily))[:, None]
        share = (place - before).astype(np.float32).reshape(*place.shape, *[1] * (maps.ndim - 2))
        if not share.any():
            return daily[day, before]
        return daily[day, before] * (1 - share) + daily[day, np.minimum(before + 1, daily.shape[1] - 1)] * share

    def latest(self, daily: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Rows kept by fitted day, for the given days: each gets the last one at or before it."""
        return daily[(np.searchsorted(self.fitted_days, days, side="right") - 1).clip(0)]

    def windows(self, size: int = _WINDOW_DAYS) -> list[tuple[slice, np.ndarray]]:
        """For each knot, the fitted days around it and their distance from it."""
        starts = np.searchsorted(self.fitted_days, self.days) - size // 2
        spans = [slice(start, start + size) for start in starts.clip(0, max(0, len(self.fitted_days) - size))]
        return [(span, self.fitted_days[span] - day) for span, day in zip(spans, self.days, strict=True)]


def clear_envelope(level: np.ndarray, knots: Knots, axes: Axes) -> np.ndarray:
    """Knots x times: the level under a clear sky, as the near-highest of the days around each knot.

    Further days are discounted, so that the envelope keeps up with the season wherever a near day was clear.
    """
    level = np.where((level > 0).any(1, keepdims=True), axis_stats.filled(level), np.nan)
    maps = []
    for span, distance in knots.windows():
        discounted = (
            level[span]
            * (1 - _DISCOUNT_PER_DAY * np.abs(distance).clip(0, _MOST_DISCOUNTED_DAYS)).astype(np.float32)[:, None]
        )
        maps.append(axis_stats.quantile(discounted, _NEAR_HIGHEST, axis=0))
    envelope = axis_stats.rolling_quantile(
        np.stack(maps), max(1, axes.samples(_SMOOTHING_S)) * (axes.step_s < 2 * _SMOOTHING_S), axis=1
    )
    return axis_stats.filled(axis_stats.fill_nearest(envelope)) * np.float32(_ENVELOPE_MARGIN)


def sunshine(clearness: np.ndarray) -> np.ndarray:
    """A first guess at the beam's share of the light: 0 under overcast, 1 as under a clear sky."""
    beam = (clearness.clip(_OVERCAST_CLEARNESS, 1) - _OVERCAST_CLEARNESS) / (1 - _OVERCAST_CLEARNESS)
    return axis_stats.filled(beam / clearness.clip(_OVERCAST_CLEARNESS, 1))


def sun_response(excess: np.ndarray, sun: np.ndarray, knots: Knots, noise: float) -> np.ndarray:
    """Knots x times x columns: `v` in `excess = sun * v`, robustly, from the days around each knot.

    `excess` is days x times x columns, `sun` days x times. NaN where no near day had sun.
    """
    slope = np.moveaxis(
        axis_stats.divide(excess, np.where(sun > _LEAST_SUN, sun, 0)[..., None]).clip(*_SLOPE_RANGE), 0, -1
    )
    strength = (axis_stats.filled(sun).clip(0, 1) ** 2).T[:, None, :]

    def around(window: tuple[slice, np.ndarray]) -> np.ndarray:
        span, distance = window
        values, offset = np.ascontiguousarray(slope[..., span]), distance.astype(np.float32)
        known = values == values
        weights = known * (strength[..., span] / (1 + (offset / _NEARNESS_DAYS) ** 2))
        centre = axis_stats.weighted_quantile(values, weights, 0.5)
        miss = np.where(known, values - centre[..., None], 0)
        weights *= np.abs(miss) < (_INLIER + 3 * noise) * np.maximum(1 + centre[..., None], _DIMMEST_INLIER)
        # A line through the inliers, not their mean, keeps up with the season at the ends of the record.
        total, lean, width = weights.sum(-1), weights @ offset, weights @ offset**2
        weights *= miss
        width = width + _TREND_DAMPING * total
        shift = axis_stats.divide(width * weights.sum(-1) - lean * (weights @ offset), total * width - lean**2, 0)
        return centre + shift

    return np.stack(two_at_a_time(around, knots.windows()))


def _first_sightings(ratio: np.ndarray, count: int) -> np.ndarray:
    early = np.isfinite(ratio).cumsum(0, dtype=np.int16) <= count
    return axis_stats.quantile(np.where(early, ratio, np.nan), 0.5, axis=0)


def _distance_to(marked: np.ndarray) -> np.ndarray:
    """Times x columns: how many samples away the nearest mark is; infinite if there is none."""
    before, after = axis_stats.nearest_marks(marked, axis=0)
    place = np.arange(len(marked))[:, None]
    return np.minimum(
        np.where(before < 0, np.inf, place - before), np.where(after < len(marked), after - place, np.inf)
    )


def sudden_losses(ratio: np.ndarray, clearness: np.ndarray, axes: Axes, noise: float) -> np.ndarray:
    """Where a loss came at once, which fixed shade does not: its edges creep by minutes a day.

    `ratio` is days x times x columns of output over the unshaded output, and NaN in poor light. A sudden loss stays
    marked until that time of day is seen clear again, so that a new shadow is not learnt as normal.
    """
    low_below, drop = _SHADED - 2 * noise, _SUDDEN_DROP + 3 * noise
    ratio = np.where(clearness[..., None] > _SUNNY, ratio, np.nan)
    first, settled = (
        _first_sightings(np.where(clearness[:_OUTSET_DAYS, :, None] > _CLEAR, ratio[:_OUTSET_DAYS], np.nan), 1),
        _first_sightings(ratio, 3),
    )
    usual = latest = axis_stats.filled(np.where((first > _UNSHADED) & (settled < _DEEP), first, settled), 1)
    seen = np.full(usual.shape, axes.days[0])
    active, marks = np.zeros(usual.shape, bool), np.zeros(ratio.shape, bool)
    # Near noon the sun moves sideways, so a small change in its height moves an edge far.
    from_noon_h = (np.arange(axes.slots)[:, None] - axes.slots / 2) * axes.step_s / 3600
    creep_s = _CREEP_S_PER_DAY * (1 + np.exp(-((from_noon_h / _NOON_H) ** 2)))
    for index, day in enumerate(axes.days):
        today = ratio[index]
        sunny, low = today == today, today < low_below
        active &= (low | ~sunny) & (day - seen < _NEW_SHADOW_DAYS)
        unshaded = (usual >= low_below) & (day - seen < _NEW_SHADOW_DAYS)
        if (low & unshaded).any():
            # Under broken cloud a shadow's first day shows only scraps of it: the next days fill the holes.
            coming = _first_sightings(ratio[index : index + _COMING_DAYS], 1)
            fresh = unshaded & (coming < np.minimum(low_below, usual - drop))
            beyond = fresh & (
                _distance_to(usual < low_below) * axes.step_s
                > _EDGE_S + creep_s * np.minimum(day - seen, _MOST_CREEP_DAYS)
            )
            support = axis_stats.spread(
                (beyond | active).astype(np.int16), max(1, axes.samples(_SUPPORT_S)), np.add, axis=0
            )
            core = beyond & (support >= max(2, axes.samples(_LEAST_SHADOW_S)))
            active |= (
                fresh & low & axis_stats.spread(core | active, max(1, axes.samples(_FRINGE_S)), np.maximum, axis=0)
            )
        marks[index] = active
        accepted = sunny & ~active
        # The lower of two sightings: one bright cloud must not pass for a day without the shade.
        usual, latest = np.where(accepted, np.minimum(today, latest), usual), np.where(accepted, today, latest)
        seen = np.where(accepted, day, seen)
    return marks
