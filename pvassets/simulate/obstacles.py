"""Things that shade an array, placed in its sky. Angles are degrees; azimuth is east of north."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


def _inside(margin: np.ndarray, softness: float) -> np.ndarray:
    """1 well inside an outline and 0 outside: a shadow's edge takes time to cross an array."""
    return np.clip(0.5 + margin / max(softness, 1e-6), 0, 1)


def _bearing(azimuth: np.ndarray, centre: float) -> np.ndarray:
    return (azimuth - centre + 180) % 360 - 180


@dataclass(frozen=True)
class Tree:
    """A rounded crown, `height` high and `width` wide. `bare_opacity` applies in winter, if it drops its leaves."""

    azimuth: float
    height: float
    width: float
    opacity: float = 0.9
    softness: float = 6.0
    bare_opacity: float | None = None

    def blocked(self, azimuth: np.ndarray, elevation: np.ndarray, leaf: np.ndarray | float = 1.0) -> np.ndarray:
        radius = np.hypot(_bearing(azimuth, self.azimuth) / (self.width / 2), elevation / self.height)
        bare = self.opacity if self.bare_opacity is None else self.bare_opacity
        inside = _inside((1 - radius) * min(self.height, self.width / 2), self.softness)
        return inside * (bare + (self.opacity - bare) * leaf)


@dataclass(frozen=True)
class Chimney:
    """An upright block, such as a chimney or a wall. `opacity` is the share of the array's beam that it takes."""

    azimuth: float
    height: float
    width: float
    opacity: float = 0.5
    softness: float = 2.0

    def blocked(self, azimuth: np.ndarray, elevation: np.ndarray, leaf: np.ndarray | float = 1.0) -> np.ndarray:
        margin = np.minimum(self.width / 2 - np.abs(_bearing(azimuth, self.azimuth)), self.height - elevation)
        return self.opacity * _inside(margin, self.softness)


@dataclass(frozen=True)
class Horizon:
    """A skyline: its elevation at equally spaced azimuths, starting from north."""

    heights: tuple[float, ...]
    softness: float = 1.0

    def blocked(self, azimuth: np.ndarray, elevation: np.ndarray, leaf: np.ndarray | float = 1.0) -> np.ndarray:
        knots = np.linspace(0, 360, len(self.heights), endpoint=False)
        return _inside(np.interp(azimuth, knots, self.heights, period=360) - elevation, self.softness)


@dataclass(frozen=True)
class Rows:
    """The next of many long rows of this `tilt` and `azimuth`. `ground_cover` is a row's width over their spacing.

    A shadow along a module's lower edge costs more than its area: `mismatch` times as much.
    """

    tilt: float
    azimuth: float
    ground_cover: float
    mismatch: float = 3.0

    def blocked(self, azimuth: np.ndarray, elevation: np.ndarray, leaf: np.ndarray | float = 1.0) -> np.ndarray:
        tilt, ahead = np.radians(self.tilt), np.cos(np.radians(azimuth - self.azimuth))
        # A row's shadow on the ground, in its own widths.
        shadow = np.cos(tilt) + np.sin(tilt) * ahead.clip(0) / np.tan(np.radians(np.maximum(elevation, 0.1)))
        return np.clip(self.mismatch * (1 - 1 / (self.ground_cover * shadow)), 0, 1)


Obstacle = Tree | Chimney | Horizon | Rows


def level_skyline(east: float = 0.0, west: float = 0.0) -> Horizon:
    """Hills of one elevation all along the east, and of another along the west."""
    return Horizon((east,) * 18 + (west,) * 18)


def beam_share(
    obstacles: Iterable[Obstacle], azimuth: np.ndarray, elevation: np.ndarray, leaf: np.ndarray | float = 1.0
) -> np.ndarray:
    """The share of the beam that gets past the obstacles. `leaf` is 1 in summer and 0 in winter."""
    share = np.ones(np.shape(azimuth))
    for obstacle in obstacles:
        share *= 1 - obstacle.blocked(azimuth, elevation, leaf)
    return share


def sky_share(obstacles: Iterable[Obstacle], tilt: float, azimuth: float) -> float:
    """The share of a uniform sky's light on a plane that gets past the obstacles."""
    bearings, elevations = np.meshgrid(np.arange(1.5, 360, 3), np.arange(1.0, 90, 2))
    up, slope = np.radians(elevations), np.radians(tilt)
    incidence = np.sin(up) * np.cos(slope) + np.cos(up) * np.sin(slope) * np.cos(np.radians(bearings - azimuth))
    weights = incidence.clip(0) * np.cos(up)
    return float(np.average(beam_share(obstacles, bearings, elevations), weights=weights))


def random_obstacles(rng: np.random.Generator, latitude: float, size: float) -> tuple[Obstacle, ...]:
    """One to three obstacles along the sun's path; `size` runs from 0 (slight) to 1 (heavy shade)."""
    equator = 180 if latitude >= 0 else 0
    reach = 75 - 0.55 * abs(latitude)
    obstacles: list[Obstacle] = []
    for _ in range(rng.integers(1, 4)):
        # In the tropics the sun is low only in the east and the west.
        bearing = rng.choice([-1, 1]) * rng.uniform(max(0, 70 - 2 * abs(latitude)), 100)
        azimuth, height = float(equator + bearing) % 360, reach * (0.35 + 0.75 * size) * rng.uniform(0.8, 1.1)
        kind = rng.random()
        if kind < 0.55:
            bare = rng.uniform(0.35, 0.6) if abs(latitude) > 30 and rng.random() < 0.25 else None
            width = rng.uniform(30, 60) + 50 * size
            obstacles.append(Tree(azimuth, height, width, rng.uniform(0.7, 1), rng.uniform(3, 12), bare))
        elif kind < 0.85:
            width = rng.uniform(10, 35) + 35 * size
            obstacles.append(Chimney(azimuth, height, width, rng.uniform(0.35, 1), rng.uniform(1, 6)))
        else:
            obstacles.append(Horizon(tuple(0.55 * height * rng.uniform(0.1, 1, 12))))
    return tuple(obstacles)
