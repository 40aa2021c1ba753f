from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvassets.analysis.answers.attribution import BOOKED_UNDER, CAUSES
from pvassets.analysis.answers.evidence import Evidence
from pvassets.analysis.answers.ledger import ledger_tables
from pvassets.analysis.answers.summary import summarise
from pvassets.simulate.obstacles import Chimney, Tree
from pvassets.simulate.roof import random_roof
from pvassets.simulate.weather import Climate
from pvassets_tests.analysis.answers.evidence import logged, roof, served_weather, true_evidence

PARTS = [f"{name}_kwh" for name in ("measured", *CAUSES, "unexplained")]
SNOWY = Climate(mean_temp_c=6.0)
TREE = (Tree(220, 45, 70),)


def loss_ledger(evidence):
    """The ledger, once its finer causes are seen to add up to each of its columns."""
    tables = ledger_tables(evidence)
    ledger, causes = tables["loss_ledger"], tables["loss_causes"]
    booked = causes.group_by("day", pl.col("cause").replace(BOOKED_UNDER)).agg(pl.col("kwh").sum())
    for cause in (*CAUSES, "unexplained"):
        both = ledger.join(booked.filter(cause=cause), on="day", how="left").fill_null(0)
        assert both["kwh"].to_numpy() == pytest.approx(both[f"{cause}_kwh"].to_numpy())
    return ledger


def cause_kwh(evidence, cause):
    return ledger_tables(evidence)["loss_causes"].filter(cause=cause)["kwh"].sum()


def points(ledger, truth, cause):
    return 100 * (ledger[f"{cause}_kwh"].sum() - truth[f"{cause}_kwh"].sum()) / truth["potential_kwh"].sum()


def assert_adds_up(ledger):
    known = ledger.drop_nulls("potential_kwh")
    assert known.select(pl.sum_horizontal(PARTS)).to_series().to_numpy() == pytest.approx(
        known["potential_kwh"].to_numpy()
    )
    for cause in CAUSES:
        assert (ledger[f"{cause}_kwh"].drop_nulls() >= -1e-9).all()
    lost = known.select(pl.sum_horizontal(f"{cause}_kwh" for cause in CAUSES)).to_series()
    assert (lost <= known["potential_kwh"] + 1e-9).all()


@pytest.mark.parametrize("seed", range(300, 306))
def test_every_cause_is_near_the_truth_and_the_days_add_up(seed):
    # Hidden diffuse light is a documented limit; benchmarks/ledger.py measures what it costs.
    made = random_roof(seed, days=365, troubles=True, diffuse_shade=0)
    ledger = loss_ledger(true_evidence(made))
    assert_adds_up(ledger)
    assert max(abs(points(ledger, made.truth, cause)) for cause in CAUSES) < 3
    assert ledger["unexplained_kwh"].abs().sum() < 0.03 * ledger["potential_kwh"].sum()


SPANS = st.lists(st.tuples(st.floats(0, 25), st.floats(0, 25)).map(lambda span: tuple(sorted(span))), max_size=3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.sampled_from([1, 2, 25]), SPANS, SPANS, st.booleans(), st.booleans(), st.booleans())
def test_any_mix_of_gaps_outages_and_evidence_adds_up(days, gaps, outages, sensors, modelled, dead):
    made = roof(
        days, SNOWY, snow=True, obstacles=TREE, soiling_per_day=0.003, gaps=gaps,
        outages=[(0, 25)] if dead else outages,
        sensors=("poa_wm2", "snow_depth_cm", "air_temp_c") * sensors,
    )  # fmt: skip
    evidence = true_evidence(made)
    ledger = loss_ledger(evidence if modelled else replace(evidence, clear_sky_power=pl.DataFrame()))
    assert_adds_up(ledger)
    assert ledger["measured_kwh"].equals(evidence.daily_energy["energy_kwh"])
    assert summarise(ledger).height == (ledger["measured_kwh"].count() > 0)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(SPANS, st.floats(0, 500), st.floats(0, 500), st.sampled_from(["snow", "outage", "open_circuit", "shadow"]))
def test_no_loss_exceeds_the_potential_whatever_the_other_analyses_claim(outages, limited, lost, cause):
    made = roof(25, SNOWY, outages=outages, soiling_per_day=0.003)
    days, panel = made.truth.select("day"), None if cause in ("snow", "outage") else "p1"
    evidence = replace(
        true_evidence(made),
        limit_losses=days.with_columns(curtailment_kwh=limited, lost_w=pl.lit(None, pl.List(pl.Float32))),
        panel_models=pl.DataFrame({"panel": ["p1", "p2"]}),
        panel_losses=days.with_columns(panel=pl.lit(panel, pl.String), cause=pl.lit(cause), lost_kwh=lost),
    )
    ledger = loss_ledger(evidence)
    assert_adds_up(ledger)
    assert (ledger["unexplained_kwh"] <= ledger["potential_kwh"] + 1e-9).all()


def test_shade_costs_less_on_cloudy_days():
    made = roof(obstacles=TREE)
    share = loss_ledger(true_evidence(made)).select(pl.col("shade_kwh") / pl.col("potential_kwh")).to_series()
    assert share.filter(made.truth["clear"]).mean() > 0.1
    assert share.filter(made.truth["sky"] == 2).mean() < 0.01


@pytest.mark.parametrize("latitude", [47, 30])
def test_a_season_in_the_shade_is_no_drop_and_its_grey_days_are_weather(latitude):
    made = roof(days=730, obstacles=(Chimney(180, 36, 140, opacity=1),))
    ledger = loss_ledger(replace(true_evidence(made), latitude=latitude))
    assert ledger["unexplained_kwh"].abs().sum() < 0.005 * ledger["potential_kwh"].sum()


def test_missing_data_is_no_outage_and_zero_power_is_one():
    made = roof(gaps=((150, 153), (160.5, 161)), outages=((170, 175), (180.5, 181)))
    ledger = loss_ledger(true_evidence(made))
    assert ledger[150:153].select("potential_kwh", *PARTS).null_count().row(0) == (3,) * 10
    assert ledger["potential_kwh"][160] == pytest.approx(ledger["potential_kwh"][159] / 2, rel=0.15)
    assert np.flatnonzero(ledger["outage_kwh"].fill_null(0).to_numpy()).tolist() == [*range(170, 175), 180]
    assert ledger["outage_kwh"].sum() == pytest.approx(made.truth["outage_kwh"].sum(), rel=0.35)


def test_a_pyranometer_prices_an_outage_exactly():
    made = roof(outages=((170, 175),), sensors=("poa_wm2",))
    assert loss_ledger(true_evidence(made))["outage_kwh"].sum() == pytest.approx(
        made.truth["outage_kwh"].sum(), rel=0.04
    )


def test_a_loss_under_a_clear_sky_is_unexplained_and_never_weather():
    made = roof(faults=((150, 200, 0.3),))
    clear = loss_ledger(true_evidence(made))[150:200].filter(made.truth["clear"][150:200])
    assert clear["weather_kwh"].sum() == 0
    assert clear["unexplained_kwh"].sum() == pytest.approx(0.3 * clear["potential_kwh"].sum(), rel=0.05)


def test_a_pyranometer_shows_that_a_dim_day_was_not_cloudy():
    made = roof(faults=((150, 151, 0.5), (155, 157, 0.3)), sensors=("poa_wm2",))
    ledger = loss_ledger(replace(true_evidence(made), clear_days=pl.DataFrame()))
    assert ledger["unexplained_kwh"][150:158].sum() == pytest.approx(made.truth["fault_kwh"].sum(), rel=0.15)


def test_weather_data_shows_it_too():
    made = roof(faults=((150, 158, 0.7),))
    evidence = Evidence(true_evidence(made).daily_energy, latitude=47)
    assert cause_kwh(evidence, "unexplained") < 0.1 * made.truth["fault_kwh"].sum()
    ledger = loss_ledger(replace(evidence, site_weather=served_weather(made)))
    sunny = made.truth["clear"] & (made.truth["fault_kwh"] > 0)
    found, lost = ledger["unexplained_kwh"].filter(sunny), made.truth["fault_kwh"].filter(sunny)
    assert len(found) and found.to_numpy() == pytest.approx(lost.to_numpy(), rel=0.15)


def test_what_the_clear_days_lack_is_no_weather_on_the_cloudy_days_between():
    made = roof(faults=((150, 230, 0.2),))
    cloudy = ~made.truth["clear"][160:220]
    found = loss_ledger(true_evidence(made))[160:220].filter(cloudy)["unexplained_kwh"].sum()
    assert found == pytest.approx(made.truth[160:220].filter(cloudy)["fault_kwh"].sum(), rel=0.2)


@pytest.mark.parametrize(("sensors", "least"), [((), 0.4), (("snow_depth_cm", "poa_wm2"), 0.85)])
def test_snow_is_told_from_cloud_and_from_a_summer_outage(sensors, least):
    made = roof(climate=SNOWY, snow=True, outages=((200, 204),), sensors=sensors)
    ledger = loss_ledger(true_evidence(made))
    assert least < ledger["snow_kwh"].sum() / made.truth["snow_kwh"].sum() < 1.2
    assert ledger["snow_kwh"][130:290].sum() == 0
    assert (ledger["outage_kwh"][200:204] > 0).all()


def test_a_drop_in_capacity_is_a_fault_and_an_extension_is_not():
    ledger = loss_ledger(true_evidence(roof(capacity_changes=((100, 1.5), (250, 1.0)))))
    assert ledger["fault_kwh"][:250].null_count() == 250
    assert ledger["fault_kwh"][250:].sum() == pytest.approx(ledger["measured_kwh"][250:].sum() / 2, rel=0.02)
    assert_adds_up(ledger)


def test_causes_that_were_not_assessed_are_null():
    evidence = true_evidence(roof(days=20))
    bare = evidence.clear_sky_power.with_columns(shaded_w=pl.lit(None, pl.List(pl.Float64)), ageing_ratio=None)
    ledger = loss_ledger(replace(evidence, clear_sky_power=bare, soiling=pl.DataFrame()))
    assert ledger.select("shade_kwh", "soiling_kwh", "fault_kwh", "degradation_kwh").null_count().row(0) == (20,) * 4
    assert ledger["weather_kwh"].null_count() == 0
    assert_adds_up(ledger)


def test_daily_energy_alone_gives_weather_and_outages_against_the_best_days():
    made = roof(outages=((170, 175),))
    ledger = loss_ledger(Evidence(true_evidence(made).daily_energy))
    assert_adds_up(ledger)
    assert set(ledger["basis"]) == {"best_days"}
    assert ledger["potential_kwh"].sum() == pytest.approx(made.truth["potential_kwh"].sum(), rel=0.06)
    assert np.flatnonzero(ledger["outage_kwh"].to_numpy()).tolist() == list(range(170, 175))


def test_a_few_daily_totals_give_no_made_up_potential():
    ledger = loss_ledger(Evidence(true_evidence(roof(days=5)).daily_energy))
    assert (ledger["measured_kwh"].count(), ledger["potential_kwh"].count(), ledger["weather_kwh"].count()) == (5, 0, 0)


def test_a_dead_panel_counts_once_though_the_soiling_fit_saw_it_too():
    made = roof(faults=((150, 250, 0.1),))
    lost = made.truth[150:250].select("day", panel=pl.lit("p1"), lost_kwh="fault_kwh")
    as_dirt = pl.when(pl.col("fault_kwh") > 0).then(0.9).otherwise(1.0)
    evidence = replace(
        true_evidence(made),
        soiling=made.truth.select("day", soiling_ratio=as_dirt),
        panel_models=pl.DataFrame({"panel": ["p1", "p2"]}),
        panel_losses=lost.with_columns(cause=pl.lit("open_circuit")),
    )
    ledger = loss_ledger(evidence)
    assert ledger["fault_kwh"].sum() == pytest.approx(made.truth["fault_kwh"].sum())
    assert ledger["soiling_kwh"].sum() < 0.05 * ledger["fault_kwh"].sum()
    assert abs(points(ledger, made.truth, "weather")) < 0.3
    failed = loss_ledger(replace(evidence, undiagnosed=(date(2022, 1, 1), date(2022, 1, 10))))
    assert failed["fault_kwh"][8:12].to_list() == [None, None, 0, 0]


def test_real_dirt_stays_beside_a_dead_panel():
    made = roof(faults=((150, 250, 0.1),), soiling_per_day=0.001, cleaning_rain_mm=1e9, washes=(120, 300))
    evidence = replace(
        true_evidence(made),
        panel_models=pl.DataFrame({"panel": ["p1", "p2"]}),
        panel_losses=made.truth.select("day", panel=pl.lit("p1"), cause=pl.lit("open_circuit"), lost_kwh="fault_kwh"),
    )
    found = loss_ledger(evidence)["soiling_kwh"][150:250].sum()
    assert found == pytest.approx(made.truth["soiling_kwh"][150:250].sum(), rel=0.1)


def test_a_wash_after_the_last_refit_ends_the_soiling_loss():
    made = roof(days=200, soiling_per_day=0.001, cleaning_rain_mm=1e9, washes=(197,))
    performance = made.truth.select("day", performance="soiling_ratio", grade=0)
    evidence = true_evidence(made)
    stale = evidence.soiling.filter(pl.col("day") < date(2022, 7, 14))
    ledger = loss_ledger(replace(evidence, soiling=stale, daily_performance=performance))
    assert ledger["soiling_kwh"][196] > 0.1 * ledger["measured_kwh"][196]
    assert ledger["soiling_kwh"][197:].sum() < 0.005 * ledger["measured_kwh"][197:].sum()


def test_one_share_of_the_measured_light_for_days_on_end_is_a_fault_and_no_shade():
    made = roof(obstacles=TREE, faults=((150, 170, 0.3),), sensors=("poa_wm2",))
    ledger = loss_ledger(true_evidence(made))
    assert_adds_up(ledger)
    assert ledger["fault_kwh"][150:170].sum() == pytest.approx(made.truth["fault_kwh"].sum(), rel=0.2)
    assert abs(points(ledger, made.truth, "fault")) < 1


@pytest.mark.parametrize("cause", ["shadow", "derating"])
def test_a_panels_afternoon_loss_is_not_also_the_sites_shade(cause):
    made = roof(obstacles=TREE)
    evidence = replace(
        true_evidence(made),
        panel_models=pl.DataFrame({"panel": ["p1", "p2"]}),
        panel_losses=made.truth.select("day", panel=pl.lit("p1"), cause=pl.lit(cause), lost_kwh="shade_kwh"),
    )
    ledger = loss_ledger(evidence)
    assert ledger["shade_kwh"].sum() + ledger["fault_kwh"].sum() == pytest.approx(
        made.truth["shade_kwh"].sum(), rel=0.1
    )


@pytest.mark.parametrize("cause", list(BOOKED_UNDER))
def test_a_limits_loss_has_its_own_cause_and_is_no_weather(cause):
    made = roof(days=200)
    evidence = true_evidence(made)
    free = made.series["power_w"].to_numpy().reshape(200, -1)
    lost = np.maximum(free - 0.5 * free.max(), 0)
    lost_kwh = made.weather.kwh(lost.ravel())
    evidence = replace(
        evidence,
        daily_energy=evidence.daily_energy.with_columns(pl.col("energy_kwh") - lost_kwh),
        power_matrix=evidence.power_matrix.with_columns(power_w=pl.Series(free - lost).arr.to_list()),
        limit_losses=made.truth.select("day", lost_w=pl.Series(lost).arr.to_list(), **{f"{cause}_kwh": lost_kwh}),
    )
    assert cause_kwh(evidence, cause) == pytest.approx(lost_kwh.sum(), rel=0.02)
    assert abs(points(loss_ledger(evidence), made.truth, "weather")) < 0.3


def test_curtailment_does_not_swell_the_share_of_dirt():
    made = roof(days=200, soiling_per_day=0.001, cleaning_rain_mm=1e9)
    evidence, lost = true_evidence(made), pl.col("energy_kwh") / 2
    limits = evidence.daily_energy.select("day", curtailment_kwh=lost, lost_w=pl.lit(None, pl.List(pl.Float32)))
    halved = replace(evidence, daily_energy=evidence.daily_energy.with_columns(lost), limit_losses=limits)
    tables = ledger_tables(halved)
    found = summarise(tables["loss_ledger"], tables["loss_causes"])["soiling_loss"][0]
    assert found == pytest.approx(1 - made.truth["soiling_ratio"][-1], rel=0.05)


def test_energy_counted_late_keeps_its_potential_and_is_no_outage():
    whole, silent = roof(days=200), roof(days=200, gaps=((170.4, 173),))
    made, seen = true_evidence(whole).daily_energy, true_evidence(silent).daily_energy["energy_kwh"].fill_null(0)
    evidence = replace(true_evidence(silent), daily_energy=made.with_columns(spread_kwh=pl.col("energy_kwh") - seen))
    ledger = loss_ledger(evidence)[170:173]
    assert ledger["potential_kwh"].to_numpy() == pytest.approx(whole.truth["potential_kwh"][170:173].to_numpy())
    assert (ledger["outage_kwh"].sum(), set(ledger["basis"])) == (0, {"clear_sky"})


def test_a_battery_that_takes_the_mornings_is_no_outage():
    made = roof(days=200, outages=[(day, day + 0.45) for day in range(170, 200)])
    assert cause_kwh(true_evidence(made), "outage") > 0
    stored = made.truth[170:].select("day", held_by=pl.lit("battery"))
    assert cause_kwh(replace(true_evidence(made), free_power=stored), "outage") == 0


def test_logged_curtailment_is_no_outage():
    evidence = true_evidence(roof(days=200, outages=((170, 173),)))
    told = replace(evidence, events=logged(("curtailed", 170, 172)))
    assert (cause_kwh(told, "curtailment"), cause_kwh(told, "outage")) == (cause_kwh(evidence, "outage"), 0)


def test_weather_data_tells_a_day_too_dull_to_wake_the_inverter_from_an_outage():
    made = roof(days=200, outages=((150, 151), (170, 171)))
    sky = served_weather(made).with_row_index()
    dull = pl.when(pl.col("index") == 150).then(0.3).when(pl.col("index") == 170).then(7).otherwise("ghi_kwh_m2")
    ledger = loss_ledger(replace(true_evidence(made), site_weather=sky.with_columns(ghi_kwh_m2=dull)))
    assert np.flatnonzero(ledger["outage_kwh"].fill_null(0).to_numpy()).tolist() == [170]


def test_a_pyranometer_that_stops_with_the_plant_hides_no_outage():
    evidence = true_evidence(roof(days=200, outages=((170, 173),), sensors=("poa_wm2",)))
    off = pl.col("day").is_between(date(2022, 6, 20), date(2022, 6, 22))
    sensors = evidence.sensors.with_columns(insolation=pl.when(off).then(0).otherwise("insolation"))
    ledger = loss_ledger(replace(evidence, sensors=sensors))[170:173]
    assert (ledger["outage_kwh"] > 0.4 * ledger["potential_kwh"]).all()


@pytest.mark.parametrize(("latitude", "sensors"), [(-33.9, ()), (47, ("air_temp_c",))])
def test_there_is_no_snow_without_cold(latitude, sensors):
    made = roof(climate=Climate(mean_temp_c=24.0), faults=((20, 24, 0.995), (200, 204, 0.995)), sensors=sensors)
    assert cause_kwh(replace(true_evidence(made), latitude=47, sensors=pl.DataFrame()), "snow") > 0
    assert cause_kwh(replace(true_evidence(made), latitude=latitude), "snow") == 0
