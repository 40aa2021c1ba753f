import numpy as np
import polars as pl
import pytest

from pvassets.analysis.site import shade, shade_paper
from pvassets.analysis.site.chain import analyse_shade
from pvassets.analysis.site.matrix import from_lists
from pvassets.analysis.site.reference_power import clear_sky_power
from pvassets.analysis.site.shade_losses import ShadedYear
from pvassets.errors import NotApplicable
from pvassets.simulate.obstacles import Chimney, Tree
from pvassets.simulate.roof import Roof, coarsen
from pvassets.simulate.weather import Place
from pvassets_tests.analysis.site.roofs import DENVER, SYDNEY, TREE, analysed, scaled, shade_loss, simulated

NAIROBI = Place(-1.3, 36.8, "Africa/Nairobi")


@pytest.fixture(scope="module")
def treed():
    roof = simulated(Roof(obstacles=(TREE,)), days=365)
    found = analysed(roof)
    return roof, found, analyse_shade(found)


@pytest.mark.parametrize(
    ("roof", "place"),
    [
        (Roof(azimuth=90, tilt=35), DENVER),
        (Roof(azimuth=265, obstacles=(Tree(250, 45, 60),), soiling_per_day=0.002), DENVER),
        (Roof(obstacles=(Tree(180, 62, 110, 0.85),)), DENVER),
        (Roof(azimuth=180, tilt=12, obstacles=(Chimney(300, 50, 30, 0.7),)), SYDNEY),
        (Roof(tilt=10, obstacles=(Tree(90, 55, 70),)), NAIROBI),
    ],
    ids=["east and open", "west and dusty", "all winter", "facing the pole", "on the equator"],
)
def test_the_yearly_loss_is_found(roof, place):
    simulation = simulated(roof, place, days=365)
    total = analyse_shade(analysed(simulation)).total().row(0, named=True)
    assert total["loss_fraction"] == pytest.approx(simulation.shade_loss, abs=0.025)
    assert total["loss_low"] <= simulation.shade_loss <= total["loss_high"]
    assert total["loss_kwh_per_year"] == pytest.approx(simulation.shade_kwh_per_year, abs=250)


def test_the_components_add_up_and_shade_only_takes(treed):
    rows = treed[2].components.to_frame()
    power, sky, lost, residual = (from_lists(rows[name]) for name in ("power", "clear_sky", "shade", "residual"))
    assert power.shape == (47, 256) and np.nanmax(power) == 1
    np.testing.assert_allclose(sky + lost + residual, power, atol=1e-12)
    assert (lost <= 0).all() and (sky + lost >= -1e-12).all() and np.nanmean(np.abs(residual)) < 0.015


def test_the_loss_lies_where_and_when_the_tree_stands(treed):
    year = treed[2]
    sky, hours = year.by_sun_position(), year.by_hour()
    assert np.average(sky["sun_azimuth"], weights=sky["loss_kwh"]) == pytest.approx(TREE.azimuth, abs=6)
    assert sky.filter(pl.col("sun_elevation") > TREE.height + 7)["loss_kwh"].sum() < 0.02 * sky["loss_kwh"].sum()
    assert hours.filter(pl.col("hour") < 12)["loss_kwh"].sum() > 0.97 * hours["loss_kwh"].sum()
    seasons = dict(hours.group_by("season").agg(pl.col("loss_kwh").sum()).rows())
    assert seasons["winter"] > 2 * seasons["summer"]
    assert sky["loss_kwh"].sum() == pytest.approx(hours["loss_kwh"].sum())
    assert sky["loss_kwh"].sum() == pytest.approx(year.total()["loss_kwh_per_year"].item())


def test_the_step_does_not_matter():
    roof = simulated(Roof(obstacles=(TREE,)), days=365, step_s=60)
    losses = [shade_loss(analysed(roof, coarsen(roof.series, step_s))) for step_s in (60, 900, 3600)]
    assert np.ptp(losses) < 0.015


@pytest.mark.parametrize("factor", [1e-3, 1e4])
def test_the_unit_does_not_matter(treed, factor):
    roof, found, _ = treed
    other = analysed(roof, scaled(roof, factor))
    assert other.clear_days["clear"].equals(found.clear_days["clear"])
    assert shade_loss(other) == pytest.approx(shade_loss(found), abs=1e-4)


def test_the_papers_decomposition_sees_the_same_shadow(treed):
    roof, found, year = treed
    data = shade.shade_input(found.matrix, found.location, found.clear_days["clear"].to_numpy())
    paper = shade_paper.decompose(data, points=32)
    assert np.corrcoef(paper.shade.ravel(), year.components.shade.ravel())[0, 1] > 0.8
    assert ShadedYear(paper, found.location).total()["loss_fraction"].item() == pytest.approx(roof.shade_loss, abs=0.05)


@pytest.mark.parametrize(
    ("roof", "days", "reason"),
    [
        (Roof(tracker=True), 400, "tracks the sun"),
        (Roof(), 218, "needs a year of data, has 218 days"),
        (Roof(gaps=((218, 399),)), 400, "needs a year of data, has 2[12]"),
        (Roof(outages=((70, 275),)), 400, "needs clear days in every season"),
    ],
)
def test_where_the_method_does_not_apply_it_says_why(roof, days, reason):
    with pytest.raises(NotApplicable, match=reason):
        analyse_shade(analysed(simulated(roof, days=days)))


def test_clear_sky_power_matches_the_true_clear_day(treed):
    roof, found, year = treed
    clear = found.clear_days["clear"].to_numpy()
    rows = clear_sky_power(found.matrix, found.location, found.model, found.performance, clear, shade=year.components)
    for column, true in (("clear_sky_w", roof.clear_sky_w), ("shaded_w", roof.shaded_clear_sky_w)):
        ratio = from_lists(rows[column]).sum(axis=1) / 4000 / roof.weather.kwh(true)
        assert np.median(ratio) == pytest.approx(1, abs=0.025)
    misfit = np.abs(from_lists(rows["shaded_w"]) - found.matrix.values)[clear]
    assert np.nansum(misfit) < 0.04 * np.nansum(found.matrix.values[clear])
