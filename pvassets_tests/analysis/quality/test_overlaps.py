import numpy as np
import polars as pl
import pytest

from pvassets.analysis.quality import resolve_overlaps
from pvassets_tests.analysis.quality.readings import kwh, readings, sun


def resolved(*files):
    return resolve_overlaps(pl.concat(file.with_columns(rank=rank) for rank, file in enumerate(files)))


def test_the_later_file_wins_and_the_older_fills_its_holes():
    later = np.full(96, 2000.0)
    later[40:48] = np.nan
    rows = resolved(readings([1000] * 96), readings(later))
    assert rows.sort("ts")["value"].to_list() == np.nan_to_num(later, nan=1000).tolist()


@pytest.mark.parametrize("old", [("power_w", 300), ("power_w", 3600), ("energy_wh", 900), ("energy_wh", 3600)])
@pytest.mark.parametrize("new", [("power_w", 300), ("power_w", 3600), ("energy_wh", 900), ("energy_wh", 3600)])
def test_two_corrected_hours_count_once_whatever_the_steps_and_signals(old, new):
    def file(signal, step_s, watts, hours, start):
        value = watts * (step_s / 3600 if signal == "energy_wh" else 1)
        return readings([value] * (hours * 3600 // step_s), step_s, start, signal)

    assert kwh(resolved(file(*old, 1000, 24, "2024-06-13"), file(*new, 3000, 2, "2024-06-13 10:00"))) == [
        pytest.approx(28)
    ]


@pytest.mark.parametrize("signal", ["energy_wh", "energy_total_wh"])
@pytest.mark.parametrize("power_is_later", [False, True])
def test_hourly_energy_that_agrees_with_finer_power_displaces_none_of_it(signal, power_is_later):
    power, hourly = readings(sun()), 1.01 * sun().reshape(24, 4).mean(axis=1)
    energy = readings(hourly if signal == "energy_wh" else hourly.cumsum() - hourly + 1e6, 3600, signal=signal)
    rows = resolved(*([energy, power] if power_is_later else [power, energy]))
    assert rows.height == 96 + 24
    assert kwh(rows) == pytest.approx(kwh(power), rel=0.011)


def test_other_panels_and_signals_are_left_alone():
    files = [readings(sun(), panel="a"), readings(sun(), panel="b"), readings(sun(), signal="poa_wm2")]
    assert resolved(*files).height == 3 * 96


def test_a_daily_total_does_not_displace_finer_readings_but_replaces_an_older_total():
    totals = [readings([value, value], 86400, signal="energy_day_wh") for value in (5000, 6000)]
    assert kwh(resolved(readings([1000] * 96), *totals)) == pytest.approx([24, 6])


def test_snapshots_that_repeat_a_report_keep_one():
    snapshots = [readings([100 + n // 3], at=[36_000 + n // 3 * 900], panel="a") for n in range(12)]
    assert resolved(*snapshots).sort("ts").select("value", "rank").rows() == [(100, 2), (101, 5), (102, 8), (103, 11)]


def test_a_logger_that_writes_on_change_loses_nothing_on_a_day_that_two_files_share():
    at = np.cumsum(np.random.default_rng(1).integers(5, 120, 1300))
    raw = readings(sun(step_s=1, noise=0)[at], at=at)
    assert kwh(resolved(raw[:800], raw[600:])) == pytest.approx(kwh(raw), rel=1e-4)
