from dataclasses import replace

import numpy as np
import pytest

from pvassets.analysis.site import soiling
from pvassets.errors import NotApplicable
from pvassets.simulate.roof import SENSORS, Roof
from pvassets.simulate.weather import DESERT
from pvassets_tests.analysis.site.roofs import TREE, analysed, simulated, soiling_error

WASHED = Roof(soiling_per_day=0.002, cleaning_rain_mm=1e9, washes=(70, 130, 220, 290, 350))


@pytest.fixture(scope="module")
def washed():
    roof = simulated(WASHED, climate=DESERT)
    return roof, analysed(roof)


def test_a_sawtooth_is_followed_within_its_interval(washed):
    roof, found = washed
    true = roof.truth["soiling_ratio"].to_numpy()
    assert soiling_error(found, roof) < 0.015
    assert np.mean((found.soiling.low <= true) & (true <= found.soiling.high)) > 0.6
    assert found.performance.capacity_changes().is_empty()


def test_each_wash_is_listed_and_each_dry_spell_has_its_rate(washed):
    roof, found = washed
    listed = soiling.recoveries(found.soiling, found.performance.rain_mm)
    large = listed.filter(listed["ratio_after"] - listed["ratio_before"] > 0.04)
    assert (large["day"].to_numpy() - found.matrix.days[0]).astype(int) == pytest.approx(WASHED.washes, abs=4)
    spells, true = soiling.dry_spells(found.soiling), roof.truth["soiling_ratio"].to_numpy()
    long = spells.filter(spells["days"] > 40)
    assert len(long) >= 5
    for first, days, rate in long.select("start_day", "days", "rate_per_day").rows():
        at = (np.datetime64(first) - found.matrix.days[0]).astype(int)
        assert rate == pytest.approx(-np.median(np.diff(true[at : at + days])), abs=0.0007)


def test_a_shaded_clean_roof_has_no_dirt():
    found = analysed(simulated(Roof(obstacles=(TREE,))))
    assert set(found.soiling.ratio) == {1}
    assert soiling.recoveries(found.soiling, found.performance.rain_mm).is_empty()
    assert soiling.dry_spells(found.soiling).is_empty()


def test_a_pyranometer_and_a_rain_gauge_do_better_than_power_alone():
    roof = simulated(Roof(soiling_per_day=0.002, sensors=SENSORS))
    alone = soiling_error(analysed(roof, roof.series.drop(SENSORS)), roof)
    assert soiling_error(analysed(roof), roof) < 0.7 * alone < 0.7 * 0.015


def test_ageing_is_told_from_dirt_and_needs_two_years(washed):
    roof = simulated(Roof(soiling_per_day=0.001, degradation_per_year=0.02), days=1096)
    rate, low, high = analysed(roof).degradation
    assert rate == pytest.approx(0.02, abs=0.007)
    assert 0.005 < low < 0.02 < high
    assert washed[1].degradation is None


def test_half_a_year_is_enough_and_a_month_is_not():
    half = simulated(WASHED, climate=DESERT, days=180)
    assert soiling_error(analysed(half), half) < 0.02
    with pytest.raises(NotApplicable, match="needs 90 days of data, has 34"):
        analysed(simulated(WASHED, climate=DESERT, days=34)).tables.make("soiling")


def test_in_a_long_gap_the_ratio_is_unknown():
    found = analysed(simulated(replace(WASHED, gaps=((150, 260),)), climate=DESERT)).soiling
    assert np.isnan(found.ratio[[149, 152, 258, 260]]).tolist() == [False, True, True, False]
    assert soiling.dry_spells(found)["rate_per_day"].is_finite().all()


def test_washing_gains_nothing_where_the_inverter_clips(washed):
    matrix = replace(washed[1].matrix, values=np.array([[400, 950, 1000, np.nan]]))
    cleaned = soiling.without_soiling(matrix, np.array([0.8]), np.array([1000]))
    np.testing.assert_array_equal(cleaned.values, [[500, 1000, 1000, np.nan]])
