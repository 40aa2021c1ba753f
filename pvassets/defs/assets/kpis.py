"""An operator's figures: each month's performance, and what each wash and repair regained."""

import polars as pl

from pvassets.analysis.answers.availability import daylight_hours
from pvassets.analysis.answers.done_work import done_work, steps_in_daily_totals
from pvassets.analysis.answers.kpis import monthly_kpis
from pvassets.analysis.answers.payoffs import Record, payoffs
from pvassets.config import SiteConfig
from pvassets.defs.declare import site_asset
from pvassets.errors import NotApplicable
from pvassets.warehouse.frames import schema_of


@site_asset(code_version="1", stage="answers")
def site_kpis(
    site: SiteConfig,
    daily_energy: pl.DataFrame,
    site_series: pl.LazyFrame,
    power_matrix: pl.DataFrame,
    clear_sky_power: pl.DataFrame,
    site_profile: pl.DataFrame,
    limit_losses: pl.DataFrame,
    loss_ledger: pl.DataFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
) -> pl.DataFrame:
    if not daily_energy["energy_kwh"].count():
        raise NotApplicable("needs power or energy")
    series = site_series.select(
        "day", "step_s", "power_w", "poa_wm2", "ghi_wm2", "air_temp_c", "module_temp_c"
    ).collect()
    hours = daylight_hours(series, power_matrix, clear_sky_power, daily_energy)
    rows = monthly_kpis(
        site, daily_energy, series, hours, site_profile, limit_losses, loss_ledger, site_weather, events
    )
    return pl.DataFrame(rows, schema=schema_of("site_kpis"))


@site_asset(code_version="1", stage="answers")
def work_payoffs(
    site: SiteConfig,
    loss_ledger: pl.DataFrame,
    loss_evidence: pl.DataFrame,
    events: pl.DataFrame,
    cleaning_events: pl.DataFrame,
    soiling_recoveries: pl.DataFrame,
    incidents: pl.DataFrame,
    capacity_changes: pl.DataFrame,
    daily_performance: pl.DataFrame,
    unit_days: pl.DataFrame,
    power_matrix: pl.LazyFrame,
    site_weather: pl.DataFrame,
) -> pl.DataFrame:
    if capacity_changes.is_empty():
        capacity_changes = steps_in_daily_totals(loss_evidence)
    works = done_work(events, cleaning_events, soiling_recoveries, incidents, capacity_changes)
    if not works:
        raise NotApplicable("needs a logged or detected wash or repair, has none")
    record = Record(
        loss_ledger,
        loss_evidence,
        daily_performance,
        soiling_recoveries,
        capacity_changes,
        incidents,
        unit_days,
        power_matrix,
        site_weather,
    )
    return pl.DataFrame(payoffs(site, works, record), schema=schema_of("work_payoffs"))
