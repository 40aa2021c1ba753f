from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pvlib import solarposition

from pvassets.analysis.site import solar
from pvassets.analysis.site.matrix import DayMatrix, power_matrix, stretch
from pvassets.analysis.site.sunrise import locate, sun_times
from pvassets.errors import NotApplicable
from pvassets.simulate.roof import Roof, coarsen
from pvassets.simulate.weather import Place
from pvassets_tests.analysis.site.roofs import DENVER, SYDNEY, TREE, simulated


def matrix_of(simulation, series=None):
    return power_matrix(simulation.series if series is None else series, simulation.weather.place.timezone)


@pytest.mark.parametrize(("latitude", "longitude"), [(52.0, 5.0), (-33.9, 151.2), (2.0, -78.0)])
def test_the_sun_is_where_pvlib_puts_it(latitude, longitude):
    days = np.arange("2016-01-01", "2031-01-01", 97, dtype="datetime64[D]")
    origin_s = round(-longitude / 15) * 3600
    declination, noon = solar.Location(latitude, longitude).sun(days, origin_s)
    east, north, up = solar.sun_vector(np.radians(latitude), declination, np.radians(15 * (9.5 - noon)))
    times = pd.DatetimeIndex(days + np.timedelta64(origin_s + 34200, "s"), tz="UTC")
    known = solarposition.spa_python(times, latitude, longitude)
    assert np.degrees(np.arcsin(up)) == pytest.approx(known["elevation"].to_numpy(), abs=0.06)
    assert np.degrees(np.arctan2(east, north)) % 360 == pytest.approx(known["azimuth"].to_numpy(), abs=0.1)


def test_a_reading_lands_in_the_slot_of_its_instant_across_daylight_saving():
    roof = simulated(Roof())
    rows = matrix_of(roof).to_frame()
    assert rows["day"].to_list() == roof.truth["day"].to_list()
    for day in (date(2021, 3, 13), date(2021, 3, 14), date(2021, 7, 1), date(2021, 11, 7)):
        _, start, power = rows.row(by_predicate=pl.col("day") == day)
        assert start == datetime(day.year, day.month, day.day, 7, tzinfo=UTC)
        logged = roof.series.filter(pl.col("ts") == start + timedelta(minutes=15 * 40))["power_w"].item()
        assert power[40] == pytest.approx(logged, rel=1e-6)


def test_no_data_stays_null_and_an_outage_stays_zero():
    values = matrix_of(simulated(Roof(gaps=((10, 12),), outages=((20, 21),)))).to_frame()["power_w"]
    assert values[10].null_count() == 96
    assert values[20].to_list() == [0] * 96


def test_energy_is_kept_when_the_step_changes_midway_and_rows_come_in_any_order():
    roof = simulated(Roof(), days=20, step_s=60)
    early = pl.col("day") < date(2021, 1, 8)
    series = pl.concat([coarsen(roof.series.filter(early), 3600), roof.series.filter(~early)])
    matrix = matrix_of(roof, series.sample(fraction=1, shuffle=True, seed=1))
    assert matrix.values.shape == (20, 288)
    assert matrix.values.sum(axis=1) / 12 == pytest.approx(1000 * roof.weather.kwh(roof.series["power_w"]), rel=1e-4)


def test_a_matrix_survives_its_table():
    matrix = matrix_of(simulated(Roof(gaps=((10, 12),), outages=((20, 21),))))
    back = DayMatrix.from_frame(matrix.to_frame())
    assert back.origin_s == matrix.origin_s
    np.testing.assert_array_equal(back.values, matrix.values)


def test_daily_totals_make_no_matrix():
    with pytest.raises(NotApplicable, match="steps of 2 hours or less"):
        power_matrix(coarsen(simulated(Roof()).series, 86400), DENVER.timezone)


def test_stretching_keeps_each_days_energy():
    matrix, location = matrix_of(simulated(Roof())), solar.Location(DENVER.latitude, DENVER.longitude)
    hours = location.half_day(location.sun(matrix.days, matrix.origin_s)[0]) * 24 / np.pi
    assert stretch(matrix, location, 256).mean(axis=1) * hours == pytest.approx(
        np.nansum(matrix.values, 1) / 4, rel=2e-3
    )


@pytest.mark.parametrize(
    ("roof", "place"),
    [(Roof(azimuth=90, tilt=35), DENVER), (Roof(obstacles=(TREE,)), DENVER), (Roof(azimuth=300), SYDNEY)],
    ids=["east", "shaded", "southern"],
)
@pytest.mark.parametrize("night_rows", [True, False])
def test_sunrise_and_coordinates_come_from_the_power(roof, place, night_rows):
    simulation = simulated(roof, place)
    matrix = matrix_of(simulation, simulation.series.filter((pl.col("power_w") > 0) | night_rows))
    location = locate(matrix)
    assert (location.latitude, location.longitude) == pytest.approx((place.latitude, place.longitude), abs=1.8)
    for edge in ("sunrise", "sunset"):
        assert (sun_times(matrix, location)[edge] - simulation.truth[edge]).dt.total_seconds().abs().mean() < 7 * 60


def test_given_coordinates_give_the_almanac():
    roof = simulated(Roof())
    times = sun_times(matrix_of(roof), locate(matrix_of(roof), DENVER.latitude, DENVER.longitude))
    assert (times["sunrise"] - roof.truth["sunrise"]).dt.total_seconds().abs().max() < 60


def test_polar_day_and_night_have_no_sunrise():
    matrix = matrix_of(simulated(Roof(), Place(69.6, 19.0, "Europe/Oslo")))
    sunrise = sun_times(matrix, solar.Location(69.6, 19.0))["sunrise"]
    assert [sunrise[day] is None for day in (0, 80, 171)] == [True, False, True]
