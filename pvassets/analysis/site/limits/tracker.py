"""A tracker that stands still: its sunny days take the shape of a fixed plane."""

from dataclasses import replace

import numpy as np

from pvassets.analysis.robust import divide, row_mean, row_quantile
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.limits.open_sky import on_slots
from pvassets.analysis.site.limits.runs import Runs
from pvassets.analysis.site.matrix import DayMatrix, day_fractions, stretch
from pvassets.analysis.site.sky_fit import between_rows
from pvassets.analysis.site.solar import Location

_POINTS = 24
_ANGLES_DEG = np.arange(-60, 61, 10)  # towards the east
_SHARES = np.array([0.45, 0.7, 1.0], np.float32)  # of the rows; fewer change the curve no more than haze does
_LEVELS = np.array([0.88, 0.94, 1.0, 1.07, 1.15], np.float32)  # of a sunny day, against the site's clear sky
# A misfit is the mean miss of a curve, as a share of the power. Tracking days stay within the first, and standing
# ones within the second, since rows that face away from the sun depend on the sky's light, which is known less well.
_TRACKING_MISFIT, _STANDING_MISFIT = 0.08, 0.2
_BETTER = 0.45  # a standing day's misfit over that to the tracker
_SMOOTH = 0.12  # the mean second difference of a sunny day's curve, as a share of its mean
_BEYOND = 0.2  # of the tracker's clear sky: two points this far above the standing curve show that the rows moved
_LEAST_STUCK_DAYS = 3  # sunny ones at one angle; a morning's fog can look like a day of it
_CLOUD_LEVEL = 0.4  # output under bright cloud, as a share of a level plane's under a clear sky


def _standing(model: ClearSky, angle_deg: float) -> ClearSky:
    return replace(model, ground_cover=0.0, lean_east=float(np.radians(angle_deg)))


class _Shapes:
    """A tracker's days, stretched, against the clear curves of rows that track and of rows that stand."""

    def __init__(self, matrix: DayMatrix, location: Location, model: ClearSky, level: np.ndarray, limit: np.ndarray):
        self.curves, self.limit = stretch(matrix, location, _POINTS).astype(np.float32), limit[:, None]
        declination = location.sun(matrix.days, matrix.origin_s)[0]
        grid = np.radians(np.linspace(-23.5, 23.5, 24))[:, None]
        hour_angle = location.half_day(grid) * day_fractions(_POINTS)
        self.tracking, *self.still = (
            (between_rows(mount.power(grid, hour_angle), grid[:, 0], declination) * level[:, None]).astype(np.float32)
            for mount in (model, *(_standing(model, float(angle)) for angle in _ANGLES_DEG))
        )

    def as_the_site_sees_it(self) -> "_Shapes":
        """With what even the best days lack at each hour, for hills or the model's errors."""
        best = row_quantile(divide(self.curves, np.minimum(self.tracking, self.limit)).T, 0.9)
        self.tracking = self.tracking * np.nan_to_num(best / row_quantile(best, 0.7), nan=1).clip(0.3, 1.1)
        return self

    def standing(self, angle: int, share: int) -> np.ndarray:
        return self.tracking + _SHARES[share] * (self.still[angle] - self.tracking)

    def misfit(self, clear: np.ndarray, days: np.ndarray) -> np.ndarray:
        curves, seen = np.nan_to_num(self.curves[days]), np.isfinite(self.curves[days])
        misses = np.abs(np.minimum(_LEVELS[:, None, None] * clear[days] * seen, self.limit[days]) - curves)
        return divide(misses.sum(axis=2).min(axis=0), curves.sum(axis=1) * (seen.mean(axis=1) > 0.85), np.inf)

    def standing_misfits(self, days: np.ndarray) -> np.ndarray:
        """Days by angles by shares."""
        angles, shares = range(len(_ANGLES_DEG)), range(len(_SHARES))
        return np.array([[self.misfit(self.standing(a, s), days) for s in shares] for a in angles]).transpose(2, 0, 1)


def stuck_days(
    matrix: DayMatrix, location: Location, model: ClearSky, level: np.ndarray, limit: np.ndarray
) -> np.ndarray:
    """By day: sunny days in the shape of one fixed plane, and the days around them until the rows are seen to move."""
    shapes = _Shapes(matrix, location, model, level, limit).as_the_site_sees_it()
    tracking = shapes.misfit(shapes.tracking, np.arange(len(level)))
    smooth = row_mean(np.abs(np.diff(shapes.curves, 2, axis=1))) < _SMOOTH * row_mean(shapes.curves)
    days = np.flatnonzero(smooth & (tracking > _TRACKING_MISFIT) & np.isfinite(tracking))
    misfits = shapes.standing_misfits(days).reshape(len(days), len(_ANGLES_DEG) * len(_SHARES))
    stood = misfits.min(axis=1) < np.minimum(_STANDING_MISFIT, _BETTER * tracking[days])
    days, (angles, shares) = days[stood], np.divmod(misfits[stood].argmin(axis=1), len(_SHARES))
    stuck = np.zeros(len(level), bool)
    cloudy = _CLOUD_LEVEL * shapes.still[len(_ANGLES_DEG) // 2]  # cloud lights rows that face away from the sun
    for angle, share in set(zip(angles, shares, strict=True)):
        beyond = (
            shapes.curves > np.maximum(_LEVELS[-2] * shapes.standing(angle, share), cloudy) + _BEYOND * shapes.tracking
        )
        moved = (beyond[:, 2:-2].sum(axis=1) >= 2) | (tracking < 0.75 * _TRACKING_MISFIT)
        alike = np.isin(np.arange(len(level)), days[np.abs(angles - angle) <= 1])
        spells = Runs.of((alike | ~moved)[None])
        stuck |= spells[np.nansum(spells.cut(alike[None]), axis=1) >= _LEAST_STUCK_DAYS].mask()[0]
    return stuck


def lost_standing(
    matrix: DayMatrix, location: Location, model: ClearSky, level: np.ndarray, limit: np.ndarray, stuck: np.ndarray
) -> np.ndarray:
    """The power lost on the stuck days, by slot. Tracking gains only while the sun is out."""
    lost = np.zeros(matrix.values.shape)
    spells = Runs.of(stuck[None])
    for days in map(slice, spells.first, spells.end):
        part = replace(matrix, days=matrix.days[days], values=matrix.values[days])
        shapes = _Shapes(part, location, model, level[days], limit[days])
        misfits = np.minimum(shapes.standing_misfits(np.arange(len(part.days))), 1)
        sunny = np.argsort(misfits.min(axis=(1, 2)))[: max(_LEAST_STUCK_DAYS, len(misfits) // 5)]
        angle, share = np.unravel_index(misfits[sunny].sum(axis=0).argmin(), misfits.shape[1:])
        tracking, standing, flat = (
            on_slots(mount, part, location) * level[days, None]
            for mount in (model, _standing(model, float(_ANGLES_DEG[angle])), _standing(model, 0))
        )
        standing = tracking + _SHARES[share] * (standing - tracking)
        tracking, standing = (np.minimum(clear, limit[days, None]) for clear in (tracking, standing))
        # Where the rows face away from the sun their power says nothing of it, and the rest of the day must.
        cloudy = _CLOUD_LEVEL * flat
        contrast = np.maximum(standing - cloudy, 0)
        sun = divide(part.values - cloudy, contrast).clip(0, 1)
        telling = np.isfinite(sun) * divide(contrast, tracking.max(axis=1, keepdims=True), 0) ** 2
        all_day = np.nan_to_num(row_mean(sun, telling * contrast))[:, None]
        sun = (np.nan_to_num(sun) * telling + 0.05 * all_day) / (telling + 0.05)
        lost[days] = sun * np.maximum(tracking - standing, 0) * (part.values > 0)
    return lost
