"""The loss ledger and the work list against the truth, on simulated sites, through the whole pipeline.

python -m benchmarks.ledger [--roofs 30] [--arrays 6] [--first-seed 40000] [--home DIR | --in-memory]
"""

import argparse
import contextlib
import io
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.field.runner import in_memory
from pvassets.analysis.answers.attribution import CAUSES
from pvassets.cli.run import run_fleet
from pvassets.config import Home, SiteConfig
from pvassets.simulate.array import Array, Fault, Panel, simulate_array
from pvassets.simulate.roof import random_roof
from pvassets.simulate.weather import SUNNY, TEMPERATE, Place, simulate_weather
from pvassets.warehouse.store import Warehouse


@dataclass(frozen=True)
class Site:
    id: str
    kind: str
    timezone: str
    telemetry: pl.DataFrame
    truth: pl.DataFrame  # day, and loss_ledger's columns
    shade: float = 0.0
    dirt_now: float = 0.0


def roof(seed: int) -> Site:
    """Three years with outages, gaps and snow. One in three has sensors, and one in five loses a string for a while."""
    rng = np.random.default_rng([seed, 20])
    sensors = ("poa_wm2", "air_temp_c", "snow_depth_cm") if seed % 3 == 0 else ()
    start = rng.uniform(300, 900)
    faults = ((start, start + rng.uniform(60, 250), rng.uniform(0.2, 0.5)),) if seed % 5 == 0 else ()
    made = random_roof(seed, troubles=True, sensors=sensors, faults=faults)
    telemetry = made.series.select(pl.col("ts").alias("timestamp"), "power_w", *sensors).drop_nulls("power_w")
    hides_sky = made.roof.obstacles and made.roof.diffuse_shade
    kind = "One meter, obstacles hide diffuse light too" if hides_sky else "One meter, no shade or beam shade only"
    dirt = 1 - made.truth["soiling_ratio"][-1]
    return Site(f"roof-{seed}", kind, made.weather.place.timezone, telemetry, made.truth, made.shade_loss, dirt)


def array(seed: int, days: int = 400) -> Site:
    """Metered panels on two planes, with lasting open circuits and covers, site-wide snow and an outage."""
    rng = np.random.default_rng([seed, 21])
    place = Place(rng.uniform(33, 52), 0, "UTC")
    weather = simulate_weather(place, date(2021, 1, 1), days, climate=(SUNNY, TEMPERATE)[seed % 2], seed=seed)
    planes = rng.uniform(110, 250, 2)
    panels = tuple(Panel(f"p{n:02}", 30, planes[n % 2]) for n in range(rng.integers(10, 17)))
    faults = [Fault("outage", (), first := rng.uniform(100, 280), first + rng.uniform(2, 15))]
    faults += [Fault("snow", (), day, day + rng.uniform(2, 6), 0.97, fade_hours=4) for day in (15, 40, 350)]
    for panel, kind in zip(rng.permutation(len(panels)), ("open_circuit", "open_circuit", "occlusion"), strict=False):
        first, depth = rng.uniform(30, 330), 1 if kind == "open_circuit" else rng.uniform(0.3, 0.7)
        faults.append(Fault(kind, (panels[panel].name,), first, first + rng.uniform(30, 160), depth))
    made = simulate_array(Array(panels, tuple(faults)), weather, seed)
    potential = weather.kwh(simulate_array(Array(panels), replace(weather, actual=weather.clear)).healthy_w.sum(axis=1))
    truth = made.truth().group_by("day").agg(pl.col("^.*_kwh$").sum()).sort("day")
    truth = truth.select(
        "day", "snow_kwh", "outage_kwh",
        *(pl.lit(0.0).alias(f"{name}_kwh") for name in ("shade", "soiling", "degradation")),
        potential_kwh=potential,
        weather_kwh=pl.Series(potential) - pl.col("healthy_kwh"),
        fault_kwh=pl.col("occlusion_kwh") + pl.col("open_circuit_kwh"),
    )  # fmt: skip
    telemetry = made.long(power_w=made.power_w).select(pl.col("ts").alias("timestamp"), "panel", "power_w")
    return Site(f"array-{seed}", "Metered panels", "UTC", telemetry, truth)


def fill(home: Home, sites: list[Site]) -> None:
    """No site is given coordinates, an orientation or a capacity."""
    for site in sites:
        path = home.inbox / site.id / "telemetry.parquet"
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            site.telemetry.write_parquet(path)
    home.config.write_text("".join(f'[sites.{site.id}]\ntimezone = "{site.timezone}"\n' for site in sites))


def yearly_errors(site: Site, ledger: pl.DataFrame) -> Iterator[dict[str, float]]:
    """For each whole year, each cause's error in points of the true potential. A null counts as nothing."""
    for year in range(site.truth.height // 365):
        truth = site.truth[365 * year : 365 * (year + 1)]
        found, potential = ledger.join(truth, on="day", how="semi"), truth["potential_kwh"].sum()
        errors = {name: found[f"{name}_kwh"].sum() - truth[f"{name}_kwh"].sum() for name in ("potential", *CAUSES)}
        errors["unexplained"] = found["unexplained_kwh"].abs().sum()
        yield {name: 100 * kwh / potential for name, kwh in errors.items()}


def print_scores(sites: list[Site], ledgers: pl.DataFrame) -> None:
    rows = [{"kind": s.kind, **errors} for s in sites for errors in yearly_errors(s, ledgers.filter(site=s.id))]
    errors = pl.DataFrame(rows)
    print(
        "| Error in points of potential | Mean | Mean absolute | Worst | Site-years within 3 |\n|---|---|---|---|---|"
    )
    for name in (*CAUSES, "unexplained", "potential"):
        error, label = errors[name], "unexplained, summed absolute" if name == "unexplained" else name
        within = f"{(error.abs() <= 3).sum()} of {len(error)}"
        print(f"| {label} | {error.mean():+.2f} | {error.abs().mean():.2f} | {error.abs().max():.1f} | {within} |")
    print("\n| Sites | Site-years with every cause, and unexplained, within 3 |\n|---|---|")
    good = errors.group_by("kind").agg(
        good=(pl.max_horizontal(pl.col(*CAUSES, "unexplained").abs()) <= 3).sum(), all=pl.len()
    )
    for kind, passed, total in good.sort("kind").iter_rows():
        print(f"| {kind} | {passed} of {total} |")


def print_work(sites: list[Site], work: pl.DataFrame) -> None:
    cases = (
        ("Shade of 6% or more", "shade", [s for s in sites if s.shade >= 0.06]),
        ("Shade under 2%", "shade", [s for s in sites if s.shade < 0.02]),
        ("Dirt of 6% or more on the last day", "soiling", [s for s in sites if s.dirt_now >= 0.06]),
        ("Dirt under 2% on the last day", "soiling", [s for s in sites if s.dirt_now < 0.02]),
    )
    print("\n| Sites | With a work list row for it |\n|---|---|")
    for label, problem, chosen in cases:
        listed = set(work.filter(problem=problem)["site"])
        print(f"| {label} | {sum(s.id in listed for s in chosen)} of {len(chosen)} |")


def _answers(site: Site) -> dict[str, pl.DataFrame]:
    tables = in_memory(site.telemetry, SiteConfig(site.id, site.timezone))
    return {name: tables[name] for name in ("loss_ledger", "work_list")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--roofs", type=int, default=30)
    parser.add_argument("--arrays", type=int, default=6)
    parser.add_argument("--first-seed", type=int, default=40000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--home", type=Path, help="keep the fleet in this folder")
    parser.add_argument("--in-memory", action="store_true", help="call the assets' functions, without Dagster")
    args = parser.parse_args()
    sites = [roof(args.first_seed + n) for n in range(args.roofs)]
    sites += [array(args.first_seed + n) for n in range(args.arrays)]
    if args.in_memory:
        found = [_answers(site) for site in sites]
        print_scores(sites, pl.concat(tables["loss_ledger"] for tables in found))
        return print_work(sites, pl.concat(tables["work_list"] for tables in found))
    with tempfile.TemporaryDirectory() as folder:
        home = Home.locate(args.home or folder)
        fill(home, sites)
        with contextlib.redirect_stdout(io.StringIO()):
            run_fleet(home, redo="refit", workers=args.workers)
        print_scores(sites, Warehouse(home).read("loss_ledger"))
        print_work(sites, Warehouse(home).read("work_list"))


if __name__ == "__main__":
    main()
