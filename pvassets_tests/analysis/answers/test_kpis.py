import inspect
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pvlib
import pytest

from pvassets.analysis.answers.plane_of_array import tilted_irradiation
from pvassets.config import SiteConfig
from pvassets.defs.assets.kpis import site_kpis
from pvassets.warehouse.frames import empty, schema_of
from pvassets_tests.shared_data import system_50

JUNE = pl.datetime_range(pl.datetime(2024, 6, 1), pl.datetime(2024, 7, 1), "15m", closed="left", eager=True)
CURVE = np.maximum(np.sin((np.arange(96) + 0.5 - 24) / 48 * np.pi), 0)
DAY, HOUR = pl.col("ts").dt.day(), pl.col("ts").dt.hour()


def table(name, rows):
    return pl.concat([empty(name), pl.DataFrame(rows)], how="diagonal_relaxed").cast(schema_of(name))


def june(**columns):
    """A cloudless month at 10 kWp, with a performance ratio of 0.8."""
    light = 1000 * np.tile(CURVE, 30)
    return pl.DataFrame({"ts": JUNE, "poa_wm2": light, "power_w": 8 * light}).with_columns(**columns)


def power_but(when, value):
    return pl.when(when).then(value).otherwise("power_w")


def kpis(series, step_s=900, site=None, modelled=True, **tables):
    series = series.with_columns(day=pl.col("ts").dt.date(), step_s=step_s)
    power, days = pl.col("power_w"), series.group_by("day", maintain_order=True)
    energy = days.agg(
        energy_kwh=pl.when(power.count() > 0).then(power.sum() * step_s / 3.6e6), coverage=power.is_not_null().mean()
    )
    known = {
        "site": SiteConfig("a", "UTC", **({"dc_capacity_kw": 10.0} if site is None else site)),
        "site_series": table("site_series", series.drop("ts")).lazy(),
        "daily_energy": table("daily_energy", energy),
        **{name: table(name, rows) for name, rows in tables.items()},
    }
    if modelled:
        known["power_matrix"] = table("power_matrix", days.agg("power_w"))
        known["clear_sky_power"] = table("clear_sky_power", energy.select("day", clear_sky_w=list(8000 * CURVE)))
    names = inspect.signature(site_kpis.compute).parameters
    return site_kpis.compute(**{name: known[name] if name in known else empty(name) for name in names}).row(
        0, named=True
    )


def test_the_figures_follow_their_definitions():
    row = kpis(june(module_temp_c=50.0), limit_losses={"day": [date(2024, 6, 3)], "clipped_kwh": [2.5]})
    assert row["month"] == date(2024, 6, 1)
    assert row["energy_kwh"] == pytest.approx(30 * 8 * 24 / np.pi, rel=1e-3)
    assert row["specific_yield_kwh_per_kwp"] == pytest.approx(row["energy_kwh"] / 10)
    assert (row["performance_ratio"], row["performance_ratio_25c"]) == pytest.approx((0.8, 0.8 / 0.9))
    assert (row["availability"], row["coverage"], row["clipped_kwh"], row["missing"]) == (1, 1, 2.5, None)


@pytest.mark.parametrize("sensor", [{}, {"poa_wm2": None}])
def test_a_stop_is_downtime_and_missing_data_is_not(sensor):
    row = kpis(june(power_w=power_but(DAY > 20, None), **sensor))
    assert (row["availability"], row["coverage"]) == pytest.approx((1, 2 / 3))
    series = june(power_w=power_but(DAY > 20, None), **sensor).with_columns(
        power_but((DAY <= 4) & (HOUR >= 12), 0).alias("power_w")
    )
    assert kpis(series)["availability"] == pytest.approx(0.9)


def test_a_late_start_is_no_downtime_where_the_light_is_unknown():
    assert kpis(june(power_w=power_but(HOUR < 7, 0), poa_wm2=None))["availability"] == 1


def test_a_planned_stop_counts_against_availability_but_not_the_technical_one():
    stop = {"kind": ["planned_outage"], "first_day": [date(2024, 6, 1)], "last_day": [date(2024, 6, 3)]}
    row = kpis(june(power_w=power_but(DAY <= 3, 0)), events=stop)
    assert (row["availability"], row["technical_availability"]) == pytest.approx((0.9, 1))


@pytest.mark.parametrize("reading", [None, 0.0])
def test_the_ratio_counts_only_the_time_with_both_power_and_light(reading):
    row = kpis(june(poa_wm2=pl.when(DAY <= 15).then(reading).otherwise("poa_wm2"), power_w=power_but(DAY > 27, None)))
    assert row["performance_ratio"] == pytest.approx(0.8, abs=0.002)
    assert row["performance_ratio_coverage"] == pytest.approx(0.4, abs=0.03)


def test_a_figure_without_its_inputs_is_null_with_the_reason_and_an_estimate_says_so():
    bare = kpis(june(poa_wm2=None), site={})
    assert bare["specific_yield_kwh_per_kwp"] is bare["performance_ratio"] is bare["clipped_kwh"] is None
    assert "specific_yield_kwh_per_kwp: needs dc_capacity_kw" in bare["missing"]
    assert "performance_ratio: needs irradiance" in bare["missing"]
    rough = kpis(june(air_temp_c=20.0), site={"capacity_kw": 10.0})
    assert "performance_ratio: capacity_kw stands in" in rough["estimated"] and "the air's" in rough["estimated"]


def test_daily_energy_and_public_weather_give_estimates():
    days = pl.DataFrame({"ts": JUNE[::96], "power_w": [0.0] * 3 + [2000.0] * 27})
    site = {"dc_capacity_kw": 10.0, "latitude": 40.0, "tilt": 0.0, "azimuth": 180.0}
    row = kpis(days, 86400, site, False, site_weather={"day": days["ts"].dt.date(), "ghi_kwh_m2": [6.0] * 30})
    assert (row["availability"], row["performance_ratio"]) == pytest.approx((0.9, 0.72))
    assert "whole days" in row["estimated"] and "modelled from that on the level" in row["estimated"]


def test_the_performance_ratio_is_that_of_pvanalytics_on_a_real_record():
    from pvanalytics.metrics import performance_ratio_nrel

    real = pd.read_csv(system_50().with_name("nrel_RSF_II.csv"), index_col=0, parse_dates=True)
    light, air, wind, kw = (
        real[name]
        for name in ("poa_irradiance__1055", "ambient_temp__1053", "wind_speed__1051", "inv2_ac_power_w__1047")
    )
    series = pl.DataFrame({"ts": real.index.to_numpy(), "power_w": kw.to_numpy(), "poa_wm2": light.to_numpy()})
    ours = kpis(series, site={"dc_capacity_kw": 204.12}, modelled=False)["performance_ratio"]
    assert ours == pytest.approx(performance_ratio_nrel(light, air, wind, kw / 1000, 204.12), abs=0.001)


@pytest.mark.parametrize(("tilt", "azimuth"), [(45, 158), (20, 250)])
def test_a_days_light_on_a_plane_is_near_what_pvlib_makes_of_its_hours(tilt, azimuth):
    sky = pl.read_parquet(system_50().with_name("system_50_ac_power_2_full_DST_psm3.parquet"))[:17520]
    times = pd.DatetimeIndex(sky["index"].dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy(), tz="UTC")
    sun, ghi = pvlib.solarposition.ephemeris(times, 39.74, -105.18), sky["ghi"].to_numpy()
    parts = pvlib.irradiance.erbs(ghi, sun["zenith"], times)
    plane = pvlib.irradiance.get_total_irradiance(
        tilt,
        azimuth,
        sun["zenith"],
        sun["azimuth"],
        parts["dni"],
        ghi,
        parts["dhi"],
        1361,
        albedo=0.2,
        model="haydavies",
    )["poa_global"]
    days = sky.select(day=pl.col("index").dt.date(), ghi=pl.col("ghi") / 2000, poa=pl.Series(plane.to_numpy()) / 2000)
    days = days.group_by("day").sum()
    ours = tilted_irradiation(days["day"].to_numpy(), days["ghi"].to_numpy(), 39.74, tilt, azimuth)
    months = days.with_columns(ours=ours).group_by(pl.col("day").dt.month()).agg(pl.col("ours", "poa").sum())
    assert months["ours"].sum() == pytest.approx(months["poa"].sum(), rel=0.04)
    # A day's total cannot show that this site's cloud comes in the afternoon.
    assert months["ours"].to_list() == pytest.approx(months["poa"].to_list(), rel=0.1)
