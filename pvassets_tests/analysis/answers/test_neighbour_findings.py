from datetime import timedelta

import pytest

from pvassets.analysis.answers.items import Item, item_rows
from pvassets.analysis.answers.neighbour_findings import not_overruled
from pvassets_tests.analysis.answers.cases import LAST, ranked, rows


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


@pytest.mark.parametrize(("reason", "expected"), [("very dark day", 1), ("just washed", 0)])
def test_a_wash_that_has_yet_to_show_closes_the_row(reason, expected):
    dirty = {"site": "a", "label": "dirty", "label_14d": "dirty", "relative_yield": 0.9}
    clusters = [dirty | {"day": LAST - timedelta(ago)} for ago in range(1, 30)]
    assert listed([*clusters, {"site": "a", "day": LAST, "label": "unknown", "reason": reason}]).height == expected


def lasting(loss=0.2, days=400, cause="step", site="a", last=LAST):
    """A site's clusters over 500 days, of which the last `days` hold the loss."""
    held = {"lasting_loss": loss, "lasting_cause": cause, "lasting_since": last - timedelta(days - 1), "split_to": "b"}
    return [
        {"site": site, "day": last - timedelta(ago), "label": "clean"} | (held if ago < days else {})
        for ago in range(500)
    ]


def listed(clusters, items=(), last=LAST):
    summary = [{"site": "a", "last_day": last, "yearly_kwh": 800.0}]
    return ranked("[sites.a]", items, summary, clusters)


def test_a_lasting_drop_is_worth_its_share_of_the_sound_year():
    (row,) = listed(lasting()).iter_rows(named=True)
    assert (row["action"], row["problem"], row["since"]) == ("inspect", "lasting_drop", LAST - timedelta(399))
    assert row["recoverable_kwh_per_year"] == pytest.approx(200)
    assert "20% low" in row["evidence"]
    assert "inverter" in row["next_step"]


@pytest.mark.parametrize(
    ("loss", "days", "cause", "expected"),
    [(0.5, 6, "step", []), (0.5, 7, "step", ["lasting_drop"]), (0.1, 15, "step", []),
     (0.1, 25, "step", ["lasting_drop"]), (0.1, 200, "survives rain", []),
     (0.15, 200, "survives rain", ["lasting_loss"]), (0.5, 200, "meter split", ["meter_split"])],
)  # fmt: skip
def test_a_smaller_or_less_sharp_loss_must_last_longer(loss, days, cause, expected):
    assert listed(lasting(loss, days, cause))["problem"].to_list() == expected


def test_a_loss_that_the_site_found_itself_gets_no_second_row():
    for kwh, expected in ((160.0, ["capacity_drop"]), (10.0, ["lasting_drop", "capacity_drop"])):
        assert listed(lasting(), [Item("a", "repair", "capacity_drop", "", kwh)])["problem"].to_list() == expected


def test_a_record_that_ended_long_before_its_neighbours_gets_no_row():
    old = LAST - timedelta(200)
    assert listed(lasting(last=old) + lasting(days=0, site="b"), last=old).is_empty()


@pytest.mark.parametrize(
    ("action", "problem", "clusters", "kept"),
    [("inspect", "capacity_drop", lasting(cause="meter split"), False), ("inspect", "capacity_drop", lasting(), True),
     ("inspect", "capacity_drop", lasting(days=0), False), ("repair", "capacity_drop", lasting(days=0), True),
     ("inspect", "capacity_drop", [], True), ("clean", "soiling", lasting(), False),
     ("clean", "soiling", lasting(days=480), True)],
)  # fmt: skip
def test_neighbours_overrule_a_split_meter_shared_weather_and_a_step_taken_for_dirt(action, problem, clusters, kept):
    findings = item_rows([Item("a", action, problem, "", 100.0, LAST - timedelta(400))])
    assert not_overruled(findings, rows("soilage_clusters", clusters).lazy()).height == kept


@pytest.mark.parametrize(("reason", "expected"), [("very dark day", 1), ("too much scatter", 0)])
def test_a_few_dirty_days_among_scattered_ones_ask_for_no_wash(reason, expected):
    dirty = {"label": "dirty", "label_14d": "dirty", "relative_yield": 0.88}
    clusters = [
        {"site": "a", "day": LAST - timedelta(ago)} | (dirty if ago < 8 else {"label": "unknown", "reason": reason})
        for ago in range(60)
    ]
    assert listed(clusters).height == expected
