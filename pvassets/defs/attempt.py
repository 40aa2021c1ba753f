"""Calling one asset's function, and what comes of it: rows to store, a skip, or a failure."""

import traceback
from typing import Any, NamedTuple

import polars as pl

from pvassets.config import Fleet, SiteConfig
from pvassets.defs.declare import Declared
from pvassets.errors import NotApplicable, WarehouseError
from pvassets.planning.progress import Outcome, load_progress
from pvassets.spans import DAY, Span
from pvassets.warehouse.inputs import call_with_tables
from pvassets.warehouse.store import Warehouse, conform, empty

# These are faults of the machine, not of one analysis: they fail the run, which is then retried.
MACHINE_FAULTS = (WarehouseError, OSError, MemoryError)
ANALYSIS_FAULTS = (Exception, pl.exceptions.PanicException)


class Replacement(NamedTuple):
    """Conformed rows that take the place of a table's rows for a site, or for some of its days."""

    table: str
    rows: pl.DataFrame
    site: str | None = None
    days: Span | None = None


class Attempt(NamedTuple):
    outcome: Outcome
    replacements: list[Replacement]
    traceback: str | None = None


def conformed(declared: Declared, result: Any, site: str | None, days: Span | None = None) -> list[Replacement]:
    frames = result if isinstance(result, dict) else {declared.name: result}
    return [
        Replacement(table, conform(table, frames.get(table, empty(table)), site), site, days)
        for table in declared.tables
    ]


def attempt(
    declared: Declared,
    warehouse: Warehouse,
    fleet: Fleet,
    site: SiteConfig | None,
    days: Span | None = None,
    memo: dict[str, Any] | None = None,
) -> Attempt:
    """Run the analysis. A skip empties its rows; a failure leaves them, and concerns nobody else."""
    name = site.id if site else None
    given = {"home": warehouse.home, "fleet": fleet, "days": days, "memo": memo, **({"site": site} if site else {})}
    outcomes = load_progress(warehouse.home, name).outcomes if name else {}
    given |= {"warehouse": warehouse, "failed_days": {a: o.days for a, o in outcomes.items() if o.days}}
    context = days and (days[0] - DAY * declared.context_days, days[1])
    sites = [site.id] if site else list(fleet.sites)
    try:
        result = call_with_tables(declared.compute, warehouse, sites, given, context, previous=declared.name)
        return Attempt(Outcome("ok"), conformed(declared, result, name, days))
    except NotApplicable as reason:
        return Attempt(Outcome("skipped", str(reason)), conformed(declared, {}, name, days))
    except MACHINE_FAULTS:
        raise
    except ANALYSIS_FAULTS as error:
        return Attempt(Outcome("failed", f"{type(error).__name__}: {error}"[:500], days), [], traceback.format_exc())
