from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest

from benchmarks.fleet_soilage import dirty_share, f1, labelled
from benchmarks.sketched_town import sketched_town
from pvassets.analysis.fleet.baselines import site_shapes
from pvassets.analysis.fleet.clusters import soilage_clusters, two_means
from pvassets.report.figures import png_bytes
from pvassets.report.fleet_plots import soilage_heat_map
from pvassets.simulate.town import SimulatedTown, Town, simulate_town
from pvassets.simulate.weather import Climate, Place

SITE, DAY, KWH = pl.col("site"), pl.col("day"), pl.col("energy_kwh")


@cache
def dusty_town():
    return simulate_town(Town({"washed": 6, "never": 4, "shaded": 2}, dust_per_day=0.003, late_share=0.2), seed=901)


@cache
def clean_town():
    return simulate_town(Town({"clean": 8, "shaded": 2}), seed=902)


def scaled(town, where, factor):
    energy = pl.when(where).then(KWH * factor).otherwise(KWH)
    return SimulatedTown(town.sites, town.daily.with_columns(energy_kwh=energy))


def test_two_means_finds_the_split_of_least_squares():
    values = np.random.default_rng(0).random((9, 40))
    values[values > 0.85] = np.nan
    for column, low, high in zip(values.T, *two_means(values), strict=True):
        ranked = np.sort(column[np.isfinite(column)])
        cut = min(range(1, len(ranked)), key=lambda n: ranked[:n].var() * n + ranked[n:].var() * (len(ranked) - n))
        assert (low, high) == pytest.approx((ranked[:cut].mean(), ranked[cut:].mean()))


def test_unwashed_roofs_are_dirty_and_shaded_ones_are_not():
    rows = labelled(dusty_town())
    assert f1(rows) >= 0.9
    assert f1(rows, "label_14d") >= 0.85
    assert dirty_share(rows.filter(pl.col("role") == "shaded")) <= 0.05
    assert f1(labelled(dusty_town(), "paper")) < 0.7


def test_towns_from_other_formulas_score_too():
    assert f1(pl.concat(labelled(sketched_town(seed, days=365)) for seed in range(900, 905))) >= 0.9


@pytest.mark.parametrize("latitude", [35, -30])
def test_configured_angles_predict_most_of_a_roofs_season(latitude):
    cloudless = Climate(clear_share=1, overcast_share=0)
    town = simulate_town(Town({"clean": 6}, place=Place(latitude, 0, "UTC"), climate=cloudless, noise=0))
    logs, days = np.log(town.daily["energy_kwh"].to_numpy().reshape(6, 365)), town.daily["day"][:365].to_numpy()
    known = site_shapes(days, latitude, np.ones(365), town.sites["tilt", "azimuth"].to_numpy()).known
    before, after = ((values - values.mean(axis=0)).std(axis=1).mean() for values in (logs, logs - known))
    assert after < before / 3


def test_only_the_papers_method_finds_dirt_in_a_clean_town():
    assert dirty_share(labelled(clean_town())) <= 0.01
    assert dirty_share(labelled(clean_town(), "paper")) > 0.2


def test_units_and_row_order_make_no_difference():
    other = scaled(dusty_town(), SITE == "home-07", 1024)
    other = SimulatedTown(other.sites, other.daily.sample(fraction=1, shuffle=True, seed=0))
    assert labelled(other)["label"].equals(labelled(dusty_town())["label"])


@pytest.mark.parametrize("factor", [0, 0.5, 0.8])
def test_an_outage_or_a_lost_string_is_unknown_and_not_dirty(factor):
    broken = (SITE == "home-03") & DAY.is_between(date(2022, 6, 10), date(2022, 7, 25))
    rows = labelled(scaled(clean_town(), broken, factor))
    assert (rows.filter(broken)["label"] == "unknown").mean() > 0.95
    assert dirty_share(rows) <= 0.01


@pytest.mark.parametrize("factor", [0.66, 2])
def test_a_lasting_change_of_capacity_is_not_dirt(factor):
    rows = labelled(scaled(clean_town(), (SITE == "home-03") & (date(2022, 6, 10) <= DAY), factor))
    assert (rows.filter(SITE == "home-03")["label"] == "clean").mean() > 0.85
    assert dirty_share(rows) <= 0.01


def test_an_impossible_day_and_a_very_dark_one_are_unknown_and_spoil_nothing():
    spike, dark = (SITE == "home-02") & (date(2022, 8, 1) == DAY), date(2022, 8, 9) == DAY
    rows = labelled(scaled(scaled(dusty_town(), spike, 20), dark, 0.1))
    assert rows.filter(spike)["label"].to_list() == ["unknown"]
    assert set(rows.filter(dark)["reason"]) == {"very dark day"}
    assert f1(rows) >= 0.9


def test_a_partly_measured_day_is_unknown():
    town = clean_town()
    daily = town.daily.with_columns(coverage=pl.when(date(2022, 5, 5) == DAY).then(0.7).otherwise(1.0))
    rows = labelled(SimulatedTown(town.sites, daily))
    assert set(rows.filter(date(2022, 5, 5) == DAY)["reason"]) == {"no usable data"}


def test_sites_that_cannot_be_compared_say_why():
    town = clean_town()
    sites = town.sites.with_columns(region=pl.Series([0] * 6 + [1] * 3 + [None], dtype=pl.Int32))
    daily = town.daily.filter((SITE != "home-01") | (date(2022, 12, 25) < DAY))
    rows = soilage_clusters(daily, sites)
    assert len(rows) == len(daily)
    for site, reason in {"home-07": "too few neighbours", "home-10": "no coordinates"}.items():
        assert set(rows.filter(site == SITE)["label", "label_14d", "reason"].rows()) == {("unknown", "unknown", reason)}
    assert "record too short" in rows.filter(SITE == "home-01")["reason"]


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("seed", range(12))
def test_any_ragged_record_gets_one_label_a_row(seed, method):
    rng, town = np.random.default_rng(seed), clean_town()
    daily = town.daily.filter(DAY.dt.ordinal_day() <= [1, 2, 15, 20, 40, 365][seed % 6])
    spoil = rng.choice([1, 0, np.nan, -1, 50], len(daily), p=rng.dirichlet([8 * (seed > 1) + 0.01, 1, 1, 0.2, 0.2]))
    daily = daily.with_columns((KWH * spoil).fill_nan(None)).sample(fraction=rng.uniform(0.5, 1), seed=seed)
    rows = soilage_clusters(daily, town.sites.with_columns(region=pl.lit(0, pl.Int32)), method)
    assert len(rows) == len(daily)
    assert ((rows["label"] == "unknown") == rows["reason"].is_not_null()).all()


def test_the_heat_map_puts_the_dirtiest_site_first_and_keeps_names_as_text():
    rows = labelled(dusty_town()).with_columns(SITE.str.replace("home", "$$^"))
    figure = soilage_heat_map(rows)
    dirtiest = rows.group_by("site").agg((pl.col("label") == "dirty").mean()).sort("label")["site"][-1]
    assert dirtiest[-3:] in figure.axes[0].get_yticklabels()[0].get_text()
    assert figure.axes[0].images[0].get_array().shape == (12, 365)
    assert png_bytes(figure).startswith(b"\x89PNG")
    assert soilage_heat_map(rows.with_columns(label=pl.lit("unknown"))) is None


def test_a_short_record_without_rain_calls_no_sinking_roof_clean():
    rows = labelled(sketched_town(30, days=120))
    dirty = rows.filter(pl.col("soiling_ratio") < 0.93)
    assert len(dirty) > 200 and (dirty["reason"].eq_missing("record too short")).mean() > 0.9
    assert (rows.filter(pl.col("soiling_ratio") > 0.975)["label"] == "clean").mean() > 0.5
