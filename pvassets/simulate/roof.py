"""A single-meter site with known truth."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from pvassets.simulate import physics
from pvassets.simulate.obstacles import Obstacle, random_obstacles
from pvassets.simulate.weather import CLEAR_SKY_MODELS, CLIMATES, Place, Weather, simulate_weather

SENSORS = ("poa_wm2", "air_temp_c", "module_temp_c", "rain_mm", "snow_depth_cm")


@dataclass(frozen=True)
class Roof:
    """Times are days since the record's first local midnight, so (10.5, 12) runs from noon of day 10 through day 11."""

    tilt: float = 25.0
    azimuth: float = 180.0
    capacity_kw: float = 5.0  # DC
    dc_ac_ratio: float = 1.0  # clips from about 1.15
    tracker: bool = False
    obstacles: tuple[Obstacle, ...] = ()
    diffuse_shade: float = 0.0  # 1: obstacles also take all the sky that they hide
    soiling_per_day: float = 0.0
    cleaning_rain_mm: float = 5.0
    washes: tuple[int, ...] = ()
    degradation_per_year: float = 0.0  # 0.005 loses half a percent a year
    snow: bool = False
    outages: tuple[tuple[float, float], ...] = ()  # zero power is logged
    gaps: tuple[tuple[float, float], ...] = ()  # nothing is logged
    faults: tuple[tuple[float, float, float], ...] = ()  # start, end, share of the array lost
    capacity_changes: tuple[tuple[int, float], ...] = ()  # from this day, this many times the first capacity
    clock_shifts: tuple[tuple[int, int, int], ...] = ()  # first day, day after the last, minutes ahead
    noise: float = 0.005
    sensors: tuple[str, ...] = ()  # of SENSORS; the other columns are null
    gamma: float = -0.004
    transposition: str = "haydavies"
    temperature_model: str = "faiman"


@dataclass(frozen=True)
class SimulatedRoof:
    """`series` has the shape of the table site_series.

    `truth` has a row a day: the columns of `Weather.daily`, soiling_ratio, ageing_ratio, capacity_ratio,
    shift_minutes, coverage, and those of loss_ledger, summed over the logged samples. Each cause is what it takes
    of what the causes before it left, in the order weather, shade, degradation, soiling, snow, fault, outage.
    """

    roof: Roof
    weather: Weather
    series: pl.DataFrame
    truth: pl.DataFrame
    shade_loss: float  # share of the record's clear-sky energy
    shade_kwh_per_year: float
    clear_sky_w: np.ndarray  # by sample of `weather`: clean, unshaded and new
    shaded_clear_sky_w: np.ndarray


def _ac_power(roof: Roof, dc_w: np.ndarray) -> np.ndarray:
    from pvlib import inverter

    return inverter.pvwatts(0.93 * dc_w, roof.capacity_kw * 1000 / roof.dc_ac_ratio / 0.96)


def _clear_sky_power(roof: Roof, weather: Weather) -> tuple[np.ndarray, np.ndarray]:
    """Unshaded and shaded."""
    unshaded, shaded, _, _ = _dc_power(roof, weather, clear=True)
    return _ac_power(roof, unshaded), _ac_power(roof, shaded)


def _dc_power(roof: Roof, weather: Weather, *, clear: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Unshaded and shaded DC power, the pyranometer's reading and the module temperature."""
    light = physics.plane_light(
        weather, roof.tilt, roof.azimuth, clear=clear, tracker=roof.tracker, transposition=roof.transposition
    )
    shaded = physics.shaded_light(weather, light, roof.obstacles, roof.tilt, roof.azimuth, roof.diffuse_shade)
    open_c = physics.module_temperature(weather, light.poa, roof.temperature_model)
    shaded_c = physics.module_temperature(weather, light.poa - light.total + shaded, roof.temperature_model)
    rated_w = roof.capacity_kw * 1000
    return (
        physics.dc_power(light.total, open_c, rated_w, roof.gamma),
        physics.dc_power(shaded, shaded_c, rated_w, roof.gamma),
        light.poa,
        shaded_c,
    )


def _elapsed_days(weather: Weather) -> np.ndarray:
    index = weather.sun.day_index
    return index + (np.arange(len(index)) - np.searchsorted(index, index) + 0.5) / np.bincount(index)[index]


def _during(elapsed: np.ndarray, spans: tuple[tuple[float, float], ...]) -> np.ndarray:
    inside = np.zeros(len(elapsed), bool)
    for span in spans:
        inside[slice(*np.searchsorted(elapsed, span))] = True
    return inside


def _logged(
    roof: Roof, weather: Weather, signals: dict[str, np.ndarray], shift_minutes: np.ndarray, present: np.ndarray
) -> pl.DataFrame:
    """What the logger stored: a clock that runs ahead files each reading under a later stamp."""
    sun = weather.sun
    position = np.arange(len(sun.ts))
    source = position - shift_minutes[sun.day_index] * 60 / weather.step_s
    columns = {
        name: np.where(present, np.interp(source, position, values), np.nan)
        if name == "power_w" or name in roof.sensors
        else np.full(len(position), np.nan)
        for name, values in signals.items()
    }
    return pl.DataFrame({"day": sun.days[sun.day_index], "ts": sun.ts, **columns}, nan_to_null=True).select(
        "day", pl.col("ts").dt.replace_time_zone("UTC"), pl.lit(weather.step_s, pl.Int32).alias("step_s"), *signals
    )


def simulate_roof(roof: Roof, weather: Weather, seed: int = 0) -> SimulatedRoof:
    """A roof's telemetry under the given weather, and the truth about it."""
    rng = np.random.default_rng([seed, 3])
    index, days, elapsed = weather.sun.day_index, len(weather.sun.days), _elapsed_days(weather)
    water_mm = (weather.daily["rain_mm"] + weather.daily["snowfall_cm"]).to_numpy()
    soiling = physics.soiling_ratio(
        water_mm, roof.soiling_per_day, rng, roof.washes, cleaning_rain_mm=roof.cleaning_rain_mm
    )
    ageing = 1 - roof.degradation_per_year * np.arange(days) / 365.25
    capacity, shift_minutes, working = np.ones(days), np.zeros(days, int), np.ones(len(index))
    for day, ratio in sorted(roof.capacity_changes):
        capacity[day:] = ratio
    for first, end, minutes in roof.clock_shifts:
        shift_minutes[first:end] = minutes
    for start, stop, share in roof.faults:
        working[_during(elapsed, ((start, stop),))] *= 1 - share

    clear_w, shaded_clear_w = (power * capacity[index] for power in _clear_sky_power(roof, weather))
    open_dc, dc, poa, module_c = _dc_power(roof, weather, clear=False)
    left = {"weather": _ac_power(roof, open_dc) * capacity[index]}
    factors = {
        "shade": 1.0,
        "degradation": ageing[index],
        "soiling": soiling[index],
        "snow": 1 - 0.98 * physics.snow_cover(weather, poa, roof.tilt) if roof.snow else 1.0,
        "fault": working,
        "outage": ~_during(elapsed, roof.outages),
    }
    for cause, factor in factors.items():
        dc = dc * factor
        left[cause] = _ac_power(roof, dc) * capacity[index]

    def noisy(values: np.ndarray) -> np.ndarray:
        return values * (1 + roof.noise * rng.standard_normal(len(values))).clip(0)

    power_w, present = noisy(left["outage"]), ~_during(elapsed, roof.gaps)
    ledger, before = {"potential_kwh": weather.kwh(clear_w * present)}, clear_w
    for cause, after in left.items():
        ledger[f"{cause}_kwh"], before = weather.kwh((before - after) * present), after
    ledger["measured_kwh"] = weather.kwh(before * present)
    daylight = weather.sun.zenith < 90
    truth = weather.daily.hstack(
        pl.DataFrame(
            {
                "soiling_ratio": soiling,
                "ageing_ratio": ageing,
                "capacity_ratio": capacity,
                "shift_minutes": shift_minutes,
                "coverage": weather.per_day(daylight & present) / np.maximum(weather.per_day(daylight), 1),
                **ledger,
            }
        )
    )
    signals = {
        "power_w": power_w,
        "poa_wm2": noisy(poa),
        "air_temp_c": weather.air_temp_c,
        "module_temp_c": module_c,
        "rain_mm": weather.rain_mm,
        "snow_depth_cm": weather.snow_depth_cm,
    }
    shade_kwh = weather.kwh(clear_w - shaded_clear_w).sum()
    return SimulatedRoof(
        roof=roof,
        weather=weather,
        series=_logged(roof, weather, signals, shift_minutes, present),
        truth=truth,
        shade_loss=float(shade_kwh / max(weather.kwh(clear_w).sum(), 1e-9)),
        shade_kwh_per_year=float(shade_kwh * 365.25 / days),
        clear_sky_w=clear_w,
        shaded_clear_sky_w=shaded_clear_w,
    )


def coarsen(series: pl.DataFrame, step_s: int) -> pl.DataFrame:
    """The series as a slower logger would store it: interval means, and the sum of the rain."""
    slot = (pl.col("ts") - pl.col("ts").min().over("day")).dt.total_seconds() // step_s
    means = [name for name in ("power_w", *SENSORS) if name != "rain_mm"]
    rain = pl.col("rain_mm").mean() * pl.len()
    grouped = series.group_by("day", slot.alias("slot"), maintain_order=True)
    coarse = grouped.agg(pl.col("ts").first(), pl.col(means).mean(), rain)
    return coarse.with_columns(step_s=pl.lit(step_s, pl.Int32)).select(series.columns)


def _with_shade(roof: Roof, place: Place, rng: np.random.Generator, target: float) -> Roof:
    """Draw obstacles until the yearly loss is near the target, and never above 35%."""
    year = simulate_weather(place, date(2021, 1, 1), 365, 3600)
    best, best_miss, size = roof, target, min(target / 0.3, 1)
    for _ in range(12):
        trial = replace(roof, obstacles=random_obstacles(rng, place.latitude, size))
        unshaded, shaded = _clear_sky_power(trial, year)
        loss = 1 - shaded.sum() / unshaded.sum()
        if abs(loss - target) < best_miss and loss <= 0.35:
            best, best_miss = trial, abs(loss - target)
        if best_miss < 0.2 * target:
            break
        size = float(np.clip(size + target - loss, 0, 1.2))
    return best


def random_roof(
    seed: int,
    *,
    days: int = 1096,
    step_s: int = 900,
    start: date = date(2021, 1, 1),
    shade: float | None = None,
    dusty: bool | None = None,
    troubles: bool = False,
    **overrides: object,
) -> SimulatedRoof:
    """A roof anywhere from the tropics to 60 degrees, facing any way, with its own climate and physical models.

    `shade` is the yearly loss to aim for (default: none for a quarter of roofs, else up to 35%). `troubles` adds
    outages, gaps and snow. Other keywords set fields of `Roof`. A seed keeps its place and roof whatever the options.
    """
    rng = np.random.default_rng([seed, 4])
    latitude, longitude = rng.uniform(3, 60) * (1 if rng.random() < 0.65 else -1), rng.uniform(-170, 170)
    place = Place(latitude, longitude, f"Etc/GMT{-round(longitude / 15):+d}", rng.uniform(0, 1) ** 2 * 1600)
    climates = ["temperate", "cloudy", "sunny"] if abs(latitude) > 42 else list(CLIMATES)
    climate, sky_model = CLIMATES[rng.choice(climates)], str(rng.choice(CLEAR_SKY_MODELS))
    turn = rng.choice([rng.uniform(-40, 40), rng.uniform(55, 110), -rng.uniform(55, 110), rng.uniform(110, 250)],
                      p=[0.4, 0.24, 0.24, 0.12])  # fmt: skip
    is_dusty, target = rng.random() < 0.5, rng.uniform(0.02, 0.35) * (rng.random() > 0.25)
    roof = Roof(
        tilt=rng.uniform(5, 20 if 110 < turn < 250 else 20 + 0.45 * abs(latitude)),
        azimuth=float((180 if latitude >= 0 else 0) + turn) % 360,
        capacity_kw=float(np.exp(rng.uniform(np.log(2), np.log(100)))),
        dc_ac_ratio=float(rng.choice([1.0, 1.1, 1.25, 1.4], p=[0.4, 0.3, 0.2, 0.1])),
        diffuse_shade=float(rng.choice([0, 0.5, 1], p=[0.5, 0.25, 0.25])),
        soiling_per_day=rng.uniform(0.001, 0.0035) * (is_dusty if dusty is None else dusty),
        cleaning_rain_mm=rng.uniform(3, 10),
        degradation_per_year=rng.uniform(0, 0.012),
        noise=rng.uniform(0.002, 0.015),
        gamma=rng.uniform(-0.0047, -0.003),
        transposition=str(rng.choice(physics.TRANSPOSITIONS)),
        temperature_model=str(rng.choice(physics.TEMPERATURE_MODELS)),
    )
    if troubles:
        mishaps = np.random.default_rng([seed, 5])

        def spans(longest: float) -> tuple[tuple[float, float], ...]:
            starts = mishaps.uniform(0, days, 1 + days // 150)
            return tuple((first, first + longest ** mishaps.uniform(-0.6, 1)) for first in starts)

        roof = replace(roof, snow=True, outages=spans(20), gaps=spans(15))
    roof = replace(roof, **overrides)  # type: ignore[arg-type]
    target = target if shade is None else shade
    if target and "obstacles" not in overrides:
        roof = _with_shade(roof, place, rng, target)
    fine_s = 900 if step_s % 900 == 0 else step_s
    weather = simulate_weather(place, start, days, fine_s, climate=climate, seed=seed, clear_sky_model=sky_model)
    simulated = simulate_roof(roof, weather, seed)
    return simulated if fine_s == step_s else replace(simulated, series=coarsen(simulated.series, step_s))
