"""Washes and repairs planted in real records and logged, against what work_payoffs says that they regained.

python -m benchmarks.field.planted_work [SEED]

A wash ends dirt that grew for 60 days, and a repair a loss that was flat for 40. The record stops 30 days later. The
truth is the planted share of the energy made since, as if no real rain would have taken the planted dirt.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from benchmarks.field.runner import FIELD, as_read
from benchmarks.in_memory import Tables, analyse
from pvassets.config import SiteConfig
from pvassets.warehouse.frames import schema_of

RECORDS = ("san_diego_1", "san_diego_2", "china_5", "hebei_4", "australia_1", "australia_3", "vermont", "devon")
CHANGES = (("cleaned", 0.08), ("cleaned", 0.15), ("repaired", 0.15), ("repaired", 0.33), ("cleaned", 0.0))
SCORING_SEED = 3  # the method was tuned on the seeds below it
STRINGS = "bavaria_strings"
DAYS_BEFORE, DAYS_AFTER, DIRTY_DAYS, BROKEN_DAYS = 400, 30, 60, 40
_DAY = pl.col("timestamp").dt.date()


@dataclass(frozen=True)
class Case:
    record: str
    kind: str
    loss: float
    day: date
    panel: str | None = None


def plant(rows: pl.DataFrame, case: Case) -> tuple[pl.DataFrame, float]:
    """The record with the loss that the work ended, and the kWh that the work has regained."""
    rows = rows.filter(_DAY.is_between(case.day - timedelta(DAYS_BEFORE), case.day + timedelta(DAYS_AFTER)))
    ago = (pl.lit(case.day) - _DAY).dt.total_days()
    depth = (1 - ago / DIRTY_DAYS).clip(0) if case.kind == "cleaned" else (ago <= BROKEN_DAYS).cast(pl.Float64)
    here = pl.lit(True) if case.panel is None else pl.col("panel") == case.panel
    step_h = rows["timestamp"].unique().sort().diff().median().total_seconds() / 3600
    since_kwh = rows.filter(here, ago < 0)["power_w"].clip(0).sum() * step_h / 1000
    kept = pl.when(here, ago >= 0).then(1 - case.loss * depth).otherwise(1)
    return rows.with_columns(pl.col("power_w") * kept), case.loss * since_kwh


def analysed(rows: pl.DataFrame, case: Case) -> Tables:
    site = SiteConfig(case.record, rows["timestamp"].dtype.time_zone)
    event = {"site": site.id, "kind": case.kind, "first_day": case.day, "last_day": case.day, "panel": case.panel}
    return analyse(as_read(rows, site), site, ("work_payoffs",), events=pl.DataFrame([event], schema_of("events")))


def cases(seed: int) -> Iterator[tuple[Case, pl.DataFrame]]:
    """Days are drawn at random, in any season, among those with data all through the weeks around them."""
    random = np.random.default_rng(seed)
    for record in (*RECORDS, STRINGS):
        rows = pl.read_parquet(FIELD / f"{record}.parquet")
        days = rows.drop_nulls("power_w").select(_DAY.unique().sort()).to_series()
        unbroken = (days.shift(-DAYS_AFTER) - days.shift(DIRTY_DAYS)).dt.total_days() <= DIRTY_DAYS + DAYS_AFTER + 5
        days = days.filter(unbroken.fill_null(False) & (days > days[0] + timedelta(180)))
        panels = rows["panel"].unique().sort().to_list() if record == STRINGS else [None]
        for kind, loss in (("repaired", 0.2), ("repaired", 0.5), ("repaired", 1.0)) if record == STRINGS else CHANGES:
            day, panel = days[int(random.integers(len(days)))], panels[int(random.integers(len(panels)))]
            yield Case(record, kind, loss, day, panel), rows


def score(case: Case, truth: float, payoffs: pl.DataFrame) -> dict:
    row = payoffs.filter(source="logged").row(0, named=True)
    told = row["verdict"] == "regained"
    error = row["regained_kwh"] / truth - 1 if told and truth else None
    found = f"{row['gain']:.1%} for {(row['last_day'] - case.day).days} days" if told and row["last_day"] else ""
    print(
        f"{case.record} {case.day} {case.kind} {case.loss:.0%}: {row['verdict']} {found}",
        f"{error:+.0%}" if error else "",
    )
    return {
        "what": f"{case.kind} {case.loss:.0%}" if case.panel is None else "one string repaired",
        "told": told,
        "within 25%": error is not None and abs(error) <= 0.25,
        "step within 25%": told and abs(row["gain"] - case.loss) <= 0.25 * case.loss,
        "in range": told and row["regained_kwh_low"] <= truth <= row["regained_kwh_high"],
    }


def print_scores(scores: list[dict]) -> None:
    table = pl.DataFrame(scores).group_by("what", maintain_order=True).agg(pl.len().alias("cases"), pl.all().sum())
    print(f"\n| {' | '.join(table.columns)} |\n{'|---' * table.width}|")
    for row in table.rows():
        print(f"| {' | '.join(map(str, row))} |")


def main() -> None:
    scores = []
    for case, rows in cases(int(sys.argv[1]) if sys.argv[1:] else SCORING_SEED):
        planted, truth = plant(rows, case)
        scores.append(score(case, truth, analysed(planted, case)["work_payoffs"]))
    print_scores(scores)


if __name__ == "__main__":
    main()
