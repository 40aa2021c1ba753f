"""A site's clock, sun, clear days and geometry: functions named for the table that they make, from those they name."""

from dataclasses import replace

import numpy as np
import polars as pl

from pvassets.analysis.site import clear, clock, matrix, profile, reference_power, sunrise
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.from_tables import location_of, matrix_of, needs, on_days, per_year, performance_of
from pvassets.analysis.site.performance import Sensors, fit_performance
from pvassets.analysis.site.shade import ShadeComponents
from pvassets.config import SiteConfig

_POWER = ("day", "ts", "step_s", "power_w")
_SENSORS = ("poa_wm2", "air_temp_c", "module_temp_c", "rain_mm", "snow_depth_cm")


def _usable_power(site_series: pl.LazyFrame, daily_energy: pl.DataFrame) -> pl.DataFrame:
    """A logger frozen for whole days shows only in the daily energy."""
    false_days = daily_energy.filter(pl.col("flag").is_in(["stuck", "impossible"]))["day"]
    return site_series.select(_POWER).filter(~pl.col("day").is_in(false_days.implode())).collect()


def clock_shifts(site: SiteConfig, site_series: pl.LazyFrame, daily_energy: pl.DataFrame) -> pl.DataFrame:
    as_logged = matrix.power_matrix(_usable_power(site_series, daily_energy), site.timezone)
    return clock.clock_shifts(as_logged, site.timezone, site.longitude)


def power_matrix(
    site: SiteConfig, site_series: pl.LazyFrame, daily_energy: pl.DataFrame, clock_shifts: pl.DataFrame
) -> pl.DataFrame:
    return matrix.power_matrix(_usable_power(site_series, daily_energy), site.timezone, clock_shifts).to_frame()


def sun_times(site: SiteConfig, power_matrix: pl.DataFrame) -> dict[str, pl.DataFrame]:
    power = matrix_of(power_matrix)
    location = sunrise.locate(power, site.latitude, site.longitude)
    return {"sun_times": sunrise.sun_times(power, location), "site_location": pl.DataFrame([vars(location)])}


def free_power(power_matrix: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    power = matrix_of(power_matrix)
    held_by = np.full(len(power.days), None, object)
    logged = events.filter(pl.col("kind").is_in(["curtailed", "planned_outage"]), pl.col("panel").is_null())
    for kind, first, last in logged.select("kind", "first_day", pl.coalesce("last_day", "first_day")).rows():
        held_by[(power.days >= first) & (power.days <= last)] = kind
    free = replace(power, values=np.where(held_by.astype(bool)[:, None], np.nan, power.values))
    return free.to_frame().with_columns(held_by=pl.Series(held_by.tolist(), dtype=pl.String))


def clear_days(free_power: pl.DataFrame, site_location: pl.DataFrame) -> pl.DataFrame:
    return clear.clear_days(matrix_of(free_power), location_of(site_location))


def site_model(
    site: SiteConfig,
    free_power: pl.DataFrame,
    site_location: pl.DataFrame,
    clear_days: pl.DataFrame,
    site_series: pl.LazyFrame,
    clock_shifts: pl.DataFrame,
    unit_days: pl.LazyFrame,
) -> dict[str, pl.DataFrame]:
    power, location = matrix_of(free_power), location_of(site_location)
    signals = unit_days.filter(pl.col("signal").is_in(_SENSORS)).select("signal").unique().collect()["signal"]
    sensors = None
    if len(signals):
        sensors = Sensors.from_series(
            site_series.select("day", "ts", "step_s", *signals).collect(), power, clock_shifts
        )
    model, daily = fit_performance(power, location, clear_days["clear"].to_numpy(), site.tilt, site.azimuth, sensors)
    changes = daily.capacity_changes()
    return {"site_model": model.to_frame(), "daily_performance": daily.to_frame(), "capacity_changes": changes}


def site_profile(
    site: SiteConfig,
    unit_days: pl.DataFrame,
    power_matrix: pl.DataFrame,
    site_location: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
    degradation: pl.DataFrame,
) -> pl.DataFrame:
    output = pl.col("signal").is_in(["power_w", "energy_day_wh"]) & (pl.col("valid") > 0)
    days = needs(unit_days, "data").group_by("day").agg(pl.col("step_s").filter(output).min())
    return profile.site_profile(
        site,
        days,
        matrix_of(power_matrix) if len(power_matrix) else None,
        location_of(site_location) if len(site_location) else None,
        ClearSky.from_frame(site_model) if len(site_model) else None,
        performance_of(daily_performance) if len(daily_performance) else None,
        degradation.select("per_year", "low", "high").row(0) if len(degradation) else None,
    )


def clear_sky_power(
    power_matrix: pl.DataFrame,
    site_location: pl.DataFrame,
    clear_days: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
    soiling: pl.DataFrame,
    degradation: pl.DataFrame,
    shade_components: pl.DataFrame,
) -> pl.DataFrame:
    power, daily = matrix_of(power_matrix), performance_of(daily_performance)
    return reference_power.clear_sky_power(
        power,
        location_of(site_location),
        ClearSky.from_frame(site_model),
        daily,
        clear_days["clear"].to_numpy(),
        on_days(soiling, "soiling_ratio", power.days).to_numpy() if len(soiling) else None,
        per_year(degradation),
        ShadeComponents.from_frame(shade_components) if len(shade_components) else None,
    )


def limit_losses(power_matrix: pl.DataFrame) -> pl.DataFrame:
    nothing = dict.fromkeys(("curtailment_kwh", "derating_kwh", "tracker_kwh", "clipped_kwh"), pl.lit(0.0))
    days = needs(power_matrix, "power through the day").select("day")
    return days.with_columns(**nothing, lost_w=pl.lit(None, pl.List(pl.Float32)))
