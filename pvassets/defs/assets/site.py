"""What one site's power tells of it: clock, sun, clear days, geometry, soiling and shade."""

import numpy as np
import polars as pl

from pvassets.analysis.site import chain, clear, clock, daylight, matrix, profile, reference_power, shade
from pvassets.analysis.site import soiling as dirt
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.performance import Performance, Sensors, fit_performance
from pvassets.analysis.site.shade import ShadeComponents, ShadeInput
from pvassets.analysis.site.shade_losses import ShadedYear
from pvassets.analysis.site.solar import Location
from pvassets.config import SiteConfig
from pvassets.defs.declare import site_asset
from pvassets.errors import NotApplicable
from pvassets.report import site_plots

_POWER = ("day", "ts", "step_s", "power_w")
_SENSORS = ("poa_wm2", "air_temp_c", "module_temp_c", "rain_mm", "snow_depth_cm")


def _needs(table: pl.DataFrame, what: str) -> pl.DataFrame:
    if table.is_empty():
        raise NotApplicable(f"needs {what}")
    return table


def _matrix(power_matrix: pl.DataFrame) -> DayMatrix:
    return DayMatrix.from_frame(_needs(power_matrix, "power through the day"))


def _location(site_location: pl.DataFrame) -> Location:
    return Location(**_needs(site_location, "sun times").drop("site").row(0, named=True))


def _performance(daily_performance: pl.DataFrame) -> Performance:
    return Performance.from_frame(_needs(daily_performance, "power through the day, on days with sunshine"))


def _by_day(table: pl.DataFrame, column: str, days: np.ndarray) -> pl.Series:
    """A column on the given days. A costly table may end before the cheap ones do."""
    return pl.DataFrame({"day": days}).join(table, on="day", how="left", maintain_order="left")[column]


def _usable_power(site_series: pl.LazyFrame, daily_energy: pl.DataFrame) -> pl.DataFrame:
    """A logger frozen for whole days shows only in the daily energy."""
    false_days = daily_energy.filter(pl.col("flag").is_in(["stuck", "impossible"]))["day"]
    return site_series.select(_POWER).filter(~pl.col("day").is_in(false_days.implode())).collect()


def _per_year(degradation: pl.DataFrame) -> float | None:
    return degradation["per_year"][0] if len(degradation) else None


@site_asset(version="1")
def clock_shifts(site: SiteConfig, site_series: pl.LazyFrame, daily_energy: pl.DataFrame) -> pl.DataFrame:
    as_logged = matrix.power_matrix(_usable_power(site_series, daily_energy), site.timezone)
    return clock.clock_shifts(as_logged, site.timezone, site.longitude)


@site_asset(version="1", plot=site_plots.power_heat_map)
def power_matrix(
    site: SiteConfig, site_series: pl.LazyFrame, daily_energy: pl.DataFrame, clock_shifts: pl.DataFrame
) -> pl.DataFrame:
    return matrix.power_matrix(_usable_power(site_series, daily_energy), site.timezone, clock_shifts).to_frame()


@site_asset(version="1", also=("site_location",))
def sun_times(site: SiteConfig, power_matrix: pl.DataFrame) -> dict[str, pl.DataFrame]:
    power = _matrix(power_matrix)
    location = daylight.locate(power, site.latitude, site.longitude)
    return {"sun_times": daylight.sun_times(power, location), "site_location": pl.DataFrame([vars(location)])}


@site_asset(version="1")
def clear_days(power_matrix: pl.DataFrame, site_location: pl.DataFrame) -> pl.DataFrame:
    return clear.clear_days(_matrix(power_matrix), _location(site_location))


@site_asset(version="1", also=("daily_performance", "capacity_changes"))
def site_model(
    site: SiteConfig,
    power_matrix: pl.DataFrame,
    site_location: pl.DataFrame,
    clear_days: pl.DataFrame,
    site_series: pl.LazyFrame,
    clock_shifts: pl.DataFrame,
    unit_days: pl.LazyFrame,
) -> dict[str, pl.DataFrame]:
    power, location = _matrix(power_matrix), _location(site_location)
    signals = unit_days.filter(pl.col("signal").is_in(_SENSORS)).select("signal").unique().collect()["signal"]
    sensors = None
    if len(signals):
        sensors = Sensors.from_series(
            site_series.select("day", "ts", "step_s", *signals).collect(), power, clock_shifts
        )
    model, daily = fit_performance(power, location, clear_days["clear"].to_numpy(), site.tilt, site.azimuth, sensors)
    changes = daily.capacity_changes()
    return {"site_model": model.to_frame(), "daily_performance": daily.to_frame(), "capacity_changes": changes}


@site_asset(
    version="1",
    costly=True,
    also=("soiling_recoveries", "dry_spells"),
    after=("clear_days",),
    plot=site_plots.soiling,
)
def soiling(daily_performance: pl.DataFrame) -> dict[str, pl.DataFrame]:
    daily = _performance(daily_performance)
    found = dirt.fit_soiling(daily)
    return {
        "soiling": found.to_frame(),
        "soiling_recoveries": dirt.recoveries(found, daily.rain_mm),
        "dry_spells": dirt.dry_spells(found),
    }


@site_asset(version="1", costly=True)
def degradation(daily_performance: pl.DataFrame, soiling: pl.DataFrame) -> pl.DataFrame:
    daily = _performance(daily_performance)
    found = dirt.fit_degradation(daily, _by_day(soiling, "soiling_ratio", daily.days).to_numpy())
    return pl.DataFrame([found], schema=["per_year", "low", "high"], orient="row")


@site_asset(version="1")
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
    days = _needs(unit_days, "data").group_by("day").agg(pl.col("step_s").filter(output).min())
    return profile.site_profile(
        site,
        days,
        _matrix(power_matrix) if len(power_matrix) else None,
        _location(site_location) if len(site_location) else None,
        ClearSky.from_frame(site_model) if len(site_model) else None,
        _performance(daily_performance) if len(daily_performance) else None,
        degradation.select("per_year", "low", "high").row(0) if len(degradation) else None,
    )


@site_asset(version="1", costly=True)
def soiling_corrected_power(
    power_matrix: pl.DataFrame, soiling: pl.DataFrame, daily_performance: pl.DataFrame
) -> pl.DataFrame:
    power, daily = _matrix(power_matrix), _performance(daily_performance)
    dirt.require_enough(daily)
    ratio = _by_day(soiling, "soiling_ratio", power.days).to_numpy()
    return dirt.without_soiling(power, ratio, daily.limit_w).to_frame()


@site_asset(version="1", costly=True)
def shade_input(
    soiling_corrected_power: pl.DataFrame,
    site_location: pl.DataFrame,
    clear_days: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
    degradation: pl.DataFrame,
) -> pl.DataFrame:
    _require_shade_applies(site_model, daily_performance)
    power = DayMatrix.from_frame(_needs(soiling_corrected_power, "more clear days"))
    daily = daily_performance.filter(pl.col("day").is_in(soiling_corrected_power["day"].implode()))
    known = _performance(daily)
    level = known.capacity_ratio * dirt.ageing_ratio(len(daily), _per_year(degradation))
    clear_now = _by_day(clear_days, "clear", power.days).fill_null(False).to_numpy()
    return shade.shade_input(power, _location(site_location), clear_now, level, known.limit_w).to_frame()


def _require_shade_applies(site_model: pl.DataFrame, daily_performance: pl.DataFrame) -> None:
    """Each asset of the shade chain gives the first cause, and not that its parent was skipped."""
    logged = np.isfinite(_performance(daily_performance).brightness)
    chain.require_fixed(ClearSky.from_frame(site_model))
    shade.require_a_year(logged)


@site_asset(version="1", costly=True, plot=site_plots.shade_decomposition)
def shade_components(
    site: SiteConfig,
    shade_input: pl.DataFrame,
    power_matrix: pl.LazyFrame,
    site_location: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
) -> pl.DataFrame:
    _require_shade_applies(site_model, daily_performance)
    data = ShadeInput.from_frame(_needs(shade_input, "clear days in every season of a year"))
    step_h = _matrix(power_matrix.head(1).collect()).step_h
    return chain.split_shade(data, site, _location(site_location), step_h).to_frame()


@site_asset(version="1", costly=True, also=("shade_by_hour", "shade_sun_path"), plot=site_plots.sun_path)
def shade_loss(
    shade_components: pl.DataFrame,
    site_location: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
    degradation: pl.DataFrame,
) -> dict[str, pl.DataFrame]:
    _require_shade_applies(site_model, daily_performance)
    components = ShadeComponents.from_frame(_needs(shade_components, "clear days in every season of a year"))
    level = (
        daily_performance["capacity_ratio"][-1] * dirt.ageing_ratio(len(daily_performance), _per_year(degradation))[-1]
    )
    year = ShadedYear(components, _location(site_location), level)
    return {"shade_loss": year.total(), "shade_by_hour": year.by_hour(), "shade_sun_path": year.by_sun_position()}


@site_asset(version="1")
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
    power, daily = _matrix(power_matrix), _performance(daily_performance)
    return reference_power.clear_sky_power(
        power,
        _location(site_location),
        ClearSky.from_frame(site_model),
        daily,
        clear_days["clear"].to_numpy(),
        _by_day(soiling, "soiling_ratio", power.days).to_numpy() if len(soiling) else None,
        _per_year(degradation),
        ShadeComponents.from_frame(shade_components) if len(shade_components) else None,
    )
