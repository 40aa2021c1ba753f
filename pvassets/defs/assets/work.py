"""What to do first, and who is told."""

from functools import partial

import polars as pl

from pvassets.analysis.answers.work_list import rank_work
from pvassets.config import Fleet, Home
from pvassets.defs.declare import fleet_asset
from pvassets.report.alerts import post_alerts
from pvassets.warehouse.store import Warehouse


@fleet_asset(code_version="1")
def work_list(
    fleet: Fleet,
    site_findings: pl.DataFrame,
    site_summary: pl.DataFrame,
    soilage_clusters: pl.LazyFrame,
    analysis_status: pl.DataFrame,
    data_checks: pl.DataFrame,
    inbox_files: pl.DataFrame,
) -> pl.DataFrame:
    return rank_work(fleet, site_findings, site_summary, soilage_clusters, analysis_status, data_checks, inbox_files)


@fleet_asset(code_version="1")
def alerts(home: Home, fleet: Fleet, work_list: pl.DataFrame, previous: pl.DataFrame) -> pl.DataFrame:
    return post_alerts(fleet.settings.webhook_url, work_list, previous, partial(Warehouse(home).replace, "alerts"))


@fleet_asset(code_version="1", deps=("work_list", "loss_ledger", "incidents", "cleaning_history"))
def fleet_report(home: Home, fleet: Fleet) -> pl.DataFrame:
    from pvassets.report.pages import write_pages

    pages = [(site, path.relative_to(home.path).as_posix()) for site, path in write_pages(home, fleet).items()]
    return pl.DataFrame(pages, schema={"site": pl.String, "path": pl.String}, orient="row")
