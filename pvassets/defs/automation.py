"""The sensor that carries readings through every stage, and the daily and weekly schedules."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import dagster as dg

from pvassets.config import Home
from pvassets.defs.jobs import asset_selection, job_name, run_tags
from pvassets.defs.names import PLAIN, Names
from pvassets.defs.partitions import Calendar, register_sites
from pvassets.defs.registry import ASSETS
from pvassets.defs.runs import INBOX, MOST_ATTEMPTS, Failure, busy_sites, fail_dead_runs, failures_by_token
from pvassets.intake.survey import survey_inbox
from pvassets.planning.due import Work, fleet_work, is_stale_fit, scan_work, site_work
from pvassets.planning.fingerprints import FleetState, SiteState
from pvassets.planning.graph import FILES
from pvassets.planning.plan import MOST_SITES, batched, plan
from pvassets.planning.records import FLEET, Record, load_records
from pvassets.spans import DAY
from pvassets.warehouse.catalog import ensure_catalog
from pvassets.warehouse.files import Files, is_held

# Seconds to wait before the second and the third attempt.
_PAUSES = (10, 120)
# Older data moves the first partition back, which the daemon learns when it next loads the definitions.
_RELOAD_WAIT_S = 90
# The fleet stage waits for the sites, but no longer than this after the first of them was done.
_FLEET_WAIT_S = 1800
# How many runs go side by side where the instance sets no limit.
_DEFAULT_LANES = 2


@dataclass(frozen=True)
class _Attempts:
    failures: Mapping[str, list[Failure]]
    now: float

    def may_start(self, work: Work, record: Record | None = None) -> bool:
        """`record` is that of the failure which a retry follows."""
        times = [failure.at for failure in self.failures.get(work.tokens[0], [])] + ([record.at] if record else [])
        return not times or (len(times) < MOST_ATTEMPTS and self.now - max(times) >= _PAUSES[len(times) - 1])


def _fleet_is_overdue(state: FleetState, now: float) -> bool:
    last = max((state.record(asset.name).at for asset in ASSETS.stage("fleet")), default=0)
    answers = [asset.name for asset in ASSETS.stage("answers")]
    done = [state.site(site).record(name).at for site in state.fleet.sites for name in answers]
    return now - min((at for at in done if at > last), default=now) > _FLEET_WAIT_S


def _is_being_written(home: Home, site: str, records: Mapping[str, Record]) -> bool:
    """An open record looks due, but may be that of a run launched by hand, or of a host's job."""
    if all(record.fingerprint for record in records.values()):
        return False
    return is_held(Path(Files(home.warehouse).lock("site", site).lock_file)) or load_records(home, site) != records


@dataclass(frozen=True)
class Automation:
    """`calendar` is the one that the definitions were loaded with."""

    home: Home
    calendar: Calendar
    names: Names = PLAIN
    run_config: Mapping[str, Any] | None = None

    def due_work(self, instance: dg.DagsterInstance) -> list[Work]:
        """The runs to launch now: never more than twice as many in flight as can run at once."""
        home, fleet = self.home, self.home.fleet()
        ensure_catalog(home)
        Files(home.warehouse).sweep()
        # Runs first: one that ends between the two looks then counts as busy, and not as still due.
        active = fail_dead_runs(instance, home, self.names.fleet)
        queue = instance.get_concurrency_config().run_queue_config
        lanes = queue.max_concurrent_runs if queue and queue.max_concurrent_runs > 0 else _DEFAULT_LANES
        if (room := 2 * lanes - len(active)) <= 0:
            return []
        busy, state = busy_sites(active), FleetState(ASSETS, home, fleet)
        attempts = _Attempts(failures_by_token(instance), time.time())

        if _is_being_written(home, FLEET, state.records):
            busy |= {FLEET, INBOX}
        busy |= {site for site in fleet.sites if _is_being_written(home, site, state.site(site).records)}
        scan = None if INBOX in busy else scan_work(state, survey_inbox(home, fleet), attempts.may_start)
        works = [scan] if scan and attempts.may_start(scan) else []
        order = register_sites(instance, fleet, self.names)
        free = (state.site(site) for site in order if site in fleet.sites and site not in busy)
        due = filter(None, (site_work(site, attempts.may_start) for site in free))
        # No more sites are looked at than the runs could take, so that a large fleet's ticks stay short.
        ready = list(islice(filter(attempts.may_start, due), max(room, lanes) * MOST_SITES))
        works += plan(ready, order, len(busy), attempts.failures.__contains__, lanes)
        if FLEET not in busy and (not (works or busy) or _fleet_is_overdue(state, attempts.now)):
            last = fleet_work(state, attempts.may_start)
            works = [last, *works] if last and attempts.may_start(last) else works
        return [work for work in works if not self._awaits_reload(work, state)][:room]

    def _awaits_reload(self, work: Work, state: FleetState) -> bool:
        if work.stage != "ingest" or not work.days or work.days[0] >= self.calendar.first:
            return False
        just_read = time.time() - state.record(FILES).at < _RELOAD_WAIT_S
        return just_read and Calendar.of(self.home).first < self.calendar.first

    def _request(self, work: Work, run_key: str | None = None) -> dg.RunRequest:
        return dg.RunRequest(
            run_key,
            self.run_config,
            run_tags(work, self.calendar),
            job_name(work.stage, self.names),
            asset_selection(work, self.names),
        )

    def sensor(self, jobs: Mapping[str, Any]) -> dg.SensorDefinition:
        @dg.sensor(
            name=self.names("inbox_sensor"),
            jobs=list(jobs.values()),
            minimum_interval_seconds=5,
            default_status=dg.DefaultSensorStatus.RUNNING,
        )
        def inbox_sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
            """Launches what is due: for new and changed files, settings and code, each stage as the one before ends."""
            if not self.home.config.exists():
                return dg.SensorResult(skip_reason=f"{self.home.config} does not exist yet.")
            # No run_key: one is spent even when its run fails. Sites that are busy get no second run.
            if works := self.due_work(context.instance):
                return dg.SensorResult(run_requests=[self._request(work) for work in works])
            return dg.SensorResult(skip_reason="Nothing can start now.")

        return inbox_sensor

    def _sites_with_data(self) -> list[SiteState]:
        if not self.home.config.exists():
            return []
        state = FleetState(ASSETS, self.home, self.home.fleet())
        return [state.site(site) for site in state.fleet.sites if state.site(site).readings]

    def _requests(self, context: dg.ScheduleEvaluationContext, works: list[Work]) -> Iterator[dg.RunRequest]:
        order = register_sites(context.instance, self.home.fleet(), self.names) if works else []
        for index, work in enumerate(batched(works, order, lambda _: 1 / MOST_SITES)):
            yield self._request(work, run_key=str(index))

    def schedules(self, jobs: Mapping[str, Any]) -> list[dg.ScheduleDefinition]:
        def schedule(name: str, cron: str, stage: str) -> Any:
            running = dg.DefaultScheduleStatus.RUNNING
            return dg.schedule(cron, name=self.names(name), job=jobs[stage], default_status=running)

        @schedule("daily_schedule", "30 2 * * *", "ingest")
        def daily_schedule(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest]:
            """Closes each site's last complete day, by its own zone, whether or not data came."""
            now, works = context.scheduled_execution_time or datetime.now(UTC), []
            for state in self._sites_with_data():
                yesterday = now.astimezone(ZoneInfo(state.fleet.fleet.sites[state.site].timezone)).date() - DAY
                works.append(Work("ingest", (state.site,), (yesterday, yesterday)))
            yield from self._requests(context, works)

        @schedule("daily_checks", "0 4 * * *", "fleet")
        def daily_checks(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest]:
            """Runs the checks and retries unsent alerts, so that a silent fleet is noticed too."""
            yesterday = (context.scheduled_execution_time or datetime.now(UTC)).date() - DAY
            if self._sites_with_data():
                yield self._request(Work("fleet", days=(yesterday, yesterday)))

        @schedule("weekly_refit", "0 3 * * 0", "refit")
        def weekly_refit(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest]:
            """Refits the costly models of the sites that have had data since their last fit."""
            works = [Work("refit", (state.site,)) for state in self._sites_with_data() if is_stale_fit(state)]
            yield from self._requests(context, works)

        return [daily_schedule, daily_checks, weekly_refit]
