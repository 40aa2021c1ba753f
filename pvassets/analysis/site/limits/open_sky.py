"""A rough clear-sky power of the site, from the upper edge of all its days.

The site's model needs clear days, and those need to be known as free of limits. This needs neither.
"""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.robust import divide, filled, row_quantile, running_quantile
from pvassets.analysis.site.capacity import clipping_limit
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.envelope import MeanDays, rough_envelope
from pvassets.analysis.site.matrix import DayMatrix, day_fractions, stretch, unstretch
from pvassets.analysis.site.sky_fit import DECLINATION_BIN, between_rows
from pvassets.analysis.site.solar import Location
from pvassets.analysis.site.stored_fits import StoredFit

_POINTS = 32
_UPPER_EDGE = 0.9  # the quantile of a cell that a clear sky gives, in all but the dullest seasons
_LEAST_BIN_DAYS = 3
_ROW_SD = 0.06  # a bin's best days may be of another capacity, or never quite clear
_LEVEL_DAYS = 12  # to each side: enough for a few sunny days, few enough to follow dirt
_LIKE_CAPACITY = 0.2  # levels within this share of each other have the same inverters
_RIPPLE = 0.1  # the share by which a ceiling that follows a load wavers in the upper edge
_LEAST_TABLE = 0.38  # of the daylight; the top of an unlimited plane is level for a third at most
_FAR_ABOVE = 1.35  # of a soft ceiling: a plane whose peak is lower may be two planes, which have a level top
_BEST_MOMENTS, _SUNNY_DAYS = 0.85, 0.7  # the quantiles of a day, and of the days around, that give the level
_MOSTLY_LIT, _DEAD = 0.5, 0.1  # shares of the model: below them a cell is shaded, and a day stopped or snowed in
LOW_SUN = 0.15  # below this share of its day's peak, a clear sky is too uncertain to compare with


@dataclass(frozen=True)
class OpenSky:
    """Matrices in W on the site's slots, at each day's `level`, which follows capacity and dirt.

    `unshaded` is the model. `seen` is the upper edge itself, with whatever lowers every day of a season alike.
    `reach` is by day: the most that the site has delivered at that capacity. Neither matrix exceeds it.
    """

    model: ClearSky
    level: np.ndarray
    reach: np.ndarray
    unshaded: np.ndarray
    seen: np.ndarray

    @property
    def high_sun(self) -> np.ndarray:
        return self.unshaded > LOW_SUN * self.unshaded.max(axis=1, keepdims=True)


@dataclass(frozen=True)
class RoughFit(StoredFit):
    """The table open_sky_fit. By `declination`: the upper edge's `gain` on the model, and the share `passing` shade."""

    declination: np.ndarray
    gain: np.ndarray
    passing: np.ndarray
    limit_w: float
    under_soft_ceiling: float  # 1 or 0; under one, the most that the site delivered is not the most that it can


def on_slots(model: ClearSky, matrix: DayMatrix, location: Location, points: int = 2 * _POINTS) -> np.ndarray:
    """The model's unclipped power on the matrix's slots."""
    grid = np.radians(np.linspace(-23.5, 23.5, 48))
    table = model.power(grid[:, None], location.half_day(grid)[:, None] * day_fractions(points))
    return unstretch(between_rows(table, grid, location.sun(matrix.days, matrix.origin_s)[0]), matrix, location)


def _upper_edge(matrix: DayMatrix, location: Location, limit: float) -> MeanDays | None:
    declination = location.sun(matrix.days, matrix.origin_s)[0]
    curves, bins = stretch(matrix, location, _POINTS), np.floor(declination / DECLINATION_BIN)
    usable = (np.isfinite(curves).mean(axis=1) > 0.6) & (np.nansum(curves, axis=1) > 0)
    groups = [np.flatnonzero(usable & (bins == one)) for one in np.unique(bins)]
    groups = [days for days in groups if len(days) >= _LEAST_BIN_DAYS]
    if not groups:
        return None
    power = np.array([row_quantile(curves[days].T, _UPPER_EDGE) for days in groups])
    middles, counts = np.array([declination[days].mean() for days in groups]), np.ones(len(groups))
    return MeanDays(power, middles, counts, location, matrix.step_h, limit) if np.nanmax(power) > 0 else None


def _reach(highest: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The third highest of the days' maxima at a like level, which a spike or two do not move."""
    kinds, kind = np.unique(np.round(np.log(level) / (_LIKE_CAPACITY / 4)), return_inverse=True)
    alike = np.abs(kinds[kind] - kinds[:, None]) <= 4
    ordered = np.sort(np.where(alike, np.nan_to_num(highest), 0), axis=1)
    return ordered[:, -min(3, len(highest))][kind]


def _soft_ceiling(matrix: DayMatrix, edge: MeanDays) -> float | None:
    """Just below a level at which the best days of most seasons stay for hours, if it is no inverter's sharp limit."""
    level = float(np.nanmedian(row_quantile(edge.power, _BEST_MOMENTS)))
    at_it = (np.abs(edge.power / max(level, 1e-9) - 1) < _RIPPLE).mean(axis=1)
    if np.median(at_it) < _LEAST_TABLE or np.isfinite(clipping_limit(matrix.values, matrix.step_h)):
        return None
    return (1 - _RIPPLE) * level


def rough_fit(matrix: DayMatrix, location: Location) -> RoughFit | None:
    """None for a record without a few days of production."""
    highest = np.fmax.reduce(matrix.values, axis=1)
    limit = float(_reach(highest, np.ones(len(highest)))[0]) or np.inf
    if (edge := _upper_edge(matrix, location, limit)) is None:
        return None
    fit = rough_envelope(edge, _ROW_SD)
    under_soft_ceiling = False
    if (ceiling := _soft_ceiling(matrix, edge)) is not None:
        # Such an edge is as flat as a tracker's, but its flanks are those of a plane that would rise far above it.
        clipped = replace(edge, power=np.minimum(edge.power, ceiling), limit=ceiling)
        other = rough_envelope(clipped, _ROW_SD)
        peak = other.model.power(edge.declination[:, None], edge.hour_angle).max()
        if other.model.mount != "tracker" and peak > _FAR_ABOVE * ceiling:
            edge, fit, under_soft_ceiling = clipped, other, True
    of_rows = fit.model.power(edge.declination[:, None], edge.hour_angle)
    passing = np.nan_to_num(divide(edge.power, np.minimum(of_rows * fit.gain[:, None], edge.limit)), nan=1).clip(0, 1)
    return RoughFit(fit.model, edge.declination, fit.gain, passing, edge.limit, under_soft_ceiling)


def open_sky(matrix: DayMatrix, location: Location, fit: RoughFit) -> OpenSky:
    declination = location.sun(matrix.days, matrix.origin_s)[0]
    unshaded = on_slots(fit.model, matrix, location)
    unshaded *= np.interp(declination, fit.declination, fit.gain)[:, None]
    passing = unstretch(between_rows(fit.passing, fit.declination, declination), matrix, location)

    # A ceiling spares the flanks of a day, so its best moments tell its level.
    telling = (
        (unshaded > LOW_SUN * unshaded.max(axis=1, keepdims=True)) & (unshaded < fit.limit_w) & (passing > _MOSTLY_LIT)
    )
    best = row_quantile(np.where(telling, divide(matrix.values, unshaded), np.nan), _BEST_MOMENTS)
    level = filled(running_quantile(np.where(best > _DEAD, best, np.nan), _LEVEL_DAYS, _SUNNY_DAYS), 1)
    reach = level * unshaded.max() if fit.under_soft_ceiling else _reach(np.fmax.reduce(matrix.values, axis=1), level)
    unshaded = np.minimum(unshaded * level[:, None], reach[:, None])
    return OpenSky(fit.model, level, reach, unshaded, unshaded * passing)
