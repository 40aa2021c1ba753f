from datetime import date

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.fleet.losses import gaussian_error, soilage_losses
from pvassets.errors import NotApplicable


def sunny(days, slots=288):
    """A 5 kW bell a day, ageing by 1% a year."""
    hours = (np.arange(slots) + 0.5) * 24 / slots
    bell = 5000 * np.cos((hours - 12) * np.pi / 13).clip(0) ** 1.3
    return bell * 0.99 ** (np.arange(days) / 365.2422)[:, None]


def losses(power, window=20):
    days = np.datetime64(date(2021, 1, 1)) + np.arange(len(power))
    lists = pl.Series(power).arr.to_list().list.eval(pl.element().fill_nan(None))
    return soilage_losses(pl.DataFrame({"day": days, "power_w": lists}), window)


def kwh(power):
    return np.nansum(power, axis=-1) * 24 / power.shape[-1] / 1000


def test_a_gaussian_has_no_error_and_a_ragged_day_has_much():
    bell = np.exp(-(np.linspace(-3, 4, 96) ** 2))
    errors = gaussian_error(np.array([bell, bell * np.resize([1, 1, 0.3], 96), 0 * bell]))
    assert errors[0] < 1e-3
    assert errors[1] > 0.2
    assert errors[2] == np.inf


@pytest.mark.parametrize("slots", [24, 96, 288])
def test_cloud_ageing_and_dirt_each_get_their_own_loss(slots):
    clean = sunny(730, slots)
    power = clean.copy()
    power[500:560] *= 0.9
    power[530] *= np.resize(np.repeat([1, 0.3], slots // 24), slots)
    day = losses(power).row(530, named=True)
    assert not day["sunny"]
    assert day["soilage_kwh"] == pytest.approx(0.1 * kwh(clean[530]), rel=0.03)
    assert day["degradation_kwh"] == pytest.approx(kwh(clean[0] - clean[530]), rel=0.03)
    parts = day["weather_kwh"] + day["degradation_kwh"] + day["soilage_kwh"]
    assert kwh(power[530]) + parts == pytest.approx(day["best_kwh"], rel=1e-4)
    assert losses(power)["soilage_kwh"][600:].max() < 0.02


def test_single_spikes_change_nothing():
    power = sunny(730)
    power[100, 140], power[110, 100] = 1e6, 9000
    rows = losses(power)
    assert rows["soilage_kwh"].max() < 0.05
    assert rows["weather_kwh"].max() < 0.05


def test_the_short_window_sees_a_short_dirty_spell():
    power = sunny(730)
    power[500:513] *= 0.9
    assert losses(power, 10)["soilage_kwh"][506] > 3
    assert losses(power, 20)["soilage_kwh"][506] < 0.05


def test_steady_overcast_is_weather_and_not_dirt():
    power = sunny(730)
    power[500:515] *= 0.3
    day = losses(power).row(507, named=True)
    assert not day["sunny"]
    assert day["soilage_kwh"] < 0.05
    assert day["weather_kwh"] == pytest.approx(kwh(power[507]) * 7 / 3, rel=0.02)


def test_what_cannot_be_told_is_null():
    power = sunny(100)
    power[50, 100:200] = np.nan
    rows = losses(np.where(power == 0, np.nan, power))
    assert rows["soilage_kwh"].is_null().all()
    assert rows["weather_kwh"].is_null().arg_true().to_list() == [50]


def test_a_short_or_dark_record_is_skipped_with_the_reason():
    with pytest.raises(NotApplicable, match=r"needs 10 days .* has 3"):
        losses(sunny(3))
    with pytest.raises(NotApplicable, match="sunny day"):
        losses(0 * sunny(30))
