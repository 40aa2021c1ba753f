"""`pvassets forget`."""

import argparse

from pvassets.cli.text import printable
from pvassets.errors import PvassetsError

HELP = "drop the data of files that have left the inbox, and of files' earlier versions"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", help="a path below the inbox, such as roof/may.csv or 'roof/*'"
    )
    parser.add_argument(
        "--last", action="store_true", help="take back only the latest version, and delete it from the inbox"
    )


def run(args: argparse.Namespace) -> int:
    from pvassets import spans
    from pvassets.intake.forgetting import forget_files

    patterns = [name.removeprefix(f"{args.home.inbox}/").removeprefix("inbox/") for name in args.files]
    forgotten = forget_files(args.home, args.home.fleet(), patterns, args.last)
    if not forgotten:
        raise PvassetsError(
            f"Nothing to forget for {', '.join(patterns)}. Name the file as the table inbox_files does; "
            "if it is still in the inbox, pass --last."
        )
    for label, version, earlier in forgotten:
        held = ""
        if extents := version.sites.values():
            first, last = spans.hull(extent.days for extent in extents)
            held = f": {sum(extent.readings for extent in extents):,} readings, {first} to {last}"
        print(printable(f"Forgot {label}{' (an earlier version)' * earlier}{held}"))
    print("The next run removes their rows, and brings back any that they had replaced.")
    return 0
