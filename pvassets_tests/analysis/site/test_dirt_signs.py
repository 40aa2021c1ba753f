from datetime import date

import numpy as np
import pytest

from benchmarks.field.one_meter import RECORDS
from benchmarks.field.reshaped import Trial
from pvassets_tests.analysis.site.daily_records import between, by_day, day_of, dirt_of, logged, tables_of, teeth
from pvassets_tests.shared_data import shared

DAYS = 560
SOLSTICE = day_of("2021-12-21")
AT = np.arange(DAYS)
DIP = 1 - 0.2 * np.clip(1 - np.abs(AT - SOLSTICE) / 45, 0, 1)
# Dirt in the first and the last 140 days, and none between.
DUSTY_ENDS = np.where((AT < 140) | (AT >= 420), teeth(DAYS), 1)
RAMP = np.where((AT >= 200) & (AT < 320), 1 - 0.0015 * (AT - 200), 1)
MIDDLE = slice(160, 400)


@pytest.mark.parametrize(
    "ratio",
    [DIP, between(DAYS, 400, DAYS, 0.93), between(DAYS, 150, 230, 0.85), teeth(DAYS)[::-1], 1 + 0.06 * np.sin(AT / 14)],
    ids=["a winter dip", "a step down", "a fault and its repair", "sudden falls", "slow swings"],
)
def test_what_does_not_come_slowly_and_go_at_once_is_no_dirt(ratio):
    assert dirt_of(ratio, latitude=30).max() < 0.015


@pytest.mark.parametrize("latitude", [50, 60, -55])
def test_a_record_that_ends_as_the_sun_sinks_is_clean(latitude):
    end = SOLSTICE if latitude > 0 else day_of("2022-06-21")
    to_midwinter = np.abs((AT[:end] - end + 182) % 365 - 182)
    assert dirt_of(1 - 0.2 * np.clip(1 - to_midwinter / 80, 0, 1) ** 1.5, latitude=latitude).max() < 0.015


@pytest.mark.parametrize("other", [DIP, between(DAYS, 250, 330, 0.88)], ids=["a winter dip", "a fault"])
def test_a_site_that_soils_has_other_losses_too(other):
    dirt = dirt_of(DUSTY_ENDS * other)
    assert dirt[MIDDLE].max() < 0.04 and dirt[[69, 139, 489, 559]] == pytest.approx(0.138, abs=0.035)


def test_a_lasting_fault_leaves_the_dirt_after_it_at_its_true_size():
    dirt = dirt_of(teeth(DAYS) * between(DAYS, 300, DAYS, 0.9))
    assert np.abs(dirt - (1 - teeth(DAYS)))[350:].mean() < 0.015


@pytest.mark.parametrize("source", ["gauge", "site_weather"])
def test_a_loss_that_survives_rain_is_no_dirt(source):
    rain = 20.0 * np.isin(AT, [70, 140, 240, 270, 305, 490])
    given = {"rain_mm": rain} if source == "gauge" else {"site_weather": by_day("site_weather", rain_mm=rain)}
    tables = tables_of(DUSTY_ENDS * RAMP, **given)
    dirt = 1 - tables["soiling"]["soiling_ratio"].to_numpy()
    assert dirt[MIDDLE].max() < 0.04 < 0.1 < dirt[69]
    assert tables["soiling_recoveries"]["rain_mm"].max() == 20
    washed = dirt_of(DUSTY_ENDS * RAMP, events=logged("cleaned", 320), **given)
    assert washed[318] == pytest.approx(0.18, abs=0.04)


def test_a_loss_that_a_repair_ends_was_no_dirt():
    assert dirt_of(DUSTY_ENDS * RAMP)[318] == pytest.approx(0.18, abs=0.04)
    assert dirt_of(DUSTY_ENDS * RAMP, events=logged("repaired", 320))[MIDDLE].max() < 0.03


def test_a_logged_wash_counts_before_the_sun_shows_it():
    ratio = teeth(DAYS) * between(DAYS, DAYS - 6, DAYS, np.nan)
    assert dirt_of(ratio, events=logged("cleaned", DAYS - 5))[-1] < 0.02 < 0.1 < dirt_of(ratio)[-1]


def test_a_first_long_fall_is_dirt_only_in_dry_weather():
    ratio = np.minimum(1, 1 - 0.0025 * (AT - 470))
    assert dirt_of(ratio, dull=0.15)[-1] < 0.03
    assert dirt_of(ratio, dull=0.7)[-1] == pytest.approx(0.22, abs=0.05)


def test_a_wet_farms_last_winter_is_no_precedent_for_dirt_in_this_one():
    shared("field")
    (devon,) = (record for record in RECORDS if record.name == "devon")
    tables = Trial(devon, "as logged", date(2018, 3, 16), date(2019, 12, 18)).tables()
    # The last week's fall has not yet had the time to survive a rain.
    assert tables["soiling"]["soiling_ratio"].head(-7).min() > 0.98
    assert "clean" not in tables["work_list"]["action"]


def test_a_loss_that_came_unseen_in_a_snowy_winter_is_no_dirt():
    ratio = DUSTY_ENDS * between(DAYS, 260, 345, np.nan) * between(DAYS, 345, 375, 0.8)
    assert dirt_of(ratio, latitude=52)[345:375].max() < 0.05


def test_one_unit_that_fades_is_not_the_sites_dirt():
    share = teeth(DAYS, 140, 0.001)
    health = by_day("panel_health", working_share=share, even=np.ones(DAYS, bool))
    assert dirt_of(share, panel_health=health).max() < 0.015 < 0.1 < dirt_of(share).max()


def test_a_dead_unit_that_is_a_capacity_change_too_is_taken_out_once():
    share = between(DAYS, 300, DAYS, 0.67)
    health = by_day("panel_health", working_share=share, even=np.ones(DAYS, bool))
    soiling = tables_of(teeth(DAYS), capacity=share, panel_health=health)["soiling"]
    assert np.abs(soiling["soiling_ratio"].to_numpy() - teeth(DAYS)).mean() < 0.01
    assert soiling["clean_performance"].max() < 1.05
