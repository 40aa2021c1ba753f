"""`pvassets run`."""

import argparse
import sys
import time
from itertools import compress
from typing import TYPE_CHECKING

from pvassets.config import Fleet, Home
from pvassets.errors import ConfigError
from pvassets.process import cores, exit_at_interrupt

if TYPE_CHECKING:
    from pvassets.intake.survey import Survey
    from pvassets.planning.due import MayRetry, Work
    from pvassets.workers import Workers

HELP = "materialise whatever is new, through Dagster and without a daemon"
_MOST_WORKERS = 8
_SURE_TO_SHARE = 10  # sites with new files


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", metavar="ID", help="only this site")
    parser.add_argument("--refit", action="store_true", help="also refit the costly models")
    parser.add_argument("--rebuild", action="store_true", help="recompute every stage from the stored files")
    parser.add_argument("--workers", type=int, metavar="N", help="processes to use (default: one per core, up to 8)")


def run(args: argparse.Namespace) -> int:
    if args.workers is not None and args.workers < 1:
        raise ConfigError(f"--workers is {args.workers}; give 1 or more.")
    redo = "ingest" if args.rebuild else "refit" if args.refit else None
    return run_fleet(args.home, args.site, redo, args.workers)


def _chosen_sites(fleet: Fleet, site: str | None) -> list[str]:
    if site is None:
        return list(fleet.sites)
    if site not in fleet.sites:
        known = ", ".join(list(fleet.sites)[:10]) or "none"
        raise ConfigError(fleet.problems.get(site, f"fleet.toml has no site {site!r}. Its sites: {known}."))
    return [site]


def _make_due(home: Home, fleet: Fleet, site: str | None, redo: str | None) -> None:
    """Make due what the flags ask for, another try at unsent alerts, and a report that was deleted."""
    from pvassets.cli.results import unsent_alerts
    from pvassets.defs.registry import ASSETS
    from pvassets.planning.records import FLEET, forget_records
    from pvassets.report import first_page

    if redo:
        from pvassets.intake.inbox import read_files_again
        from pvassets.intake.sources.state import pull_again

        read_files_again(home, site, refused_only=redo == "refit")
        for source in fleet.sources if redo == "ingest" else ():
            pull_again(home, source)
        assets = [name for name, asset in ASSETS.items() if redo == "ingest" or asset.stage != "ingest"]
        for name in [FLEET, *_chosen_sites(fleet, site)]:
            forget_records(home, name, assets)
    if unsent_alerts(home, fleet):
        forget_records(home, FLEET, ["alerts"])
    if not first_page(home).exists():
        forget_records(home, FLEET, ["fleet_report"])


def _settled_inbox(home: Home, fleet: Fleet, site: str | None) -> "list[Survey]":
    """Files that were just written get a moment to settle."""
    from pvassets.intake.survey import survey_inbox

    surveys, settle_s = survey_inbox(home, fleet, site), fleet.settings.settle_seconds
    if written := [stamp[1] / 1e9 for survey in surveys for stamp in survey.unsettled.values()]:
        time.sleep(max(0.0, min(settle_s, max(written) + settle_s - time.time())))
        surveys = survey_inbox(home, fleet, site)
    for name in (name for survey in surveys for name in survey.unsettled):
        print(f"{name!r} is still being written; the next run will read it.")
    return surveys


def _work(
    home: Home, fleet: Fleet, site: str | None, scan: "Work | None", workers: "Workers", may_retry: "MayRetry"
) -> dict[str, str]:
    """Run Dagster until nothing is due. Returns the errors of the runs that failed and left no record."""
    from pvassets.cli.progress import RunProgress
    from pvassets.defs.instance import explained_storage_errors
    from pvassets.defs.local import LocalRunner

    with explained_storage_errors(home), RunProgress() as progress:
        runner = LocalRunner(home, fleet, _chosen_sites(fleet, site), workers, may_retry, progress)
        error = runner.run(scan, site) if scan else None
        runner.finish()
    return ({"scan": error} if error else {}) | runner.errors


def _pull_sources(home: Home, fleet: Fleet, site: str | None) -> bool:
    """Each source that has news, in a run of its own. An upstream asset exists only in its own project."""
    sources = [
        source for source in fleet.sources.values() if not source.asset and source.site in (None, site or source.site)
    ]
    if not sources:
        return False
    from concurrent.futures import ThreadPoolExecutor

    from pvassets.intake.sources.pulling import has_news

    with ThreadPoolExecutor(len(sources)) as pool:
        news = list(pool.map(lambda source: has_news(home, fleet, source), sources))
    for source in compress(sources, news):
        from pvassets.cli.progress import ended_line
        from pvassets.defs.local import execute
        from pvassets.planning.due import Work

        work = Work("pull", assets=(source.name,))
        error, seconds = execute(home, work)
        print(ended_line(work, error is not None, seconds), flush=True)
    return any(news)


def _do_what_is_due(home: Home, fleet: Fleet, site: str | None, processes: int) -> dict[str, str]:
    from pvassets.defs.registry import ASSETS
    from pvassets.planning.due import fleet_work, scan_work, site_work
    from pvassets.planning.fingerprints import FleetState
    from pvassets.planning.records import Record
    from pvassets.warehouse.files import Files
    from pvassets.workers import Workers

    pulled = _pull_sources(home, fleet, site)
    began, surveys, state = time.time(), _settled_inbox(home, fleet, site), FleetState(ASSETS, home, fleet)

    def may_retry(_: "Work", failure: Record) -> bool:
        return failure.at < began

    scan, workers = scan_work(state, surveys, may_retry), Workers(processes)
    if scan and processes > 1 and sum(bool(survey.changed) for survey in surveys) >= _SURE_TO_SHARE:
        workers.warm_up("pvassets.defs.local", "pvassets.defs.storage")
    sites = (site_work(state.site(name), may_retry) for name in _chosen_sites(fleet, site))
    if not (due := scan or any(sites) or fleet_work(state, may_retry)) and not pulled:
        print("Nothing new.")
    # A lease that is left over may be a killed run's, which must not stay "started" in the UI.
    if due or Files(home.warehouse).leases():
        return _work(home, fleet, site, scan, workers, may_retry)
    return {}


def run_fleet(home: Home, site: str | None = None, redo: str | None = None, workers: int | None = None) -> int:
    """Do all that is due, and everything from the stage `redo` on. Returns the exit status."""
    with exit_at_interrupt():
        from pvassets.cli.results import print_top_work, problems, warnings
        from pvassets.intake.tidy import tidy
        from pvassets.warehouse.catalog import ensure_catalog

        fleet = home.fleet()
        _chosen_sites(fleet, site)
        ensure_catalog(home)
        _make_due(home, fleet, site, redo)
        errors = _do_what_is_due(home, fleet, site, workers or min(_MOST_WORKERS, cores()))
        tidy(home)

    print_top_work(home, site)
    for warning in warnings(home, fleet):
        print(f"warning: {warning}", file=sys.stderr)
    failures = problems(home, fleet, site)
    failures += [f"{name}: {error}" for name, error in errors.items() if not any(f in error for f in failures)]
    for failure in failures[:50]:
        print(f"error: {failure}", file=sys.stderr)
    if len(failures) > 50:
        print(f"error: and {len(failures) - 50} more; see the tables inbox_files and analysis_status.", file=sys.stderr)
    return 1 if failures else 0
