import polars as pl
import pytest

from benchmarks.field import intervals
from pvassets.simulate.roof import Roof
from pvassets_tests.analysis.site.roofs import DENVER, modelled, simulated
from pvassets_tests.shared_data import shared


def profile(series, **given):
    return modelled(series, **given)["site_profile"].row(0, named=True)


def test_an_estimate_has_a_range_that_holds_the_truth_and_a_setting_has_none():
    series = simulated(Roof()).series
    found, told = profile(series), profile(series, latitude=DENVER.latitude, tilt=25)
    for quantity, truth in zip(intervals.QUANTITIES, (DENVER.latitude, DENVER.longitude, 25, 180), strict=True):
        assert truth - 12 < found[f"{quantity}_low"] < truth < found[f"{quantity}_high"] < truth + 12
    assert told["latitude_low"] is told["tilt_high"] is None and told["azimuth_low"] < 180 < told["azimuth_high"]


def test_a_level_array_has_no_azimuth():
    found = profile(simulated(Roof(tilt=0)).series)
    assert found["azimuth"] is None and found["tilt_low"] == 0


@pytest.mark.parametrize("days", [60, 400])
def test_inverters_on_a_timer_do_not_put_a_site_on_the_equator(days):
    awake = pl.col("ts").dt.convert_time_zone("Etc/GMT+7").dt.hour().is_between(4, 19)
    series = simulated(Roof()).series.filter(pl.col("day") < pl.col("day").min() + pl.duration(days=days))
    location = modelled(series.with_columns(power_w=pl.max_horizontal("power_w", awake * 60)))["site_location"]
    assert location["latitude"].item() == pytest.approx(DENVER.latitude, abs=2 * location["latitude_sd"].item())
    assert location["latitude_sd"].item() < 12


@pytest.mark.parametrize("name", ["bangkok", "hebei_4"])
def test_real_sites_lie_inside_their_ranges_or_are_unknown(name):
    shared("field")
    found = intervals.profile_of(*intervals.series_of(name))
    truths = zip(intervals.QUANTITIES, intervals.FIELD[name], strict=True)
    scores = [intervals.judged(found, quantity, truth) for quantity, truth in truths if truth is not None]
    assert any(scores) and all(score[0] for score in scores if score)
