"""The fleet of docs/deployment.md: PostgreSQL, Redis, the daemon and two Celery workers, one of which is killed."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from pvassets.defs.instance import open_instance
from pvassets.defs.runs import STAGE, leases
from pvassets.warehouse.files import Files
from pvassets_tests.fleets import cli, drop, make_home, tables, telemetry, wait_for
from pvassets_tests.services import free_port, is_idle, kill, service

CHECKOUT = Path(__file__).resolve().parents[2]
INITDB = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
READY = INITDB and shutil.which("redis-server") and importlib.util.find_spec("dagster_celery")
pytestmark = pytest.mark.skipif(
    not READY, reason="needs PostgreSQL, Redis and the cluster extra; .ci/run installs them"
)


@contextmanager
def postgres(logs):
    tools, port = Path(INITDB).resolve().parent, free_port()
    user = {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root
    with tempfile.TemporaryDirectory() as data:
        if user:
            shutil.chown(data, **user)
        init = [INITDB, "-D", data, "-U", "dagster", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run(init, check=True, capture_output=True, cwd=data, **user)
        start = [tools / "postgres", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", data, "-F"]
        with service(start, logs / "postgres.log", cwd=data, **user) as server:
            probe = [tools / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
            wait_for(lambda: subprocess.run(probe).returncode == 0, 60, "PostgreSQL")
            yield f"postgresql+psycopg2://dagster@127.0.0.1:{port}/postgres"
            server.send_signal(signal.SIGINT)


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
                return [run for run in runs if any(lease.stem == run.run_id for lease in leases(home))]

            (victim,) = wait_for(stuck_run, 300, "the first worker to begin")
            start("survivor", *worker, "-n", "survivor@localhost")
            kill(doomed)
        wait_for(lambda: is_idle(home) and all(run.is_finished for run in instance.get_runs()), 400, "the cluster")

        runs = instance.get_runs()
        assert [run.run_id for run in runs if not run.is_success] == [victim.run_id]
        assert {run.tags[STAGE] for run in runs} == {"scan", "ingest", "refit", "diagnoses", "answers", "fleet"}
        assert all("dagster-celery/task_id" in run.tags for run in runs)
    assert tables(home) == tables(alone)
