"""Seeded weather for a place and a span of days."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import polars as pl

CLEAR, BROKEN, OVERCAST = 0, 1, 2
CLEAR_SKY_MODELS = ("ineichen", "solis", "bird")
_CLOUD_STEP_S = 300


@dataclass(frozen=True)
class Place:
    latitude: float
    longitude: float
    timezone: str
    altitude_m: float = 100.0


@dataclass(frozen=True)
class Climate:
    """`wet_winter` runs from -1 (cloud and rain come in summer) to 1 (in winter)."""

    clear_share: float = 0.35
    overcast_share: float = 0.25
    rain_chance: float = 0.5  # of an overcast day
    wet_winter: float = 0.3
    linke_turbidity: float = 3.2
    mean_temp_c: float | None = None  # None: typical of the latitude
    snow: bool = True


DESERT = Climate(0.68, 0.07, 0.3, 0.6, 3.0)
SUNNY = Climate(0.52, 0.15, 0.45, 0.8, 3.0)
TEMPERATE = Climate()
CLOUDY = Climate(0.16, 0.42, 0.55, 0.3, 3.5)
MONSOON = Climate(0.3, 0.25, 0.7, -0.9, 4.2)
CLIMATES = {"desert": DESERT, "sunny": SUNNY, "temperate": TEMPERATE, "cloudy": CLOUDY, "monsoon": MONSOON}


@dataclass(frozen=True)
class Sun:
    """The sampling grid, and the sun in the middle of each interval."""

    days: np.ndarray  # datetime64[D], local dates
    ts: np.ndarray  # datetime64[us] in UTC, the start of each interval
    day_index: np.ndarray  # each sample's position in `days`
    zenith: np.ndarray  # apparent, degrees
    azimuth: np.ndarray  # degrees east of north
    true_elevation: np.ndarray
    solar_hour: np.ndarray
    dni_extra: np.ndarray
    airmass: np.ndarray  # relative; NaN at night


@dataclass(frozen=True)
class Irradiance:
    """W/m²."""

    ghi: np.ndarray
    dni: np.ndarray
    dhi: np.ndarray


@dataclass(frozen=True)
class Weather:
    """Arrays by sample, except `daily`: day, sky (CLEAR, BROKEN, OVERCAST), clear, clearness, rain_mm,
    snowfall_cm, snow_depth_cm, air_temp_c, sunrise and sunset."""

    place: Place
    step_s: int
    sun: Sun
    actual: Irradiance
    clear: Irradiance
    air_temp_c: np.ndarray
    wind_ms: np.ndarray
    rain_mm: np.ndarray
    snow_depth_cm: np.ndarray
    daily: pl.DataFrame

    def per_day(self, values: np.ndarray) -> np.ndarray:
        """Sum a value by sample over each day."""
        return np.bincount(self.sun.day_index, values, len(self.sun.days))

    def kwh(self, power_w: np.ndarray) -> np.ndarray:
        """Each day's energy."""
        return self.per_day(power_w) * self.step_s / 3.6e6


@lru_cache(maxsize=4)
def sun_path(place: Place, start: date, days: int, step_s: int) -> Sun:
    """The sun over whole local days, by pvlib's ephemeris."""
    import pandas as pd
    from pvlib import atmosphere, irradiance, solarposition

    dates = pl.date_range(start, start + timedelta(days), eager=True)
    noons = (dates.cast(pl.Datetime("us")) + timedelta(hours=12)).dt.replace_time_zone(place.timezone)
    midnights = noons.dt.truncate("1d").dt.epoch("s").to_numpy()
    seconds = np.arange(midnights[0], midnights[-1], step_s)
    middles = pd.to_datetime(seconds * 1000 + step_s * 500, unit="ms", utc=True)
    position = solarposition.ephemeris(middles, place.latitude, place.longitude)
    day_index = np.searchsorted(midnights, seconds, side="right") - 1
    zenith = position["apparent_zenith"].to_numpy()
    return Sun(
        days=dates.to_numpy()[:-1],
        ts=seconds.astype("datetime64[s]").astype("datetime64[us]"),
        day_index=day_index,
        zenith=zenith,
        azimuth=position["azimuth"].to_numpy(),
        true_elevation=position["elevation"].to_numpy(),
        solar_hour=position["solar_time"].to_numpy(),
        dni_extra=irradiance.get_extra_radiation(dates.dt.ordinal_day().to_numpy())[day_index],
        airmass=atmosphere.get_relative_airmass(zenith),
    )


def red_noise(rng: np.random.Generator, size: int, memory: float) -> np.ndarray:
    """Unit-variance AR(1) noise whose correlation falls to 1/e after `memory` samples."""
    from scipy.signal import lfilter

    keep = np.exp(-1 / memory)
    shocks = rng.standard_normal(size)
    shocks[1:] *= np.sqrt(1 - keep**2)
    return lfilter([1.0], [1.0, -keep], shocks)


def _clear_sky(sun: Sun, place: Place, turbidity: np.ndarray, model: str) -> Irradiance:
    from pvlib import atmosphere, clearsky

    up = sun.zenith < 90
    zenith, airmass, extra, linke = sun.zenith[up], sun.airmass[up], sun.dni_extra[up], turbidity[up]
    pressure = atmosphere.alt2pres(place.altitude_m)
    aerosol, water = np.clip(0.07 * (linke - 2), 0.01, 0.45), np.clip(0.6 * linke - 0.3, 0.3, 6)
    if model == "ineichen":
        sky = clearsky.ineichen(zenith, airmass * pressure / 101325, linke, place.altitude_m, extra)
    elif model == "solis":
        sky = clearsky.simplified_solis(90 - zenith, aerosol, water, pressure, extra)
    elif model == "bird":
        sky = clearsky.bird(zenith, airmass, 1.9 * aerosol, 1.4 * aerosol, water, pressure=pressure, dni_extra=extra)
    else:
        raise ValueError(f"clear_sky_model is {model!r}; use one of {', '.join(CLEAR_SKY_MODELS)}.")
    parts = np.zeros((3, len(up)))
    parts[:, up] = np.nan_to_num([sky["ghi"], sky["dni"], sky["dhi"]]).clip(0)
    return Irradiance(*parts)


def _clouds(
    sun: Sun, step_s: int, cover: np.ndarray, regional: np.random.Generator, local: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each interval with the sun behind cloud, and the clouds' relative brightness.

    Clouds are drawn on a fixed grid, so that one seed gives the same sky at every step.
    """
    from scipy.special import expit, ndtri

    size = (len(sun.days) + 1) * 86400 // _CLOUD_STEP_S
    grid = (np.arange(size) + 0.5) * _CLOUD_STEP_S
    starts = (sun.ts - sun.ts[0]) / np.timedelta64(1, "s")
    field = 0.6 * red_noise(regional, size, 36) + 0.8 * red_noise(local, size, 2.5)
    brightness = np.exp(0.22 * red_noise(regional, size, 24) + 0.13 * red_noise(local, size, 3))
    threshold = ndtri(np.clip(1 - cover, 1e-12, 1 - 1e-12))
    if step_s < _CLOUD_STEP_S:
        middles = starts + step_s / 2
        fine = np.interp(middles, grid, field) + 0.3 * red_noise(local, len(starts), 60 / step_s)
        return expit(8 * (fine - threshold[sun.day_index])), np.interp(middles, grid, brightness)
    hidden = expit(6 * (field - threshold[sun.day_index[np.searchsorted(starts, grid, side="right") - 1]]))
    edges, wanted = np.arange(size + 1) * _CLOUD_STEP_S, np.append(starts, starts[-1] + step_s)

    def interval_means(values: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(wanted, edges, np.append(0, values.cumsum()))) * _CLOUD_STEP_S / step_s

    return interval_means(hidden).clip(0, 1), interval_means(brightness)


def _snow_depth(snowfall_cm: np.ndarray, temp_c: np.ndarray) -> np.ndarray:
    depth, lying = np.zeros(len(temp_c)), 0.0
    for day in range(len(temp_c)):
        lying = max(0.0, 0.95 * lying - 0.2 - 1.2 * max(temp_c[day], 0)) + snowfall_cm[day]
        depth[day] = lying
    return depth


def _almanac(sun: Sun, step_s: int, rising: bool) -> pl.Series:
    """When the sun's upper edge crosses the horizon; null in polar day and night."""
    height = (sun.true_elevation + 0.833) * (1 if rising else -1)
    before = np.flatnonzero((height[:-1] < 0) & (height[1:] >= 0))
    offset_s = step_s * (0.5 + height[before] / (height[before] - height[before + 1]))
    instants = np.full(len(sun.days), np.datetime64("NaT", "us"))
    instants[sun.day_index[before]] = sun.ts[before] + (offset_s * 1e6).astype("timedelta64[us]")
    return pl.Series(instants).dt.replace_time_zone("UTC")


def simulate_weather(
    place: Place,
    start: date,
    days: int,
    step_s: int = 900,
    *,
    climate: Climate = TEMPERATE,
    seed: int = 0,
    local_seed: int = 0,
    clear_sky_model: str = "ineichen",
) -> Weather:
    """Weather over whole local days.

    Nearby sites share `seed` (the kind of day, haze, temperature, rain, cloud banks) and differ in `local_seed`
    (single clouds). Sites may also share one `Weather`, which is cheaper.
    """
    from scipy.special import ndtr

    sun = sun_path(place, start, days, step_s)
    rng, local = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2, local_seed])
    day_of_year = (sun.days - sun.days.astype("datetime64[Y]")).astype(int)
    summer = np.cos(2 * np.pi * (day_of_year - 200) / 365.25) * (1 if place.latitude >= 0 else -1)
    wet = -climate.wet_winter * summer
    cloudiness = ndtr(red_noise(rng, days, 1.4) + 0.55 * wet)
    sky = np.digitize(cloudiness, [climate.clear_share, 1 - climate.overcast_share])
    cover = np.choose(sky, [0.0, rng.uniform(0.2, 0.8, days), 1.0])
    diffuse_share = np.choose(sky, [0.0, rng.uniform(0.3, 0.5, days), rng.uniform(0.1, 0.42, days)])
    linke = climate.linke_turbidity * np.exp(0.12 * summer + 0.09 * red_noise(rng, days, 2.5))

    mean_c = 28 - 0.0068 * place.latitude**2 if climate.mean_temp_c is None else climate.mean_temp_c
    temp_c = mean_c + min(0.25 * abs(place.latitude), 11) * summer + 2.8 * red_noise(rng, days, 3)
    chance = np.choose(sky, [0, 0.15, 1]) * climate.rain_chance * (1 + 0.8 * wet)
    water_mm = (rng.random(days) < chance) * rng.gamma(0.9, 9, days)
    snowing = (temp_c < 0.5) & climate.snow
    rain_mm, snowfall_cm = water_mm * ~snowing, water_mm * snowing
    depth_cm = _snow_depth(snowfall_cm, temp_c)
    wind_ms, rain_hour = rng.gamma(5, 0.5, days), rng.uniform(2, 22, days)

    index = sun.day_index
    position = np.arange(len(index)) * step_s / 86400 - 0.5
    clear = _clear_sky(sun, place, np.interp(position, np.arange(days), linke), clear_sky_model)
    hidden, brightness = _clouds(sun, step_s, cover, rng, local)
    dni = clear.dni * (1 - hidden)
    cloud = (cover[index] + hidden) / 2
    dhi = clear.dhi * (1 - cloud) + cloud * clear.ghi * np.minimum(diffuse_share[index] * brightness, 0.8)
    ghi = dni * np.cos(np.radians(sun.zenith)).clip(0) + dhi

    afternoon = np.cos(2 * np.pi * (sun.solar_hour - 15) / 24)
    shower = np.exp(-0.5 * ((sun.solar_hour - rain_hour[index]) / 1.2) ** 2)
    clear_sum = np.bincount(index, clear.ghi, days)
    daily = pl.DataFrame(
        {
            "day": sun.days,
            "sky": sky,
            "clear": (np.bincount(index, hidden * clear.ghi, days) < 0.01 * clear_sum),
            "clearness": np.bincount(index, ghi, days) / np.maximum(clear_sum, 1e-9),
            "rain_mm": rain_mm,
            "snowfall_cm": snowfall_cm,
            "snow_depth_cm": depth_cm,
            "air_temp_c": temp_c,
            "sunrise": _almanac(sun, step_s, rising=True),
            "sunset": _almanac(sun, step_s, rising=False),
        }
    )
    return Weather(
        place=place,
        step_s=step_s,
        sun=sun,
        actual=Irradiance(ghi, dni, dhi),
        clear=clear,
        air_temp_c=np.interp(position, np.arange(days), temp_c) + (6 - 4 * cover[index]) * afternoon,
        wind_ms=np.interp(position, np.arange(days), wind_ms) * (1 + 0.3 * afternoon),
        rain_mm=rain_mm[index] * shower / np.bincount(index, shower, days)[index],
        snow_depth_cm=depth_cm[index],
        daily=daily,
    )
