"""An array with a meter on every panel, and faults planted in it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from pvassets.simulate import physics
from pvassets.simulate.obstacles import Obstacle
from pvassets.simulate.weather import Weather, red_noise

Kind = Literal["shadow", "occlusion", "snow", "open_circuit", "outage", "silent"]
# A loss is put down to the first of these that would cause it, since each hides those after it.
LOSSES = ("outage", "open_circuit", "snow", "occlusion", "shadow")


@dataclass(frozen=True)
class Panel:
    """`strength` is 0.9 for a panel that was always 10% weak. From day `replaced[0]` it is `replaced[1]`."""

    name: str
    tilt: float = 30.0
    azimuth: float = 180.0
    rated_w: float = 320.0
    strength: float = 1.0
    obstacles: tuple[Obstacle, ...] = ()
    replaced: tuple[int, float] | None = None


@dataclass(frozen=True)
class Fault:
    """Something that happens to some panels (none named: to all), from `start` to `stop` in days since the start.

    `depth` is the share of the power that it takes; for a shadow, the share of the beam. With `hours` it acts only
    between those solar hours of each day. It dwindles over its last `fade_hours`, as sliding snow does, and a shadow's
    edges take that long to pass. `flutter` is the relative scatter of what it lets through.
    """

    kind: Kind
    panels: tuple[str, ...]
    start: float
    stop: float
    depth: float = 1.0
    hours: tuple[float, float] | None = None
    fade_hours: float = 0.0
    flutter: float = 0.0


@dataclass(frozen=True)
class Array:
    """`sensors` are of poa_wm2 (in the first panel's plane), air_temp_c, module_temp_c and snow_depth_cm."""

    panels: tuple[Panel, ...]
    faults: tuple[Fault, ...] = ()
    sensors: tuple[str, ...] = ()
    noise: float = 0.005  # relative, by sample
    noise_w: float = 0.2
    daily_noise: float = 0.002  # relative, by panel and day
    cloud_noise: float = 0.0  # relative, while clouds cross the array
    resolution_w: float = 0.1
    dc_ac_ratio: float = 1.1
    diffuse_shade: float = 0.0
    transposition: str = "haydavies"


@dataclass(frozen=True)
class SimulatedArray:
    """Matrices are samples (those of `weather`) x panels. `power_w` is NaN where a panel is silent.

    `lost_w` holds, for each kind of fault that occurs, what it takes of what the kinds before it left.
    """

    array: Array
    weather: Weather
    power_w: np.ndarray
    healthy_w: np.ndarray
    lost_w: dict[str, np.ndarray]
    sensors: dict[str, np.ndarray]

    @property
    def names(self) -> list[str]:
        return [panel.name for panel in self.array.panels]

    def _stamps(self) -> pl.DataFrame:
        sun = self.weather.sun
        stamps = pl.DataFrame({"day": sun.days[sun.day_index], "ts": sun.ts})
        return stamps.with_columns(pl.col("ts").dt.replace_time_zone("UTC"))

    def wide(self) -> pl.DataFrame:
        """day, ts, the sensors, and a column of watts named for each panel."""
        columns = {**self.sensors, **dict(zip(self.names, self.power_w.T, strict=True))}
        return self._stamps().hstack(pl.DataFrame(columns, nan_to_null=True))

    def long(self, **matrices: np.ndarray) -> pl.DataFrame:
        """day, ts, panel, and a column for each given samples x panels matrix."""
        samples, panels = self.power_w.shape
        values = pl.DataFrame({name: matrix.T.ravel() for name, matrix in matrices.items()}, nan_to_null=True)
        names = pl.Series("panel", self.names).gather(np.repeat(np.arange(panels), samples))
        return pl.concat([self._stamps()] * panels, rechunk=True).hstack([names, *values])

    def telemetry(self) -> pl.DataFrame:
        """The readings in the shape of the table clean_telemetry."""
        power = self.long(value=self.power_w).with_columns(signal=pl.lit("power_w"))
        sensors = [
            self._stamps().with_columns(panel=pl.lit(None, pl.String), value=pl.Series(values), signal=pl.lit(name))
            for name, values in self.sensors.items()
        ]
        return pl.concat([power, *sensors])

    def truth(self) -> pl.DataFrame:
        """One row per panel-day with readings: day, panel, healthy_kwh, and the kWh that each of LOSSES took."""
        starts = np.searchsorted(self.weather.sun.day_index, np.arange(len(self.weather.sun.days)))
        logged = np.isfinite(self.power_w)

        def kwh(power_w: np.ndarray | float) -> np.ndarray:
            return (np.add.reduceat(power_w * logged, starts) * self.weather.step_s / 3.6e6).ravel()

        return pl.DataFrame(
            {
                "day": np.repeat(self.weather.sun.days, len(self.names)),
                "panel": self.names * len(starts),
                "healthy_kwh": kwh(self.healthy_w),
                **{f"{kind}_kwh": kwh(self.lost_w.get(kind, 0.0)) for kind in LOSSES},
            }
        ).filter(pl.col("healthy_kwh") > 0)


def _taken(fault: Fault, elapsed: np.ndarray, solar_hour: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The share that a fault takes at each of its samples."""
    fade = max(fault.fade_hours, 1e-6)
    if fault.hours:
        present = np.clip(0.5 + np.minimum(solar_hour - fault.hours[0], fault.hours[1] - solar_hour) / fade, 0, 1)
    else:
        present = np.clip((fault.stop - elapsed) * 24 / fade, 0, 1) if fault.fade_hours else np.ones(len(elapsed))
    passed = (1 - fault.depth) * (1 + fault.flutter * red_noise(rng, len(elapsed), 3))
    return present * (1 - passed.clip(0, 1))


def _shares(array: Array, weather: Weather, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """For each kind that occurs, the share that it leaves, samples x panels."""
    index = weather.sun.day_index
    elapsed = index + (np.arange(len(index)) - np.searchsorted(index, index) + 0.5) / np.bincount(index)[index]
    half = weather.step_s / 86400 / 2
    column = {panel.name: i for i, panel in enumerate(array.panels)}
    left: dict[str, np.ndarray] = {
        kind: np.ones((len(index), len(column))) for kind in {fault.kind for fault in array.faults}
    }
    for fault in array.faults:
        during = slice(*np.searchsorted(elapsed, (fault.start - half, fault.stop + half)))
        if during.start < during.stop:
            for name in fault.panels or column:
                taken = _taken(fault, elapsed[during], weather.sun.solar_hour[during], rng)
                # A sample is a mean, so the first and the last may be only partly affected.
                inside = np.minimum(elapsed[during] + half, fault.stop) - np.maximum(
                    elapsed[during] - half, fault.start
                )
                left[fault.kind][during, column[name]] *= 1 - taken * (inside / (2 * half)).clip(0, 1).round(1)
    return left


def _healthy_dc(array: Array, weather: Weather) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """DC power, the part of it that comes from the beam, and what sensors would read."""
    planes = {}
    for plane in dict.fromkeys((panel.tilt, panel.azimuth) for panel in array.panels):
        light = physics.plane_light(weather, *plane, transposition=array.transposition)
        planes[plane] = light, physics.module_temperature(weather, light.poa)
    total, beam = np.empty((2, len(weather.sun.ts), len(array.panels)))
    for i, panel in enumerate(array.panels):
        light, module_c = planes[panel.tilt, panel.azimuth]
        strength = np.full(len(module_c), panel.strength)
        if panel.replaced:
            strength[weather.sun.day_index >= panel.replaced[0]] = panel.replaced[1]
        per_wm2 = 0.96 * strength * physics.dc_power(np.ones(1), module_c, panel.rated_w)
        shaded = physics.shaded_light(weather, light, panel.obstacles, panel.tilt, panel.azimuth, array.diffuse_shade)
        total[:, i], beam[:, i] = per_wm2 * shaded, per_wm2 * (shaded - light.diffuse).clip(0)
    light, module_c = next(iter(planes.values()))
    readings = {
        "poa_wm2": light.poa,
        "air_temp_c": weather.air_temp_c,
        "module_temp_c": module_c,
        "snow_depth_cm": weather.snow_depth_cm,
    }
    return total, beam, {name: readings[name] for name in array.sensors}


def simulate_array(array: Array, weather: Weather, seed: int = 0) -> SimulatedArray:
    """An array's telemetry under the given weather, and the truth about it. Snow covers only where it is planted."""
    rng = np.random.default_rng([seed, 6])
    dc, beam, sensors = _healthy_dc(array, weather)
    limit = np.array([panel.rated_w for panel in array.panels]) / array.dc_ac_ratio
    left = _shares(array, weather, rng)
    healthy = power = np.minimum(dc, limit)
    beam_share = beam / np.maximum(dc, 1e-9)
    lost = {}
    for kind in LOSSES:
        if kind in left:
            dc = dc * (1 - beam_share * (1 - left[kind]) if kind == "shadow" else left[kind])
            lost[kind], power = power - np.minimum(dc, limit), np.minimum(dc, limit)

    sun = weather.actual.dni / np.maximum(weather.clear.dni, 1)
    scatter = np.hypot(array.noise, array.cloud_noise * np.abs(np.gradient(sun)).clip(0, 0.3) / 0.3)[:, None]
    by_day = rng.normal(0, array.daily_noise, (len(weather.sun.days), len(limit)))[weather.sun.day_index]
    measured = power * (1 + by_day + scatter * rng.standard_normal(power.shape))
    measured += array.noise_w * rng.standard_normal(power.shape) * (weather.sun.zenith < 90)[:, None]
    measured = np.round(measured.clip(0) / array.resolution_w) * array.resolution_w
    if "silent" in left:
        measured[left["silent"] < 0.5] = np.nan
    if "poa_wm2" in sensors:
        sensors["poa_wm2"] = sensors["poa_wm2"] * (1 + scatter[:, 0] * rng.standard_normal(len(sun)))
    return SimulatedArray(array, weather, measured.round(3), healthy, lost, sensors)
