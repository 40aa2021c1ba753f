from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.field.planted_limits import series_of
from benchmarks.field.planted_losses import golden
from pvassets.analysis.site.chain import site_tables
from pvassets.simulate import damage
from pvassets.simulate.obstacles import Tree
from pvassets.simulate.roof import Roof, random_roof
from pvassets_tests.analysis.site.roofs import START, after, held_days, modelled, simulated
from pvassets_tests.shared_data import shared

PEAK_W = 4400
PLAIN = Roof(sensors=("air_temp_c",))


def series():
    return simulated(PLAIN).series


def lost(tables, cause="curtailment"):
    return tables["limit_losses"][f"{cause}_kwh"].sum()


def load(mean_w):
    return damage.house_load(series(), "America/Denver", mean_w)


CEILINGS = {
    "fixed": ("ceiling", lambda: 0.65 * PEAK_W, after(200)),
    "moving": ("ceiling", lambda: damage.daily_ceilings(series(), 0.3 * PEAK_W, 0.8 * PEAK_W, 0.3), damage.ALWAYS),
    "no export": ("load", lambda: load(0.45 * PEAK_W), after(200)),
    "some export": ("load", lambda: 0.4 * PEAK_W + load(0.15 * PEAK_W), damage.ALWAYS),
}


@pytest.mark.parametrize("case", CEILINGS)
def test_a_ceiling_is_found_sized_and_kept_out_of_the_fits(case):
    kind, ceiling, during = CEILINGS[case]
    limited = damage.with_ceiling(series(), ceiling(), during)
    tables = modelled(limited)
    assert list(held_days(tables)) == [kind] and tables["capacity_changes"].is_empty()
    assert lost(tables) == pytest.approx(damage.lost_kwh(series(), limited), rel=0.2)
    assert lost(tables) == pytest.approx(tables["limit_losses"]["lost_w"].explode().sum() / 4000, rel=1e-3)
    taken = (
        limited.group_by("day").agg(pl.col("power_w").sum()).sort("day")["power_w"]
        < 0.93 * (series().group_by("day").agg(pl.col("power_w").sum()).sort("day")["power_w"])
    )
    assert taken.sum() > 50 and (tables["clear_days"]["clear"] & taken).sum() <= 2


def test_derating_is_told_from_curtailment_by_the_heat():
    hot = damage.heat_ceilings(series(), 0.85 * PEAK_W, series()["air_temp_c"].quantile(0.85), 0.04)
    tables = modelled(limited := damage.with_ceiling(series(), hot))
    assert list(held_days(tables)) == ["derating"] and not lost(tables)
    assert lost(tables, "derating") == pytest.approx(damage.lost_kwh(series(), limited), rel=0.2)


def test_one_day_under_a_logged_limit_is_enough():
    limit = np.where(series()["day"] == simulated(PLAIN).truth.filter("clear")["day"][40], 1500.0, 5000.0)
    tables = modelled(limited := damage.with_ceiling(series().with_columns(power_limit_w=limit), limit))
    assert held_days(tables) == {"logged_limit": 1}
    assert lost(tables) == pytest.approx(damage.lost_kwh(series(), limited), rel=0.1)


@pytest.mark.parametrize(
    ("given", "logged", "share", "exported"),
    [
        ({}, False, 0.8, False),
        ({}, False, 0.5, True),
        ({}, True, 0.8, True),
        ({"capacity_kw": 4.6, "dc_capacity_kw": 5}, False, 0.8, True),
    ],
    ids=["an inverter's size", "smaller than any inverter", "logged", "below the rating"],
)
def test_a_limit_that_is_always_there_is_clipping_unless_something_says_otherwise(given, logged, share, exported):
    limited = damage.with_ceiling(series(), share * PEAK_W)
    tables = modelled(limited.with_columns(power_limit_w=share * PEAK_W if logged else None), **given)
    cause, other = ("curtailment", "clipped") if exported else ("clipped", "curtailment")
    assert lost(tables, cause) == pytest.approx(damage.lost_kwh(series(), limited), rel=0.2) and not lost(tables, other)
    profile = tables["site_profile"].row(0, named=True)
    assert profile["export_limit_kw" if exported else "clipping_kw"] == pytest.approx(share * PEAK_W / 1000, rel=0.01)
    assert (tables["clear_sky_power"]["clear_sky_w"].list.max().max() > 1.1 * share * PEAK_W) == exported


@pytest.mark.parametrize(
    "roof",
    [
        Roof(obstacles=(Tree(180, 60, 70, 0.4, 4),)),
        Roof(dc_ac_ratio=1.5, capacity_changes=((150, 0.7), (160, 1.0), (260, 0.5))),
    ],
    ids=["a thin tree at noon", "clipping inverters that fail"],
)
def test_what_only_looks_like_a_ceiling_is_none(roof):
    assert not held_days(modelled(simulated(roof).series))


def test_a_tree_with_soft_edges_is_no_ceiling():
    roof = random_roof(206, days=730)
    assert not held_days(modelled(roof.series, roof.weather.place))


def test_logged_days_are_kept_out_and_only_the_curtailed_ones_are_charged():
    spans = [("curtailed", 100, 109), ("planned_outage", 200, 204), ("cleaned", 300, 300)]
    events = pl.DataFrame(
        [(kind, START + timedelta(first), START + timedelta(last), None) for kind, first, last in spans],
        schema={"kind": pl.String, "first_day": pl.Date, "last_day": pl.Date, "panel": pl.String},
        orient="row",
    )
    limited = damage.with_ceiling(series(), 2000, after(100) & ~after(110))
    tables = modelled(damage.with_ceiling(limited, 0, after(200) & ~after(205)), known={"events": events})
    assert held_days(tables) == {"curtailed": 10, "planned_outage": 5}
    assert not tables["daily_performance"]["performance"][100:110].count()
    assert lost(tables) == pytest.approx(damage.lost_kwh(series(), limited), rel=0.2)


def test_a_real_curtailed_plant_is_found_and_a_real_cloudy_one_is_quiet():
    shared("field")
    curtailed, cloudy = (site_tables(*series_of(name)) for name in ("china_2", "devon"))
    for tables in (curtailed, cloudy):
        tables.make("sun_times")
    known = curtailed["free_power"].filter(
        pl.col("day").cast(str).is_between(pl.lit("2020-02-03"), pl.lit("2020-02-09"))
    )
    assert set(known["held_by"]) == {"ceiling"} and not held_days(cloudy)


def test_a_wall_at_noon_under_real_skies_is_no_ceiling():
    record = golden()
    midday = pl.col("ts").dt.convert_time_zone(record.site.timezone).dt.hour().is_between(10, 13)
    walled = pl.when(midday & pl.col("day").dt.month().is_in([11, 12, 1, 2])).then(0.5).otherwise(1)
    tables = site_tables(record.series.with_columns(pl.col("power_w") * walled), record.site)
    tables.make("sun_times")
    assert not held_days(tables)
