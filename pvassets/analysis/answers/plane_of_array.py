"""A day's irradiation in the plane of the array, from that on the level."""

import numpy as np

from pvassets.analysis.site.solar import declination_and_equation_of_time, half_day, sun_vector, year_phase

_SOLAR_CONSTANT_KW_M2 = 1.361
_ORBIT_SWING = 0.033  # the sun is this much brighter in January
_ALBEDO = 0.2  # of grass and soil
_HOUR_ANGLES = np.linspace(-np.pi, np.pi, 96, endpoint=False) + np.pi / 96
_BEAM_KEPT = 0.8  # share of the beam that one clear air mass lets through; it weighs the hours of the day


def _diffuse_share(clearness: np.ndarray, sunset: np.ndarray) -> np.ndarray:
    """The daily correlation of Erbs, Klein and Duffie (1982), which has one fit for short days and one for long."""
    short = np.where(clearness < 0.715, np.polyval([9.3879, -11.9514, 2.4495, -0.2727, 1], clearness), 0.143)
    long = np.where(clearness < 0.722, np.polyval([0.8448, -2.5557, 0.2832, 1], clearness), 0.175)
    return np.where(sunset <= np.radians(81.4), short, long).clip(0, 1)


def tilted_irradiation(
    days: np.ndarray, ghi_kwh_m2: np.ndarray, latitude: float, tilt: float, azimuth: float
) -> np.ndarray:
    """kWh/m² on a fixed plane, under the sky of Hay and Davies. Angles are in degrees."""
    latitude, tilt, azimuth = np.radians([latitude, tilt, azimuth])
    declination = declination_and_equation_of_time(days)[0]
    east, north, up = sun_vector(latitude, declination[:, None], _HOUR_ANGLES)
    facing = np.sin(tilt) * (np.sin(azimuth) * east + np.cos(azimuth) * north) + np.cos(tilt) * up
    up = up.clip(1e-6)
    beam = _BEAM_KEPT ** (1 / up)
    gain = (beam * facing.clip(0)).sum(axis=1) / np.maximum((beam * up).sum(axis=1), 1e-3)
    in_space = _SOLAR_CONSTANT_KW_M2 * (1 + _ORBIT_SWING * np.cos(year_phase(days))) * 24 * up.mean(axis=1)
    diffuse = ghi_kwh_m2 * _diffuse_share((ghi_kwh_m2 / in_space).clip(0, 1), half_day(latitude, declination, 0.0))
    direct = ghi_kwh_m2 - diffuse
    around_sun = diffuse * (direct / in_space).clip(0, 1)
    sky_view = (1 + np.cos(tilt)) / 2
    return (direct + around_sun) * gain + (diffuse - around_sun) * sky_view + _ALBEDO * ghi_kwh_m2 * (1 - sky_view)
