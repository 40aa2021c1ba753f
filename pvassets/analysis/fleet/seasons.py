"""What sets a site apart from its neighbours besides dirt: size, orientation, shade and ageing."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Shapes:
    """Day x shape, each scaled so that its coefficient in a site's log yield has unit variance.

    The last `shade` shapes apply only to a shaded site.
    """

    columns: np.ndarray
    shade: int


def _year_angle(days: np.ndarray) -> np.ndarray:
    return 2 * np.pi * (days.astype("datetime64[D]").astype(float) - 78.8) / 365.2422


def clearness(log_yield: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A region's yield over its clear-day yield, which is a yearly curve along the 85th percentile."""
    angle, known = _year_angle(days), np.isfinite(log_yield)
    if not known.any():
        return log_yield
    curve = np.column_stack([np.ones(len(days)), np.sin(angle), np.cos(angle), np.cos(2 * angle)])
    rows, values, weights = curve[known], log_yield[known], np.full(known.sum(), 100.0)
    for _ in range(25):
        fit = np.linalg.solve((rows.T * weights) @ rows + np.diag([0, 10, 300, 300]), (rows.T * weights) @ values)
        error = values - rows @ fit
        weights = np.where(error > 0, 8.5, 1.5) / np.maximum(np.abs(error), 0.01)
    return np.exp(log_yield - curve @ fit)


def _orientation_shapes(latitude: float, season: np.ndarray) -> np.ndarray:
    """Shape x day: the principal ways in which the log of a clear day's light differs between plausible roofs."""
    knots, phi = np.linspace(-1, 1, 13), np.radians(min(abs(latitude), 62))
    declination, hour = np.radians(-23.44 * knots)[:, None], np.radians(np.arange(-147, 150, 6.0))
    up = (np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour)).clip(0)
    south = np.sin(phi) * np.cos(declination) * np.cos(hour) - np.cos(phi) * np.sin(declination)
    west = np.cos(declination) * np.sin(hour)
    tilt, turn = (np.radians(grid).reshape(-1, 1, 1) for grid in np.meshgrid([5, 15, 25, 35, 45], [0, 25, 55, 95]))
    facing = up * np.cos(tilt) + np.sin(tilt) * (south * np.cos(turn) + west * np.sin(turn))
    light = np.log((np.exp(-0.18 / up.clip(1e-3)) * facing.clip(0) + 0.11 * np.sqrt(up)).sum(axis=2))
    light -= light.mean(axis=0)
    _, sizes, shapes = np.linalg.svd(light - light.mean(axis=1, keepdims=True), full_matrices=False)
    return np.array([np.interp(season, knots, shape) for shape in sizes[:2, None] * shapes[:2] / np.sqrt(len(light))])


def site_shapes(days: np.ndarray, latitude: float, clear: np.ndarray) -> Shapes:
    """The sun's path depends on its declination alone, so tilt and shade act alike in spring and autumn. Dust does not.

    `clear` is each day's clearness: under cloud, orientation and shade matter less.
    """
    angle = _year_angle(days)
    season = -np.sin(angle) * (1 if latitude >= 0 else -1)  # 1 at the winter solstice
    cloud = ((1 - np.nan_to_num(clear, nan=1)) / 0.75).clip(0, 1)
    years = (np.arange(len(days)) - len(days) / 2) / 365.25
    bumps = [np.exp(-0.5 * ((season - centre) / 0.25) ** 2) for centre in np.linspace(-1, 1, 8)]
    every = [
        np.full(len(days), 30.0),  # size
        0.008 * years,  # ageing
        *_orientation_shapes(latitude, season),
        0.02 * season,
        0.006 * season**2,
        0.004 * np.cos(angle),  # autumn is warmer than spring
        *(0.05 * cloud**power * shape for power in (1, 3) for shape in (1, season)),
    ]
    shaded = [
        *(size * bump for size, bump in zip(np.geomspace(0.025, 0.11, 8), bumps, strict=True)),
        0.01 * np.cos(angle),  # leaves lag the sun
        0.01 * np.sin(2 * angle),
        0.15 * cloud**2,
        0.15 * cloud**2 * season,
    ]
    return Shapes(np.column_stack(every + shaded), len(shaded))
