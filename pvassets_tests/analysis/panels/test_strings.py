"""Real strings and inverters, as they are and with one change planted."""

from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest

from benchmarks.field import strings
from benchmarks.field.string_changes import DAY, SITES, derated, diagnosed, items, readings, stepped
from benchmarks.field.string_variants import Variant
from benchmarks.in_memory import analyse
from pvassets.config import PanelConfig
from pvassets_tests.analysis.answers.cases import rows
from pvassets_tests.shared_data import shared

SITE, A, B = SITES["bavaria_strings"], "sb4200-a", "sb4200-b"
FIRST, CHANGE, LAST = date(2011, 6, 5), date(2011, 6, 27), date(2011, 7, 4)
VALUE = pl.col("value")


def record(name, first=date.min, last=date.max):
    shared("field")
    return readings(name).filter(DAY.is_between(first, last))


@pytest.fixture
def summer():
    return record("bavaria_strings", FIRST, LAST)


def listed(tables, site=SITE):
    return {item.panel: (item.action, item.problem) for item in items(tables, site)}


def logged(kind, day, panel=A, last=None):
    return rows("events", [{"kind": kind, "first_day": day, "last_day": last or day, "panel": panel}])


@pytest.mark.parametrize(
    ("lost", "row", "said"),
    [
        ("voltage", ("repair", "voltage_loss"), "String sb4200-a .* 8% .* voltage fell"),
        ("current", ("inspect", "current_loss"), "String sb4200-a .* 8% .* current that fell"),
        (None, ("inspect", "power_loss"), "Unit sb4200-a .* 8% .* does not say why"),
    ],
)
def test_one_module_of_twelve_is_found_in_a_week_without_a_refit(summer, lost, row, said):
    planted = stepped(summer, [A], CHANGE, 0.08, lost)
    tables = diagnosed(planted, SITE, fitted_to=CHANGE - timedelta(1))
    (item,) = items(tables, SITE)
    assert (item.panel, item.since, item.action, item.problem) == (A, CHANGE, *row)
    assert pl.Series([item.evidence]).str.contains(said).all() and item.next_step
    taken_kwh = (
        summer.filter(signal="power_w")["value"].sum() - planted.filter(signal="power_w")["value"].sum()
    ) / 12e3
    assert tables["panel_losses"].filter(cause="step")["lost_kwh"].sum() == pytest.approx(taken_kwh, rel=0.1)


@pytest.mark.parametrize("loss", [0.08, 0.3])
def test_two_of_three_are_low_and_the_refit_does_not_learn_it(summer, loss):
    tables = diagnosed(stepped(summer, [A, B], CHANGE, loss, None), SITE)
    assert listed(tables) == dict.fromkeys([A, B], ("inspect", "power_loss"))
    assert set(tables["panel_faults"]["panel"]) <= {A, B} and "snow" not in tables["panel_losses"]["cause"]
    assert tables["panel_health"].filter(CHANGE <= DAY)["working_share"].mean() == pytest.approx(
        1 - loss * 2 / 3, abs=0.015
    )


def test_a_ceiling_is_a_fault_only_on_one_unit_that_can_give_more(summer):
    start = FIRST + timedelta(14)
    one = diagnosed(derated(summer, [A], start, SITE.timezone), SITE)
    assert listed(one) == {A: ("inspect", "derating")}
    uneven = one["panel_health"].filter(~pl.col("even"))["day"]
    assert len(uneven) >= 5 and uneven.min() >= start
    assert listed(diagnosed(derated(summer, [A, B, "sb2100"], start, SITE.timezone), SITE)) == {}
    clipped = pl.when(panel=A).then(VALUE.clip(None, 1400)).otherwise(VALUE)
    assert listed(diagnosed(summer.filter(signal="power_w").with_columns(value=clipped), SITE)) == {}


def test_two_strings_of_three_under_one_ceiling_are_found(summer):
    tables = diagnosed(derated(summer, [A, B], FIRST + timedelta(10), SITE.timezone), SITE)
    assert listed(tables) == dict.fromkeys([A, B], ("inspect", "derating"))


def test_a_siblings_shade_at_dawn_hides_no_step():
    spring = record("bavaria_strings", date(2011, 1, 16), date(2011, 3, 8))
    assert listed(diagnosed(stepped(spring, [A], date(2011, 3, 2), 0.08, None), SITE)) == {A: ("inspect", "power_loss")}


def test_two_steady_losses_in_autumn_are_not_each_others_snow():
    site, autumn = SITES["foulum_strings"], record("foulum_strings", date(2024, 9, 12), date(2024, 11, 18))
    tables = diagnosed(stepped(autumn, ["tbf-pv7", "vbf-pv3"], date(2024, 10, 27), 0.3, None), site)
    assert listed(tables, site)["tbf-pv7"] == ("inspect", "power_loss")


@pytest.mark.parametrize(("panels", "loss"), [([A], 0.3), ([A, B], 0.15)])
def test_a_strings_loss_is_not_also_the_sites_dirt_or_shade(panels, loss):
    sound = record("bavaria_strings", date(2011, 3, 1), date(2011, 8, 31)).filter(
        pl.col("ts").dt.minute() % 15 == 0, signal="power_w"
    )
    tables = analyse(stepped(sound, panels, CHANGE, loss, None), SITE)
    assert sorted(tables["site_findings"]["panel", "problem"].rows()) == [(panel, "power_loss") for panel in panels]
    taken_kwh = loss * sound.filter(CHANGE <= DAY, pl.col("panel").is_in(panels))["value"].sum() / 4000
    ledger = tables["loss_ledger"].filter(CHANGE <= DAY)
    assert ledger["fault_kwh"].sum() == pytest.approx(taken_kwh, rel=0.15)
    assert ledger["soiling_kwh"].sum() + ledger["shade_kwh"].sum() < 0.15 * taken_kwh


def test_a_smaller_string_is_weak_only_if_its_nameplate_says_so(summer):
    half = stepped(summer, [A], FIRST, 0.5, None)
    assert listed(diagnosed(half, SITE)) == {}
    for size_kw, expected in ((1.0, {}), (2.0, {A: ("inspect", "weak")})):
        site = replace(SITE, dc_capacity_kw=4 + size_kw, panels={A: PanelConfig(size_kw)})
        assert listed(diagnosed(half, site), site) == expected


def test_strings_that_log_only_current_are_diagnosed(summer):
    amperes = summer.filter(signal="power_w").with_columns(signal=pl.lit("current_a"), value=VALUE / 400)
    dead = amperes.with_columns(value=VALUE * ((pl.col("panel") != A) | (DAY < CHANGE)))
    assert listed(diagnosed(dead, SITE)) == {A: ("repair", "open_circuit")}
    meter = summer.filter(signal="power_w").group_by(pl.exclude("panel", "value")).agg(VALUE.sum())
    models = diagnosed(pl.concat([amperes, meter], how="diagonal"), SITE)["panel_models"]
    assert models["string_voltage_v"].to_list() == pytest.approx([400] * 3, rel=0.01)


def test_logged_work_closes_a_row_and_a_replacement_has_its_own_level(summer):
    planted = stepped(summer, [A], CHANGE - timedelta(5), 0.2, None)
    assert listed(diagnosed(planted, SITE, events=logged("repaired", LAST - timedelta(1)))) == {}
    (item,) = items(diagnosed(planted, SITE, events=logged("repaired", CHANGE)), SITE)
    assert item.since == CHANGE + timedelta(1)
    renewed = diagnosed(planted, SITE, events=logged("replaced", CHANGE - timedelta(6)))
    assert renewed["panel_faults"].is_empty() and renewed["incidents"].is_empty()


def test_a_planned_outage_and_a_retirement_are_no_faults(summer):
    dead = stepped(summer, [A], CHANGE, 1, None)
    planned = diagnosed(dead, SITE, events=logged("planned_outage", CHANGE, last=LAST))
    site = replace(SITE, panels={A: PanelConfig(retired=CHANGE)})
    retired = diagnosed(dead, site)
    assert planned["panel_faults"].is_empty() and retired["panel_faults"].is_empty()
    assert listed(planned) == listed(retired, site) == {}


@pytest.mark.parametrize(("first", "last"), [((2010, 1, 1), (2010, 1, 10)), ((2010, 10, 15), (2010, 12, 27))])
def test_a_record_that_ends_under_snow_is_quiet(first, last):
    tables = diagnosed(record("bavaria_strings", date(*first), date(*last)), SITE)
    assert listed(tables) == {} and set(tables["panel_faults"]["fault"]) <= {"snow"}


def test_moved_inputs_and_coarse_currents_raise_nothing_even_before_a_refit():
    site, raw = SITES["foulum_strings"], record("foulum_strings", date(2024, 2, 5), date(2024, 10, 8))
    for tables in (diagnosed(raw, site), diagnosed(raw, site, fitted_to=date(2024, 2, 29))):
        assert listed(tables, site) == {} and set(tables["incidents"]["cause"]) <= {"snow"}


@pytest.mark.parametrize(("name", "word", "dead"), [("italy_inverters", "Inverter", 3), ("italy_strings", "String", 8)])
def test_stopped_inverters_are_listed_and_smaller_ones_and_spare_inputs_are_not(name, word, dead):
    found = items(diagnosed(record(name), SITES[name]), SITES[name])
    assert len(found) == dead and {item.panel[:5] for item in found} == {"inv01", "inv03", "inv09"}
    assert all(item.evidence.startswith(f"{word} {item.panel} has been dead") for item in found)


def test_clouds_make_no_planes_and_hide_no_weak_inverter():
    far, raw = "oZ35aAeoifZaQzV", record("plant").filter(signal="power_w").sort("panel", "ts")
    other = pl.when(pl.int_range(pl.len()).shuffle(0) % 2 == 0).then(VALUE.shift(1)).otherwise(VALUE.shift(-1))
    clouded = 0.88 * pl.when(other > 0).then((VALUE + other) / 2).otherwise(VALUE)
    raw = raw.with_columns(value=pl.when(VALUE > 0, panel=far).then(clouded).otherwise(VALUE))
    models = diagnosed(raw, SITES["plant"])["panel_models"]
    assert set(models["plane"]) == {1} and far in models.filter("weak")["panel"]


def test_the_count_of_flagged_days_sees_a_flag(monkeypatch):
    shared("field")
    assert strings.flagged("italy_inverters")[1] == 0
    monkeypatch.delitem(strings._FAULTY, "italy_inverters")
    assert strings.flagged("italy_inverters")[1] >= 10


def test_a_tracker_that_lags_behind_clouds_is_no_derating_in_half_hour_means():
    shared("field")
    days = date(2010, 3, 25), date(2010, 4, 8)
    assert Variant("bavaria_strings", *days, ("sb2100", A, B), 30, "coarse power", stale=False).false_rows() == []
