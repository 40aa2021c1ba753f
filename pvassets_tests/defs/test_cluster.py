"""The fleet of docs/deployment.md: PostgreSQL, Redis, the daemon and two Celery workers, one of which is killed."""

import importlib.util
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import dagster as dg
import pytest

from pvassets.defs.automation import Automation
from pvassets.defs.instance import open_instance
from pvassets.defs.jobs import run_tags
from pvassets.defs.local import execute
from pvassets.defs.partitions import Calendar
from pvassets.defs.runs import STAGE
from pvassets.planning.due import Work
from pvassets.warehouse.files import Files
from pvassets_tests.fleets import cli, drop, make_home, tables, telemetry, wait_for
from pvassets_tests.services import INITDB, free_port, is_idle, kill, postgres, service

CHECKOUT = Path(__file__).resolve().parents[2]
READY = INITDB and shutil.which("redis-server") and importlib.util.find_spec("dagster_celery")
pytestmark = [
    pytest.mark.processes,
    pytest.mark.skipif(not READY, reason="needs PostgreSQL, Redis and the cluster extra; .ci/run installs them"),
]


def fleet(path):
    home = make_home(path, "array", "meter")
    drop(home, "array/june.csv", telemetry(range(6), panels=4), written=1_600_000_000)
    drop(home, "meter/june.csv", telemetry(range(2, 7)), written=1_600_000_000)
    return home


def test_two_workers_one_killed_midway_give_the_tables_of_one_machine(tmp_path, monkeypatch):
    alone, home, redis_port = fleet(tmp_path / "alone"), fleet(tmp_path / "cluster"), free_port()
    assert cli(alone, "run") == 0
    home.dagster.mkdir()
    shutil.copy(CHECKOUT / "deploy" / "dagster.yaml", home.dagster)
    with ExitStack() as stack:

        def start(name, *command):
            return stack.enter_context(service(command, tmp_path / f"{name}.log", cwd=home.dagster))

        monkeypatch.setenv("PVASSETS_POSTGRES_URL", stack.enter_context(postgres(tmp_path)))
        start("redis", "redis-server", "--bind", "127.0.0.1", "--port", redis_port, "--save", "")
        for name in ("CELERY_BROKER_URL", "CELERY_RESULT_BACKEND"):
            monkeypatch.setenv(name, f"redis://127.0.0.1:{redis_port}/0")
        instance = stack.enter_context(open_instance(home))
        worker = [sys.executable, "-m", "celery", "-A", "dagster_celery.app", "worker", "--concurrency", "1"]
        worker += ["--max-tasks-per-child", "1", "--disable-prefetch"]

        # Holding the site's lock stops the first worker inside its run, so the kill is sure to land midway.
        with Files(home.warehouse).lock("site", "array"):
            doomed = start("doomed", *worker, "-n", "doomed@localhost")
            start("daemon", sys.executable, "-m", "pvassets", "ui", "--port", free_port())

            def stuck_run():
                runs = [run for run in instance.get_runs() if "array" in run.tags.get("pvassets/sites", "")]
                return [
                    run for run in runs if any(lease.stem == run.run_id for lease in Files(home.warehouse).leases())
                ]

            (victim,) = wait_for(stuck_run, 300, "the first worker to begin")
            start("survivor", *worker, "-n", "survivor@localhost")
            kill(doomed)
        wait_for(lambda: is_idle(home) and all(run.is_finished for run in instance.get_runs()), 400, "the cluster")

        runs = instance.get_runs()
        assert [run.run_id for run in runs if not run.is_success] == [victim.run_id]
        assert {run.tags[STAGE] for run in runs} == {"scan", "ingest", "refit", "diagnoses", "answers", "fleet"}
        assert all("dagster-celery/task_id" in run.tags for run in runs)
    assert tables(home) == tables(alone)


def test_a_hosts_celery_executor_runs_a_stage_once(tmp_path, monkeypatch):
    home, port = make_home(tmp_path / "home", "a"), free_port()
    drop(home, "a/1.csv", telemetry([0]))
    broker = f"redis://127.0.0.1:{port}/0"
    for name in ("CELERY_BROKER_URL", "CELERY_RESULT_BACKEND"):
        monkeypatch.setenv(name, broker)
    (tmp_path / "on_celery.py").write_text(
        "from dagster_celery import celery_executor\n"
        "from pvassets.defs import fleet_definitions\n"
        f"executor = celery_executor.configured({{'broker': {broker!r}, 'backend': {broker!r}}})\n"
        f"def ingest(): return fleet_definitions({str(home.path)!r}, executor=executor).resolve_job_def('ingest')\n"
    )
    worker = [sys.executable, "-m", "celery", "-A", "dagster_celery.app", "worker", "--pool", "solo", "-Q", "dagster"]
    with (
        open_instance(home) as instance,
        service(
            ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""], tmp_path / "redis.log", cwd=tmp_path
        ),
        service(worker, tmp_path / "worker.log", cwd=tmp_path),
    ):
        assert execute(home, Work("scan"))[0] is None
        (work,) = Automation(home, Calendar.of(home)).due_work(instance)
        job = dg.build_reconstructable_job("on_celery", "ingest", reconstructor_working_directory=str(tmp_path))
        with dg.execute_job(job, instance, tags=run_tags(work, Calendar.of(home))) as result:
            assert result.success
        assert [work.stage for work in Automation(home, Calendar.of(home)).due_work(instance)] == ["refit"]
    assert "clean_telemetry" in (tmp_path / "worker.log").read_text()
