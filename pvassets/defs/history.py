"""Pruning Dagster's history of the runs that pvassets launched, and that later ones have superseded."""

import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import dagster as dg

from pvassets.config import Home
from pvassets.defs.jobs import job_assets
from pvassets.defs.names import PLAIN, Names
from pvassets.defs.partitions import RANGE_END, RANGE_START
from pvassets.defs.registry import ASSETS
from pvassets.defs.runs import FLEET_TAG, LAUNCHED, SITES_TAG, STAGE, lease

_DAY_S = 86_400
_PAGE = 500
_EPOCH = date(1970, 1, 1)
# How the first release tagged the runs that it launched.
_EARLIER_TAGS = ("pvassets/marks", SITES_TAG)
_STAGES = ("pull", "scan", "ingest", "models", "refit", "diagnoses", "answers", "fleet", "prune")


def _our_runs(instance: dg.DagsterInstance, names: Names) -> Iterator[dg.RunRecord]:
    """Newest first."""
    cursor = None
    while records := instance.get_run_records(dg.RunsFilter(tags={STAGE: list(_STAGES)}), _PAGE, cursor=cursor):
        cursor = records[-1].dagster_run.run_id
        for record in records:
            tags = record.dagster_run.tags
            launched = any(tag in tags for tag in (LAUNCHED, *_EARLIER_TAGS))
            # A re-execution inherits the tags, but may run only some of the steps.
            if launched and tags.get(FLEET_TAG, "") == names.fleet and not record.dagster_run.parent_run_id:
                yield record


def _partitions(run: dg.DagsterRun) -> dict[tuple[str, str], int]:
    """By asset and site, the days that the run was aimed at, as the bits of a number; 1 where it has no days."""
    tables = [table for name in job_assets(run.tags[STAGE]) for table in ASSETS[name].tables]
    assets = [key.path[-1] for key in run.asset_selection or ()]
    if run.tags[STAGE] == "pull":
        assets = [f"source {name}" for name in assets]
    by_day = {table for table in tables if ASSETS[ASSETS.writer[table]].by_day}
    days = 1
    if run.tags[STAGE] in ("ingest", "diagnoses", "fleet"):
        first, last = ((date.fromisoformat(run.tags[end][:10]) - _EPOCH).days for end in (RANGE_START, RANGE_END))
        days = (1 << (last + 1)) - (1 << first)
    return {
        (asset, site): days if site or asset in by_day else 1
        for asset in assets or tables or [run.job_name]
        for site in run.tags.get(SITES_TAG, "").split() or [""]
    }


def prune(instance: dg.DagsterInstance, days: float, names: Names = PLAIN) -> int:
    """Delete the runs older than `days` of which later ones have made every partition again. Returns how many."""
    made: dict[tuple[str, str], int] = defaultdict(int)
    superseded = []
    for record in _our_runs(instance, names):
        run, partitions = record.dagster_run, _partitions(record.dagster_run)
        is_old = run.is_finished and time.time() - record.update_timestamp.timestamp() >= days * _DAY_S
        if is_old and not any(aimed & ~made[key] for key, aimed in partitions.items()):
            superseded.append(run.run_id)
        elif run.is_success:
            for key, aimed in partitions.items():
                made[key] |= aimed
    for run_id in superseded:
        instance.delete_run(run_id)
    return len(superseded)


def _stamp(home: Home) -> Path:
    return home.warehouse / "_state" / "pruned"


def prune_daily(instance: dg.DagsterInstance, home: Home) -> None:
    """For `pvassets run`, which has no schedule."""
    days, stamp = home.fleet().settings.history_days, _stamp(home)
    if not stamp.exists() or time.time() - stamp.stat().st_mtime >= min(days, 1) * _DAY_S:
        prune(instance, days)
        stamp.touch()


def pruning_schedule(home: Home, names: Names) -> dg.ScheduleDefinition:
    @dg.op(name=names("delete_superseded_runs"))
    def delete_superseded_runs(context: dg.OpExecutionContext) -> None:
        if home.config.exists():
            with lease(home, context.run.run_id):
                count = prune(context.instance, home.fleet().settings.history_days, names)
            context.log.info(f"Deleted {count} superseded runs.")

    @dg.job(name=names("prune_history"), executor_def=dg.in_process_executor)
    def prune_history() -> None:
        """Deletes this fleet's runs that are superseded and older than `history_days`."""
        delete_superseded_runs()

    tags = {STAGE: "prune", LAUNCHED: "true"} | ({FLEET_TAG: names.fleet} if names.fleet else {})
    return dg.ScheduleDefinition(
        names("daily_pruning"),
        cron_schedule="0 5 * * *",
        job=prune_history,
        tags=tags,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
