"""What to do first, and who is told."""

from functools import partial

import polars as pl

from pvassets.analysis.answers.work_history import apply_dismissals, carry_history
from pvassets.analysis.answers.work_list import rank_work
from pvassets.config import Fleet, Home
from pvassets.defs.declare import fleet_asset
from pvassets.report.alerts import post_alerts
from pvassets.report.sources import TABLES_READ, code_digest
from pvassets.warehouse.store import Warehouse


@fleet_asset(code_version="2", outs=("dismissed_work",))
def work_list(
    fleet: Fleet,
    site_findings: pl.DataFrame,
    site_summary: pl.DataFrame,
    soilage_clusters: pl.LazyFrame,
    analysis_status: pl.DataFrame,
    data_checks: pl.DataFrame,
    inbox_files: pl.DataFrame,
    events: pl.DataFrame,
    refused_events: pl.DataFrame,
) -> dict[str, pl.DataFrame]:
    troubles = (analysis_status, data_checks, inbox_files, refused_events)
    ranked = rank_work(fleet, site_findings, site_summary, soilage_clusters, *troubles)
    listed, dismissed = apply_dismissals(ranked, events, site_summary)
    return {"work_list": listed, "dismissed_work": dismissed}


@fleet_asset(code_version="1")
def work_history(
    fleet: Fleet,
    work_list: pl.DataFrame,
    dismissed_work: pl.DataFrame,
    site_summary: pl.DataFrame,
    analysis_status: pl.DataFrame,
    previous: pl.DataFrame,
) -> pl.DataFrame:
    kept = previous.filter(pl.col("site").is_in([*fleet.sites, *fleet.problems, *analysis_status["site"]]))
    return carry_history(kept, work_list, dismissed_work, site_summary, analysis_status)


@fleet_asset(code_version="1")
def alerts(home: Home, fleet: Fleet, work_list: pl.DataFrame, previous: pl.DataFrame) -> pl.DataFrame:
    return post_alerts(fleet.settings.webhook_url, work_list, previous, partial(Warehouse(home).replace, "alerts"))


@fleet_asset(code_version="2", deps=TABLES_READ, outside=lambda home, fleet: code_digest())
def fleet_report(home: Home, fleet: Fleet) -> pl.DataFrame:
    from pvassets.report.pages import write_pages

    pages = [(site, path.relative_to(home.path).as_posix()) for site, path in write_pages(home, fleet).items()]
    return pl.DataFrame(pages, schema={"site": pl.String, "path": pl.String}, orient="row")
