"""A home as format 1 wrote it. Never write this archive again: later releases must open it as it is."""

import shutil
from pathlib import Path

import pytest

from pvassets.config import Home
from pvassets_tests.fleets import KWH_PER_KW, cli, drop, energy, query, telemetry


def test_a_format_1_home_opens_whole_and_takes_new_days(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    home, one_day = Home(tmp_path.resolve()), pytest.approx(KWH_PER_KW, rel=0.01)
    assert energy(home, "array") == dict.fromkeys(range(6), one_day)
    assert query(home, "SELECT count(*), count(DISTINCT panel) FROM raw_telemetry") == [(6 * 48 * 4, 4)]
    assert query(home, "SELECT count(*) FROM panel_models") == [(4,)]

    drop(home, "array/more.csv", telemetry([5], peak=500, panels=4), written=2_000_000_000)
    assert cli(home, "run") == 0
    assert energy(home, "array") == dict.fromkeys(range(5), one_day) | {5: pytest.approx(KWH_PER_KW / 2, rel=0.01)}
    # The stored model diagnoses the new readings, and the stored copy of the archived file is read again.
    assert query(home, "SELECT sum(expected_w) / sum(actual_w) FROM expected_power") == [(pytest.approx(1, abs=0.05),)]
    assert cli(home, "run", "--rebuild") == 0
    assert len(energy(home, "array")) == 6
