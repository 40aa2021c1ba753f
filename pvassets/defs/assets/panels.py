"""Per-panel diagnosis: which panel, since when, why, and what it costs."""

import polars as pl

from pvassets.analysis.panels import diagnose, expected, fit
from pvassets.analysis.panels.anomalies import CONTEXT_DAYS
from pvassets.analysis.panels.incidents import join_incidents
from pvassets.analysis.panels.model import stored_latitude
from pvassets.classifiers.faults import load_classifier
from pvassets.config import Home, SiteConfig
from pvassets.defs.declare import day_asset, site_asset
from pvassets.errors import NotApplicable
from pvassets.report import panel_plots

_POWER = pl.col("signal") == "power_w"


def _power(clean_telemetry: pl.LazyFrame, per_panel: bool) -> pl.LazyFrame:
    """The panels' readings, or else those of the site's meter."""
    of_panel = pl.col("panel").is_not_null()
    return clean_telemetry.filter(_POWER, of_panel if per_panel else ~of_panel).select("day", "ts", "panel", "value")


def _per_panel(unit_days: pl.DataFrame) -> bool:
    """Whether the site is diagnosed by panel, and not by its one meter."""
    usable = unit_days.filter(pl.col("valid") > 0)
    units = usable.filter(_POWER)["panel"].unique()
    if units.count() < 2 and (units.is_empty() or not (usable["signal"] == "poa_wm2").any()):
        raise NotApplicable("needs sub-daily power from two or more panels, or from one meter with a pyranometer")
    return units.count() >= 2 or not units.has_nulls()


def has_panel_model(unit_days: pl.DataFrame, panel_models: pl.DataFrame) -> None:
    if panel_models.is_empty():
        _per_panel(unit_days)
        raise NotApplicable(f"needs a panel model, which takes {fit.LEAST_DAYS} days of production")


@site_asset(code_version="1", costly=True, outs=("panel_model_data", "panel_health"), plot=panel_plots.relative_yield)
def panel_models(
    site: SiteConfig, clean_telemetry: pl.LazyFrame, site_series: pl.LazyFrame, unit_days: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    summary, arrays = fit.fit_panel_models(site, _power(clean_telemetry, _per_panel(unit_days)), site_series)
    return {"panel_models": summary, "panel_model_data": arrays}


@day_asset(code_version="1", needs=has_panel_model)
def expected_power(
    clean_telemetry: pl.LazyFrame, site_series: pl.DataFrame, panel_models: pl.DataFrame, panel_model_data: pl.LazyFrame
) -> pl.DataFrame:
    power = _power(clean_telemetry, panel_models["panel"].count() > 0).collect()
    return expected.expected_power(power, site_series, panel_model_data)


@day_asset(code_version="2", needs=has_panel_model, context_days=CONTEXT_DAYS, outs=("anomaly_intervals",))
def panel_faults(
    site: SiteConfig,
    home: Home,
    expected_power: pl.DataFrame,
    site_series: pl.DataFrame,
    panel_model_data: pl.LazyFrame,
) -> dict[str, pl.DataFrame]:
    latitude, classifier = stored_latitude(panel_model_data), load_classifier(home, site.id)
    intervals, faults = diagnose.diagnose(expected_power.rechunk(), site_series, site.timezone, latitude, classifier)
    if site.anomaly_method == "gao":
        intervals = diagnose.gao_intervals(expected_power, site.timezone)
    return {"panel_faults": faults, "anomaly_intervals": intervals}


@site_asset(code_version="2", stage="answers", outs=("panel_losses",), plot=panel_plots.fault_grid)
def incidents(
    panel_faults: pl.DataFrame, anomaly_intervals: pl.DataFrame, panel_models: pl.DataFrame, unit_days: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    has_panel_model(unit_days, panel_models)
    units = unit_days.filter(_POWER, pl.col("panel").is_not_null() == (panel_models["panel"].count() > 0))
    shadows = anomaly_intervals.drop_nulls("panel").filter(cause="shadow")
    shadows = shadows.group_by("day", "panel", "cause").agg(pl.col("lost_kwh").sum())
    return {
        "incidents": join_incidents(panel_faults, units.select("day", "panel", "energy_kwh")),
        "panel_losses": pl.concat([panel_faults.select("day", "panel", cause="fault", lost_kwh="lost_kwh"), shadows]),
    }
