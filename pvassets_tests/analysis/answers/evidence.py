"""Inputs for the ledger that are right by construction, so that a test sees the ledger's own error alone."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import polars as pl

from pvassets.analysis.answers.evidence import Evidence, sensor_days
from pvassets.simulate.roof import Roof, simulate_roof
from pvassets.simulate.weather import TEMPERATE, Place, simulate_weather
from pvassets.warehouse.frames import empty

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
        soiling=truth.select("day", "soiling_ratio", soiling_high="soiling_ratio", dirty_chance=1.0),
        sensors=sensor_days(made.series.lazy().with_columns(measured_w="power_w", panels=None, ghi_wm2=None)),
        latitude=made.weather.place.latitude,
    )  # fmt: skip


def logged(*events):
    """The table events, from (kind, first day, last day) with days counted as a roof counts them."""
    day = [date(2022, 1, 1) + timedelta(n) for n in range(800)]
    rows = [{"kind": kind, "first_day": day[first], "last_day": day[last]} for kind, first, last in events]
    return pl.DataFrame(rows, schema=empty("events").schema)


def served_weather(made):
    """The table site_weather, with the error of a service that sees the sky some miles away."""
    light = made.weather.kwh(made.weather.actual.ghi)
    error = np.random.default_rng(1).normal(1, 0.08, len(light))
    return made.truth.select("day", "air_temp_c", "snowfall_cm", ghi_kwh_m2=light * error)
