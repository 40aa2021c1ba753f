from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.answers import findings
from pvassets.analysis.answers.items import Item, item_rows
from pvassets.analysis.answers.ledger import loss_ledger
from pvassets.analysis.answers.panel_findings import panel_items
from pvassets.analysis.answers.washing import plan_wash
from pvassets.analysis.answers.work_list import rank_work
from pvassets.config import SiteConfig, parse_fleet
from pvassets.simulate.obstacles import Tree
from pvassets.warehouse.store import empty
from pvassets_tests.answers.evidence import roof, true_evidence

SITE = SiteConfig("a", "UTC")
DUST = {"soiling_per_day": 0.001, "cleaning_rain_mm": 1e9, "days": 200}
LAST = date(2024, 6, 30)


def site_items(made, site=SITE, evidence=None, shade=None, cleanings=()):
    evidence = evidence or true_evidence(made)
    ledger = loss_ledger(evidence)
    summary = findings.summarise(ledger).row(0, named=True)
    shade_loss = pl.DataFrame({"loss_fraction": [made.shade_loss if shade is None else shade]})
    return [
        *findings.dirt(site, summary, evidence.soiling, pl.DataFrame({"day": cleanings}, schema={"day": pl.Date})),
        *findings.shade(site, ledger, summary, shade_loss, evidence.clear_sky_power, evidence.clear_days),
        *findings.stoppage(site, ledger, summary, by_panel=False),
        *findings.gaps(site, ledger, summary),
    ]


def problems(items):
    return [item.problem for item in items]


def test_a_healthy_site_with_old_troubles_gets_no_row():
    assert site_items(roof(outages=((100, 110),), gaps=((200, 230),), degradation_per_year=0.01)) == []


@pytest.mark.parametrize(("loss", "expected"), [(0.039, []), (0.04, ["shade"])])
def test_shade_of_four_percent_gets_a_row(loss, expected):
    assert problems(site_items(roof(obstacles=(Tree(240, 35, 50),)), shade=loss)) == expected


def test_trimming_is_priced_under_real_skies():
    made = roof(obstacles=(Tree(220, 45, 70),))
    (item,) = site_items(made)
    assert item.recoverable_kwh_per_year == pytest.approx(made.truth["shade_kwh"].sum(), rel=0.12)
    assert item.recoverable_kwh_per_year < 0.8 * made.shade_kwh_per_year


def test_a_cut_tree_leaves_the_list_before_the_shade_model_knows():
    shaded = roof(obstacles=(Tree(220, 45, 70),))
    before, after = true_evidence(shaded), true_evidence(roof())
    joined = {
        name: pl.concat([getattr(before, name)[:320], getattr(after, name)[320:]])
        for name in ("power_matrix", "daily_energy")
    }
    assert site_items(shaded, evidence=replace(before, **joined)) == []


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


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"outages": ((195, 200),)}, ["outage"]),
        ({"outages": ((190, 198),)}, []),
        ({"capacity_changes": ((150, 0.7),)}, ["capacity_drop"]),
        ({"capacity_changes": ((100, 0.7), (150, 1.0))}, []),
        ({"faults": ((175, 200, 0.33),)}, ["capacity_drop"]),
        ({"faults": ((160, 185, 0.33),)}, []),
        ({"gaps": ((180, 198),)}, ["gaps"]),
        ({"gaps": ((170, 190),)}, []),
    ],
)
def test_only_troubles_that_last_to_the_end_get_a_row(fields, expected):
    assert problems(site_items(roof(days=200, **fields))) == expected


@pytest.mark.parametrize(("shifts", "since"), [([0, 60, 60], [LAST - timedelta(1)]), ([60, 60, 0], [])])
def test_a_clock_gets_a_row_while_it_is_wrong(shifts, since):
    days = pl.DataFrame({"day": [LAST - timedelta(n) for n in (2, 1, 0)], "shift_minutes": shifts})
    assert [item.since for item in findings.clock(SITE, days)] == since


def rows(table, records):
    return pl.DataFrame(records, schema=empty(table).schema)


def of_panels(dead=(), absent=(), confidence=0.9, **tables):
    """Four panels of 1 kWh a day for 40 days. `dead` and `absent` hold (panel, days ago)."""
    units = [
        {
            "day": LAST - timedelta(ago),
            "panel": p,
            "signal": "power_w",
            "valid": 9,
            "energy_kwh": 1.0 - ((p, ago) in dead),
        }
        for p in "abcd"
        for ago in range(40)
        if (p, ago) not in absent
    ]
    faults = [{"day": LAST - timedelta(ago), "panel": p, "lost_kwh": 1.0} for p, ago in dead]
    incidents = []
    for panel, ago in dead:
        if (panel, ago + 1) not in dead:
            days = next(n for n in range(1, 99) if (panel, ago - n) not in dead)
            end = None if days > ago else LAST - timedelta(ago - days + 1)
            incidents.append(
                {"panel": panel, "cause": "open_circuit", "start_day": LAST - timedelta(ago), "end_day": end,
                 "days": days, "status": "closed" if end else "open", "lost_kwh": float(days),
                 "confidence": confidence}
            )  # fmt: skip
    return panel_items(
        SITE,
        {"last_day": LAST, "yearly_kwh": 1460.0},
        rows("unit_days", units),
        rows("panel_models", tables.get("models", [])),
        rows("panel_faults", faults),
        rows("incidents", incidents),
        rows("anomaly_intervals", tables.get("intervals", [])),
    )


def test_a_dead_panel_costs_its_share_of_the_year_until_it_is_mended():
    (item,) = of_panels(dead=[("b", ago) for ago in range(10)])
    assert (item.action, item.panel, item.since) == ("repair", "b", LAST - timedelta(9))
    assert item.recoverable_kwh_per_year == pytest.approx(365)
    assert of_panels(dead=[("b", ago) for ago in range(1, 10)]) == []


def test_a_day_or_two_of_zero_power_in_winter_may_be_snow():
    assert site_items(roof(outages=((363, 365),))) == []
    assert "unless it lies under snow" in site_items(roof(outages=((360, 365),)))[0].evidence


@pytest.mark.parametrize(("rains", "doubt"), [((), 0.08), ((100, 200), 0)])
def test_recoveries_that_are_repairs_cast_doubt_on_the_soiling_fit(rains, doubt):
    jumps = [{"day": LAST - timedelta(ago), "ratio_before": 0.92, "ratio_after": 1.0} for ago in (48, *rains)]
    repair = {"panel": "a", "cause": "open_circuit", "days": 30, "end_day": LAST - timedelta(50)}
    assert findings.soiling_doubt(rows("soiling_recoveries", jumps), rows("incidents", [repair])) == pytest.approx(
        doubt
    )


def test_one_doubtful_day_waits_for_a_second():
    assert of_panels(dead=[("b", 0)], confidence=0.55) == []


def test_a_panel_that_keeps_dropping_out_gets_a_row():
    assert problems(of_panels(dead=[("b", 2), ("b", 9), ("b", 20)])) == ["intermittent"]


def test_a_silent_panel_is_a_data_problem_unless_it_was_replaced():
    gone = [("b", ago) for ago in range(10)]
    assert [(item.action, item.panel) for item in of_panels(absent=gone)] == [("check_data", "b")]
    assert of_panels(absent=gone + [("c", ago) for ago in range(9, 40)]) == []


def test_a_weak_panel_and_a_new_shadow_get_rows():
    weak = {"panel": "a", "weak": True, "relative_yield": 0.88, "peers": 3, "weak_kwh_per_year": 44.0}
    shadows = [{"day": LAST - timedelta(n), "panel": "c", "cause": "shadow", "lost_kwh": 0.2} for n in range(8)]
    items = of_panels(models=[weak], intervals=shadows)
    assert [(item.action, item.panel) for item in items] == [("repair", "a"), ("trim", "c")]
    assert items[1].recoverable_kwh_per_year == pytest.approx(73)


def ranked(toml, items=(), summary=(), clusters=(), status=(), files=()):
    return rank_work(
        parse_fleet('[defaults]\ntimezone = "UTC"\n' + toml),
        item_rows(items),
        rows("site_summary", list(summary)),
        rows("soilage_clusters", list(clusters)).lazy(),
        rows("analysis_status", list(status)),
        empty("data_checks"),
        rows("inbox_files", list(files)),
    )


def test_rank_is_by_money_where_there_is_a_tariff_and_else_by_energy():
    items = [Item(site, "trim", "shade", "", kwh) for site, kwh in (("a", 100), ("b", 300), ("c", 170))]
    assert ranked("[sites.a]\n[sites.b]\n[sites.c]", items)["site"].to_list() == ["b", "c", "a"]
    priced = ranked("[sites.a]\ntariff_per_kwh = 0.5\n[sites.b]\ntariff_per_kwh = 0.1\n[sites.c]", items)
    assert priced["rank", "site", "recoverable_money_per_year"].rows() == [(1, "c", None), (2, "a", 50), (3, "b", 30)]


def test_a_site_that_fell_behind_is_stale_but_an_old_record_is_history():
    summary = [{"site": site, "last_day": LAST - timedelta(ago)} for site, ago in (("a", 0), ("b", 10), ("c", 900))]
    assert ranked("[sites.a]\n[sites.b]\n[sites.c]", summary=summary)["site", "problem"].rows() == [("b", "stale")]


@pytest.mark.parametrize(("own_loss", "washed", "expected"), [(None, False, 1), (None, True, 0), (0.0, False, 0)])
def test_neighbours_call_a_site_dirty_unless_it_was_washed_or_knows_better(own_loss, washed, expected):
    clusters = [
        {"site": "a", "day": LAST - timedelta(ago), "label": "clean" if clean else "dirty", "label_14d": "dirty",
         "relative_yield": 1.0 if clean else 0.9}
        for ago in range(30)
        for clean in [ago >= 20 or (washed and ago == 0)]
    ]  # fmt: skip
    summary = [{"site": "a", "last_day": LAST, "yearly_kwh": 1000.0, "soiling_loss": own_loss}]
    assert ranked("[sites.a]", summary=summary, clusters=clusters).filter(action="clean").height == expected
    broken = [Item("a", "repair", "open_circuit", "", 100.0)]
    assert ranked("[sites.a]", broken, summary, clusters)["action"].to_list() == ["repair"]


def test_refused_files_and_wrong_settings_get_rows_and_skipped_analyses_do_not():
    status = [
        {"site": "a", "analysis": "shade_loss", "status": "skipped", "reason": "needs a year"},
        {"site": "b", "analysis": "configuration", "status": "failed", "reason": "tilt is 200. Write less."},
    ]
    files = [{"site": "a", "file": "a/x.csv", "status": "refused", "reason": "x.csv has no time."}]
    assert ranked("[sites.a]", status=status, files=files)["site", "evidence"].rows() == [
        ("a", "A file was refused: x.csv has no time."),
        ("b", "tilt is 200; write less."),
    ]
