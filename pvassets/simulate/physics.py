"""From weather to a plane's power: the steps that roofs, arrays and towns share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvassets.simulate.obstacles import Obstacle, beam_share, sky_share
from pvassets.simulate.weather import Weather

TRANSPOSITIONS = ("haydavies", "perez", "isotropic", "klucher")
TEMPERATURE_MODELS = ("faiman", "sapm", "pvsyst")


@dataclass(frozen=True)
class PlaneLight:
    """W/m² by sample. `beam` and `diffuse` are what passes the glass; `poa` is what a pyranometer reads."""

    beam: np.ndarray
    diffuse: np.ndarray
    poa: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.beam + self.diffuse


def plane_light(
    weather: Weather,
    tilt: float,
    azimuth: float,
    *,
    clear: bool = False,
    tracker: bool = False,
    transposition: str = "haydavies",
) -> PlaneLight:
    """Light on an unshaded plane, under the actual or a clear sky. A tracker turns about a north-south axis."""
    from pvlib import iam, irradiance, tracking

    sun, sky = weather.sun, weather.clear if clear else weather.actual
    up = sun.zenith < 90
    zenith, bearing = sun.zenith[up], sun.azimuth[up]
    slope, facing = tilt, azimuth
    if tracker:
        angles = tracking.singleaxis(zenith, bearing, axis_azimuth=180, max_angle=55, gcr=0.35)
        slope, facing = angles["surface_tilt"], angles["surface_azimuth"]
    # At the horizon a clear-sky model may give more diffuse than global light, and Klucher's model then explodes.
    ghi = np.maximum(sky.ghi[up], sky.dhi[up])
    with np.errstate(invalid="ignore", divide="ignore"):
        plane = irradiance.get_total_irradiance(
            slope, facing, zenith, bearing, sky.dni[up], ghi, sky.dhi[up],
            dni_extra=sun.dni_extra[up], airmass=sun.airmass[up], albedo=0.2, model=transposition,
        )  # fmt: skip
    glass = iam.martin_ruiz(irradiance.aoi(slope, facing, zenith, bearing))
    parts = np.zeros((3, len(up)))
    parts[:, up] = np.nan_to_num([plane["poa_direct"] * glass, plane["poa_diffuse"] * 0.96, plane["poa_global"]])
    return PlaneLight(*parts.clip(0))


def shaded_light(
    weather: Weather, light: PlaneLight, obstacles: Sequence[Obstacle], tilt: float, azimuth: float, diffuse: float = 0
) -> np.ndarray:
    """W/m² behind the obstacles. They take the beam and, with `diffuse=1`, all the sky that they hide."""
    if not obstacles:
        return light.total
    sun = weather.sun
    day_of_year = (sun.days - sun.days.astype("datetime64[Y]")).astype(int)
    summer = np.cos(2 * np.pi * (day_of_year - 205) / 365.25) * (1 if weather.place.latitude >= 0 else -1)
    leaf = np.clip(0.8 + 2 * summer, 0, 1)[sun.day_index]
    hidden = diffuse * (1 - sky_share(obstacles, tilt, azimuth)) if diffuse else 0
    return light.beam * beam_share(obstacles, sun.azimuth, 90 - sun.zenith, leaf) + light.diffuse * (1 - hidden)


def module_temperature(weather: Weather, poa_wm2: np.ndarray, model: str = "faiman") -> np.ndarray:
    """°C."""
    from pvlib import temperature

    if model == "faiman":
        return temperature.faiman(poa_wm2, weather.air_temp_c, weather.wind_ms)
    if model == "sapm":
        return temperature.sapm_module(poa_wm2, weather.air_temp_c, weather.wind_ms, -2.98, -0.0471)
    if model == "pvsyst":
        return temperature.pvsyst_cell(poa_wm2, weather.air_temp_c, weather.wind_ms)
    raise ValueError(f"temperature_model is {model!r}; use one of {', '.join(TEMPERATURE_MODELS)}.")


def dc_power(light_wm2: np.ndarray, module_temp_c: np.ndarray, rated_w: float, gamma: float = -0.004) -> np.ndarray:
    """W, by the PVWatts model (Dobos, "PVWatts Version 5 Manual", 2014)."""
    from pvlib import pvsystem

    return pvsystem.pvwatts_dc(light_wm2, module_temp_c, rated_w, gamma)


def soiling_ratio(
    rain_mm: np.ndarray,
    rate_per_day: float,
    rng: np.random.Generator,
    washes: Sequence[int] = (),
    *,
    cleaning_rain_mm: float = 5.0,
    worst: float = 0.35,
) -> np.ndarray:
    """Each day's soiling ratio (1 is clean). `washes` are day numbers; a wash or rain counts from that day's dawn.

    Dust settles at a rate that differs between dry spells and slows as the glass fills. Light rain takes part of it.
    """
    ratio, loss, rate, washed = np.ones(len(rain_mm)), 0.0, rate_per_day, set(washes)
    rates = rate_per_day * rng.uniform(0.7, 1.3, len(rain_mm))
    for day, rain in enumerate(rain_mm):
        if day in washed or rain >= cleaning_rain_mm:
            loss, rate = 0.0, rates[day]
        elif rain >= cleaning_rain_mm / 3:
            loss *= 1 - rain / cleaning_rain_mm
        elif day:
            loss += rate * (1 - (loss / worst) ** 2)
        ratio[day] = 1 - loss
    return ratio


def snow_cover(weather: Weather, poa_wm2: np.ndarray, tilt: float) -> np.ndarray:
    """The share of a plane under snow, by sample. Snow slides when the plane warms.

    After Marion et al., "Measured and modeled photovoltaic system energy losses from snow", 2013.
    """
    cover = np.zeros(len(poa_wm2))
    snowfall, depth = weather.daily["snowfall_cm"].to_numpy(), weather.daily["snow_depth_cm"].to_numpy()
    slide = (weather.air_temp_c > -poa_wm2 / 80) * 0.197 * np.sin(np.radians(max(tilt, 5))) * weather.step_s / 3600
    edges = np.searchsorted(weather.sun.day_index, np.arange(len(depth) + 1))
    left = 0.0
    for day in range(len(depth)):
        left = 1.0 if snowfall[day] >= 2 else left * (depth[day] > 0)
        if left > 0:
            today = slice(edges[day], edges[day + 1])
            cover[today] = 1.0 if snowfall[day] >= 2 else np.maximum(left - slide[today].cumsum(), 0)
            left = cover[today][-1]
    return cover
