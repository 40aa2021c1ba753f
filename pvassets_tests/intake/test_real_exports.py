"""Portals' and loggers' real exports, through `pvassets add` and `pvassets run`, to their known energies."""

import pytest

from pvassets.config import Home
from pvassets_tests.fleets import cli, query
from pvassets_tests.readers.test_real_files import KNOWN_KWH
from pvassets_tests.shared_data import shared


def test_each_export_gives_its_known_energy(tmp_path):
    home, expected = Home(tmp_path.resolve()), {}
    for pattern, zone, settings, kwh in (case for case in KNOWN_KWH if case[0].startswith("exports/")):
        files = sorted(shared(".").glob(pattern))
        columns = [f"--column={header}={name}" for header, name in settings.get("columns", {}).items()]
        assert cli(home, "add", *files, "--site", files[0].stem, "--timezone", zone, *columns) == 0
        expected[files[0].stem] = kwh
    assert len(expected) == 9
    assert cli(home, "run") == 0
    found = dict(query(home, "SELECT site, sum(energy_kwh) FROM daily_energy GROUP BY site"))
    assert found == pytest.approx(expected, rel=0.01)
