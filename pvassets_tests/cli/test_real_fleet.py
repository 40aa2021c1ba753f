"""Real files through `pvassets add` and `pvassets run`, as a new user would."""

import pytest

from pvassets.config import Home
from pvassets_tests.fleets import cli, query
from pvassets_tests.shared_data import shared, system_50

pytestmark = pytest.mark.xdist_group("real")


def add(home, files, site, zone, *mappings, flags=()):
    columns = [word for mapping in mappings for word in ("--column", mapping)]
    assert cli(home, "add", *files, "--site", site, "--timezone", zone, *columns, *flags) == 0


def total_kwh(home, site):
    return query(home, "SELECT sum(energy_kwh) FROM daily_energy WHERE site = ?", site)[0][0]


def test_system_50_goes_through_to_its_shade_loss(tmp_path):
    home = Home(tmp_path.resolve())
    add(home, [system_50()], "golden", "America/Denver", "ac_power_2=power_w")
    assert cli(home, "run") == 0
    assert total_kwh(home, "golden") == pytest.approx(13_792, rel=0.01)
    assert query(home, "SELECT count(*), min(len(power)), max(len(power)) FROM shade_input") == [(47, 256, 256)]
    ((loss, latitude),) = query(home, "SELECT loss_fraction, latitude FROM shade_loss JOIN site_profile USING (site)")
    assert 0 <= loss < 0.2
    assert latitude == pytest.approx(39.74, abs=3)
    assert query(
        home, "SELECT shift_minutes FROM clock_shifts WHERE day IN ('2012-01-15', '2012-07-15') ORDER BY day"
    ) == [(0,), (60,)]


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("real").resolve())
    west = "America/Los_Angeles"
    add(home, [shared("site/rooftop_utc_long.csv")], "roof", west, "ac_power=power_kw", flags=["--clock", "UTC"])
    add(home, [shared("site/inverter_2016.csv")], "inverter", west, "ac_power_inv_30339=power_kw")
    plant = sorted(shared("siblings").glob("Plant_2_*.csv"))
    add(home, plant, "plant", "Asia/Kolkata", "AC_POWER=power_kw", "SOURCE_KEY=panel", "IRRADIATION=poa_kwm2")
    taiwan = ["Generation=energy_kwh", "Lat=site", "Lon=site", "Capacity=site"]
    add(home, [shared("fleet/taiwan_daily.csv")], "taiwan", "Asia/Taipei", *taiwan)
    assert cli(home, "run") == 0
    return home


@pytest.mark.parametrize(("site", "kwh"), [("roof", 6_994), ("inverter", 6_719), ("plant", 4_083_507)])
def test_energy_totals_are_the_known_ones(fleet, site, kwh):
    assert total_kwh(fleet, site) == pytest.approx(kwh, rel=0.01)


def test_the_plants_22_inverters_are_diagnosed(fleet):
    assert query(fleet, "SELECT count(DISTINCT panel) FROM expected_power WHERE site = 'plant'") == [(22,)]
    assert query(fleet, "SELECT count(*) FROM panel_faults WHERE fault = 'open_circuit'")[0][0] > 10


def test_the_taiwan_arrays_fall_into_their_two_groups_and_get_labels(fleet):
    sizes = "SELECT count(DISTINCT site) n FROM soilage_clusters WHERE region IS NOT NULL GROUP BY region ORDER BY n"
    assert query(fleet, sizes) == [(4,), (10,)]
    assert query(fleet, "SELECT count(*) FROM soilage_clusters WHERE label = 'clean'")[0][0] > 1000
