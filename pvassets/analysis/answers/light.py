"""How much light each day had, by evidence other than the amount of its output, and so what cloud cannot explain."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.answers import day_curves
from pvassets.analysis.answers.record import Record, among, days_since, known_or, kwh
from pvassets.analysis.robust import divide, filled, running_quantile, spread

_GAIN_DAYS, _SEASON_DAYS = 41, 91
_LOW_GAIN = 0.8  # of the season's better days: such a day must not teach the gain
_BRIGHT_SKY = 0.3  # duller days say little of the gain
_DEAD_SENSOR_SKY = 0.01  # darker than any cloud: the sensor is off, or covered
_MOST_SCATTER = 0.1  # median misfit of a pyranometer that follows the array
_TOLERANCE = (0.08, 0.5)  # the least and most shortfall that a pyranometer's scatter excuses
_TOLERATED_SCATTERS = 5
_WAKING_SKY = 0.02  # the light that an inverter takes to wake

_WEATHER_CLASSES, _CLASS_DAYS = 8, 10  # classes of brightness, and the fewest days in one
_WEATHER_SDS, _LEAST_WEATHER_SD = 4, 0.05  # a service's cell is not the site's sky, and its errors have long tails

_HAZE = 0.07  # of a clear day's energy: what a hazy spell takes
_TWIN_LEVEL, _TWIN_DAYS = 0.06, 10  # smooth overcast may look cloudless once, but not twice at one level
LEAST_CLOUDLESS_LEVEL = 0.2
_WHOLE_DAY = 0.9  # of the clear-sky energy, in slots with data
_CARRY_DAYS = 15  # how long a cloudless day speaks for the days around it


@dataclass(frozen=True)
class Light:
    """Skies are shares of the expected clear-sky energy, and NaN where no pyranometer or weather data tells."""

    sky: np.ndarray
    least_sky: np.ndarray
    by_pyranometer: np.ndarray  # boolean


def _by_pyranometer(record: Record, own_sky: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    expected_kwh = kwh(record.expected)
    # The gain of a clean, new array of the first size, so that a step in capacity is not lost a second time.
    light = divide(record.insolation * record.wear * known_or(record.capacity_ratio, 1), expected_kwh)
    gain = divide(own_sky, light)
    teaching = normal & (own_sky > _BRIGHT_SKY)
    teaching &= gain > _LOW_GAIN * among(gain, teaching, _SEASON_DAYS, 0.7)
    usual = among(gain, teaching, _GAIN_DAYS)
    scatter = among(np.abs(divide(gain, usual) - 1), normal, _GAIN_DAYS)
    sky = usual * light
    overall = np.median(scatter) if (teaching & np.isfinite(gain)).sum() >= 3 else np.inf
    sky[~(sky > _DEAD_SENSOR_SKY) | ~(overall < _MOST_SCATTER)] = np.nan
    # A long fault widens the scatter around it, so the season may only double the record's own.
    tolerance = np.clip(_TOLERATED_SCATTERS * np.minimum(scatter, 2 * overall), *_TOLERANCE)
    # The sensor stands in the open, so the array may lack all of its shade against it.
    lit = divide(expected_kwh, kwh(record.unshaded) * record.wear)
    sky = np.minimum(sky, np.fmax(own_sky, 1))
    return sky, sky * lit * (1 - tolerance) - _WAKING_SKY


def brightness(ghi_kwh_m2: np.ndarray) -> np.ndarray:
    """Each day's irradiation over that of the best days around it."""
    return divide(ghi_kwh_m2, running_quantile(ghi_kwh_m2, 15, 0.95))


def _by_weather(record: Record, own_sky: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the site made on other days of the same brightness, since a tilted array does not follow it in line."""
    bright = brightness(record.ghi_kwh_m2)
    seen = np.flatnonzero(normal & np.isfinite(bright + own_sky))
    if len(seen) < 2 * _CLASS_DAYS:
        return np.full(len(bright), np.nan), np.full(len(bright), np.nan)
    classes = np.array_split(seen[np.argsort(bright[seen])], min(_WEATHER_CLASSES, len(seen) // _CLASS_DAYS))
    middles = [0, *(np.median(bright[days]) for days in classes)]
    sky = np.interp(bright, middles, [0, *(np.median(own_sky[days]) for days in classes)])
    sd = np.interp(bright, middles[1:], [spread((own_sky - sky)[days]) for days in classes])
    return sky, sky - _WEATHER_SDS * np.maximum(sd, _LEAST_WEATHER_SD)


def measure_light(record: Record, own_sky: np.ndarray, normal: np.ndarray) -> Light:
    """`own_sky` is output over clear-sky output, and on `normal` days nothing is known to hold it down."""
    sky, least = _by_pyranometer(record, own_sky, normal)
    served, least_served = _by_weather(record, own_sky, normal)
    return Light(known_or(sky, served), known_or(least, least_served), np.isfinite(sky))


def cloudless(record: Record, level: np.ndarray) -> np.ndarray:
    """Clear days, and whole days too low for that name that have the clear-sky shape and a twin at their level."""
    whole = kwh(record.unshaded) > _WHOLE_DAY * kwh(record.clear_sky)
    smooth = record.shaped & whole & day_curves.cloudless_shape(record.power, record.expected)
    measured = ~day_curves.copied(record.power)
    days = np.flatnonzero(smooth & measured & (level > LEAST_CLOUDLESS_LEVEL))
    twins = (np.diff(days) <= _TWIN_DAYS) & (np.abs(np.diff(level[days])) < _TWIN_LEVEL)
    found = record.clear & measured
    found[days[:-1][twins]] = found[days[1:][twins]] = True
    return found


def beyond_cloud(light: Light, level: np.ndarray, sunny: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of the expected energy that is missing whatever the sky did, and the days that prove or refute it.

    `level` is output, with the named losses put back, over clear-sky output. What the `sunny` days on both sides
    lack, the cloudy days between them lack too.
    """
    by_light = np.where(level < light.least_sky, light.sky - level, 0)
    typical = among(level, sunny, 3)
    since, until = days_since(sunny), days_since(sunny[::-1])[::-1]
    at = np.arange(len(level))
    sides = [
        np.where(away <= _CARRY_DAYS, typical[(at + way * away).clip(0, at[-1]).astype(int)], np.nan)
        for way, away in ((-1, since), (1, until))
    ]
    ceiling = np.where(np.isinf(until), sides[0], np.maximum(*sides))
    # One bright day shows that the array is whole.
    ceiling = np.maximum(ceiling, filled(running_quantile(level, 1, 1), 1))
    by_sun = np.where(sunny, 1 - level, level * (divide(np.ones(len(level)), ceiling) - 1))
    by_sun = np.where(np.where(sunny, level, ceiling) < 1 - _HAZE, by_sun, 0)
    telling = np.where(light.by_pyranometer, light.sky > _BRIGHT_SKY, sunny | (by_light > 0) | (level > 1 - _HAZE))
    return np.where(light.by_pyranometer, by_light, np.maximum(by_light, by_sun)), telling
