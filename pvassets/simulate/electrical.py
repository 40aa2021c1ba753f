"""Array voltage, current and module temperature with known cleanings.

The array follows the single-diode equation, with bypass diodes. A cleaning is a moving shadow that upsets the
tracker, and water that cools one module after another (Heinrich et al., "Detection of cleaning interventions on
photovoltaic modules with machine learning", 2020).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from pvassets.simulate.electrical_sky import SECONDS, SKIES, TICK_S, Sky, draw_sky, lagged, log_uniform, wander, wetting

LOADS = ("pump", "grid", "battery")
_CURVE = np.linspace(0.2, 1, 49)


@dataclass(frozen=True)
class Plant:
    """An array, its load and its logger. The defaults are close to the water pump that Heinrich et al. studied."""

    load: str = "pump"
    latitude: float = 11.7
    tilt: float = 12.0
    azimuth: float = 180.0
    modules_per_string: int = 3
    strings: int = 1
    module_voc_v: float = 37.0
    module_isc_a: float = 8.0
    diode_share: float = 0.052  # the diode voltage n Ns kT/q, over Voc
    resistance_share: float = 0.06  # Isc times the series resistance, over Voc
    voc_per_c: float = -0.0038
    heating: float = 1.1  # times Faiman's open-rack temperature rise
    thermal_lag_s: float = 420.0
    sensor_lag_s: float = 40.0
    power_limit: float = 2.0  # over the rated power; below about 0.85 it clips
    tracker_jitter: float = 0.004
    cloud_upset: float = 0.02  # how far a sudden change of light throws the tracker
    sweep_every_s: float | None = None  # a search for the global maximum, logged as one low voltage
    low_sun_shade: float = 0.0  # sine of the elevation under which a fixed obstacle shades the array
    noise: float = 0.003
    temp_noise_c: float = 0.1
    temp_resolution_c: float = 0.1
    averaging: bool = False  # the logger stores interval means, not instants
    glitches_per_day: float = 0.0


@dataclass(frozen=True)
class ElectricalDay:
    """Logged signals, and the cleanings as (start, end); times are seconds since local midnight."""

    seconds: np.ndarray
    voltage_v: np.ndarray
    current_a: np.ndarray
    module_temp_c: np.ndarray
    cleanings: tuple[tuple[float, float], ...]
    sky: str


def random_plant(rng: np.random.Generator) -> Plant:
    """Anything from a two-module pump to a commercial string inverter."""
    load, latitude = str(rng.choice(LOADS, p=[0.35, 0.5, 0.15])), rng.uniform(-38, 45)
    grid = load == "grid"
    return Plant(
        load=load,
        latitude=latitude,
        tilt=rng.uniform(5, 35),
        azimuth=(180 if latitude > 0 else 0) + rng.normal(0, 35),
        modules_per_string=int(rng.integers(5, 21) if grid else rng.integers(2, 9)),
        strings=int(rng.choice([1, 1, 2, 2, 3] if grid else [1, 1, 1, 2])),
        module_voc_v=rng.uniform(21, 50),
        module_isc_a=rng.uniform(4, 14),
        diode_share=rng.uniform(0.032, 0.068),
        resistance_share=rng.uniform(0, 0.11),
        voc_per_c=rng.uniform(-0.0045, -0.0027),
        heating=rng.uniform(0.85, 1.3),
        thermal_lag_s=rng.uniform(180, 650),
        sensor_lag_s=log_uniform(rng, 5, 150),
        power_limit=rng.uniform(0.55, 0.9) if rng.random() < 0.35 else 2.0,
        tracker_jitter=log_uniform(rng, 0.0005, 0.012),
        cloud_upset=log_uniform(rng, 0.005, 0.15),
        sweep_every_s=rng.uniform(600, 3600) if rng.random() < (0.55 if grid else 0.2) else None,
        low_sun_shade=rng.uniform(0.12, 0.45) if rng.random() < 0.5 else 0.0,
        noise=log_uniform(rng, 0.0005, 0.01),
        temp_noise_c=log_uniform(rng, 0.02, 0.45),
        temp_resolution_c=float(rng.choice([0.01, 0.1, 0.1, 0.5, 1.0])),
        averaging=bool(rng.random() < 0.4),
        glitches_per_day=float(rng.choice([0, 0, 0.5, 2])),
    )


class _Array:
    """The single-diode curve at every tick, in units of the rated Voc and Isc."""

    def __init__(self, plant: Plant, light_wm2: np.ndarray, cell_c: np.ndarray) -> None:
        self.resistance = plant.resistance_share
        self.photo = np.maximum(light_wm2 / 1000 * (1 + 0.0005 * (cell_c - 25)), 1e-9)
        self.diode = plant.diode_share * (cell_c + 273.15) / 298.15
        self.voc = np.maximum(1 + plant.voc_per_c * (cell_c - 25) + self.diode * np.log(self.photo), 0.3)

    def at(self, junction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Terminal voltage and current at a junction voltage."""
        current = self.photo * (1 - np.exp(np.minimum(junction - self.voc, 0) / self.diode))
        return junction - self.resistance * current, current

    def best_junction(self) -> np.ndarray:
        junction = 0.85 * self.voc
        for _ in range(3):
            junction = self.voc - self.diode * np.log1p((junction - 1.9 * self.resistance * self.photo) / self.diode)
        return junction

    def junction_for(self, power: np.ndarray, best: np.ndarray) -> np.ndarray:
        """Where the load takes only `power`: between the maximum and open circuit."""
        low, high = best, self.voc
        for _ in range(9):
            middle = (low + high) / 2
            voltage, current = self.at(middle)
            too_much = voltage * current > power
            low, high = np.where(too_much, middle, low), np.where(too_much, high, middle)
        return low

    def shaded(
        self, ticks: np.ndarray, modules: np.ndarray, strings: float, light: np.ndarray, aim: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Voltage and current with a share of the `modules` of a share of the `strings` at a share of the `light`.

        The tracker sits at junction voltage `aim`, or else finds the global maximum.
        """
        voc, diode, photo = self.voc[ticks, None], self.diode[ticks, None], self.photo[ticks, None]
        junction = voc * _CURVE if aim is None else aim[:, None]
        lit = 1 - np.exp(np.minimum(junction - voc, 0) / diode)
        bypassed = 1 - np.exp(np.minimum(junction / (1 - modules[:, None]) - voc, 0) / diode)
        current = photo * ((1 - strings) * lit + strings * np.maximum(bypassed, light[:, None] * lit))
        voltage = junction - self.resistance * current
        best = np.arange(len(ticks)), (voltage * current).argmax(axis=1)
        return voltage[best], current[best]


def _spells(rng: np.random.Generator, on_s: float, off_s: float, size: int = len(SECONDS)) -> np.ndarray:
    """True and false in turn, for about `on_s` and `off_s`."""
    pairs = int(3 * size * TICK_S / (on_s + off_s)) + 4
    edges = (rng.gamma(2.5, 0.4, 2 * pairs) * np.tile([on_s, off_s], pairs)).cumsum()
    return np.searchsorted(edges, np.arange(size) * TICK_S + rng.uniform(0, edges[1])) % 2 == 0


def _demand(plant: Plant, sky: Sky, rng: np.random.Generator) -> np.ndarray:
    """The most that the load takes, over the rated power; 0 in standby."""
    demand = np.full(len(SECONDS), plant.power_limit)
    if plant.load == "pump":
        tank_low = _spells(rng, log_uniform(rng, 900, 14000), log_uniform(rng, 600, 7000))
        running = tank_low & (sky.light_wm2 > rng.uniform(20, 200))
        return demand * running * lagged(running * 1.0, log_uniform(rng, 1, 20))
    if plant.load == "battery":
        full_s = rng.uniform(10, 17) * 3600
        taper = 0.05 + np.exp(-(SECONDS - full_s).clip(-3600) / rng.uniform(1500, 5000))
        return np.minimum(demand, taper + rng.uniform(0.05, 0.5) * _spells(rng, 500, log_uniform(rng, 600, 4000)))
    if rng.random() < 0.25:
        demand[~_spells(rng, log_uniform(rng, 3000, 30000), log_uniform(rng, 60, 1500))] = rng.choice([0, 0, 0.25])
    return demand * (sky.light_wm2 > 4)


def _water(rng: np.random.Generator, plant: Plant, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
    """How far a cleaning cools the whole array, and the one module that carries the sensor, 0 to 1."""
    length_s = end_s - start_s
    spread_s = length_s * rng.uniform(0.03, 0.9) ** 1.5
    shape = (length_s - spread_s) * rng.uniform(0.8, 1.3), log_uniform(rng, 25, 350)
    dry_s, depth = plant.thermal_lag_s * rng.uniform(0.6, 1.6), rng.uniform(0.35, 0.9)
    array = np.mean([wetting(start_s + offset, *shape, dry_s) for offset in np.linspace(0, spread_s, 4)], axis=0)
    return depth * array, depth * wetting(start_s + rng.uniform(0, spread_s), *shape, dry_s)


def _cleaner(
    rng: np.random.Generator, plant: Plant, sky: Sky, array: _Array, span: tuple[float, float], best: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ticks on which the cleaner shades the array, and the voltage and current that the tracker then finds."""
    ticks = np.arange(int(span[0] // TICK_S), int(span[1] // TICK_S))
    ticks = ticks[wander(rng, log_uniform(rng, 5, 60), len(ticks)) > rng.uniform(-2.5, 0.3)]
    if not len(ticks):
        return ticks, np.empty(0), np.empty(0)

    def moving() -> np.ndarray:
        return 0.5 + 0.5 * np.tanh(restless * wander(rng, memory_s, len(ticks)) + 0.3)

    restless, memory_s = rng.uniform(0.3, 1.5), log_uniform(rng, 4, 80)
    modules = (rng.uniform(0.7, 2.5) / plant.modules_per_string * moving()).clip(0.02, 0.6)
    # Body and mop hide the beam, and some of the sky.
    blocked = rng.uniform(0.4, 1) * (sky.beam_share[ticks] + rng.uniform(0.3, 0.8) * (1 - sky.beam_share[ticks]))
    light, strings = 1 - blocked * moving() ** 0.7, rng.integers(1, plant.strings + 1) / plant.strings
    voltage, current = array.shaded(ticks, modules, strings, light, None)
    if rng.random() < 0.25:
        return ticks, voltage, current
    # A hill-climbing tracker reads each loss of power as its own mistake, and walks off the peak.
    aim = best[ticks] * (1 - rng.uniform(0.06, 0.45) * moving())
    if rng.random() < 0.6:
        modules = np.full(len(ticks), 0.6)  # bypass diodes do not help when the shadow crosses every substring
    return ticks, *array.shaded(ticks, modules, strings, light, aim)


def _fixed_shade(plant: Plant, sky: Sky, array: _Array, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """A wall's shadow creeps over the array as the sun sinks."""
    side = (np.gradient(sky.sun_height) > 0) == (rng.random() < 0.4)
    depth = (plant.low_sun_shade - sky.sun_height) / rng.uniform(0.04, 0.25)
    ticks = np.flatnonzero(side & (depth > 0) & (sky.sun_height > 0.02) & (plant.low_sun_shade > 0))
    substrings = 3 * plant.modules_per_string
    modules = (np.ceil(depth[ticks] * substrings) / substrings).clip(0, 0.95)
    return ticks, *array.shaded(ticks, modules, 1.0, 1 - sky.beam_share[ticks], None)


def _operate(
    plant: Plant, sky: Sky, cell_c: np.ndarray, cleanings: Sequence[tuple[float, float]], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Voltage and current, over the rated Voc and Isc."""
    array, demand = _Array(plant, sky.light_wm2, cell_c), _demand(plant, sky, rng)
    best = array.best_junction()
    change = np.diff(np.log(array.photo + 0.02), prepend=0.0).clip(-1, 1)
    upset = plant.cloud_upset * lagged(3 * change * rng.normal(0.5, 1, len(change)), 20)
    # In weak light the power curve is too flat to climb.
    jitter = plant.tracker_jitter * (1 + rng.uniform(0, 0.2) / (array.photo + 0.02))
    aim = best * (1 + upset.clip(-0.25, 0.08) + jitter * wander(rng, log_uniform(rng, 5, 90)))
    aim *= 1 - rng.uniform(0, 0.5) * np.exp(-array.photo / 0.015)
    if plant.sweep_every_s:
        sweeps = np.arange(rng.uniform(0, plant.sweep_every_s), 86000, plant.sweep_every_s) // TICK_S
        for extra in range(rng.integers(1, 4)):
            aim[sweeps.astype(int) + extra] *= rng.uniform(0.6, 1.05, len(sweeps))
    voltage, current = array.at(np.minimum(aim, array.voc))

    ticks, *values = _fixed_shade(plant, sky, array, rng)
    voltage[ticks], current[ticks] = values
    for span in cleanings:
        ticks, *values = _cleaner(rng, plant, sky, array, span, best)
        voltage[ticks], current[ticks] = values
    limited = voltage * current > 0.75 * demand
    held_v, held_i = array.at(np.where(demand > 0, array.junction_for(0.75 * demand, best), array.voc))
    voltage, current = np.where(limited, held_v, voltage), np.where(limited, held_i, current)
    for start_s, end_s in cleanings:
        # With little or no current drawn, a shadow costs only the logarithm of the light.
        during = np.flatnonzero(limited & (start_s <= SECONDS) & (end_s > SECONDS))
        voltage[during] *= 1 - log_uniform(rng, 0.0005, 0.05) * rng.random(len(during))
    return voltage * (sky.light_wm2 / 2).clip(0, 1), current


def simulate_day(
    plant: Plant,
    rng: np.random.Generator,
    *,
    sky: str = "clear",
    cleanings: int | Sequence[tuple[float, float]] = 0,
    day_of_year: int = 80,
    noon_s: float = 43200,
) -> ElectricalDay:
    """A day at 10 s. `cleanings` gives their spans, or how many to draw: 3 to 12 minutes long, with the sun well up."""
    weather = draw_sky(rng, sky, plant.latitude, plant.tilt, plant.azimuth, day_of_year, noon_s)
    if isinstance(cleanings, int):
        bright = SECONDS[weather.clear_wm2 > 0.35 * weather.clear_wm2.max()]
        slots = np.arange(bright[0] + rng.uniform(0, 1800), bright[-1] - 1800, 5400)
        starts = np.sort(rng.permutation(slots)[:cleanings]) + rng.uniform(0, 1200, min(cleanings, len(slots)))
        cleanings = [(float(start), float(start + rng.uniform(180, 720))) for start in starts]
    rise = plant.heating * weather.light_wm2 / (25 + 6.84 * weather.wind_ms)
    dry_c = lagged(weather.air_c + rise, plant.thermal_lag_s)
    cell_c = sensor_c = dry_c - weather.rain * (dry_c - weather.air_c + 2)
    for span in cleanings:
        water_c = weather.air_c - rng.uniform(2, 17)  # evaporation cools towards the wet bulb
        array_share, sensor_share = _water(rng, plant, *span)
        cell_c, sensor_c = cell_c - array_share * (cell_c - water_c), sensor_c - sensor_share * (sensor_c - water_c)
    voltage, current = _operate(plant, weather, cell_c, cleanings, rng)
    return ElectricalDay(
        seconds=SECONDS,
        voltage_v=voltage * plant.module_voc_v * plant.modules_per_string,
        current_a=current * plant.module_isc_a * plant.strings,
        module_temp_c=lagged(sensor_c, plant.sensor_lag_s),
        cleanings=tuple(cleanings),
        sky=sky,
    )


def log_day(day: ElectricalDay, plant: Plant, step_s: int, rng: np.random.Generator) -> ElectricalDay:
    """What the plant's logger stores of a day, at a multiple of 10 s."""
    if step_s < TICK_S or step_s % TICK_S:
        raise ValueError(f"step_s is {step_s}; use a multiple of {TICK_S}.")
    ticks, count = step_s // TICK_S, 86400 // step_s

    def logged(values: np.ndarray) -> np.ndarray:
        blocks = values[: count * ticks].reshape(count, ticks)
        return blocks.mean(axis=1) if plant.averaging else blocks[:, 0]

    voltage = logged(day.voltage_v) * (1 + plant.noise * rng.standard_normal(count))
    offset_a = plant.noise * rng.uniform(0, 0.5) * plant.module_isc_a * rng.standard_normal(count)
    current = logged(day.current_a) * (1 + plant.noise * rng.standard_normal(count)) + offset_a
    temp = logged(day.module_temp_c) + plant.temp_noise_c * rng.standard_normal(count)
    for values in (voltage, current, temp):
        spoilt = rng.integers(0, count, rng.poisson(plant.glitches_per_day))
        values[spoilt] *= rng.choice([0, 0.5, 1.5, np.nan], len(spoilt))
    return replace(
        day,
        seconds=day.seconds[: count * ticks : ticks],
        voltage_v=voltage.round(2),
        current_a=current.clip(0).round(2),
        module_temp_c=(temp / plant.temp_resolution_c).round() * plant.temp_resolution_c,
    )


def random_day(seed: Sequence[int], step_s: int, cleanings: int) -> ElectricalDay:
    """A logged day of a random plant, season and sky. A seed gives the same day at every step."""
    rng = np.random.default_rng(seed)
    plant, sky = random_plant(rng), str(rng.choice(SKIES, p=[0.25, 0.4, 0.15, 0.2]))
    day = simulate_day(plant, rng, sky=sky, cleanings=cleanings, day_of_year=int(rng.integers(1, 366)))
    return log_day(day, plant, step_s, rng)


def simulate_electrical(
    plant: Plant,
    start: date,
    days: int,
    timezone: str,
    *,
    step_s: int = 60,
    cleanings: Mapping[int, Sequence[tuple[float, float]]] | None = None,
    skies: Sequence[str] = ("clear", "broken", "clear", "showers", "broken", "overcast"),
    seed: int = 0,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A plant's log (day, ts, voltage_v, current_a, module_temp_c, power_w) and its cleanings (day, start_ts, end_ts).

    `cleanings` maps a day's number to pairs of local starting hour and minutes taken. `skies` repeat in turn.
    """
    logs, truth = [], []
    for number in range(days):
        today, rng = start + timedelta(number), np.random.default_rng([seed, 6, number])
        midnight = datetime.combine(today, time(12), ZoneInfo(timezone)).astimezone(UTC) - timedelta(hours=12)
        spans = [(3600 * hour, 3600 * hour + 60 * minutes) for hour, minutes in (cleanings or {}).get(number, ())]
        ordinal = today.timetuple().tm_yday
        exact = simulate_day(plant, rng, sky=skies[number % len(skies)], cleanings=spans, day_of_year=ordinal)
        day = log_day(exact, plant, step_s, rng)
        signals = {name: getattr(day, name) for name in ("voltage_v", "current_a", "module_temp_c")}
        ts = pl.Series((midnight.timestamp() + day.seconds) * 1e6).cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
        logs.append(pl.DataFrame({"ts": ts, **signals}, nan_to_null=True))
        truth += [(today, midnight + timedelta(seconds=a), midnight + timedelta(seconds=b)) for a, b in spans]
    log = pl.concat(logs).unique("ts", maintain_order=True)
    instant = pl.Datetime("us", "UTC")
    return (
        log.select(
            pl.col("ts").dt.convert_time_zone(timezone).dt.date().alias("day"),
            pl.all(),
            power_w=pl.col("voltage_v") * pl.col("current_a"),
        ),
        pl.DataFrame(truth, schema={"day": pl.Date, "start_ts": instant, "end_ts": instant}, orient="row"),
    )
