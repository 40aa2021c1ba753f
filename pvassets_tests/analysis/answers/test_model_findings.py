from datetime import timedelta

import polars as pl
import pytest

from pvassets.analysis.answers.model_findings import model_items
from pvassets_tests.analysis.answers.cases import LAST, SITE

SUMMARY = {"last_day": LAST, "yearly_kwh": 7300.0}
LOSSES = {"derating": "derating_kwh", "tracker": "tracker_kwh"}


def items(held_by=(None,), shifts=(0,), lost_kwh=5.0):
    """Both lists end on the last day. Each day makes 20 kWh."""

    def days(**column):
        (count,) = map(len, column.values())
        return pl.DataFrame({"day": [LAST - timedelta(n) for n in reversed(range(count))], **column})

    held = days(held_by=pl.Series(held_by, dtype=pl.String))
    column = pl.col("held_by").replace_strict(LOSSES, default="curtailment_kwh")
    lost = held.select(
        "day",
        **{
            name: lost_kwh * (column == name) * held["held_by"].is_not_null()
            for name in (*LOSSES.values(), "curtailment_kwh")
        },
    )
    energy = held.select("day", energy_kwh=20.0)
    return list(model_items(SITE, SUMMARY, days(shift_minutes=shifts), held.lazy(), lost.lazy(), energy))


@pytest.mark.parametrize(
    ("shifts", "since"), [([0, 60, 60], [LAST - timedelta(1)]), ([60, 60, 0], []), ([5, 6, 7], [])]
)
def test_a_clock_gets_a_row_while_it_is_wrong(shifts, since):
    assert [item.since for item in items(shifts=shifts)] == since


def test_a_drifting_clock_is_reported_at_its_size():
    (item,) = items(shifts=[-(n // 10) for n in range(180)])
    assert "drifts, and is now about 17 minutes behind" in item.evidence and item.since == LAST - timedelta(79)


@pytest.mark.parametrize(
    ("kind", "action", "problem"),
    [
        ("ceiling", "inspect", "curtailment"),
        ("load", "inspect", "curtailment"),
        ("derating", "inspect", "derating"),
        ("tracker", "repair", "tracker"),
        ("battery", "check_data", "battery"),
    ],
)
def test_what_holds_a_site_down_now_gets_a_row(kind, action, problem):
    (item,) = items([None] * 200 + [kind] * 30)
    assert (item.action, item.problem, item.since) == (action, problem, LAST - timedelta(29)) and item.next_step
    assert kind == "battery" or "20% of their energy" in item.evidence
    assert not items([None] * 200 + [kind] * 30 + [None] * 12)


@pytest.mark.parametrize("kind", ["logged_limit", "curtailed", "planned_outage"])
def test_what_the_operator_knows_gets_no_row(kind):
    assert not items([None] * 200 + [kind] * 30)


def test_an_export_limit_that_came_with_the_house_or_costs_little_gets_no_row():
    assert not items(["load"] * 230) and not items([None] * 200 + ["ceiling"] * 30, lost_kwh=0.2)
