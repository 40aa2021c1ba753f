from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.field.planted_limits import series_of
from pvassets.analysis.site.clock import clock_shifts
from pvassets.analysis.site.matrix import power_matrix
from pvassets.simulate.damage import with_clock_error
from pvassets.simulate.roof import Roof, coarsen, random_roof
from pvassets_tests.analysis.site.roofs import DENVER, SYDNEY, TREE, analysed, simulated
from pvassets_tests.shared_data import shared


def shifts(series, timezone=DENVER.timezone, longitude=None):
    return clock_shifts(power_matrix(series, timezone), timezone, longitude)["shift_minutes"]


def restamped(series, hours, timezone):
    moved = series.with_columns(pl.col("ts") + timedelta(hours=hours))
    return moved.with_columns(day=pl.col("ts").dt.convert_time_zone(timezone).dt.date())


@pytest.mark.parametrize(
    "planted",
    [((72, 310, 60),), ((72, 310, -60),), ((250, 400, 120),), ((100, 140, -30),), ((200, 400, 15),)],
    ids=["keeps daylight saving", "misses daylight saving", "jumps for good", "half an hour", "a quarter"],
)
def test_a_jump_is_found_with_its_days_and_size(planted):
    roof = simulated(Roof(clock_shifts=planted, obstacles=(TREE,)))
    assert (shifts(roof.series) == roof.truth["shift_minutes"]).mean() >= 0.99


@pytest.mark.parametrize("step_s", [900, 1800, 3600])
@pytest.mark.parametrize("place", [DENVER, SYDNEY])
def test_shade_snow_and_outages_are_no_shift(place, step_s):
    roof = simulated(Roof(azimuth=100, obstacles=(TREE,), snow=True, outages=((30.5, 44.4), (200.2, 200.5))), place)
    series = coarsen(roof.series, step_s)
    assert set(shifts(series, place.timezone)) == set(shifts(series, place.timezone, place.longitude)) == {0}


def test_a_step_of_noon_that_the_season_undoes_is_no_shift():
    roof = random_roof(6006)
    assert set(shifts(roof.series, roof.weather.place.timezone)) == {0}


def test_utc_stamps_read_as_local_time_are_put_right():
    roof = simulated(Roof())
    found = analysed(roof, restamped(roof.series, 7, DENVER.timezone))
    assert set(found.clock_shifts["shift_minutes"]) == {420}
    assert found.location.longitude == pytest.approx(DENVER.longitude, abs=1.5)


def test_a_neighbouring_zone_is_found_only_with_a_longitude():
    series = restamped(simulated(Roof()).series, 1, DENVER.timezone)
    assert set(shifts(series)) == {0}
    assert set(shifts(series, longitude=DENVER.longitude)) == {60}


def test_a_far_site_kept_in_utc_has_no_shift_and_whole_days():
    series = restamped(simulated(Roof()).series, 0, "UTC")
    assert set(shifts(series, "UTC")) == {0}
    assert power_matrix(series, "UTC").origin_s == 7 * 3600


@pytest.mark.parametrize(
    "minutes",
    [np.linspace(0, 18, 730), np.arange(730) % 500 * -0.09, np.linspace(0, 20, 730) + 60 * (np.arange(730) > 600)],
    ids=["gains", "loses and is set again", "gains and jumps an hour"],
)
def test_a_drift_is_followed_at_its_true_size(minutes):
    found = shifts(with_clock_error(simulated(Roof(), days=730).series, minutes)).to_numpy()
    assert np.quantile(np.abs(found - minutes), 0.98) <= 4


def test_a_jump_of_three_quarters_is_not_rounded_to_an_hour():
    assert set(shifts(simulated(Roof(clock_shifts=((250, 400, 45),))).series)) == {0, 45}


def test_a_slip_of_three_weeks_in_winter_is_no_daylight_saving():
    roof = simulated(Roof(clock_shifts=((335, 358, -60),)))
    assert (shifts(roof.series) == roof.truth["shift_minutes"]).mean() >= 0.99


def test_the_real_drift_of_san_diego_is_minutes():
    shared("field")
    series, site = series_of("san_diego_1")
    found = shifts(series, site.timezone)
    assert -35 < found.min() < -15 and 0 <= found[-1] < 30
