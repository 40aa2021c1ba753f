from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.climate import IMPOSSIBLE, LIKELY, POSSIBLE, likely_latitude, snow_chance

JANUARY = [date(2023, 1, 1) + timedelta(n) for n in range(12)]


def chances(latitude=50, weather=None, **sensors):
    tables = (pl.DataFrame({"day": JANUARY, **columns}, strict=False) for columns in (sensors, weather or {}))
    return snow_chance(np.array(JANUARY), latitude, *tables).tolist()


@pytest.mark.parametrize(
    ("latitude", "day", "chance"),
    [
        (63.4, date(2023, 4, 2), LIKELY),
        (63.4, date(2023, 7, 1), IMPOSSIBLE),
        (44.5, date(2023, 2, 1), LIKELY),
        (44.5, date(2023, 4, 15), POSSIBLE),
        (35, date(2023, 1, 15), POSSIBLE),
        (13.7, date(2023, 1, 15), IMPOSSIBLE),
        (-33.9, date(2023, 7, 21), IMPOSSIBLE),
        (-46, date(2023, 7, 21), LIKELY),
        (-46, date(2023, 1, 21), IMPOSSIBLE),
        (None, date(2023, 7, 1), POSSIBLE),
    ],
)
def test_the_climate_goes_by_latitude_and_season(latitude, day, chance):
    assert snow_chance(np.array([day]), latitude).tolist() == [chance]


def test_a_mild_sensor_overrules_the_climate_and_the_weather():
    assert set(chances(air_temp_c=[7] * 12, weather={"air_temp_c": [-3] * 12})) == {IMPOSSIBLE}
    assert set(chances(module_temp_c=[7] * 12)) == {IMPOSSIBLE}


def test_snow_outlasts_the_frost_until_it_has_melted():
    assert (
        chances(20, air_temp_c=[9, -2] + [5] * 10) == [IMPOSSIBLE, LIKELY, LIKELY] + [POSSIBLE] * 3 + [IMPOSSIBLE] * 6
    )


def test_with_weather_data_snow_is_likely_only_once_it_has_fallen():
    weather = {"air_temp_c": [-4] * 12, "snowfall_cm": [0] * 6 + [8] + [0] * 5}
    assert chances(weather=weather) == [POSSIBLE] * 6 + [LIKELY] * 6


def test_a_gauge_has_the_last_word():
    assert chances(air_temp_c=[-4] * 12, snow_depth_cm=[0] * 6 + [9] * 6) == [IMPOSSIBLE] * 6 + [LIKELY] * 6


@pytest.mark.parametrize("code", [0, -99])
def test_a_dead_sensor_is_no_frost(code):
    assert set(chances(13.7, air_temp_c=[code] * 12)) == {IMPOSSIBLE}


def test_the_zone_stands_in_for_a_latitude_that_is_unknown_or_rough():
    assert likely_latitude("Europe/Oslo", 63.4, 1.5) == 63.4
    assert likely_latitude("Australia/Sydney", 20, 30) == pytest.approx(-33.87, abs=0.01)
    assert likely_latitude("Europe/Oslo") == pytest.approx(59.92, abs=0.01)
    assert likely_latitude("UTC", 20, 30) == 20
    assert likely_latitude("UTC") is None
