from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.quality import clean_telemetry, context_days, site_series, unit_days
from pvassets_tests.analysis.quality.readings import SITE, daily, flags, kwh, readings, sun


@pytest.mark.parametrize("step_s", [1, 60, 900, 3600])
def test_a_constant_watt_gives_a_watt_hour_per_covered_hour_and_nothing_for_the_hole(step_s):
    hours = np.arange(86400 // step_s) * step_s / 3600
    raw = readings(np.where((hours < 3) | ((hours >= 10) & (hours < 12)), np.nan, 1), step_s)
    assert kwh(raw) == [pytest.approx(0.019)]
    assert flags(raw) == {"gap": 7200 // step_s}


def test_hourly_stamps_at_half_past_keep_their_alignment():
    raw = readings(sun(2, 3600), 3600, "2024-06-13 00:30")
    clean = clean_telemetry(raw, SITE)
    assert clean.select("ts", "value").equals(raw.select("ts", "value"))
    assert site_series(clean, SITE)["ts"].equals(raw["ts"])


@pytest.mark.parametrize(("start", "hours"), [("2024-03-31 00:00", 23), ("2024-10-27 00:00", 25)])
def test_short_and_long_days_keep_their_hours(start, hours):
    raw = readings([1000] * hours * 4, start=start)
    assert site_series(clean_telemetry(raw, SITE), SITE).height == hours * 4
    assert kwh(raw) == [hours]


@pytest.mark.parametrize(
    ("value", "flag"),
    [(-1e9, "sentinel"), (-9999, "sentinel"), (65535, "sentinel"), (2e5, "impossible"), (-7000, "impossible")],
)
def test_a_bad_reading_is_flagged_and_left_out(value, flag):
    power = sun()
    raw = readings(np.where(np.arange(96) == 50, value, power))
    assert flags(raw) == {flag: 1}
    assert kwh(raw) == [pytest.approx((power.sum() - power[50]) / 4000)]


def test_9999_watts_is_real_on_a_ten_kilowatt_roof():
    assert flags(readings(np.minimum(sun(peak=12_000), 9999))) == {}


def test_power_far_over_the_stated_capacity_is_impossible():
    assert flags(readings(sun()), replace(SITE, capacity_kw=4)) == {}
    assert flags(readings(sun()), replace(SITE, capacity_kw=2))["impossible"] > 10


def test_repeats_count_once_and_a_conflict_is_named():
    raw = readings(sun())
    repeated = pl.concat([raw, raw[40:44], raw[50].with_columns(pl.col("value") + 2)])
    assert flags(repeated) == {"duplicate": 4, "conflict": 1}
    assert kwh(repeated) == [pytest.approx(kwh(raw)[0] + 0.00025)]


def test_a_frozen_logger_is_stuck():
    power = sun()
    power[36:48] = power[36]
    assert flags(readings(power)) == {"stuck": 11}
    power = sun()
    power[power.argmax() :] = power.max()
    assert flags(readings(power))["stuck"] > 40


@pytest.mark.parametrize("step_s", [10, 60, 300, 900, 3600])
@pytest.mark.parametrize(
    "shape", [lambda w: w, lambda w: np.minimum(w, 2800), np.round, lambda w: np.round(w / 8, -2), np.sqrt],
    ids=["smooth", "clipped", "whole watts", "coarsely rounded", "broad"],
)  # fmt: skip
def test_night_zeros_clipping_and_rounding_are_no_faults(step_s, shape):
    assert flags(readings(shape(sun(step_s=step_s, noise=0)), step_s)) == {}


def test_a_gap_that_a_portal_filled_with_a_line_is_interpolated():
    power = sun()
    power[36:57] = np.linspace(power[36], power[56], 21).round(1)
    assert flags(readings(power)) == {"interpolated": 19}


@pytest.mark.parametrize("offset", [-4, 9])
def test_a_night_offset_becomes_zero(offset):
    power = sun()
    raw = readings(np.where(power > 0, power, offset))
    assert flags(raw)["night_offset"] == (power == 0).sum()
    assert kwh(raw) == pytest.approx(kwh(readings(power)))


def test_jittered_stamps_snap_to_the_grid():
    power = sun(step_s=300)
    at = np.arange(288) * 300 + np.random.default_rng(0).integers(0, 9, 288)
    assert clean_telemetry(readings(power, at=at), SITE).equals(clean_telemetry(readings(power, 300), SITE))


@pytest.mark.parametrize(("signal", "per_hour"), [("power_w", False), ("energy_wh", True)])
@pytest.mark.parametrize("steps", [(900, 300), (60, 3600)])
def test_a_step_that_changes_at_noon_keeps_the_energy(signal, per_hour, steps):
    parts = [sun(step_s=step).reshape(2, -1)[half] for half, step in enumerate(steps)]
    raw = pl.concat(
        readings(part * (step / 3600 if per_hour else 1), step, f"2024-06-13 {12 * half:02}:00", signal)
        for half, (part, step) in enumerate(zip(parts, steps, strict=True))
    )
    assert kwh(raw) == [pytest.approx(sum(part.sum() * step for part, step in zip(parts, steps, strict=True)) / 3.6e6)]


def test_daily_totals_followed_by_hourly_energy_keep_both():
    hourly = sun(2, 3600)
    raw = pl.concat(
        [readings([20e3, 21e3], 86400, "2024-06-11", "energy_wh"), readings(hourly, 3600, signal="energy_wh")]
    )
    assert kwh(raw) == pytest.approx([20, 21, hourly[:24].sum() / 1000, hourly[24:].sum() / 1000])


def test_a_logger_that_writes_on_change_gives_its_energy():
    at = np.cumsum(np.random.default_rng(1).integers(5, 120, 1300))
    power = sun(step_s=1, noise=0)
    assert kwh(readings(power[at], at=at)) == [pytest.approx(power.sum() / 3.6e6, rel=0.005)]


def test_panels_that_report_at_their_own_instants_land_on_one_grid():
    power, chance = sun(step_s=1, peak=300, noise=0), np.random.default_rng(2)
    times = [chance.integers(0, 300) + np.cumsum(chance.integers(295, 320, 270)) for _ in range(8)]
    raw = pl.concat(readings(power[at], at=at, panel=f"p{n}") for n, at in enumerate(times))
    clean = clean_telemetry(raw, SITE)
    assert (set(clean["step_s"]), set(clean["ts"].dt.epoch("s") % 300)) == ({300}, {0})
    assert kwh(raw) == [pytest.approx(8 * power.sum() / 3.6e6, rel=0.005)]


def test_silent_panels_are_made_up_for_in_power_but_not_in_energy():
    power = sun()
    silent = np.where((np.arange(96) // 8) == 6, np.nan, 2 * power)
    raw = pl.concat([*(readings(power, panel=name) for name in "abcd"), readings(silent, panel="e")])
    series = site_series(clean_telemetry(raw, SITE), SITE)
    assert series["power_w"].to_numpy() == pytest.approx(6 * power, rel=0.02)
    assert kwh(raw) == [pytest.approx((4 * power.sum() + np.nansum(silent)) / 4000)]
    assert daily(raw)["coverage"][0] == pytest.approx(1 - 2 / 14 / 5, abs=0.005)


def test_the_meter_wins_over_the_sum_of_panels():
    power = sun()
    raw = pl.concat([readings(power), readings(power, panel="a"), readings(power, panel="b")])
    assert kwh(raw) == [pytest.approx(power.sum() / 4000)]


def test_weather_joins_the_power_grid_and_rain_keeps_its_sum():
    raw = pl.concat(
        [
            readings(np.where(sun() > 0, sun(), np.nan)),
            readings(np.arange(1440) % 15, 60, signal="air_temp_c"),
            readings([3, 1] + [0] * 22, 3600, signal="rain_mm"),
            readings([12], signal="snow_depth_cm"),
        ]
    )
    series = site_series(clean_telemetry(raw, SITE), SITE)
    assert series["air_temp_c"].to_list() == pytest.approx([7] * 96)
    assert (series["rain_mm"].sum(), set(series["snow_depth_cm"])) == (4, {12})


def counter(power, step_s=900, start=5e6):
    return start + np.concatenate([[0], np.cumsum(power)[:-1]]) * step_s / 3600


def by_day(power):
    return pytest.approx((power.reshape(-1, 96).sum(axis=1) / 4000).tolist(), rel=0.002)


@pytest.mark.parametrize(
    "trouble",
    [
        lambda count, power: count,
        lambda count, power: count - np.repeat(count[::96], 96),
        lambda count, power: np.where(np.arange(288) > 140, count - count[140], count),
        lambda count, power: np.where((power == 0) & (np.roll(power, 1) == 0) & (np.arange(288) > 24), 0, count),
        lambda count, power: np.where(power > 0, count, np.nan),
        lambda count, power: np.where(np.arange(288) == 140, 9e8, count),
        lambda count, power: np.where(np.arange(288) // 10 == 14, np.nan, count),
    ],
    ids=[
        "lifetime",
        "reset each midnight",
        "reset at noon",
        "zero at night",
        "no night rows",
        "a stray value",
        "a hole",
    ],
)
def test_a_counter_gives_each_day_its_energy(trouble):
    power = sun(3)
    assert kwh(readings(trouble(counter(power), power), signal="energy_total_wh")) == by_day(power)


def test_a_daily_counter_shares_a_missed_reading_between_two_days():
    counts = [1e6, 1.01e6, np.nan, 1.05e6]
    assert kwh(readings(counts, 86400, signal="energy_total_wh")) == pytest.approx([10, 20, 20])
    evenings = daily(readings(counts, 86400, "2024-06-13 21:00", "energy_total_wh"))
    assert (str(evenings["day"][0]), evenings["energy_kwh"][0]) == ("2024-06-14", pytest.approx(10))


@pytest.mark.parametrize("with_power", [False, True])
@pytest.mark.parametrize("signal", ["energy_wh", "energy_total_wh"])
def test_weeks_of_energy_in_one_interval_make_no_record_day(signal, with_power):
    power = sun(3)
    dumped = power + 4 * 600e3 * (np.arange(288) == 140)
    raw = readings(dumped / 4 if signal == "energy_wh" else counter(dumped), signal=signal)
    raw = pl.concat([raw, readings(power)]) if with_power else raw
    assert kwh(raw) == pytest.approx((power.reshape(-1, 96).sum(axis=1) / 4000).tolist(), rel=0.04)


def test_power_and_energy_count_once_and_are_both_summarised():
    power = sun()
    raw = pl.concat([readings(power), readings(power / 2, signal="energy_wh")])
    summary = unit_days(clean_telemetry(raw, SITE), SITE, raw).row(0, named=True)
    assert (summary["samples"], summary["valid"], summary["flagged"], summary["step_s"]) == (96, 96, 0, 900)
    assert (summary["energy_kwh"], summary["metered_kwh"]) == pytest.approx((power.sum() / 4000, power.sum() / 2000))


@pytest.mark.parametrize("seed", range(6))
def test_a_day_depends_on_its_context_alone_and_not_on_row_order(seed):
    chance = np.random.default_rng(seed)
    signal = ["power_w", "energy_wh", "energy_total_wh"][seed % 3]
    parts = []
    for panel, step_s in [(None, 3600), ("a", 1800), ("b", 86400)]:
        values = sun(90, step_s, seed=seed) + 500 * (step_s == 86400)
        values = counter(values, step_s) if signal == "energy_total_wh" else values
        for bad in (np.nan, 0, -9999, 7e7):
            values[chance.random(len(values)) < 0.05] = bad
        values[np.repeat(chance.random(90) < 0.25, 86400 // step_s)] = np.nan
        parts.append(readings(values, step_s, "2024-10-15", signal, panel))
    raw, reach = pl.concat(parts), timedelta(days=context_days([signal]))
    whole = clean_telemetry(raw, SITE)
    assert clean_telemetry(raw.sample(fraction=1, shuffle=True, seed=seed), SITE).equals(whole)
    for day in whole["day"].unique().sort()[seed::11]:
        part = clean_telemetry(raw.filter(pl.col("day").is_between(day - reach, day + reach)), SITE).filter(day=day)
        assert part.equals(whole.filter(day=day))
        assert site_series(part, SITE).equals(site_series(whole, SITE).filter(day=day))


def test_no_readings_give_empty_tables():
    assert daily(readings([])).is_empty()
    assert daily(readings([-9999, -9999])).is_empty()


def test_a_set_point_is_not_stuck():
    power = sun()
    power[44:56] = 1500
    assert flags(readings(power)) == {}
    power = np.where(np.arange(96) < 50, np.minimum(sun(), 1500), sun())
    assert "stuck" in flags(readings(power))
    assert flags(pl.concat([readings(power), readings([1500, 5000], 50 * 900, signal="power_limit_w")])) == {}


def test_the_limits_of_panels_are_summed_and_stand_until_they_change():
    limits = [readings([3000, 1000], 12 * 3600, signal="power_limit_w", panel=name) for name in "ab"]
    raw = pl.concat([readings(sun()), readings(sun() / 4, signal="ghi_wm2"), *limits])
    series = site_series(clean_telemetry(raw, SITE), SITE)
    assert series["power_limit_w"].to_list() == [6000] * 48 + [2000] * 48
    assert series["ghi_wm2"].to_numpy() == pytest.approx(sun() / 4)


def test_strings_that_log_only_current_are_cleaned_and_counted():
    raw = pl.concat([readings(sun()), *(readings(sun() / 500, signal="current_a", panel=name) for name in "ab")])
    days = unit_days(clean_telemetry(raw, SITE), SITE, raw).filter(signal="current_a")
    assert days.select("panel", "valid").rows() == [("a", 96), ("b", 96)]
    alone = clean_telemetry(raw.filter(signal="current_a"), SITE)
    assert (unit_days(alone, SITE).height, site_series(alone, SITE).height) == (2, 0)


def test_a_ceiling_that_the_afternoon_sinks_below_is_not_stuck_but_a_frozen_afternoon_is():
    assert flags(readings(np.where(np.arange(96) > 50, np.minimum(sun(), 2500), sun()))) == {}
    power = sun()
    power[60:70] = power[60]
    assert flags(readings(power)) == {"stuck": 9}
