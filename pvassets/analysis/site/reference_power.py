"""What the array would make on each day of its record under a typical clear sky, with and without its shade."""

import numpy as np
import polars as pl

from pvassets.analysis.robust import divide, ridge, row_mean
from pvassets.analysis.site.ageing import ageing_ratio
from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.limits.standing import limits_by_day
from pvassets.analysis.site.matrix import DayMatrix, as_lists, day_fractions, stretch, unstretch
from pvassets.analysis.site.performance import Performance
from pvassets.analysis.site.shade import DECLINATIONS, POINTS, ShadeComponents
from pvassets.analysis.site.sky_fit import between_rows
from pvassets.analysis.site.solar import Location
from pvassets.analysis.site.wander import seasonal_design

_POINTS = 128


def _through_the_year(days: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The yearly cycle in the levels of clear days; 1 without any."""
    seen = level > 0
    design, prior = seasonal_design(days)
    return np.exp(design @ ridge(design[seen], np.log(level[seen]), 0.03, prior))


def clear_sky_power(
    matrix: DayMatrix,
    location: Location,
    model: ClearSky,
    daily: Performance,
    clear: np.ndarray,
    soiling_ratio: np.ndarray | None = None,
    degradation_per_year: float | None = None,
    shade: ShadeComponents | None = None,
) -> pl.DataFrame:
    """The rows of the table clear_sky_power. `soiling_ratio` is by day of the matrix, NaN where it is not yet known."""
    count = len(matrix.days)
    declination = location.sun(matrix.days, matrix.origin_s)[0]
    grid = np.radians(np.linspace(-23.5, 23.5, 48))
    table = model.power(grid[:, None], location.half_day(grid)[:, None] * day_fractions(_POINTS))
    curves = (
        between_rows(table, grid, declination) * (daily.capacity_ratio * model.lag_of_seasons(matrix.days))[:, None]
    )
    ageing = ageing_ratio(count, degradation_per_year)
    losses = ageing * (1 if soiling_ratio is None else soiling_ratio)
    limit = daily.limit_w[:, None]

    level, passing = np.where(clear, daily.performance, np.nan), None
    if shade is not None:
        sky, lost = (
            part.reshape(-1, _POINTS, POINTS // _POINTS).sum(axis=2) for part in (shade.clear_sky, shade.shade)
        )
        passing = between_rows((1 + divide(lost, sky, 0)).clip(0, 1), DECLINATIONS, declination)
        measured, modelled = stretch(matrix, location, _POINTS, np.flatnonzero(clear)), (curves * passing)[clear]
        free = (measured < 0.97 * limit[clear]) & (curves[clear] < limit[clear])
        level[clear] = divide(row_mean(measured, free), row_mean(modelled, free))
    unlimited = curves * _through_the_year(matrix.days, level / losses)[:, None]
    inverter = limits_by_day(model, daily).inverter
    curves = np.minimum(unlimited, inverter[:, None])
    unlimited = unlimited if passing is None else unlimited * passing

    unknown = pl.lit(None, pl.List(pl.Float32))
    frame = pl.DataFrame({"day": matrix.days, "clear_sky_w": as_lists(unstretch(curves, matrix, location))})
    return frame.with_columns(
        shaded_w=unknown if passing is None else as_lists(unstretch(curves * passing, matrix, location)),
        ageing_ratio=pl.lit(None, pl.Float64) if degradation_per_year is None else pl.Series(ageing),
        capacity_ratio=daily.capacity_ratio,
        unlimited_w=unknown if np.isinf(inverter).all() else as_lists(unstretch(unlimited, matrix, location)),
    )
