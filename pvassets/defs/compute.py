"""Calling an asset's function for one site, or for the fleet, and storing its rows. An error concerns nobody else."""

import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from pvassets import spans
from pvassets.errors import NotApplicable, PvassetsError
from pvassets.intake.stored_rows import table_chunks
from pvassets.planning.fingerprints import FleetState
from pvassets.planning.graph import AssetFunction
from pvassets.planning.records import Outcome
from pvassets.spans import DAY, Span
from pvassets.warehouse.frames import conform, empty
from pvassets.warehouse.inputs import call_with_tables
from pvassets.warehouse.store import Warehouse

FAULTS = (Exception, pl.exceptions.PanicException)
_LONGEST_REASON = 500


@dataclass(frozen=True)
class Result:
    """A skip has emptied the asset's rows. A failure has left them as they were, and has no `rows`."""

    outcome: Outcome
    rows: dict[str, pl.DataFrame] = field(default_factory=dict)
    traceback: str | None = None


def failure(error: BaseException) -> Result:
    """Call while `error` is being handled. Ours say all there is to say, and need no traceback."""
    if isinstance(error, PvassetsError):
        return Result(Outcome("failed", str(error)))
    return Result(Outcome("failed", f"{type(error).__name__}: {error}"[:_LONGEST_REASON]), {}, traceback.format_exc())


def _store(asset: AssetFunction, warehouse: Warehouse, made: Any, site: str | None, days: Span | None) -> Result:
    frames = made if isinstance(made, dict) else {asset.name: made}
    rows = {table: conform(table, frames[table], site) if table in frames else empty(table) for table in asset.tables}
    for table, frame in rows.items():
        warehouse.replace_conformed(table, frame, site, days)
    return Result(Outcome(), {t: r.filter(pl.col("day").is_between(*days)) for t, r in rows.items()} if days else rows)


def skip(asset: AssetFunction, warehouse: Warehouse, reason: str, site: str | None, days: Span | None) -> Result:
    return Result(Outcome("skipped", reason), _store(asset, warehouse, {}, site, days).rows)


def _given(state: FleetState, warehouse: Warehouse, site: str | None, days: Span | None) -> dict[str, Any]:
    given = {"home": state.home, "fleet": state.fleet, "graph": state.graph, "warehouse": warehouse, "days": days}
    if site is None:
        return given
    failed = {name: record.failed_days for name, record in state.site(site).records.items() if record.failed_days}
    return given | {"site": state.fleet.sites[site], "failed_days": failed}


def compute(
    asset: AssetFunction,
    state: FleetState,
    site: str | None = None,
    days: Span | None = None,
    more: Mapping[str, Any] | None = None,
) -> Result:
    warehouse = Warehouse(state.home)
    given, sites = _given(state, warehouse, site, days) | dict(more or {}), [site] if site else list(state.fleet.sites)
    context = days and (days[0] - DAY * asset.context_days, days[1])
    try:
        try:
            made = call_with_tables(asset.compute, warehouse, sites, given, context, previous=asset.name)
        except NotApplicable as reason:
            return skip(asset, warehouse, str(reason), site, days)
        return _store(asset, warehouse, made, site, days)
    except FAULTS as error:
        return failure(error)


def compute_days(asset: AssetFunction, state: FleetState, site: str, days: Span) -> Iterator[tuple[Span, Result]]:
    """A result for each piece of `days`."""
    warehouse, left = Warehouse(state.home), [days]
    try:
        if asset.stage == "ingest":
            for piece, made in call_with_tables(asset.compute, warehouse, [site], _given(state, warehouse, site, days)):
                yield piece, _store(asset, warehouse, made, site, piece)
                left = spans.without(days, (days[0], piece[1]))
        else:
            for piece in table_chunks(warehouse, "clean_telemetry", site, days):
                yield piece, compute(asset, state, site, piece)
    except FAULTS as error:
        yield (left[0] if left else days), failure(error)
