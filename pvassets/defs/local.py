"""Doing what is due through Dagster without a daemon: the sensor's plan, executed here."""

import multiprocessing
import time
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import cache

import dagster as dg

from pvassets import spans
from pvassets.config import Fleet, Home
from pvassets.defs.build import build_definitions
from pvassets.defs.instance import explained_storage_errors, open_instance
from pvassets.defs.jobs import asset_selection, console_log, job_name, run_tags
from pvassets.defs.partitions import Calendar, register_sites
from pvassets.defs.runs import INBOX, ONLY_SITE, busy_sites, end_lease, fail_dead_runs, failure_message, take_lease
from pvassets.planning.plan import Work, plan
from pvassets.planning.progress import FLEET, Progress, load_progress
from pvassets.process import become_worker

_ATTEMPTS = 2
# Below this many site-days, starting more processes costs more than it saves.
_WORTH_SHARING_DAYS = 1000
_QUIET = console_log("CRITICAL")

_instance = cache(open_instance)
_definitions = cache(build_definitions)


def execute(home: Home, work: Work, only_site: str | None = None) -> tuple[str | None, float]:
    """Run one piece of work in this process. Returns why it failed, if it did, and the seconds that it took."""
    started, instance, calendar, run_id = time.monotonic(), _instance(home), Calendar.of(home), str(uuid.uuid4())
    tags = run_tags(work, calendar) | ({ONLY_SITE: only_site} if only_site else {})
    job = _definitions(home, calendar).resolve_job_def(job_name(work.stage))
    take_lease(home, run_id)
    try:
        with explained_storage_errors(home):
            result = job.execute_in_process(
                _QUIET, instance, raise_on_error=False, asset_selection=asset_selection(work), run_id=run_id, tags=tags
            )
    finally:
        end_lease(run_id)
    return None if result.success else failure_message(instance, run_id), time.monotonic() - started


class LocalRunner:
    """Runs until nothing is due for `sites`. Work that fails is tried once more, a site at a time."""

    def __init__(self, home: Home, fleet: Fleet, sites: list[str], workers: int, say: Callable[[str], None]) -> None:
        self.home, self.sites, self.workers, self.say = home, sites, workers, say
        self.instance: dg.DagsterInstance = _instance(home)
        self.order = register_sites(self.instance, fleet)
        self.errors: dict[str, str] = {}
        self._failed: Counter[str] = Counter()
        self._running: dict[Future[tuple[str | None, float]], Work] = {}
        self._pool: ProcessPoolExecutor | None = None

    def scan(self, only_site: str | None) -> None:
        self._record(Work("scan"), *execute(self.home, Work("scan"), only_site))

    def finish(self) -> None:
        try:
            while self._step():
                pass
        finally:
            if self._pool:
                self._pool.shutdown(cancel_futures=True)
            fail_dead_runs(self.instance, self.home)

    def _step(self) -> bool:
        # A queued run is not waited for, as no daemon may be there to start it; the locks keep that safe.
        started = [run for run in fail_dead_runs(self.instance, self.home) if run.status == dg.DagsterRunStatus.STARTED]
        mine = {site for work in self._running.values() for site in work.sites or [FLEET]}
        progress = {site: load_progress(self.home, site) for site in [*self.sites, FLEET]}
        busy = mine | {site for site in busy_sites(started) - {INBOX} if site in progress and progress[site].marks}
        lanes = self.workers if self._pool or self._worth_sharing(progress) else 1
        works = plan(progress, self.order, busy, self._may_start, self._failed.__contains__, lanes)
        if works and (lanes == 1 or (works[0].stage == "fleet" and not self._running)):
            self._record(works[0], *execute(self.home, works[0]))
            return True
        for work in works[: lanes - len(self._running)]:
            self._pool = self._pool or ProcessPoolExecutor(lanes, multiprocessing.get_context("spawn"), become_worker)
            self._running[self._pool.submit(execute, self.home, work)] = work
        if self._running:
            self._collect()
        elif busy:
            time.sleep(0.5)
        return bool(works or busy)

    def _may_start(self, token: str) -> bool:
        return self._failed[token] < _ATTEMPTS

    def _worth_sharing(self, progress: dict[str, Progress]) -> bool:
        due = [p for site, p in progress.items() if site != FLEET and p.marks]
        # A site's models cost about as much as ingesting a few months.
        return len(due) > 1 and sum(100 + spans.length(m.days) for p in due for m in p.marks) > _WORTH_SHARING_DAYS

    def _collect(self) -> None:
        for future in wait(self._running, return_when=FIRST_COMPLETED).done:
            work = self._running.pop(future)
            try:
                self._record(work, *future.result())
            except BrokenProcessPool:
                self._pool = None
                self._record(work, "its process died, perhaps for lack of memory; try --workers 1", 0.0)

    def _record(self, work: Work, error: str | None, seconds: float) -> None:
        self.say(f"{work} {'FAILED' if error else f'({seconds:.1f} s)'}")
        for name in work.sites or [work.stage]:
            if error:
                self.errors[name] = f"{work.stage} failed: {error}"
            else:
                self.errors.pop(name, None)
        if error:
            self._failed.update(work.tokens)
