"""From the inbox to clean telemetry, daily energy and its checks."""

from collections.abc import Iterator

import polars as pl

from pvassets import spans
from pvassets.analysis import quality
from pvassets.config import Fleet, Home, SiteConfig
from pvassets.defs.declare import ingest_asset, intake_asset, site_asset
from pvassets.errors import NotApplicable
from pvassets.intake.inbox import scan_inbox
from pvassets.intake.stored_rows import SiteFiles, table_chunks
from pvassets.intake.versions import day_versions, has_counters
from pvassets.spans import DAY, Span
from pvassets.warehouse.frames import conform, empty
from pvassets.warehouse.store import Warehouse


@intake_asset(code_version="1")
def inbox_files(home: Home, fleet: Fleet, only_site: str | None) -> pl.DataFrame:
    return scan_inbox(home, fleet, only_site)


@ingest_asset(code_version="1", deps=("inbox_files",))
def raw_telemetry(site: SiteConfig, warehouse: Warehouse, days: Span) -> Iterator[tuple[Span, pl.DataFrame]]:
    files, known = SiteFiles(warehouse.home, site.id), day_versions(warehouse.home, site.id)
    for chunk in spans.chunks(days, files.readings_by_day(days)):
        rows = files.read(chunk)
        rows = empty("raw_telemetry") if rows is None or rows.is_empty() else quality.resolve_overlaps(rows)
        # Rows of days that the register has lost are all that is left of them.
        if unknown := [day for day in spans.days_of(chunk) if day not in known]:
            stored = warehouse.scan("raw_telemetry", [site.id], *chunk).filter(pl.col("day").is_in(unknown))
            rows = pl.concat([conform("raw_telemetry", rows, site.id), stored.collect()])
        yield chunk, rows


def _counter_reach(home: Home, site: str) -> int:
    """A counter's energy lies between readings, so a day depends on its neighbours."""
    return quality.context_days({"energy_total_wh"} if has_counters(home, site) else ())


@ingest_asset(code_version="2", deps=("raw_telemetry",), outs=("site_series", "unit_days"), reach=_counter_reach)
def clean_telemetry(
    site: SiteConfig, warehouse: Warehouse, days: Span
) -> Iterator[tuple[Span, dict[str, pl.DataFrame]]]:
    reach = DAY * _counter_reach(warehouse.home, site.id)
    for first, last in table_chunks(warehouse, "raw_telemetry", site.id, days):
        raw = warehouse.read("raw_telemetry", [site.id], first - reach, last + reach)
        if raw.is_empty():
            yield (first, last), {}
            continue
        clean = quality.clean_telemetry(raw, site)
        tables = {"site_series": quality.site_series(clean, site), "unit_days": quality.unit_days(clean, site, raw)}
        yield (first, last), {"clean_telemetry": clean, **tables}


@site_asset(code_version="2", outs=("data_checks",))
def daily_energy(site: SiteConfig, site_series: pl.DataFrame, unit_days: pl.DataFrame) -> dict[str, pl.DataFrame]:
    if unit_days.is_empty():
        raise NotApplicable("has no data")
    daily = quality.daily_energy(site_series, site, unit_days)
    findings = quality.quality_findings(site_series, unit_days, daily, site)
    checks = [{"check_name": found.name, "passed": found.passed, "message": found.message} for found in findings]
    return {"daily_energy": daily, "data_checks": pl.DataFrame(checks)}
