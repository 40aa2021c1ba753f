"""Simulated roofs that several tests share."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import polars as pl

from pvassets.analysis.site.chain import analyse_shade, analyse_site, site_tables
from pvassets.config import SiteConfig
from pvassets.simulate.obstacles import Tree
from pvassets.simulate.roof import simulate_roof
from pvassets.simulate.weather import SUNNY, Place, simulate_weather

DENVER = Place(39.7, -105.0, "America/Denver")
SYDNEY = Place(-33.9, 151.2, "Australia/Sydney")
TREE = Tree(130, 48, 60, 0.9, 4)
START = date(2021, 1, 1)


@cache
def weather(place, days, step_s, climate):
    return simulate_weather(place, START, days, step_s, climate=climate, seed=3)


@cache
def simulated(roof, place=DENVER, days=400, step_s=900, climate=SUNNY):
    return simulate_roof(roof, weather(place, days, step_s, climate))


def analysed(simulation, series=None, **given):
    site = SiteConfig("roof", simulation.weather.place.timezone, **given)
    return analyse_site(simulation.series if series is None else series, site)


def shade_loss(analysis):
    return analyse_shade(analysis).total()["loss_fraction"].item()


def soiling_error(analysis, simulation):
    return np.abs(analysis.soiling.ratio - simulation.truth["soiling_ratio"].to_numpy()).mean()


def scaled(simulation, factor):
    return simulation.series.with_columns(pl.col("power_w") * factor)


def modelled(series, place=DENVER, known=None, **given):
    """The site's tables up to its model, without the costly fits."""
    skipped = dict.fromkeys(("soiling", "degradation", "shade_components"), pl.DataFrame())
    tables = site_tables(series, SiteConfig("roof", place.timezone, **given), **skipped, **(known or {}))
    for step in ("sun_times", "site_model"):
        tables[step]
    return tables


def held_days(tables):
    """The number of days for each thing that held the site down."""
    return dict(tables["free_power"]["held_by"].drop_nulls().value_counts().rows())


def after(days):
    return pl.col("day") >= START + timedelta(days)
