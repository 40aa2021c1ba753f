from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.answers.washing import plan_wash
from pvassets_tests.analysis.answers.cases import SITE, rows, site_items
from pvassets_tests.analysis.answers.evidence import roof

DUST = {"soiling_per_day": 0.001, "cleaning_rain_mm": 1e9, "days": 200}


def test_dirt_gets_a_row_until_it_is_washed_off():
    made = roof(**DUST, washes=(100,))
    (item,) = site_items(made)
    assert (item.action, item.since, item.wash_pays_now) == ("clean", date(2022, 4, 11), None)
    assert "wash" in item.next_step
    assert float(item.evidence.split()[2][:-1]) == pytest.approx(100 * (1 - made.truth["soiling_ratio"][-1]), abs=0.2)
    assert site_items(roof(**DUST, washes=(100, 198))) == []
    assert site_items(made, cleanings=[made.truth["day"][-1]]) == []


@pytest.mark.parametrize(("cost", "pays"), [(10, True), (500, False)])
def test_a_cleaning_cost_decides_whether_a_wash_pays(cost, pays):
    (item,) = site_items(roof(**DUST, washes=(100,)), replace(SITE, tariff_per_kwh=0.2, cleaning_cost=cost))
    assert item.wash_pays_now is pays
    assert ("does not pay" not in item.evidence) is pays
    assert f"{item.best_interval_days} days." in item.evidence


def test_the_best_interval_is_the_cheapest_one():
    ratio = 1 - 0.002 * (np.arange(400) % 90)
    intervals = np.arange(1, 200)
    daily_cost = [(40 + 8 * 0.002 * np.arange(days).sum()) / days for days in intervals]
    assert plan_wash(0.1, ratio, 8, 40).best_interval_days == intervals[np.argmin(daily_cost)]


def test_a_wash_does_not_pay_just_before_the_rainy_season():
    year = np.concatenate([1 - 0.001 * np.arange(200), np.ones(165)])
    late, early = (np.concatenate([year, year[:day]]) for day in (188, 100))
    assert (plan_wash(0.1, early, 8, 40).pays_now, plan_wash(0.188, late, 8, 40).pays_now) == (True, False)


@pytest.mark.parametrize(
    ("kind", "panel", "days_ago", "stays"),
    [
        ("cleaned", None, 0, False),
        ("cleaned", None, -5, False),
        ("cleaned", None, 99, True),
        ("cleaned", "p1", 0, True),
        ("repaired", None, 0, True),
    ],
)
def test_only_a_fresh_wash_of_the_whole_site_closes_the_row(kind, panel, days_ago, stays):
    made = roof(**DUST, washes=(100,))
    day = made.truth["day"][-1] - timedelta(days_ago)
    events = rows("events", [{"kind": kind, "panel": panel, "first_day": day, "last_day": day}])
    assert bool(site_items(made, events=events)) is stays


@pytest.mark.parametrize(("showers", "since"), [({195: 0.02}, date(2022, 1, 1)), ({170: 0.08, 185: 0.05}, None)])
def test_a_shower_is_no_new_start_and_the_first_rains_close_the_row(showers, since):
    made = roof(**DUST)
    ratio = 1 - 0.001 * np.arange(200) + sum(gain * (np.arange(200) >= day) for day, gain in showers.items())
    items = site_items(
        made, soiling=made.truth.select("day", soiling_ratio=ratio, soiling_high=ratio, dirty_chance=1.0)
    )
    assert [item.since for item in items] == ([since] if since else [])


@pytest.mark.parametrize(("days", "listed"), [(8, False), (40, True)])
def test_a_loss_that_came_faster_than_dirt_gathers_gets_no_row_yet(days, listed):
    made, ratio = roof(**DUST), np.interp(np.arange(200), (199 - days, 199), (1, 0.92))
    soiling = made.truth.select("day", soiling_ratio=ratio, soiling_high=ratio, dirty_chance=1.0)
    assert bool(site_items(made, soiling=soiling)) is listed


@pytest.mark.parametrize(("dull_days", "chance", "stays"), [(10, 0.9, True), (3, 0.6, False), (20, 0.9, False)])
def test_the_row_outlasts_some_dull_days_but_not_likely_rain_or_weeks_of_doubt(dull_days, chance, stays):
    made = roof(**DUST, washes=(100,))
    doubted = pl.when(pl.int_range(pl.len(), 0, -1) <= dull_days).then(1.0).otherwise("soiling_ratio")
    soiling = made.truth.select("day", "soiling_ratio", soiling_high=doubted, dirty_chance=chance)
    assert bool(site_items(made, soiling=soiling)) is stays
