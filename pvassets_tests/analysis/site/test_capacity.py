from datetime import date

import numpy as np
import polars as pl
import pytest

from benchmarks.field.planted_losses import field_record
from pvassets.analysis.site.capacity import capacity_ratios
from pvassets.analysis.site.chain import site_tables
from pvassets.analysis.site.drops import lasting_drops
from pvassets_tests.analysis.site.daily_records import FIRST_DAY, between, hazy, teeth
from pvassets_tests.shared_data import shared

DAYS = 800
AT = np.arange(DAYS)
NEVER = np.zeros(DAYS, bool)


def sunny_days(ratio, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(DAYS) < 0.35, ratio * hazy(DAYS, rng, 0.03), np.nan)


@pytest.mark.parametrize("seed", range(3))
def test_a_drop_within_the_scatter_of_single_days_is_found_once_it_has_lasted(seed):
    true = between(DAYS, 450, DAYS, 0.88)
    found = lasting_drops(FIRST_DAY + AT, sunny_days(true * (1 + 0.05 * np.cos(AT / 58)), seed), ~NEVER, NEVER)
    assert np.mean(np.abs(found - true) < 0.035) > 0.97


@pytest.mark.parametrize(
    "ratio",
    [teeth(DAYS, 130, 0.0015), np.exp(-0.04 * AT / 365), between(DAYS, 740, DAYS, 0.91)],
    ids=["dirt", "fast ageing", "two months of smoke"],
)
def test_dirt_age_and_smoke_are_no_drop(ratio):
    assert set(lasting_drops(FIRST_DAY + AT, sunny_days(ratio), ~NEVER, NEVER)) == {1}


@pytest.mark.parametrize(("days", "found"), [(310, 1), (DAYS, 0.92)])
def test_a_slight_drop_waits_until_its_season_has_been_seen_twice(days, found):
    level = (between(DAYS, 100, DAYS, 0.92) * hazy(DAYS, np.random.default_rng(0), 0.005))[:days]
    ratios = lasting_drops(FIRST_DAY + AT[:days], level, ~NEVER[:days], NEVER[:days])
    assert ratios[-1] == pytest.approx(found, abs=0.02)


@pytest.mark.parametrize("wash", [740, DAYS])
def test_a_steep_week_within_a_dry_season_is_no_drop(wash):
    dirt = np.where(wash > AT, (0.0025 * (AT - 620)).clip(0, 0.2) + 0.06 * (AT >= 660), 0)
    level = (1 - dirt) * hazy(DAYS, np.random.default_rng(0))
    assert set(lasting_drops(FIRST_DAY + AT, level, ~NEVER, NEVER)) == {1}


@pytest.mark.parametrize(("snowy", "days", "found"), [(True, 30, False), (False, 30, True), (True, 70, True)])
def test_a_drop_in_the_season_of_snow_must_outlast_snow(snowy, days, found):
    level = between(DAYS, DAYS - days, DAYS, 0.6) * hazy(DAYS, np.random.default_rng(0))
    ratios = capacity_ratios(level, ~NEVER, level, (AT > 700) & snowy)
    assert ratios[-1] == pytest.approx(0.6 if found else 1, abs=0.03)


def test_days_that_the_model_cannot_judge_do_not_make_snow_last():
    level = between(DAYS, 690, DAYS, 0.55) * hazy(DAYS, np.random.default_rng(0))
    level[692:785] = np.nan
    assert set(capacity_ratios(level, (AT < 650) | (AT >= 785), level, AT > 650)) == {1}


def test_snow_after_a_long_hole_does_not_show_that_a_drop_has_lasted():
    level = between(DAYS, 500, DAYS, 0.88) * between(DAYS, 515, 780, np.nan) * hazy(DAYS, np.random.default_rng(0))
    assert lasting_drops(FIRST_DAY + AT, level, ~NEVER, NEVER)[-1] == pytest.approx(0.88, abs=0.03)
    assert set(lasting_drops(FIRST_DAY + AT, level, ~NEVER, AT > 740)) == {1}


@pytest.mark.parametrize(("after", "found"), [(1, 1), (1.3, 1.3 / 0.8)])
def test_a_rise_that_only_ends_a_long_loss_is_no_new_capacity(after, found):
    at = np.arange(1100)
    level = np.where(at < 900, np.interp(at, (200, 420), (1, 0.8)), after) * hazy(1100, np.random.default_rng(0))
    assert capacity_ratios(level, at >= 0, level, at < 0)[-1] == pytest.approx(found, abs=0.05)


def test_bangkoks_drop_is_found_in_the_rainy_season_that_follows_it():
    shared("field")
    record = field_record("bangkok")
    tables = site_tables(record.series.filter(pl.col("day") <= date(2023, 9, 30)), record.site)
    tables.make("sun_times"), tables.make("site_model")
    ((day, ratio, _),) = tables["capacity_changes"].rows()
    assert abs((day - date(2023, 8, 2)).days) <= 7 and ratio == pytest.approx(0.5, abs=0.07)
