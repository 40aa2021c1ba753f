"""The sensor that carries files through every stage, and the daily and weekly schedules."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import dagster as dg

from pvassets.config import Home
from pvassets.defs.jobs import JOBS, asset_selection, job_name, run_tags
from pvassets.defs.partitions import Calendar, register_sites
from pvassets.defs.runs import INBOX, MOST_ATTEMPTS, busy_sites, fail_dead_runs, failures_by_token
from pvassets.digests import digest
from pvassets.errors import ConfigError
from pvassets.intake.survey import survey_inbox
from pvassets.planning.plan import MOST_SITES, Work, batched, load_all_progress, plan, scan_is_due
from pvassets.planning.progress import FLEET
from pvassets.spans import DAY
from pvassets.warehouse.catalog import check_format
from pvassets.warehouse.files import Files

# Seconds to wait before the second and the third attempt.
_PAUSES = (10, 120)
# Older data moves the first partition back, which the daemon learns when it next loads the definitions.
_RELOAD_WAIT_S = 90
# Failures of the scan are counted over this long, so that a lasting fault costs a few runs an hour.
_SCAN_MEMORY_S = 3600


def _request(work: Work, calendar: Calendar) -> dg.RunRequest:
    # No run_key: one is spent even when its run fails. Sites that are busy get no second run.
    return dg.RunRequest(
        job_name=job_name(work.stage), tags=run_tags(work, calendar), asset_selection=asset_selection(work)
    )


def due_work(home: Home, instance: dg.DagsterInstance, loaded: Calendar) -> list[Work]:
    """The runs to launch now: never more than twice as many in flight as can run at once."""
    fleet, now = home.fleet(), time.time()
    check_format(home)
    Files(home.warehouse).sweep()
    # Runs first: one that ends between the two looks then counts as busy, and not as still due.
    active = fail_dead_runs(instance, home)
    busy, progress = busy_sites(active), load_all_progress(home, fleet)
    failures = failures_by_token(instance, min((m.since for p in progress.values() for m in p.marks), default=now))

    def may_start(token: str) -> bool:
        failed = failures.get(token, [])
        return not failed or (len(failed) < MOST_ATTEMPTS and now - failed[0].at >= _PAUSES[len(failed) - 1])

    works = []
    if INBOX not in busy:
        surveys = survey_inbox(home, fleet)
        token = digest(fleet, now // _SCAN_MEMORY_S)[:10]
        if scan_is_due(home, fleet, progress, surveys) and may_start(token):
            works.append(Work("scan", tokens=(token,)))
            busy.add(INBOX)
    queue = instance.get_concurrency_config().run_queue_config
    lanes = queue.max_concurrent_runs if queue and queue.max_concurrent_runs > 0 else 2
    behind = Calendar.of(home).first < loaded.first
    for work in plan(progress, register_sites(instance, fleet), busy, may_start, failures.__contains__, lanes):
        if behind and work.days and work.days[0] < loaded.first:
            marks = [mark for site in work.sites or [FLEET] for mark in progress[site].marks]
            if work.stage == "ingest" and now - min(mark.since for mark in marks) < _RELOAD_WAIT_S:
                continue
        works.append(work)
    return works[: max(0, 2 * lanes - len(active))]


def build_sensor(home: Home, calendar: Calendar) -> dg.SensorDefinition:
    @dg.sensor(jobs=list(JOBS.values()), minimum_interval_seconds=5, default_status=dg.DefaultSensorStatus.RUNNING)
    def inbox_sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Sees new and changed files and settings, and launches each stage as the one before it ends."""
        if not home.config.exists():
            return dg.SensorResult(skip_reason=f"{home.config} does not exist yet.")
        if works := due_work(home, context.instance, calendar):
            return dg.SensorResult(run_requests=[_request(work, calendar) for work in works])
        return dg.SensorResult(skip_reason="Nothing can start now.")

    return inbox_sensor


def build_schedules(home: Home, calendar: Calendar) -> list[dg.ScheduleDefinition]:
    running = dg.DefaultScheduleStatus.RUNNING

    def requests(context: dg.ScheduleEvaluationContext, works: list[Work]) -> Iterator[dg.RunRequest]:
        order = register_sites(context.instance, home.fleet())
        for index, work in enumerate(batched(works, order, lambda _: 1 / MOST_SITES)):
            yield dg.RunRequest(run_key=str(index), tags=run_tags(work, calendar))

    def sites_with_data() -> Iterator[tuple[str, ZoneInfo, bool]]:
        try:
            fleet = home.fleet()
        except ConfigError:
            if home.config.exists():
                raise
            return
        for site, progress in load_all_progress(home, fleet).items():
            if site != FLEET and progress.span:
                yield site, ZoneInfo(fleet.sites[site].timezone), bool(progress.unfitted)

    @dg.schedule(cron_schedule="30 2 * * *", job=JOBS["ingest"], default_status=running)
    def daily_schedule(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest]:
        """Closes each site's last complete day, by its own zone, whether or not data came."""
        now, works = context.scheduled_execution_time or datetime.now(UTC), []
        for site, zone, _ in sites_with_data():
            yesterday = now.astimezone(zone).date() - DAY
            works.append(Work("ingest", (site,), (yesterday, yesterday)))
        yield from requests(context, works) if works else ()

    @dg.schedule(cron_schedule="0 4 * * *", job=JOBS["fleet"], default_status=running)
    def daily_checks(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest]:
        """Runs the checks and retries unsent alerts, so that a silent fleet is noticed too."""
        yesterday = (context.scheduled_execution_time or datetime.now(UTC)).date() - DAY
        if any(sites_with_data()):
            yield dg.RunRequest(tags=run_tags(Work("fleet", days=(yesterday, yesterday)), calendar))

    @dg.schedule(cron_schedule="0 3 * * 0", job=JOBS["refit"], default_status=running)
    def weekly_refit(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest]:
        """Refits soiling, shade and the panel models of the sites that have had data since their last fit."""
        works = [Work("refit", (site,)) for site, _, unfitted in sites_with_data() if unfitted]
        yield from requests(context, works) if works else ()

    return [daily_schedule, daily_checks, weekly_refit]
