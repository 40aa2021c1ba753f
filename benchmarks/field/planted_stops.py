"""Outages, drops, lost communication and snow-like zeros, planted one at a time at the end of real records."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from benchmarks.field import one_meter, runner
from benchmarks.field.truth import SENDS_SOMEBODY, Tables, listed
from pvassets.config import SiteConfig

# Each record's last day outside the snow season, and in it.
ENDS = {
    "china_5": ("2020-08-20", None),
    "devon": ("2019-07-10", None),  # its sensor shows mild winters, in which zeros are an outage
    "devon_bare": ("2019-09-15", "2020-01-10"),
    "kelowna": ("2024-08-15", "2025-01-15"),
    "vermont": ("2022-10-10", "2023-02-10"),
    "trondheim": ("2021-08-10", "2021-03-25"),
    "australia_1": ("2013-11-20", None),
    "sydney": ("2012-05-10", None),
}
_HISTORY_DAYS = 500
_STOPS = ("outage", "capacity_drop", "low_output")

_DAY = pl.col("timestamp").dt.date()


@dataclass(frozen=True)
class Change:
    """The last `days` keep a share of their power, and `logged` is what the file makes of the rows and first day."""

    name: str
    days: int
    keeps: float
    expected: tuple[str, ...]  # problems of which one must be listed; with none, no stop or drop may be
    cause: str | None = None  # whose kWh should match what was taken
    logged: Callable[[pl.DataFrame, date], pl.DataFrame] = lambda rows, _: rows
    winter: bool = False


def _step_h(rows: pl.DataFrame) -> float:
    return rows["timestamp"].diff().median() / timedelta(hours=1)


def _daily(rows: pl.DataFrame, _: date) -> pl.DataFrame:
    return rows.group_by(date=_DAY).agg(energy_wh=pl.col("power_w").sum() * _step_h(rows)).sort("date")


def _silent_counter(rows: pl.DataFrame, first: date) -> pl.DataFrame:
    """A lifetime counter, of which no row comes from the first day until the last evening."""
    total = (pl.col("power_w").fill_null(0).clip(0).cum_sum() * _step_h(rows)).shift(fill_value=0)
    counter = rows.select("timestamp", energy_total_wh=total)
    return pl.concat([counter.filter(first > _DAY), counter.tail(2)])


CHANGES = (
    Change("Nothing", 0, 1, ()),
    Change("Outage of 4 days", 4, 0, ("outage",), "outage"),
    Change("Half lost, 12 days ago", 12, 0.5, _STOPS[1:], "fault"),
    Change("A third lost, 40 days ago", 40, 0.67, _STOPS[1:], "fault"),
    Change("A fifth lost, 90 days ago", 90, 0.8, _STOPS[1:], "fault"),
    Change("Daily totals: nothing", 0, 1, (), logged=_daily),
    Change("Daily totals: a third lost, 60 days ago", 60, 0.67, _STOPS[1:], "fault", _daily),
    Change("Counter silent for 3 days, and catches up", 3, 1, (), logged=_silent_counter),
    Change("Counter silent for 3 days, and does not", 3, 0, ("outage",), "outage", _silent_counter),
    Change("Winter: 5 days at zero", 5, 0, (), winter=True),
    Change("Winter: 5 days at 1%", 5, 0.01, (), winter=True),
)


def _trials(change: Change) -> Iterator[tuple[str, Tables, date, float]]:
    """Each record's name and tables, the change's first day, and the kWh that it took."""
    for record in one_meter.RECORDS:
        if not (end := ENDS.get(record.name, (None, None))[change.winter]):
            continue
        last = date.fromisoformat(end)
        rows = runner.load(record, last).filter(last - timedelta(_HISTORY_DAYS) < _DAY)
        first = last - timedelta(change.days - 1)
        taken = rows.filter(first <= _DAY)["power_w"].sum() * (1 - change.keeps) * _step_h(rows) / 1000
        rows = rows.with_columns(pl.col("power_w") * pl.when(first <= _DAY).then(change.keeps).otherwise(1))
        site = SiteConfig(record.name, runner.zone_of(record, rows))
        yield record.name, runner.in_memory(change.logged(rows, first), site), first, taken


def main() -> None:
    print("| Planted | Right | Wrong in | Median error of the kWh, where found |\n|---|---|---|---|")
    for change in CHANGES:
        right, wrong, errors = 0, [], []
        for name, tables, first, taken in _trials(change):
            rows = listed(tables, *change.expected or _STOPS).filter(pl.col("action").is_in(SENDS_SOMEBODY))
            lost = tables["loss_causes"].filter(pl.col("day") >= first)
            no_outage = change.winter or not lost.filter(cause="outage").height
            if not (rows.height if change.expected else rows.is_empty() and no_outage):
                wrong.append(name)
                continue
            right += 1
            if change.cause:
                errors.append(abs(lost.filter(cause=change.cause)["kwh"].sum() / taken - 1))
        error = f"{np.median(errors):.0%}" if errors else ""
        print(f"| {change.name} | {right} of {right + len(wrong)} | {', '.join(wrong)} | {error} |", flush=True)
