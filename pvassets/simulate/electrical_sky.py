"""One day's light and module temperature every 10 s, with the clouds and showers that mimic a cleaning."""

from dataclasses import dataclass

import numpy as np

from pvassets.simulate.weather import red_noise

TICK_S = 10
SECONDS = np.arange(0, 86400, TICK_S, dtype=float)
SKIES = ("clear", "broken", "overcast", "showers")


@dataclass(frozen=True)
class Sky:
    """Arrays by tick since local midnight. `rain` is how far rain has drawn the module towards the water, 0 to 1."""

    light_wm2: np.ndarray
    beam_share: np.ndarray
    clear_wm2: np.ndarray
    sun_height: np.ndarray  # sine of the elevation
    air_c: np.ndarray
    wind_ms: np.ndarray
    rain: np.ndarray


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wander(rng: np.random.Generator, memory_s: float, size: int = len(SECONDS)) -> np.ndarray:
    """Unit-variance noise that forgets in `memory_s`."""
    return red_noise(rng, size, memory_s / TICK_S)


def lagged(values: np.ndarray, lag_s: float) -> np.ndarray:
    """A first-order lag."""
    from scipy.signal import lfilter

    keep = np.exp(-TICK_S / lag_s)
    return lfilter([1 - keep], [1, -keep], values - values[0]) + values[0]


def wetting(start_s: float, wet_s: float, soak_s: float, dry_s: float) -> np.ndarray:
    """How far water has cooled a module, 0 to 1: it soaks in `soak_s`, stays wet for `wet_s`, and warms in `dry_s`."""
    since = (SECONDS - start_s).clip(0)
    return (1 - np.exp(-np.minimum(since, wet_s) / soak_s)) * np.exp(-(since - wet_s).clip(0) / dry_s)


def draw_sky(
    rng: np.random.Generator,
    kind: str,
    latitude: float,
    tilt: float,
    azimuth: float,
    day_of_year: int,
    noon_s: float = 43200,
) -> Sky:
    """A day of one of `SKIES`. The clear beam follows Meinel's air-mass law."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (day_of_year - 81) / 365)
    hour, phi = (SECONDS - noon_s) * np.pi / 43200, np.radians(latitude)
    up = np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour)
    north = np.cos(phi) * np.sin(declination) - np.sin(phi) * np.cos(declination) * np.cos(hour)
    east = -np.cos(declination) * np.sin(hour)
    slope, facing = np.radians(tilt), np.radians(azimuth)
    incidence = up * np.cos(slope) + np.sin(slope) * (north * np.cos(facing) + east * np.sin(facing))
    dni = 1353 * rng.uniform(0.62, 0.76) ** (up.clip(0.02) ** -0.678) * (up > 0)
    beam, diffuse = dni * incidence.clip(0), rng.uniform(70, 170) * up.clip(0) ** 0.6

    cover = {"clear": -3.2, "broken": rng.uniform(-1.3, 0.8), "overcast": rng.uniform(1.2, 3.5), "showers": 0.0}[kind]
    cover = cover + 0.9 * lagged(wander(rng, 7200), 900)
    field = lagged(wander(rng, log_uniform(rng, 60, 900)), log_uniform(rng, 5, 120))
    hidden = 0.5 + 0.5 * np.tanh(log_uniform(rng, 1, 10) * (field / field.std() + cover))
    bright = np.exp(rng.uniform(0.15, 0.6) * lagged(wander(rng, 1500), log_uniform(rng, 40, 400)))
    cloudiness = 0.5 + 0.5 * np.tanh(cover + 0.8)
    cloud_light = np.minimum(rng.uniform(0.12, 0.35) * bright, 0.6) * (dni * up.clip(0) + diffuse)
    haze = 1 - log_uniform(rng, 0.001, 0.04) * np.abs(wander(rng, 300))

    rain, gloom = np.zeros(len(SECONDS)), np.zeros(len(SECONDS))
    for _ in range(rng.integers(1, 4) if kind == "showers" else 0):
        start_s, length_s = noon_s + rng.uniform(-5, 5) * 3600, log_uniform(rng, 240, 4000)
        soak = wetting(start_s, length_s, rng.uniform(60, 400), rng.uniform(500, 1500))
        rain = np.maximum(rain, rng.uniform(0.6, 1) * soak)
        inside = np.minimum(SECONDS - start_s + rng.uniform(0, 900), start_s + length_s + rng.uniform(0, 600) - SECONDS)
        gloom = np.maximum(gloom, 0.5 + 0.5 * np.tanh(inside / log_uniform(rng, 20, 300)))
    passed = beam * haze * (1 - hidden) * (1 - gloom)
    scattered = (diffuse * (1 - 0.6 * cloudiness) + cloudiness * cloud_light) * (1 - rng.uniform(0, 0.8) * gloom)
    light = passed + scattered

    afternoon = np.cos((SECONDS - noon_s - 9000) * np.pi / 43200)
    air = rng.uniform(5, 34) + rng.uniform(2, 8) * afternoon - rng.uniform(1, 7) * lagged(rain, 300)
    wind = log_uniform(rng, 0.6, 5) * np.exp(rng.uniform(0.05, 0.4) * (wander(rng, 90) + wander(rng, 1200)))
    return Sky(light, passed / np.maximum(light, 1e-6), beam + diffuse, up, air, wind, rain)
