from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest

from benchmarks.cleaning import site_events
from benchmarks.planted_cleanings import STRENGTHS, plant, real_days, string_days
from pvassets.analysis.washes.detector import PRESETS, merge_windows
from pvassets.analysis.washes.events import SIGNALS, check_signals, cleaning_events
from pvassets.analysis.washes.guards import without_tracker_jumps
from pvassets.analysis.washes.scoring import score_days, summarise
from pvassets.analysis.washes.signals import daylight
from pvassets.classifiers.washes import shipped_detector
from pvassets.classifiers.washes_rebuild import SCORING, simulated_days
from pvassets.errors import NotApplicable
from pvassets.simulate.electrical import Plant, simulate_day, simulate_electrical
from pvassets_tests.shared_data import shared

SIGNAL, VALUE = pl.col("signal"), pl.col("value")


@cache
def pump(step_s=10):
    """Four days as clean_telemetry, with a cleaning on the first and two on the third."""
    cleanings = {0: [(10.5, 8)], 2: [(9.5, 6), (13, 11)]}
    log, truth = simulate_electrical(Plant(), date(2024, 3, 1), 4, "Asia/Tokyo", step_s=step_s, cleanings=cleanings)
    long = log.unpivot(SIGNALS, index=["day", "ts"], variable_name="signal")
    return long.with_columns(panel=pl.lit(None, pl.String)), truth


def detect(telemetry, **options):
    return cleaning_events(telemetry, shipped_detector, **options)


def assert_matches(events, truth):
    assert events["day"].equals(truth["day"])
    for column in ("start_ts", "end_ts"):
        assert (events[column] - truth[column]).abs().max() <= timedelta(minutes=15)
    assert ((events["start_ts"] < truth["end_ts"]) & (events["end_ts"] > truth["start_ts"])).all()


def test_in_standby_water_lifts_the_voltage_as_the_paper_measured():
    plant, spans = Plant(power_limit=0, sensor_lag_s=5), [(43200, 43800)]
    day = simulate_day(plant, np.random.default_rng(1), cleanings=spans)
    before, after = 4319, 4385
    cooling = day.module_temp_c[before] - day.module_temp_c[after]
    assert cooling > 8
    assert (day.voltage_v[after] - day.voltage_v[before]) / 111 / cooling == pytest.approx(0.004, rel=0.35)
    assert day.current_a.max() == 0


@pytest.mark.parametrize(("step_s", "preset"), [(10, "vit_10s"), (60, "vit_300s"), (300, "vit_300s")])
def test_each_cleaning_is_one_event_and_the_preset_follows_the_step(step_s, preset):
    events = detect(pump(step_s)[0])
    assert_matches(events, pump(step_s)[1])
    assert set(events["preset"]) == {preset}


def test_a_dead_thermometer_or_a_setting_selects_voltage_and_current_alone():
    telemetry = pump(60)[0]
    dead = telemetry.with_columns(value=pl.when(SIGNAL == "module_temp_c").then(25.0).otherwise(VALUE))
    events = detect(dead)
    assert set(events["preset"]) == {"vi_100s"}
    assert events.equals(detect(telemetry, preset="vi_100s"))


def test_a_slow_thermometer_sets_the_step():
    telemetry, truth = pump()
    events = detect(telemetry.filter((SIGNAL != "module_temp_c") | (pl.col("ts").dt.second() == 0)))
    assert_matches(events, truth)
    assert set(events["preset"]) == {"vit_300s"}


def test_array_size_row_order_and_other_days_make_no_difference():
    telemetry = pump(60)[0]
    size = SIGNAL.replace_strict({"voltage_v": 8.0, "current_a": -64.0}, default=1.0)
    assert detect(telemetry.with_columns(VALUE * size).reverse()).equals(detect(telemetry))
    assert detect(telemetry.filter(pl.col("day") == date(2024, 3, 3))).equals(detect(telemetry)[1:])


def test_strings_that_see_the_same_cleaning_give_one_event():
    telemetry, truth = pump(60)
    currents = [telemetry.filter(SIGNAL == "current_a").with_columns(panel=pl.lit(name)) for name in "ab"]
    assert_matches(detect(pl.concat([telemetry.filter(SIGNAL != "current_a"), *currents])), truth)


@pytest.mark.parametrize("seed", range(10))
def test_gaps_and_garbage_are_no_cleanings(seed):
    rng = np.random.default_rng(seed)
    quiet = pump(60)[0].filter(pl.col("day").is_in([date(2024, 3, 2), date(2024, 3, 4)]))
    spoil = rng.choice([1, 0, 1e4, np.nan], len(quiet), p=[0.985, 0.002, 0.003, 0.01])
    hole = (pl.col("ts").dt.epoch("s") // int(rng.integers(200, 20000))) % rng.integers(1, 9) == 0
    assert detect(quiet.with_columns((VALUE * spoil).fill_nan(None)).filter(~hole)).is_empty()


def test_overlapping_windows_merge_and_distant_ones_do_not():
    scores = np.zeros(200)
    scores[[50, 51, 75, 120]] = 0.7, 0.9, 0.8, 0.6
    events = merge_windows(60.0 * np.arange(200), scores, 0.5)
    assert [(e.start_s / 60, e.end_s / 60, e.probability) for e in events] == [(44, 81, 0.9), (114, 126, 0.6)]


def test_a_site_without_fine_signals_is_told_why():
    unit_days = pl.DataFrame({"signal": ["voltage_v", "current_a"], "valid": 50, "step_s": [60, 900]})
    with pytest.raises(NotApplicable, match="every 900 s"):
        check_signals(unit_days)
    with pytest.raises(NotApplicable, match="no current_a"):
        check_signals(unit_days[:1])


@pytest.mark.parametrize(("preset", "accuracy"), [("vit_10s", 0.96), ("vi_100s", 0.84), ("vit_300s", 0.90)])
def test_shipped_models_reach_the_papers_accuracy_on_unseen_days(preset, accuracy):
    detector = shipped_detector(preset)
    assert replace(detector.recipe, model="forest") == PRESETS[preset]
    scores = summarise(detector, score_days(detector, simulated_days(SCORING, range(60), [PRESETS[preset].step_s], 3)))
    assert scores.window_accuracy >= accuracy
    assert scores.false_events <= 6


def test_real_cloudy_days_are_quiet_until_cleanings_are_planted():
    shared("electrical")
    detector, days, rng = shipped_detector("vi_100s"), list(real_days()), np.random.default_rng(0)
    assert len(days) == 16
    assert sum(len(detector.events(daylight(*day))) for day in days) <= 1
    planted = [daylight(*plant(rng, *day, None, STRENGTHS["as in the paper"])) for day in days]
    assert summarise(detector, score_days(detector, planted)).found >= 12


def test_a_trackers_jumps_on_real_shaded_strings_are_no_cleanings():
    shared("field")
    detector = shipped_detector("vi_100s")
    days = [[daylight(*string) for string in strings] for strings in list(string_days("saarland_strings"))[:36]]
    assert sum(site_events(detector, strings) for strings in days) <= 1
    assert sum(site_events(replace(detector, guarded=False), strings) for strings in days[3:6]) >= 4


@pytest.mark.parametrize(
    ("current", "shaded_before", "step_s", "kept"),
    [(0.7, False, 60, True), (2.5, False, 60, False), (0.1, False, 60, False), (0.7, True, 60, False),
     (1.05, False, 60, True), (1.05, False, 300, False)],
)  # fmt: skip
def test_a_doubtful_dip_in_voltage_needs_a_cleaners_signature(current, shaded_before, step_s, kept):
    seconds = np.arange(0.0, 8 * 3600, step_s)
    dip, earlier = np.abs(seconds - 7200) <= 240, (np.abs(seconds - 6000) < 1200) * shaded_before
    day = daylight(seconds, 300 * (1 - 0.25 * dip - 0.1 * earlier), (1 + seconds / 7200) * np.where(dip, current, 1))
    peak = np.abs(day.centres_s - 7200) < 120
    assert without_tracker_jumps(day, 0.9 * peak).any() == kept
    assert without_tracker_jumps(day, 0.99 * peak).any()


def test_skipping_hopeless_windows_changes_no_score_that_counts():
    detector, days = shipped_detector("vi_100s"), list(simulated_days(SCORING, range(4), [100], 3))
    whole = np.concatenate([detector.scores(day) for day in days])
    for least in (0.3, detector.event_threshold(100)):
        quick = np.concatenate([detector.scores(day, least) for day in days])
        assert (whole >= least).any() and np.array_equal(whole * (whole >= least), quick * (quick >= least))
    # Only a high threshold, as the events have, rules many windows out.
    assert (quick > 0).sum() < (whole > 0).sum() / 2
