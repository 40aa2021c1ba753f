"""Recording what a step computed. The caller holds the site's lock throughout.

A record is opened before its rows are written, and closed after Dagster has stored their events. Whatever stops a step
in between therefore leaves its work due, and doing it twice is harmless.
"""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import polars as pl

from pvassets import spans
from pvassets.digests import digest
from pvassets.planning.fingerprints import FleetState, SiteState
from pvassets.planning.graph import READINGS, SITE_STAGES, AssetFunction
from pvassets.planning.records import FLEET, Day, Outcome, Record, save_days, save_record
from pvassets.spans import DAY, Span

# The costly assets refit once this many days have changed since their last fit.
REFIT_AFTER_DAYS = 7
# A refit diagnoses the changed days and the latest ones again; all days, where much of the record has changed.
REDIAGNOSED_DAYS = 14
MUCH_HISTORY_DAYS, MUCH_HISTORY_SHARE = 60, 0.25


def _save(state: SiteState | FleetState, asset: AssetFunction, record: Record) -> None:
    state.records[asset.name] = record
    save_record(state.home, state.site if isinstance(state, SiteState) else FLEET, state.records, asset.name)


def open_record(state: SiteState | FleetState, asset: AssetFunction, days: Span | None = None) -> None:
    old = state.record(asset.name)
    writing = spans.hull([days, old.writing]) if days and old.writing else days
    _save(state, asset, replace(old, fingerprint="", writing=writing))


def _closed(fingerprint: str, outcome: Outcome) -> Record:
    return Record(fingerprint, digest(fingerprint, outcome.failed), *outcome, at=time.time())


def _row_digests(rows: pl.DataFrame, by: str) -> dict:
    grouped, at = defaultdict(list), rows.columns.index(by)
    for row in rows.drop_nulls(by).iter_rows():
        grouped[row[at]].append(row)
    return {key: digest(part)[:12] for key, part in grouped.items()}


def close_fleet_record(
    state: FleetState, asset: AssetFunction, fingerprint: str, outcome: Outcome, rows: pl.DataFrame, days: Span | None
) -> None:
    old, record = state.record(asset.name), _closed(fingerprint, outcome)
    if outcome.failed:
        record = replace(record, span=old.span, by_site=old.by_site)
    elif any(reader.stage in SITE_STAGES and reader.name != READINGS for reader in state.graph.readers(asset.name)):
        record = replace(record, by_site=_row_digests(rows, "site"))
    elif days:
        record = replace(record, span=spans.hull([days, old.span or days]))
    _save(state, asset, record)


def close_site_record(
    state: SiteState, asset: AssetFunction, fingerprint: str, outcome: Outcome, rows: pl.DataFrame
) -> None:
    old, record = state.record(asset.name), _closed(fingerprint, outcome)
    if asset.costly:
        if not outcome.failed and any(reader.stage == "diagnoses" for reader in state.graph.readers(asset.name)):
            _store_days(state, asset, _days_of_fit(state, asset, record.version))
        seen = {name: max(state.record(name).revisions, default=0) for name in state.sources(asset)}
        record = replace(record, recipe=state.recipe(asset), seen=seen, span=state.record(READINGS).span)
    elif asset.outside and outcome.failed:
        record = replace(record, revisions=old.revisions)
    elif asset.outside:  # the same request may bring other rows, so their content is the version
        days = _revised(state, asset, {day: Day(text) for day, text in _row_digests(rows, "day").items()})
        _store_days(state, asset, days)
        record = replace(record, version=digest(fingerprint, _content(days)), revisions=_latest_revisions(days))
    _save(state, asset, record)


def _days_of_fit(state: SiteState, asset: AssetFunction, fit: str) -> dict[date, Day]:
    """The fit by which each day is to be diagnosed. Old days that have not changed keep theirs."""
    old, readings = state.record(asset.name), state.days(READINGS)
    changed = {day for day, known in readings.items() if known.revision > old.seen.get(READINGS, 0)}
    much = max(REFIT_AFTER_DAYS, min(MUCH_HISTORY_DAYS, MUCH_HISTORY_SHARE * len(readings)))
    if not readings or len(changed) >= much or old.failed or old.recipe != state.recipe(asset):
        kept = {}
    else:
        recent = max(readings) - DAY * REDIAGNOSED_DAYS
        kept = {day: known for day, known in state.days(asset.name).items() if day <= recent and day not in changed}
    days = spans.days_of((min(readings), max(readings))) if readings else []
    return {day: kept.get(day) or Day(fit) for day in days}


def close_day_records(
    state: SiteState,
    asset: AssetFunction,
    outcomes: Mapping[Span, Outcome],
    contents: Mapping[date, str],
    has_rows: bool,
) -> None:
    """`outcomes` has what became of each stretch of the run's days.

    `contents` has a digest of the rows of each day that an asset with a reach wrote, its neighbours included.
    """
    old, domain = state.record(asset.name), state.domain(asset)
    wanted, done = state.day_fingerprints(asset, domain), dict[date, Day]()
    for span, outcome in outcomes.items():
        done |= {day: Day(wanted[day], failed=outcome.failed) for day in spans.days_of(span) if day in domain}
    for day, content in contents.items():
        known = done.get(day) or state.days(asset.name).get(day)
        if known or content:
            done[day] = (known or Day(""))._replace(content=content)
    days = state.days(asset.name) | _revised(state, asset, done)
    _store_days(state, asset, days)

    failed = [day for day, known in days.items() if known.failed]
    if failed:  # other days going well does not mend those that failed
        outcome = next((one for one in outcomes.values() if one.failed), Outcome("failed", old.reason))
    else:
        outcome = Outcome() if has_rows or Outcome() in outcomes.values() else next(iter(outcomes.values()))
    unwritten = spans.without(old.writing, spans.hull(outcomes)) if old.writing else []
    whole = not unwritten and all(day in days and days[day].fingerprint == wanted[day] for day in domain)
    record = replace(
        _closed(state.fingerprint(asset) if whole else "", outcome),
        version=_content(days),
        span=(min(days), max(days)) if days else None,
        failed_days=(min(failed), max(failed)) if failed else None,
        writing=spans.hull(unwritten) if unwritten else None,
        revisions=_latest_revisions(days) if asset.name == READINGS else [],
    )
    _save(state, asset, record)


def close_out_of_scope(state: SiteState, asset: AssetFunction, reason: str) -> None:
    """The site's signals do not allow this day asset, and its rows are gone."""
    _store_days(state, asset, {})
    _save(state, asset, Record(status="skipped", reason=reason, at=time.time()))


def _revised(state: SiteState, asset: AssetFunction, new: Mapping[date, Day]) -> dict[date, Day]:
    old = state.days(asset.name)
    revision = 1 + max((known.revision for known in old.values()), default=0)
    return {
        day: old[day] if day in old and old[day].version == known.version else known._replace(revision=revision)
        for day, known in new.items()
    }


def _store_days(state: SiteState, asset: AssetFunction, days: dict[date, Day]) -> None:
    known = state.days(asset.name)
    save_days(state.home, state.site, asset.name, days)
    known.clear()
    known.update(days)


def _content(days: Mapping[date, Day]) -> str:
    return digest([(day.toordinal(), known.version) for day, known in sorted(days.items())])


def _latest_revisions(days: Mapping[date, Day]) -> list[int]:
    return sorted(known.revision for known in days.values())[-REFIT_AFTER_DAYS:]
