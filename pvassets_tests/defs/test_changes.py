"""Late, corrected, removed and duplicate files, and changed settings, reach just the partitions they affect."""

import random
import shutil
from dataclasses import replace

import dagster as dg
import pytest

from pvassets.analysis import quality
from pvassets.config import Home
from pvassets.defs import site_partitions
from pvassets.defs.local import execute
from pvassets.defs.registry import ASSETS
from pvassets.planning.due import Work
from pvassets.report import alerts
from pvassets.warehouse.tables import TABLES
from pvassets_tests.fleets import (
    KWH_PER_KW,
    Materialised,
    check_passed,
    cli,
    day,
    drop,
    energy,
    instance_of,
    keys,
    leftovers,
    make_home,
    query,
    tables,
    telemetry,
)
from pvassets_tests.services import free_port

pytestmark = pytest.mark.xdist_group("changes")
ONE_DAY = pytest.approx(KWH_PER_KW, rel=0.01)
HALF_A_DAY = pytest.approx(KWH_PER_KW / 2, rel=0.01)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("changes"), "array", "meter")
    drop(home, "array/june.csv", telemetry(range(10, 22), panels=4))
    drop(home, "meter/june.csv", telemetry(range(10, 22)))
    assert cli(home, "run") == 0
    return home


@pytest.fixture
def home(first_run, tmp_path):
    """A copy, so each test also shows that a home still works after it has moved."""
    return Home(shutil.copytree(first_run.path, tmp_path.resolve() / "copy"))


def run_and_see(home, *flags, status=0):
    from pvassets.defs.instance import open_instance

    open_instance(home).dispose()
    materialised = Materialised(home)
    materialised()
    assert cli(home, "run", *flags) == status
    return materialised()


def test_a_first_run_reaches_every_asset_that_the_signals_allow(first_run):
    found, days = Materialised(first_run)(), range(10, 22)
    assert set(found) == set(TABLES) - {"cleaning_events"}
    assert found["raw_telemetry"] == found["clean_telemetry"] == keys("array", days) | keys("meter", days)
    assert found["panel_faults"] == keys("array", days)
    assert found["shade_loss"] == {"array", "meter"}
    assert found["soilage_clusters"] >= {str(day(number)) for number in days}
    assert energy(first_run, "array") == dict.fromkeys(days, ONE_DAY)
    status = dict(query(first_run, "SELECT analysis, (status, reason) FROM analysis_status WHERE site = 'meter'"))
    assert status["daily_energy"] == ("ok", None)
    assert status["shade_loss"][0] == status["panel_faults"][0] == "skipped"
    assert all(reason for state, reason in status.values() if state == "skipped")
    assert leftovers(first_run) == []


def test_nothing_new_does_no_work(home, capsys):
    before = {path: path.stat().st_mtime_ns for path in home.warehouse.glob("*/*/*.parquet")}
    assert run_and_see(home) == {}
    assert "Nothing new" in capsys.readouterr().out
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_a_deleted_report_is_written_again(home):
    shutil.rmtree(home.report)
    assert "site_findings" not in run_and_see(home)
    assert (home.report / "index.html").exists()


def test_a_corrected_file_replaces_just_the_day_that_differs(home):
    _, *rows = telemetry([15], peak=500, panels=4).splitlines(keepends=True)
    rest = telemetry([n for n in range(10, 22) if n != 15], panels=4)
    drop(home, "array/june.csv", rest + "".join(rows))
    found = run_and_see(home)
    assert found["raw_telemetry"] == found["clean_telemetry"] == keys("array", [15])
    assert min(found["expected_power"]) == f"{day(15)}|array"
    assert found["daily_energy"] == {"array"}
    assert "panel_models" not in found
    assert energy(home, "array") == dict.fromkeys(range(10, 22), ONE_DAY) | {15: HALF_A_DAY}


def test_an_older_file_extends_the_partitions_and_a_later_duplicate_wins(home):
    drop(home, "meter/late.csv", telemetry([-400]))
    drop(home, "meter/again.csv", telemetry([12], peak=500))
    assert run_and_see(home)["raw_telemetry"] == keys("meter", [-400, 12])
    assert energy(home, "meter") == dict.fromkeys([-400, *range(10, 22)], ONE_DAY) | {12: HALF_A_DAY}


def test_an_archived_file_keeps_its_data_follows_a_new_clock_and_goes_when_forgotten(home):
    (home.inbox / "meter/june.csv").unlink()
    assert "raw_telemetry" not in run_and_see(home)
    assert query(home, "SELECT status FROM inbox_files WHERE site = 'meter'") == [("archived",)]

    peak_hour = "SELECT hour(arg_max(ts, (value, ts))) FROM raw_telemetry WHERE site = 'meter'"
    assert query(home, peak_hour) == [(12,)]
    home.config.write_text(home.config.read_text() + 'clock = "Etc/GMT-2"\n')
    assert run_and_see(home)["raw_telemetry"] == keys("meter", range(9, 22))
    assert query(home, peak_hour) == [(10,)]

    assert cli(home, "forget", "array/june.csv") == 1
    assert cli(home, "forget", "meter/*") == 0
    assert run_and_see(home)["raw_telemetry"] == keys("meter", range(9, 22))
    for table in ("raw_telemetry", "clean_telemetry", "daily_energy", "power_matrix", "loss_ledger", "inbox_files"):
        assert query(home, f"SELECT DISTINCT site FROM {table}") == [("array",)], table
    assert [path.name for path in (home.warehouse / "_files/meter").iterdir()] == ["register.json"]


def test_a_rolling_export_keeps_the_days_that_it_no_longer_holds(home):
    drop(home, "meter/june.csv", telemetry(range(20, 24), peak=500))
    run_and_see(home)
    assert energy(home, "meter") == dict.fromkeys(range(10, 20), ONE_DAY) | dict.fromkeys(range(20, 24), HALF_A_DAY)


def test_coordinates_refit_their_site_and_read_nothing_again(home):
    home.config.write_text(home.config.read_text() + "latitude = 1.0\nlongitude = 0.0\n")
    found = run_and_see(home)
    assert found["soiling"] == {"meter"}
    assert "raw_telemetry" not in found and "expected_power" not in found
    assert query(home, "SELECT latitude FROM site_profile WHERE site = 'meter'") == [(1.0,)]


def test_bad_files_and_sites_stop_nobody_and_are_read_once_mended(home, capsys):
    settings = home.config.read_text()
    home.config.write_text(settings + '[sites.typo]\ntimezone = "Mars/Olympus"\n')
    drop(home, "array/june.csv", "\x00\x01 not a table")
    drop(home, "meter/no-unit.csv", telemetry([22]).replace("power_w", "reading"))
    drop(home, "meter/fine.csv", telemetry([23]))
    drop(home, "typo/a.csv", telemetry([1]))
    drop(home, "unknown/a.csv", telemetry([2]))
    assert run_and_see(home, status=1)["raw_telemetry"] == keys("meter", [23])
    errors = capsys.readouterr().err
    for expected in ("array/june.csv", "meter/no-unit.csv", "sites.typo.timezone", "[sites.unknown]"):
        assert expected in errors
    assert len(energy(home, "array")) == 12
    assert query(home, "SELECT count(*) FROM inbox_files WHERE status = 'refused'") == [(3,)]

    drop(home, "array/june.csv", telemetry(range(10, 22), panels=4))
    more = 'columns = { reading = "power_w" }\n[sites.typo]\ntimezone = "UTC"\n[sites.unknown]\ntimezone = "UTC"\n'
    home.config.write_text(settings + more)
    assert run_and_see(home)["raw_telemetry"] == keys("meter", [22]) | keys("typo", [1]) | keys("unknown", [2])


def partition_colours(home, asset):
    with instance_of(home) as instance:
        found = instance.get_status_by_partition(dg.AssetKey(asset), ["array", "meter"], site_partitions())
    return {site: status.value for site, status in found.items()}


def test_a_failure_is_red_for_that_site_and_asset_alone_and_green_once_mended(home, monkeypatch, capsys):
    real = quality.daily_energy

    def failing(series, site, *more):
        if site.id == "array":
            raise ArithmeticError("the solver gave up")
        return real(series, site, *more)

    with monkeypatch.context() as patch:
        patch.setattr(quality, "daily_energy", failing)
        for site in ("array", "meter"):
            drop(home, f"{site}/more.csv", telemetry([22], panels=4 * (site == "array")))
        run_and_see(home, status=1)
    assert capsys.readouterr().err.count("array: daily_energy failed: ArithmeticError: the solver gave up") == 1
    assert query(home, "SELECT site, analysis FROM analysis_status WHERE status = 'failed'") == [
        ("array", "daily_energy")
    ]
    assert (len(energy(home, "array")), len(energy(home, "meter"))) == (12, 13)
    green = dict.fromkeys(["array", "meter"], "MATERIALIZED")
    assert partition_colours(home, "daily_energy") == green | {"array": "FAILED"}
    assert partition_colours(home, "power_matrix") == partition_colours(home, "loss_ledger") == green
    assert not check_passed(home, "analysis_status", "none_failed")

    assert run_and_see(home)["loss_ledger"] == {"array"}
    assert partition_colours(home, "daily_energy") == green and len(energy(home, "array")) == 13
    assert check_passed(home, "analysis_status", "none_failed")


def test_a_skip_shows_as_one_with_its_reason(first_run):
    with instance_of(first_run) as instance:
        wanted = dg.AssetRecordsFilter(dg.AssetKey("shade_by_hour"), asset_partitions=["meter"])
        shown = instance.fetch_materializations(wanted, limit=1).records[0].asset_materialization.metadata
    assert (shown["status"].value, shown["reason"].value) == ("skipped", "needs a year of data, has 12 days")


def test_an_upgrade_recomputes_what_its_code_changed_and_nothing_else(home, monkeypatch):
    monkeypatch.setitem(ASSETS._assets, "loss_ledger", replace(ASSETS["loss_ledger"], code_version="newer"))
    below = [name for name in ASSETS if name == "loss_ledger" or "loss_ledger" in ASSETS.ancestors[name]]
    expected = [*below, *(asset.name for asset in ASSETS.stage("fleet"))]
    assert set(run_and_see(home)) == {table for name in expected for table in ASSETS[name].tables}
    assert run_and_see(home) == {}


def test_the_telemetry_checks_see_days_that_no_later_stage_has(home):
    assert check_passed(home, "clean_telemetry", "dark_at_night")
    nights = "".join(f"{day(n)} {hour:02}:00,{900 + n + hour}\n" for n in range(22, 40) for hour in (*range(7), 22, 23))
    drop(home, "meter/night.csv", "timestamp,power_w\n" + nights)
    home.config.write_text(home.config.read_text() + "latitude = 1.0\nlongitude = 0.0\n")
    for work in (Work("scan"), Work("ingest", ("meter",), (day(22), day(39))), Work("fleet", days=(day(39),) * 2)):
        assert execute(home, work)[0] is None
    assert len(energy(home, "meter")) == 12
    assert not check_passed(home, "clean_telemetry", "dark_at_night")


def test_a_webhook_that_keeps_failing_fails_a_check(home, monkeypatch):
    monkeypatch.setattr(alerts, "PAUSES_S", ())
    home.config.write_text(home.config.read_text() + f'[fleet]\nwebhook_url = "http://127.0.0.1:{free_port()}/"\n')
    drop(home, "meter/bad.csv", telemetry([22]).replace("power_w", "reading"))
    assert check_passed(home, "alerts", "alerts_posted")
    run_and_see(home, status=1)
    assert not check_passed(home, "alerts", "alerts_posted")


@pytest.mark.parametrize("seed", [0, 1])
def test_after_a_refit_it_makes_no_difference_whether_files_came_at_once_or_one_by_one(tmp_path, seed):
    rng, files = random.Random(seed), []
    for number in range(3):
        first = rng.randrange(12)
        days = range(first, first + rng.randrange(3, 9))
        text = telemetry(days, peak=rng.uniform(800, 1200), panels=3, step_minutes=rng.choice([15, 30]))
        files.append((f"a/{rng.random():.4f}.csv", text, 1_600_000_000 + number))
    at_once, one_by_one = make_home(tmp_path / "once", "a"), make_home(tmp_path / "each", "a")
    for file in files:
        drop(at_once, *file)
    assert cli(at_once, "run") == 0
    for file in files:
        drop(one_by_one, *file)
        assert cli(one_by_one, "run") == 0
    assert cli(one_by_one, "run", "--refit") == 0
    assert tables(one_by_one) == tables(at_once)


def test_a_late_counter_reading_completes_the_day_before_it(tmp_path):
    home = make_home(tmp_path, "a")
    drop(home, "a/1.csv", "timestamp,energy_total_kwh\n" + "".join(f"{day(n)} 00:00,{10 * n}\n" for n in range(10)))
    assert cli(home, "run") == 0
    assert list(energy(home, "a")) == list(range(9))
    drop(home, "a/2.csv", f"timestamp,energy_total_kwh\n{day(10)} 00:00,102\n")
    assert "soiling" not in run_and_see(home)
    assert energy(home, "a") == pytest.approx(dict.fromkeys(range(9), 10) | {9: 12})
