"""`pvassets export`."""

import argparse
from pathlib import Path

from pvassets.errors import PvassetsError

HELP = "write every table into one self-contained DuckDB file"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.duckdb", type=Path, help="replaced if it is a DuckDB file already")


def run(args: argparse.Namespace) -> int:
    from pvassets.warehouse.catalog import export

    target = args.file.expanduser().resolve()
    if target.is_relative_to(args.home.warehouse) or target.is_relative_to(args.home.inbox):
        raise PvassetsError(f"{target} lies in the fleet's warehouse or inbox. Name a file outside them.")
    if target.exists():
        with target.open("rb") as file:
            if file.read(12)[8:] != b"DUCK" and target.stat().st_size:
                raise PvassetsError(f"{target} exists and is no DuckDB file. Name another, or delete it first.")
    export(args.home, target)
    print(f"Wrote {target}")
    return 0
