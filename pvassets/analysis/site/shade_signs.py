"""Which part of a deficit on clear days is shade, and of what kind.

Shade has an edge that the sun crosses, is there on every clear day, and is cast by something that stands on the
ground. Its outline tells a skyline, which is level, and the next row of panels from an obstacle that could go.
"""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.robust import divide, row_mean, row_quantile, runs, windows
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.matrix import day_fractions
from pvassets.analysis.site.shade import DECLINATIONS, POINTS, ShadeComponents, ShadeInput
from pvassets.analysis.site.solar import Location, sun_vector

_COLUMN_DEG, _LAYER_DEG = 5, 2  # of azimuth and of height
# A shadow shows only where the sun is this high, and gives this share of the light and of the best power.
_LEAST_ELEVATION_DEG, _LEAST_BEAM, _LEAST_POWER = 4, 0.4, 0.06

_ALL_DAY, _LEAST_DIMMING = 0.15, 0.04  # a day is dimmed if all but this share of it lacks this much
_EDGE_ROWS, _EDGE_DEPTH, _LEAST_EDGE = 3, 0.4, 0.12  # beside such days, a shadow is still this deep for half the day
_NO_BEAM = 0.6  # of the beam: more than haze takes from a day that passes for clear

_STEADY = (0.25, 0.4)  # the change from one clear day to the next over the deficit: wholly shade, and not at all
_STEADY_REACH = 16  # points of the day that are judged together

_FOOT_DEG, _ABOVE_FOOT = 5, 2.5  # nothing hides over so many times what its lowest degrees do; a bare tree comes close

_HIDDEN = 0.25  # of the beam, inside an outline
_LEVEL_DEG = 4.0  # how far a level outline strays
_LEVEL_COLUMNS = 6  # that must show the level
_MOST_LOWER = 0.17  # for each side, the columns below the level as a share of those on it
_HIGHEST_SKYLINE_DEG, _HIGHEST_ROW_DEG = 28, 40  # hills are seldom higher, and rows are spaced for a lower sun
_SMEAR_DEG_PER_H = 8  # the sun climbs about this much in a logger's step


@dataclass(frozen=True)
class _Sky:
    """Each cell of the components: where its sun stands, in degrees, and whether a shadow would show there."""

    azimuth: np.ndarray
    elevation: np.ndarray
    beam: np.ndarray
    telling: np.ndarray

    @classmethod
    def of(cls, clear_sky: np.ndarray, location: Location, model: ClearSky) -> "_Sky":
        declination = DECLINATIONS[:, None]
        hour_angle = location.half_day(declination) * day_fractions(POINTS)
        east, north, up = sun_vector(np.radians(location.latitude), declination, hour_angle)
        direct = replace(model, diffuse=0.0).power(declination, hour_angle)
        beam, elevation = divide(direct, model.power(declination, hour_angle), 0), np.degrees(np.arcsin(up.clip(0, 1)))
        telling = (elevation > _LEAST_ELEVATION_DEG) & (beam > _LEAST_BEAM) & (clear_sky > _LEAST_POWER)
        return cls(np.degrees(np.arctan2(east, north)) % 360, elevation, beam.clip(_LEAST_BEAM), telling)

    @property
    def column(self) -> np.ndarray:
        return (self.azimuth // _COLUMN_DEG).astype(int) % (360 // _COLUMN_DEG)

    def chart(self, share: np.ndarray, height: np.ndarray) -> np.ndarray:
        """Columns by layers of `height`: the mean share of the beam that is lost; NaN where nothing tells."""
        shape, cells = (360 // _COLUMN_DEG, 90 // _LAYER_DEG), self.telling & (height < 90)
        at = np.ravel_multi_index((self.column[cells], (height[cells] // _LAYER_DEG).astype(int)), shape)
        sums, counts = (np.bincount(at, part, shape[0] * shape[1]) for part in ((share / self.beam)[cells], None))
        return divide(sums, counts).reshape(shape)


def _shadow_across_a_hole(share: np.ndarray, sky: _Sky, dim: np.ndarray, seen: np.ndarray) -> bool:
    """Whether the `dim` rows lack the beam, and so does as high a sun on the next days that were `seen`.

    For a season whose edge fell among declinations without a clear day.
    """
    hidden = sky.telling & (share > _NO_BEAM * sky.beam)
    sunless = dim & seen & (2 * hidden.sum(axis=1) > sky.telling.sum(axis=1))
    if not sunless.any() or not len(others := np.flatnonzero(seen & ~sunless)):
        return False
    apart = np.abs(others[:, None] - np.flatnonzero(sunless)).min(axis=1)
    as_high = hidden & (sky.elevation > sky.elevation[sunless].max() - _LEVEL_DEG)
    return bool(apart.min() > _EDGE_ROWS and as_high[others[apart < apart.min() + _EDGE_ROWS]].any())


def _without_dim_seasons(share: np.ndarray, sky: _Sky, seen: np.ndarray) -> np.ndarray:
    """Less what whole days lack from end to end, as under haze, snow or a fault.

    A shadow can last all day too. But the sun then gets clear of it hour by hour as the season turns, not at once.
    """
    telling = np.where(sky.telling, share, np.nan)
    floor, usual = (np.nan_to_num(row_quantile(telling, part)) for part in (_ALL_DAY, 0.5))
    share, rows = share.copy(), np.arange(len(share))
    for first, end in zip(*runs(floor > _LEAST_DIMMING), strict=True):
        sides = (usual[max(first - _EDGE_ROWS, 0) : first], usual[end : end + _EDGE_ROWS])
        depth = max(_EDGE_DEPTH * floor[first:end].max(), _LEAST_EDGE)
        edged, dim = any(len(side) and side.max() >= depth for side in sides), (rows >= first) & (rows < end)
        if not edged and not _shadow_across_a_hole(share, sky, dim, seen):
            beyond = share[first:end] - floor[first:end, None]
            share[first:end] = np.where(beyond > _LEAST_EDGE, beyond, 0)
    return share


def _steadiness(deficit: np.ndarray, change: np.ndarray) -> np.ndarray:
    """By point of the day, from 0 to 1: whether the deficit is the same from one clear day to the next."""
    weights = deficit * np.isfinite(change)
    moved, lost = (
        np.nansum(windows(np.nansum(part * weights, axis=0), _STEADY_REACH, _STEADY_REACH), axis=1)
        for part in (change, deficit)
    )
    return np.interp(divide(moved, lost, 0), _STEADY, (1, 0))


def _grounded(share: np.ndarray, seen: np.ndarray, sky: _Sky) -> np.ndarray:
    """Less what has lit sky beneath it. `seen` is the deficit before any threshold, which a low sun seldom passes."""
    chart = sky.chart(np.fmax(share, seen), sky.elevation)
    known = np.isfinite(chart)
    foot = row_mean(chart, known.cumsum(axis=1) * _LAYER_DEG <= _FOOT_DEG + _LAYER_DEG / 2)
    foot = np.nan_to_num(np.fmax.reduce([np.roll(foot, side) for side in (-1, 0, 1)]), nan=1)
    return np.minimum(share, _ABOVE_FOOT * foot[sky.column] * sky.beam)


def _outline(chart: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the least and the most that its outline's height can be. They meet where the sun crosses it."""
    lit, hidden, layers = chart <= _HIDDEN, chart > _HIDDEN, np.arange(chart.shape[1])
    most = np.where(lit, layers, np.inf).min(axis=1)
    least = np.where(hidden & (layers < most[:, None]), layers + 1, -np.inf).max(axis=1)
    return least * _LAYER_DEG, most * _LAYER_DEG


def _under_a_level(
    share: np.ndarray, sky: _Sky, height: np.ndarray, sides: list[np.ndarray], highest: float, smear: float
) -> np.ndarray:
    """The cells under an outline that keeps one `height` across the columns of all these sides; none if it does not.

    What stands above the level is an obstacle in front of it.
    """
    least, most = _outline(sky.chart(share, height))
    inside = np.any(sides, axis=0)
    crossed = inside & np.isfinite(least) & np.isfinite(most)
    if not crossed.any():
        return np.zeros(share.shape, bool)
    level = float(np.median(least[crossed]))
    agreeing = crossed & (np.abs(least - level) <= _LEVEL_DEG)
    lower, higher = inside & (most < level - _LEVEL_DEG), least > level + _LEVEL_DEG
    wide = all((agreeing & side).sum() * len(sides) >= _LEVEL_COLUMNS for side in sides)
    if not wide or level > highest or lower.sum() > _MOST_LOWER * len(sides) * agreeing.sum():
        return np.zeros(share.shape, bool)
    return inside[sky.column] & (height <= level + np.where(higher[sky.column], 0, _LEVEL_DEG + smear))


def sort_shade(
    found: ShadeComponents, data: ShadeInput, location: Location, model: ClearSky, step_h: float
) -> ShadeComponents:
    """The components with only shade left in `shade`, and its kinds told apart."""
    clear_sky, smear = found.clear_sky, _SMEAR_DEG_PER_H * step_h
    sky = _Sky.of(clear_sky, location, model)
    share = _without_dim_seasons(divide(-found.shade, clear_sky, 0), sky, data.clear_days > 0)
    share = _grounded(share, 1 - divide(found.power, clear_sky), sky)
    share = share * _steadiness(share * clear_sky, data.change)

    middles = np.radians(np.arange(0, 360, _COLUMN_DEG) + _COLUMN_DEG / 2)
    ahead = np.cos(np.radians(sky.azimuth - model.azimuth_deg))
    # The sun's height as seen along the rows. The next row hides it below one such angle.
    profile = np.degrees(np.arctan2(np.tan(np.radians(sky.elevation)), ahead))
    turned = np.sin(middles - np.radians(model.azimuth_deg))
    rows = _under_a_level(share, sky, profile, [turned < 0, turned >= 0], _HIGHEST_ROW_DEG, smear)
    east, west = (
        _under_a_level(share, sky, sky.elevation, [side * np.sin(middles) > 0], _HIGHEST_SKYLINE_DEG, smear)
        for side in (1, -1)
    )
    shade, skyline = 0 - share * clear_sky, (east | west) & ~rows
    return replace(found, shade=shade, skyline=shade * skyline, rows=shade * rows, unexplained=found.shade - shade)
