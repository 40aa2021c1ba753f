"""Inputs for the ledger that are right by construction, so that a test sees the ledger's own error alone."""

from datetime import date
from functools import cache

import numpy as np
import polars as pl

from pvassets.analysis.answers.ledger import Evidence, sensor_days
from pvassets.simulate.roof import Roof, simulate_roof
from pvassets.simulate.weather import TEMPERATE, Place, simulate_weather

PLACE = Place(47.0, 0.0, "UTC")


@cache
def weather(days=365, climate=TEMPERATE, seed=1):
    return simulate_weather(PLACE, date(2022, 1, 1), days, climate=climate, seed=seed)


def roof(days=365, climate=TEMPERATE, seed=1, **fields):
    return simulate_roof(Roof(**fields), weather(days, climate, seed))


def true_evidence(made):
    truth = made.truth

    def lists(values):
        return pl.Series(np.reshape(values, (truth.height, -1)), nan_to_null=True).arr.to_list()

    power = made.series["power_w"].to_numpy()
    energy = pl.Series(made.weather.kwh(np.nan_to_num(power)))
    undisturbed = (pl.sum_horizontal("snow_kwh", "outage_kwh") == 0) & (pl.col("coverage") == 1)
    return Evidence(
        daily_energy=truth.select("day", "coverage", energy_kwh=pl.when(pl.col("coverage") > 0).then(energy)),
        power_matrix=truth.select("day", power_w=lists(power)),
        clear_sky_power=truth.select(
            "day", "ageing_ratio", "capacity_ratio",
            clear_sky_w=lists(made.clear_sky_w), shaded_w=lists(made.shaded_clear_sky_w),
        ),
        clear_days=truth.select("day", clear=pl.col("clear") & undisturbed),
        soiling=truth.select("day", "soiling_ratio", soiling_high="soiling_ratio"),
        sensors=sensor_days(made.series.with_columns(panels=pl.lit(None, pl.Int32)).lazy()),
        latitude=made.weather.place.latitude,
    )  # fmt: skip
