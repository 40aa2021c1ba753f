import os
import subprocess
import sys

import pytest
from filelock import FileLock

from pvassets.config import Home
from pvassets.process import tune_process
from pvassets_tests.browser import page  # noqa: F401  (a fixture)

tune_process()  # commands called in this process then behave as those in their own


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    """No test sees the user's fleet, or the one that an earlier test opened."""
    for name in ("PVASSETS_HOME", "DAGSTER_HOME"):
        monkeypatch.setenv(name, "")
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def no_unasked_plots(monkeypatch):
    """They take a third of a small run in this process. The demo, in its own, draws them all."""
    monkeypatch.setattr("pvassets.defs.steps._MOST_SITES_PLOTTED", 0)


@pytest.fixture(scope="session")
def demo_home(tmp_path_factory):
    """The demo, run once for all tests and workers; what it printed is in `../output.txt`. Do not change it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "demo"
    folder.mkdir(exist_ok=True)
    output = folder / "output.txt"
    with FileLock(folder / "lock"):
        if not output.exists():
            command = [sys.executable, "-m", "pvassets", "demo", "--no-ui", "--home", str(folder / "home")]
            done = subprocess.run(command, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
            output.write_text(done.stdout)
    return Home(folder / "home")
