"""Weather from a public service."""

import polars as pl

from pvassets.config import Fleet, Home, SiteConfig
from pvassets.defs.declare import site_asset
from pvassets.errors import NotApplicable
from pvassets.intake.weather import cache


@site_asset(code_version="1", outside=lambda _, fleet: fleet.settings.weather)
def site_weather(home: Home, fleet: Fleet, site: SiteConfig, unit_days: pl.LazyFrame) -> pl.DataFrame:
    first, last = unit_days.select(first=pl.col("day").min(), last=pl.col("day").max()).collect().row(0)
    if first is None:
        raise NotApplicable("has no data")
    return cache.site_weather(home, fleet.settings, site, (first, last))
