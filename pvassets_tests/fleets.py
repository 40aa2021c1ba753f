"""Small fleets on disk, and ways to see what a run did to them."""

import itertools
import math
import os
import subprocess
import sys
import time
from collections import defaultdict
from datetime import date, datetime, timedelta

import dagster as dg

from pvassets.cli import main
from pvassets.config import Home
from pvassets.warehouse.catalog import connect
from pvassets.warehouse.tables import TABLES

JUNE = date(2024, 6, 1)
# What a day of `telemetry` holds for each kW of `peak`: a half sine over 12 hours.
KWH_PER_KW = 24 / math.pi
_clock = itertools.count(1_700_000_000)


def day(number):
    return JUNE + timedelta(days=number)


def telemetry(days, peak=1000.0, panels=0, step_minutes=30):
    """CSV text for the given day numbers, in local time; with `panels`, a row per panel."""
    lines = ["timestamp,panel,power_w" if panels else "timestamp,power_w"]
    for number in days:
        for minute in range(0, 1440, step_minutes):
            stamp = datetime.combine(day(number), datetime.min.time()) + timedelta(minutes=minute)
            watts = peak * max(0.0, math.sin(math.pi * (minute + step_minutes / 2 - 360) / 720))
            if not panels:
                lines.append(f"{stamp},{watts:.3f}")
            for panel in range(panels):
                wobble = 1 + 0.004 * math.sin(number + minute * (panel + 1))
                lines.append(f"{stamp},p{panel},{watts * wobble / panels:.3f}")
    return "\n".join(lines) + "\n"


def make_home(path, *sites, toml=""):
    home = Home(path.resolve())
    home.inbox.mkdir(parents=True, exist_ok=True)
    home.config.write_text("".join(f'[sites."{site}"]\ntimezone = "UTC"\n' for site in sites) + toml)
    return home


def drop(home, name, text, written=None):
    """Put a file in the inbox, dated long ago (so it has settled) and after every earlier one."""
    path = home.inbox / name
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(".arriving")
    hidden.write_text(text)
    os.utime(hidden, (written or next(_clock),) * 2)
    hidden.replace(path)
    return path


def cli(home, *arguments):
    """Run a command in this process, and return its exit status."""
    alone = ["--workers", "1"] if arguments[0] == "run" else []
    return main([*map(str, arguments), *alone, "--home", str(home.path)])


def spawn(home, *arguments, **options):
    command = [sys.executable, "-m", "pvassets", *arguments, "--home", str(home.path)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, **options}
    return subprocess.Popen(command, text=True, start_new_session=True, **options)


def query(home, sql, *parameters):
    with connect(home) as connection:
        return connection.execute(sql, parameters).fetchall()


def energy(home, site):
    """kWh by day number, for the days that have any."""
    rows = query(home, "SELECT day, energy_kwh FROM daily_energy WHERE site = ? AND energy_kwh IS NOT NULL", site)
    return {(when - JUNE).days: kwh for when, kwh in rows}


def tables(home):
    """A row count and a digest of the rows of every table."""
    with connect(home) as connection:
        return {
            name: connection.execute(f'SELECT count(*), sum(hash(t)) FROM "{name}" t').fetchone() for name in TABLES
        }


def leftovers(home):
    """Files that only an unfinished run has."""
    unfinished = [*(home.warehouse / "_tmp").glob("*"), *(home.warehouse / "_state" / "running").glob("*")]
    return [path.name for path in unfinished]


def instance_of(home):
    return dg.DagsterInstance.from_config(str(home.dagster))


def check_passed(home, asset, name):
    from pvassets.defs.instance import open_instance

    with open_instance(home) as instance:
        key = dg.AssetCheckKey(dg.AssetKey(asset), name)
        return instance.get_latest_asset_check_evaluation_record(key).evaluation.passed


class Materialised:
    """Called, it gives the partitions of each asset that were materialised since the call before."""

    def __init__(self, home):
        self.home, self.seen = home, set()

    def __call__(self):
        found = defaultdict(set)
        with instance_of(self.home) as instance:
            for run in instance.get_runs():
                if run.run_id not in self.seen:
                    self.seen.add(run.run_id)
                    for entry in instance.all_logs(run.run_id, of_type=dg.DagsterEventType.ASSET_MATERIALIZATION):
                        found[entry.dagster_event.asset_key.path[-1]].add(entry.dagster_event.partition)
        return dict(found)


def keys(site, days):
    return {f"{day(number)}|{site}" for number in days}


def wait_for(condition, seconds, what):
    """`seconds` only ends a test that would hang; it is no speed check."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.25)
    return result
