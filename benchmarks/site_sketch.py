"""A second, deliberately different roof simulator, so that the site methods are not tuned to the package's own.

Readings are instants and not means, clouds are drawn day by day, the glass reflects by another law, recoveries
ignore the weather, and shadows either dim all the light or take only the beam.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
import pvlib
from scipy.ndimage import gaussian_filter1d


@dataclass(frozen=True)
class Case:
    """A record and its truth. `truth` has day, soiling_ratio, clear, judged (no outage, snow or gap) and sunrise."""

    series: pl.DataFrame
    timezone: str
    truth: pl.DataFrame
    shade_loss: float
    facts: dict[str, float]  # latitude, longitude, tilt, azimuth, degradation


def sawtooth(days: int, rate: float, rng: np.random.Generator, spell: tuple[int, int] = (20, 100)) -> np.ndarray:
    """A soiling ratio that falls in straight lines and recovers fully."""
    ages = np.concatenate([np.arange(length) for length in rng.integers(*spell, days // spell[0] + 1)])
    return 1 - rate * ages[:days]


def _blocked(rng: np.random.Generator, azimuth: np.ndarray, elevation: np.ndarray, latitude: float) -> np.ndarray:
    blocked = np.zeros(len(azimuth))
    for _ in range(rng.integers(1, 4)):
        centre = (180 if latitude > 0 else 0) + rng.uniform(-100, 100)
        inside = np.abs((azimuth - centre + 180) % 360 - 180) < rng.uniform(10, 40)
        blocked = np.maximum(blocked, rng.uniform(0.5, 1) * inside * (elevation < rng.uniform(20, 60)))
    return blocked


def sketched_roof(seed: int, days: int = 1096, step_s: int = 900) -> Case:
    rng = np.random.default_rng([seed, 77])
    latitude, longitude = rng.uniform(5, 58) * rng.choice([1, -1], p=[0.7, 0.3]), rng.uniform(-150, 150)
    timezone = f"Etc/GMT{-round(longitude / 15):+d}"
    tilt, azimuth = rng.uniform(8, 40), ((180 if latitude > 0 else 0) + rng.uniform(-105, 105)) % 360
    per_day = 86400 // step_s
    times = pd.date_range("2019-03-01", periods=days * per_day, freq=f"{step_s}s", tz=timezone)
    day = np.arange(len(times)) // per_day
    sun = pvlib.solarposition.ephemeris(times, latitude, longitude)
    zenith, bearing = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    summer = np.sign(latitude) * np.cos(2 * np.pi * (times.dayofyear.to_numpy() - rng.uniform(180, 215)) / 365)
    linke = rng.uniform(2.3, 4.5) + rng.uniform(0, 0.6) * summer + rng.choice([0, 0.2]) * rng.standard_normal(days)[day]
    airmass = pvlib.atmosphere.get_relative_airmass(zenith)
    extra = pvlib.irradiance.get_extra_radiation(times).to_numpy() if rng.random() < 0.7 else 1364.0
    with np.errstate(all="ignore"):
        sky = pvlib.clearsky.ineichen(zenith, airmass, linke, rng.uniform(0, 800), extra)
        plane = pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, zenith, bearing, sky["dni"], sky["ghi"], sky["dhi"], extra, airmass,
            model=rng.choice(["isotropic", "reindl", "perez"]),
        )  # fmt: skip
    beam, diffuse = np.nan_to_num(plane["poa_direct"]), np.nan_to_num(plane["poa_diffuse"])
    if rng.random() < 0.5:
        beam = beam * pvlib.iam.ashrae(pvlib.irradiance.aoi(tilt, azimuth, zenith, bearing))

    blocked, dims_all = np.zeros(len(times)), rng.random() < 0.4
    if rng.random() < 0.75:
        while ((blocked := _blocked(rng, bearing, 90 - zenith, latitude)) * beam).sum() > 0.33 * beam.sum():
            pass
    shaded_diffuse = diffuse * (1 - 0.85 * blocked * dims_all)
    shaded_beam = beam * (1 - blocked * (0.85 if dims_all else 1))

    share = rng.uniform(0.15, 0.65)
    kind = rng.choice(3, days, p=[share, 0.6 * (1 - share), 0.4 * (1 - share)])
    flicker = gaussian_filter1d(rng.standard_normal(len(times)), 900 / step_s)
    flicker /= flicker.std()
    through = np.choose(
        kind[day],
        [1, np.clip(rng.uniform(0.5, 1, days)[day] + 0.4 * flicker, 0, 1), np.clip(0.1 + 0.04 * flicker, 0, 1)],
    )
    clouds = 0.22 * (1 - through) * np.nan_to_num(sky["ghi"])
    air = 27 - 0.3 * abs(latitude) + rng.uniform(0.1, 0.3) * abs(latitude) * summer + 2 * rng.standard_normal(days)[day]
    limit, gamma = rng.choice([np.inf, 0.8], p=[0.7, 0.3]), rng.choice([0, -0.004], p=[0.2, 0.8])

    def output(light: np.ndarray) -> np.ndarray:
        return 6000 * np.minimum(light / 1000 * (1 + gamma * (air + 0.028 * light - 25)), limit)

    dirt = sawtooth(days, rng.uniform(0.0006, 0.0022) * (rng.random() < 0.5), rng)
    degradation = rng.uniform(0, 0.012)
    light = (through * (shaded_beam + shaded_diffuse) + clouds) * dirt[day] * (1 - degradation * day / 365)
    power = output(light) * (1 + 0.01 * rng.standard_normal(len(times)))

    dates = np.datetime64("2019-03-01") + np.arange(days)
    ts = pl.Series(times.tz_convert("UTC").tz_localize(None).to_numpy().astype("datetime64[us]"))
    series = pl.DataFrame({"day": dates[day], "ts": ts.dt.replace_time_zone("UTC"), "step_s": step_s, "power_w": power})
    rise = pvlib.solarposition.sun_rise_set_transit_spa(times[per_day // 2 :: per_day], latitude, longitude)["sunrise"]
    sunrise = pl.Series(rise.dt.tz_convert("UTC").dt.tz_localize(None).to_numpy().astype("datetime64[us]"))
    truth = pl.DataFrame(
        {"day": dates, "soiling_ratio": dirt, "clear": kind == 0, "sunrise": sunrise.dt.replace_time_zone("UTC")}
    ).with_columns(judged=True)
    loss = 1 - output(shaded_beam + shaded_diffuse).sum() / output(beam + diffuse).sum()
    facts = {"latitude": latitude, "longitude": longitude, "tilt": tilt, "azimuth": azimuth, "degradation": degradation}
    return Case(series, timezone, truth, float(loss), facts)
