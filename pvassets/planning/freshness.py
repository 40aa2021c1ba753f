"""When each site last reported."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from zoneinfo import ZoneInfo

import polars as pl

from pvassets.config import Fleet
from pvassets.warehouse.store import Warehouse


def last_data(warehouse: Warehouse, sites: Sequence[str]) -> dict[str, date]:
    """The last day with a usable reading, for the sites that have one."""
    days = warehouse.scan("unit_days", sites).filter(pl.col("valid") > 0).group_by("site").agg(pl.col("day").max())
    return dict(days.collect().iter_rows())


def silent_sites(fleet: Fleet, last: Mapping[str, date]) -> dict[str, str]:
    """The sites whose last data is older than they allow, by their own calendar."""
    silent = {}
    for site, day in sorted(last.items()):
        config = fleet.sites[site]
        if (age := (datetime.now(ZoneInfo(config.timezone)).date() - day).days) > config.stale_after_days:
            silent[site] = f"no data since {day}, {age} days ago"
    return silent
