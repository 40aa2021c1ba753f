import csv
import io
import json
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import version
from unittest.mock import patch

import polars as pl
import pytest
import tomlkit

from pvassets.cli import main
from pvassets.config import Home
from pvassets_tests.fleets import KWH_PER_KW, cli, energy, make_home, query, tables, telemetry


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path.resolve() / "home")


@pytest.fixture
def file(tmp_path):
    (tmp_path / "my file.csv").write_text(telemetry([0]).replace("power_w", "a=b"))
    return tmp_path / "my file.csv"


def test_add_creates_the_site_and_later_keeps_the_users_comments(home, file):
    assert cli(home, "add", file, "--site", "007.b", "--timezone", "Asia/Taipei", "--column", "a=b=power_w") == 0
    home.config.write_text("# mine\n" + home.config.read_text())
    assert cli(home, "add", file, "--site", "007.b", "--column", 'say "x"=ignore', "--tilt", "20") == 0
    site = home.fleet().sites["007.b"]
    assert (site.timezone, site.tilt, site.columns) == ("Asia/Taipei", 20, {"a=b": "power_w", 'say "x"': "ignore"})
    assert home.config.read_text().startswith("# mine\n")
    copy = home.inbox / "007.b" / file.name
    assert (copy.read_bytes(), copy.stat().st_mtime_ns) == (file.read_bytes(), file.stat().st_mtime_ns)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--site", "a"], "--timezone"),
        (["--site", "../a", "--timezone", "UTC"], "no valid id"),
        (["--site", "a", "--timezone", "Europe/Berln"], "Europe/Berlin"),
        (["--site", "a", "--timezone", "UTC", "--column", "x"], "HEADER=NAME"),
        (["--site", "a", "--timezone", "UTC", "--column", "x=watts"], "power_w"),
        (["absent.csv", "--site", "a", "--timezone", "UTC"], "absent.csv does not exist"),
    ],
)
def test_a_mistake_in_add_creates_nothing(home, file, capsys, flags, expected):
    assert cli(home, "add", file, *flags) == 1
    assert expected in capsys.readouterr().err
    assert not home.path.exists()


def test_add_warns_of_a_file_that_would_be_refused(home, file, capsys):
    assert cli(home, "add", file, "--site", "a", "--timezone", "UTC") == 0
    assert "--column" in capsys.readouterr().err


def test_one_parquet_file_feeds_many_sites(home, tmp_path):
    parts = [
        pl.read_csv(telemetry([0], peak=peak).encode(), try_parse_dates=True).with_columns(site=pl.lit(site))
        for site, peak in (("007", 1000), ("7", 2000))
    ]
    pl.concat(parts).write_parquet(tmp_path / "fleet.parquet")
    assert cli(home, "add", tmp_path / "fleet.parquet", "--timezone", "Asia/Kolkata") == 0
    assert cli(home, "run") == 0
    assert energy(home, "007") == {0: pytest.approx(KWH_PER_KW, rel=0.01)}
    assert energy(home, "7") == {0: pytest.approx(2 * KWH_PER_KW, rel=0.01)}
    assert query(home, "SELECT DISTINCT source_file FROM raw_telemetry") == [("fleet.parquet",)]


def test_the_work_on_fleet_toml_does_not_grow_with_the_sites_that_a_file_names(tmp_path):
    def parses(count):
        file = tmp_path / f"{count}.csv"
        file.write_text("site,timestamp,power_w\n" + "".join(f"s{n},2024-06-01 12:00,1\n" for n in range(count)))
        home = Home(tmp_path / f"home-{count}")
        with patch("tomllib.loads", wraps=tomllib.loads) as loads, patch("tomlkit.parse", wraps=tomlkit.parse) as parse:
            assert cli(home, "add", file, "--timezone", "UTC") == 0
        assert len(home.fleet().sites) == count
        return loads.call_count, parse.call_count

    assert parses(2) == parses(12)


def test_a_home_with_a_percent_sign_works_and_verify_rebuilds_its_spoilt_tables(tmp_path, file, capsys):
    home = Home(tmp_path.resolve() / "my%20fleet")
    assert cli(home, "add", file, "--site", "a", "--timezone", "UTC", "--column", "a=b=power_w") == 0
    assert cli(home, "run") == cli(home, "verify") == 0
    before, spoilt = tables(home), ["daily_energy/a/all.parquet", "inbox_files/fleet.parquet", "fleet.duckdb"]
    for name in spoilt:
        (home.warehouse / name).write_text("torn")
    shutil.rmtree(home.warehouse / "raw_telemetry")
    capsys.readouterr()
    assert cli(home, "verify") == 1
    said = capsys.readouterr().out
    assert all(f"{name} is damaged" in said for name in spoilt) and "raw_telemetry/a/2024-06.parquet is missing" in said
    assert cli(home, "verify", "--repair") == 0
    assert tables(home) == before
    assert not (tmp_path / "my fleet").exists()


def test_a_home_that_duckdb_cannot_use_is_refused_at_once(tmp_path, file, capsys):
    home = Home(tmp_path / "why?")
    assert cli(home, "add", file, "--site", "a", "--timezone", "UTC") == 1
    assert "has a ? in its path" in capsys.readouterr().err
    assert not home.path.exists()


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"pvassets {version('pvassets')}\n"


def test_sql_keeps_types_in_json_and_text_inert_in_csv_and_on_the_terminal(home, capsys):
    make_home(home.path)
    sql = "SELECT '=1+1' a, -2 b, NULL c, 'nan'::DOUBLE d, [0.5] e, TIMESTAMPTZ '2024-06-01 12:00+02' f, chr(27) g"
    assert cli(home, "sql", sql, "--format", "json") == 0
    expected = {"a": "=1+1", "b": -2, "c": None, "d": None, "e": [0.5], "f": "2024-06-01T10:00:00+00:00", "g": "\x1b"}
    assert json.loads(capsys.readouterr().out) == [expected]
    assert cli(home, "sql", sql, "--format", "csv") == 0
    assert list(csv.reader(io.StringIO(capsys.readouterr().out)))[1][:5] == ["'=1+1", "-2", "", "", "[0.5]"]
    assert cli(home, "sql", sql) == 0
    assert "\\x1b" in capsys.readouterr().out
    assert cli(home, "sql", "DROP VIEW soiling") == 1
    assert "read-only" in capsys.readouterr().err


@pytest.mark.parametrize("command", [["run"], ["sql", "SELECT 1"], ["status"], ["ui"], ["report"], ["forget", "x"]])
def test_a_folder_without_a_fleet_says_how_to_start_one(home, capsys, command):
    assert cli(home, *command) == 1
    assert "pvassets add" in capsys.readouterr().err
    assert not home.path.exists()


@pytest.mark.parametrize("arguments", [["--help"], ["sql", "FROM work_list"]])
def test_help_and_sql_import_neither_dagster_nor_cvxpy(home, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "pvassets", "--home", make_home(home.path).path, *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "pvassets.config" in modules
    assert not modules & {"dagster", "cvxpy", "polars", "matplotlib"}
