"""Daily performance made to order, so that a loss of any shape can be put to the fits in a fraction of a second."""

import numpy as np
import polars as pl

from pvassets.analysis.site.chain import SiteTables
from pvassets.analysis.site.performance import Performance
from pvassets.analysis.site.solar import Location
from pvassets.config import SiteConfig
from pvassets.warehouse.frames import empty

FIRST_DAY = np.datetime64("2021-03-01")


def day_of(text):
    return int((np.datetime64(text) - FIRST_DAY).astype(int))


def teeth(days, length=70, rate=0.002):
    return 1 - rate * (np.arange(days) % length)


def between(days, first, end, value):
    return np.where((np.arange(days) >= first) & (np.arange(days) < end), value, 1.0)


def logged(kind, *days):
    rows = [{"kind": kind, "first_day": (FIRST_DAY + day).item(), "last_day": (FIRST_DAY + day).item()} for day in days]
    return pl.DataFrame(rows, schema=empty("events").schema)


def by_day(table, **columns):
    rows = pl.DataFrame(columns)
    return pl.concat([empty(table), rows.with_columns(day=FIRST_DAY + np.arange(len(rows)))], how="diagonal_relaxed")


def hazy(days, rng, sd=0.012):
    return np.exp(np.convolve(rng.standard_normal(days + 3), np.full(4, sd / 2), "valid") + rng.normal(0, 0.005, days))


def tables_of(ratio, latitude=25.0, seed=0, dull=0.6, rain_mm=None, capacity=1.0, **known):
    """A site whose sunny days, six in ten, make `ratio` of the model. The others make `dull` of that."""
    rng, count = np.random.default_rng(seed), len(ratio)
    sunny, level = rng.random(count) < 0.6, ratio * hazy(count, rng)
    daily = Performance(
        FIRST_DAY + np.arange(count),
        np.where(sunny, level, np.nan),
        np.zeros(count, int),
        np.nan_to_num(level, nan=0.5) * np.where(sunny, 1, dull),
        np.full(count, np.nan) if rain_mm is None else rain_mm,
        capacity * np.ones(count),
        np.full(count, np.inf),
    )
    rows = {"daily_performance": daily.to_frame(), "site_location": pl.DataFrame([vars(Location(latitude, 0.0))])}
    rows |= {name: empty(name) for name in ("events", "site_weather", "free_power")}
    return SiteTables(SiteConfig("a", "UTC"), rows | known)


def dirt_of(ratio, **given):
    return 1 - tables_of(ratio, **given).make("soiling")["soiling_ratio"].to_numpy()
