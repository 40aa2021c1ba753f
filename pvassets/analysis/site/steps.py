"""A site's clock, sun, clear days and geometry: functions named for the table that they make, from those they name."""

from dataclasses import replace

import numpy as np
import polars as pl

from pvassets.analysis.climate import likely_latitude
from pvassets.analysis.site import clear, clock, matrix, profile, reference_power, sunrise
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.doubt import with_clock_doubt
from pvassets.analysis.site.from_tables import (
    BEHIND_A_BATTERY,
    held_of,
    location_of,
    matrix_of,
    needs,
    on_days,
    per_year,
    performance_of,
)
from pvassets.analysis.site.limits import sizes
from pvassets.analysis.site.limits.battery import battery_days
from pvassets.analysis.site.limits.held import find_held, logged_days
from pvassets.analysis.site.limits.open_sky import RoughFit, rough_fit
from pvassets.analysis.site.limits.standing import export_limit, limits_by_day
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.performance import Days, Sensors, fit_sky, performance_against
from pvassets.analysis.site.shade import ShadeComponents
from pvassets.analysis.site.sky_fit import SkyFit
from pvassets.config import SiteConfig
from pvassets.errors import NotApplicable

_POWER = ("day", "ts", "step_s", "power_w")
_SENSORS = ("poa_wm2", "air_temp_c", "module_temp_c", "rain_mm", "snow_depth_cm")
_LIGHT = ("poa_wm2", "ghi_wm2")


def _logged(site_series: pl.LazyFrame, unit_days: pl.LazyFrame, signals: tuple[str, ...]) -> pl.DataFrame:
    """The series with those of the signals that the site logs. It is not read if there are none."""
    logged = unit_days.filter(pl.col("signal").is_in(signals)).select("signal").unique().collect()["signal"]
    return site_series.select("day", "ts", "step_s", *logged).collect() if len(logged) else pl.DataFrame()


def _light(series: pl.DataFrame, power: DayMatrix, shifts: pl.DataFrame) -> DayMatrix | None:
    """The fuller of the site's light sensors."""
    logged = [name for name in _LIGHT if name in series.columns]
    return matrix.sensor_matrix(series, max(logged, key=lambda n: series[n].count()), power, shifts) if logged else None


def _battery_days(site: SiteConfig, power: DayMatrix) -> np.ndarray:
    return battery_days(power, likely_latitude(site.timezone, site.latitude), site.latitude is not None)


def _without(power: DayMatrix, days: np.ndarray) -> DayMatrix:
    return replace(power, values=np.where(days[:, None], np.float32(np.nan), power.values)) if days.any() else power


def _usable_power(site_series: pl.LazyFrame, daily_energy: pl.DataFrame) -> pl.DataFrame:
    """A logger frozen for whole days shows only in the daily energy."""
    false_days = daily_energy.filter(pl.col("flag").is_in(["stuck", "impossible"]))["day"]
    return site_series.select(_POWER).filter(~pl.col("day").is_in(false_days.implode())).collect()


def clock_shifts(site: SiteConfig, site_series: pl.LazyFrame, daily_energy: pl.DataFrame) -> pl.DataFrame:
    as_logged = matrix.power_matrix(_usable_power(site_series, daily_energy), site.timezone)
    return clock.clock_shifts(_without(as_logged, _battery_days(site, as_logged)), site.timezone, site.longitude)


def power_matrix(
    site: SiteConfig, site_series: pl.LazyFrame, daily_energy: pl.DataFrame, clock_shifts: pl.DataFrame
) -> pl.DataFrame:
    return matrix.power_matrix(_usable_power(site_series, daily_energy), site.timezone, clock_shifts).to_frame()


def sun_times(site: SiteConfig, power_matrix: pl.DataFrame, clock_shifts: pl.DataFrame) -> dict[str, pl.DataFrame]:
    power = matrix_of(power_matrix)
    behind_battery = _battery_days(site, power)
    if behind_battery.all() and None in (site.latitude, site.longitude):
        raise NotApplicable(BEHIND_A_BATTERY)
    location = sunrise.locate(_without(power, behind_battery), site.latitude, site.longitude)
    location = with_clock_doubt(location, power.step_h, clock_shifts["shift_minutes"].to_numpy())
    return {"sun_times": sunrise.sun_times(power, location), "site_location": pl.DataFrame([vars(location)])}


def _held_whole(site: SiteConfig, power: DayMatrix, events: pl.DataFrame) -> np.ndarray:
    return np.where(_battery_days(site, power), "battery", logged_days(events, power.days))


def open_sky_fit(
    site: SiteConfig, power_matrix: pl.DataFrame, site_location: pl.DataFrame, events: pl.DataFrame
) -> pl.DataFrame:
    power = matrix_of(power_matrix)
    fit = rough_fit(_without(power, _held_whole(site, power, events) != ""), location_of(site_location))
    if fit is None:
        raise NotApplicable("needs a few days of production")
    return fit.to_frame()


def free_power(
    site: SiteConfig,
    power_matrix: pl.DataFrame,
    site_location: pl.DataFrame,
    open_sky_fit: pl.DataFrame,
    site_series: pl.LazyFrame,
    clock_shifts: pl.DataFrame,
    unit_days: pl.LazyFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
) -> pl.DataFrame:
    power = matrix_of(power_matrix)
    series = _logged(site_series, unit_days, (*_LIGHT, "air_temp_c", "power_limit_w"))
    limit, air = (matrix.sensor_matrix(series, name, power, clock_shifts) for name in ("power_limit_w", "air_temp_c"))
    air_c = None if air is None else air.values
    if air_c is None and site_weather["air_temp_max_c"].count():
        hottest = on_days(site_weather, "air_temp_max_c", power.days).to_numpy()
        air_c = np.broadcast_to(hottest[:, None], power.values.shape)
    location = location_of(site_location) if len(site_location) else None
    fit, light = RoughFit.from_frame(open_sky_fit) if len(open_sky_fit) else None, _light(series, power, clock_shifts)
    return find_held(power, location, fit, _held_whole(site, power, events), limit, light, air_c).to_frame()


def clear_days(free_power: pl.DataFrame, site_location: pl.DataFrame) -> pl.DataFrame:
    held = held_of(free_power)
    return clear.clear_free_days(held.free, location_of(site_location), held.by != "", held.open_sky)


def _days(free_power: pl.DataFrame, site_location: pl.DataFrame, clear_days: pl.DataFrame) -> Days:
    held = held_of(free_power)
    return Days.of(held.free, location_of(site_location), clear_days["clear"].to_numpy(), held.stand_ins())


def clear_sky_fit(
    site: SiteConfig, free_power: pl.DataFrame, site_location: pl.DataFrame, clear_days: pl.DataFrame
) -> pl.DataFrame:
    return fit_sky(_days(free_power, site_location, clear_days), site.tilt, site.azimuth).to_frame()


def site_model(
    site: SiteConfig,
    clear_sky_fit: pl.DataFrame,
    free_power: pl.DataFrame,
    site_location: pl.DataFrame,
    clear_days: pl.DataFrame,
    site_series: pl.LazyFrame,
    clock_shifts: pl.DataFrame,
    unit_days: pl.LazyFrame,
) -> dict[str, pl.DataFrame]:
    days = _days(free_power, site_location, clear_days)
    # A run of the cheap models alone may come before the first refit.
    fit = SkyFit.from_frame(clear_sky_fit) if len(clear_sky_fit) else fit_sky(days, site.tilt, site.azimuth)
    series = _logged(site_series, unit_days, (*_SENSORS, "power_limit_w"))
    daily = performance_against(fit, days, Sensors.from_series(series, days.matrix, clock_shifts))
    logged = matrix.sensor_matrix(series, "power_limit_w", days.matrix, clock_shifts)
    model = replace(fit.model, export_limit_w=export_limit(site, fit.model, daily, days.matrix, logged))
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
    free_power: pl.DataFrame,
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
        free_power["held_by"].fill_null("").to_numpy() if len(free_power) else None,
    )


def clear_sky_power(
    free_power: pl.DataFrame,
    site_location: pl.DataFrame,
    clear_days: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
    soiling: pl.DataFrame,
    degradation: pl.DataFrame,
    shade_components: pl.DataFrame,
) -> pl.DataFrame:
    power, daily = held_of(free_power).free, performance_of(daily_performance)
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


def limit_losses(
    power_matrix: pl.DataFrame,
    free_power: pl.DataFrame,
    site_location: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
    clear_sky_power: pl.DataFrame,
    soiling: pl.DataFrame,
    site_series: pl.LazyFrame,
    clock_shifts: pl.DataFrame,
    unit_days: pl.LazyFrame,
) -> pl.DataFrame:
    held, daily = held_of(free_power), performance_of(daily_performance)
    power, model = matrix_of(power_matrix), ClearSky.from_frame(site_model)
    as_it_stood = needs(clear_sky_power, "a clear-sky model").select(
        clear_w=pl.coalesce("unlimited_w", "shaded_w", "clear_sky_w"), share=pl.col("ageing_ratio").fill_null(1)
    )
    dirt = on_days(soiling, "soiling_ratio", power.days).fill_null(strategy="forward").fill_null(1)
    clear_w = matrix.from_lists(as_it_stood["clear_w"]) * (as_it_stood["share"] * dirt).to_numpy()[:, None]
    light = _light(_logged(site_series, unit_days, _LIGHT), power, clock_shifts) if (held.by != "").any() else None
    limits = limits_by_day(model, daily)
    return sizes.limit_losses(power, location_of(site_location), held, model, clear_w, limits, light)
