from datetime import date

import pytest

from pvassets.analysis.answers.work_history import apply_dismissals, carry_history
from pvassets.warehouse.frames import conform, empty
from pvassets_tests.analysis.answers.test_kpis import table

SHADE = {"site": "a", "action": "trim", "problem": "shade", "evidence": "An oak."}
DEAD = {"site": "a", "action": "repair", "problem": "open_circuit", "panel": "p1"}
ELSEWHERE = SHADE | {"site": "b"}


def may(day):
    return date(2024, 5, day)


def summary(day):
    return table("site_summary", [{"site": site, "last_day": may(day)} for site in "ab"])


def listed(items):
    return table("work_list", [item | {"rank": rank} for rank, item in enumerate(items, 1)])


@pytest.mark.parametrize(
    ("rule", "left"),
    [
        ({"problem": "shade"}, ["a open_circuit", "b shade"]),
        ({"problem": "trim", "first_day": date(2030, 1, 1)}, ["a open_circuit", "b shade"]),
        ({"panel": "p1", "last_day": may(10)}, ["a shade", "b shade"]),
        ({"panel": "p1", "last_day": may(9)}, ["a shade", "a open_circuit", "b shade"]),
        ({"panel": "p2", "problem": "open_circuit"}, ["a shade", "a open_circuit", "b shade"]),
        ({}, ["b shade"]),
    ],
)
def test_a_dismissal_takes_off_the_rows_that_it_names_while_it_holds(rule, left):
    events = table("events", [{"site": "a", "kind": "dismissed", "note": "Protected."} | rule] * 2)
    stay, dismissed = apply_dismissals(listed([SHADE, DEAD, ELSEWHERE]), events, summary(10))
    assert (stay["site"] + " " + stay["problem"]).to_list() == left
    assert stay["rank"].to_list() == list(range(1, len(left) + 1))
    assert conform("dismissed_work", dismissed)["note"].to_list() == ["Protected."] * (3 - len(left))


def history_after(*runs):
    history = empty("work_history")
    for day, items, *more in runs:
        extra = more[0] if more else {}
        tables = (table("dismissed_work", extra.get("dismissed", [])), summary(day))
        status = table("analysis_status", extra.get("status", []))
        history = conform("work_history", carry_history(history, listed(items), *tables, status))
        assert conform("work_history", carry_history(history, listed(items), *tables, status)).equals(history)
    return history["problem", "opened", "closed", "status"].rows()


def test_each_time_on_the_list_is_kept_with_the_days_of_the_data():
    assert history_after((1, [SHADE]), (2, [SHADE, DEAD]), (5, [SHADE]), (9, [DEAD], {"dismissed": [SHADE]})) == [
        ("open_circuit", may(2), may(5), "resolved"),
        ("open_circuit", may(9), None, "open"),
        ("shade", may(1), may(9), "dismissed"),
    ]


def test_neither_a_rebuild_nor_a_failed_analysis_closes_an_item():
    failed = {"status": [{"site": "a", "analysis": "shade_loss", "status": "failed"}]}
    runs = (1, [SHADE]), (3, []), (3, [SHADE]), (4, [], failed), (5, [SHADE])
    assert history_after(*runs) == [("shade", may(1), None, "open")]
