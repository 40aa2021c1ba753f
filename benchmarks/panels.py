"""Per-panel diagnosis against planted truth, scored on the tables that `pvassets run` stores.

python -m benchmarks.panels [--arrays 30] [--plantings 10] [--first-seed 5000] [simulated] [second] [plant] [gao]
"""

import argparse
import contextlib
import io
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks import panel_cases, panel_scoring
from benchmarks.panel_cases import SIBLINGS, Case
from benchmarks.panel_scoring import Tables
from pvassets.analysis.panels.anomalies import CALIBRATED_CVPR, PAPER_CVPR, gao_rule
from pvassets.analysis.panels.diagnose import gao_intervals
from pvassets.cli.run import run_fleet
from pvassets.config import Home
from pvassets.warehouse.store import Warehouse
from pvassets_tests.analysis.panels import gao_2015

PARTS = ("simulated", "second", "plant", "gao")
METHODS = ("auto", "forest", "linear", "mean", "reference_panel", "pyranometer")


def print_table(header: list[str], rows: Iterable[Iterable[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print("", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)


@contextlib.contextmanager
def _home(sites: Mapping[str, str]) -> Iterator[Home]:
    with tempfile.TemporaryDirectory() as folder:
        home = Home.locate(folder)
        home.config.write_text("".join(f"[sites.{site}]\n{keys}\n" for site, keys in sites.items()))
        for site in sites:
            (home.inbox / site).mkdir(parents=True)
        yield home


def _run(home: Home) -> Warehouse:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if run_fleet(home, redo="refit", workers=1):
            raise SystemExit(printed.getvalue())
    return Warehouse(home)


def stored(case: Case, keys: str = "") -> Tables:
    """What the pipeline stores for a case. It is told the time zone, and nothing else of the site."""
    with _home({case.name: f'timezone = "{case.timezone}"\n{keys}'}) as home:
        inbox = home.inbox / case.name
        power = case.rows.drop_nulls("value").select(timestamp="ts", panel="panel", power_w="value")
        power.write_parquet(inbox / "power.parquet")
        if case.sensors.width > 2:
            case.sensors.drop("day").rename({"ts": "timestamp"}).write_parquet(inbox / "sensors.parquet")
        warehouse = _run(home)
        return Tables(*(warehouse.read(table) for table in ("expected_power", "anomaly_intervals", "panel_faults")))


def print_measures(columns: Mapping[str, Counter]) -> None:
    measures = [panel_scoring.measures(counts) for counts in columns.values()]
    print_table(["Measure", *columns], ([name, *(column[name] for column in measures)] for name in measures[0]))


def score_simulated(title: str, cases: Iterable[Case]) -> None:
    gauged, blind, by_rule = Counter(), Counter(), {}
    for case in cases:
        tables, truth = stored(case), case.truth
        (gauged if "snow_depth_cm" in case.sensors else blind).update(panel_scoring.tally(truth, tables, case.step_s))
        intervals = gao_intervals(tables.expected_power, case.timezone)
        for threshold in (0.04, CALIBRATED_CVPR, 0.12, PAPER_CVPR):
            cause = np.where(gao_rule(intervals["cvpr"].to_numpy(), threshold), "shadow", "cover")
            found = panel_scoring.events(
                truth, intervals.with_columns(cause=pl.Series(cause, dtype=pl.String)), case.step_s
            )
            by_rule.setdefault(threshold, Counter()).update(
                ("event", *row) for row in found.select("planted", "found").rows()
            )
    print_measures({title: gauged + blind, "Those with snow depth": gauged, "Those without": blind})
    print_table(
        ["Gao's rule: shadow from a CVPR of", "Shadows", "Covers"],
        (
            [at, *(panel_scoring.share(counts, "event", (c,)) for c in ("shadow", "cover"))]
            for at, counts in by_rule.items()
        ),
    )


def score_plant(seeds: range) -> None:
    planted: Counter = Counter()
    for seed in seeds:
        case = panel_cases.real_plant(seed)
        planted.update(panel_scoring.tally(case.truth, stored(case), case.step_s))
    print_measures({"Faults planted in the real plant": planted})

    case = panel_cases.real_plant(seeds[0])
    steadiest = case.truth["panel"].mode().min()
    rows = []
    for method in METHODS:
        tables = stored(case, f'expected_power_method = "{method}"\nreference_panel = "{steadiest}"')
        rows.append([method, panel_scoring.mape(panel_scoring.tally(case.truth, tables, case.step_s))])
    print_table(["expected_power_method", "MAPE on the real plant"], rows)

    case = replace(panel_cases.real_plant(None), name="plant")
    stops = case.rows.join(case.sensors, on=["day", "ts"]).filter(pl.col("value") == 0, pl.col("poa_wm2") > 200)
    stops, faults = stops.group_by("day", "panel").len().filter(pl.col("len") >= 4), stored(case).panel_faults
    stops = stops.join(faults.select("day", "panel", "fault"), on=["day", "panel"], how="left")
    site = faults.filter(pl.col("panel").is_null()).select("day", whole="fault")
    named = stops.join(site, on="day", how="left").select(found=pl.coalesce("fault", "whole", pl.lit("nothing")))
    print_table(
        ["Real stops of an hour or more, named", "Inverter-days"], named["found"].value_counts(sort=True).rows()
    )

    with _home({"sandia": 'timezone = "America/New_York"'}) as home:
        shutil.copy(SIBLINGS / "sandia_snow.csv", home.inbox / "sandia")
        snow = (
            _run(home)
            .read("panel_faults")
            .select("day", pl.col("panel").fill_null("whole site"), "fault", "confidence")
        )
    print_table(["Sandia, day", "Panel", "Fault", "Confidence"], snow.rows())


def score_gao() -> None:
    from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import MinMaxScaler
    from sklearn.svm import SVC
    from sklearn.tree import DecisionTreeClassifier

    rows = np.array(gao_2015.SHADOW + gao_2015.SNOW + gao_2015.DIRT)
    shadow = np.arange(len(rows)) < len(gao_2015.SHADOW)
    models = {
        "Tree, entropy (paper: C4.5)": (
            DecisionTreeClassifier(criterion="entropy", min_samples_leaf=2, random_state=0),
            0.93,
        ),
        "Tree, Gini (paper: Simple Cart)": (DecisionTreeClassifier(min_samples_leaf=2, random_state=0), 0.93),
        "SVM, linear": (SVC(kernel="linear"), 0.88),
        "SVM, degree 4": (SVC(kernel="poly", degree=4, coef0=1), 0.88),
        **{f"kNN, k = {k}": (KNeighborsClassifier(k), paper) for k, paper in ((1, 0.95), (3, 0.93), (5, 0.88))},
    }
    folds = RepeatedStratifiedKFold(n_splits=10, n_repeats=10, random_state=0)
    table = [[f"CVPR >= {PAPER_CVPR}", 0.85, f"{(gao_rule(rows[:, 1], PAPER_CVPR) == shadow).mean():.2f}"]]
    for name, (model, paper) in models.items():
        accuracy = cross_val_score(make_pipeline(MinMaxScaler(), model), rows, shadow, cv=folds).mean()
        table.append([name, paper, f"{accuracy:.2f}"])
    print_table(["Classifier on Gao's 60 rows", "Paper", "Here (10 x 10-fold)"], table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--arrays", type=int, default=30)
    parser.add_argument("--plantings", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=5000)
    args = parser.parse_args()
    parts, seeds = args.parts or PARTS, range(args.first_seed, args.first_seed + args.arrays)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"{min(unknown)} is none of {', '.join(PARTS)}")
    if "simulated" in parts:
        score_simulated("Simulated arrays", map(panel_cases.simulated, seeds))
    if "second" in parts:
        score_simulated("Second simulator", map(panel_cases.second_simulator, seeds))
    if "plant" in parts and SIBLINGS.is_dir():
        score_plant(range(args.first_seed, args.first_seed + args.plantings))
    elif "plant" in parts:
        print(f"\nThe real plant is skipped: {SIBLINGS} is absent.")
    if "gao" in parts:
        score_gao()


if __name__ == "__main__":
    main()
