from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest

from pvassets.analysis.answers.evidence import Evidence
from pvassets.analysis.answers.findings import stoppage
from pvassets.simulate.weather import SUNNY, Climate
from pvassets.warehouse.frames import empty
from pvassets_tests.analysis.answers.cases import LAST, SITE, problems, site_items
from pvassets_tests.analysis.answers.evidence import logged, roof, served_weather, true_evidence


def test_a_healthy_site_with_old_troubles_gets_no_row():
    assert site_items(roof(outages=((100, 110),), gaps=((200, 230),), degradation_per_year=0.01)) == []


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
    items = site_items(roof(days=200, **fields))
    assert problems(items) == expected
    assert all(item.next_step for item in items)


def with_evidence(made, **changes):
    return site_items(made, evidence=replace(true_evidence(made), **changes))


def test_where_snow_is_only_possible_a_stop_gets_three_days():
    assert with_evidence(roof(climate=SUNNY, outages=((363, 365),)), latitude=35) == []
    (item,) = with_evidence(roof(climate=SUNNY, outages=((361, 365),)), latitude=35)
    assert "unless it lies under snow" in item.evidence
    after_a_dark_day = roof(climate=SUNNY, outages=((360, 365),))
    assert with_evidence(after_a_dark_day, latitude=35) == []


def test_a_site_that_has_had_snow_so_late_is_not_sent_to_for_it():
    stop = {"climate": SUNNY, "outages": ((356, 365),)}
    assert problems(with_evidence(roof(**stop), latitude=35)) == ["outage"]
    snowy = roof(faults=((70, 73, 0.985), (80, 83, 0.985)), **stop)
    assert problems(with_evidence(snowy, latitude=35)) == ["snow_or_outage"]


@pytest.mark.parametrize("days", [1, 3, 6, 12, 30])
def test_where_snow_is_likely_days_at_zero_send_nobody_out(days):
    items = site_items(roof(outages=((365 - days, 365),)))
    assert [(item.action, item.problem) for item in items] == [("check_data", "snow_or_outage")] * (days > 7)


def test_a_trip_in_sunshine_is_an_outage_in_any_season():
    sunny = 330 + roof().truth["clear"][330:].arg_true()[0]
    assert problems(site_items(roof(outages=((sunny + 0.5, 365),)))) == ["outage"]


def test_a_stop_that_outlasts_the_snow_season_is_an_outage():
    assert problems(site_items(roof(days=140, outages=((40, 140),)))) == ["outage"]


def test_weather_data_without_snowfall_makes_a_winter_stop_an_outage():
    made = roof(outages=((360, 365),))
    dry = served_weather(made).with_columns(air_temp_c=-3.0, snowfall_cm=0.0)
    assert problems(with_evidence(made, site_weather=dry)) == ["outage"]
    assert with_evidence(made, site_weather=dry.with_columns(snowfall_cm=5.0)) == []


def test_sunny_days_under_patches_of_snow_are_no_drop():
    lowered = {"days": 80, "climate": Climate(clear_share=0.8, overcast_share=0.1)}
    patches = roof(faults=((60, 63, 0.99), (63, 80, 0.35)), **lowered)
    assert site_items(patches) == []
    assert problems(with_evidence(patches, latitude=20)) == ["capacity_drop"]


def test_a_drop_ends_with_bright_days_that_the_model_has_not_seen():
    broken, mended = (roof(days=200, capacity_changes=((100, 0.6), *more)) for more in ((), ((190, 1.0),)))
    assert problems(site_items(broken)) == ["capacity_drop"]
    assert with_evidence(mended, clear_sky_power=true_evidence(broken).clear_sky_power) == []


def test_cloudless_days_that_sank_bit_by_bit_are_no_failed_string():
    def found(*faults):
        return problems(site_items(roof(days=200, climate=SUNNY, faults=[*faults, (188, 200, 0.23)])))

    assert found() == ["capacity_drop"]
    assert "capacity_drop" not in found((160, 172, 0.06), (172, 188, 0.13))


def test_a_suppliers_copies_of_one_day_are_no_cloudless_days():
    made = roof(days=200, climate=SUNNY)
    evidence = true_evidence(made)
    measured, curve = evidence.power_matrix["power_w"].to_list(), 0.7 * made.clear_sky_w.reshape(200, -1)[-1]

    def ending_with(*shares):
        curves = pl.Series([*measured[:-5], *((share * curve).tolist() for share in shares)])
        changes = {
            "power_matrix": evidence.power_matrix.with_columns(power_w=curves),
            "daily_energy": evidence.daily_energy.with_columns(energy_kwh=curves.list.sum() / 4000),
            "clear_days": evidence.clear_days.with_columns(pl.col("clear") & (pl.int_range(pl.len()) < 195)),
        }
        return problems(with_evidence(made, **changes))

    assert ending_with(1, 1.01, 0.99, 1, 1.01) == ["capacity_drop"]
    assert ending_with(1, 1, 1, 1, 1) == []


def test_a_loss_before_a_long_blind_spell_is_not_known_to_last():
    def found(*shares):
        days = pl.date_range(LAST - timedelta(len(shares) - 1), LAST, eager=True)
        told = pl.DataFrame({"day": days, "unexplained_share": pl.Series(shares, dtype=pl.Float64)})
        told = told.with_columns(coverage=1.0, dead=False, drop_share=0.0, stop=pl.lit(None, pl.String))
        summary = {"first_day": days[0], "last_day": LAST, "yearly_kwh": 1000.0}
        return problems(stoppage(SITE, summary, told, empty("events")))

    sound, low, blind = [0.0] * 400, [0.25] * 20, [None] * 100
    assert found(*sound, *low, 0.0) == ["low_output"]
    assert found(*sound, *low, *blind[:30], 0.0) == []
    assert found(*sound, *low, *blind, 0.25) == []
    assert found(*sound, *low, *blind, *low[:5]) == ["low_output"]


def test_a_sure_loss_that_no_cause_earns_is_to_be_inspected():
    wandering = [(day, day + 1, 0.25 + 0.15 * (day % 3)) for day in range(175, 200)]
    (item,) = site_items(roof(days=200, faults=wandering, sensors=("poa_wm2",)))
    assert (item.action, item.problem, str(item.since)) == ("inspect", "low_output", "2022-06-25")
    assert site_items(roof(days=200, faults=wandering[:15], sensors=("poa_wm2",))) == []


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([("planned_outage", 190, 199)], []),
        ([("curtailed", 190, 199)], []),
        ([("planned_outage", 190, 195)], ["outage"]),
        ([("repaired", 199, 199)], []),
        ([("replaced", 196, 196)], ["outage"]),
        ([("cleaned", 199, 199)], ["outage"]),
    ],
)
def test_a_logged_stop_is_no_fault_until_it_overruns(events, expected):
    assert problems(with_evidence(roof(days=200, outages=((190, 200),)), events=logged(*events))) == expected


def test_a_drop_that_came_with_a_logged_replacement_is_the_new_size():
    made = roof(days=200, capacity_changes=((150, 0.7),))
    assert with_evidence(made, events=logged(("replaced", 149, 149))) == []
    assert problems(with_evidence(made, events=logged(("replaced", 170, 170)))) == ["capacity_drop"]


def test_a_logged_repair_closes_a_drop_unless_the_drop_stays():
    made = roof(days=200, capacity_changes=((150, 0.7),))
    assert with_evidence(made, events=logged(("repaired", 195, 195))) == []
    assert "despite the repair" in with_evidence(made, events=logged(("repaired", 170, 170)))[0].evidence


@pytest.mark.parametrize(("second_panel", "expected"), [(0.5, ["capacity_drop"]), (0.2, [])])
def test_only_a_drop_that_the_panels_share_is_the_sites(second_panel, expected):
    made = roof(days=200, capacity_changes=((150, 0.625),))
    energy, share = pl.col("measured_kwh"), pl.when(pl.col("capacity_ratio") < 1).then(second_panel).otherwise(0.5)
    units = made.truth.select("day", p1=energy * (1 - share), p2=energy * share)
    units = units.unpivot(index="day", variable_name="panel", value_name="energy_kwh")
    items = with_evidence(
        made,
        unit_days=units.with_columns(signal=pl.lit("power_w"), valid=96),
        panel_models=pl.DataFrame({"panel": ["p1", "p2"]}),
    )
    assert problems(items) == expected


def test_strings_that_log_no_energy_still_take_their_own_drop():
    made = roof(days=200, capacity_changes=((150, 0.75),))
    strings = {"panel_models": pl.DataFrame({"panel": ["s1", "s2"]})}
    lost = made.truth[150:].select("day", panel=pl.lit("s1"), cause=pl.lit("step"), lost_kwh=pl.col("measured_kwh") / 3)
    assert problems(with_evidence(made, **strings)) == ["capacity_drop"]
    assert with_evidence(made, **strings, panel_losses=lost) == []


def test_a_level_that_the_site_never_reached_is_no_loss():
    assert site_items(roof(days=200, faults=((0, 200, 0.35),))) == []


def test_a_slow_slide_is_a_loss_only_once_the_season_has_been_seen():
    def items(days):
        slide = [(days - 100 + n, days - 99 + n, 0.0016 * n) for n in range(100)]
        return problems(site_items(roof(days=days, climate=SUNNY, faults=[*slide, (days - 60, days, 0.04)])))

    assert (items(230), items(230 + 365)) == ([], ["low_output"])


def test_a_lasting_drop_shows_in_daily_energy_alone():
    def items(*changes):
        made = roof(days=260, capacity_changes=changes)
        return site_items(made, evidence=Evidence(true_evidence(made).daily_energy, latitude=47))

    (item,) = items((190, 0.6))
    assert (item.action, item.problem) == ("inspect", "capacity_drop")
    assert abs((item.since - date(2022, 7, 10)).days) <= 7  # a dull spell hides the day
    assert item.recoverable_kwh_per_year == pytest.approx(0.4 * roof(days=260).truth["measured_kwh"].mean() * 365, 0.1)
    assert items() == items((150, 0.6), (230, 1.0)) == []
