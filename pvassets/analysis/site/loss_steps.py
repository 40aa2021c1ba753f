"""A site's soiling, ageing and shade: functions named for the table that they make, from those they name."""

import numpy as np
import polars as pl

from pvassets.analysis.site import shade
from pvassets.analysis.site import soiling as dirt
from pvassets.analysis.site.ageing import ageing_ratio, fit_degradation
from pvassets.analysis.site.circumstances import Circumstances, circumstances, of_sound_units, with_rain, working_share
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.from_tables import (
    location_of,
    matrix_of,
    needs,
    on_days,
    per_year,
    performance_of,
    require_no_battery,
)
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.performance import Performance
from pvassets.analysis.site.shade import ShadeComponents, ShadeInput
from pvassets.analysis.site.shade_losses import ShadedYear
from pvassets.analysis.site.shade_signs import sort_shade
from pvassets.analysis.site.solar import Location
from pvassets.config import SiteConfig
from pvassets.errors import NotApplicable


def _decompose(data: ShadeInput, site: SiteConfig, location: Location, step_h: float) -> ShadeComponents:
    if site.shade_method == "paper":
        from pvassets.analysis.site.shade_paper import decompose

        return decompose(data)
    return shade.decompose(data, location, step_h, site.tilt, site.azimuth)


def _require_no_battery(free_power: pl.LazyFrame) -> None:
    require_no_battery(free_power.select(pl.selectors.by_name("held_by", require_all=False)).collect())


def _evidence(
    daily_performance: pl.DataFrame,
    site_location: pl.DataFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
    panel_health: pl.DataFrame,
) -> tuple[Performance, Circumstances]:
    daily = of_sound_units(with_rain(performance_of(daily_performance), site_weather), panel_health)
    return daily, circumstances(daily.days, location_of(site_location).latitude, site_weather, events)


def soiling(
    daily_performance: pl.DataFrame,
    site_location: pl.DataFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
    panel_health: pl.DataFrame,
    free_power: pl.LazyFrame,
) -> dict[str, pl.DataFrame]:
    _require_no_battery(free_power)
    daily, known = _evidence(daily_performance, site_location, site_weather, events, panel_health)
    found = dirt.fit_soiling(daily, known)
    return {
        "soiling": found.to_frame(),
        "soiling_recoveries": dirt.recoveries(found, daily.rain_mm),
        "dry_spells": dirt.dry_spells(found),
    }


def degradation(
    daily_performance: pl.DataFrame,
    soiling: pl.DataFrame,
    site_location: pl.DataFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
    panel_health: pl.DataFrame,
    free_power: pl.LazyFrame,
) -> pl.DataFrame:
    _require_no_battery(free_power)
    daily, known = _evidence(daily_performance, site_location, site_weather, events, panel_health)
    ratio = on_days(needs(soiling, "sunny days that span about two years"), "soiling_ratio", daily.days).to_numpy()
    return pl.DataFrame([fit_degradation(daily, ratio, known)], schema=["per_year", "low", "high"], orient="row")


def soiling_corrected_power(
    free_power: pl.DataFrame, soiling: pl.DataFrame, daily_performance: pl.DataFrame
) -> pl.DataFrame:
    require_no_battery(free_power)
    power, daily = matrix_of(free_power), performance_of(daily_performance)
    dirt.require_enough(daily)
    ratio = on_days(soiling, "soiling_ratio", power.days).to_numpy()
    return dirt.without_soiling(power, ratio, daily.limit_w).to_frame()


def shade_input(
    soiling_corrected_power: pl.DataFrame,
    site_location: pl.DataFrame,
    clear_days: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
    degradation: pl.DataFrame,
    panel_health: pl.DataFrame,
    free_power: pl.LazyFrame,
) -> pl.DataFrame:
    _require_shade_applies(free_power, site_model, daily_performance)
    power = DayMatrix.from_frame(needs(soiling_corrected_power, "more clear days"))
    daily = daily_performance.filter(pl.col("day").is_in(soiling_corrected_power["day"].implode()))
    known = performance_of(daily)
    level = known.capacity_ratio * ageing_ratio(len(daily), per_year(degradation)) * working_share(known, panel_health)
    clear_now = on_days(clear_days, "clear", power.days).fill_null(False).to_numpy() & np.isfinite(level)
    return shade.shade_input(power, location_of(site_location), clear_now, level, known.limit_w).to_frame()


def _require_shade_applies(free_power: pl.LazyFrame, site_model: pl.DataFrame, daily_performance: pl.DataFrame) -> None:
    """Each asset of the shade chain gives the first cause, and not that its parent was skipped."""
    _require_no_battery(free_power)
    logged = np.isfinite(performance_of(daily_performance).brightness)
    if ClearSky.from_frame(site_model).mount == "tracker":
        raise NotApplicable("needs a fixed array, and this one tracks the sun")
    shade.require_a_year(logged)


def shade_components(
    site: SiteConfig,
    shade_input: pl.DataFrame,
    free_power: pl.LazyFrame,
    site_location: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
) -> pl.DataFrame:
    _require_shade_applies(free_power, site_model, daily_performance)
    data = ShadeInput.from_frame(needs(shade_input, "clear days in every season of a year"))
    step_h = matrix_of(free_power.head(1).collect()).step_h
    location, model = location_of(site_location), ClearSky.from_frame(site_model)
    return sort_shade(_decompose(data, site, location, step_h), data, location, model, step_h).to_frame()


def shade_loss(
    shade_components: pl.DataFrame,
    site_location: pl.DataFrame,
    site_model: pl.DataFrame,
    daily_performance: pl.DataFrame,
    degradation: pl.DataFrame,
    free_power: pl.LazyFrame,
) -> dict[str, pl.DataFrame]:
    _require_shade_applies(free_power, site_model, daily_performance)
    components = ShadeComponents.from_frame(needs(shade_components, "clear days in every season of a year"))
    level = daily_performance["capacity_ratio"][-1] * ageing_ratio(len(daily_performance), per_year(degradation))[-1]
    year = ShadedYear(components, location_of(site_location), level)
    return {"shade_loss": year.total(), "shade_by_hour": year.by_hour(), "shade_sun_path": year.by_sun_position()}
