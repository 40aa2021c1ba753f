"""Lost communication is no outage: late energy is kept and marked, and a counter that stood still made none."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.quality import clean_telemetry, daily_energy, site_series, unit_days
from pvassets.config import SiteConfig
from pvassets.readers import read_file
from pvassets_tests.analysis.quality.readings import SITE, daily, flags, kwh, readings, sun
from pvassets_tests.shared_data import shared

POWER = sun(16)
STEP = np.arange(len(POWER))
SPANS = {"hours": (330, 345), "a morning": (300, 340), "into the night": (340, 380), "ten days": (330, 1300)}


def count(power):
    return 5e6 + np.concatenate([[0], np.cumsum(power)[:-1]]) / 4


def link_down(kind, power, first, stop):
    """What the file holds if nothing is heard of the intervals from `first` up to `stop`."""
    down, counts = (first < STEP) & (stop > STEP), count(power)
    late = np.where(stop - 1 == STEP, power[first:stop].sum(), np.where((first <= STEP) & (stop > STEP), 0, power))
    silent = readings(np.where(down, np.nan, counts), signal="energy_total_wh")
    frozen = readings(np.where(down, counts[first], counts), signal="energy_total_wh")
    by_day = np.where(POWER > 0, np.where(down, counts[first], counts), np.nan)
    return {
        "silent counter": silent,
        "frozen counter": frozen,
        "frozen counter with no night rows": readings(by_day, signal="energy_total_wh"),
        "counter at zero": readings(np.where(down, 0, counts), signal="energy_total_wh"),
        "silent counter and power": pl.concat([silent, readings(np.where(down, np.nan, power))]),
        "frozen counter and zero power": pl.concat([frozen, readings(np.where(down, 0, power))]),
        "energy after zeros": readings(late / 4, signal="energy_wh"),
        "energy after a hole": readings(np.where(down & (late == 0), np.nan, late / 4), signal="energy_wh"),
    }[kind]


KINDS = [
    "silent counter", "frozen counter", "frozen counter with no night rows", "counter at zero",
    "silent counter and power", "frozen counter and zero power", "energy after zeros", "energy after a hole",
]  # fmt: skip


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize("kind", KINDS)
def test_energy_that_catches_up_is_kept_and_marked(kind, span):
    first, stop = SPANS[span]
    series = site_series(clean_telemetry(link_down(kind, POWER, first, stop), SITE), SITE)
    days = daily_energy(series, SITE)
    assert days["energy_kwh"].sum() == pytest.approx(POWER.sum() / 4000, abs=0.5)
    assert days["energy_kwh"].to_list() == pytest.approx(POWER.reshape(-1, 96).sum(axis=1) / 4000, rel=0.1)
    assert days["spread_kwh"].sum() == pytest.approx(POWER[first:stop].sum() / 4000, abs=1.1)
    assert series.filter(pl.col("spread_w") > 0)["power_w"].count() == 0
    assert series["measured_w"].max() < 1.2 * POWER.max()


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize("kind", KINDS[:6])
def test_a_counter_that_did_not_advance_is_an_outage(kind, span):
    first, stop = SPANS[span]
    power = np.where((first <= STEP) & (stop > STEP), 0, POWER)
    days = daily(link_down(kind, power, first, stop))
    assert days["energy_kwh"].to_list() == pytest.approx(power.reshape(-1, 96).sum(axis=1) / 4000, abs=0.05)
    assert (days["spread_kwh"].sum(), set(days["flag"])) == (0, {"ok"})


def test_a_counter_of_one_day_says_nothing_of_the_days_it_missed():
    today = count(POWER) - np.repeat(count(POWER)[::96], 96)
    found = kwh(readings(np.where((STEP > 330) & (STEP < 545), np.nan, today), signal="energy_total_wh"))
    assert found[3:6] == [pytest.approx(today[330] / 1000), None, pytest.approx(POWER[480:576].sum() / 4000)]


def test_a_coarse_counter_and_a_restart_under_clouds_are_no_catching_up():
    assert "spread" not in flags(readings(count(POWER) // 1000 * 1000, signal="energy_total_wh"))
    power = np.where((STEP >= 320) & (STEP < 345), 0, np.where((STEP > 310) & (STEP < 360), 300, POWER))
    power[345] = 900
    assert "spread" not in flags(readings(power / 4, signal="energy_wh"))


def test_a_daily_total_that_catches_up_is_shared_with_the_empty_days():
    energy = np.random.default_rng(0).uniform(15e3, 30e3, 60)
    energy[30:34] = 0, np.nan, 0, 100e3
    days = daily(readings(energy, 86400, "2024-05-01 12:00", "energy_day_wh"))
    assert days[30:34].select("energy_kwh", "spread_kwh", "dropped_kwh", "flag").rows() == [(25, 25, 0, "ok")] * 4


def test_what_is_dropped_is_counted_in_kwh():
    power = np.where(STEP == 340, 4e5, POWER)
    for raw in (
        readings(power),
        readings(power / 4, signal="energy_wh"),
        readings(count(power), signal="energy_total_wh"),
    ):
        clean = clean_telemetry(raw, SITE)
        days = daily_energy(site_series(clean, SITE), SITE, unit_days(clean, SITE, raw))
        assert days["dropped_kwh"].to_list() == pytest.approx([0] * 3 + [100] + [0] * 12)


def test_a_big_day_that_a_second_column_bears_out_is_kept():
    power = np.where(STEP // 96 == 5, POWER, POWER / 20)
    for raw, flag in [
        (readings(power), "impossible"),
        (pl.concat([readings(power), readings(count(power), signal="energy_total_wh")]), "ok"),
    ]:
        clean = clean_telemetry(raw, SITE)
        assert daily_energy(site_series(clean, SITE), SITE, unit_days(clean, SITE, raw))["flag"][5] == flag


def test_kelowna_keeps_the_morning_that_it_reported_late():
    site = SiteConfig("kelowna", "America/Vancouver")
    raw = read_file(shared("field/kelowna.parquet"), site).frame()
    spread = daily(raw, site).filter(pl.col("spread_kwh") > 0).select("day", "energy_kwh", "spread_kwh")
    assert spread.rows() == [(date(2022, 8, 30), pytest.approx(52.13), pytest.approx(39.96))]


def test_a_counter_that_drops_out_and_returns_does_not_make_up_for_a_true_outage():
    power = np.where((STEP >= 330) & (STEP < 340), 0, POWER)
    today = count(power) - np.repeat(count(power)[::96], 96)
    today[330:342] *= [1, 0.6, *[0] * 9, 0.5]  # averaged on the way down and up
    today[384] = 0.3 * today[383]
    days = daily(pl.concat([readings(power), readings(today, signal="energy_total_wh")]))
    assert days["energy_kwh"].sum() == pytest.approx(power.sum() / 4000, abs=2)
