from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pvassets.analysis.panels import fit
from pvassets.analysis.panels.expected import expected_power
from pvassets.analysis.panels.model import stored_latitude
from pvassets.config import SiteConfig
from pvassets.errors import ConfigError, NotApplicable
from pvassets.simulate.array import Fault, Panel
from pvassets_tests.analysis.panels.scenes import HOBART, SPRING, as_meter, inputs, roof, run, simulate

PANEL, DAY = pl.col("panel"), pl.col("day")


def test_planes_and_fixed_shade_are_learnt_and_raise_nothing():
    found = run(simulate(panels=roof(((30, 180), (25, 270), (35, 90)), each=4)))
    assert found.models["plane"].rle().struct["len"].to_list() == [4, 4, 4]
    assert found.mape() < 0.01
    assert found.mape(PANEL == "a1") < 0.03
    assert found.faults.is_empty() and not found.models["weak"].any()


@pytest.mark.parametrize(
    ("method", "limit"),
    [
        ("auto", 0.01),
        ("linear", 0.02),
        ("forest", 0.02),
        ("mean", 0.04),
        ("pyranometer", 0.03),
        ("reference_panel", 0.02),
    ],
)
def test_every_method_predicts_through_a_third_of_the_panels_failing(method, limit):
    faults = Fault("open_circuit", ("a2", "a3"), 10, 14), Fault("occlusion", ("a4", "a5"), 10, 14, depth=0.35)
    simulated = simulate(*faults, panels=roof(((30, 180),), each=12), sensors=("poa_wm2", "air_temp_c"))
    found = run(simulated, expected_power_method=method, reference_panel="a3")
    assert set(found.models["method"]) == {"consensus" if method == "auto" else method}
    assert found.mape(DAY.is_between(SPRING + timedelta(10), SPRING + timedelta(13))) < limit
    assert found.named()[12, "a4"] == "occlusion" and found.named()[12, "a3"] == "open_circuit"


def test_a_whole_plane_that_stops_is_predicted_from_the_other():
    plane = tuple(f"b{n}" for n in range(1, 7))
    found = run(simulate(Fault("open_circuit", plane, 12, 14)))
    assert found.mape(PANEL.is_in(plane), DAY.is_between(SPRING + timedelta(12), SPRING + timedelta(13))) < 0.1
    assert found.named() == {(day, panel): "open_circuit" for day in (12, 13) for panel in plane}


def test_four_days_are_enough_and_three_are_refused():
    assert run(simulate(days=4)).mape() < 0.02
    with pytest.raises(NotApplicable, match="needs 4 days of power, has 3"):
        run(simulate(days=3))


def test_a_week_old_model_diagnoses_new_days():
    found = run(simulate(Fault("occlusion", ("b2",), 22, 24, depth=0.25)), fit_days=17)
    assert found.mape(SPRING + timedelta(17) <= DAY) < 0.02
    assert found.named() == {(22, "b2"): "occlusion", (23, "b2"): "occlusion"}


def test_lasting_faults_are_not_learnt_even_across_epochs_and_seasons():
    faults = Fault("occlusion", ("a3",), 15, 400, depth=0.2), Fault("open_circuit", ("b3",), 15, 400)
    found = run(simulate(*faults, days=400, step_s=1800))
    assert found.stored["name"].str.starts_with("epoch0002").any()
    assert found.mape(PANEL.is_in(["a3", "b3"])) < 0.02
    days = found.faults.group_by("panel", "fault").len()
    assert {(panel, fault) for panel, fault, count in days.rows() if count > 375} == {
        ("a3", "occlusion"),
        ("b3", "open_circuit"),
    }
    assert found.faults.filter(~PANEL.is_in(["a3", "b3"])).height <= 4


def test_a_panel_that_never_worked_is_an_open_circuit():
    assert run(simulate(Fault("open_circuit", ("a4",), 0, 24))).named() == {
        (day, "a4"): "open_circuit" for day in range(24)
    }


def test_silent_added_and_replaced_panels_are_no_faults():
    gaps = Fault("silent", ("a2",), 8, 11.5), Fault("silent", ("b1",), 0, 12), Fault("silent", (), 15.4, 16.6)
    found = run(simulate(*gaps, panels=roof(b4={"replaced": (12, 1.25)})))
    assert found.named() == {}
    silent = found.expected.filter(PANEL == "a2", SPRING + timedelta(9) == DAY)
    assert silent["actual_w"].is_null().all() and silent["expected_w"].max() > 50
    assert found.model("b1")["first_day"] == SPRING + timedelta(12)
    assert found.mape(PANEL == "b4") < 0.02


def test_a_panel_that_came_after_the_fit_has_readings_and_no_expectation():
    found = run(simulate(Fault("silent", ("b1",), 0, 20)), fit_days=18)
    late = found.expected.filter(PANEL == "b1")
    assert late["actual_w"].max() > 50 and late["expected_w"].is_null().all()
    assert found.named() == {}


def test_a_panel_that_was_always_weak_is_reported_and_is_no_fault():
    simulated = simulate(panels=roof(b2={"strength": 0.9}))
    found = run(simulated)
    assert found.models.filter("weak")["panel"].to_list() == ["b2"]
    assert found.model("b2")["relative_yield"] == pytest.approx(0.9, abs=0.01)
    assert found.model("a1")["relative_yield"] == pytest.approx(1, abs=0.015)
    short_kwh = simulated.weather.kwh(simulated.healthy_w[:, 8] - simulated.healthy_w[:, 7]).mean() * 365.25
    assert found.model("b2")["weak_kwh_per_year"] == pytest.approx(short_kwh, rel=0.15)
    assert found.named() == {}


def test_the_smaller_of_two_strings_is_not_called_weak():
    found = run(simulate(panels=(Panel("large", rated_w=9000), Panel("small", rated_w=4500))))
    assert not found.models["weak"].any() and found.named() == {}


def test_one_meter_with_a_pyranometer_gets_expected_power_and_a_lasting_loss_stays_one():
    faults = Fault("outage", (), 8.4, 8.6), Fault("occlusion", (), 16, 60, depth=0.3)
    found = run(simulate(*faults, panels=(Panel("m"),), days=60, sensors=("poa_wm2", "air_temp_c")), edit=as_meter)
    assert found.models["panel", "method"].rows() == [(None, "pyranometer")]
    assert found.mape() < 0.03
    assert found.named() == {(8, None): "outage"}
    assert found.intervals.filter(SPRING + timedelta(16) <= DAY, cause="cover")["day"].n_unique() >= 42


def test_a_step_that_changes_midway_keeps_each_day_at_its_own():
    def coarser_at_first(power):
        early = power.filter(SPRING + timedelta(8) > DAY)
        means = early.group_by("day", pl.col("ts").dt.truncate("15m"), "panel").agg(pl.col("value", "healthy_w").mean())
        return pl.concat([means, power.filter(SPRING + timedelta(8) <= DAY)])

    found = run(simulate(Fault("open_circuit", ("a2",), 3, 4), step_s=300, days=20), edit=coarser_at_first)
    assert found.mape() < 0.012 and found.named() == {(3, "a2"): "open_circuit"}
    assert set(found.expected.filter(DAY == SPRING)["ts"].dt.minute()) == {0, 15, 30, 45}


def test_row_order_and_chunking_change_nothing():
    simulated = simulate(Fault("outage", (), 5.4, 5.6), start=date(2023, 3, 5), days=14, sensors=("poa_wm2",))
    power, sensors = inputs(simulated)
    site = SiteConfig("roof", "America/Denver")
    models, stored, _ = fit.fit_panel_models(site, power, sensors)
    again = fit.fit_panel_models(site, power.sample(fraction=1, shuffle=True, seed=0), sensors.reverse())
    assert_frame_equal(models, again[0], check_exact=True)
    assert_frame_equal(stored, again[1])
    by_day = [expected_power(rows, sensors.filter(day=day), stored) for (day,), rows in power.group_by("day")]
    assert_frame_equal(
        pl.concat(by_day), expected_power(power, sensors, stored), check_row_order=False, check_exact=True
    )


@pytest.mark.parametrize("month", [1, 4, 7])
def test_the_hemisphere_comes_from_the_length_of_the_days(month):
    south = simulate(place=HOBART, start=date(2023, month, 1), panels=roof(((30, 0),), each=3))
    assert stored_latitude(run(south).stored) == pytest.approx(-43, abs=10)


def test_a_method_that_the_data_cannot_serve_names_its_key():
    with pytest.raises(ConfigError, match=r"sites\.roof\.reference_panel is 'z9'.*'a1'"):
        run(simulate(days=4), expected_power_method="reference_panel", reference_panel="z9")
    with pytest.raises(ConfigError, match=r"expected_power_method.*no irradiance"):
        run(simulate(days=4), expected_power_method="pyranometer")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(8))
def test_mangled_readings_give_sane_numbers(seed):
    rng = np.random.default_rng(seed)

    def mangle(power):
        factor = rng.choice([1, 0, -1, np.nan], len(power), p=rng.dirichlet([8, 2, 0.5, 3]))
        factor[rng.integers(len(power), size=3)] = 4
        return power.with_columns(pl.col("value") * pl.Series(factor, nan_to_null=True)).sample(fraction=0.9, seed=seed)

    simulated = simulate(
        panels=roof(each=seed % 3 + 1), days=5, step_s=[900, 3600][seed % 2], sensors=("poa_wm2",)[: seed % 4]
    )
    found = run(simulated, edit=mangle)
    assert found.expected["expected_w"].count() and found.expected["expected_w"].drop_nulls().is_between(0, 1e15).all()
    assert found.faults["confidence"].is_between(0, 1).all() and (found.faults["lost_kwh"] >= 0).all()
    assert not found.faults["day", "panel"].is_duplicated().any()


def test_a_site_that_never_produced_is_skipped():
    with pytest.raises(NotApplicable, match="days of production"):
        run(simulate(days=5), edit=lambda power: power.with_columns(value=0.0))
