import polars as pl
import pytest

from benchmarks.field import intervals
from pvassets.simulate.roof import Roof, coarsen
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


def test_a_timer_at_one_end_of_the_day_leaves_the_latitude_unknown():
    hour = pl.col("ts").dt.convert_time_zone("Etc/GMT+7").dt.hour()
    series = coarsen(simulated(Roof()).series.head(96 * 120), 3600)
    timed = series.with_columns(power_w=pl.max_horizontal("power_w", hour.is_between(12, 17) * 400))
    assert profile(timed)["latitude"] is None


def test_a_winter_of_smog_leaves_the_tilt_unknown():
    series = simulated(Roof(tilt=35)).series
    smog = 1 - 0.5 * ((pl.col("day").dt.ordinal_day() + 10) / 58.1).cos().clip(0) ** 2
    assert profile(series)["tilt"] == pytest.approx(35, abs=3)
    assert profile(series.with_columns(pl.col("power_w") * smog))["tilt"] is None


@pytest.mark.parametrize(("name", "days"), [("bangkok", 91), ("bangkok", 999), ("hebei_4", 999), ("hebei_6", 999)])
def test_real_sites_lie_inside_their_ranges_or_are_unknown(name, days):
    shared("field")
    series, site = intervals.series_of(name)
    found = intervals.profile_of(series.filter(pl.col("day") <= pl.col("day").min() + pl.duration(days=days)), site)
    truths = zip(intervals.QUANTITIES, intervals.FIELD[name], strict=True)
    scores = [intervals.judged(found, quantity, truth) for quantity, truth in truths if truth is not None]
    assert any(scores) and all(score[0] for score in scores if score)
