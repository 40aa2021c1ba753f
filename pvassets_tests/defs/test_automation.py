"""The sensor's and the schedules' decisions, with their runs executed in this process."""

from datetime import UTC, date, datetime, timedelta

import dagster as dg
import pytest

from pvassets.defs import automation
from pvassets.defs.automation import Automation
from pvassets.defs.definitions import build_definitions
from pvassets.defs.instance import open_instance
from pvassets.defs.jobs import job_name, run_tags
from pvassets.defs.local import execute
from pvassets.defs.partitions import RANGE_END, RANGE_START, Calendar, utc_today
from pvassets.defs.registry import ASSETS
from pvassets.defs.runs import MOST_ATTEMPTS
from pvassets.intake import storing as intake
from pvassets.intake import versions
from pvassets.planning.due import Work
from pvassets.planning.fingerprints import FleetState
from pvassets.planning.recording import open_record
from pvassets.warehouse.files import Files
from pvassets_tests.fleets import JUNE, Materialised, cli, day, drop, energy, keys, make_home, telemetry


def due_work(home, instance, calendar):
    return Automation(home, calendar).due_work(instance)


def follow_the_sensor(home, instance):
    stages = []
    while works := due_work(home, instance, Calendar.of(home)):
        for work in works:
            stages.append((work.stage, execute(home, work)[0] is None))
    return stages


def test_a_failing_site_is_tried_three_times_then_shown_and_holds_up_nobody(tmp_path, monkeypatch, capsys):
    home = make_home(tmp_path, "a", "b")
    for site in "ab":
        drop(home, f"{site}/1.csv", telemetry([0]))
    damaged = home.warehouse / "raw_telemetry/a/2024-06.parquet"
    damaged.parent.mkdir(parents=True)
    damaged.write_text("no parquet")
    monkeypatch.setattr(automation, "_PAUSES", (0, 0))
    instance = open_instance(home)
    stages = follow_the_sensor(home, instance)
    assert stages.count(("ingest", False)) == MOST_ATTEMPTS
    assert stages[-1] == ("fleet", True)
    assert len(instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE]))) == MOST_ATTEMPTS

    damaged.unlink()
    assert (list(energy(home, "a")), list(energy(home, "b"))) == ([], [0])
    assert cli(home, "status") == 0
    shown = capsys.readouterr().out
    assert "a: raw_telemetry failed" in shown and "2024-06.parquet is damaged" in shown
    assert "2024-06-01  stale" in shown and "shade_loss" in shown
    freshness = dg.AssetCheckKey(dg.AssetKey("raw_telemetry"), "freshness")
    evaluation = instance.get_latest_asset_check_evaluation_record(freshness).evaluation
    assert not evaluation.passed and list(evaluation.metadata["details"].value) == ["b"]
    assert cli(home, "run") == 0
    assert list(energy(home, "a")) == [0]


def test_after_downtime_the_sensor_opens_no_file_and_launches_a_handful_of_runs(tmp_path, monkeypatch):
    sites = [f"s{number}" for number in range(60)]
    home = make_home(tmp_path, *sites)
    for number in range(3000):
        drop(home, f"{sites[number % 60]}/{number}.csv", "")
    monkeypatch.setattr(intake, "read_file", None)
    instance, calendar = open_instance(home), Calendar(JUNE)
    assert [work.stage for work in due_work(home, instance, calendar)] == ["scan"]

    monkeypatch.setattr(versions, "site_version", lambda home, site: site)
    monkeypatch.setattr(versions, "day_versions", lambda home, site: {day(n): "" for n in range(1 + int(site[1:]))})
    works = due_work(home, instance, calendar)
    assert len(works) == 4
    definitions = build_definitions(home, calendar)
    for work in works:
        job, tags = definitions.resolve_job_def(job_name(work.stage)), run_tags(work, calendar)
        instance.create_run_for_job(job, tags=tags)
    assert due_work(home, instance, calendar) == []


def test_a_file_still_being_written_is_left_until_it_settles(tmp_path):
    home = make_home(tmp_path, "a", toml="[fleet]\nsettle_seconds = 3600\n")
    instance = open_instance(home)
    follow_the_sensor(home, instance)
    (home.inbox / "a").mkdir()
    (home.inbox / "a/1.csv").write_text(telemetry([0])[:200])
    drop(home, "a/2.csv.crdownload", "half a download")
    assert due_work(home, instance, Calendar.of(home)) == []
    drop(home, "a/1.csv", telemetry([0]))
    assert [work.stage for work in due_work(home, instance, Calendar.of(home))] == ["scan"]


def test_the_schedules_close_each_zones_own_yesterday_and_refit_what_has_new_days(tmp_path):
    zones = {"east": "Pacific/Kiritimati", "west": "Pacific/Pago_Pago", "west2": "Pacific/Pago_Pago", "empty": "UTC"}
    home = make_home(tmp_path, toml="".join(f'[sites.{site}]\ntimezone = "{zone}"\n' for site, zone in zones.items()))
    for site in ("east", "west", "west2"):
        drop(home, f"{site}/1.csv", telemetry(range(9), step_minutes=60))
    assert cli(home, "run") == 0
    drop(home, "east/2.csv", telemetry([9], step_minutes=60))
    assert cli(home, "run") == 0
    definitions, instance = build_definitions(home, Calendar(JUNE)), open_instance(home)

    def ranges(name):
        when = datetime(2024, 6, 12, 2, 30, tzinfo=UTC)
        context = dg.build_schedule_context(instance, when, repository_def=definitions.get_repository_def())
        requests = definitions.resolve_schedule_def(name).evaluate_tick(context).run_requests
        return [(request.tags[RANGE_START], request.tags[RANGE_END]) for request in requests]

    assert ranges("daily_schedule") == [("2024-06-11|east",) * 2, ("2024-06-10|west", "2024-06-10|west2")]
    assert ranges("weekly_refit") == [("east", "east")]
    assert ranges("daily_checks") == [("2024-06-11",) * 2]


def test_a_step_launched_by_hand_is_not_taken_for_work_that_is_due_unless_it_dies(tmp_path):
    home = make_home(tmp_path, "a")
    drop(home, "a/1.csv", telemetry([0], step_minutes=60))
    assert cli(home, "run") == 0
    instance, calendar = open_instance(home), Calendar.of(home)
    with Files(home.warehouse).lock("site", "a"):
        open_record(FleetState(ASSETS, home, home.fleet()).site("a"), ASSETS["site_kpis"])
        assert due_work(home, instance, calendar) == []
    assert [work.assets for work in due_work(home, instance, calendar)] == [("site_kpis",)]


def test_today_east_of_utc_has_a_partition(tmp_path):
    assert Calendar.of(make_home(tmp_path)).days.has_partition_key(str(utc_today() + timedelta(days=1)))


def test_a_rolling_window_bounds_the_partitions_and_keeps_all_history(tmp_path):
    home = make_home(tmp_path, "a", toml="[fleet]\npartition_window_days = 10\n")
    recent = (utc_today() - JUNE).days - 2
    drop(home, "a/old.csv", telemetry([0, 1]))
    drop(home, "a/new.csv", telemetry([recent]))
    assert cli(home, "run") == 0
    assert list(energy(home, "a")) == [0, 1, recent]
    calendar = Calendar.of(home)
    assert len(calendar.days.get_partition_keys()) < 45
    assert Materialised(home)()["clean_telemetry"] == {f"{calendar.first}|a"} | keys("a", [recent])


def test_a_daemon_with_old_definitions_still_gets_older_days_their_partitions(tmp_path, monkeypatch):
    home = make_home(tmp_path, "a")
    instance, stale = open_instance(home), Calendar.of(home)
    drop(home, "a/1.csv", telemetry([0, 1]))
    assert execute(home, Work("scan"))[0] is None
    assert due_work(home, instance, stale) == []
    monkeypatch.setattr(automation, "_RELOAD_WAIT_S", 0)
    (work,) = due_work(home, instance, stale)
    job = build_definitions(home, Calendar.of(home)).resolve_job_def("ingest")
    assert job.execute_in_process(instance=instance, tags=run_tags(work, stale)).success
    assert Materialised(home)()["clean_telemetry"] == keys("a", [0, 1]) | {f"{stale.first}|a"}


@pytest.mark.parametrize("year", [1970, 2099])
def test_one_wild_stamp_makes_no_decades_of_partitions(tmp_path, year):
    home = make_home(tmp_path, "a")
    drop(home, "a/1.csv", telemetry([0, 1]) + f"{year}-01-01 12:00:00,5\n")
    execute(home, Work("scan"))
    assert Calendar.of(home) == Calendar(date(2024, 6, 1))
