"""Analyses that run ahead of their steps give what they would have given in turn."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pvassets.simulate.roof import random_roof
from pvassets.warehouse.store import Warehouse
from pvassets.warehouse.tables import TABLES
from pvassets_tests.fleets import cli, drop, make_home, spawn


@pytest.fixture(scope="module")
def homes(tmp_path_factory):
    """One roof, run by itself with a second process, and in the same runs as a twin."""
    roof = random_roof(11, days=370, step_s=1800, shade=0.15, dusty=True)
    text = roof.series.select(pl.col("ts").alias("timestamp"), "power_w").write_csv()
    made = []
    for sites in ("a", "ab"):
        toml = "".join(f'[sites.{site}]\ntimezone = "{roof.weather.place.timezone}"\n' for site in sites)
        made.append(make_home(tmp_path_factory.mktemp(sites), toml=toml))
        for site in sites:
            drop(made[-1], f"{site}/1.csv", text)
    alone = spawn(made[0], "run", "--workers", "2")
    assert cli(made[1], "run") == 0
    output = alone.communicate()[0]
    assert alone.returncode == 0, output
    return made


@pytest.mark.xdist_group("ahead")
def test_the_tables_are_the_same(homes):
    alone, paired = map(Warehouse, homes)
    assert alone.read("shade_loss", ["a"])["loss_fraction"].item() > 0.1
    for name in (name for name, table in TABLES.items() if table.layout != "fleet"):
        assert_frame_equal(alone.read(name, ["a"]), paired.read(name, ["a"]), check_exact=True)


@pytest.mark.xdist_group("ahead")
def test_the_plots_are_the_same(homes):
    alone, paired = (
        {path.name: path.read_bytes().partition(b"PNG")[2] for path in (home.warehouse / "_plots" / "a").iterdir()}
        for home in homes
    )
    assert alone == paired and sum(map(bool, alone.values())) == 5
