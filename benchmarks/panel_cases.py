"""Arrays with known faults, for scoring: from the package's simulator, from a second one, and from a real plant."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from pvlib import clearsky, irradiance, solarposition
from scipy.signal import lfilter

from pvassets.simulate.array import LOSSES
from pvassets.simulate.array_scenes import random_array

SIBLINGS = Path(__file__).resolve().parents[2] / "shared" / "data" / "siblings"


@dataclass(frozen=True)
class Case:
    """`rows` has day, ts, panel, value (the reading), healthy_w, and the W that each of LOSSES took."""

    name: str
    timezone: str
    step_s: int
    rows: pl.DataFrame
    sensors: pl.DataFrame

    @property
    def truth(self) -> pl.DataFrame:
        return self.rows.drop_nulls(["value", "healthy_w"]).filter(pl.col("healthy_w") > 0)


def simulated(seed: int) -> Case:
    made = random_array(seed)
    lost = {kind: made.lost_w.get(kind, 0 * made.healthy_w) for kind in LOSSES}
    rows = made.long(value=made.power_w, healthy_w=made.healthy_w, **lost)
    sensors = made.wide().select("day", "ts", *made.sensors)
    return Case(f"sim{seed}", made.weather.place.timezone, made.weather.step_s, rows, sensors)


def _stamps(times: pd.DatetimeIndex) -> pl.DataFrame:
    ts = pl.Series(times.tz_convert(None).to_numpy("datetime64[us]")).dt.replace_time_zone("UTC")
    return pl.DataFrame({"day": times.tz_localize(None).to_numpy().astype("datetime64[D]"), "ts": ts})


def _long(times: pd.DatetimeIndex, names: list[str], **matrices: np.ndarray) -> pl.DataFrame:
    stamps = _stamps(times)
    return pl.concat(
        stamps.with_columns(
            pl.lit(name).alias("panel"), *(pl.Series(key, m[:, i], nan_to_null=True) for key, m in matrices.items())
        )
        for i, name in enumerate(names)
    )


def _plant(
    rng: np.random.Generator, times: pd.DatetimeIndex, beam_share: np.ndarray, free: np.ndarray, snowy: np.ndarray
) -> dict[str, np.ndarray]:
    """The share of the power that each kind takes; only `free` panel-days (days x panels) get a fault."""
    day = pd.factorize(times.date)[0]
    hour, count = (times.hour + times.minute / 60).to_numpy(), free.shape[1]
    taken = {kind: np.zeros(beam_share.shape) for kind in LOSSES}
    busy = np.zeros(free.shape, bool)
    for first in np.flatnonzero(snowy):
        for panel in rng.choice(count, rng.integers(count // 4, count // 2 + 1), replace=False):
            if free[first, panel]:
                busy[first, panel] = True
                taken["snow"][day == first, panel] = rng.uniform(0.5, 1)
    for _ in range(len(free) // 2):
        kind = rng.choice(["open_circuit", "occlusion", "shadow"])
        first, length = rng.integers(4, len(free)), rng.choice([1, 1, 2, 4, 8])
        for panel in rng.choice(count, rng.choice([1, 1, 1, 2, count // 3]), replace=False):
            span = slice(first, first + length)
            if busy[span, panel].any() or not free[span, panel].all() or busy[span].sum(1).max() >= count // 3:
                continue
            busy[span, panel] = True
            when, start = (day >= first) & (day < first + length), rng.uniform(8.5, 13.5)
            if kind == "shadow":
                when &= (hour >= start) & (hour < start + rng.uniform(1.5, 3.5))
                taken[kind][when, panel] = rng.uniform(0.7, 1) * beam_share[when, panel]
                continue
            if rng.random() < 0.25:
                when &= (day > first) | (hour >= start)
            taken[kind][when, panel] = 1 if kind == "open_circuit" else rng.uniform(0.15, 0.7)
    return taken


def second_simulator(seed: int) -> Case:
    """Shares no code with pvassets.simulate: Haurwitz sky, Erbs split, box-shaped shade, civil time with its shifts."""
    rng = np.random.default_rng([seed, 99])
    places = [(42.4, -72.5, "America/New_York"), (52.1, 5.2, "Europe/Amsterdam"), (33.4, -112, "America/Phoenix"),
              (-42.9, 147.3, "Australia/Hobart"), (45.5, -122.7, "America/Los_Angeles")]  # fmt: skip
    latitude, longitude, zone = places[seed % len(places)]
    days, step_s, count = int(rng.integers(30, 121)), int(rng.choice([300, 900])), int(rng.integers(12, 41))
    start = pd.Timestamp("2023-01-01", tz=zone) + pd.DateOffset(days=int(rng.integers(365)))
    times = pd.date_range(start, start + pd.DateOffset(days=days), freq=f"{step_s}s", inclusive="left")
    day = pd.factorize(times.date)[0]
    sun = solarposition.ephemeris(times, latitude, longitude)
    zenith, bearing = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    keep = np.exp(-step_s / 1500)
    wander = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(len(times)))
    kind = rng.choice(3, days, p=rng.dirichlet([5, 4, 3]))[day]
    index = np.choose(
        kind, [1 + 0.01 * wander, 0.7 + 0.28 * wander, rng.uniform(0.1, 0.4, days)[day] * (1 + 0.2 * wander)]
    )
    ghi = clearsky.haurwitz(sun["apparent_zenith"])["ghi"].to_numpy() * index.clip(0.05, 1.15)
    sky = irradiance.erbs(ghi, zenith, times.day_of_year.to_numpy())
    equator = 180 if latitude > 0 else 0
    planes = [(rng.uniform(10, 40), equator + turn) for turn in rng.permutation([0, 90, -90, 35])[: rng.integers(1, 5)]]
    beam, diffuse = np.empty((2, len(times), count))
    for i in range(count):
        light = irradiance.get_total_irradiance(*planes[i % len(planes)], zenith, bearing, sky["dni"], ghi, sky["dhi"])
        beam[:, i], diffuse[:, i] = light["poa_direct"], light["poa_diffuse"]
        if rng.random() < 0.3:
            behind = np.abs((bearing - equator - rng.uniform(-80, 80) + 180) % 360 - 180) < rng.uniform(8, 25)
            beam[behind & (90 - zenith < rng.uniform(15, 45)), i] *= rng.uniform(0, 0.3)
    poa = beam + diffuse
    healthy = 0.3 * poa * (1 - 0.0001 * poa) * rng.normal(1, 0.02, count)
    midwinter = np.isin(times.month, (12, 1, 2) if latitude > 0 else (6, 7, 8)) & (abs(latitude) > 40)
    snowy = (rng.random(days) < 0.08) & (np.bincount(day, midwinter) > 0)
    taken = _plant(rng, times, beam / np.maximum(poa, 1e-9), np.ones((days, count), bool), snowy)
    value = healthy * (1 - sum(taken.values())) * rng.normal(1, rng.uniform(0.005, 0.025), healthy.shape)
    sensors = _stamps(times)
    if seed % 2:
        sensors = sensors.with_columns(snow_depth_cm=(snowy * rng.uniform(3, 20, days))[day])
    lost = {kind: share * healthy for kind, share in taken.items()}
    rows = _long(times, [f"m{i:02d}" for i in range(count)], value=value.round(1), healthy_w=healthy, **lost)
    return Case(f"other{seed}", zone, step_s, rows, sensors)


def real_plant(seed: int | None) -> Case:
    """The 22 inverters of an Indian plant, with faults planted (unless `seed` is None) on days without a stop.

    The healthy power is the reading before planting, and unknown on an inverter's day with a real stop.
    """
    readings = pd.read_csv(SIBLINGS / "Plant_2_Generation_Data.csv", parse_dates=["DATE_TIME"])
    power = 1000 * readings.pivot(index="DATE_TIME", columns="SOURCE_KEY", values="AC_POWER").asfreq("15min")
    weather = pd.read_csv(
        SIBLINGS / "Plant_2_Weather_Sensor_Data.csv", parse_dates=["DATE_TIME"], index_col="DATE_TIME"
    )
    weather, times = weather.reindex(power.index), power.index.tz_localize("Asia/Kolkata")
    day, suns, healthy = pd.factorize(times.date)[0], weather["IRRADIATION"].to_numpy(), power.to_numpy()
    stopped = (healthy == 0) & (suns > 0.05)[:, None]
    free = ~pd.DataFrame(stopped).groupby(day).any().to_numpy()
    taken = {kind: np.zeros(healthy.shape) for kind in LOSSES}
    if seed is not None:
        clear = pd.Series(suns).groupby(times.time).transform("max").to_numpy()
        beam_share = 0.8 * np.clip((np.nan_to_num(suns) / np.maximum(clear, 0.01) - 0.3) / 0.5, 0, 1)
        beam_share = np.broadcast_to(np.nan_to_num(beam_share)[:, None], healthy.shape)
        taken = _plant(np.random.default_rng(seed), times, beam_share, free, np.zeros(len(free), bool))
    rows = _long(
        times,
        list(power.columns),
        value=healthy * (1 - sum(taken.values())),
        healthy_w=np.where(free[day], healthy, np.nan),
        **{kind: share * healthy for kind, share in taken.items()},
    )
    columns = {
        "poa_wm2": 1000 * suns,
        "module_temp_c": weather["MODULE_TEMPERATURE"],
        "air_temp_c": weather["AMBIENT_TEMPERATURE"],
    }
    sensors = _stamps(times).with_columns(pl.Series(k, np.asarray(v), nan_to_null=True) for k, v in columns.items())
    return Case(f"plant{'' if seed is None else seed}", "Asia/Kolkata", 900, rows, sensors)
