import numpy as np
import polars as pl
import pytest

from pvassets.analysis.answers.daily_drops import capacity_left
from pvassets.simulate.weather import CLIMATES
from pvassets_tests.analysis.answers.evidence import roof
from pvassets_tests.shared_data import shared


def left_of(rows, latitude):
    return capacity_left(rows["day"].to_numpy(), rows["energy_kwh"].to_numpy(), latitude)


@pytest.mark.parametrize("climate", CLIMATES)
def test_weather_and_dirt_are_no_drop_wherever_the_record_ends(climate):
    rows = roof(climate=CLIMATES[climate], soiling_per_day=0.002).truth.select("day", energy_kwh="measured_kwh")
    assert all((left_of(rows[:days], 47) == 1).all() for days in range(5, 366, 40))


def test_one_absurd_day_neither_makes_a_drop_nor_ends_one():
    rows = roof(capacity_changes=((200, 0.5),)).truth.select("day", energy_kwh="measured_kwh").with_row_index()
    rows = rows.with_columns(pl.col("energy_kwh") * pl.when(pl.col("index").is_in([120, 280])).then(20).otherwise(1))
    left = left_of(rows, 47)
    assert (left[:193] == 1).all()
    assert left[205:] == pytest.approx(0.5, abs=0.05)


def test_real_drops_are_found_among_rainy_seasons():
    plants = pl.read_parquet(shared("field/taiwan_north_daily.parquet")).with_columns(day=pl.col("date").str.to_date())
    low = {name: rows["day"].filter(left_of(rows, 25) < 1) for (name,), rows in plants.sort("day").group_by("site")}
    assert {name for name, days in low.items() if len(days)} == {"datan", "zhugong"}
    assert np.abs(low["zhugong"].to_numpy()[[0, -1]] - np.array(["2023-07-12", "2023-09-20"], "M8[D]")).max() <= 7
