"""Pulling without Dagster, and seeing what the register then holds."""

import os
import re
import subprocess
import sys
from pathlib import Path

from pvassets.analysis.quality import resolve_overlaps
from pvassets.intake.sources import pulling
from pvassets.intake.stored_rows import SiteFiles
from pvassets_tests.fleets import JUNE, day

PAGE = Path(__file__).resolve().parents[3] / "docs" / "sources.md"


def pull(home, name="src"):
    fleet = home.fleet()
    return pulling.pull(home, fleet, fleet.sources[name])


def has_news(home, name="src"):
    fleet = home.fleet()
    return pulling.has_news(home, fleet, fleet.sources[name])


def peaks(home, site):
    """By day number, the number of stored readings and the highest."""
    rows = SiteFiles(home, site).read((day(-2000), day(2000)))
    days = [] if rows is None else resolve_overlaps(rows).group_by("day")
    return {(when - JUNE).days: (part.height, round(part["value"].max(), -2)) for (when,), part in days}


def run_example(heading, folder):
    """The page's lines under a heading, less the install, in a shell. Returns all that they printed."""
    script = re.search(rf"## {heading}\n\n```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]
    assert len(script.splitlines()) < 10
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["bash", "-ec", re.sub(r"pip install.*\n", "", script)]
    done = subprocess.run(command, cwd=folder, env={**os.environ, "PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def ending_in_an_outage():
    """CSV text of three summer weeks, whose last three days are at zero."""
    from pvassets_tests.fleets import telemetry

    return telemetry(range(18), step_minutes=60) + telemetry(range(18, 21), 0, step_minutes=60).partition("\n")[2]
