"""What sets a site apart from its neighbours besides dirt: size, orientation, shade and ageing."""

from dataclasses import dataclass

import numpy as np

OVERCAST = 0.25  # the share of a clear day's energy that diffuse light alone gives
_KNOTS = np.linspace(-1, 1, 25)  # seasons, from midsummer to midwinter


@dataclass(frozen=True)
class Shapes:
    """Day x shape, each scaled so that its coefficient in a site's log yield has unit variance.

    The last `shade` shapes apply only to a shaded site. A configured tilt and azimuth give the `known` part of a
    site's log yield (site x day), and raise the `precision` (site x shape) of its orientation's coefficients over 1.
    `slow` marks the shapes that follow the date, and not the day's sky.
    """

    columns: np.ndarray
    shade: int
    known: np.ndarray
    precision: np.ndarray
    slow: np.ndarray


def _year_angle(days: np.ndarray) -> np.ndarray:
    return 2 * np.pi * (days.astype("datetime64[D]").astype(float) - 78.8) / 365.2422


def days_from_midwinter(days: np.ndarray, latitude: float) -> np.ndarray:
    """Negative while the sun sinks."""
    turns = _year_angle(days) / (2 * np.pi) - (0.75 if latitude >= 0 else 0.25)
    return ((turns + 0.5) % 1 - 0.5) * 365.2422


def cloudiness(clear: np.ndarray) -> np.ndarray:
    """0 on a clear day, and 1 on one with no beam left."""
    return ((1 - np.nan_to_num(clear, nan=1)) / (1 - OVERCAST)).clip(0, 1)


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


def _clear_light(latitude: float, tilt: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Roof x knot: the log of a clear day's light, less its mean. `turn` is in degrees from facing the equator."""
    phi = np.radians(min(abs(latitude), 62))
    declination, hour = np.radians(-23.44 * _KNOTS)[:, None], np.radians(np.arange(-147, 150, 6.0))
    up = (np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour)).clip(0)
    south = np.sin(phi) * np.cos(declination) * np.cos(hour) - np.cos(phi) * np.sin(declination)
    west = np.cos(declination) * np.sin(hour)
    tilt, turn = (np.radians(angles).reshape(-1, 1, 1) for angles in (tilt, turn))
    facing = up * np.cos(tilt) + np.sin(tilt) * (south * np.cos(turn) + west * np.sin(turn))
    light = np.log((np.exp(-0.18 / up.clip(1e-3)) * facing.clip(0) + 0.11 * np.sqrt(up)).sum(axis=2))
    return light - light.mean(axis=1, keepdims=True)


def _orientation_shapes(latitude: float, roofs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two main ways in which plausible roofs differ over the year, and each roof's own curve (0 if unknown)."""
    plausible = _clear_light(latitude, *np.meshgrid([5, 15, 25, 35, 45], [0, 25, 55, 95]))
    _, sizes, shapes = np.linalg.svd(plausible - plausible.mean(axis=0), full_matrices=False)
    own = _clear_light(latitude, roofs[:, 0], roofs[:, 1] - 180 * (latitude >= 0)) - plausible.mean(axis=0)
    return sizes[:2, None] * shapes[:2] / np.sqrt(len(plausible)), np.nan_to_num(own)


def site_shapes(days: np.ndarray, latitude: float, clear: np.ndarray, roofs: np.ndarray) -> Shapes:
    """The sun's path depends on its declination alone, so tilt and shade act alike in spring and autumn. Dust does not.

    `clear` is each day's clearness: under cloud, orientation and shade matter less. `roofs` is site x (tilt,
    azimuth), NaN if unknown.
    """
    angle = _year_angle(days)
    season = -np.sin(angle) * (1 if latitude >= 0 else -1)  # 1 at the winter solstice
    cloud = cloudiness(clear)
    years = (np.arange(len(days)) - len(days) / 2) / 365.25
    bumps = [np.exp(-0.5 * ((season - centre) / 0.25) ** 2) for centre in np.linspace(-1, 1, 8)]
    orientation, own = (
        np.array([np.interp(season, _KNOTS, curve) for curve in curves])
        for curves in _orientation_shapes(latitude, roofs)
    )
    every = [
        np.full(len(days), 30.0),  # size
        *orientation,
        0.008 * years,  # ageing
        0.02 * season,
        0.006 * season**2,
        0.004 * np.cos(angle),  # autumn is warmer than spring
    ]
    every_by_sky = [0.05 * cloud**power * shape for power in (1, 3) for shape in (1, season)]
    shaded = [
        *(size * bump for size, bump in zip(np.geomspace(0.025, 0.11, 8), bumps, strict=True)),
        0.01 * np.cos(angle),  # leaves lag the sun
        0.01 * np.sin(2 * angle),
    ]
    shaded_by_sky = [0.15 * cloud**2, 0.15 * cloud**2 * season]
    parts = every, every_by_sky, shaded, shaded_by_sky
    slow = np.repeat([True, False, True, False], [len(part) for part in parts])
    precision = np.ones((len(roofs), len(slow)))
    precision[np.isfinite(roofs).all(axis=1), 1:3] = 1 / 0.2**2
    columns = np.column_stack([shape for part in parts for shape in part])
    return Shapes(columns, len(shaded) + len(shaded_by_sky), own, precision, slow)
