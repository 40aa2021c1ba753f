"""`pvassets report`."""

import argparse

HELP = "write the HTML report from the stored tables"


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no flags of its own."""


def run(args: argparse.Namespace) -> int:
    from pvassets.report import write_report

    print(f"Report: {write_report(args.home)}")
    return 0
