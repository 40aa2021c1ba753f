"""The answers: where the energy went, and what each site's own data calls for."""

from collections.abc import Mapping

import polars as pl

from pvassets.analysis.answers.dirt_findings import dirt_items
from pvassets.analysis.answers.evidence import Evidence, sensor_days
from pvassets.analysis.answers.findings import loss_items
from pvassets.analysis.answers.items import item_rows
from pvassets.analysis.answers.ledger import ledger_tables
from pvassets.analysis.answers.model_findings import model_items
from pvassets.analysis.answers.panel_findings import panel_items
from pvassets.analysis.answers.shade_findings import shade_items
from pvassets.analysis.answers.summary import summarise
from pvassets.analysis.climate import likely_latitude
from pvassets.config import SiteConfig
from pvassets.defs.declare import site_asset
from pvassets.errors import NotApplicable
from pvassets.report import ledger_plots
from pvassets.spans import Span
from pvassets.warehouse.inputs import call_with_tables, tables_of
from pvassets.warehouse.store import Warehouse

_SENSORS = ("poa_wm2", "ghi_wm2", "air_temp_c", "module_temp_c", "snow_depth_cm")
_NO_ENERGY = "needs power or energy"


@site_asset(
    code_version="2", stage="answers", outs=("loss_causes", "loss_evidence"), plot=ledger_plots.losses_over_time
)
def loss_ledger(
    site: SiteConfig,
    failed_days: Mapping[str, Span],
    daily_energy: pl.DataFrame,
    power_matrix: pl.DataFrame,
    free_power: pl.DataFrame,
    limit_losses: pl.DataFrame,
    clear_sky_power: pl.DataFrame,
    clear_days: pl.DataFrame,
    soiling: pl.DataFrame,
    daily_performance: pl.DataFrame,
    site_profile: pl.DataFrame,
    site_series: pl.LazyFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
    unit_days: pl.DataFrame,
    panel_models: pl.DataFrame,
    panel_losses: pl.DataFrame,
) -> dict[str, pl.DataFrame]:
    if not daily_energy["energy_kwh"].count():
        raise NotApplicable(_NO_ENERGY)
    worth_scanning = unit_days["signal"].is_in(_SENSORS).any() or unit_days["panel"].count() > 0
    evidence = Evidence(
        daily_energy=daily_energy,
        power_matrix=power_matrix,
        free_power=free_power,
        limit_losses=limit_losses,
        clear_sky_power=clear_sky_power,
        clear_days=clear_days,
        soiling=soiling,
        daily_performance=daily_performance,
        sensors=sensor_days(site_series) if worth_scanning else pl.DataFrame(),
        site_weather=site_weather,
        events=events,
        unit_days=unit_days,
        panel_models=panel_models,
        panel_losses=panel_losses,
        latitude=likely_latitude(site.timezone, site_profile["latitude"][0] if site_profile.height else site.latitude),
        undiagnosed=failed_days.get("panel_faults"),
    )
    return ledger_tables(evidence)


_FINDERS = (dirt_items, shade_items, loss_items, model_items, panel_items)


@site_asset(
    code_version="2",
    stage="answers",
    outs=("site_summary",),
    deps=tuple(table for finder in _FINDERS for table in tables_of(finder)),
)
def site_findings(
    site: SiteConfig, warehouse: Warehouse, loss_ledger: pl.DataFrame, loss_causes: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    site_summary = summarise(loss_ledger, loss_causes)
    summary = site_summary.row(0, named=True) if site_summary.height else None
    given = {"site": site, "summary": summary, "loss_ledger": loss_ledger, "loss_causes": loss_causes}
    # Strings that log only current have no energy, and can still fail.
    finders = _FINDERS if summary else (panel_items,)
    items = [item for finder in finders for item in call_with_tables(finder, warehouse, [site.id], given)]
    if not summary and not items:
        raise NotApplicable(_NO_ENERGY)
    return {"site_findings": item_rows(items), "site_summary": site_summary}
