from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from pvassets.analysis.answers.dirt_findings import soiling_doubt
from pvassets.analysis.answers.washing import plan_wash
from pvassets_tests.analysis.answers.cases import LAST, SITE, rows, site_items
from pvassets_tests.analysis.answers.evidence import roof

DUST = {"soiling_per_day": 0.001, "cleaning_rain_mm": 1e9, "days": 200}


def test_dirt_gets_a_row_until_it_is_washed_off():
    made = roof(**DUST, washes=(100,))
    (item,) = site_items(made)
    assert (item.action, item.since, item.wash_pays_now) == ("clean", date(2022, 4, 11), None)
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


@pytest.mark.parametrize(("rains", "doubt"), [((), 0.08), ((100, 200), 0)])
def test_recoveries_that_are_repairs_cast_doubt_on_the_soiling_fit(rains, doubt):
    jumps = [{"day": LAST - timedelta(ago), "ratio_before": 0.92, "ratio_after": 1.0} for ago in (48, *rains)]
    repair = {"panel": "a", "cause": "open_circuit", "days": 30, "end_day": LAST - timedelta(50)}
    assert soiling_doubt(rows("soiling_recoveries", jumps), rows("incidents", [repair])) == pytest.approx(doubt)
