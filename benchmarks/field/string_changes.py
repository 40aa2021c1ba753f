"""One known change in real strings' readings, and what the panels' assets make of it from day to day."""

from collections.abc import Collection, Iterator
from datetime import date
from functools import cache

import polars as pl

from benchmarks.in_memory import Tables, analyse
from pvassets.analysis.answers.items import Item
from pvassets.analysis.answers.panel_findings import panel_items
from pvassets.config import SiteConfig
from pvassets.defs.assets.panels import incidents
from pvassets.readers import read_file
from pvassets.warehouse.frames import conform
from pvassets.warehouse.inputs import call_with_tables
from pvassets_tests.shared_data import SHARED_DATA

SITES = {
    "bavaria_strings": SiteConfig("bavaria", "Europe/Berlin"),
    "foulum_strings": SiteConfig("foulum", "Europe/Copenhagen"),
    "saarland_strings": SiteConfig("saarland", "Europe/Berlin"),
    "italy_inverters": SiteConfig("italy", "Europe/Rome"),
    "italy_strings": SiteConfig("italy", "Europe/Rome"),
    "plant": SiteConfig("plant", "Asia/Kolkata", columns={"AC_POWER": "power_kw", "SOURCE_KEY": "panel"}),
}
DAY, VALUE, SIGNAL = pl.col("day"), pl.col("value"), pl.col("signal")
_BY_DAY = ("unit_days", "panel_levels", "panel_faults", "anomaly_intervals")


@cache
def readings(name: str) -> pl.DataFrame:
    file = "siblings/Plant_2_Generation_Data.csv" if name == "plant" else f"field/{name}.parquet"
    return read_file(SHARED_DATA / file, SITES[name]).frame()


def _changed(raw: pl.DataFrame, panels: Collection[str], first: date, where: pl.Expr, value: pl.Expr) -> pl.DataFrame:
    planted = pl.col("panel").is_in(list(panels)) & (first <= DAY) & where
    return raw.with_columns(value=pl.when(planted).then(value).otherwise(VALUE))


def stepped(raw: pl.DataFrame, panels: Collection[str], first: date, loss: float, lost: str | None) -> pl.DataFrame:
    """`lost` is "voltage" or "current"; with None, only the power is logged."""
    signals = ["power_w", {"voltage": "voltage_v", "current": "current_a", None: ""}[lost]]
    raw = raw if lost else raw.filter(signal="power_w")
    return _changed(raw, panels, first, SIGNAL.is_in(signals), VALUE * (1 - loss))


def derated(raw: pl.DataFrame, panels: Collection[str], first: date, zone: str, flat: bool = True) -> pl.DataFrame:
    """Power alone. From 13:00, what is over 65% of the panel's best is held there, or else cut by a fifth."""
    raw, ceiling = raw.filter(signal="power_w"), 0.65 * VALUE.quantile(0.999).over("panel")
    hot = (pl.col("ts").dt.convert_time_zone(zone).dt.hour() >= 13) & (ceiling < VALUE)
    return _changed(raw, panels, first, hot, ceiling if flat else 0.8 * VALUE)


def diagnosed(raw: pl.DataFrame, site: SiteConfig, fitted_to: date | None = None, **known: pl.DataFrame) -> Tables:
    """The panels' tables. With `fitted_to`, their model has seen no later day."""
    if fitted_to:
        fitted = analyse(raw.filter(fitted_to >= DAY), site, ("panel_models",), **known)
        known |= {name: fitted[name] for name in ("panel_models", "panel_model_data")}
    return analyse(raw, site, ("incidents",), **known)


def items(tables: Tables, site: SiteConfig, stops: bool = True) -> list[Item]:
    """The panels' rows of the work list, as if the site made 1,000 kWh a year.

    A panel has one row, and a stop goes first. Without `stops`, a plant that has them daily shows what else is known.
    """
    tables = Tables(
        tables.rows | {"incidents": tables["incidents"].filter(stops | (pl.col("cause") != "open_circuit"))}
    )
    summary = {"last_day": tables["unit_days"]["day"].max(), "yearly_kwh": 1000.0}
    return call_with_tables(panel_items, tables, [site.id], {"site": site, "summary": summary})


def day_by_day(tables: Tables, site: SiteConfig, days: Collection[date]) -> Iterator[Tables]:
    """The tables after each day's update, without a refit. A day's diagnosis never reads a later day."""
    for day in days:
        cut = Tables(tables.rows | {name: tables[name].filter(day >= DAY) for name in _BY_DAY})
        made = call_with_tables(incidents.compute, cut, [site.id], {"site": site})
        cut.rows |= {name: conform(name, rows, site.id) for name, rows in made.items()}
        yield cut
