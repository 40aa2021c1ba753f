"""Killing a run at a chosen moment. The tests try a few moments, and benchmarks/soak.py many."""

import shutil
import subprocess
import sys
import time

from pvassets.config import Home
from pvassets.defs.instance import open_instance
from pvassets_tests.fleets import cli, drop, leftovers, make_home, query, spawn, tables, telemetry
from pvassets_tests.services import kill

# Dies by SIGKILL just before its n-th rename, each of which commits a file.
_AT_RENAME = """
import itertools, os, signal, sys
from pvassets.cli import main
count, rename = itertools.count(), os.replace
def replace(*paths):
    if next(count) == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    rename(*paths)
os.replace = replace
main(["run", "--workers", "1", "--home", sys.argv[2]])
print(next(count))
"""
_DAYS = "SELECT site, day, count(*), sum(hash(t)) FROM {} t GROUP BY ALL"
_BY_DAY = ("raw_telemetry", "clean_telemetry", "daily_energy")


def _days(home):
    return {table: {row[:2]: row[2:] for row in query(home, _DAYS.format(table))} for table in _BY_DAY}


class Scene:
    """A fleet with stored days and new files waiting, and what an undisturbed run makes of it."""

    def __init__(self, folder):
        self.folder = folder.resolve()
        self.start = make_home(self.folder / "start", "array", "meter")
        drop(self.start, "array/june.csv", telemetry(range(25, 33), panels=4))
        assert cli(self.start, "run") == 0
        drop(self.start, "array/june.csv", telemetry(range(25, 36), peak=800, panels=4))
        drop(self.start, "meter/june.csv", telemetry(range(28, 33)))
        undisturbed, began = self.copy("undisturbed"), time.monotonic()
        self.renames = int(self._run_until_rename(undisturbed, -1).stdout.split()[-1])
        self.seconds = time.monotonic() - began
        self.old, self.new, self.tables = _days(self.start), _days(undisturbed), tables(undisturbed)

    def copy(self, name):
        return Home(shutil.copytree(self.start.path, self.folder / name))

    @staticmethod
    def _run_until_rename(home, number):
        return subprocess.run(
            [sys.executable, "-c", _AT_RENAME, str(number), home.path], capture_output=True, text=True
        )

    def killed_at_rename(self, share):
        home = self.copy(f"rename-{share}")
        assert self._run_until_rename(home, int(share * self.renames)).returncode == -9
        return home

    def killed_in_time(self, share):
        home = self.copy(f"time-{share}")
        process = spawn(home, "run", stdout=subprocess.DEVNULL)
        time.sleep(share * self.seconds)
        kill(process)
        return home

    def check_recovery(self, home):
        tables(home)  # every table can be read
        for table, days in _days(home).items():
            for key in days.keys() | self.old[table].keys():
                assert days.get(key) in (self.old[table].get(key), self.new[table].get(key)), (table, key)
        assert cli(home, "run") == 0
        assert tables(home) == self.tables
        assert leftovers(home) == []
        assert len(list(home.warehouse.glob("_files/*/*"))) == 8  # two registers; three versions' rows and copies
        with open_instance(home) as instance:
            assert all(run.is_finished for run in instance.get_runs())
