"""The records with one meter as other loggers would have kept them: other spans, coarser steps, no sensors.

python -m benchmarks.field.reshaped [--trials 10] [--seed 0] [RECORD ...]

Rows are judged by the facts of the whole record, and the verdicts are model-labelled.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from zlib import crc32

import numpy as np
import polars as pl

from benchmarks.field import runner
from benchmarks.field.one_meter import RECORDS
from benchmarks.field.truth import SENDS_SOMEBODY, Record, Tables
from pvassets.config import SiteConfig

FORMS = ("as logged", "power alone", "30 minutes", "hourly", "daily totals")
_SPAN_DAYS = (60, 900)


@dataclass(frozen=True)
class Trial:
    record: Record
    form: str
    first: date
    last: date

    def __str__(self) -> str:
        return f"{self.record.name}, {self.form}, {self.first} to {self.last}"

    def tables(self) -> Tables:
        rows = runner.load(self.record, self.last).filter(pl.col("timestamp").dt.date() >= self.first)
        return runner.in_memory(
            _reshaped(rows, self.form), SiteConfig(self.record.name, runner.zone_of(self.record, rows))
        )


def _reshaped(rows: pl.DataFrame, form: str) -> pl.DataFrame:
    if form == "as logged":
        return rows
    step = rows["timestamp"].diff().median()
    hours = step / timedelta(hours=1)
    power = pl.col("power_w") if "power_w" in rows.columns else pl.col("energy_wh") / hours
    rows = rows.select("timestamp", power_w=power).drop_nulls().sort("timestamp")
    if form == "daily totals":
        days = rows.group_by(date=pl.col("timestamp").dt.date(), maintain_order=True)
        return days.agg(energy_wh=pl.col("power_w").sum() * hours)
    every = {"30 minutes": timedelta(minutes=30), "hourly": timedelta(hours=1)}.get(form, step)
    return rows if every <= step else rows.group_by_dynamic("timestamp", every=every).agg(pl.col("power_w").mean())


def trials(record: Record, count: int, seed: int) -> Iterator[Trial]:
    rng = np.random.default_rng([seed, crc32(record.name.encode())])
    days = runner.load(record)["timestamp"].dt.date().unique().sort()
    for number in range(count):
        span = min(int(rng.integers(*_SPAN_DAYS)), int(rng.uniform(0.6, 1) * len(days)))
        first = int(rng.integers(len(days) - span))
        yield Trial(record, FORMS[number % len(FORMS)], days[first], days[first + span])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--trials", type=int, default=10, help="of each record")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    tallies = defaultdict[str, Counter](Counter)
    for record in (one for one in RECORDS if one.name in args.names or not (args.names or one.file)):
        for trial in trials(record, args.trials, args.seed):
            tallies[trial.form]["runs"] += 1
            for row in trial.tables()["work_list"].filter(pl.col("action").is_in(SENDS_SOMEBODY)).iter_rows(named=True):
                verdict = record.verdict(row, trial.last)[0]
                tallies[trial.form][verdict] += 1
                print(f"{verdict:11} {trial}: {row['action']} {row['problem']}. {row['evidence']}", flush=True)
    print("\n| Form | Runs | True | False | Undecidable |\n" + "|---" * 5 + "|")
    for form, tally in (tallies | {"all": sum(tallies.values(), Counter())}).items():
        print(f"| {form} | {' | '.join(str(tally[key]) for key in ('runs', 'true', 'false', 'undecidable'))} |")


if __name__ == "__main__":
    main()
