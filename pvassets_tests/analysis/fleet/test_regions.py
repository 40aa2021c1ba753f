import numpy as np
import polars as pl
import pytest

from pvassets.analysis.fleet.regions import to_cartesian, weather_regions
from pvassets_tests.shared_data import shared


def towns(*centres, size=6, spread=0.02, seed=0):
    rng = np.random.default_rng(seed)
    rows = [
        (f"t{town}-{n}", latitude + rng.normal(0, spread), (longitude + rng.normal(0, spread) + 180) % 360 - 180)
        for town, (latitude, longitude) in enumerate(centres)
        for n in range(size)
    ]
    return pl.DataFrame(rows, ["site", "latitude", "longitude"], orient="row")


def ids(sites, **options):
    return dict(weather_regions(sites, **options).select("site", "region").rows())


def groups(sites, **options):
    """The towns in each region."""
    found = ids(sites, **options)
    return sorted(sorted({s.split("-")[0] for s in found if found[s] == region}) for region in set(found.values()))


def test_a_degree_of_longitude_shrinks_towards_the_pole():
    points = to_cartesian(np.array([0, 0, 60, 60]), np.array([0, 1, 0, 1]))
    assert np.linalg.norm(points[::2] - points[1::2], axis=1) == pytest.approx([111.2, 55.6], abs=0.1)


def test_one_town_is_one_region_even_across_the_date_line():
    assert groups(towns((-16.8, 180), size=20)) == [["t0"]]


def test_nicosia_and_larnaca_are_two_regions():
    assert groups(towns((35.17, 33.36), (34.92, 33.63))) == [["t0"], ["t1"]]


@pytest.mark.parametrize("seed", range(12))
def test_every_separate_town_becomes_one_region(seed):
    rng = np.random.default_rng(seed)
    cells = rng.permutation(16)[: rng.integers(1, 10)]
    sites = towns(*[(35 + 0.4 * (c // 4), 33 + 0.5 * (c % 4)) for c in cells], size=rng.integers(4, 15), seed=seed)
    assert groups(sites) == [[f"t{n}"] for n in range(len(cells))]
    assert ids(sites.sample(fraction=1, shuffle=True, seed=1)) == ids(sites)


def test_a_sprawling_fleet_is_cut_into_regions_that_share_their_weather():
    regions = weather_regions(towns((50, 10), size=300, spread=0.5))
    assert regions["distance_km"].max() <= 30
    assert regions["region"].n_unique() < 50


def test_a_configured_count_is_obeyed_as_far_as_there_are_places():
    sites = towns((35, 33), (35.4, 33), (48, 2))
    assert groups(sites, count=2) == [["t0", "t1"], ["t2"]]
    assert len(groups(sites, count=5)) == 5
    assert len(groups(towns((35, 33), (48, 2), spread=0), count=5)) == 2


def test_ids_stay_when_sites_and_towns_join():
    sites = towns((10, 10), (35, 33), (48, 2))
    before = ids(sites[7:16])
    after = ids(sites, previous=before)
    assert {site: after[site] for site in before} == before
    assert after["t0-0"] == 2


def test_a_site_without_coordinates_has_no_region():
    sites = pl.DataFrame({"site": ["a", "b", "c"], "latitude": [35.0, None, 35.0], "longitude": [33.0, None, None]})
    assert ids(sites) == {"a": 0, "b": None, "c": None}
    assert ids(sites[1:]) == {"b": None, "c": None}


def test_taiwan_has_a_northern_and_a_southern_group():
    arrays = pl.read_csv(shared("fleet/taiwan_daily.csv"), infer_schema_length=None).unique(["Lat", "Lon", "Capacity"])
    sites = arrays.select(site=pl.format("{}-{}", "Lat", "Capacity"), latitude="Lat", longitude="Lon")
    found = weather_regions(sites).join(sites, on="site")
    sizes = found.group_by("region", north=pl.col("latitude") > 24.5).len().sort("north")
    assert sizes.rows() == [(0, False, 10), (1, True, 4)]
