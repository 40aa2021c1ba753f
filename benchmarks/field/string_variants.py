"""Healthy real strings as other plants and loggers would show them: any stretch, fewer units, coarser readings.

Nothing is planted, so every row that sends somebody out is false.
"""

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import numpy as np
import polars as pl

from benchmarks.field import runner
from benchmarks.field.string_changes import SITES, diagnosed, items
from benchmarks.field.strings import FOULUM_STOPS
from benchmarks.field.truth import SENDS_SOMEBODY, Record
from benchmarks.panels import print_table
from pvassets.analysis.answers.items import Item

NAMES = ("bavaria_strings", "foulum_strings", "bavaria_strings", "foulum_strings", "saarland_strings")
_DAYS, _MINUTES = (8, 15, 30, 45, 60, 90), (5, 10, 15, 15, 30, 60)
_LOGGED = ("all", "power", "current", "coarse power", "coarse current")
_QUIRKS = ("none", "smaller", "clipped", "most clipped", "late clock", "gaps", "wired later")
_COARSE = 0.04  # of the highest reading: one step of the meter
_STALE_DAYS = 14  # since the last fit, in every other trial
_DAY, _STAMP, _POWER = pl.col("timestamp").dt.date(), pl.col("timestamp"), pl.col("power_w")


@cache
def _healthy(name: str) -> pl.DataFrame:
    rows = runner.load(Record(name))
    if "current_a" not in rows.columns:
        voltage = pl.col("voltage_v")
        rows = rows.with_columns(current_a=pl.when(voltage > 0).then(pl.col("power_w") / voltage).otherwise(0))
    if name == "foulum_strings":
        rows = rows.filter(~_DAY.is_in([date.fromisoformat(day) for day in FOULUM_STOPS]))
    return rows


@dataclass(frozen=True)
class Variant:
    name: str
    first: date
    last: date
    panels: tuple[str, ...]
    minutes: int
    logged: str
    stale: bool
    quirk: str = "none"

    @classmethod
    def drawn(cls, seed: int) -> "Variant":
        rng, name = np.random.default_rng(seed), NAMES[seed % len(NAMES)]
        days = _healthy(name).select(_DAY.unique().sort()).to_series()
        length = int(rng.choice([n for n in _DAYS if n <= len(days)]))
        start = int(rng.integers(len(days) - length + 1))
        first, last = days[start], days[start + length - 1]
        # A vacated input, without the one that it moved to, is rightly called dead.
        lately = _healthy(name).filter(_DAY.is_between(days[start + length - _DAYS[0]], last))
        peaks = lately.group_by("panel").agg(pl.col("power_w").max()).sort("panel")
        wired = peaks.filter(pl.col("power_w") >= 0.1 * pl.col("power_w").max())["panel"]
        names = wired if name == "foulum_strings" else peaks["panel"]
        panels = sorted(rng.permutation(names.to_list())[: rng.choice([2, 3, 8])].tolist())
        stale = length > 2 * _STALE_DAYS and rng.random() < 0.5
        minutes, logged, quirk = (rng.choice(choices).item() for choices in (_MINUTES, _LOGGED, _QUIRKS))
        return cls(name, first, last, tuple(panels), minutes, logged, stale, quirk)

    def _with_quirk(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The first unit, or all but the last, as built or logged in another way. None of these is a fault."""
        own = pl.col("panel").is_in(self.panels[: -1 if self.quirk == "most clipped" else 1])
        if self.quirk == "late clock":
            return rows.with_columns(timestamp=_STAMP + pl.duration(minutes=10 * own))
        if self.quirk == "gaps":
            return rows.filter(~own | (_STAMP.dt.epoch("s") // 7200 % 5 > 0))
        limit = (0.7 * _POWER.quantile(0.995).over("panel") / _POWER.clip(1)).clip(None, 1)
        wired = _DAY.rank("dense") > 12
        factors = {"smaller": 0.6, "clipped": limit, "most clipped": limit, "wired later": wired}
        if self.quirk == "wired later" and not rows.select((_DAY.rank("dense") > 20).any()).item():
            return rows
        factor = pl.when(own).then(factors.get(self.quirk, 1)).otherwise(1)
        voltage = pl.col("voltage_v") * (factor if self.quirk == "wired later" else 1)
        return rows.with_columns(pl.col("power_w", "current_a") * factor, voltage)

    def readings(self) -> pl.DataFrame:
        rows = _healthy(self.name).filter(_DAY.is_between(self.first, self.last), pl.col("panel").is_in(self.panels))
        rows = self._with_quirk(rows)
        rows = rows.group_by(_STAMP.dt.truncate(f"{self.minutes}m"), "panel").mean().sort("timestamp", "panel")
        if self.logged != "all":
            value = pl.col("power_w" if "power" in self.logged else "current_a")
            step = _COARSE * rows.select(value.max()).item()
            rows = rows.select(
                "timestamp", "panel", (value / step).round() * step if "coarse" in self.logged else value
            )
        return runner.as_read(rows, SITES[self.name])

    def false_rows(self) -> list[Item]:
        site = SITES[self.name]
        tables = diagnosed(self.readings(), site, self.last - timedelta(_STALE_DAYS) if self.stale else None)
        return [row for row in items(tables, site) if row.action in SENDS_SOMEBODY]


def main(trials: int = 100, seed: int = 9000) -> None:
    runs, wrong = Counter(), Counter()
    for number in range(seed, seed + trials):
        variant = Variant.drawn(number)
        rows = variant.false_rows()
        runs[variant.name] += 1
        wrong[variant.name] += bool(rows)
        for row in rows:
            print(f"false {number} {variant}: {row.action} {row.problem}. {row.evidence}", flush=True)
    print_table(["Record", "Variants", "With a false row"], ([name, runs[name], wrong[name]] for name in runs))
