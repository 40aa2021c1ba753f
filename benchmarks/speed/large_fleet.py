"""100 and 1,000 sites of a year: the load, then a new day under the daemon with the UI in use."""

import shutil
import statistics
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import dagster as dg
import polars as pl

from benchmarks.speed.measure import megabytes, pvassets, resident_mb, row
from benchmarks.speed.sites import LAST_DAY, SEED, csv, roof
from pvassets.config import Home
from pvassets.defs.instance import open_instance
from pvassets.defs.jobs import job_name
from pvassets_tests.fleets import drop, make_home, wait_for
from pvassets_tests.services import free_port, graphql, is_idle, service

SIZES = (100, 1000)
_UNFINISHED = dg.RunsFilter(statuses=[dg.DagsterRunStatus[name] for name in ("QUEUED", "STARTING", "STARTED")])
_LONGEST_DAY_S = 7200
# What the UI's pages ask for.
_QUERIES = {
    "the lineage": "assetNodes { assetKey { path } dependencyKeys { path } groupName }",
    "the list of runs": "runsOrError(limit: 30) { ... on Runs { results { status tags { key value } } } }",
    "the partitions of site_profile": 'assetNodes(assetKeys: [{path: ["site_profile"]}]) '
    "{ partitionKeysByDimension { partitionKeys } assetPartitionStatuses { __typename } }",
    "the partitions of clean_telemetry": 'assetNodes(assetKeys: [{path: ["clean_telemetry"]}]) '
    "{ partitionKeysByDimension { partitionKeys } assetPartitionStatuses { __typename } }",
    "every asset's partition counts": "assetNodes { partitionStats { numMaterialized } }",
}


class _Day(NamedTuple):
    seconds: float
    megabytes: float
    runs: int
    ticks: list[float]
    queries: dict[str, list[float]]

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s in {self.runs} runs, {self.megabytes:,.0f} MB"


def _home(folder: Path, count: int) -> tuple[Home, dict[str, str]]:
    """A home with each site's year in its inbox, and each site's next day."""
    shutil.rmtree(folder, ignore_errors=True)
    home, tables, next_day = make_home(folder), [], {}
    for number in range(count):
        site, (rows, zone) = f"s{number:04}", roof(366, 900, SEED + number)
        tables.append(f'[sites.{site}]\ntimezone = "{zone}"\n')
        drop(home, f"{site}/history.csv", csv(rows.filter(pl.col("day") < LAST_DAY)))
        next_day[site] = csv(rows.filter(day=LAST_DAY))
    return make_home(folder, toml="".join(tables)), next_day


def _query_seconds(port: int, query: str) -> float:
    began = time.perf_counter()
    if graphql(port, f"{{ {query} }}") is None:
        sys.exit("The UI has stopped.")
    return time.perf_counter() - began


def _tick_seconds(instance: dg.DagsterInstance, since: float) -> list[float]:
    (sensor,) = (state for state in instance.all_instigator_state() if state.instigator_name == "inbox_sensor")
    ticks = instance.get_ticks(sensor.instigator_origin_id, sensor.selector_id, after=since)
    if failed := [tick.error for tick in ticks if tick.error]:
        sys.exit(f"A tick failed: {failed[0]}")
    return [tick.end_timestamp - tick.timestamp for tick in ticks if tick.end_timestamp]


def _under_the_daemon(home: Home, new_files: dict[str, str]) -> _Day:
    port, log, memory = free_port(), home.path / "ui.log", []
    command = [sys.executable, "-m", "pvassets", "ui", "--home", home.path, "--port", port]
    with open_instance(home) as instance, service(command, log) as process:
        wait_for(lambda: "The Dagster UI is at" in log.read_text(), 300, "the UI")
        runs, began = instance.get_runs_count(), time.time()
        for site, text in new_files.items():
            drop(home, f"{site}/new.csv", text)

        def is_done() -> bool:
            time.sleep(2)
            memory.append(resident_mb(process.pid))
            last = instance.get_runs(limit=1)[0]
            return last.job_name == job_name("fleet") and not instance.get_runs_count(_UNFINISHED)

        wait_for(lambda: is_done() and instance.get_runs_count() > runs and is_idle(home), _LONGEST_DAY_S, "the day")
        seconds = instance.get_run_records(limit=1)[0].end_time - began
        queries = {name: [_query_seconds(port, query) for _ in range(2)] for name, query in _QUERIES.items()}
        memory.append(resident_mb(process.pid))
        return _Day(seconds, max(memory), instance.get_runs_count() - runs, _tick_seconds(instance, began), queries)


def _report(count: int, day: _Day) -> None:
    ticks = f"median {statistics.median(day.ticks):.1f} s, longest {max(day.ticks):.1f} s"
    row(f"A new day for {count:,} sites under the daemon", day, "", "", "under 3 GB")
    row(f"The sensor's ticks, {count:,} sites", ticks, "timeout: 60 s", f"{max(day.ticks) / 60:.0%} of it", "")
    for name, (first, second) in day.queries.items():
        row(f"UI, {count:,} sites: {name}", f"{first:.1f} s, then {second:.1f} s", "", "", "")


def many_sites(folder: Path, sizes: Sequence[int]) -> None:
    loads, days = [], []
    for count in sizes:
        home, next_day = _home(folder / f"sites-{count}", count)
        loads.append(load := pvassets("run", "--home", home.path))
        row(f"Loading {count:,} sites of a year", f"{load}, {load.cores:.1f} cores", "", "", "under 3 GB")
        disk = [f"{name} {megabytes(home.path / name) / count:.1f} MB" for name in ("warehouse", "dagster", "report")]
        row(f"Disk per site, {count:,} sites", ", ".join(disk), "", "", "")
        days.append(_under_the_daemon(home, next_day))
        _report(count, days[-1])
    growth = f"load {loads[-1].seconds / loads[0].seconds:.1f}x, new day {days[-1].seconds / days[0].seconds:.1f}x"
    row(f"{sizes[-1]:,} sites against {sizes[0]:,}", "", "", growth, f"{sizes[-1] / sizes[0]:.0f}x")
