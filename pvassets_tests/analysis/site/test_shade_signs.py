import numpy as np
import polars as pl
import pytest

from pvassets.analysis.site.chain import analyse_shade
from pvassets.analysis.site.shade import ShadeComponents
from pvassets.simulate.obstacles import Chimney, Rows, Tree, level_skyline
from pvassets.simulate.roof import Roof
from pvassets_tests.analysis.site.roofs import DENVER, SYDNEY, analysed, scaled, simulated

KINDS = ("obstacle_fraction", "skyline_fraction", "row_fraction")
OPEN = Roof(tilt=30)


def total(simulation, factor=1.0):
    return analyse_shade(analysed(simulation, scaled(simulation, factor))).total().row(0, named=True)


@pytest.mark.parametrize(
    ("roof", "place", "kind"),
    [
        (Roof(azimuth=30, obstacles=(level_skyline(east=22),)), SYDNEY, "skyline_fraction"),
        (Roof(tilt=30, obstacles=(Rows(30, 180, 0.6),)), DENVER, "row_fraction"),
        (Roof(obstacles=(Tree(235, 28, 70),)), DENVER, "obstacle_fraction"),
    ],
    ids=["hills", "rows", "a low broad tree"],
)
def test_each_kind_of_shade_is_told_by_its_outline(roof, place, kind):
    simulation = simulated(roof, place, days=365)
    found = total(simulation)
    assert found[kind] == pytest.approx(simulation.shade_loss, rel=0.3) and simulation.shade_loss > 0.02
    assert sum(found[name] for name in KINDS) == pytest.approx(found["loss_fraction"])
    assert found[kind] > 0.9 * found["loss_fraction"]


def test_a_tree_before_the_hills_is_placed_and_counted_apart():
    found = total(simulated(Roof(obstacles=(level_skyline(15, 15), Tree(225, 50, 40))), days=365))
    assert found["obstacle_fraction"] > 0.03 and found["skyline_fraction"] > 0.015
    assert (found["obstacle_azimuth"], found["obstacle_elevation"]) == pytest.approx((225, 48), abs=6)


@pytest.mark.parametrize("deficit", ["dim winter", "notch high in the sky", "mornings that differ"])
def test_a_deficit_without_the_signs_of_shade_is_unexplained(deficit):
    simulation = simulated(OPEN, days=365)
    sun, day = simulation.weather.sun, simulation.series["day"]
    depth = np.random.default_rng(0).uniform(0.1, 0.7, 365)[sun.day_index]
    lost = {
        "dim winter": np.interp(day.dt.ordinal_day(), (35, 60, 285, 310), (0.35, 0, 0, 0.35)),
        "notch high in the sky": 0.5 * (np.hypot(sun.azimuth - 150, 2 * (sun.zenith - 40)) < 25),
        "mornings that differ": depth * (sun.azimuth < 180) * (sun.zenith > 60),
    }[deficit]
    found = total(simulation, 1 - lost)
    assert found["loss_fraction"] < 0.01 < 0.02 < found["unexplained_fraction"]


@pytest.mark.parametrize("cover", ["wall", "snow"])
def test_a_sunless_season_whose_edge_went_unseen_is_shade_if_the_next_days_show_the_obstacle(cover):
    walled = Roof(tilt=30, obstacles=(Chimney(180, 38, 150, opacity=1),))
    simulation = simulated(walled if cover == "wall" else OPEN, days=365)
    to_midwinter = np.abs((simulation.series["day"].dt.ordinal_day().to_numpy() + 192) % 365 - 182)
    passing = np.where((to_midwinter < 45) & (cover == "snow"), 0.25, 1)
    found = total(simulation, np.where((to_midwinter >= 45) & (to_midwinter < 88), np.nan, passing))
    assert found["loss_fraction"] == pytest.approx(simulation.shade_loss, abs=0.04)


def test_components_that_an_earlier_version_stored_still_open():
    rows = analyse_shade(analysed(simulated(OPEN, days=365))).components.to_frame()
    stored = rows.with_columns(pl.lit(None, pl.List(pl.Float64)).alias(name) for name in ("skyline", "rows"))
    assert not ShadeComponents.from_frame(stored).skyline.any()
