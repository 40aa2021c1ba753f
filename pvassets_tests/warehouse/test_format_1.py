"""Homes as format 1 wrote them. Never write these archives again: later releases must open them as they are."""

import json
import shutil
from pathlib import Path

import pytest

from pvassets.config import Home
from pvassets.intake.inbox import Intake
from pvassets.intake.tidy import tidy
from pvassets_tests.fleets import KWH_PER_KW, cli, drop, energy, query, telemetry
from pvassets_tests.intake.homes import each_kill, values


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


# By the last release of format 1: a rolling export, an archived file, an outranked one, a file that turned bad, one
# whose rewriting left a hole on day 12, and a file of two sites.
ROOF = dict.fromkeys([-3, -2, -1, 0, 1, 20], 1) | dict.fromkeys([2, 3, 4, 5], 0.5)
BARN = dict.fromkeys([0, 1, 2, 10, 20], 1) | dict.fromkeys([11, 14], 0.5)


@pytest.fixture
def used_home(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1-history.zip"), tmp_path / "home")
    return Home(tmp_path.resolve() / "home")


def peaks(home, site):
    return {number: round(max(found), -2) / 1000 for number, found in values(home, site).items()}


def test_archived_and_superseded_data_are_kept_through_a_rebuild(used_home):
    before = {site: energy(used_home, site) for site in ("roof", "barn")}
    assert (set(before["roof"]), set(before["barn"])) == (set(ROOF), set(BARN))
    assert cli(used_home, "verify") == 0
    (used_home.inbox / "barn/a.csv").unlink()
    assert cli(used_home, "run", "--rebuild") == 0
    assert energy(used_home, "roof") == pytest.approx(before["roof"])
    assert energy(used_home, "barn") == pytest.approx(before["barn"] | {12: before["barn"][10]})
    assert json.loads((used_home.warehouse / "format.json").read_text()) == {"format": 2}
    assert len(list(used_home.warehouse.glob("_files/*/*"))) == 3 + 2 * 8  # records; a copy and rows of each version
    assert cli(used_home, "verify") == 0


def test_a_conversion_that_is_killed_at_any_point_is_finished_by_the_next(used_home):
    for home in each_kill(used_home, lambda home: (Intake(home, home.fleet()), tidy(home)), every=5):
        tidy(home)
        assert (peaks(home, "roof"), peaks(home, "barn")) == (ROOF, BARN | {12: 1})


def test_copies_whose_ledger_was_lost_are_recovered(used_home):
    for record in used_home.warehouse.glob("_files/*/ledger.json"):
        record.unlink()
    tidy(used_home)
    assert (set(peaks(used_home, "roof")), set(peaks(used_home, "barn"))) == (set(ROOF), {*BARN, 12})
