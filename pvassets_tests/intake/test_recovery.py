"""Lost records, lost copies and kills take no reading with them."""

import shutil

import pytest

from pvassets.config import Home
from pvassets.errors import WarehouseError
from pvassets.intake.tidy import tidy
from pvassets.intake.verifying import find_faults, repair
from pvassets.intake.versions import day_versions
from pvassets_tests.fleets import cli, drop
from pvassets_tests.intake.homes import add, each_kill, flat, ingest, new_home, rows, scan, values

READINGS = {0: 1, 1: 2000, 2: 3, 3: 4}


@pytest.fixture(scope="module")
def stocked(tmp_path_factory):
    """A superseded version, a file in the inbox, and an archived one with its own flags that corrects it."""
    home = new_home(tmp_path_factory.mktemp("recovery"), "roof")
    add(home, "export.csv", flat([0], 1))
    add(home, "export.csv", flat([1, 2], 3))
    add(home, "fix.csv", flat([1], 2, "P"), "--column", "P=power_kw")
    add(home, "wrong.csv", flat([9], 9))
    add(home, "last.csv", flat([3], 4))
    (home.inbox / "roof" / "fix.csv").unlink()
    cli(home, "forget", "--last", "roof/wrong.csv")
    ingest(home)
    return home


@pytest.fixture
def home(stocked, tmp_path):
    return Home(shutil.copytree(stocked.path, tmp_path.resolve() / "home"))


def spoil(home, patterns, how):
    paths = [path for pattern in patterns.split() for path in home.warehouse.glob(pattern)]
    assert paths
    for path in paths:
        path.unlink() if how == "deleted" else path.write_bytes(path.read_bytes()[:9])
    return paths


@pytest.mark.parametrize("how", ["deleted", "damaged"])
@pytest.mark.parametrize("patterns", ["_files/*/*.json", "_files/*/*.json _files/*/*.rows _state/readings/*"])
def test_the_register_is_rebuilt_from_the_copies(home, stocked, patterns, how):
    spoil(home, patterns, how)
    with pytest.raises(WarehouseError, match="brought up to date"):
        rows(home)
    tidy(home)
    assert scan(home).equals(scan(stocked))
    assert rows(home).equals(rows(stocked))
    assert day_versions(home, "roof").items() <= day_versions(stocked, "roof").items()


def test_an_old_record_from_a_backup_loses_no_later_file(home):
    record = home.warehouse / "_files/roof/register.json"
    backup = record.read_bytes()
    add(home, "new.csv", flat([4], 5))
    (home.inbox / "roof/new.csv").unlink()
    record.write_bytes(backup)
    tidy(home)
    assert values(home) == READINGS | {4: 5}


def test_with_the_copies_lost_too_the_tables_give_the_readings_back(home):
    shutil.rmtree(home.warehouse / "_files")
    assert len(find_faults(home, home.fleet())) == 3
    assert values(home) == READINGS
    assert sum("copy of this file was lost" in (notes or "") for notes in scan(home)["notes"]) == 2


@pytest.mark.parametrize("how", ["deleted", "damaged"])
@pytest.mark.parametrize("patterns", ["_files/*/*.rows", "_files/*/*.json", "format.json"])
def test_verify_names_each_spoilt_part_and_repairs_it(home, patterns, how):
    assert find_faults(home, home.fleet()) == []
    paths = spoil(home, patterns, how)
    faults = find_faults(home, home.fleet())
    assert sorted(fault.path for fault in faults) == sorted(paths)
    repair(home, home.fleet(), faults)
    assert (find_faults(home, home.fleet()), values(home)) == ([], READINGS)


def test_a_lost_copy_is_made_again_from_the_inbox_or_stays_named(home):
    spoil(home, "_files/*/*.gz", "damaged")
    repair(home, home.fleet(), find_faults(home, home.fleet()))
    left = sorted(fault.what for fault in find_faults(home, home.fleet()))
    assert left == ["is damaged: the copy of roof/export.csv", "is damaged: the copy of roof/fix.csv"]
    assert values(home) == READINGS


def test_repair_takes_in_the_rows_that_nothing_else_knows(home):
    for folder in (home.warehouse / "_files", home.warehouse / "_state", home.inbox):
        shutil.rmtree(folder)
    repair(home, home.fleet(), find_faults(home, home.fleet()))
    assert (find_faults(home, home.fleet()), values(home)) == ([], READINGS)


def test_a_scan_that_is_killed_at_any_point_loses_no_change(home):
    drop(home, "roof/export.csv", flat([2, 5], 6))
    (home.inbox / "roof/last.csv").rename(home.inbox / "roof/renamed.csv")
    killed = list(each_kill(home, scan))
    listing = scan(home)
    for other in killed:
        assert scan(other).equals(listing)
        assert day_versions(other, "roof") == day_versions(home, "roof")
