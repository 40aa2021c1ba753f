"""The site's clear-sky model, and each day's output against it."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from pvassets.analysis import climate
from pvassets.analysis.robust import divide, filled, row_mean, row_quantile, running_quantile
from pvassets.analysis.site import haze
from pvassets.analysis.site.capacity import capacity_ratios, daily_limits
from pvassets.analysis.site.doubt import with_sky_doubt
from pvassets.analysis.site.drops import lasting_drops
from pvassets.analysis.site.envelope import fit_envelope, under_any_sky
from pvassets.analysis.site.large_steps import large_steps
from pvassets.analysis.site.matrix import DayMatrix, day_fractions, sensor_matrix, stretch
from pvassets.analysis.site.sky_fit import NEAR_LIMIT, SkyFit, at_first_capacity, between_rows, days_to_fit, mean_days
from pvassets.analysis.site.solar import Location
from pvassets.errors import NotApplicable

_POINTS = 32
_ROW_SD = 0.03  # dirt and ageing are still in the data
_ROUNDS, _SAME_CAPACITY = 3, 0.015  # of fitting again, until the capacity moves by less than this share
_LEAST_SPARED = 0.4  # of the weight of a held day's moments
_TRUSTED_LIGHT = 0.35  # of a good day's well-lit light
_LEAST_LIT, _SUNLESS_PEAK = 0.08, 0.22  # a day is shaded with less of its strength lit, or of the year's peak
_NEAR_IF_CLEAR, _NEAR_IF_BROKEN, _STEADY = 0.08, 0.025, 0.015  # shares of a day's level: a clear moment's miss and step
_FEW_CELLS, _SOME_CELLS = 3, 6  # clear moments of half an hour or so, for each grade
_PLAUSIBLE = 0.2  # of the usual level: a broken day further off never saw the sun
_BRIGHT_DAY = 0.55  # of a clear day's energy: enough light for a pyranometer's ratio
_LEAST_LIT_DAYS = 0.3  # of the clear days: with fewer unshaded, the shaded ones must do
_USUAL_AIR_C, _HEATING_C_PER_WM2 = 20, 0.028  # of a module on an open rack, where no sensor tells
WHOLE_DAY, SOME_MOMENTS, FEW_MOMENTS = 0, 1, 2


@dataclass(frozen=True)
class Sensors:
    """What a site may measure besides power: matrices on its slots, and values by day. None where it does not."""

    poa: DayMatrix | None = None
    air_temp: DayMatrix | None = None
    module_temp: DayMatrix | None = None
    by_day: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def from_series(cls, series: pl.DataFrame, matrix: DayMatrix, shifts: pl.DataFrame | None = None) -> "Sensors":
        rain, snow = pl.col("rain_mm"), pl.col("snow_depth_cm")
        sums = {"rain_mm": pl.when(rain.count() > 0).then(rain.sum()), "snow_depth_cm": snow.max()}
        sums = {name: total for name, total in sums.items() if name in series.columns and series[name].count()}
        daily = pl.DataFrame({"day": matrix.days})
        if sums:
            daily = daily.join(series.group_by("day").agg(**sums), on="day", how="left", maintain_order="left")
        poa, air, module = (
            sensor_matrix(series, c, matrix, shifts) for c in ("poa_wm2", "air_temp_c", "module_temp_c")
        )
        return cls(poa, air, module, {name: daily[name].cast(pl.Float64).to_numpy() for name in sums})


@dataclass(frozen=True)
class Performance:
    """By day; the columns of the table daily_performance. `limit_w` is infinite where the inverter does not clip."""

    days: np.ndarray
    performance: np.ndarray
    grade: np.ndarray
    brightness: np.ndarray
    rain_mm: np.ndarray
    capacity_ratio: np.ndarray
    limit_w: np.ndarray

    def to_frame(self) -> pl.DataFrame:
        columns = {name: values for name, values in vars(self).items() if name != "days"}
        columns["limit_w"] = np.where(np.isinf(self.limit_w), np.nan, self.limit_w)
        frame = pl.DataFrame({"day": self.days, **columns}, nan_to_null=True)
        return frame.with_columns(grade=pl.when(pl.col("performance").is_not_null()).then("grade"))

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> "Performance":
        frame = frame.with_columns(pl.col("limit_w").fill_null(np.inf), pl.col("grade").fill_null(FEW_MOMENTS))
        names = ("day", "performance", "grade", "brightness", "rain_mm", "capacity_ratio", "limit_w")
        return cls(*(frame[name].to_numpy() for name in names))

    def capacity_changes(self) -> pl.DataFrame:
        at = np.flatnonzero(np.diff(self.capacity_ratio)) + 1
        after = self.capacity_ratio[at]
        return pl.DataFrame(
            {"day": self.days[at], "ratio": after / self.capacity_ratio[at - 1], "capacity_ratio": after}
        )


def _best_days(curves: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The clear days or, in a record with hardly any, also its brightest."""
    energy = np.where(np.isfinite(curves).mean(axis=1) > 0.6, row_mean(curves), 0)
    if not (energy > 0).any():
        raise NotApplicable("needs a day with production through most of its daylight")
    return clear if clear.sum() >= 3 else clear | (energy >= np.quantile(energy[energy > 0], 0.9))


@dataclass(frozen=True)
class Days:
    """A site's days, stretched from sunrise to sunset. `stand_ins` guide the model through seasons of held days."""

    matrix: DayMatrix
    location: Location
    clear: np.ndarray
    best: np.ndarray
    declination: np.ndarray
    curves: np.ndarray
    stand_ins: np.ndarray | None

    @classmethod
    def of(cls, matrix: DayMatrix, location: Location, clear: np.ndarray, stand_ins: DayMatrix | None) -> "Days":
        curves, declination = stretch(matrix, location, _POINTS), location.sun(matrix.days, matrix.origin_s)[0]
        spare = None if stand_ins is None else stretch(stand_ins, location, _POINTS)
        return cls(matrix, location, clear, _best_days(curves, clear), declination, curves, spare)


@dataclass(frozen=True)
class _Reference:
    """Each day's clear curve at the first capacity, and how much each cell tells about the array's output."""

    curves: np.ndarray
    weights: np.ndarray
    shaded: np.ndarray  # days on which no cell is well lit

    @property
    def trusted(self) -> np.ndarray:
        """Days to tell a step by. Under a low sun, or at the edge of a shaded season, the model is too rough."""
        light = (self.curves * self.weights).sum(axis=1) * ~self.shaded
        return light > _TRUSTED_LIGHT * np.quantile(light, 0.75)


def _reference(fit: SkyFit, days: Days) -> _Reference:
    declination = days.declination
    hour_angle = days.location.half_day(declination)[:, None] * day_fractions(_POINTS)
    curves = fit.model.power(declination[:, None], hour_angle) * between_rows(fit.seen, fit.declination, declination)
    curves *= fit.model.lag_of_seasons(days.matrix.days)[:, None]
    lit = between_rows(fit.lit, fit.declination, declination) ** 3
    strength = np.clip(divide(curves, curves.max(axis=1, keepdims=True), 0) - 0.25, 0, 0.5)
    shaded = (lit * strength).sum(axis=1) < _LEAST_LIT * strength.sum(axis=1)
    shaded |= curves.max(axis=1) < _SUNLESS_PEAK * fit.peak_w
    return _Reference(curves, strength * np.where(shaded[:, None], 1, lit), shaded)


def _in_clear_moments(
    ratio: np.ndarray, weights: np.ndarray, clear: np.ndarray, step_h: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each day's level and its grade. On a cloudy day, the sun is out where the ratio is high and steady."""
    ratio = np.where(weights > haze.LEAST_WEIGHT, ratio, np.nan)
    top = np.where(clear, row_quantile(ratio, 0.5), row_quantile(ratio, 0.85))[:, None]
    near = np.abs(ratio - top) < np.where(clear, _NEAR_IF_CLEAR, _NEAR_IF_BROKEN)[:, None] * top
    flat = np.abs(np.diff(ratio, axis=1)) < _STEADY * top
    moments = near & (clear[:, None] | np.pad(flat, ((0, 0), (1, 0))) | np.pad(flat, ((0, 0), (0, 1))))
    level = row_mean(ratio, weights * moments)
    count = moments.sum(axis=1) / max(1, 2 * step_h)
    usual = filled(running_quantile(np.where(clear, level, np.nan), 20), 1)
    plausible = clear | ((count >= _FEW_CELLS) & (np.abs(level - usual) < _PLAUSIBLE * usual))
    grade = np.where(clear, WHOLE_DAY, np.where(count >= _SOME_CELLS, SOME_MOMENTS, FEW_MOMENTS))
    return np.where(plausible & (level > 0), level, np.nan), grade


@dataclass(frozen=True)
class _Comparison:
    """Stretched days against a fitted model. `ratio` is NaN where the inverter may clip."""

    reference: _Reference
    ratio: np.ndarray
    level: np.ndarray
    grade: np.ndarray
    brightness: np.ndarray


def _compare(days: Days, fit: SkyFit, capacity: np.ndarray, limits: np.ndarray) -> _Comparison:
    curves, reference = days.curves, _reference(fit, days)
    ratio = divide(curves, reference.curves)
    usual = filled(running_quantile(np.where(days.best, row_mean(ratio, reference.weights), np.nan), 10), 1)
    ratio[np.maximum(curves, reference.curves * usual[:, None]) > NEAR_LIMIT * limits[:, None]] = np.nan
    level, grade = _in_clear_moments(ratio, reference.weights, days.clear, days.matrix.step_h)
    if days.stand_ins is not None:
        # The flanks that a ceiling spares tell too little of a day's level.
        spared = row_mean(np.isfinite(curves), reference.weights) >= _LEAST_SPARED
        level = np.where(np.isfinite(days.stand_ins[:, 0]) & ~spared, np.nan, level)
    possible = np.minimum(reference.curves, (limits / capacity)[:, None]) * np.isfinite(curves)
    return _Comparison(reference, ratio, level, grade, divide(np.nansum(curves, axis=1), possible.sum(axis=1)))


def _other_capacity(days: Days, fit: SkyFit, found: _Comparison, capacity: np.ndarray) -> np.ndarray | None:
    """The capacity that the comparison shows, unless it is the one that was assumed."""
    matrix, clear = days.matrix, days.clear
    snowy = climate.by_climate(matrix.days, days.location.latitude) == climate.LIKELY
    steps = capacity_ratios(np.where(clear, found.level, np.nan), found.reference.trusted, found.brightness, snowy)
    steps *= large_steps(days.curves / steps[:, None], fit.model, days.location, matrix, clear, snowy)
    steps *= lasting_drops(matrix.days, np.where(found.reference.trusted, found.level / steps, np.nan), clear, snowy)
    return None if np.allclose(steps, capacity, rtol=_SAME_CAPACITY) else steps


def _with_sensors(
    found: _Comparison, curves: np.ndarray, clear: np.ndarray, sensors: Sensors, location: Location
) -> tuple[np.ndarray, bool]:
    """Each day's level with the weather taken out as far as the site's data allow; and whether by its pyranometer."""
    weights = found.reference.weights
    poa, air, module = (
        None if sensor is None else stretch(sensor, location, _POINTS)
        for sensor in (sensors.poa, sensors.air_temp, sensors.module_temp)
    )
    signs = haze.haze_signs(found.ratio, found.reference.curves, weights, found.level, clear)
    signs += [np.where(clear, row_mean(degrees, weights), np.nan) for degrees in (air, module) if degrees is not None]
    level = haze.without_weather(found.level, signs, clear)
    if poa is None:
        return level, False
    warmth = (
        _USUAL_AIR_C if air is None else np.where(np.isnan(air), row_mean(air.ravel()), air)
    ) + _HEATING_C_PER_WM2 * poa
    warmth = warmth if module is None else np.where(np.isnan(module), warmth, module)
    measured = haze.by_pyranometer(curves, weights * np.isfinite(found.ratio), poa, warmth, level, clear)
    return (level, False) if measured is None else (measured, True)


def fit_sky(days: Days, tilt: float | None, azimuth: float | None) -> SkyFit:
    """The clear-sky model of the array at its first capacity."""
    matrix, capacity = days.matrix, np.ones(len(days.clear))
    fitted, whole = days_to_fit(days.curves, days.stand_ins, days.declination, days.clear, days.best)
    # A step in capacity bends the fit, and so its own size: fit again with it taken out.
    for rounds_left in reversed(range(_ROUNDS)):
        limits = daily_limits(matrix, capacity)
        scaled, limit = at_first_capacity(whole[fitted], capacity[fitted], limits[fitted])
        data = mean_days(scaled, days.declination[fitted], days.location, matrix.step_h, limit)
        envelope = fit_envelope(data, _ROW_SD, tilt, azimuth)
        fit = SkyFit.of(data, envelope, matrix.days, capacity)
        other = _other_capacity(days, fit, _compare(days, fit, capacity, limits), capacity) if rounds_left else None
        if other is None:
            break
        capacity = other
    if fit.model.mount != "tracker" and None in (tilt, azimuth):
        return replace(fit, model=with_sky_doubt(fit, under_any_sky(data, envelope)))
    return fit


def performance_against(fit: SkyFit, days: Days, sensors: Sensors) -> Performance:
    """It rests on moments that are clear, unshaded and unclipped, so it moves only with dirt, age and season."""
    matrix, clear, capacity = days.matrix, days.clear, fit.capacity_on(days.matrix.days)
    limits = daily_limits(matrix, capacity)
    found = _compare(days, fit, capacity, limits)
    may_hold_new_step = matrix.days[-1].astype(float) > fit.last_day
    if may_hold_new_step and (other := _other_capacity(days, fit, found, capacity)) is not None:
        capacity, limits = other, daily_limits(matrix, other)
        found = _compare(days, fit, capacity, limits)

    level, measured = _with_sensors(found, days.curves, clear, sensors, days.location)
    brightness, grade, unknown = found.brightness / capacity, found.grade, np.full(len(clear), np.nan)
    if measured:
        grade = np.where(clear, WHOLE_DAY, np.where(brightness > _BRIGHT_DAY, SOME_MOMENTS, FEW_MOMENTS))
    doubtful = sensors.by_day.get("snow_depth_cm", unknown) > 1
    if (clear & ~found.reference.shaded).sum() >= _LEAST_LIT_DAYS * clear.sum():
        doubtful |= found.reference.shaded
    level, rain = np.where(doubtful, np.nan, level / capacity), sensors.by_day.get("rain_mm", unknown)
    return Performance(matrix.days, level, grade, brightness, rain, capacity, limits)
