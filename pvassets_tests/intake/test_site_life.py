"""`pvassets site rename`, `site remove` and `site import`."""

import io
import shutil
import tomllib

import openpyxl
import pytest

from pvassets.config import Home
from pvassets.intake import fleet_toml
from pvassets.intake.verifying import find_faults
from pvassets.warehouse.store import Warehouse
from pvassets_tests.fleets import cli
from pvassets_tests.intake.homes import add, each_kill, flat, ingest, new_home, scan, values

CONFIG = """[fleet]
settle_seconds = 0

# The roof, since 2019
[sites.roof]  # south
timezone = "UTC"

[sites.roof.panels.roof]
capacity_kw = 1

# The barn
[sites.barn]
timezone = "UTC"
"""
EVENTS = (
    'site,kind,first_day,note\nroof,cleaned,2024-06-01,"by hand,\nall of it"\nbarn,cleaned,2024-06-02,like the roof\n'
)


def both(day, value):
    return "site,timestamp,power_w\n" + "".join(
        f"{site},2024-06-0{day + 1} 12:00,{value}\n" for site in ("roof", "barn")
    )


@pytest.fixture(scope="module")
def stocked(tmp_path_factory):
    home = new_home(tmp_path_factory.mktemp("sites"))
    home.config.write_text(CONFIG)
    home.events.write_text(EVENTS)
    (home.models / "faults").mkdir(parents=True)
    (home.models / "faults" / "roof.npz").write_text("trained")
    add(home, "old.csv", flat([0], 1))
    add(home, "both.csv", both(1, 2).replace("power_w", "P"), "--column", "P=power_w")
    add(home, "fleet.csv", both(2, 3), site=None)
    (home.inbox / "roof/old.csv").unlink()
    ingest(home)
    return home


@pytest.fixture
def home(stocked, tmp_path):
    return Home(shutil.copytree(stocked.path, tmp_path.resolve() / "home"))


def check_renamed(home):
    text = CONFIG.replace("sites.roof", 'sites."a.b"').replace('"UTC"\n', '"UTC"\nalso_named = ["roof"]\n', 1)
    assert home.config.read_text() == text
    assert home.events.read_text() == EVENTS.replace("\nroof", "\na.b")
    assert (home.models / "faults" / "a.b.npz").read_text() == "trained"
    stored = Warehouse(home).read("raw_telemetry").select("site", "source_file").unique()
    assert sorted(stored.rows()) == [("a.b", "a.b/both.csv"), ("a.b", "a.b/old.csv"), ("a.b", "fleet.csv")]
    assert (values(home, "a.b"), values(home, "barn")) == ({0: 1, 1: 2, 2: 3}, {1: 2, 2: 3})
    assert scan(home)["reason"].drop_nulls().is_empty()
    assert not list(home.path.rglob("roof"))


def check_removed(home):
    assert home.config.read_text() == CONFIG[: CONFIG.index("[sites.roof]")] + CONFIG[CONFIG.index("\n# The barn") :]
    assert home.events.read_text() == "site,kind,first_day,note\nbarn,cleaned,2024-06-02,like the roof\n"
    assert values(home, "barn") == {1: 2, 2: 3}
    assert scan(home).select("site", "reason").unique().rows() == [("barn", None)]
    assert not [*home.path.rglob("roof"), *home.path.rglob("roof.npz")]


def test_a_renamed_site_keeps_everything_and_files_that_name_it_still_feed_it(home):
    assert cli(home, "site", "rename", "roof", "a.b") == 0
    check_renamed(home)
    assert find_faults(home, home.fleet()) == []
    add(home, "fleet.csv", both(3, 4), site=None)
    assert values(home, "a.b")[3] == 4


@pytest.mark.parametrize(
    ("command", "check"), [(["rename", "roof", "a.b"], check_renamed), (["remove", "roof", "--yes"], check_removed)]
)
def test_the_next_command_finishes_a_change_that_was_killed(home, command, check):
    for killed in each_kill(home, lambda home: cli(home, "site", *command), every=5):
        if cli(killed, "verify") == 0 and "roof" in killed.fleet().sites:  # it died before it began
            cli(killed, "site", *command)
        check(killed)


@pytest.mark.parametrize(("old", "new"), [("roof", "Barn"), ("roof", "../x"), ("shed", "x"), ("roof", "Roof")])
def test_a_rename_that_cannot_be_done_changes_nothing(home, old, new):
    assert cli(home, "site", "rename", old, new) == 1
    assert home.config.read_text() == CONFIG


def test_remove_says_what_will_go_and_asks(home, monkeypatch, capsys):
    for answer in ("", "no\n"):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        assert cli(home, "site", "remove", "roof") == 1
    said = capsys.readouterr().out
    assert "days of readings, 2024-06-01 to 2024-06-03: 3" in said and "trained models: 1" in said
    assert values(home) == {0: 1, 1: 2, 2: 3}
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    assert cli(home, "site", "remove", "roof") == 0
    check_removed(home)
    assert find_faults(home, home.fleet()) == []


@pytest.mark.parametrize(
    "text",
    ['sites = { a = { timezone = "UTC" } }\n', '[sites]\na.timezone = "UTC"\n', "[ sites . 'a' ]\ntimezone = 'UTC'"],
)
def test_every_way_to_write_a_site_can_be_edited(text):
    text = fleet_toml.with_sites(fleet_toml.with_site_renamed(text, "a", "b"), {"b": {"tilt": 5}, "c": {"tilt": 6}})
    assert tomllib.loads(text) == {"sites": {"b": {"timezone": "UTC", "tilt": 5}, "c": {"tilt": 6}}}
    assert tomllib.loads(fleet_toml.without_site(text, "b")) == {"sites": {"c": {"tilt": 6}}}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_import_adds_and_updates_sites_and_names_each_bad_row(home, tmp_path, capsys, suffix):
    table = [
        ["Site ID", "Time zone", "Lat", "Lon", "Capacity (kW)", "kWp", "Owner"],
        ["007", "Europe/Rome", "41,9", 12.5, 100, 120, "Ann"],
        ["barn", "", "", "", 8, "", ""],
        ["mars", "Mars/Olympus", "", "", "", "", ""],
        ["big", "UTC", "", "", "1,200", "", ""],
        ["no zone", "", "", "", "", "", ""],
    ]
    path, workbook = tmp_path / f"sites.{suffix}", openpyxl.Workbook()
    for row in table:
        workbook.active.append(row)
    workbook.save(path) if suffix == "xlsx" else path.write_text("\n".join(";".join(map(str, row)) for row in table))
    assert cli(home, "site", "import", path) == 1
    sites, said = home.fleet().sites, capsys.readouterr()
    assert list(sites) == ["roof", "barn", "007"] and sites["barn"].capacity_kw == 8
    new = sites["007"]
    assert (new.timezone, new.latitude, new.longitude, new.dc_capacity_kw) == ("Europe/Rome", 41.9, 12.5, 120)
    assert "# The barn" in home.config.read_text() and "'Owner'" in said.out
    for line, cause in zip(
        said.err.splitlines(), ["4: sites.mars.timezone", "5: capacity_kw", "6: the site"], strict=True
    ):
        assert cause in line
