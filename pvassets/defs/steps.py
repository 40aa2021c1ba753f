"""What an asset's step does in a run: compute its partitions, tell Dagster, and record their fingerprints.

A step takes all that it needs from the warehouse and from its run's partitions. So it does the same under any executor,
in a backfill, and when it is executed again.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from functools import partial

import dagster as dg
import polars as pl

from pvassets import spans
from pvassets.config import Home
from pvassets.defs.compute import Result, compute, compute_days, skip
from pvassets.defs.materializations import Materializations
from pvassets.defs.partitions import EARLIER_DAYS, site_day_key, split_keys
from pvassets.defs.plots import plot_metadata
from pvassets.defs.registry import ASSETS
from pvassets.defs.runs import LAUNCHED, ONLY_SITE, STAGE
from pvassets.intake.tidy import remove_unused_files
from pvassets.planning import recording
from pvassets.planning.due import out_of_scope
from pvassets.planning.fingerprints import FleetState, SiteState
from pvassets.planning.graph import BY_SITE_AND_DAY, FILES, AssetFunction
from pvassets.planning.records import FLEET, Day, Outcome, Record
from pvassets.spans import DAY, Span
from pvassets.warehouse.files import Files
from pvassets.warehouse.frames import empty
from pvassets.warehouse.store import Warehouse

Events = Iterator[dg.MaterializeResult]
_NAMED_FILES = 50
_MOST_SITES_PLOTTED = 20


def materialize(context: dg.AssetExecutionContext, asset: AssetFunction, home: Home) -> Events:
    told = Materializations(context, asset)
    if asset.stage in ("scan", "fleet"):
        yield from _whole_fleet(context, asset, home, told)
    elif asset.stage in BY_SITE_AND_DAY:
        yield from _site_days(context, asset, home, told)
    else:
        yield from _sites(context, asset, home, told)
    told.raise_failures()


@contextmanager
def _holding(home: Home, sites: list[str]) -> Iterator[FleetState]:
    """Two steps never work on one site at once. The locks are taken in one order, so none waits for ever."""
    with ExitStack() as locks:
        for site in sorted(sites):
            locks.enter_context(Files(home.warehouse).lock("site", site))
        yield FleetState(ASSETS, home, home.fleet())


def _configured(state: FleetState, sites: list[str], told: Materializations) -> list[str]:
    for site in sites:
        if site not in state.fleet.sites:
            reason = state.fleet.problems.get(site, f"fleet.toml has no site {site!r}. Add it, or leave it out.")
            told.fail(site, Result(Outcome("failed", reason)))
    return [site for site in sites if site in state.fleet.sites]


def _wants_plot(context: dg.AssetExecutionContext, state: FleetState, before: Record, result: Result) -> bool:
    """Pictures cost time and swell Dagster's history, so only a small fleet's refits and first runs draw unasked."""
    tags = context.run.tags
    unasked = len(state.fleet.sites) <= _MOST_SITES_PLOTTED and (tags.get(STAGE) == "refit" or not before.at)
    return result.outcome.status == "ok" and (LAUNCHED not in tags or unasked)


def _sites(context: dg.AssetExecutionContext, asset: AssetFunction, home: Home, told: Materializations) -> Events:
    with _holding(home, told.keys) as state:
        done = []
        for site in _configured(state, told.keys, told):
            own = state.site(site)
            before, fingerprint = own.record(asset.name), own.fingerprint(asset)
            recording.open_record(own, asset)
            result = compute(asset, state, site)
            told.add(site, result)
            if _wants_plot(context, state, before, result):
                told.note(site, plot_metadata(context, asset, home, state.fleet.sites[site]))
            rows = result.rows.get(asset.name) if asset.outside else None
            done.append((own, fingerprint, result.outcome, empty(asset.name) if rows is None else rows))
        yield from told.events()
        for own, fingerprint, outcome, rows in done:
            recording.close_site_record(own, asset, fingerprint, outcome, rows)


def _site_days(context: dg.AssetExecutionContext, asset: AssetFunction, home: Home, told: Materializations) -> Events:
    sites, days = split_keys(told.keys)
    days = _with_earlier_days(context, days)
    with _holding(home, sites) as state:
        closings = [_one_sites_days(state.site(site), asset, days, told) for site in _configured(state, sites, told)]
        yield from told.events()
        for close in closings:
            close()


def _with_earlier_days(context: dg.AssetExecutionContext, days: Span) -> Span:
    earlier = context.run.tags.get(EARLIER_DAYS)
    return spans.from_text(earlier.split("/")) if earlier else days


def _one_sites_days(state: SiteState, asset: AssetFunction, days: Span, told: Materializations) -> Callable[[], None]:
    """Compute and store the days. Returns what closes their records."""
    site, warehouse = state.site, Warehouse(state.home)
    recording.open_record(state, asset, days)
    if reason := asset.needs and out_of_scope(warehouse, site).get(asset.name):
        _add_days(told, site, spans.days_of(days), skip(asset, warehouse, reason, site, None))
        return partial(recording.close_out_of_scope, state, asset, reason)
    reach, known = DAY * state.reach(asset), state.days(asset.name)
    outcomes: dict[Span, Outcome] = {}
    contents: dict[date, str] = {}
    for piece, result in compute_days(asset, state.fleet, site, (days[0] - reach, days[1] + reach)):
        own, written = spans.overlap(piece, days), spans.days_of(piece)
        if reach and result.outcome.failed:
            own, outcomes = days, {}  # without its neighbours, no day is done
        elif reach:
            contents |= dict.fromkeys(written, "") | _day_contents(result)
            changed = {day for day in written if contents[day] != known.get(day, Day("")).content}
            written = [day for day in written if day in changed or days[0] <= day <= days[1]]
        if own:
            outcomes[own] = result.outcome
        _add_days(told, site, written, result)
    has_rows = bool(warehouse.paths(asset.name, [site]))
    return partial(recording.close_day_records, state, asset, outcomes, contents, has_rows)


def _day_contents(result: Result) -> dict[date, str]:
    hashes = [rows.select("day", row=rows.hash_rows() % (1 << 32)) for rows in result.rows.values()]
    return {day: f"{total:x}" for day, total in pl.concat(hashes).group_by("day").sum().iter_rows()}


def _day_counts(result: Result) -> dict[str, Counter[date]]:
    return {table: Counter(dict(rows.group_by("day").len().iter_rows())) for table, rows in result.rows.items()}


def _add_days(told: Materializations, site: str | None, days: list[date], result: Result) -> None:
    if result.outcome.failed:
        told.fail(site, result)
        return
    counts = _day_counts(result)
    for day in days:
        key = site_day_key(site, day.isoformat()) if site else day.isoformat()
        told.add_counts(key, result.outcome, {table: count[day] for table, count in counts.items()})


def _whole_fleet(context: dg.AssetExecutionContext, asset: AssetFunction, home: Home, told: Materializations) -> Events:
    days = spans.from_text([min(told.keys), max(told.keys)]) if told.keys else None
    with ExitStack() as locks:
        if asset.name == FILES:
            locks.enter_context(Files(home.warehouse).lock("inbox"))
        state = locks.enter_context(_holding(home, [FLEET]))
        before, fingerprint = state.record(asset.name), state.fingerprint(asset)
        recording.open_record(state, asset)
        result = compute(asset, state, more={"only_site": context.run.tags.get(ONLY_SITE)})
        rows = result.rows.get(asset.name, empty(asset.name))
        if days:
            _add_days(told, None, spans.days_of(days), result)
        else:
            told.add(None, result)
        if _wants_plot(context, state, before, result):
            told.note(told.keys[-1] if told.keys else None, plot_metadata(context, asset, home, state.fleet))
        if asset.name == FILES and not result.outcome.failed:
            fingerprint = state.fingerprint(asset)  # the scan itself has changed the register
            if reasons := rows["reason"].drop_nulls().to_list():
                told.note(None, {"refused": len(reasons), "reasons": dg.MetadataValue.json(reasons[:_NAMED_FILES])})
                context.log.warning("\n".join(reasons[:_NAMED_FILES]))
            remove_unused_files(home)
        yield from told.events()
        days = days and _with_earlier_days(context, days)
        recording.close_fleet_record(state, asset, fingerprint, result.outcome, rows, days)
