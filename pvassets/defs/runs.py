"""What Dagster's runs tell the planner: who is busy, what has failed, and which runs have died."""

import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import dagster as dg
from filelock import BaseFileLock, FileLock

from pvassets.config import Home
from pvassets.planning.progress import FLEET
from pvassets.warehouse.files import is_held

STAGE, SITES_TAG, MARKS, ONLY_SITE = "pvassets/stage", "pvassets/sites", "pvassets/marks", "pvassets/only_site"
MOST_ATTEMPTS = 3
INBOX = "_inbox"

_Status = dg.DagsterRunStatus
_UNFINISHED = [_Status.QUEUED, _Status.NOT_STARTED, _Status.STARTING, _Status.STARTED, _Status.CANCELING]
# A worker takes its lease moments after it starts. One that has not after this long died first.
_START_GRACE_S = 300
_leases: dict[str, BaseFileLock] = {}


def _lease_folder(home: Home) -> Path:
    return home.warehouse / "_state" / "running"


def take_lease(home: Home, run_id: str) -> None:
    """Hold a lock for as long as this process lives. Whoever finds it free knows that the run is dead."""
    if run_id not in _leases:
        _lease_folder(home).mkdir(parents=True, exist_ok=True)
        _leases[run_id] = FileLock(_lease_folder(home) / run_id, thread_local=False)
        _leases[run_id].acquire()


def end_lease(run_id: str) -> None:
    _leases.pop(run_id).release()


def fail_dead_runs(instance: dg.DagsterInstance, home: Home) -> list[dg.DagsterRun]:
    """Fail the runs whose process has died, and return those that are still queued or running."""
    free = {path.name: path for path in _lease_folder(home).glob("*") if not is_held(path)}
    alive = []
    for record in instance.get_run_records(dg.RunsFilter(statuses=_UNFINISHED)):
        run, idle_s = record.dagster_run, time.time() - record.update_timestamp.timestamp()
        if STAGE not in run.tags and run.run_id not in free:
            continue
        never_began = (
            run.status != _Status.QUEUED and idle_s > _START_GRACE_S and not (_lease_folder(home) / run.run_id).exists()
        )
        if run.run_id in free or never_began:
            instance.report_run_failed(run, "The run's process died. Its work is still due, and nothing is lost.")
        else:
            alive.append(run)
    for path in free.values():
        path.unlink(missing_ok=True)
    return alive


def busy_sites(runs: Sequence[dg.DagsterRun]) -> set[str]:
    """The sites in these runs, with FLEET and INBOX for the stages that have none."""
    stand_ins = {"fleet": [FLEET], "scan": [INBOX]}
    return {site for run in runs for site in stand_ins.get(run.tags[STAGE]) or run.tags.get(SITES_TAG, "").split()}


class Failure(NamedTuple):
    run_id: str
    at: float


def failures_by_token(instance: dg.DagsterInstance, since: float) -> dict[str, list[Failure]]:
    """The failed and cancelled runs of each piece of work, newest first."""
    statuses, after = [_Status.FAILURE, _Status.CANCELED], datetime.fromtimestamp(max(0, since - 3600), UTC)
    failures = defaultdict(list)
    for record in instance.get_run_records(dg.RunsFilter(statuses=statuses, updated_after=after)):
        for token in record.dagster_run.tags.get(MARKS, "").split():
            failures[token].append(Failure(record.dagster_run.run_id, record.update_timestamp.timestamp()))
    return dict(failures)


def failure_message(instance: dg.DagsterInstance, run_id: str) -> str:
    """Why a run failed, in one line: the first step's error, else what was said of the run."""
    kinds = {dg.DagsterEventType[name] for name in ("STEP_FAILURE", "RESOURCE_INIT_FAILURE", "ENGINE_EVENT")}
    for entry in instance.all_logs(run_id, of_type=kinds):
        if error := getattr(entry.get_dagster_event().event_specific_data, "error", None):
            return " ".join((error.cause or error).message.split()).removeprefix("pvassets.errors.")
    endings = instance.all_logs(run_id, of_type={dg.DagsterEventType.RUN_FAILURE, dg.DagsterEventType.RUN_CANCELED})
    return (endings[-1].get_dagster_event().message or "") if endings else "The run left no log."


def last_scan_failure(instance: dg.DagsterInstance) -> str | None:
    """The id of the latest scan of the inbox, if it failed."""
    runs = instance.get_runs(dg.RunsFilter(tags={STAGE: "scan"}), limit=1)
    return runs[0].run_id if runs and runs[0].is_failure else None
