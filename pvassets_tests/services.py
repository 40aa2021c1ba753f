"""Real processes on loopback, stopped with all their children afterwards."""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from pvassets.defs.registry import ASSETS
from pvassets.intake.survey import survey_inbox
from pvassets.planning.due import fleet_work, scan_work, site_work
from pvassets.planning.fingerprints import FleetState
from pvassets_tests.fleets import wait_for

INITDB = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def kill(process):
    """`kill -9` for a process and all that it started."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def service(command, log, **options):
    with open(log, "a") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=subprocess.STDOUT, start_new_session=True, **options
        )
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(20)
            kill(process)


def graphql(port, query, **variables):
    """The answer's data; None while the server is not up."""
    body = json.dumps({"query": query, "variables": variables}).encode()
    request = urllib.request.Request(f"http://127.0.0.1:{port}/graphql", body, {"Content-Type": "application/json"})
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=120) as response:
            answer = json.load(response)
    except (ConnectionError, urllib.error.URLError) as error:
        assert not isinstance(error, urllib.error.HTTPError), error.read()
        return None
    assert "errors" not in answer, answer
    return answer["data"]


def is_idle(home):
    """Whether nothing is due."""
    state = FleetState(ASSETS, home, home.fleet())
    if scan_work(state, survey_inbox(home, state.fleet)):
        return False
    return not any(site_work(state.site(site)) for site in state.fleet.sites) and not fleet_work(state)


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
