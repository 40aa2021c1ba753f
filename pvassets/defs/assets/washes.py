"""Cleanings seen in the electrical signals, and the soiling recoveries that they explain."""

from datetime import date

import polars as pl

from pvassets.analysis.washes import events as detected
from pvassets.analysis.washes import history
from pvassets.classifiers.washes import own_detector, shipped_detector
from pvassets.config import Home, SiteConfig
from pvassets.defs.declare import day_asset, site_asset
from pvassets.errors import NotApplicable


@day_asset(code_version="2", needs=detected.check_signals)
def cleaning_events(site: SiteConfig, home: Home, clean_telemetry: pl.LazyFrame) -> pl.DataFrame:
    telemetry = clean_telemetry.filter(pl.col("signal").is_in(detected.SIGNALS)).collect()
    return detected.cleaning_events(telemetry, shipped_detector, own_detector(home, site.id), site.cleaning_preset)


@site_asset(code_version="2", stage="answers")
def cleaning_history(
    unit_days: pl.DataFrame,
    cleaning_events: pl.DataFrame,
    soiling_recoveries: pl.DataFrame,
    daily_performance: pl.DataFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
) -> pl.DataFrame:
    logged = history.logged_washes(events, max(unit_days["day"], default=date.min))
    if cleaning_events.is_empty() and soiling_recoveries.is_empty() and not logged:
        raise NotApplicable("needs a logged or detected cleaning or a recovery from soiling, has none")
    # The site's own gauge comes last, and so replaces the weather service.
    rain_mm = dict(
        row for table in (site_weather, daily_performance) for row in table["day", "rain_mm"].drop_nulls().rows()
    )
    cleanings, recoveries = cleaning_events["day"].to_list(), soiling_recoveries["day"].to_list()
    return history.cleaning_history(unit_days["day"], cleanings, recoveries, rain_mm, logged)
