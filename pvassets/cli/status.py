"""`pvassets status`."""

import argparse
from collections import defaultdict
from typing import TYPE_CHECKING

from pvassets.cli.text import printable, table
from pvassets.config import Home

if TYPE_CHECKING:
    from pvassets.planning.progress import Progress

HELP = "show each site's last data, due work, skipped analyses and failures"


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no flags of its own."""


def _failed_runs(home: Home, progress: "dict[str, Progress]") -> list[str]:
    """The last failure of each piece of work that is still due."""
    marks = [(site, mark) for site, record in progress.items() for mark in record.marks]
    if not home.dagster.is_dir():
        return []
    from pvassets.defs.instance import explained_storage_errors, open_instance
    from pvassets.defs.runs import MOST_ATTEMPTS, fail_dead_runs, failure_message, failures_by_token, last_scan_failure

    lines = []
    with explained_storage_errors(home), open_instance(home) as instance:
        fail_dead_runs(instance, home)
        if run_id := last_scan_failure(instance):
            lines.append(f"reading the inbox failed, in run {run_id[:8]}: {failure_message(instance, run_id)}")
        failures = failures_by_token(instance, min(mark.since for _, mark in marks)) if marks else {}
        for site, mark in marks:
            if failed := failures.get(mark.token):
                then = "given up until `pvassets run`" if len(failed) >= MOST_ATTEMPTS else "will be tried again"
                lines.append(
                    f"{site.lstrip('_')}: {mark.stage} failed {len(failed)} times, last in run {failed[0].run_id[:8]}; "
                    f"{then}: {failure_message(instance, failed[0].run_id)}"
                )
    return lines


def run(args: argparse.Namespace) -> int:
    from pvassets.cli.results import problems
    from pvassets.intake.survey import survey_inbox
    from pvassets.planning.freshness import last_data, silent_sites
    from pvassets.planning.plan import load_all_progress, next_marks
    from pvassets.warehouse.store import Warehouse

    home, fleet = args.home, args.home.fleet()
    warehouse, progress = Warehouse(home), load_all_progress(home, fleet)
    last = last_data(warehouse, list(fleet.sites))
    silent = silent_sites(fleet, last)
    rows = []
    for site in fleet.sites:
        due = next_marks(progress[site])
        fresh = "stale" if site in silent else "yes" if site in last else ""
        rows.append([site, str(last.get(site, "none")), fresh, due[0].stage if due else "nothing"])
    print(table(["site", "last data", "fresh", "due"], rows))
    if waiting := sum(len(survey.changed) + len(survey.unsettled) for survey in survey_inbox(home, fleet)):
        print(f"\n{waiting} new or changed files wait in the inbox.")

    skipped: dict[tuple[str, str], list[str]] = defaultdict(list)
    for site, analysis, _, reason in warehouse.read("analysis_status").filter(status="skipped").iter_rows():
        skipped[site, reason].append(analysis)
    if skipped:
        print("\nSkipped:")
    for (site, reason), analyses in skipped.items():
        print(printable(f"  {site}: {', '.join(analyses)}: {reason}"))
    if failures := [*_failed_runs(home, progress), *problems(home, fleet)]:
        print("\nFailed:")
    for failure in failures:
        print(printable(f"  {failure}"))
    return 0
