"""Real fleets of daily energies: what is known of them, and steps and dirt planted in their sites."""

from collections import Counter
from datetime import timedelta

import numpy as np
import polars as pl

from benchmarks.field import runner
from benchmarks.field.truth import Fact, Known, Record, between, listed
from pvassets.analysis.answers.items import item_rows
from pvassets.analysis.answers.neighbour_findings import neighbour_items
from pvassets.analysis.fleet.clusters import soilage_clusters
from pvassets.analysis.fleet.regions import weather_regions
from pvassets.config import Fleet, SiteConfig

LOSS, CLEAN = ("repair", "inspect"), ("clean",)
SITE, DAY, KWH = pl.col("site"), pl.col("day"), pl.col("energy_kwh")
DIRTY = pl.col("label") == "dirty"


def days_of(tables, site, first="0001-01-01", last="9999-12-31"):
    return between(tables["soilage_clusters"].filter(site=site), first, last)


def lasts(site, first, last, least, most):
    """Nine days in ten of the span hold a lasting loss of that size, and none is dirty."""

    def holds(tables):
        days = days_of(tables, site, first, last)
        return (
            days["lasting_loss"].is_between(least, most).sum() >= 0.9 * len(days) > 0 and days.filter(DIRTY).is_empty()
        )

    return holds


def has_row(site, *names):
    return lambda tables: listed(tables, *names).filter(site=site).height == 1


def twins_agree(one, other):
    def holds(tables):
        both = days_of(tables, one).join(days_of(tables, other), on="day")
        both = both.filter(pl.col("label") != "unknown", pl.col("label_right") != "unknown")
        return (both["label"] == both["label_right"]).mean() >= 0.95

    return holds


def dry_season_is_dirty(tables):
    judged, month = tables["soilage_clusters"].filter(pl.col("label") != "unknown"), DAY.dt.month()
    dry, wet = (judged.filter(month.is_between(*months)).select(DIRTY.mean()).item() for months in ((7, 10), (1, 4)))
    return dry > 0.1 and dry > 2 * wet


# The nearly level arrays, whose clear days sink through each dry season and jump back at its first rain.
_LEVEL = ("BSB-Building", "BSB-Library", "BioEngineering", "CUP", "KyoceraSkyline")
_DRY_SEASONS = (("2016-07-15", "2016-11-20"), ("2017-07-15", "2018-01-08"), ("2018-07-15", "2018-11-28"))

RECORDS = (
    Record(
        "taiwan_north_daily",
        timezone="Asia/Taipei",
        facts=(
            Fact(("inspect",), "halves when datan-gis gets its own meter", "2021-04-01", site="datan"),
            Fact(LOSS, "halves overnight on 2023-07-08", "2023-07-08", "2023-09-20", site="zhugong"),
            Fact(LOSS, "creeps back, in scattered weather", "2023-09-21", sure=False, site="zhugong"),
            Fact(LOSS, "stopped for most of March", "2023-03-05", "2023-03-31", site="datan-gis"),
            Fact(LOSS, "stopped from mid-March", "2022-03-16", "2022-04-10", site="north-depot"),
        ),
        known=(
            Known("datan's meter is split", has_row("datan", "meter_split")),
            Known("datan is not dirty", lasts("datan", "2021-04-05", "2023-10-31", 0.4, 0.6)),
            Known("zhugong halves", lasts("zhugong", "2023-07-12", "2023-09-20", 0.4, 0.6)),
            Known("zhugong is listed", has_row("zhugong", *LOSS), cut="2023-08-31"),
        ),
    ),
    Record(
        "san_diego_daily",
        timezone="America/Los_Angeles",
        facts=(
            *(Fact(CLEAN, "dry-season dirt", *span, site=site) for site in _LEVEL for span in _DRY_SEASONS),
            Fact(CLEAN, "dry-season dirt", "2019-08-15", "2019-11-19", site="KyoceraSkyline"),
            Fact(CLEAN, "low until it jumps back in August", "2015-04-15", "2015-07-31", site="CUP"),
            *(
                Fact(CLEAN, "a dry month, in which no loss is plain", f"{year}-06-01", f"{year}-11-15", sure=False)
                for year in range(2015, 2020)
            ),
            Fact(LOSS, "a flat 16% low", "2015-05-01", "2016-04-27", site="GilmanParking"),
            Fact(LOSS, "a tenth low, between two steps", "2017-12-08", "2018-04-08", site="SME-Solar"),
            Fact(LOSS, "at half", "2016-04-21", "2016-05-22", site="PriceCenterB"),
            Fact(LOSS, "at half", "2019-06-28", "2019-07-16", site="PriceCenterB"),
            Fact(LOSS, "stopped, then low", "2019-02-11", "2019-04-22", site="OslerParking"),
            Fact(LOSS, "low all summer, by fog or a fault", "2017-05-01", "2017-09-20", False, site="StephenBirch"),
        ),
        known=(
            Known("GilmanParking was 16% low", lasts("GilmanParking", "2015-05-10", "2016-04-25", 0.13, 0.19)),
            Known("the twins on Keeling agree", twins_agree("KeelingA", "KeelingB")),
            Known("the twins on BSB agree", twins_agree("BSB-Building", "BSB-Library")),
            Known("the dry season is the dirty one", dry_season_is_dirty),
            Known("CUP is told to wash", has_row("CUP", "clean"), cut="2017-12-31"),
        ),
    ),
)


def daily_of(record):
    rows = runner.load(record)
    return rows.with_columns(day=pl.col("date").str.to_date(), coverage=1.0, flag=pl.lit("ok"))


def by_neighbours(daily):
    """soilage_clusters, and the rows that it alone gives. `daily` is as daily_energy, with the coordinates."""
    sites = daily.group_by("site").agg(
        pl.col("latitude", "longitude").first(), last_day=DAY.max(), yearly_kwh=365.25 * KWH.tail(365).mean()
    )
    unknown = dict.fromkeys(("tilt", "azimuth", "soiling_loss"), pl.lit(None, pl.Float64))
    sites = sites.sort("site").with_columns(**unknown)
    clusters = soilage_clusters(daily, sites.join(weather_regions(sites), on="site"))
    fleet = Fleet(sites={name: SiteConfig(name, "UTC") for name in sites["site"]})
    rows = item_rows(neighbour_items(fleet, item_rows([]), sites, clusters.lazy()))
    return {"soilage_clusters": clusters, "work_list": rows}


def print_cuts(record):
    daily, tally = daily_of(record), Counter()
    for last_day in runner.last_days(record):
        for row in by_neighbours(daily.filter(last_day >= DAY))["work_list"].iter_rows(named=True):
            verdict, why = record.verdict(row, last_day)
            tally[verdict] += 1
            if verdict == "false":
                print(f"false {row['site']} to {last_day}: {row['action']}. {row['evidence']} [{why}]")
    print(f"{record.name}, the neighbours' rows alone: {dict(tally)}")


def step(share):
    return lambda days: np.full(len(days), 1 - share)


def ramp(share_per_day):
    return lambda days: 1 - share_per_day * days


# The record, the change, the days until the record is cut, the months in which it may begin, and the right action.
ANY_MONTH, DRY_MONTHS = range(1, 13), (6, 7)
PLANTED = {
    "San Diego, a step of 10%, after 30 days": (RECORDS[1], step(0.1), 30, ANY_MONTH, "inspect"),
    "San Diego, a step of 20%, after 14 days": (RECORDS[1], step(0.2), 14, ANY_MONTH, "inspect"),
    "San Diego, a step of 20%, after 500 days": (RECORDS[1], step(0.2), 500, ANY_MONTH, "inspect"),
    "San Diego, a fall of 0.06% a day, after 400 days": (RECORDS[1], ramp(0.0006), 400, (1, 2), "inspect"),
    "San Diego, dirt of 0.2% a day, after 75 days": (RECORDS[1], ramp(0.002), 75, DRY_MONTHS, "clean"),
    "Taiwan, a step of 25%, after 30 days": (RECORDS[0], step(0.25), 30, ANY_MONTH, "inspect"),
    "Taiwan, a step of 50%, after 14 days": (RECORDS[0], step(0.5), 14, ANY_MONTH, "inspect"),
    "Taiwan, a step of 25%, after 500 days": (RECORDS[0], step(0.25), 500, ANY_MONTH, "inspect"),
}
_NOT_PLANTED = ("datan", "zhugong", "guishan", "tamsui")  # faulty already, or with too few neighbours


def plant(daily, site, start, change, days):
    """The record up to `days` after `start`, with the change in one site."""
    daily = daily.filter(start + timedelta(days) > DAY)
    since = (daily["day"] - start).dt.total_days().to_numpy()
    return daily.with_columns(KWH * np.where((daily["site"] == site).to_numpy() & (since >= 0), change(since), 1))


def places_to_plant(daily, days, months, rng):
    """Sites and dates with data for three months before, and up to the cut."""
    making = daily.filter(KWH > 0, ~SITE.is_in(_NOT_PLANTED)).select("site", "day")
    starts = making.filter(DAY.dt.month().is_in(months))
    for shift in (-90, -7, 7, days - 1):
        starts = starts.join(making.with_columns(DAY - timedelta(shift)), on=["site", "day"], how="semi")
    return [starts.sort("site", "day").row(int(at)) for at in rng.permutation(len(starts))[:100]]


def print_planted(count=12, seed=100):
    print("\n| Planted in one real site | Right row | Wrong row | No row | Error of its size, points |")
    print("|---|---|---|---|---|")
    for number, (name, (record, change, days, months, action)) in enumerate(PLANTED.items()):
        daily, tally, errors = daily_of(record), Counter(), []
        for site, start in places_to_plant(daily, days, months, np.random.default_rng([seed, number]))[:count]:
            tables = by_neighbours(plant(daily, site, start, change, days))
            actions = tables["work_list"].filter(site=site)["action"].to_list()
            tally["right" if actions == [action] else "wrong" if actions else "none"] += 1
            if actions == [action]:
                found = pl.col("lasting_loss") if action == "inspect" else 1 - pl.col("relative_yield")
                size = days_of(tables, site).select(found.drop_nulls().last()).item()
                errors.append(abs(size - 1 + change(np.array([days]))[0]))
        error = f"{100 * np.median(errors):.0f}" if errors else ""
        print(f"| {name} | {tally['right']} | {tally['wrong']} | {tally['none']} | {error} |", flush=True)


def main():
    for record in RECORDS:
        print_cuts(record)
    print_planted()
