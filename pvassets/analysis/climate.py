"""Whether snow can lie on an array on a day: by the site's sensors, else by weather data, else by the climate."""

import numpy as np
import polars as pl

from pvassets.places import zone_latitude

IMPOSSIBLE, POSSIBLE, LIKELY = 0, 1, 2

LYING_CM = 0.5  # less is a gauge's noise
_SETTLES_C = 3.0  # the warmest daily mean at which snow settles, in the night
_FREEZING_C = 0.5  # a daily mean at which it stays through the day
SNOWFALL_CM = 1.0  # a fall that covers a module
_THIN_MELT_C_DAYS = 8.0  # degree-days that clear a usual fall, at about 3 mm of water each
_DEEP_MELT_C_DAYS = 25.0  # and a deep one
_REAL_TEMP_C = (-60.0, 60.0)  # a daily mean outside is a logger's code

# The snow season's reach either side of midwinter in days, by degrees of latitude, on northern lowlands.
_POSSIBLE_REACH = ((31, 33, 36, 40, 50, 60, 70, 80), (0, 45, 80, 100, 110, 120, 145, 183))
_LIKELY_REACH = ((37, 42, 50, 60, 70, 80), (0, 60, 70, 90, 120, 160))
_MIDWINTER_NORTH, _MIDWINTER_SOUTH = 20, 202  # days of the year: the cold lags the solstice by a month
_OCEANIC_DEG = 6.0  # southern winters are as mild as northern ones this much nearer the equator
_ROUGH_LATITUDE_SD = 5.0  # degrees: an estimate worse than this is no better than the zone's city


def likely_latitude(timezone: str, latitude: float | None = None, sd: float | None = 0.0) -> float | None:
    """A configured or well estimated latitude, else that of the zone's city, else the rough estimate, else None."""
    if latitude is not None and (sd or 0) <= _ROUGH_LATITUDE_SD:
        return latitude
    city = zone_latitude(timezone)
    return latitude if city is None else city


def from_midwinter(days: np.ndarray, latitude: float) -> np.ndarray:
    """How many days each lies from the coldest of the year."""
    days = np.asarray(days).astype("datetime64[D]")
    of_year = (days - days.astype("datetime64[Y]")).astype(int) + 1
    return np.abs((of_year - (_MIDWINTER_NORTH if latitude > 0 else _MIDWINTER_SOUTH) + 182) % 365 - 182)


def by_climate(days: np.ndarray, latitude: float | None) -> np.ndarray:
    """The chance of snow from latitude and season alone. With no latitude it is always possible."""
    if latitude is None or np.isnan(latitude):
        return np.full(len(days), POSSIBLE)
    apart, polar = from_midwinter(days, latitude), latitude if latitude > 0 else -latitude - _OCEANIC_DEG
    return (apart < np.interp(polar, *_POSSIBLE_REACH)).astype(int) + (apart < np.interp(polar, *_LIKELY_REACH))


def _column(calendar: np.ndarray, table: pl.DataFrame | None, name: str) -> np.ndarray:
    values = np.full(len(calendar), np.nan)
    if table is not None and name in table.columns and table.height:
        at = (table["day"].to_numpy().astype("datetime64[D]") - calendar[0]).astype(int)
        inside = (at >= 0) & (at < len(calendar))
        values[at[inside]] = table[name].cast(pl.Float64).to_numpy()[inside]
    return values


def _melt_since(happened: np.ndarray, temp_c: np.ndarray) -> np.ndarray:
    """Degree-days above freezing since the last day on which something happened; infinite before the first."""
    warmth = np.cumsum(np.nan_to_num(temp_c, nan=_SETTLES_C).clip(0))
    return warmth - np.maximum.accumulate(np.where(happened, warmth, -np.inf))


def snow_chance(
    days: np.ndarray,
    latitude: float | None,
    sensors: pl.DataFrame | None = None,
    weather: pl.DataFrame | None = None,
) -> np.ndarray:
    """IMPOSSIBLE, POSSIBLE or LIKELY for each of `days` (dates, or days since 1970).

    `sensors` has a row a day: `day`, and any of the means `air_temp_c` and `module_temp_c` and the greatest
    `snow_depth_cm`. `weather` is site_weather. Snow outlasts the cold, so both may reach back before `days`.
    """
    days = np.asarray(days).astype("datetime64[D]")
    if not len(days):
        return np.zeros(0, int)
    calendar = np.arange(days.min() - 60, days.max() + 1)
    temp_c = np.full(len(calendar), np.nan)
    # A module is as cold as the air on a dark day or under snow, and those are the days in question.
    for table, name in ((sensors, "air_temp_c"), (sensors, "module_temp_c"), (weather, "air_temp_c")):
        read = _column(calendar, table, name)
        read[(read < _REAL_TEMP_C[0]) | (read > _REAL_TEMP_C[1]) | (read == 0)] = np.nan  # a dead sensor logs 0
        temp_c = np.where(np.isnan(temp_c), read, temp_c)
    snowfall_cm, depth_cm = _column(calendar, weather, "snowfall_cm"), _column(calendar, sensors, "snow_depth_cm")

    fell = snowfall_cm >= SNOWFALL_CM
    possible = _melt_since((temp_c <= _SETTLES_C) | fell, temp_c) < _DEEP_MELT_C_DAYS
    likely = _melt_since(np.where(np.isnan(snowfall_cm), temp_c <= _FREEZING_C, fell), temp_c) < _THIN_MELT_C_DAYS
    chance = np.where(np.isnan(temp_c) & ~likely, by_climate(calendar, latitude), possible.astype(int) + likely)
    chance = np.where(np.isnan(depth_cm), chance, np.where(depth_cm > LYING_CM, LIKELY, IMPOSSIBLE))
    return chance[(days - calendar[0]).astype(int)]


def by_measurement(days: np.ndarray, sensors: pl.DataFrame | None, weather: pl.DataFrame | None) -> np.ndarray:
    """The chance of snow by sensors and weather data alone: IMPOSSIBLE on a day that they do not cover."""
    return snow_chance(days, 0.0, sensors, weather)
