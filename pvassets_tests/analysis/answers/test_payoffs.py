import inspect
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.field.planted_work import Case, analysed, plant
from pvassets.config import SiteConfig
from pvassets.defs.assets.kpis import work_payoffs
from pvassets.errors import NotApplicable
from pvassets.warehouse.frames import empty
from pvassets_tests.analysis.answers.test_kpis import table
from pvassets_tests.shared_data import shared

WORK = date(2024, 6, 1)
SITE = SiteConfig("a", "UTC", tariff_per_kwh=0.2, cleaning_cost=30)


def on(offset):
    return WORK + timedelta(offset)


def logged(kind, offset=0, panel=None):
    return {"kind": kind, "first_day": on(offset), "last_day": on(offset), "panel": panel}


def payoffs(before, days_since, events=(), seed=0, **tables):
    """A site that makes 100 kWh a day, and made the share `before` of that up to the work."""
    offsets = np.arange(-60, days_since + 1)
    level, days = np.where(offsets <= 0, before, 1.0), [on(int(offset)) for offset in offsets]
    seen = level * np.random.default_rng(seed).normal(1, 0.01, len(days))
    rows = {
        "loss_ledger": {"day": days, "measured_kwh": 100 * level, "coverage": 1.0},
        "daily_performance": {"day": days, "performance": seen, "capacity_ratio": 1.0, "grade": 0},
        "events": list(events),
    } | tables
    known = {name: table(name, part) for name, part in rows.items()} | {"site": SITE}
    known["power_matrix"] = known.get("power_matrix", empty("power_matrix")).lazy()
    names = inspect.signature(work_payoffs.compute).parameters
    return work_payoffs.compute(**{name: known[name] if name in known else empty(name) for name in names}).to_dicts()


@pytest.mark.parametrize("seed", range(3))
def test_a_wash_regains_its_step_times_the_energy_since(seed):
    (row,) = payoffs(0.9, 30, [logged("cleaned")], seed)
    assert (row["verdict"], row["paid"], row["last_day"]) == ("regained", True, on(30))
    assert row["regained_kwh_low"] < 300 < row["regained_kwh_high"] < 400
    assert row["regained_money"] == pytest.approx(60, rel=0.15)


def test_without_enough_days_or_without_a_step_no_gain_is_claimed():
    def verdict(*case):
        (row,) = payoffs(*case)
        return row["verdict"], row["regained_kwh"] is None

    assert verdict(0.9, 2, [logged("cleaned")]) == ("too early to tell", True)
    assert verdict(1.0, 30, [logged("cleaned", 90)]) == ("too early to tell", True)
    assert verdict(1.0, 30, [logged("cleaned", -200)]) == ("cannot tell", True)
    assert verdict(1.0, 30, [logged("cleaned")]) == ("no gain seen", False)
    with pytest.raises(NotApplicable):
        payoffs(0.9, 30, [logged("dismissed")])


@pytest.mark.parametrize(
    "ending",
    [
        {"site_weather": {"day": [on(11)], "rain_mm": [12.0]}},
        {"soiling_recoveries": {"day": [on(11)], "ratio_before": [0.96], "ratio_after": [1.0]}},
        {"cleaning_events": {"day": [on(11)]}},
    ],
)
def test_a_wash_stops_earning_when_the_dirt_would_have_gone_anyway(ending):
    row = payoffs(0.9, 60, [logged("cleaned")], **ending)[0]
    assert (row["last_day"], row["paid"]) == (on(10), False)
    assert row["regained_kwh"] == pytest.approx(100, rel=0.2)


def test_a_wash_gets_no_credit_for_the_rain_just_before_it():
    rain = {"day": [on(1)], "ratio_before": [0.9], "ratio_after": [1.0], "rain_mm": [12.0]}
    (row,) = payoffs(0.9, 40, [logged("cleaned", 4)], soiling_recoveries=rain)
    assert row["verdict"] in ("no gain seen", "cannot tell")


def test_work_that_is_both_logged_and_detected_counts_once():
    rows = payoffs(0.9, 30, [logged("cleaned")], cleaning_events={"day": [on(1), on(1)]})
    assert [row["source"] for row in rows] == ["logged"]


def test_a_drop_in_daily_totals_that_ends_is_a_repair():
    days = [{"day": on(n), "sky_from": "best_days", "drop_share": 0.5 * (-50 < n <= 0)} for n in range(-60, 31)]
    (row,) = payoffs(0.5, 30, loss_evidence=days, daily_performance=[])
    assert (row["day"], row["regained_kwh"]) == (on(1), pytest.approx(1450, rel=0.05))


def test_a_restored_capacity_is_a_repair_and_an_extension_is_not():
    changes = {"day": [on(-50), on(1)], "ratio": [0.7, 1 / 0.7], "capacity_ratio": [0.7, 1.0]}
    (row,) = payoffs(0.7, 30, capacity_changes=changes)
    assert (row["kind"], row["source"], row["regained_kwh"]) == ("repair", "detected", pytest.approx(870, rel=0.05))
    with pytest.raises(NotApplicable):
        payoffs(0.7, 30, capacity_changes={"day": [on(1)], "ratio": [1.4], "capacity_ratio": [1.4]})


@pytest.mark.parametrize(
    ("stop", "logged_late", "kwh"), [("outage", 0, 3000), ("outage", 3, 2700), ("planned_outage", 0, 0)]
)
def test_the_repair_of_a_broken_down_site_regains_all_that_it_made_since(stop, logged_late, kwh):
    days = [{"day": on(offset), "dead": offset < 0, "stop": stop if offset < 0 else None} for offset in range(-4, 30)]
    (row,) = payoffs(1.0, 30, [logged("repaired", logged_late)], loss_evidence=days)
    assert row["regained_kwh"] == pytest.approx(kwh, abs=30)


def test_hours_at_the_inverters_limit_gain_nothing():
    days = [on(offset) for offset in range(-60, 31)]
    seen = {"day": days, "performance": [0.9] * 61 + [1.0] * 30, "capacity_ratio": 1.0, "grade": 0, "limit_w": 1e4}
    power = {"day": days, "power_w": [[0.0] * 9 + [1e4] * 5 + [5e3] * 10] * len(days)}
    (row,) = payoffs(0.9, 30, [logged("cleaned")], daily_performance=seen, power_matrix=power)
    assert row["regained_kwh"] == pytest.approx(150, rel=0.02)


@pytest.mark.parametrize("events", [[], [logged("replaced", 1)], [logged("repaired", 0, "p1")]])
def test_a_silent_panel_that_works_again_regains_its_own_energy(events):
    units = [
        {"day": on(offset), "panel": panel, "energy_kwh": 2.0}
        for offset in range(-60, 31)
        for panel in ("p1", "p2", "p3")
        if panel != "p1" or not -20 <= offset < 0
    ]
    fault = {"panel": "p1", "cause": "open_circuit", "start_day": on(-20), "end_day": on(-1), "status": "closed"}
    (row,) = payoffs(1.0, 30, events, unit_days=units, incidents=[fault | {"days": 20}])
    assert (row["panel"], row["regained_kwh"]) == ("p1", pytest.approx(60, rel=0.05))


@pytest.mark.parametrize(
    ("kind", "loss", "day"), [("cleaned", 0.12, date(2018, 6, 9)), ("repaired", 0.2, date(2017, 8, 1))]
)
def test_work_planted_in_a_real_record_is_priced_within_a_quarter(kind, loss, day):
    case = Case("san_diego_1", kind, loss, day)
    rows, truth = plant(pl.read_parquet(shared("field/san_diego_1.parquet")), case)
    row = analysed(rows, case)["work_payoffs"].filter(source="logged")
    assert row["regained_kwh"].item() == pytest.approx(truth, rel=0.25)
