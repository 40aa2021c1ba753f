"""The table expected_power, from a stored model and the days' readings."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from pvassets.analysis.climate import LYING_CM
from pvassets.analysis.panels import axis_stats, consensus, regressions
from pvassets.analysis.panels.cube import NIGHT, Axes, axes_by_step, light_on_cells
from pvassets.analysis.panels.model import Epoch, epochs_for
from pvassets.analysis.panels.sensor import predict_sensor
from pvassets.analysis.threads import two_at_a_time

_CELLS_PER_BLOCK = 150_000
# A panel that has been silent for this long is taken to be gone.
RETIRED_DAYS = 30
_LASTING_S, _NEARLY_ALL = 2700, 0.85  # either side of a sample, and the share of that time that must be low
_SENSOR_SHORTFALL = (0.5, 0.8)  # of the sensor's promise: always low below the first, never above the second
_DAY_DOUBT = 0.7  # of the summed tolerance: a day's errors partly cancel
_CORE_LIGHT, _ENOUGH_OF_CORE = 0.12, 0.3  # of the clear sky's peak; and the share of that time needed to judge a day
# The darkest that weather makes a day, of an ordinary overcast one, by what else speaks for snow.
_DARKEST_ON_BARE_GROUND, _DARKEST_LIKE_SNOW, _DARKEST_SOME_BARE, _DARKEST_IN_SNOW, _DARKEST = 0.1, 0.55, 0.2, 0.3, 0.22
_FEW_AGREE, _MOST_AGREE = 0.3, 0.85  # of the panels
_SMOOTH, _CLOUDLESS = 1.2, 1.12  # a day's high clearness over its low
_VEILED = 0.6  # a cloudless day this dim lies under snow
_START_LEVEL, _SHORTEST_STOP_S = 0.03, 1500
_STANDBY_RANGE = (0.0015, 0.012)  # of the gain: what a stopped inverter may read
_STAND_IN_DOUBT = 0.6  # of an expectation that rests on the usual weather
_UNKNOWN_TOLERANCE = 0.01
SCHEMA: dict[str, Any] = {
    "day": pl.Date,
    "ts": pl.Datetime("us", "UTC"),
    "panel": pl.String,
    **dict.fromkeys(("expected_w", "actual_w", "tolerance_w", "clear_sky_w"), pl.Float64),
}


@dataclass(frozen=True)
class Prediction:
    """Days x times x panels, in W."""

    expected_w: np.ndarray
    tolerance_w: np.ndarray
    clear_sky_w: np.ndarray


def _by_method(epoch: Epoch, axes: Axes, output: np.ndarray, siblings: consensus.Estimate) -> np.ndarray:
    if epoch.method == "mean":
        return regressions.sibling_mean(output, siblings)
    if epoch.linear is not None:
        return regressions.predict_linear(epoch.linear, output, siblings)
    if epoch.half_siblings is not None:
        return regressions.predict_half_siblings(epoch.half_siblings, epoch.knots, axes, output, siblings)
    return siblings.expected


def _low_against_sensor(axes: Axes, siblings: np.ndarray, sensor: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """Days x times when every plane falls far short of what the pyranometer promises: it is sure of its own alone."""
    known = np.isfinite(siblings) & np.isfinite(sensor)
    given, due, doubt = (np.where(known, values, 0) for values in (siblings, sensor, tolerance))
    low = known.any(-1) & (given <= np.minimum(_SENSOR_SHORTFALL[1] * due, due - doubt).clip(0)).all(-1)
    # A cloud may darken the array and spare the sensor, but not for an hour and a half.
    reach = max(1, axes.samples(_LASTING_S))
    lasting = axis_stats.spread(low.astype(np.int16), reach, np.add) >= 2 * _NEARLY_ALL * reach + 0.5
    given, due, doubt = given.sum(1), due.sum(1), doubt.sum(1)
    all_day = known.any((1, 2)) & (
        given <= np.clip(due - _DAY_DOUBT * doubt, *(share * due for share in _SENSOR_SHORTFALL))
    ).all(-1)
    return (low & axis_stats.spread(lasting, 2 * reach, np.maximum)) | all_day[:, None]


def _without_witness(
    epoch: Epoch, axes: Axes, level: np.ndarray, envelope: np.ndarray, snow_cm: np.ndarray, agreeing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Days x times when the whole site is darker than weather makes it, and a likely clearness for those times.

    `level` is 0 where every reporting panel is off. `agreeing` is each day's share of readings that agree: under snow
    few do, and where some clearly do and others are lower, those are the bare panels.
    """
    reported = np.isfinite(level)
    # The envelope is that of some weeks, and may start earlier or end later than this day's sun.
    core = axis_stats.spread(envelope, max(1, axes.samples(_LASTING_S)), np.minimum) > _CORE_LIGHT * envelope.max(
        1, keepdims=True
    )
    live = level > 0
    clearness = axis_stats.divide(axis_stats.filled(level).sum(1), (envelope * live).sum(1))
    dull = epoch.knots.by_day(epoch.dull_clearness, axes.days)
    enough = (live & core).sum(1) >= _ENOUGH_OF_CORE * core.sum(1)
    # Snow dims a clear day and keeps its smooth shape, which no overcast does.
    low, high = axis_stats.quantiles(np.where(core & live, axis_stats.divide(level, envelope), np.nan), (0.1, 0.9))
    cases = [
        snow_cm < LYING_CM,
        (agreeing <= _FEW_AGREE) | (high < _SMOOTH * low),
        agreeing < _MOST_AGREE,
        snow_cm >= LYING_CM,
    ]
    darkest = np.select(
        cases, [_DARKEST_ON_BARE_GROUND, _DARKEST_LIKE_SNOW, _DARKEST_SOME_BARE, _DARKEST_IN_SNOW], _DARKEST
    )
    veiled = (snow_cm >= LYING_CM) & (high < _CLOUDLESS * low) & (clearness < _VEILED)
    buried = enough & ((clearness < darkest * dull) | veiled)
    likely = np.where(buried, (dull + epoch.usual_clearness) / 2, np.where(enough, clearness, epoch.usual_clearness))
    likely[buried & (high < _CLOUDLESS * low)] = 1
    off = reported & ~live
    # In the dimmest light inverters are off by design.
    stopped = off & core & (likely[:, None] * envelope > _START_LEVEL)
    stopped &= (stopped.sum(1) >= max(1, axes.samples(_SHORTEST_STOP_S)))[:, None]
    (last_stop, next_stop), (last_live, next_live) = axis_stats.nearest_marks(stopped), axis_stats.nearest_marks(live)
    return (off & ((last_stop > last_live) | (next_stop < next_live))) | (reported & buried[:, None]), likely


def predict(epoch: Epoch, axes: Axes, power_w: np.ndarray, light: np.ndarray, snow_cm: np.ndarray) -> Prediction:
    """`power_w` is days x times x the epoch's panels, `light` days x times of suns, and `snow_cm` by day."""
    model, knots = epoch.consensus, epoch.knots
    if model is None:
        assert epoch.sensor is not None
        expected, tolerance, clear = predict_sensor(epoch.sensor, knots, axes, light)
        return Prediction(np.minimum(expected, epoch.limit_w), tolerance, np.minimum(clear, epoch.limit_w))
    gain = knots.latest(model.gain, axes.days)[:, None]
    output = power_w / gain
    siblings = consensus.estimate(model, knots, axes, power_w)
    envelope, response = knots.at(model.envelope, axes), knots.at(model.response, axes)
    clear = envelope[..., None] * consensus.shape_of(response, consensus.guess_sun(model, envelope, envelope))
    expected = axis_stats.filled(_by_method(epoch, axes, output, siblings), siblings.expected)

    reporting = np.isfinite(output).sum(-1)
    quorum = reporting >= np.maximum(0.5 * reporting.max(1, keepdims=True), 1)
    least, most = _STANDBY_RANGE
    standby = np.clip(most * envelope, least, np.clip(4 * model.floor, least, most))
    off = quorum & ~(output > standby[..., None]).any(-1)
    # One stopped panel among silent ones says nothing about the sky.
    expected = np.where(off[..., None], axis_stats.filled(expected), expected)
    tolerance = axis_stats.filled(siblings.tolerance, _UNKNOWN_TOLERANCE)
    level = np.where(off, 0, siblings.level)
    agreeing = axis_stats.mean(axis_stats.divide(siblings.trusted.sum(-1), reporting), level)
    dark, clearness = _without_witness(epoch, axes, level, envelope, snow_cm, agreeing)
    likely = envelope * clearness[:, None].astype(np.float32)
    stand_in = likely[..., None] * consensus.shape_of(response, consensus.guess_sun(model, likely, envelope))
    doubt = _STAND_IN_DOUBT * stand_in

    if epoch.sensor is not None:
        if epoch.reference is not None:
            light = np.where(siblings.trusted, output, np.nan)[..., epoch.reference]
        sensed, sensed_doubt, _ = predict_sensor(epoch.sensor, knots, axes, light)
        seen = np.isfinite(light)
        if epoch.reference is None:
            low = _low_against_sensor(axes, expected, sensed, sensed_doubt) | np.isnan(level) | off
            dark = np.where(seen, low, dark)
            stand_in = np.where(seen[..., None], sensed, stand_in)
            doubt = np.where(seen[..., None], sensed_doubt, doubt)
        if epoch.method in ("pyranometer", "reference_panel"):
            use = seen[..., None] & (np.arange(len(epoch.panels)) != epoch.reference)
            expected, tolerance = np.where(use, sensed, expected), np.where(use, sensed_doubt, tolerance)
    expected, tolerance = np.where(dark[..., None], stand_in, expected), np.where(dark[..., None], doubt, tolerance)
    return Prediction(
        np.minimum(expected * gain, epoch.limit_w), tolerance * gain, np.minimum(clear * gain, epoch.limit_w)
    )


def _rows(epoch: Epoch, axes: Axes, power: pl.DataFrame, sensors: pl.DataFrame) -> pl.DataFrame:
    """`axes` holds the epoch's panels and then any that came after the fit, which get no expectation."""
    (power_w,) = axes.by_panel(power, "value")
    count = len(epoch.panels)
    snow_cm = axes.by_day(sensors, "snow_depth_cm", pl.col("snow_depth_cm").max())
    prediction = predict(epoch, axes, power_w[..., :count], light_on_cells(axes, sensors), snow_cm)
    day = axes.days[:, None]
    present = np.isfinite(power_w).any(1)
    present[:, :count] |= (day >= epoch.reported[:, 0]) & (day <= epoch.reported[:, 1] + RETIRED_DAYS)
    lit = (power_w > 0).any(-1) | (prediction.expected_w > NIGHT * prediction.clear_sky_w.max(1, keepdims=True)).any(-1)
    day, panel, slot = np.nonzero(present[:, :, None] & lit[:, None, :])

    def column(values: np.ndarray) -> np.ndarray:
        known = values[day, slot, np.minimum(panel, values.shape[-1] - 1)].astype(np.float64)
        return np.where(panel < values.shape[-1], known, np.nan).round(3)

    columns = [prediction.expected_w, power_w, prediction.tolerance_w, prediction.clear_sky_w]
    values = [axes.dates(day), axes.stamps(day, slot), axes.names(panel), *map(column, columns)]
    return pl.DataFrame(dict(zip(SCHEMA, values, strict=True)), nan_to_null=True)


def expected_power(power: pl.DataFrame, sensors: pl.DataFrame, model: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
    """What each panel would have given if healthy, in W, for each interval of daylight.

    `power` has day, ts, panel and value (W). `sensors` has day, ts and any of poa_wm2, air_temp_c, module_temp_c and
    snow_depth_cm. `model` is from `fit_panel_models`. A day's rows depend on the model and that day alone.
    """
    number = pl.col("day").cast(pl.Int32)
    named = set(power["panel"].unique().drop_nulls())
    blocks = []
    for epoch, days in epochs_for(model, np.sort(power.select(number.unique()).to_series().to_numpy())):
        size = max(1, int(_CELLS_PER_BLOCK * len(days) / max(len(power), 1)))
        blocks += [(epoch, days[start : start + size]) for start in range(0, len(days), size)]

    def rows_of(block: tuple[Epoch, np.ndarray]) -> list[pl.DataFrame]:
        epoch, days = block
        panels = [*epoch.panels.tolist(), *sorted(named - set(epoch.panels.tolist()))]
        within, middles = number.is_between(days[0], days[-1]), epoch.knots.middles_s
        readings, readings_of_sensors = power.filter(within), sensors.filter(within)
        return [
            _rows(epoch, axes.between(middles[0], middles[-1]), readings, readings_of_sensors)
            for axes in axes_by_step(readings, epoch.utc_offset_s, panels)
        ]

    return pl.concat([pl.DataFrame(schema=SCHEMA), *chain.from_iterable(two_at_a_time(rows_of, blocks))])
