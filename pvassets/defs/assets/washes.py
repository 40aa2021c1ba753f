"""Cleanings seen in the electrical signals, and the soiling recoveries that they explain."""

import polars as pl

from pvassets.analysis.washes import events, history
from pvassets.classifiers.washes import own_detector, shipped_detector
from pvassets.config import Home, SiteConfig
from pvassets.defs.declare import day_asset, site_asset
from pvassets.errors import NotApplicable


@day_asset(code_version="1", needs=events.check_signals)
def cleaning_events(site: SiteConfig, home: Home, clean_telemetry: pl.LazyFrame) -> pl.DataFrame:
    telemetry = clean_telemetry.filter(pl.col("signal").is_in(events.SIGNALS)).collect()
    return events.cleaning_events(telemetry, shipped_detector, own_detector(home, site.id), site.cleaning_preset)


@site_asset(code_version="1", stage="answers")
def cleaning_history(
    unit_days: pl.DataFrame,
    cleaning_events: pl.DataFrame,
    soiling_recoveries: pl.DataFrame,
    daily_performance: pl.DataFrame,
) -> pl.DataFrame:
    if cleaning_events.is_empty() and soiling_recoveries.is_empty():
        raise NotApplicable("needs a detected cleaning or a recovery from soiling, has neither")
    rain_mm = dict(daily_performance.select("day", "rain_mm").drop_nulls().rows())
    cleanings, recoveries = cleaning_events["day"].to_list(), soiling_recoveries["day"].to_list()
    return history.cleaning_history(unit_days["day"], cleanings, recoveries, rain_mm)
