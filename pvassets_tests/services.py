"""Real processes on loopback, stopped with all their children afterwards."""

import json
import os
import signal
import socket
import subprocess
import urllib.request
from contextlib import contextmanager, suppress

from pvassets.defs.registry import ASSETS
from pvassets.intake.survey import survey_inbox
from pvassets.planning.due import fleet_work, scan_work, site_work
from pvassets.planning.fingerprints import FleetState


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
