"""The answers: where the energy went, and what each site's own data calls for."""

from collections.abc import Mapping

import polars as pl

from pvassets.analysis.answers import ledger
from pvassets.analysis.answers.dirt_findings import dirt_items
from pvassets.analysis.answers.findings import loss_items
from pvassets.analysis.answers.items import item_rows
from pvassets.analysis.answers.model_findings import model_items
from pvassets.analysis.answers.panel_findings import panel_items
from pvassets.analysis.answers.shade_findings import shade_items
from pvassets.analysis.answers.summary import summarise
from pvassets.config import SiteConfig
from pvassets.defs.declare import site_asset
from pvassets.errors import NotApplicable
from pvassets.report import ledger_plots
from pvassets.spans import Span
from pvassets.warehouse.inputs import call_with_tables, tables_of
from pvassets.warehouse.store import Warehouse

_SENSORS = ("poa_wm2", "air_temp_c", "snow_depth_cm")
_NO_ENERGY = "needs power or energy"


@site_asset(code_version="1", stage="answers", plot=ledger_plots.losses_over_time)
def loss_ledger(
    site: SiteConfig,
    failed_days: Mapping[str, Span],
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
        undiagnosed=failed_days.get("panel_faults"),
    )
    return ledger.loss_ledger(evidence)


_FINDERS = (dirt_items, shade_items, loss_items, model_items, panel_items)


@site_asset(
    code_version="1",
    stage="answers",
    outs=("site_summary",),
    deps=tuple(table for finder in _FINDERS for table in tables_of(finder)),
)
def site_findings(site: SiteConfig, warehouse: Warehouse, loss_ledger: pl.DataFrame) -> dict[str, pl.DataFrame]:
    site_summary = summarise(loss_ledger)
    if site_summary.is_empty():
        raise NotApplicable(_NO_ENERGY)
    given = {"site": site, "summary": site_summary.row(0, named=True), "loss_ledger": loss_ledger}
    items = [item for finder in _FINDERS for item in call_with_tables(finder, warehouse, [site.id], given)]
    return {"site_findings": item_rows(items), "site_summary": site_summary}
