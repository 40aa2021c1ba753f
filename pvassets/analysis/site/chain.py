"""The whole analysis of one site in two calls, for a notebook."""

from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from pvassets.analysis.site import clear, clock, shade, soiling, sunrise
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.loss_steps import require_fixed, split_shade
from pvassets.analysis.site.matrix import DayMatrix, power_matrix
from pvassets.analysis.site.performance import Performance, Sensors, fit_performance
from pvassets.analysis.site.shade_losses import ShadedYear
from pvassets.analysis.site.soiling import Soiling
from pvassets.analysis.site.solar import Location
from pvassets.config import SiteConfig
from pvassets.errors import NotApplicable


@dataclass(frozen=True)
class SiteAnalysis:
    """Frames have the columns of the tables of the same name. None is what the record is too short for."""

    site: SiteConfig
    clock_shifts: pl.DataFrame
    matrix: DayMatrix
    location: Location
    sun_times: pl.DataFrame
    clear_days: pl.DataFrame
    model: ClearSky
    performance: Performance
    soiling: Soiling | None
    degradation: tuple[float, float, float] | None  # a year, with its 95% interval


def analyse_site(series: pl.DataFrame, site: SiteConfig) -> SiteAnalysis:
    """Matrix, clock, sun times, clear days, geometry and soiling.

    `series` has day (the local date), ts (the interval's start), step_s and power_w, as the table site_series does.
    poa_wm2, air_temp_c, module_temp_c, rain_mm and snow_depth_cm are used where present.
    """
    matrix = power_matrix(series, site.timezone)
    shifts = clock.clock_shifts(matrix, site.timezone, site.longitude)
    if (shifts["shift_minutes"] != 0).any():
        matrix = power_matrix(series, site.timezone, shifts)
    location = sunrise.locate(matrix, site.latitude, site.longitude)
    days = clear.clear_days(matrix, location)
    sensors = Sensors.from_series(series, matrix, shifts)
    model, daily = fit_performance(matrix, location, days["clear"].to_numpy(), site.tilt, site.azimuth, sensors)
    dirt = ageing = None
    with suppress(NotApplicable):
        dirt = soiling.fit_soiling(daily)
        ageing = soiling.fit_degradation(daily, dirt.ratio)
    times = sunrise.sun_times(matrix, location)
    return SiteAnalysis(site, shifts, matrix, location, times, days, model, daily, dirt, ageing)


def analyse_shade(analysis: SiteAnalysis) -> ShadedYear:
    """Shade, as `.total()`, `.by_hour()`, `.by_sun_position()` and `.components`; or NotApplicable."""
    require_fixed(analysis.model)
    matrix, daily, dirt = analysis.matrix, analysis.performance, analysis.soiling
    level = daily.capacity_ratio
    if dirt is not None:
        matrix = soiling.without_soiling(matrix, dirt.ratio, daily.limit_w)
        level = level * soiling.ageing_ratio(len(level), analysis.degradation[0] if analysis.degradation else None)
    data = shade.shade_input(matrix, analysis.location, analysis.clear_days["clear"].to_numpy(), level, daily.limit_w)
    components = split_shade(data, analysis.site, analysis.location, matrix.step_h)
    return ShadedYear(components, analysis.location, float(level[-1]))
