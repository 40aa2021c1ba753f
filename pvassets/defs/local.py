"""Doing what is due through Dagster without a daemon: the sensor's plan, executed here."""

import atexit
import time
import uuid
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import Protocol

import dagster as dg

from pvassets import spans
from pvassets.config import Fleet, Home
from pvassets.defs.definitions import build_definitions
from pvassets.defs.history import prune_daily
from pvassets.defs.instance import explained_storage_errors, open_instance
from pvassets.defs.jobs import asset_selection, console_log, job_name, run_tags
from pvassets.defs.partitions import Calendar, register_sites
from pvassets.defs.registry import ASSETS
from pvassets.defs.runs import INBOX, ONLY_SITE, busy_sites, fail_dead_runs, failure_message, lease
from pvassets.defs.sources import configured_sources
from pvassets.planning.due import MayRetry, Work, fleet_work, site_work
from pvassets.planning.fingerprints import FleetState
from pvassets.planning.plan import plan
from pvassets.planning.records import FLEET
from pvassets.workers import Workers

_ATTEMPTS = 2
# Below this many site-days, starting more processes costs more than it saves.
_WORTH_SHARING_DAYS = 1000
_MODELS_AS_DAYS = 100  # a site's models cost about as much as ingesting this many days
_QUIET = console_log("CRITICAL")

_definitions = cache(build_definitions)


@cache
def _instance(home: Home) -> dg.DagsterInstance:
    instance = open_instance(home)
    atexit.register(instance.dispose)  # else each run's write-ahead log, megabytes of it, would stay
    return instance


class Progress(Protocol):
    def ended(self, work: Work, failed: bool, seconds: float) -> None: ...

    def left(self, works: Iterable[Work]) -> None:
        """Each unfinished site's next or present work."""


def execute(home: Home, work: Work, only_site: str | None = None) -> tuple[str | None, float]:
    """Run one piece of work in this process. Returns why it failed, if it did, and the seconds that it took."""
    started, instance, calendar, run_id = time.monotonic(), _instance(home), Calendar.of(home), str(uuid.uuid4())
    tags = run_tags(work, calendar) | ({ONLY_SITE: only_site} if only_site else {})
    job = _definitions(home, calendar, configured_sources(home)).resolve_job_def(job_name(work.stage))
    with lease(home, run_id, whole_run=True), explained_storage_errors(home):
        try:
            result = job.execute_in_process(
                _QUIET, instance, raise_on_error=False, asset_selection=asset_selection(work), run_id=run_id, tags=tags
            )
        except dg.DagsterExecutionInterruptedError:
            raise KeyboardInterrupt from None
    return None if result.success else failure_message(instance, run_id), time.monotonic() - started


class LocalRunner:
    """Runs until nothing is due for `sites`. A run that dies is tried once more, a site at a time.

    `errors` has those that left no record of their own: by site, or by stage where they have none.
    """

    def __init__(
        self, home: Home, fleet: Fleet, sites: list[str], workers: Workers, may_retry: MayRetry, progress: Progress
    ) -> None:
        self.home, self.sites, self.workers, self.may_retry, self.progress = home, sites, workers, may_retry, progress
        self.instance: dg.DagsterInstance = _instance(home)
        self.order = register_sites(self.instance, fleet)
        self._launched: Counter[str] = Counter()
        self._errors: dict[str, str] = {}
        self._due: dict[str, Work | None] = {}
        self._running: dict[Future[tuple[str | None, float]], Work] = {}
        self._fleet_work: Work | None = None

    @property
    def errors(self) -> dict[str, str]:
        stuck = {**self._due, "fleet": self._fleet_work}
        why = "it is still due after two runs; please report this as a bug"
        return {
            name: f"{work.stage} failed: {self._errors.get(work.tokens[0], why)}"
            for name, work in stuck.items()
            if work and not self._may_start(work)
        }

    def run(self, work: Work, only_site: str | None = None) -> str | None:
        self._launched.update(work.tokens)
        error, seconds = execute(self.home, work, only_site)
        self._record(work, error, seconds)
        return error

    def finish(self) -> None:
        try:
            while self._step():
                pass
            prune_daily(self.instance, self.home)
        finally:
            self.workers.stop()
            fail_dead_runs(self.instance, self.home)

    def _may_start(self, work: Work) -> bool:
        return self._launched[work.tokens[0]] < _ATTEMPTS

    def _step(self) -> bool:
        # A queued run is not waited for, as no daemon may be there to start it; the locks keep that safe.
        started = [run for run in fail_dead_runs(self.instance, self.home) if run.status == dg.DagsterRunStatus.STARTED]
        mine = {site for work in self._running.values() for site in work.sites}
        others = (busy_sites(started) & {*self.sites, FLEET, INBOX}) - mine
        state = FleetState(ASSETS, self.home, self.home.fleet())
        for site in self.sites:
            if site in others or site not in state.fleet.sites:
                self._due.pop(site, None)
            elif site not in self._due:
                self._due[site] = site_work(state.site(site), self.may_retry)
        due = [work for work in self._due.values() if work and self._may_start(work)]
        self.progress.left([*due, *self._running.values()])
        ready = [work for work in due if work.sites[0] not in mine]
        if not (ready or mine or others):
            self._fleet_work = fleet_work(state, self.may_retry)
            if more := self._fleet_work and self._may_start(self._fleet_work):
                self.run(self._fleet_work)
            return bool(more)
        lanes = self.workers.count if self.workers.started or self._worth_sharing(ready) else 1
        works = plan(ready, self.order, len(mine | others), self._errors.__contains__, lanes)
        if works and lanes == 1:
            self.run(works[0])
            return True
        for work in works[: lanes - len(self._running)]:
            self._submit(work)
        if self._running:
            self._collect()
        else:
            time.sleep(0.5)
        return True

    @staticmethod
    def _worth_sharing(works: list[Work]) -> bool:
        days = sum(_MODELS_AS_DAYS + (spans.length(work.days) if work.days else 0) for work in works)
        return len(works) > 1 and days > _WORTH_SHARING_DAYS

    def _submit(self, work: Work) -> None:
        self._launched.update(work.tokens)
        try:
            self._running[self.workers.submit(execute, self.home, work)] = work
        except BrokenProcessPool:
            self._record_death(work)

    def _collect(self) -> None:
        for future in wait(self._running, return_when=FIRST_COMPLETED).done:
            work = self._running.pop(future)
            try:
                self._record(work, *future.result())
            except BrokenProcessPool:
                self._record_death(work)

    def _record_death(self, work: Work) -> None:
        self.workers.forget()
        self._record(work, "its process died, perhaps for lack of memory; try --workers 1", 0.0)

    def _record(self, work: Work, error: str | None, seconds: float) -> None:
        self.progress.ended(work, error is not None, seconds)
        for site in work.sites:
            self._due.pop(site, None)
        if error:
            self._errors.update(dict.fromkeys(work.tokens, error))
