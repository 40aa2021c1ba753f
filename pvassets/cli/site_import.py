"""`pvassets site import`."""

import argparse
import sys
import tomllib
from pathlib import Path

from pvassets.cli.text import printable
from pvassets.config import Home, parse_fleet, site_key
from pvassets.errors import PvassetsError

HELP = "add or update sites from a CSV or a spreadsheet of ids, zones, coordinates and capacities"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path)
    parser.add_argument("--timezone", metavar="ZONE", help="for new sites whose rows give none")


def run(args: argparse.Namespace) -> int:
    from pvassets.intake import fleet_toml
    from pvassets.intake.site_list import read_site_list
    from pvassets.readers.context import counted, listed
    from pvassets.warehouse.catalog import check_format
    from pvassets.warehouse.files import Files

    home: Home = args.home
    if not args.file.is_file():
        raise PvassetsError(f"{args.file} {'is no file' if args.file.exists() else 'does not exist'}.")
    check_format(home)
    with Files(home.warehouse).lock("config"):
        text = home.config_text() if home.config.exists() else ""
        fleet, document = parse_fleet(text), tomllib.loads(text)
        found = read_site_list(args.file, fleet, document.get("defaults", {}), args.timezone)
        if found.tables:
            fleet_toml.save_config(home, fleet_toml.with_sites(text, found.tables))
    before = document.get("sites", {})
    for site in sorted(found.tables.keys() & before.keys()):
        for key, value in found.tables[site].items():
            if before[site].get(key, value) != value:
                print(printable(f"Changed {site_key(site)}.{key} from {before[site][key]} to {value}."))
    new = [site for site in found.tables if site not in before]
    names = f" ({listed(new)})" * bool(new)
    print(printable(f"Added {counted(len(new), 'site')}{names}, and updated {len(found.tables) - len(new):,}."))
    if found.unused_headers:
        print(printable(f"Passed over {listed(found.unused_headers)}. Name columns like keys, such as capacity_kw."))
    for refusal in found.refusals:
        print(printable(f"error: {refusal}"), file=sys.stderr)
    return int(bool(found.refusals) or not found.tables)
