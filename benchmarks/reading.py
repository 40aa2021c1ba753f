"""The reader's and the cleaning's cost: `python -m benchmarks.reading [--megabytes 1000]`.

Each file is written and read in a process of its own, so that its peak memory is its own.
"""

import argparse
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pvassets.analysis import quality
from pvassets.config import SiteConfig
from pvassets.readers import read_file

SITE = SiteConfig("roof", "America/Denver")
PANELS = 30
START_S = 1_420_095_600  # 2015-01-01, local midnight


def _readings(first_day: int, days: int, step_s: int, panels: int) -> pl.DataFrame:
    seconds = np.repeat(first_day * 86400 + np.arange(days * 86400 // step_s) * step_s, panels)
    sun = np.maximum(0, -np.cos(seconds % 86400 / 86400 * 2 * np.pi))
    ts = pl.Series((START_S + seconds) * 10**6).cast(pl.Datetime("us", "UTC"))
    return pl.DataFrame(
        {
            "ts": ts,
            "day": ts.dt.convert_time_zone(SITE.timezone).dt.date(),
            "panel": pl.Series([f"p{n:02}" for n in range(panels)]).gather(np.arange(len(ts)) % panels),
            "value": (300 * sun * np.random.default_rng(first_day).uniform(0.9, 1, len(ts))).round(1),
        }
    )


def _write_csv(path: Path, megabytes: int, wide: bool) -> None:
    with path.open("wb") as file:
        day = 0
        while file.tell() < megabytes * 10**6:
            rows = _readings(day, 5, 60, PANELS).rename({"value": "power_w"}).drop("day")
            if wide:
                rows = rows.with_columns(pl.col("panel") + " (W)").pivot("panel", index="ts")
            spelling = "%m/%d/%Y %I:%M %p" if wide else "%Y-%m-%d %H:%M:%S"
            local = pl.col("ts").dt.convert_time_zone(SITE.timezone).dt.to_string(spelling)
            rows.with_columns(local).write_csv(file, include_header=day == 0)
            day += 5


def _read(paths: list[Path]) -> tuple[int, float, float]:
    start = time.process_time()
    rows = sum(batch.height for path in paths for batch in read_file(path, SITE).batches())
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return rows, time.process_time() - start, peak_mb


def _in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def _measure(label: str, paths: list[Path]) -> str:
    rows, seconds, peak_mb = _in_new_process(_read, paths)
    return f"| {label} | {rows:,} | {seconds:.1f} | {seconds / rows * 1e6:.2f} | {peak_mb:,.0f} |"


def _reading_lines(folder: Path, megabytes: int) -> Iterator[str]:
    yield "| File | Readings | CPU s | µs per reading | Peak MB |\n|---|--:|--:|--:|--:|"
    path = folder / "large.csv"
    for size, wide in ((megabytes // 10, False), (megabytes, False), (megabytes // 10, True)):
        _in_new_process(_write_csv, path, size, wide)
        yield _measure(
            f"{path.stat().st_size / 1e6:,.0f} MB CSV, {'a column per panel, 12-hour stamps' if wide else 'long'}",
            [path],
        )
    snapshots = [folder / f"{number}.json" for number in range(5000)]
    for number, snapshot in enumerate(snapshots):
        records = [
            {"serialNumber": f"1219{n:08}", "lastReportDate": START_S + 300 * number + n, "lastReportWatts": 100}
            for n in range(PANELS)
        ]
        snapshot.write_text(json.dumps(records))
    yield _measure(f"{len(snapshots):,} Envoy snapshots", snapshots)


def _cleaning_lines() -> Iterator[str]:
    yield "\n| Cleaning, site series and daily energy | Readings | CPU s |\n|---|--:|--:|"
    for label, days, step_s, panels in (
        ("3 years at 15 min", 1095, 900, 1),
        ("30 panels, a year at 5 min", 365, 300, 30),
    ):
        raw = _readings(0, days, step_s, panels).with_columns(signal=pl.lit("power_w"))
        start = time.process_time()
        quality.daily_energy(quality.site_series(quality.clean_telemetry(raw, SITE), SITE), SITE)
        yield f"| {label} | {raw.height:,} | {time.process_time() - start:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000, help="size of the largest file")
    with tempfile.TemporaryDirectory() as folder:
        for line in _reading_lines(Path(folder), parser.parse_args().megabytes):
            print(line, flush=True)
    print(*_cleaning_lines(), sep="\n")


if __name__ == "__main__":
    main()
