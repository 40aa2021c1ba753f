"""`pvassets status`."""

import argparse
from collections import defaultdict
from typing import TYPE_CHECKING

from pvassets.cli.text import printable, table
from pvassets.config import Home

if TYPE_CHECKING:
    from pvassets.planning.due import Work

HELP = "show each site's last data, due work, skipped analyses and failures"


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no flags of its own."""


def _failed_runs(home: Home, due: "list[Work]") -> list[str]:
    """The last failed run of each piece of work that is still due."""
    if not home.dagster.is_dir():
        return []
    from pvassets.defs.instance import explained_storage_errors, open_instance
    from pvassets.defs.runs import MOST_ATTEMPTS, fail_dead_runs, failure_message, failures_by_token

    lines = []
    with explained_storage_errors(home), open_instance(home) as instance:
        fail_dead_runs(instance, home)
        failures = failures_by_token(instance)
        for work in due:
            if failed := failures.get(work.tokens[0]):
                then = "given up for today" if len(failed) >= MOST_ATTEMPTS else "will be tried again"
                lines.append(
                    f"{''.join(work.sites) or 'fleet'}: {work.stage} failed {len(failed)} times, last in run "
                    f"{failed[0].run_id[:8]}; {then}: {failure_message(instance, failed[0].run_id)}"
                )
    return lines


def run(args: argparse.Namespace) -> int:
    from pvassets.cli.results import problems, warnings
    from pvassets.defs.registry import ASSETS
    from pvassets.intake.survey import survey_inbox
    from pvassets.planning.due import fleet_work, scan_work, site_work
    from pvassets.planning.fingerprints import FleetState
    from pvassets.planning.freshness import last_data, silent_sites
    from pvassets.warehouse.store import Warehouse

    home, fleet = args.home, args.home.fleet()
    warehouse, state, surveys = Warehouse(home), FleetState(ASSETS, home, fleet), survey_inbox(home, fleet)
    due = {site: site_work(state.site(site)) for site in fleet.sites}
    last = last_data(warehouse, list(fleet.sites))
    silent = silent_sites(fleet, last)
    rows = []
    for site, work in due.items():
        fresh = "stale" if site in silent else "yes" if site in last else ""
        rows.append([site, str(last.get(site, "none")), fresh, work.stage if work else "nothing"])
    print(table(["site", "last data", "fresh", "due"], rows))
    if waiting := sum(len(survey.changed) + len(survey.unsettled) for survey in surveys):
        print(f"\n{waiting} new or changed files wait in the inbox.")

    skipped: dict[tuple[str, str], list[str]] = defaultdict(list)
    for site, analysis, _, reason in warehouse.read("analysis_status").filter(status="skipped").iter_rows():
        skipped[site, reason].append(analysis)
    if skipped:
        print("\nSkipped:")
    for (site, reason), analyses in skipped.items():
        print(printable(f"  {site}: {', '.join(analyses)}: {reason}"))
    works = [work for work in (scan_work(state, surveys), *due.values(), fleet_work(state)) if work]
    if failures := [*_failed_runs(home, works), *problems(home, fleet), *warnings(home, fleet)]:
        print("\nFailed:")
    for failure in failures:
        print(printable(f"  {failure}"))
    return 0
