"""`pvassets site rename`."""

import argparse

from pvassets.cli.site_changes import forget_site

HELP = "give a site another id, with its files, tables, models and events"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("old", metavar="OLD")
    parser.add_argument("new", metavar="NEW")


def run(args: argparse.Namespace) -> int:
    from pvassets.intake.site_life import rename_site

    rename_site(args.home, args.old, args.new, forget_site)
    print(f"Renamed {args.old} to {args.new}. Its files are now in {args.home.inbox / args.new}.")
    print("The next run brings the report and Dagster's partitions up to date.")
    return 0
