"""`pvassets verify`."""

import argparse

from pvassets.cli.site_changes import forget_work
from pvassets.cli.text import printable
from pvassets.config import Home

HELP = "name each damaged or missing part of the warehouse"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--repair", action="store_true", help="rebuild all that can be rebuilt")


def run(args: argparse.Namespace) -> int:
    from pvassets.cli.run import run_fleet
    from pvassets.intake.verifying import find_faults, repair
    from pvassets.warehouse.files import Files

    home: Home = args.home
    fleet, lock = home.fleet(), Files(home.warehouse).lock("inbox")
    with lock:
        faults = find_faults(home, fleet)
        for fault in faults:
            print(printable(f"{fault.path} {fault.what}."), flush=True)
        if not faults:
            print("The warehouse is whole.")
            return 0
        if not args.repair:
            print("`pvassets verify --repair` rebuilds all that can be rebuilt.")
            return 1
        for site in {fault.site for fault in faults if fault.site}:
            forget_work(home, site)
        repair(home, fleet, faults)
    run_fleet(home)
    with lock:
        faults = find_faults(home, fleet)
    for fault in faults:
        print(printable(f"Not repaired: {fault.path} {fault.what}."))
    print("Their readings stay. Add each file again, or forget it." if faults else "Repaired. The warehouse is whole.")
    return int(bool(faults))
