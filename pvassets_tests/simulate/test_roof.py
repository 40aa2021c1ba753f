from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pvlib
import pytest

from pvassets.analysis.answers.attribution import CAUSES
from pvassets.simulate.obstacles import Horizon, Tree, beam_share, sky_share
from pvassets.simulate.physics import TRANSPOSITIONS, plane_light
from pvassets.simulate.roof import Roof, coarsen, random_roof, simulate_roof
from pvassets.simulate.weather import CLEAR_SKY_MODELS, CLOUDY, DESERT, Place, simulate_weather

DENVER = Place(39.74, -105.18, "America/Denver", 1800)


@pytest.fixture(scope="module")
def year():
    return simulate_weather(DENVER, date(2022, 1, 1), 365, seed=2)


def test_days_of_23_and_25_hours_keep_their_samples(year):
    samples = dict(zip(year.daily["day"], np.bincount(year.sun.day_index), strict=True))
    assert (samples[date(2022, 3, 13)], samples[date(2022, 11, 6)], samples[date(2022, 6, 1)]) == (92, 100, 96)


def test_sunrise_is_within_a_minute_of_nrels_algorithm(year):
    noons = pd.date_range("2022-01-01 12:00", periods=365, tz=DENVER.timezone)
    almanac = pvlib.solarposition.sun_rise_set_transit_spa(noons, DENVER.latitude, DENVER.longitude)["sunrise"]
    seconds = np.array([instant.timestamp() for instant in almanac])
    assert np.abs(year.daily["sunrise"].dt.epoch("s").to_numpy() - seconds).max() < 60


def test_a_desert_has_more_clear_days_and_less_rain_than_a_cloudy_coast():
    dry, wet = (simulate_weather(DENVER, date(2022, 1, 1), 365, 3600, climate=c).daily for c in (DESERT, CLOUDY))
    assert dry["clear"].mean() > 0.55 > 0.3 > wet["clear"].mean()
    assert wet["rain_mm"].sum() > 3 * dry["rain_mm"].sum()


def test_neighbours_share_their_days_but_not_their_clouds(year):
    neighbour = simulate_weather(DENVER, date(2022, 1, 1), 365, seed=2, local_seed=1)
    assert neighbour.daily["sky", "rain_mm"].equals(year.daily["sky", "rain_mm"])
    assert np.abs(neighbour.actual.dni - year.actual.dni).max() > 500


def test_a_seed_gives_the_same_sky_at_any_step():
    fine, coarse = (simulate_weather(DENVER, date(2022, 5, 1), 20, step, seed=3) for step in (60, 1800))
    assert fine.kwh(fine.actual.ghi) == pytest.approx(coarse.kwh(coarse.actual.ghi), rel=0.06)


def test_a_tree_blocks_only_the_sun_behind_it():
    share = beam_share([Tree(350, 40, 60, opacity=1)], np.array([5.0, 5.0, 180.0]), np.array([10.0, 60.0, 10.0]))
    assert share.tolist() == [0, 1, 1]


def test_a_level_skyline_hides_the_sine_squared_of_a_flat_roofs_sky():
    assert sky_share([Horizon((30.0,))], 0, 180) == pytest.approx(0.75, abs=0.005)


def test_a_south_roof_in_colorado_makes_a_plausible_yield(year):
    assert 1350 < simulate_roof(Roof(35, capacity_kw=1), year).truth["measured_kwh"].sum() < 1900


@pytest.mark.parametrize("seed", range(4))
def test_the_true_ledger_adds_up_and_matches_the_telemetry(seed):
    made = random_roof(seed, days=365, troubles=True, faults=((100, 150, 0.3),))
    causes = made.truth.select(pl.sum_horizontal("measured_kwh", *(f"{name}_kwh" for name in CAUSES))).to_series()
    assert causes.to_numpy() == pytest.approx(made.truth["potential_kwh"].to_numpy())
    assert made.series["power_w"].sum() / 4000 == pytest.approx(made.truth["measured_kwh"].sum(), rel=0.002)
    assert 0 <= made.shade_loss <= 0.36


def test_a_clock_ahead_files_readings_later_and_a_gap_is_not_zero(year):
    right = simulate_roof(Roof(noise=0), year).series["power_w"].to_numpy()
    wrong = simulate_roof(Roof(noise=0, clock_shifts=((1, 2, 60),), gaps=((2, 3),)), year).series["power_w"]
    assert wrong[100:192].to_numpy() == pytest.approx(right[96:188])
    assert wrong.null_count() == wrong[192:288].null_count() == 96


def test_a_wash_restores_a_dusty_roof(year):
    ratio = simulate_roof(Roof(soiling_per_day=0.002, cleaning_rain_mm=1e9, washes=(50,)), year).truth["soiling_ratio"]
    assert 0.85 < ratio[49] < 0.94
    assert ratio[50] == 1


def test_a_slower_logger_keeps_energy_and_rain(year):
    series = simulate_roof(Roof(sensors=("rain_mm",)), year).series
    hourly = coarsen(series, 3600)
    assert hourly["power_w"].sum() == pytest.approx(series["power_w"].sum() / 4)
    assert hourly["rain_mm"].sum() == pytest.approx(year.daily["rain_mm"].sum())


@pytest.mark.parametrize("sky_model", CLEAR_SKY_MODELS)
def test_no_pair_of_models_gives_impossible_light_at_the_horizon(sky_model):
    weather = simulate_weather(DENVER, date(2022, 1, 1), 365, clear_sky_model=sky_model)
    for transposition in TRANSPOSITIONS:
        for clear in (True, False):
            poa = plane_light(weather, 35, 100, clear=clear, transposition=transposition).poa
            assert poa.max() < 1700 and poa[weather.sun.zenith > 89].max() < 300
