"""`pvassets ui`."""

import argparse
import json
import signal
import socket
import subprocess
import sys
import time
import urllib.request
import webbrowser
from contextlib import suppress

from pvassets.config import Home
from pvassets.errors import PvassetsError

HELP = "serve the Dagster UI on loopback, with the sensor and schedules running"
_HOST, _DEFAULT_PORT = "127.0.0.1", 3000
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, help=f"default: the first free one from {_DEFAULT_PORT}")


def run(args: argparse.Namespace) -> int:
    return serve(args.home, args.port, open_browser=False)


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted is not None else range(_DEFAULT_PORT, _DEFAULT_PORT + 100):
        with socket.socket() as probe, suppress(OSError, OverflowError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((_HOST, port))
            return probe.getsockname()[1]
    raise PvassetsError(f"Port {wanted or _DEFAULT_PORT} is not free. Choose another with --port.")


def _graphql(url: str, query: str) -> bool:
    request = urllib.request.Request(
        f"{url}/graphql", json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
    )
    try:
        with _DIRECT.open(request, timeout=120):
            return True
    except OSError:
        return False


def serve(home: Home, port: int | None = None, open_browser: bool = True) -> int:
    """Run Dagster's webserver and daemon until interrupted."""
    from filelock import Timeout

    from pvassets.defs.instance import open_instance
    from pvassets.warehouse.catalog import ensure_catalog
    from pvassets.warehouse.files import Files

    home.fleet()
    ensure_catalog(home)
    home.inbox.mkdir(exist_ok=True)
    open_instance(home).dispose()
    try:
        with Files(home.warehouse).lock("ui").acquire(timeout=0):
            return _supervise(home, _free_port(port), open_browser)
    except Timeout:
        raise PvassetsError(f"`pvassets ui` is running for {home.path} already; a fleet has one daemon.") from None


def _supervise(home: Home, port: int, open_browser: bool) -> int:
    from pvassets.defs.partitions import Calendar
    from pvassets.defs.sources import configured_sources

    workspace = home.dagster / "workspace.yaml"
    workspace.write_text(
        "load_from:\n  - python_module: {module_name: pvassets.definitions, location_name: pvassets}\n"
    )
    url, loaded, ready = f"http://{_HOST}:{port}", (Calendar.of(home), configured_sources(home)), False
    command = ["dev", "--workspace", str(workspace), "--host", _HOST, "--port", str(port), "--log-level", "warning"]
    # SIGINT too: a shell ignores it for background jobs, and Dagster would then ignore SIGTERM as well.
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, signal.default_int_handler)
    # Dagster imports from its working folder, so that is one without users' files.
    with subprocess.Popen(
        [sys.executable, "-W", "ignore:Function `dev_command`", "-m", "dagster", *command], cwd=home.dagster
    ) as dagster:
        try:
            while dagster.poll() is None:
                time.sleep(1)
                if not ready and (ready := _graphql(url, "{ version }")):
                    print(f"The Dagster UI is at {url} (Ctrl-C stops it). It watches {home.inbox}", flush=True)
                    if open_browser and sys.stdout.isatty():
                        webbrowser.open(f"{url}/asset-groups")
                # Dagster sees a new source, or the first partition moved back by older data, only when it reloads.
                now = (Calendar.of(home), configured_sources(home))
                if ready and now != loaded and _graphql(url, "mutation { reloadWorkspace { __typename } }"):
                    loaded = now
        except KeyboardInterrupt:
            return 0
        finally:
            dagster.terminate()
            dagster.wait()
    return 1
