"""`pvassets site remove`."""

import argparse

from pvassets.cli.site_changes import forget_site
from pvassets.cli.text import printable
from pvassets.errors import PvassetsError

HELP = "delete a site, with its files, tables, models and events"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="ID")
    parser.add_argument("--yes", action="store_true", help="do not ask")


def _agrees() -> bool:
    try:
        return input("Remove it? [y/N] ").strip().lower() in ("y", "yes")
    except (EOFError, OSError):
        print()
        return False


def run(args: argparse.Namespace) -> int:
    from pvassets.intake.site_life import check_known, remove_site, what_goes

    check_known(args.home, args.site)
    print(f"Removing {args.site} deletes, for good:")
    for part in what_goes(args.home, args.site):
        print(printable(f"  {part}"))
    if not args.yes and not _agrees():
        raise PvassetsError("Nothing was removed. Answer yes, or pass --yes.")
    remove_site(args.home, args.site, forget_site)
    print(f"Removed {args.site}. The next run brings the fleet's tables and the report up to date.")
    return 0
