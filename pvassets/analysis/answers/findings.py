"""Stops, drops and gaps of a whole site."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from pvassets.analysis.answers.items import Item, count
from pvassets.analysis.answers.summary import RECENT_DAYS, WORKING, last_run, within
from pvassets.config import SiteConfig

_LEAST_COVERAGE = 0.8
_SNOW_DAYS = 3  # a stop that may be snow gets this long to end by itself


def stoppage(site: SiteConfig, ledger: pl.DataFrame, summary: dict, by_panel: bool) -> Iterator[Item]:
    """An outage that lasts to the end of the record, or a single meter's lasting drop."""
    days = ledger.filter(pl.col("measured_kwh").is_not_null(), pl.col("coverage") >= 0.3)
    nothing = pl.col("measured_kwh") <= 0.05 * pl.col("outage_kwh")
    dead = last_run(days, nothing & (pl.col("outage_kwh") > 0))
    perhaps_snow = dead["snow_kwh"].has_nulls()
    if dead.height >= (_SNOW_DAYS if perhaps_snow else 1):
        since, doubt = dead["day"][0], ", unless it lies under snow" * perhaps_snow
        evidence = f"The whole site has been off since {since} ({count(dead.height, 'day')} of zero power){doubt}."
        yield Item(site.id, "repair", "outage", evidence, summary["yearly_kwh"], since)
    elif not by_panel and (low := last_run(days, pl.col("fault_kwh") > 0.05 * WORKING)).height >= 3:
        share, since = low.select(pl.col("fault_kwh").sum() / WORKING.sum()).item(), low["day"][0]
        evidence = f"Since {since} its output has been down by {share:.0%}, as when a string fails."
        yield Item(site.id, "repair", "capacity_drop", evidence, share * summary["yearly_kwh"], since)


def gaps(site: SiteConfig, ledger: pl.DataFrame, summary: dict) -> Iterator[Item]:
    """Much of the last month is missing, and the last week is no better. A record's first and last day may be cut."""
    days = ledger.filter(pl.col("day").is_between(summary["first_day"], summary["last_day"], closed="none"))
    month, week = (within(days, summary["last_day"] - timedelta(1), n)["coverage"].to_numpy() for n in (RECENT_DAYS, 7))
    if len(week) >= 3 and max(month.mean(), week.mean()) < _LEAST_COVERAGE:
        evidence = (
            f"Only {month.mean():.0%} of the daylight in the {len(month)} days before {summary['last_day']} has data."
        )
        yield Item(site.id, "check_data", "gaps", evidence)


def loss_items(
    site: SiteConfig, summary: dict, loss_ledger: pl.DataFrame, panel_models: pl.DataFrame
) -> Iterator[Item]:
    yield from stoppage(site, loss_ledger, summary, by_panel=panel_models["panel"].count() > 0)
    yield from gaps(site, loss_ledger, summary)
