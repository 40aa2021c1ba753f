"""Cleanings drawn straight onto logged signals, by rules that share nothing with the training simulation."""

from pathlib import Path

import numpy as np
import polars as pl

REAL_DAYS = Path(__file__).resolve().parents[2] / "shared" / "data" / "electrical"

# The deepest dip of voltage and of current, and the cooling in °C. The first are the figures of Heinrich et al.
STRENGTHS = {"as in the paper": (0.34, 0.60, 14.0), "half as strong": (0.17, 0.30, 7.0)}


def real_days():
    """Seconds, voltage and current of each real day."""
    for path in sorted(REAL_DAYS.glob("*.csv")):
        log = pl.read_csv(path, infer_schema=False).cast(pl.Float64, strict=False)
        log = log.unique("hora_minuto").sort("hora_minuto")
        clock = log["hora_minuto"].to_numpy()
        yield clock // 10000 * 3600 + clock // 100 % 100 * 60, log["V_DC"].to_numpy(), log["I_DC"].to_numpy()


def string_days(name):
    """Each day of a field record of strings: a list of each string's seconds, voltage and current."""
    log, time = pl.read_parquet(REAL_DAYS.parent / "field" / f"{name}.parquet"), pl.col("timestamp")
    if "current_a" not in log.columns:
        log = log.with_columns(current_a=pl.col("power_w") / pl.col("voltage_v").clip(1))
    log = log.with_columns(day=time.dt.date(), seconds=(time - time.dt.truncate("1d")).dt.total_seconds())
    for day in log.sort("day", "panel", "seconds").partition_by("day"):
        strings = (string["seconds", "voltage_v", "current_a"] for string in day.partition_by("panel"))
        yield [tuple(string.cast(pl.Float64).to_numpy().T) for string in strings]


def plant(rng, seconds, voltage, current, temp, strength):
    """Add one cleaning of 4 to 12 minutes between 08:00 and 15:00. Returns the signals and its span."""
    voltage_dip, current_dip, cooling_c = strength
    start = rng.uniform(8, 15) * 3600
    end = start + rng.uniform(240, 720)
    cooled = cooling_c * ((seconds - start) / (end - start)).clip(0, 1) * np.exp(-(seconds - end).clip(0) / 420)
    shadow = (seconds >= start) & (seconds < end) & (current > 0.02 * np.nanmax(current))
    voltage = voltage * (1 + 0.0042 * cooled) * (1 - shadow * voltage_dip * rng.random(len(seconds)))
    current = current * (1 - shadow * current_dip * rng.random(len(seconds)))
    return seconds, voltage, current, None if temp is None else temp - cooled, ((start, end),)
