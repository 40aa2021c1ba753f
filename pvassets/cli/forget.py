"""`pvassets forget`."""

import argparse

from pvassets.cli.text import printable
from pvassets.errors import PvassetsError

HELP = "drop the stored data of files that you have removed from the inbox"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="a path below the inbox, such as roof/may.csv or 'roof/*'"
    )


def run(args: argparse.Namespace) -> int:
    from pvassets.intake.inbox import forget_files
    from pvassets.warehouse.catalog import ensure_catalog

    fleet = args.home.fleet()
    ensure_catalog(args.home)
    patterns = [name.removeprefix(f"{args.home.inbox}/").removeprefix("inbox/") for name in args.files]
    forgotten = forget_files(args.home, fleet, patterns)
    if not forgotten:
        raise PvassetsError(
            f"Nothing to forget for {', '.join(patterns)}. Remove the file from the inbox first, "
            "and name it as the table inbox_files does."
        )
    for entry in forgotten:
        print(printable(f"Forgot {entry.label}{' (an earlier version)' * (entry.status == 'superseded')}"))
    print("The next run removes their rows.")
    return 0
