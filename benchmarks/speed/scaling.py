"""How the cost grows with history, sites and file size."""

import os
import shutil
import statistics
import sys
import time
from datetime import timedelta
from pathlib import Path

import polars as pl

from benchmarks.speed.measure import measure, pvassets, row
from benchmarks.speed.sites import LAST_DAY, csv, home_with, roof, write_big_csv
from pvassets.defs.automation import Automation
from pvassets.defs.instance import open_instance
from pvassets.defs.partitions import Calendar
from pvassets.intake.reading_settings import settings_digests
from pvassets.intake.register import Register, Version
from pvassets_tests.fleets import drop, make_home

_REPEATS = 3


def bookkeeping() -> None:
    ours, stock = (
        float(measure(sys.executable, "-m", "benchmarks.speed.bookkeeping", storage).output.split()[-1])
        for storage in ("batched", "stock")
    )
    result = f"{stock / ours:.0f}x cheaper"
    row("Bookkeeping per asset partition", f"{ours * 1e3:.2f} ms", f"stock: {stock * 1e3:.1f} ms", result, "15x")


def new_day(folder: Path) -> None:
    rows, zone = roof(3653 + _REPEATS, 900)
    first_new, homes = LAST_DAY - timedelta(days=_REPEATS - 1), {}
    for years in (1, 10):
        history = rows.filter(pl.col("day").is_between(first_new - timedelta(round(365.25 * years)), first_new, "left"))
        homes[years] = home_with(folder / f"years-{years}", {"roof": (history, zone)})
        pvassets("run", "--home", homes[years].path)
    costs = {1: [], 10: []}
    for day in (first_new + timedelta(number) for number in range(_REPEATS)):
        for years, home in homes.items():
            drop(home, f"roof/{day}.csv", csv(rows.filter(day=day)))
            costs[years].append(pvassets("run", "--home", home.path))
    one, ten = (statistics.median_low(costs[years]) for years in (1, 10))
    row("One new day after 10 years", ten, f"after 1 year: {one}", f"{ten.seconds / one.seconds:.2f}x", "at most 1.2x")


def sensor_tick(folder: Path, files: int = 50_000) -> None:
    """With every file in the register, which is a tick's most work."""
    home = make_home(folder / "sensor", *(f"s{number}" for number in range(100)))
    digest = settings_digests(home.fleet())
    for site in home.fleet().sites:
        register = Register(home, site)
        for name in (f"{number}.csv" for number in range(files // 100)):
            version = Version(name, name, seen=(0, drop(home, f"{site}/{name}", "").stat().st_mtime_ns))
            version.settings = digest(site, version)
            register.put(version)
        register.save()
    with open_instance(home) as instance:
        began = time.perf_counter()
        Automation(home, Calendar.of(home)).due_work(instance)
        seconds = time.perf_counter() - began
    row(f"A sensor tick over {files:,} files", f"{seconds:.1f} s", "timeout: 60 s", f"{seconds / 60:.0%} of it", "")


def big_file(folder: Path) -> None:
    costs = {}
    for size_mb in (250, 1000):
        home = make_home(folder / "big", "meter")
        (home.inbox / "meter").mkdir()
        write_big_csv(home.inbox / "meter" / "big.csv", size_mb)
        os.utime(home.inbox / "meter" / "big.csv", (0, 0))
        costs[size_mb] = pvassets("run", "--home", home.path)
        shutil.rmtree(home.path)
    result = f"{costs[1000].seconds / costs[250].seconds:.1f}x the time for 4x the size"
    row("A 1 GB CSV, cold run", costs[1000], f"250 MB: {costs[250]}", result, "linear, under 2 GB")


def light_commands(folder: Path) -> None:
    home = make_home(folder / "light")
    for arguments in (["--help"], ["sql", "FROM work_list"]):
        pvassets("--home", home.path, *arguments)
        cost = measure(sys.executable, "-X", "importtime", "-m", "pvassets", "--home", home.path, *arguments)
        heavy = {line.rpartition("|")[2].strip() for line in cost.output.splitlines()} & {"dagster", "cvxpy"}
        result = f"imports {', '.join(heavy) or 'neither'}"
        row(f"`pvassets {arguments[0]}`", f"{cost.seconds:.2f} s", "", result, "no Dagster or cvxpy")
