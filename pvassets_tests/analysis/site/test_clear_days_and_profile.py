from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.site.profile import site_profile
from pvassets.simulate.obstacles import Chimney
from pvassets.simulate.roof import Roof
from pvassets.simulate.weather import CLOUDY
from pvassets_tests.analysis.site.roofs import SYDNEY, TREE, analysed, shade_loss, simulated, soiling_error


def profile_of(found):
    days = found.clock_shifts.select("day", step_s=900)
    return site_profile(found.site, days, found.matrix, found.location, found.model, found.performance).row(
        0, named=True
    )


@pytest.mark.parametrize(
    "roof",
    [Roof(), Roof(obstacles=(TREE, Chimney(220, 55, 20, 0.8))), Roof(dc_ac_ratio=1.5), Roof(tracker=True)],
    ids=["plain", "shaded", "clipped", "tracker"],
)
def test_clear_days_are_found_whatever_their_shape(roof):
    simulation = simulated(roof)
    found, true = analysed(simulation).clear_days["clear"], simulation.truth["clear"]
    assert 2 * (found & true).sum() / (found.sum() + true.sum()) > 0.975


def test_outages_and_gaps_are_not_clear_and_a_gap_has_no_score():
    days = analysed(simulated(Roof(gaps=((10, 12),), outages=((20, 21),)))).clear_days
    assert days[[10, 20]].select("clear", "score").rows() == [(False, None), (False, 0.0)]


@pytest.mark.parametrize(("tilt", "azimuth"), [(30, 20), (20, 95), (35, 275), (15, 190)])
def test_tilt_and_azimuth_come_from_the_power(tilt, azimuth):
    row = profile_of(analysed(simulated(Roof(tilt=tilt, azimuth=azimuth), SYDNEY)))
    assert (row["mount"], row["orientation_source"], row["clipping_kw"]) == ("fixed", "estimated", None)
    assert row["tilt"] == pytest.approx(tilt, abs=4)
    assert row["azimuth"] == pytest.approx(azimuth, abs=8)


def test_a_tracker_has_no_tilt():
    row = profile_of(analysed(simulated(Roof(tracker=True))))
    assert (row["mount"], row["tilt"], row["azimuth"]) == ("tracker", None, None)


def test_an_east_west_roof_is_two_planes_and_not_shade():
    east, west = (simulated(Roof(azimuth=azimuth, tilt=30)) for azimuth in (90, 270))
    found = analysed(east, east.series.with_columns(pl.col("power_w") + west.series["power_w"]))
    assert found.model.mount == "two_planes"
    assert shade_loss(found) < 0.01


def test_clipping_is_measured_and_is_neither_shade_nor_dirt():
    roof = simulated(Roof(dc_ac_ratio=1.5))
    found = analysed(roof)
    assert profile_of(found)["clipping_kw"] == pytest.approx(5 / 1.5, rel=0.01)
    assert shade_loss(found) < 0.01 and soiling_error(found, roof) < 0.003


@pytest.mark.parametrize("changes", [((220, 0.7),), ((150, 1.4),), ((100, 0.75), (170, 1.0))])
def test_a_capacity_change_is_dated_and_is_neither_shade_nor_dirt(changes):
    roof = simulated(Roof(capacity_changes=changes))
    found = analysed(roof)
    assert len(found.performance.capacity_changes()) == len(changes)
    assert np.mean(np.abs(found.performance.capacity_ratio / roof.truth["capacity_ratio"].to_numpy() - 1) < 0.05) > 0.97
    assert shade_loss(found) < 0.01 and soiling_error(found, roof) < 0.005
    assert profile_of(found)["capacity_kw"] == pytest.approx(4.4 * changes[-1][1], rel=0.1)


def test_a_wash_while_a_string_is_out_is_not_its_repair():
    dusty = Roof(soiling_per_day=0.003, cleaning_rain_mm=1e9, washes=(60, 120, 300, 370), faults=((230, 340, 0.25),))
    roof = simulated(dusty, days=430)
    found = analysed(roof)
    changes = found.performance.capacity_changes()
    assert (changes["day"].to_numpy() - found.matrix.days[0]).astype(int) == pytest.approx([230, 340], abs=5)
    assert changes["capacity_ratio"].to_list() == pytest.approx([0.75, 1], abs=0.03)
    assert soiling_error(found, roof) < 0.03


def test_a_string_that_is_out_in_the_shaded_season_is_dated():
    roof = simulated(Roof(obstacles=(Chimney(180, 42, 150, 0.95),), faults=((345, 500, 0.35),)), days=900)
    found = analysed(roof)
    changes = found.performance.capacity_changes()
    assert (changes["day"].to_numpy() - found.matrix.days[0]).astype(int) == pytest.approx([345, 500], abs=8)


def test_snow_and_outages_are_neither_shade_nor_dirt_nor_capacity():
    roof = simulated(
        Roof(snow=True, outages=((100.5, 125), (200.3, 200.5))), climate=replace(CLOUDY, mean_temp_c=7), days=730
    )
    found = analysed(roof)
    assert roof.truth["snow_kwh"].sum() > 0 and found.performance.capacity_changes().is_empty()
    assert shade_loss(found) < 0.01 and soiling_error(found, roof) < 0.003


def test_configured_facts_are_kept_and_named_so():
    row = profile_of(analysed(simulated(Roof()), latitude=39.7, tilt=25.0, azimuth=180.0, capacity_kw=5.0))
    assert [row[name] for name in ("latitude", "tilt", "azimuth", "capacity_kw")] == [39.7, 25, 180, 5]
    assert (row["latitude_source"], row["longitude_source"]) == ("configured", "estimated")
