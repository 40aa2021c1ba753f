"""What is due: each asset whose stored fingerprint is not the one that it would have now."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cache

from pvassets import spans
from pvassets.digests import digest
from pvassets.intake import versions
from pvassets.intake.survey import Survey
from pvassets.planning.fingerprints import FleetState, SiteState
from pvassets.planning.graph import BY_SITE_AND_DAY, FILES, READINGS, SITE_STAGES, AssetFunction
from pvassets.planning.recording import REFIT_AFTER_DAYS
from pvassets.planning.records import Record
from pvassets.spans import DAY, Span
from pvassets.warehouse.store import Warehouse

# A gappy record would need a run per stretch; past this many, stretches a few weeks apart are joined.
_MOST_STRETCHES, _BRIDGED_DAYS = 4, 45


@dataclass(frozen=True)
class Work:
    """One run. `stage` is "refit" for the models with the costly ones, and `sites` are neighbours in partition order.

    No `assets` means the whole stage. `tokens`, one for each site, are the same for as long as the work is, so that
    attempts can be counted. A `retry` is of an asset that has failed on the very same inputs.
    """

    stage: str
    sites: tuple[str, ...] = ()
    days: Span | None = None
    assets: tuple[str, ...] = ()
    tokens: tuple[str, ...] = ()
    retry: bool = False
    alone: bool = False  # it may fail, and would then hold up the other sites of its run

    def __str__(self) -> str:
        sites = ", ".join(self.sites) if len(self.sites) < 4 else f"{self.sites[0]} and {len(self.sites) - 1} more"
        sites = ", ".join(self.assets) if self.stage == "pull" else sites
        return " ".join(filter(None, [f"{self.stage}:", sites, self.days and f"{self.days[0]} to {self.days[1]}"]))


# Whether to try a failed asset again now, given that work and the record of its failure.
MayRetry = Callable[[Work, Record], bool]


def never(work: Work, record: Record) -> bool:
    return False


def _with_followers(state: SiteState | FleetState, assets: Sequence[AssetFunction], stale: set[str]) -> list[str]:
    due: list[str] = []
    for asset in assets:
        if asset.name in stale or any(parent in due for parent in state.graph.parents[asset.name]):
            due.append(asset.name)
    return due


def _stale(state: SiteState | FleetState, assets: Sequence[AssetFunction]) -> set[str]:
    return {asset.name for asset in assets if state.record(asset.name).fingerprint != state.fingerprint(asset)}


def _must_refit(state: SiteState, asset: AssetFunction) -> bool:
    """A costly asset is left stale until enough days have changed, unless more than its days has."""
    record = state.record(asset.name)
    if not record.fingerprint or record.recipe != state.recipe(asset):
        return True
    young = record.span is None or spans.length(record.span) < REFIT_AFTER_DAYS
    return state.changed_days(asset) >= (1 if young else REFIT_AFTER_DAYS)


def is_stale_fit(state: SiteState) -> bool:
    """Whether a refit would have anything new to fit."""
    return bool(state.readings and _stale(state, [asset for asset in state.graph.values() if asset.costly]))


def _due_assets(state: SiteState, stage: str) -> list[str]:
    assets = state.graph.stage(stage)
    if not any(asset.costly and _must_refit(state, asset) for asset in assets):
        assets = [asset for asset in assets if not asset.costly]
    return _with_followers(state, assets, _stale(state, assets))


def _stale_days(state: SiteState, asset: AssetFunction) -> set[date]:
    record, known = state.record(asset.name), state.days(asset.name)
    wanted = state.day_fingerprints(asset, state.domain(asset))
    stale = {day for day, fingerprint in wanted.items() if day not in known or known[day].fingerprint != fingerprint}
    return stale | set(spans.days_of(record.writing)) if record.writing else stale


def out_of_scope(warehouse: Warehouse, site: str) -> dict[str, str]:
    """The day assets that the site's signals do not allow, each with the reason."""
    rows = warehouse.read("diagnosis_scope", [site]).select("analysis", "reason").rows()
    return {analysis: reason for analysis, reason in rows if reason}


def _due_days(state: SiteState, stage: str) -> dict[str, set[date]]:
    due: dict[str, set[date]] = {}
    warehouse = cache(lambda: Warehouse(state.home))
    excluded = cache(lambda: out_of_scope(warehouse(), state.site))
    for asset in state.graph.stage(stage):
        record, parents = state.record(asset.name), state.graph.parents[asset.name]
        if asset.needs and asset.name in excluded():
            has_rows = record.status != "skipped" and warehouse().paths(asset.name, [state.site])
            if (has_rows or record.span) and (span := state.record(READINGS).span):
                due[asset.name] = set(spans.days_of(span))
            continue
        days = set() if record.fingerprint == state.fingerprint(asset) else _stale_days(state, asset)
        for parent in parents:
            if state.graph[parent].stage in BY_SITE_AND_DAY and state.record(parent).failed:
                days -= {day for day, known in state.days(parent).items() if known.failed}
        if above := set().union(*(due.get(parent, ()) for parent in parents)):
            reached = {day + DAY * offset for day in above for offset in range(1, asset.context_days + 1)}
            days |= above | (reached & state.domain(asset))
        if days:
            due[asset.name] = days
    return due


def _work(state: SiteState, stage: str, assets: Sequence[str], days: Span | None, retry: bool = False) -> Work:
    token = digest(state.site, assets, days, retry, state.fingerprint(state.graph[assets[0]]))[:10]
    job = "refit" if any(state.graph[name].costly for name in assets) else stage
    alone = any(state.record(name).failed for name in assets)
    return Work(job, (state.site,), days, tuple(assets), (token,), retry, alone)


def _stage_work(state: SiteState, stage: str) -> Work | None:
    if stage not in BY_SITE_AND_DAY:
        assets = _due_assets(state, stage)
        return _work(state, stage, assets, None) if assets else None
    if not (due := _due_days(state, stage)):
        return None
    stretches = spans.merged((day, day) for day in set().union(*due.values()))
    first, last = spans.merged(stretches, _BRIDGED_DAYS if len(stretches) > _MOST_STRETCHES else 0)[0]
    assets = [name for name, days in due.items() if any(first <= day <= last for day in days)]
    return _work(state, stage, assets, (first, last))


def site_work(state: SiteState, may_retry: MayRetry = never) -> Work | None:
    """The site's next run: what is due of its earliest stage. What follows a failed asset goes on without it."""
    if state.readings is None:
        return None
    for stage in SITE_STAGES:
        if work := _stage_work(state, stage):
            return work
        for asset in state.graph.stage(stage):
            if (record := state.record(asset.name)).failed:
                work = _work(state, stage, [asset.name], record.failed_days, retry=True)
                if may_retry(work, record):
                    return work
    return None


def _fleet_work(state: FleetState, stage: str, stale: set[str], days: Span | None, may_retry: MayRetry) -> Work | None:
    assets = state.graph.stage(stage)
    failed = [asset.name for asset in assets if state.record(asset.name).failed]

    def work(names: Sequence[str], retry: bool) -> Work:
        token = digest(names, retry, state.fingerprint(state.graph[names[0]]))[:10]
        # The fleet's checks come with a run of its whole stage.
        whole = stage == "fleet" and set(failed) <= set(names) and not retry
        return Work(stage, (), days, () if whole else tuple(names), (token,), retry)

    if due := _with_followers(state, assets, stale):
        return work(due, retry=False)
    retries = ((work([name], retry=True), state.record(name)) for name in failed)
    return next((retry for retry, record in retries if may_retry(retry, record)), None)


def scan_work(state: FleetState, surveys: Sequence[Survey], may_retry: MayRetry = never) -> Work | None:
    stale = _stale(state, state.graph.stage("scan"))
    if any(survey.has_work for survey in surveys):
        stale.add(FILES)
    return _fleet_work(state, "scan", stale, None, may_retry)


def fleet_work(state: FleetState, may_retry: MayRetry = never) -> Work | None:
    """The stage rewrites all of its rows. Its days are those with no partition yet, and the last day's month.

    Each run of a month then supersedes the one before, which can be pruned.
    """
    assets, today = state.graph.stage("fleet"), datetime.now(UTC).date()
    stale = _stale(state, assets)
    if not stale and not any(state.record(asset.name).failed for asset in assets):
        return None
    first, last = versions.fleet_span(state.home) or (today, today)
    covered = next((state.record(asset.name).span for asset in assets if asset.by_day), None)
    new = spans.without((first, last), covered) if covered else [(first, last)]
    return _fleet_work(state, "fleet", stale, spans.hull([*new, (max(first, last.replace(day=1)), last)]), may_retry)
