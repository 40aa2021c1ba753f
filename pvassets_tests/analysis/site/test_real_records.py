import numpy as np
import polars as pl
import pytest

from benchmarks.field import planted_losses
from pvassets.analysis.site.chain import analyse_site
from pvassets_tests.shared_data import shared


@pytest.fixture(scope="module")
def golden():
    record = planted_losses.golden()
    return record, analyse_site(record.series, record.site)


def test_system_50_ran_an_hour_ahead_each_summer(golden):
    noon = (pl.col("day").cast(pl.Datetime("us")) + pl.duration(hours=12)).dt.replace_time_zone("America/Denver")
    right = golden[1].clock_shifts.select(pl.col("shift_minutes") == noon.dt.dst_offset().dt.total_minutes())
    assert right.mean().item() >= 0.98


def test_system_50_is_placed_in_golden_on_a_steep_fixed_rack(golden):
    record, found = golden
    assert (found.location.latitude, found.location.longitude) == pytest.approx(
        (record.latitude, record.longitude), abs=2
    )
    assert found.model.mount == "fixed" and found.performance.capacity_changes().is_empty()


def test_losses_planted_in_system_50_come_back(golden):
    for _, added, found in planted_losses.plant(golden[0], "winter noon wall", "0.2% a day", golden[1]):
        assert added > 0.05 and found == pytest.approx(added, abs=0.03)


def test_a_dry_summer_is_dirt_and_losses_planted_on_top_come_back():
    shared("site/inverter_2016.csv")
    record = planted_losses.inverter_2016()
    before = analyse_site(record.series, record.site)
    assert before.performance.capacity_changes().is_empty() and set(before.clock_shifts["shift_minutes"]) == {0}
    assert before.matrix.days[np.argmin(before.soiling.ratio)].item().month == 10
    for _, added, found in planted_losses.plant(record, "evening ridge", "0.2% a day", before):
        assert added > 0.04 and found == pytest.approx(added, abs=0.03)
