"""The answers: where the energy went, what to do first, and who is told."""

from functools import partial

import polars as pl

from pvassets.analysis.answers import findings, ledger
from pvassets.analysis.answers.items import item_rows
from pvassets.analysis.answers.panel_findings import panel_items
from pvassets.analysis.answers.work_list import rank_work
from pvassets.config import Fleet, Home, SiteConfig
from pvassets.defs.declare import fleet_asset, site_asset
from pvassets.errors import NotApplicable
from pvassets.pipeline.progress import load_progress
from pvassets.report import ledger_plots
from pvassets.report.alerts import post_alerts
from pvassets.warehouse.store import Warehouse

_SENSORS = ("poa_wm2", "air_temp_c", "snow_depth_cm")
_NO_ENERGY = "needs power or energy"


@site_asset(version="1", stage="answers", plot=ledger_plots.losses_over_time)
def loss_ledger(
    home: Home,
    site: SiteConfig,
    daily_energy: pl.DataFrame,
    power_matrix: pl.DataFrame,
    clear_sky_power: pl.DataFrame,
    clear_days: pl.DataFrame,
    soiling: pl.DataFrame,
    daily_performance: pl.DataFrame,
    site_profile: pl.DataFrame,
    site_series: pl.LazyFrame,
    unit_days: pl.DataFrame,
    panel_models: pl.DataFrame,
    panel_faults: pl.DataFrame,
    anomaly_intervals: pl.DataFrame,
) -> pl.DataFrame:
    if not daily_energy["energy_kwh"].count():
        raise NotApplicable(_NO_ENERGY)
    worth_scanning = unit_days["signal"].is_in(_SENSORS).any() or unit_days["panel"].count() > 0
    diagnosis = load_progress(home, site.id).outcomes.get("panel_faults")
    evidence = ledger.Evidence(
        daily_energy=daily_energy,
        power_matrix=power_matrix,
        clear_sky_power=clear_sky_power,
        clear_days=clear_days,
        soiling=soiling,
        daily_performance=daily_performance,
        sensors=ledger.sensor_days(site_series) if worth_scanning else pl.DataFrame(),
        panel_models=panel_models,
        panel_faults=panel_faults,
        anomaly_intervals=anomaly_intervals,
        latitude=site_profile["latitude"][0] if site_profile.height else None,
        undiagnosed=diagnosis.days if diagnosis and diagnosis.status == "failed" else None,
    )
    return ledger.loss_ledger(evidence)


@site_asset(version="1", stage="answers", also=("site_summary",))
def site_findings(
    site: SiteConfig,
    loss_ledger: pl.DataFrame,
    soiling: pl.DataFrame,
    soiling_recoveries: pl.DataFrame,
    cleaning_events: pl.DataFrame,
    shade_loss: pl.DataFrame,
    clear_sky_power: pl.DataFrame,
    clear_days: pl.DataFrame,
    clock_shifts: pl.DataFrame,
    unit_days: pl.DataFrame,
    panel_models: pl.DataFrame,
    panel_faults: pl.DataFrame,
    incidents: pl.DataFrame,
    anomaly_intervals: pl.DataFrame,
) -> dict[str, pl.DataFrame]:
    site_summary = findings.summarise(loss_ledger)
    if site_summary.is_empty():
        raise NotApplicable(_NO_ENERGY)
    summary = site_summary.row(0, named=True)
    items = [
        *findings.dirt(site, summary, soiling, cleaning_events, findings.soiling_doubt(soiling_recoveries, incidents)),
        *findings.shade(site, loss_ledger, summary, shade_loss, clear_sky_power, clear_days),
        *findings.stoppage(site, loss_ledger, summary, by_panel=panel_models["panel"].count() > 0),
        *findings.gaps(site, loss_ledger, summary),
        *findings.clock(site, clock_shifts),
        *panel_items(site, summary, unit_days, panel_models, panel_faults, incidents, anomaly_intervals),
    ]
    return {"site_findings": item_rows(items), "site_summary": site_summary}


@fleet_asset(version="1")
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


@fleet_asset(version="1")
def alerts(home: Home, fleet: Fleet, work_list: pl.DataFrame, previous: pl.DataFrame) -> pl.DataFrame:
    return post_alerts(fleet.settings.webhook_url, work_list, previous, partial(Warehouse(home).replace, "alerts"))


@fleet_asset(version="1", after=("work_list", "loss_ledger", "incidents", "cleaning_history"))
def fleet_report(home: Home, fleet: Fleet) -> pl.DataFrame:
    from pvassets.report.pages import write_pages

    pages = [(site, path.relative_to(home.path).as_posix()) for site, path in write_pages(home, fleet).items()]
    return pl.DataFrame(pages, schema={"site": pl.String, "path": pl.String}, orient="row")
