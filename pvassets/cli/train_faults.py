"""`pvassets train faults`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from pvassets.cli.text import table
from pvassets.errors import PvassetsError

if TYPE_CHECKING:
    import numpy as np
    import polars as pl

HELP = "fit the fault classifier to your own labels, or rebuild it from simulation"


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--labels",
        metavar="FILE",
        type=Path,
        help="CSV with site, day, panel (empty: all), fault (snow, occlusion, open_circuit, outage or normal), "
        "and optionally last_day",
    )
    source.add_argument("--simulate", action="store_true", help="rebuild the shipped model; takes some minutes")
    parser.add_argument("--site", metavar="ID", help="train for this site alone (default: the whole fleet)")
    parser.add_argument("--output", metavar="FILE", type=Path, help="write here, not into the fleet's models folder")


def _scores(outcomes: "pl.DataFrame") -> str:
    def share(hits: "pl.Series") -> str:
        return f"{hits.sum() / len(hits):.1%}" if len(hits) else "-"

    rows = []
    for name in [*sorted(set(outcomes["label"])), None]:
        labelled = outcomes.filter(outcomes["label"] == name) if name else outcomes
        recalls = [share(labelled[model] == labelled["label"]) for model in ("held_out", "shipped")]
        precision = share(outcomes.filter(outcomes["held_out"] == name)["label"] == name) if name else "-"
        rows.append([name or "all (accuracy)", str(len(labelled)), recalls[0], precision, recalls[1]])
    header = ["label", "panel-days", "held-out recall", "held-out precision", "shipped model's recall"]
    return table(header, rows, [False, True, True, True, True])


def _from_labels(args: argparse.Namespace) -> "dict[str, np.ndarray]":
    from pvassets.classifiers.faults_labelled import fit_to_labels, read_labels
    from pvassets.warehouse.store import Warehouse

    fleet = args.home.fleet()
    fitted = fit_to_labels(Warehouse(args.home), fleet, read_labels(args.labels, fleet.sites, args.site))
    if lines := fitted.unmatched_lines:
        shown = ", ".join(map(str, lines[:10])) + ", ..." * (len(lines) > 10)
        print(f"{args.labels}: left out, since no readings match their day and panel: lines {shown}")
    print(_scores(fitted.outcomes))
    right = {model: (fitted.outcomes[model] == fitted.outcomes["label"]).sum() for model in ("held_out", "shipped")}
    if right["held_out"] < right["shipped"]:
        print("The shipped model does better on these labels. Delete the file below to go back to it.")
    return fitted.classifier.to_arrays()


def _from_simulation() -> "dict[str, np.ndarray]":
    from pvassets.classifiers.faults_simulated import ARRAYS, train_on_simulation

    def progress(done: int) -> None:
        if done % 100 == 0:
            print(f"Simulated {done} of {ARRAYS} arrays", flush=True)

    return train_on_simulation(ARRAYS, progress)


def run(args: argparse.Namespace) -> int:
    from pvassets.classifiers.faults import KIND
    from pvassets.classifiers.store import save_arrays, user_path

    if (args.site or not args.output) and args.site not in (None, *args.home.fleet().sites):
        raise PvassetsError(f"--site {args.site!r} is not in fleet.toml. Name one of its sites, or leave the flag out.")
    arrays = _from_labels(args) if args.labels else _from_simulation()
    path = args.output or user_path(args.home, KIND, args.site)
    save_arrays(path, arrays)
    print(f"Wrote {path}." + " The next `pvassets run` diagnoses all days with it." * (not args.output))
    return 0
