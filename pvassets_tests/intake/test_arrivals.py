"""Ordinary habits with files lose no reading, and change none without a word."""

import gzip
import os
import re
import shutil
from datetime import date

import polars as pl
import pytest

from pvassets.config import Home
from pvassets.errors import ReadError
from pvassets.intake import reading_settings, storing
from pvassets.intake.inbox import Intake, read_files_again
from pvassets.intake.survey import survey_inbox
from pvassets.intake.versions import (
    NO_READINGS,
    day_versions,
    fleet_span,
    has_counters,
    register_version,
    site_version,
)
from pvassets.readers import sites
from pvassets_tests.fleets import JUNE, cli, day, drop, telemetry
from pvassets_tests.intake.homes import add, flat, new_home, rows, scan, statuses, values


@pytest.fixture
def home(tmp_path):
    return new_home(tmp_path, "roof")


def has_work(home):
    return any(survey.has_work for survey in survey_inbox(home, home.fleet()))


def test_downloads_of_one_name_are_all_kept_even_one_that_was_never_scanned(home):
    drop(home, "roof/export.csv", flat([0], 1))
    assert add(home, "export.csv", flat([1], 2)) == add(home, "export.csv", flat([2], 3)) == 0
    assert not has_work(home)
    assert values(home) == {0: 1, 1: 2, 2: 3}
    assert scan(home)["status"].to_list() == ["superseded", "superseded", "read"]


def test_a_rewritten_file_replaces_only_the_readings_that_it_holds(home):
    for text in (flat(range(3), 1), flat(range(3), 7, "poa_wm2"), flat([5], 2) + "2024-05-20 12:00:00,2\n"):
        drop(home, "roof/export.csv", text)
        scan(home)
    assert values(home) == {-12: 2, 0: 1, 1: 1, 2: 1, 5: 2}
    assert values(home, signal="poa_wm2") == {0: 7, 1: 7, 2: 7}


def test_a_rolling_export_follows_a_corrected_zone_whole(home):
    for first in (0, 2):
        drop(home, "roof/export.csv", flat(range(first, first + 3), first + 1))
        scan(home)
    home.config.write_text(home.config.read_text().replace("UTC", "Asia/Tokyo"))
    assert values(home) == {0: 1, 1: 1, 2: 3, 3: 3, 4: 3}
    assert (rows(home).height, str(rows(home)["ts"][0])) == (5 * 24, "2024-05-31 15:00:00+00:00")


def test_arrival_decides_and_touching_copying_renaming_or_restoring_changes_nothing(home, tmp_path):
    first = drop(home, "roof/z.csv", flat([0, 1], 1), written=1_700_000_000)
    scan(home)
    drop(home, "roof/a.csv", flat([1], 2), written=1_600_000_000)
    assert values(home) == {0: 1, 1: 2}
    before = day_versions(home, "roof"), site_version(home, "roof"), register_version(home)
    os.utime(first)
    copy = Home(shutil.copytree(home.path, tmp_path / "copy", copy_function=shutil.copyfile))
    for each in (home, copy):
        assert values(each) == {0: 1, 1: 2}
        assert (day_versions(each, "roof"), site_version(each, "roof"), register_version(each)) == before
    first.rename(first.with_name("renamed.csv"))
    assert statuses(home) == [("roof/a.csv", "read"), ("roof/renamed.csv", "read")]
    shutil.copytree(home.inbox / "roof", tmp_path / "backup", copy_function=shutil.copyfile)
    shutil.rmtree(home.inbox / "roof")
    assert values(home) == {0: 1, 1: 2}
    shutil.copytree(tmp_path / "backup", home.inbox / "roof")
    shutil.copyfile(first.with_name("renamed.csv"), first)
    assert values(home) == {0: 1, 1: 2}


def test_a_replacement_is_counted_and_shown(home, capsys):
    add(home, "a.csv", telemetry([0, 1]))
    add(home, "b.csv", telemetry([1, 2], peak=500))
    said = "Replaced 48 readings of roof/a.csv, 24 of them with other values, on 2024-06-02."
    assert f"{said} It cannot be told whether this is a correction or a second meter" in capsys.readouterr().out
    listing = scan(home)
    assert listing.select("arrival", "replaced_readings", "changed_readings").rows() == [(1, 0, 0), (2, 48, 24)]
    assert said in listing["notes"][1]


@pytest.mark.parametrize("names", [("a.csv", "a.csv"), ("a.csv", "b.csv")])
def test_repeated_days_and_a_rebuild_change_no_day_version(home, names):
    drop(home, f"roof/{names[0]}", telemetry(range(4)))
    scan(home)
    before = day_versions(home, "roof")
    drop(home, f"roof/{names[1]}", telemetry(range(1, 5)))
    assert scan(home)["notes"].null_count() == 2
    after = day_versions(home, "roof")
    assert after.items() - before.items() == {(day(4), after[day(4)])}
    read_files_again(home, None, refused_only=False)
    assert has_work(home)
    scan(home)
    assert (day_versions(home, "roof"), has_work(home), has_counters(home, "roof")) == (after, False, False)


@pytest.mark.parametrize("had_it_before", [False, True])
@pytest.mark.parametrize("reserved", [False, True])
def test_a_file_that_is_read_while_it_is_copied_ends_as_if_read_once(tmp_path, had_it_before, reserved):
    text, homes = telemetry([0, 1]), [new_home(tmp_path / name, "roof") for name in ("once", "torn")]
    for home in homes:
        if had_it_before:
            drop(home, "roof/a.csv", text)
        drop(home, "roof/b.csv", telemetry([1], peak=500))
        scan(home)
    noon = text.index("06-01 12:00:00,") + len("06-01 12:00:00,9")
    for size in (0, noon, noon + 1500):
        drop(homes[1], "roof/a.csv", text[:size] + "\0" * reserved * (len(text) - size))
        scan(homes[1])
        assert 9.0 not in rows(homes[1])["value"]
        assert not had_it_before or rows(homes[1]).height == 96
    for home in homes:
        drop(home, "roof/a.csv", text)
    assert scan(homes[1]).equals(scan(homes[0]))
    assert rows(homes[1]).equals(rows(homes[0]))
    assert len(list(homes[1].warehouse.glob("_files/roof/*"))) == 5


@pytest.mark.parametrize("last", ["1.25", "1.5"])
def test_a_whole_last_row_needs_no_line_end(home, last):
    drop(home, "roof/a.csv", flat([0], 1.25).removesuffix("1.25\n") + last)
    assert scan(home).select("readings", "notes").rows() == [(24, None)]


def test_a_polled_export_does_not_pile_up(home):
    for last in range(1, 6):
        drop(home, "roof/all.csv", flat(range(last, -1, -1), 1))
        scan(home)
    assert scan(home)["readings"].to_list() == [5 * 24, 6 * 24]


@pytest.mark.parametrize(
    ("headers", "panels"),
    [
        (("East roof AC power (W)", "West roof AC power (W)"), ["East roof", "West roof"]),
        (("Inverter 1 power (W)", "Inverter 2 power (W)"), ["Inverter 1", "Inverter 2"]),
        (("Inverter 1 power (W)", "String 2 power (W)"), [None]),
        (("Garage AC power (W)", "Barn AC power (W)"), [None]),
        (("AC power v1 (W)", "AC power v2 (W)"), [None]),
        (("East roof AC power (W)", "AC power (W)"), [None]),
    ],
)
def test_two_meters_are_two_panels_and_a_doubt_is_stated(home, capsys, headers, panels):
    for number, header in enumerate(headers):
        add(home, f"{number}.csv", flat([0, 1], number + 1, header))
    assert rows(home)["panel"].unique().sort().to_list() == panels
    assert rows(home)["value"].sum() == 48 * (3 if panels[0] else 2)
    assert ("cannot be told" in capsys.readouterr().out) == (panels == [None])


def test_the_user_settles_whether_files_are_meters(home):
    east, west = flat([0], 1, "East AC power (W)"), flat([0], 2, "West AC power (W)")
    add(home, "east.csv", east)
    add(home, "west.csv", west)
    add(home, "west.csv", west, "--whole-site")
    assert values(home) == {0: 2}
    add(home, "barn.csv", flat([5], 3), "--panel", "barn")
    add(home, "shed.csv", flat([5], 4), "--panel", "shed")
    add(home, "shed-again.csv", flat([5], 5), "--panel", "shed")
    assert values(home) == {0: 2, 5: [3, 5]}


def test_a_lone_inverter_joins_the_panels_of_a_wider_file(home):
    add(home, "wide.csv", flat([0], "1,2", "Inverter 1 power (W),Inverter 2 power (W)"))
    add(home, "third.csv", flat([0], 3, "Inverter 3 power (W)"))
    assert rows(home)["panel"].unique().sort().to_list() == ["Inverter 1", "Inverter 2", "Inverter 3"]
    add(home, "meter.csv", flat([0], 6))
    assert "roof/meter.csv, that is taken for the whole site" in scan(home)["notes"][1]


def test_a_file_stays_with_its_site_when_the_site_that_it_names_is_added_later(home):
    add(home, "a.csv", "site,timestamp,power_w\nbarn,2024-06-01 12:00,1\n")
    home.config.write_text(home.config.read_text() + '[sites.barn]\ntimezone = "UTC"\n')
    read_files_again(home, None, refused_only=False)
    assert values(home) == {0: 1}


def test_flags_belong_to_their_files(home):
    add(home, "a.csv", flat([0], 1, "P"), "--column", "P=power_w")
    add(home, "b.csv", flat([1], 2, "P"), "--column", "P=power_kw", "--clock", "Etc/GMT+12")
    add(home, "c.csv", flat([3], 3, "P"))
    site = home.fleet().sites["roof"]
    assert (site.columns, site.clock) == ({"P": "power_w"}, None)
    drop(home, "roof/b.csv", flat([1], 4, "P"))
    read_files_again(home, None, refused_only=False)
    assert values(home) == {0: 1, 1: 4000, 2: 4000, 3: 3}
    home.config.write_text(home.config.read_text().replace("power_w", "power_mw"))
    assert values(home) == {0: 1e6, 1: 4000, 2: 4000, 3: 3e6}


def test_a_download_that_was_refused_is_read_once_its_mapping_is_known(home):
    add(home, "export.csv", flat([0], 1, "P"))
    add(home, "export.csv", flat([1], 2, "P"))
    assert scan(home)["reason"].is_not_null().to_list() == [False, True]
    add(home, "export.csv", flat([1], 2, "P"), "--column", "P=power_w")
    assert values(home) == {0: 1, 1: 2}


def test_names_in_other_scripts_never_merge(home):
    names = ["Σχολείο 1", "Αποθήκη 1", "学校 1", "仓库 1", "Bø", "Bæ"]
    for pair in (names[::2], names[1::2]):
        text = "".join(f"{name},2024-06-01 12:00,{names.index(name)}\n" for name in pair)
        assert add(home, "fleet.csv", f"site,timestamp,power_w\n{text}", "--timezone", "UTC", site=None) == 0
    found = {values(home, site)[0]: site for site in home.fleet().sites if site != "roof"}
    assert [found[n][:-9] for n in range(6)] == ["Scholeio-1", "Apothiki-1", "site-1", "site-1", "Bo", "Bae"]


def test_a_site_keeps_its_readings_when_its_name_comes_to_give_another_id(home, monkeypatch):
    text = "site,timestamp,power_w\nΣχολείο 1,2024-06-01 12:00,1\nroof,2024-06-01 12:00,2\n"
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(sites, "as_id", lambda name, _: name.split()[-1])
        add(home, "fleet.csv", text)
    read_files_again(home, None, refused_only=False)
    assert values(home, "1") == {0: 1}
    fix = re.search(r"also_named = \[.*?\]", scan(home)["reason"][0])[0]
    home.config.write_text(f"{home.config.read_text()}{fix}\n")
    assert (scan(home)["reason"].null_count(), values(home, "1")) == (2, {0: 1})


def test_rows_from_the_future_are_set_aside_with_a_word(home):
    ahead = (date.today() - JUNE).days + 100
    drop(home, "roof/a.csv", flat([ahead - 110, ahead - 100, ahead], 1))
    drop(home, "roof/b.csv", flat([ahead], 1))
    listing = scan(home)
    assert f"Set aside 24 readings dated {day(ahead)}" in listing["notes"][0]
    assert "all its readings are dated" in listing["reason"][1]
    assert fleet_span(home) == (day(ahead - 110), date.today())


def test_a_wrong_version_or_an_earlier_one_is_taken_back_with_one_command(home, capsys):
    for text in (flat([0], 1), flat([1], 2), flat([1, 2], 9)):
        add(home, "export.csv", text)
    assert cli(home, "forget", "--last", "roof/export.csv") == 0
    assert "Forgot roof/export.csv: 48 readings, 2024-06-02 to 2024-06-03" in capsys.readouterr().out
    assert values(home) == {0: 1, 1: 2}
    assert day_versions(home, "roof")[day(2)] == NO_READINGS
    drop(home, "roof/export.csv", flat([3], 3))
    assert cli(home, "forget", "roof/export.csv") == 0
    assert values(home) == {3: 3}
    assert cli(home, "forget", "roof/export.csv") == 1
    (copy,) = home.warehouse.glob("_files/roof/*.gz")
    assert gzip.decompress(copy.read_bytes()).decode() == flat([3], 3)


def test_a_new_reader_reads_the_copies_again_and_a_refusal_keeps_the_rows(home, monkeypatch):
    path = drop(home, "roof/a.csv", flat([0], 1))
    scan(home)
    path.unlink()
    scan(home)

    def refuse(*_, **__):
        raise ReadError("no longer read")

    monkeypatch.setattr(reading_settings, "READER_VERSION", -1)
    monkeypatch.setattr(storing, "read_file", refuse)
    assert has_work(home)
    assert scan(home).select("status", "reason", "readings").rows() == [("archived", "no longer read", 24)]
    assert values(home) == {0: 1}
    assert not has_work(home)


def test_a_received_file_stays_though_the_inbox_never_holds_it(home, tmp_path):
    def receive(text):
        (tmp_path / "object").write_text(text)
        intake = Intake(home, home.fleet())
        intake.receive(tmp_path / "object", "lake/roof/2024.csv", "roof", {"columns": {"E": "energy_wh"}})
        intake.commit()
        (tmp_path / "object").unlink()

    receive(flat([0], 1, "E"))
    drop(home, "roof/fix.csv", flat([0], 2, "energy_wh"))
    scan(home)
    receive(flat([0], 1, "E"))
    assert statuses(home) == [("lake/roof/2024.csv", "read"), ("roof/fix.csv", "read")]
    assert (values(home, signal="energy_wh"), has_counters(home, "roof")) == ({0: 2}, True)
    receive(flat([1], 3, "E"))
    assert values(home, signal="energy_wh") == {0: 2, 1: 3}


def test_clutter_is_passed_over_with_a_count_and_an_unread_table_by_name(home, tmp_path, capsys):
    clutter = {
        "bill.pdf": b"%PDF-1.7",
        "roof.jpg": b"\xff\xd8\xff\0",
        "notes.txt": b"Call 555 0100\n",
        "setup": b"\0\1",
    }
    folder = tmp_path / "downloads"
    (folder / "2024").mkdir(parents=True)
    for name, content in clutter.items():
        (folder / name).write_bytes(content)
    (folder / "2024" / "a.csv").write_text(flat([0], 1))
    (folder / "unclear.txt").write_text(flat([1], 1, "P"))
    assert cli(home, "add", tmp_path, "--site", "roof") == 0
    said = capsys.readouterr()
    assert "Passed over 4 files" in said.out and "Read 'power_w' as power in W" in said.out
    assert "not added: roof/downloads/unclear.txt" in said.err and "--column" in said.err
    assert statuses(home) == [("roof/downloads/2024/a.csv", "read")]
    for name in clutter:
        shutil.copy(folder / name, home.inbox / "roof")
    assert scan(home).filter(pl.col("reason").is_null(), status="ignored").height == 4
    assert not has_work(home)
