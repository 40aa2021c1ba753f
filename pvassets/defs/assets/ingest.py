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
from pvassets.planning.settings import mark_changes
from pvassets.spans import DAY, Span
from pvassets.warehouse.store import Warehouse, empty


@intake_asset(code_version="1")
def inbox_files(home: Home, fleet: Fleet, only_site: str | None) -> pl.DataFrame:
    rows = scan_inbox(home, fleet, only_site)
    mark_changes(home, fleet)
    return rows


@ingest_asset(code_version="1", deps=("inbox_files",))
def raw_telemetry(site: SiteConfig, warehouse: Warehouse, days: Span) -> Iterator[tuple[Span, pl.DataFrame]]:
    files = SiteFiles(warehouse.home, site.id)
    for chunk in spans.chunks(days, files.readings_by_day(days)):
        rows = files.read(chunk)
        yield chunk, empty("raw_telemetry") if rows is None or rows.is_empty() else quality.resolve_overlaps(rows)


@ingest_asset(code_version="1", deps=("raw_telemetry",), outs=("site_series", "unit_days"))
def clean_telemetry(
    site: SiteConfig, warehouse: Warehouse, days: Span
) -> Iterator[tuple[Span, dict[str, pl.DataFrame]]]:
    # A counter's energy lies between readings, so a day depends on its neighbours, and changes them.
    reach = DAY * quality.context_days({"energy_total_wh"})
    nearby = warehouse.scan("raw_telemetry", [site.id], days[0] - reach, days[1] + reach)
    reach = DAY * quality.context_days(nearby.select("signal").unique().collect(engine="streaming")["signal"].to_list())
    for first, last in table_chunks(warehouse, "raw_telemetry", site.id, (days[0] - reach, days[1] + reach)):
        raw = warehouse.read("raw_telemetry", [site.id], first - reach, last + reach)
        if raw.is_empty():
            yield (first, last), {}
            continue
        clean = quality.clean_telemetry(raw, site)
        tables = {"site_series": quality.site_series(clean, site), "unit_days": quality.unit_days(clean, site, raw)}
        yield (first, last), {"clean_telemetry": clean, **tables}


@site_asset(code_version="1", outs=("data_checks",))
def daily_energy(site: SiteConfig, site_series: pl.DataFrame, unit_days: pl.DataFrame) -> dict[str, pl.DataFrame]:
    if unit_days.is_empty():
        raise NotApplicable("has no data")
    daily = quality.daily_energy(site_series, site)
    findings = quality.quality_findings(site_series, unit_days, daily, site)
    checks = [{"check_name": found.name, "passed": found.passed, "message": found.message} for found in findings]
    return {"daily_energy": daily, "data_checks": pl.DataFrame(checks)}
