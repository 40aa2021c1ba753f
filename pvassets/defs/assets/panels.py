"""Per-panel diagnosis: which panel, since when, why, and what it costs."""

from dataclasses import replace

import polars as pl

from pvassets.analysis.panels import diagnose, expected, fit, hindsight, levels, logged, readings
from pvassets.analysis.panels.anomalies import CONTEXT_DAYS
from pvassets.analysis.panels.incidents import join_incidents
from pvassets.analysis.panels.model import stored_latitude
from pvassets.analysis.panels.service import serving
from pvassets.analysis.panels.verdicts import Circumstances
from pvassets.classifiers.faults import load_classifier
from pvassets.config import Home, SiteConfig
from pvassets.defs.declare import day_asset, site_asset
from pvassets.errors import NotApplicable
from pvassets.report import panel_plots


def _by_panel(panel_models: pl.DataFrame) -> bool:
    return panel_models["panel"].count() > 0


def _power(clean_telemetry: pl.LazyFrame, panel_models: pl.DataFrame) -> pl.DataFrame:
    """The readings that the model was fitted to. One of an earlier release names no signal."""
    signal = (panel_models["signal"][0] or readings.POWER) if _by_panel(panel_models) else None
    return readings.panel_power(clean_telemetry, signal, panel_models["string_voltage_v"][0]).collect()


def has_panel_model(site: SiteConfig, unit_days: pl.DataFrame, panel_models: pl.DataFrame) -> None:
    if panel_models.is_empty():
        readings.judged_signal(site, unit_days)
        raise NotApplicable(f"needs a panel model, which takes {fit.LEAST_DAYS} days of production")


def has_siblings(site: SiteConfig, unit_days: pl.DataFrame, panel_models: pl.DataFrame) -> None:
    has_panel_model(site, unit_days, panel_models)
    if not _by_panel(panel_models):
        raise NotApplicable("needs sub-daily power or current from two or more panels")


@site_asset(code_version="2", costly=True, outs=("panel_model_data", "panel_health"), plot=panel_plots.relative_yield)
def panel_models(
    site: SiteConfig,
    clean_telemetry: pl.LazyFrame,
    site_series: pl.LazyFrame,
    unit_days: pl.DataFrame,
    events: pl.DataFrame,
) -> dict[str, pl.DataFrame]:
    signal, volts = readings.judged_signal(site, unit_days), None
    if signal == readings.CURRENT:
        site, volts = (
            replace(site, panel_kind=site.panel_kind or "string"),
            readings.string_voltage(clean_telemetry, unit_days),
        )
    power, voltage = (
        readings.panel_power(clean_telemetry, signal, volts),
        readings.of_signal(clean_telemetry, readings.VOLTAGE),
    )
    fitted = fit.fit_panel_models(site, power, site_series, voltage, events)
    models = fitted.panel_models.with_columns(signal=pl.lit(signal), string_voltage_v=pl.lit(volts))
    return fitted._asdict() | {"panel_models": models}


@day_asset(code_version="2", needs=has_panel_model)
def expected_power(
    clean_telemetry: pl.LazyFrame, site_series: pl.DataFrame, panel_models: pl.DataFrame, panel_model_data: pl.LazyFrame
) -> pl.DataFrame:
    in_service = serving(panel_models)
    power = _power(clean_telemetry, panel_models).filter(in_service)
    return expected.expected_power(power, site_series, panel_model_data).filter(in_service)


@day_asset(code_version="1", needs=has_siblings)
def panel_levels(
    site: SiteConfig, expected_power: pl.LazyFrame, clean_telemetry: pl.LazyFrame, panel_models: pl.DataFrame
) -> pl.DataFrame:
    power, voltage = _power(clean_telemetry, panel_models), readings.of_signal(clean_telemetry, readings.VOLTAGE)
    return levels.panel_levels(power, voltage.collect(), expected_power, panel_models, site.timezone)


@day_asset(code_version="2", needs=has_panel_model, context_days=CONTEXT_DAYS, outs=("anomaly_intervals",))
def panel_faults(
    site: SiteConfig,
    home: Home,
    expected_power: pl.DataFrame,
    site_series: pl.DataFrame,
    panel_models: pl.DataFrame,
    panel_model_data: pl.LazyFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
) -> dict[str, pl.DataFrame]:
    known = Circumstances.of(panel_models, stored_latitude(panel_model_data), site_weather)
    judged = expected_power.filter(~logged.excused(events)).rechunk()
    intervals, faults = diagnose.diagnose(judged, site_series, site.timezone, known, load_classifier(home, site.id))
    if site.anomaly_method == "gao":
        intervals = diagnose.gao_intervals(judged, site.timezone, known.resolution_w)
    return {"panel_faults": faults, "anomaly_intervals": intervals}


@site_asset(code_version="2", stage="answers", outs=("panel_losses",), plot=panel_plots.fault_grid)
def incidents(
    site: SiteConfig,
    panel_faults: pl.DataFrame,
    anomaly_intervals: pl.DataFrame,
    panel_levels: pl.DataFrame,
    panel_models: pl.DataFrame,
    panel_model_data: pl.LazyFrame,
    unit_days: pl.DataFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
) -> dict[str, pl.DataFrame]:
    has_panel_model(site, unit_days, panel_models)
    if _by_panel(panel_models):
        known = Circumstances.of(panel_models, stored_latitude(panel_model_data), site_weather)
        joined, losses = hindsight.review(
            site, panel_faults, anomaly_intervals, panel_levels, panel_models, events, known
        )
    else:
        meter = unit_days.filter(pl.col("panel").is_null(), ~logged.excused(events), signal=readings.POWER)
        joined = join_incidents(panel_faults, meter.select("day", "panel", "energy_kwh"), logged.work_days(events))
        losses = panel_faults.rename({"fault": "cause"})
    return {"incidents": joined, "panel_losses": losses}
