from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pvassets.analysis.panels import anomalies
from pvassets.analysis.panels.diagnose import diagnose, gao_intervals
from pvassets.analysis.panels.incidents import join_incidents
from pvassets.analysis.panels.verdicts import Circumstances
from pvassets.simulate.array import Fault, Panel
from pvassets_tests.analysis.panels import gao_2015
from pvassets_tests.analysis.panels.scenes import DENVER, HOBART, SPRING, classifier, inputs, roof, run, simulate

MIXED = (
    Fault("open_circuit", ("a2",), 6, 9),
    Fault("occlusion", ("b2", "a5"), 7, 9, depth=0.3),
    Fault("open_circuit", ("b5",), 12.45, 12.55),
    Fault("shadow", ("a3",), 10, 24, depth=0.9, hours=(12.5, 15)),
    Fault("outage", (), 20.4, 20.6),
)


@pytest.fixture(scope="module")
def mixed():
    simulated = simulate(*MIXED)
    return simulated, run(simulated)


def test_concurrent_faults_are_named_and_a_new_shadow_is_none(mixed):
    assert mixed[1].named() == {
        **{(day, "a2"): "open_circuit" for day in (6, 7, 8)},
        **{(day, panel): "occlusion" for day in (7, 8) for panel in ("b2", "a5")},
        (12, "b5"): "open_circuit",
        (20, None): "outage",
    }


def test_lost_energy_is_what_was_planted(mixed):
    simulated, found = mixed
    truth, lost = simulated.truth(), dict(found.faults.group_by("fault").agg(pl.col("lost_kwh").sum()).rows())
    for fault, tolerance in (("open_circuit", 0.02), ("occlusion", 0.03), ("outage", 0.3)):
        assert lost[fault] == pytest.approx(truth[f"{fault}_kwh"].sum(), rel=tolerance)
    shadows = found.intervals.filter(cause="shadow")
    assert shadows["lost_kwh"].sum() == pytest.approx(truth["shadow_kwh"].sum(), rel=0.1)


def test_a_new_shadow_stays_an_anomaly_at_its_hours(mixed):
    shadows = mixed[1].intervals.filter(panel="a3", cause="shadow")
    assert shadows["day"].max() >= SPRING + timedelta(22)
    hour = shadows["start_ts"].dt.convert_time_zone("Etc/GMT+7").dt.hour()
    assert hour.is_between(12, 14).all() and (shadows["pr"] <= 0.9).all()
    cover = mixed[1].intervals.filter(panel="b2", day=SPRING + timedelta(7))
    assert cover["cause"].to_list() == ["cover"]
    assert cover["pr"][0] == pytest.approx(0.7, abs=0.01) and cover["cvpr"][0] < 0.02


def test_a_day_depends_on_its_context_alone(mixed):
    simulated, found = mixed
    sensors, arguments = inputs(simulated)[1], ("America/Denver", Circumstances(40.0), classifier())
    whole = diagnose(found.expected, sensors, *arguments)
    for day in (SPRING + timedelta(8), SPRING + timedelta(20)):
        cut = pl.col("day").is_between(day - timedelta(anomalies.CONTEXT_DAYS), day)
        for part, table in zip(
            diagnose(found.expected.filter(cut), sensors.filter(cut), *arguments), whole, strict=True
        ):
            assert len(table.filter(day=day))
            assert_frame_equal(part.filter(day=day), table.filter(day=day), check_exact=True)


def test_gaos_rule_names_intervals_by_their_cvpr_alone(mixed):
    intervals = gao_intervals(mixed[1].expected, "America/Denver")
    assert ((intervals["cvpr"] >= anomalies.CALIBRATED_CVPR) == (intervals["cause"] == "shadow")).all()
    assert set(intervals["cause"]) == {"shadow", "cover"}


@pytest.mark.parametrize(("threshold", "right"), [(anomalies.PAPER_CVPR, 51), (0.75, 49)])
def test_gaos_rule_on_the_papers_60_anomalies(threshold, right):
    shadows, covers = np.array(gao_2015.SHADOW)[:, 1], np.array(gao_2015.SNOW + gao_2015.DIRT)[:, 1]
    assert len(shadows) + len(covers) == 60
    assert anomalies.gao_rule(shadows, threshold).sum() + (~anomalies.gao_rule(covers, threshold)).sum() == right


def test_cvpr_leaves_out_the_extremes_and_is_zero_for_a_panel_that_is_off():
    ratios = np.array([[0.4, 0.6, 0.4, 0.6, 0.0, 0.9, np.nan], [0, 0, 0, 0.01, 0, 0, 0]])
    assert anomalies.trimmed_cv(ratios) == pytest.approx([0.2, 0])


def test_a_late_start_in_dawn_light_is_no_anomaly():
    found = run(
        simulate(),
        edit=lambda power: power.with_columns(pl.col("value") * ((pl.col("value") > 6) | (pl.col("panel") != "b1"))),
    )
    assert found.intervals.filter(panel="b1").is_empty()


@pytest.mark.parametrize(("place", "start", "facing"), [(DENVER, date(2023, 1, 5), 180), (HOBART, date(2023, 7, 5), 0)])
def test_winter_snow_is_named_without_a_gauge_in_either_hemisphere(place, start, facing):
    lingering = [Fault("snow", (f"a{n}",), 11, 12, depth=0.3 + 0.08 * n) for n in range(2, 8)]
    panels = roof(((30, facing),), each=12)
    found = run(simulate(Fault("snow", (), 10, 11, depth=0.98), *lingering, panels=panels, place=place, start=start))
    assert found.named() == {(10, None): "snow", **{(11, f"a{n}"): "snow" for n in range(2, 8)}}


def test_thick_cover_on_a_few_panels_after_one_winter_night_is_snow():
    depths = {"a2": 0.95, "a4": 0.78, "b3": 0.86}
    found = run(simulate(*(Fault("snow", (p,), 10, 12, d) for p, d in depths.items()), start=date(2023, 1, 5)))
    assert found.named() == {(day, panel): "snow" for day in (10, 11) for panel in depths}


def test_a_winter_day_at_zero_is_an_outage_where_nothing_speaks_for_snow():
    faults = Fault("snow", ("a2", "a3", "a4", "b4"), 8, 10, depth=0.9), Fault("outage", (), 10, 12)
    named = run(simulate(*faults, start=date(2023, 1, 5), noise_w=0)).named()
    assert named[10, None] == named[11, None] == "outage"


@pytest.mark.parametrize(("snow_cm", "fault"), [({10: 12}, "snow"), ({}, "occlusion")])
def test_the_gauge_tells_snow_from_occlusion(snow_cm, fault):
    cover = Fault("snow", ("a2", "a3", "b4"), 10, 11, depth=0.7)
    found = run(simulate(cover, start=date(2023, 1, 5), snow_cm=snow_cm, sensors=("snow_depth_cm",)))
    assert found.named() == {(10, panel): fault for panel in cover.panels}


def test_a_pyranometer_shows_snow_that_lies_evenly_on_every_panel():
    snow = Fault("snow", (), 10, 11, depth=0.5)
    simulated = simulate(snow, start=date(2023, 1, 5), snow_cm={10: 4}, sensors=("poa_wm2", "snow_depth_cm"))
    found = run(simulated)
    assert found.named() == {(10, None): "snow"}
    assert found.faults["lost_kwh"].sum() == pytest.approx(simulated.truth()["snow_kwh"].sum(), rel=0.15)


def test_a_long_stop_keeps_its_own_row_on_the_day_of_a_brief_outage():
    found = run(simulate(Fault("outage", (), 9.6, 9.65), Fault("open_circuit", ("a2", "b2"), 9, 10)))
    assert found.named() == {(9, None): "outage", (9, "a2"): "open_circuit", (9, "b2"): "open_circuit"}


def incidents(days, site=""):
    """One letter a day for panel p: a fault's initial, `.` working, `_` silent, `d` a dark day. `site` likewise."""
    names = {"o": "occlusion", "x": "open_circuit", "s": "snow"}
    marks = [(SPRING + timedelta(n), unit, c) for unit, text in (("p", days), (None, site)) for n, c in enumerate(text)]
    faults = pl.DataFrame(
        [(day, unit, names[c], 0.8, 1.5) for day, unit, c in marks if c in names],
        {"day": pl.Date, "panel": pl.String, "fault": pl.String, "confidence": pl.Float64, "lost_kwh": pl.Float64},
        orient="row",
    )
    energy = [
        (day, unit, 0.1 if c == "d" else 2.0) for day, p, c in marks if p for unit in "pq" if (unit, c) != ("p", "_")
    ]
    joined = join_incidents(faults, pl.DataFrame(energy, ["day", "panel", "energy_kwh"], orient="row"))
    assert (joined["end_day"].is_null() == (joined["status"] == "open")).all()
    rows = joined["panel", "cause", "start_day", "end_day", "lost_kwh"].rows()
    return [
        (unit, cause, (first - SPRING).days, last and (last - SPRING).days, kwh)
        for unit, cause, first, last, kwh in rows
    ]


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ("....", []),
        (".oo..o", [("p", "occlusion", 1, 2, 3.0), ("p", "occlusion", 5, None, 1.5)]),
        (".x_dx.", [("p", "open_circuit", 1, 4, 3.0)]),
        (".xx__", [("p", "open_circuit", 1, None, 3.0)]),
        ("ooxoo.", [("p", "occlusion", 0, 4, 7.5)]),
        ("ooxx.", [("p", "occlusion", 0, 1, 3.0), ("p", "open_circuit", 2, 3, 3.0)]),
    ],
)
def test_faulty_days_join_into_incidents(days, expected):
    assert incidents(days) == expected


def test_snow_on_the_whole_site_does_not_end_a_panels_incident():
    assert incidents("oo..o.", site="..ss..") == [(None, "snow", 2, 3, 3.0), ("p", "occlusion", 0, 4, 4.5)]


@pytest.mark.parametrize(("snowfall_cm", "air_c", "fault"), [(8, -3, "snow"), (0, 12, "occlusion")])
def test_the_weather_service_tells_snow_from_a_cover_on_a_string(snowfall_cm, air_c, fault):
    strings = tuple(Panel(f"s{n}", rated_w=4000) for n in range(3))
    simulated = simulate(Fault("occlusion", ("s1",), 8, 9, depth=0.6), panels=strings, days=10, start=date(2023, 1, 5))
    sensors = inputs(simulated)[1]
    weather = sensors.select(pl.col("day").unique(), snowfall_cm=snowfall_cm, air_temp_c=air_c)
    known = Circumstances(40.0, "string", weather=weather)
    faults = diagnose(run(simulated).expected, sensors, "America/Denver", known, classifier())[1]
    assert faults["panel", "fault"].rows() == [("s1", fault)]
