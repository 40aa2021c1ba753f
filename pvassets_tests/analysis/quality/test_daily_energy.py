from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.quality import CHECK_NAMES, clean_telemetry, quality_findings, site_series, unit_days
from pvassets_tests.analysis.quality.readings import SITE, daily, readings, sun


def failed(raw, site=SITE):
    clean = clean_telemetry(raw, site)
    findings = quality_findings(site_series(clean, site), unit_days(clean, site, raw), daily(raw, site), site)
    assert tuple(finding.name for finding in findings) == CHECK_NAMES
    return {finding.name: finding.message for finding in findings if not finding.passed}


def test_a_day_without_data_is_null_and_an_outage_is_zero():
    power = sun(5).reshape(5, 96)
    power[1], power[2], power[3, 20:84] = np.nan, 0, np.nan
    found = daily(readings(power.ravel())).select("energy_kwh", "coverage", "flag").rows()
    assert found[1:4] == [(None, 0, "no_data"), (0, 1, "ok"), (None, 0, "no_data")]


@pytest.mark.parametrize("step_s", [300, 3600])
def test_zeros_or_blanks_at_night_give_the_same_days(step_s):
    power = sun(10, step_s)
    with_zeros = daily(readings(power, step_s))
    assert daily(readings(np.where(power > 0, power, np.nan), step_s)).equals(with_zeros)
    assert set(with_zeros["coverage"]) == {1}


def test_coverage_is_the_share_of_daylight_with_data():
    power = sun(5)
    power[96 * 4 + 52 :] = np.nan
    assert daily(readings(power)).select("coverage", "flag").row(-1) == (pytest.approx(0.5, abs=0.02), "partial")


def test_a_panel_that_is_silent_for_days_lowers_coverage():
    power = sun(5)
    raw = pl.concat(
        [readings(power, panel="a"), readings(np.where(np.arange(480) // 96 == 2, np.nan, power), panel="b")]
    )
    assert daily(raw)["coverage"].to_list() == [1, 1, 0.5, 1, 1]


def test_an_impossible_day_is_left_out_but_a_larger_array_is_not():
    energy = np.random.default_rng(0).uniform(5e3, 30e3, 200)
    energy[50] = 120e3
    energy[185:] = np.linspace(80e3, 90e3, 15)
    raw = readings(energy, 86400, "2024-04-01 12:00", "energy_day_wh")
    energy[185:] = 20e3
    assert daily(readings(energy, 86400, "2024-04-01 12:00", "energy_day_wh"))["flag"][50] == "impossible"
    assert set(daily(raw)["flag"][185:]) == {"ok"}


def test_a_logger_frozen_for_whole_days_gives_no_energy():
    power = sun(6)
    power[96 * 2 : 96 * 4] = 1234
    assert daily(readings(power))["flag"].to_list() == ["ok", "ok", "stuck", "stuck", "ok", "ok"]
    assert "2024-06-15" in failed(readings(power))["days_possible"]


def test_good_data_passes_every_check():
    power = sun(10)
    raw = pl.concat([readings(power), readings(power / 4, signal="energy_wh")])
    assert failed(raw) == failed(raw, replace(SITE, latitude=52.5, longitude=13.4)) == {}


def test_each_fault_fails_its_own_check():
    power = sun(10)
    assert failed(readings(np.where(np.arange(960) % 9, power, -9999))).keys() == {"few_readings_flagged"}
    assert failed(readings(np.where(np.arange(960) // 96 % 3, np.nan, power))).keys() == {"daylight_covered"}
    assert "--clock UTC" in failed(readings(np.roll(power, 28)))["dark_at_night"]
    assert failed(pl.concat([readings(power), readings(power, signal="energy_wh")])).keys() == {"power_matches_energy"}


def test_with_coordinates_two_hours_too_early_is_seen():
    hours = np.arange(960) / 4 % 24
    winter = 2000 * np.maximum(0, np.sin((hours - 8.2) / 7.8 * np.pi)) * ((hours > 8) & (hours < 16))
    berlin = replace(SITE, latitude=52.5, longitude=13.4)
    assert failed(readings(winter, start="2024-01-01"), berlin) == {}
    assert failed(readings(np.roll(winter, -8), start="2024-01-01"), berlin).keys() == {"dark_at_night"}


def test_a_battery_behind_the_meter_is_not_blamed_on_the_clock():
    assert failed(readings(np.maximum(sun(10), 150 + 100 * np.random.default_rng(0).random(960)))) == {}
    load = failed(readings(500 + sun(10) / 40 + 50 * np.random.default_rng(0).random(960)))["dark_at_night"]
    assert "not production" in load
