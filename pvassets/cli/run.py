"""`pvassets run`."""

import argparse
import os
import sys
import time
from contextlib import nullcontext
from functools import partial

from pvassets.config import Fleet, Home
from pvassets.errors import ConfigError

HELP = "materialise whatever is new, through Dagster and without a daemon"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", metavar="ID", help="only this site")
    parser.add_argument("--refit", action="store_true", help="also refit soiling, shade and the panel models")
    parser.add_argument("--rebuild", action="store_true", help="recompute every stage from the stored files")
    parser.add_argument("--workers", type=int, metavar="N", help="processes to use (default: one per core, up to 8)")


def run(args: argparse.Namespace) -> int:
    if args.workers is not None and args.workers < 1:
        raise ConfigError(f"--workers is {args.workers}; give 1 or more.")
    redo = "ingest" if args.rebuild else "refit" if args.refit else None
    return run_fleet(args.home, args.site, redo, args.workers)


def _cores() -> int:
    return min(8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def _chosen_sites(fleet: Fleet, site: str | None) -> list[str]:
    if site is None:
        return list(fleet.sites)
    if site not in fleet.sites:
        known = ", ".join(list(fleet.sites)[:10]) or "none"
        raise ConfigError(fleet.problems.get(site, f"fleet.toml has no site {site!r}. Its sites: {known}."))
    return [site]


def _mark_requested(home: Home, fleet: Fleet, site: str | None, redo: str | None) -> None:
    """Make due what the flags ask for, and another try at unsent alerts."""
    from pvassets.cli.results import unsent_alerts
    from pvassets.planning.progress import FLEET, NO_DAYS, updating_progress

    if redo:
        from pvassets.intake.inbox import read_files_again

        read_files_again(home, site, refused_only=redo == "refit")
        for name in _chosen_sites(fleet, site):
            with updating_progress(home, name) as record:
                if record.span:
                    record.mark(redo, record.span)
                    record.mark("refit", record.span)
    if unsent_alerts(home, fleet):
        with updating_progress(home, FLEET) as record:
            record.mark("fleet", NO_DAYS)


def _what_is_due(home: Home, fleet: Fleet, site: str | None) -> tuple[bool, bool]:
    """Whether a scan is, and whether anything is. Files that were just written get a moment to settle."""
    from pvassets.intake.survey import survey_inbox
    from pvassets.planning.plan import load_all_progress, scan_is_due
    from pvassets.planning.progress import FLEET

    surveys, settle_s = survey_inbox(home, fleet, site), fleet.settings.settle_seconds
    if written := [stamp[1] / 1e9 for survey in surveys for stamp in survey.unsettled.values()]:
        time.sleep(max(0.0, min(settle_s, max(written) + settle_s - time.time())))
        surveys = survey_inbox(home, fleet, site)
    for name in (name for survey in surveys for name in survey.unsettled):
        print(f"{name!r} is still being written; the next run will read it.")
    progress = load_all_progress(home, fleet)
    scan = scan_is_due(home, fleet, progress, surveys)
    return scan, scan or any(progress[name].marks for name in [*_chosen_sites(fleet, site), FLEET])


def _work(home: Home, fleet: Fleet, site: str | None, scan: bool, workers: int) -> dict[str, str]:
    """Run Dagster until nothing is due. Returns the errors of the runs that failed for good."""
    from pvassets.cli.sidecar import sidecar

    with sidecar(home, site, scan) if workers > 1 else nullcontext():
        from pvassets.defs.instance import explained_storage_errors
        from pvassets.defs.local import LocalRunner

        with explained_storage_errors(home):
            runner = LocalRunner(home, fleet, _chosen_sites(fleet, site), workers, partial(print, flush=True))
            if scan:
                runner.scan(site)
            runner.finish()
    return runner.errors


def run_fleet(home: Home, site: str | None = None, redo: str | None = None, workers: int | None = None) -> int:
    """Do all that is due, and everything from the stage `redo` on. Returns the exit status."""
    from pvassets.cli.results import print_top_work, problems, unsent_alerts
    from pvassets.intake.tidy import tidy
    from pvassets.warehouse.catalog import check_format, ensure_catalog

    fleet = home.fleet()
    _chosen_sites(fleet, site)
    check_format(home)
    _mark_requested(home, fleet, site, redo)
    scan, due = _what_is_due(home, fleet, site)
    # A lease that is left over may be a killed run's, which must not stay "started" in the UI.
    leases = any((home.warehouse / "_state" / "running").glob("*"))
    errors = _work(home, fleet, site, scan, workers or _cores()) if due or leases else {}
    if not due:
        print("Nothing new.")
    ensure_catalog(home)
    tidy(home)

    print_top_work(home, site)
    if unsent := unsent_alerts(home, fleet):
        print(f"warning: {len(unsent)} alerts were not posted; the next run tries again: {unsent[0]}", file=sys.stderr)
    failures = [*(f"{name}: {error}" for name, error in errors.items()), *problems(home, fleet, site)]
    for failure in failures[:50]:
        print(f"error: {failure}", file=sys.stderr)
    if len(failures) > 50:
        print(f"error: and {len(failures) - 50} more; see the tables inbox_files and analysis_status.", file=sys.stderr)
    return 1 if failures else 0
