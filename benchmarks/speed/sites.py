"""The files that the speed benchmark reads."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from pvassets.config import Home
from pvassets.simulate.array_scenes import random_array
from pvassets.simulate.roof import random_roof
from pvassets_tests.fleets import drop, make_home
from pvassets_tests.shared_data import system_50

SEED = 9000
# Every record ends on the same day, so that the day partitions are as many as its history.
LAST_DAY = date.today() - timedelta(days=3)


def roof(days: int, step_s: int, seed: int = SEED) -> tuple[pl.DataFrame, str]:
    """Columns day, timestamp (UTC) and power_w of a shaded, dusty roof, and its zone."""
    start = LAST_DAY - timedelta(days=days - 1)
    simulated = random_roof(seed, days=days, step_s=step_s, start=start, shade=0.1, dusty=True)
    rows = simulated.series.select("day", pl.col("ts").alias("timestamp"), pl.col("power_w").round(1))
    return rows, simulated.weather.place.timezone


def real_roof() -> tuple[pl.DataFrame, str]:
    rows = pl.read_parquet(system_50())
    instants = pl.col("measured_on").dt.convert_time_zone("UTC").dt.cast_time_unit("us")
    return rows.select(timestamp=instants, power_w=pl.col("ac_power_2").cast(pl.Float64)), "America/Denver"


def csv(rows: pl.DataFrame) -> str:
    return rows.drop("day", strict=False).write_csv(datetime_format="%Y-%m-%dT%H:%M:%SZ")


def home_with(folder: Path, sites: dict[str, tuple[pl.DataFrame, str]], more: str = "") -> Home:
    shutil.rmtree(folder, ignore_errors=True)
    tables = [f'[sites.{site}]\ntimezone = "{zone}"\n{more}' for site, (_, zone) in sites.items()]
    home = make_home(folder, toml="".join(tables))
    for site, (rows, _) in sites.items():
        drop(home, f"{site}/history.csv", csv(rows))
    return home


def panel_home(folder: Path) -> Home:
    array = random_array(SEED, days=365, step_s=300, panels=30)
    rows = array.wide().select(pl.col("ts").alias("timestamp"), *(pl.col(name).round(1) for name in array.names))
    return home_with(folder, {"array": (rows, array.weather.place.timezone)}, 'columns = { "p*" = "panel_power_w" }\n')


def write_big_csv(path: Path, megabytes: int) -> None:
    """One meter at one second, day after day, until the file has this size."""
    rng, seconds = np.random.default_rng(SEED), np.arange(86_400)
    sun = 5000 * np.sin(np.pi * (seconds - 21_600) / 43_200).clip(0)
    start = np.datetime64(LAST_DAY - timedelta(days=500), "us")
    with path.open("wb") as file:
        while file.tell() < megabytes * 1e6:
            rows = {"timestamp": start + seconds * 1_000_000, "power_w": sun * rng.uniform(0.9, 1, seconds.size)}
            options = {"datetime_format": "%Y-%m-%d %H:%M:%S", "float_precision": 3}
            pl.DataFrame(rows).write_csv(file, include_header=not file.tell(), **options)
            start += np.timedelta64(1, "D")
