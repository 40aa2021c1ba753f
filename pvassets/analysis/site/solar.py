"""The sun's position, in NumPy alone. Days are `datetime64[D]`; angles are radians unless a name says otherwise."""

from dataclasses import dataclass

import numpy as np

DAY_S = 86400
YEAR_DAYS = 365.2422
SOLSTICE_PHASE = 0.17  # added to year_phase, it puts the December solstice at 0
SUNRISE_ELEVATION = np.radians(-0.833)


def declination_and_equation_of_time(days: np.ndarray, utc_hour: float = 12.0) -> tuple[np.ndarray, np.ndarray]:
    """The declination, and the hours by which a sundial is ahead of mean time.

    Michalsky, "The Astronomical Almanac's algorithm for approximate solar position (1950-2050)", 1988.
    """
    since_2000 = (days - np.datetime64("2000-01-01")).astype(float) + (utc_hour - 12) / 24
    mean_longitude = np.radians(280.460 + 0.9856474 * since_2000)
    anomaly = np.radians(357.528 + 0.9856003 * since_2000)
    ecliptic = mean_longitude + np.radians(1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.437)
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    ahead = (mean_longitude - ascension + np.pi) % (2 * np.pi) - np.pi
    return np.arcsin(np.sin(obliquity) * np.sin(ecliptic)), ahead * 12 / np.pi


def half_day(
    latitude: float | np.ndarray, declination: np.ndarray, elevation: float | np.ndarray = SUNRISE_ELEVATION
) -> np.ndarray:
    """The hour angle at which the sun sinks through `elevation`: 0 in polar night, pi in polar day."""
    cosine = (np.sin(elevation) - np.sin(latitude) * np.sin(declination)) / (np.cos(latitude) * np.cos(declination))
    return np.arccos(np.clip(cosine, -1, 1))


def sun_vector(
    latitude: float | np.ndarray, declination: np.ndarray, hour_angle: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The east, north and up parts of the unit vector towards the sun."""
    along, across = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    return (
        -np.cos(declination) * np.sin(hour_angle),
        np.cos(latitude) * along - np.sin(latitude) * across,
        np.sin(latitude) * along + np.cos(latitude) * across,
    )


def year_phase(days: np.ndarray) -> np.ndarray:
    """0 to 2 pi through the year."""
    return 2 * np.pi * (days.astype(float) / YEAR_DAYS % 1)


@dataclass(frozen=True)
class Location:
    """Degrees north and east, with standard deviations that are 0 where the value was given."""

    latitude: float
    longitude: float
    latitude_sd: float = 0.0
    longitude_sd: float = 0.0

    def sun(self, days: np.ndarray, origin_s: int) -> tuple[np.ndarray, np.ndarray]:
        """Each day's declination, and its solar noon in hours from a start `origin_s` after midnight UTC."""
        origin_h = origin_s / 3600
        mean_noon = (12 - self.longitude / 15 - origin_h) % 24
        declination, ahead = declination_and_equation_of_time(days, origin_h + mean_noon)
        return declination, mean_noon - ahead

    def half_day(self, declination: np.ndarray) -> np.ndarray:
        """The hour angle of sunset, kept above zero so that a polar night can still be divided by."""
        return np.maximum(half_day(np.radians(self.latitude), declination), 0.05)
