"""What Dagster's runs tell planning: who is busy, what has failed, and which runs have died."""

import os
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import dagster as dg
from filelock import FileLock

from pvassets.config import Home
from pvassets.planning.records import FLEET
from pvassets.warehouse.files import Files, is_held

STAGE, SITES_TAG, TOKENS, ONLY_SITE = "pvassets/stage", "pvassets/sites", "pvassets/work", "pvassets/only_site"
FLEET_TAG, ONE_PROCESS, SOURCE_TAG = "pvassets/fleet", "pvassets/one_process", "pvassets/source"
LAUNCHED = "pvassets/launched"  # by pvassets itself, and not by hand from one of its jobs
MOST_ATTEMPTS = 3
INBOX = "_inbox"

_Status = dg.DagsterRunStatus
_UNFINISHED = [_Status.QUEUED, _Status.NOT_STARTED, _Status.STARTING, _Status.STARTED, _Status.CANCELING]
# A run's process takes its lease moments after it starts. One that has none after this long died without.
_START_GRACE_S = 300
# Failures are counted over this long, so work that was given up gets new attempts the next day.
_FAILURE_MEMORY_S = 86_400


@contextmanager
def lease(home: Home, run_id: str, whole_run: bool = False) -> Iterator[None]:
    """A locked file, while this process works for the run. Whoever finds it unlocked knows that the process died.

    That of a `whole_run` is left behind, unlocked: on a full disk a run ends without Dagster having stored that it has.
    """
    path = Files(home.warehouse).lease_folder / f"{run_id}.{uuid.uuid4().hex[:8]}"
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{path.name}")
    with FileLock(hidden, thread_local=False):
        hidden.rename(path)  # so that it is never seen before it is locked
        try:
            yield
        finally:
            if not whole_run:
                path.unlink(missing_ok=True)


def _abandoned(path: Path) -> bool:
    """Probing makes the file anew if its owner has just removed it, so it must still be the same one."""
    try:
        with path.open("rb") as file:
            return not is_held(path) and os.fstat(file.fileno()).st_nlink > 0
    except FileNotFoundError:
        return False


def fail_dead_runs(instance: dg.DagsterInstance, home: Home, fleet: str = "") -> list[dg.DagsterRun]:
    """Fail the runs whose process has died, and return the fleet's that are still queued or running."""
    found = Files(home.warehouse).leases()
    abandoned = [path for path in found if _abandoned(path)]
    dead, leased = {path.stem for path in abandoned}, {path.stem for path in found}
    alive = []
    for record in instance.get_run_records(dg.RunsFilter(statuses=_UNFINISHED)):
        run, idle_s = record.dagster_run, time.time() - record.update_timestamp.timestamp()
        ours = STAGE in run.tags and run.tags.get(FLEET_TAG, "") == fleet
        # Other executors hold a lease only during steps, and are left to Dagster's run monitoring between them.
        expects_lease = ours and run.status != _Status.QUEUED and run.tags.get(ONE_PROCESS) != "false"
        if run.run_id in dead or (expects_lease and run.run_id not in leased and idle_s > _START_GRACE_S):
            instance.report_run_failed(run, "The run's process died. Its work is still due, and nothing is lost.")
        elif ours:
            alive.append(run)
    for path in abandoned:
        path.unlink(missing_ok=True)
    return alive


def busy_sites(runs: Sequence[dg.DagsterRun]) -> set[str]:
    """The sites in these runs, with FLEET and INBOX for the stages that have none."""
    stand_ins = {"fleet": [FLEET], "scan": [INBOX]}
    return {site for run in runs for site in stand_ins.get(run.tags[STAGE]) or run.tags.get(SITES_TAG, "").split()}


class Failure(NamedTuple):
    run_id: str
    at: float


def failures_by_token(instance: dg.DagsterInstance) -> dict[str, list[Failure]]:
    """The recent failed and cancelled runs of each piece of work, newest first."""
    after = datetime.fromtimestamp(time.time() - _FAILURE_MEMORY_S, UTC)
    failures = defaultdict(list)
    for record in instance.get_run_records(
        dg.RunsFilter(statuses=[_Status.FAILURE, _Status.CANCELED], updated_after=after)
    ):
        for token in record.dagster_run.tags.get(TOKENS, "").split():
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
