"""The daily update and a cold run, beside the first release in the same run."""

import shutil
import statistics
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import polars as pl

from benchmarks.speed.measure import CHECKOUT, Cost, measure, megabytes, row
from benchmarks.speed.sites import LAST_DAY, SEED, csv, home_with, real_roof, roof
from pvassets.config import Home
from pvassets_tests.fleets import drop

RELEASE = "de4b15d"
_SITES, _DAYS, _NEW_DAYS = 40, 400, 3


def _install_release(folder: Path) -> Path:
    target = folder / "release"
    if not target.exists():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--compile", "--no-deps", "--target", target]
        subprocess.run([*pip, f"git+{CHECKOUT.as_uri()}@{RELEASE}"], check=True)
    return target


def _run(package: Path, home: Home) -> Cost:
    """Python finds the package in its working folder first."""
    return measure(sys.executable, "-m", "pvassets", "run", "--home", home.path, cwd=package)


def cold_run(folder: Path) -> None:
    packages, costs = {"now": CHECKOUT, "then": _install_release(folder)}, {"now": [], "then": []}
    for _ in range(3):
        for name, package in packages.items():
            costs[name].append(_run(package, home_with(folder / "cold", {"roof": real_roof()})))
    now, then = (statistics.median_low(costs[name]) for name in packages)
    row(
        "Cold run, system 50", now, f"{RELEASE}: {then}", f"{now.seconds / then.seconds:.2f}x the time", "at most 1.33x"
    )


def fleets_day(folder: Path) -> None:
    roofs = {f"s{number:02}": roof(_DAYS + _NEW_DAYS, 900, SEED + number) for number in range(_SITES)}
    days = [LAST_DAY - timedelta(back) for back in reversed(range(_NEW_DAYS))]
    history = {site: (rows.filter(pl.col("day") < days[0]), zone) for site, (rows, zone) in roofs.items()}
    packages = {"now": CHECKOUT, "then": _install_release(folder)}
    homes = {name: home_with(folder / f"daily-{name}", history) for name in packages}
    loads = {name: _run(package, homes[name]) for name, package in packages.items()}
    # With no grace, each day's pruning is that of the steady state.
    homes["now"].config.write_text(homes["now"].config.read_text() + "[fleet]\nhistory_days = 0\n")
    costs, sizes = {name: [] for name in packages}, {name: [] for name in packages}
    for day in days:
        for name, package in packages.items():
            for site, (rows, _) in roofs.items():
                drop(homes[name], f"{site}/{day}.csv", csv(rows.filter(day=day)))
            costs[name].append(_run(package, homes[name]))
            sizes[name].append(megabytes(homes[name].dagster))
    now, then = (statistics.median_low(costs[name]) for name in packages)
    fleet = f"{_SITES} sites of {_DAYS} days"
    row(
        f"Loading {fleet}",
        loads["now"],
        f"{RELEASE}: {loads['then']}",
        f"{loads['then'].seconds / loads['now'].seconds:.2f}x faster",
        "",
    )
    row(f"One new day for {fleet}", now, f"{RELEASE}: {then}", f"{then.seconds / now.seconds:.2f}x faster", "3x")
    now, then = (f"{(sizes[name][-1] - sizes[name][-2]) * 1000 / _SITES:.0f} KB" for name in packages)
    row("Dagster's history per site-day, in the steady state", now, f"{RELEASE}: {then}", "", "under 40 KB")
    for home in homes.values():
        shutil.rmtree(home.path)
