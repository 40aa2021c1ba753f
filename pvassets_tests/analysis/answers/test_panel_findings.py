from dataclasses import replace
from datetime import timedelta

import pytest

from pvassets.analysis.answers.panel_findings import panel_items
from pvassets.config import PanelConfig
from pvassets_tests.analysis.answers.cases import LAST, SITE, problems, rows


def of_panels(dead=(), absent=(), confidence=0.9, **tables):
    """Four panels of 1 kWh a day for 40 days. `dead` and `absent` hold (panel, days ago)."""
    shaded = {(row["panel"], (LAST - row["day"]).days): row["lost_kwh"] for row in tables.get("shadows", [])}
    units = [
        {
            "day": LAST - timedelta(ago),
            "panel": p,
            "signal": "power_w",
            "valid": 9,
            "energy_kwh": 1.0 - ((p, ago) in dead) - shaded.get((p, ago), 0),
        }
        for p in "abcd"
        for ago in range(40)
        if (p, ago) not in absent
    ]
    faults = [{"day": LAST - timedelta(ago), "panel": p, "cause": "open_circuit", "lost_kwh": 1.0} for p, ago in dead]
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
        tables.get("site", SITE),
        {"last_day": LAST, "yearly_kwh": 1460.0},
        rows("unit_days", units),
        rows("panel_models", tables.get("models", [])),
        rows("panel_levels", units),
        rows("panel_losses", faults + tables.get("shadows", [])),
        rows("incidents", incidents),
        rows("events", tables.get("events", [])),
    )


def test_a_dead_panel_costs_its_share_of_the_year_until_it_is_mended():
    (item,) = of_panels(dead=[("b", ago) for ago in range(10)])
    assert (item.action, item.panel, item.since) == ("repair", "b", LAST - timedelta(9))
    assert item.recoverable_kwh_per_year == pytest.approx(365)
    assert of_panels(dead=[("b", ago) for ago in range(1, 10)]) == []


def test_one_doubtful_day_waits_for_a_second():
    assert of_panels(dead=[("b", 0)], confidence=0.55) == []


def test_a_panel_that_keeps_dropping_out_gets_a_row():
    assert problems(of_panels(dead=[("b", 2), ("b", 9), ("b", 20)])) == ["intermittent"]


def test_a_silent_panel_is_a_data_problem_unless_it_was_replaced():
    gone = [("b", ago) for ago in range(10)]
    assert [(item.action, item.panel) for item in of_panels(absent=gone)] == [("check_data", "b")]
    assert of_panels(absent=gone + [("c", ago) for ago in range(9, 40)]) == []


def test_a_weak_panel_and_a_new_shadow_get_rows():
    weak = {"panel": "a", "kind": "panel", "weak": True, "relative_yield": 0.88, "peers": 3, "weak_kwh_per_year": 44.0}
    shadows = [{"day": LAST - timedelta(n), "panel": "c", "cause": "shadow", "lost_kwh": 0.2} for n in range(8)]
    items = of_panels(models=[weak], shadows=shadows)
    assert [(item.action, item.panel) for item in items] == [("repair", "a"), ("trim", "c")]
    assert items[1].recoverable_kwh_per_year == pytest.approx(73)


def test_a_retired_panel_is_not_missed_and_a_misspelt_one_is_said():
    gone, retired = [("b", ago) for ago in range(10)], PanelConfig(retired=LAST - timedelta(9))
    assert of_panels(absent=gone, site=replace(SITE, panels={"b": retired})) == []
    silent, unknown = of_panels(absent=gone, site=replace(SITE, panels={"bb": retired}))
    assert (silent.problem, unknown.problem) == ("silent", "unknown_panel") and "'b'?" in unknown.next_step


def test_stops_before_a_logged_repair_no_longer_count():
    repair = {"kind": "repaired", "panel": "b", "first_day": LAST - timedelta(1), "last_day": LAST - timedelta(1)}
    assert of_panels(dead=[("b", 2), ("b", 9), ("b", 20)], events=[repair]) == []


def test_the_configured_kind_is_the_word_used():
    (item,) = of_panels(dead=[("b", 0), ("b", 1)], site=replace(SITE, panel_kind="inverter"))
    assert item.evidence.startswith("Inverter b has been dead") and "error log" in item.next_step
