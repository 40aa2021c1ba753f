"""Dirt, shade and ageing on the field records. What is known of them is model-labelled."""

from datetime import date

import polars as pl
import pytest

from benchmarks.field.planted_losses import field_record
from pvassets.analysis.site.chain import analyse_shade, analyse_site
from pvassets_tests.shared_data import shared


def analysed(name, first=date.min, last=date.max):
    shared("field")
    record = field_record(name)
    return analyse_site(record.series.filter(pl.col("day").is_between(first, last)), record.site)


def test_devons_winter_is_no_dirt():
    assert analysed("devon", last=date(2019, 12, 31)).soiling.ratio.min() > 0.97


def test_san_diegos_dry_season_is_dirt_before_any_rain_has_ended_it():
    soiling = analysed("san_diego_2", date(2015, 6, 1), date(2016, 9, 30)).soiling
    assert soiling.ratio[-1] < 0.92 and soiling.high[-14:].min() < 0.97


def test_trondheims_snow_is_no_step_and_its_ageing_cannot_be_told():
    found = analysed("trondheim")
    assert found.performance.capacity_changes().is_empty() and found.degradation is None


@pytest.mark.parametrize(("name", "kind"), [("australia_1", "skyline_fraction"), ("hebei_6", "unexplained_fraction")])
def test_hills_and_a_dim_winter_are_no_obstacle(name, kind):
    found = analyse_shade(analysed(name)).total().row(0, named=True)
    assert found["obstacle_fraction"] < 0.01 and found[kind] > 0.03
