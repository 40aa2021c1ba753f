"""How the cost grows with history, sites and file size."""

import os
import shutil
import statistics
import sys
import time
from datetime import timedelta
from pathlib import Path

import polars as pl

from benchmarks.speed.measure import measure, megabytes, pvassets, row
from benchmarks.speed.sites import LAST_DAY, SEED, csv, home_with, roof, write_big_csv
from pvassets.config import Home
from pvassets.defs.automation import Automation
from pvassets.defs.instance import open_instance
from pvassets.defs.partitions import Calendar
from pvassets.intake.reading_settings import settings_digests
from pvassets.intake.register import Register, Version
from pvassets_tests.fleets import drop, make_home, wait_for
from pvassets_tests.services import free_port, graphql, is_idle, service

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


def many_sites(folder: Path) -> None:
    roofs = {f"s{number:03}": roof(366, 900, SEED + number) for number in range(100)}
    costs = {}
    for count in (10, 100):
        chosen = list(roofs.items())[:count]
        history = {site: (rows.filter(pl.col("day") < LAST_DAY), zone) for site, (rows, zone) in chosen}
        home = home_with(folder / f"sites-{count}", history)
        costs[count] = pvassets("run", "--home", home.path)
    few, many = costs[10], costs[100]
    result = f"{many.seconds / few.seconds:.1f}x time, {many.megabytes / few.megabytes:.2f}x memory"
    row("100 sites of a year", f"{many}, {many.cores:.1f} cores", f"10 sites: {few}", result, "11x, 1.5x")
    sizes = [f"{name} {megabytes(home.path / name) / 100:.1f} MB" for name in ("warehouse", "dagster", "report")]
    row("Disk per site-year at 15 minutes", ", ".join(sizes), "", "", "")
    _daily_tick(home, {site: csv(rows.filter(day=LAST_DAY)) for site, (rows, _) in roofs.items()})


def _daily_tick(home: Home, new_files: dict[str, str]) -> None:
    port, log = free_port(), home.path / "ui.log"
    command = [sys.executable, "-m", "pvassets", "ui", "--home", home.path, "--port", port]
    with open_instance(home) as instance, service(command, log):
        wait_for(lambda: "The Dagster UI is at" in log.read_text(), 180, "the UI")
        runs, size, began = instance.get_runs_count(), megabytes(home.dagster), time.perf_counter()
        for site, text in new_files.items():
            drop(home, f"{site}/new.csv", text)
        wait_for(lambda: time.sleep(2) or is_idle(home), 1800, "the daemon")
        done = f"{time.perf_counter() - began:.0f} s, {instance.get_runs_count() - runs} runs"
        row(
            "A new day for 100 sites under the daemon",
            done,
            "",
            f"Dagster +{megabytes(home.dagster) - size:.0f} MB",
            "",
        )
        fields = {
            "every asset's partition counts": "assetNodes { partitionStats { numMaterialized } }",
            "the partitions of clean_telemetry": 'assetNodes(assetKeys: [{path: ["clean_telemetry"]}]) '
            "{ partitionKeysByDimension { partitionKeys } assetPartitionStatuses { __typename } }",
        }
        for name, query in fields.items():
            seconds = []
            for _ in range(2):
                began = time.perf_counter()
                graphql(port, f"{{ {query} }}")
                seconds.append(time.perf_counter() - began)
            row(f"UI, 100 sites: {name}", f"{seconds[0]:.1f} s, then {seconds[1]:.1f} s", "", "", "")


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
