"""The tables anomaly_intervals and panel_faults, from expected_power."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pvassets.analysis.forest import Forest
from pvassets.analysis.panels import anomalies, faults, verdicts
from pvassets.analysis.panels.anomalies import Intervals, Performance
from pvassets.analysis.panels.cube import METER, axes_by_step, standard_offset_s
from pvassets.analysis.panels.verdicts import Circumstances

_INSTANT = pl.Datetime("us", "UTC")
_ALL_DAY = 0.7  # of the day's light
INTERVAL_SCHEMA: dict[str, Any] = {
    "day": pl.Date,
    "panel": pl.String,
    "start_ts": _INSTANT,
    "end_ts": _INSTANT,
    "pr": pl.Float64,
    "cvpr": pl.Float64,
    "cause": pl.String,
    "lost_kwh": pl.Float64,
}
_VERDICT_SCHEMA: dict[str, Any] = {
    "day": pl.Date,
    "panel": pl.String,
    "fault": pl.String,
    "confidence": pl.Float64,
    "lost_kwh": pl.Float64,
    "reporting": pl.Int64,
}


@dataclass(frozen=True)
class Classifier:
    """`cause` tells shadow from cover for an interval; `fault` names a panel-day."""

    cause: Forest
    fault: Forest

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Classifier":
        return cls(Forest.from_arrays(arrays, "cause_"), Forest.from_arrays(arrays, "fault_"))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return self.cause.to_arrays("cause_") | self.fault.to_arrays("fault_")


def shadow_chance(cause: Forest, performance: Performance, intervals: Intervals) -> np.ndarray:
    """Each interval's probability of being a shadow. No shadow takes all of the light."""
    chance = cause.predict(anomalies.interval_features(performance, intervals))[:, cause.classes == "shadow"][:, 0]
    return np.where(intervals.pr(performance) < anomalies.OFF_PR, 0, chance)


def performances(
    expected: pl.DataFrame, timezone: str, resolution_w: Mapping[str, float] | None = None
) -> Iterator[Performance]:
    """The rows of expected_power as arrays: one set for each sampling step that occurs."""
    if expected.is_empty():
        return
    panels = sorted(expected["panel"].unique().fill_null(METER))
    offset_s = standard_offset_s(timezone, expected.select(pl.col("day").min().dt.year()).item())
    resolution = np.array([[(resolution_w or {}).get(panel, 0)] for panel in panels], np.float32)
    for axes in axes_by_step(expected, offset_s, panels):
        columns = axes.by_panel(expected, "expected_w", "actual_w", "tolerance_w", "clear_sky_w")
        due, actual, tolerance, clear_sky = (np.ascontiguousarray(values.transpose(0, 2, 1)) for values in columns)
        yield Performance(axes, due, actual, tolerance, clear_sky, resolution)


def _interval_rows(performance: Performance, intervals: Intervals, shadow: np.ndarray) -> pl.DataFrame:
    axes = performance.axes
    values = [
        axes.dates(intervals.day),
        axes.names(intervals.panel),
        axes.stamps(intervals.day, intervals.first),
        axes.stamps(intervals.day, intervals.last + 1),
        intervals.pr(performance).astype(np.float64).clip(0).round(4),
        anomalies.trimmed_cv(intervals.within(performance.ratio)).astype(np.float64).round(4),
        np.where(shadow, "shadow", "cover").tolist(),
        performance.kwh(intervals.total(performance.lost)).round(5),
    ]
    return pl.DataFrame(dict(zip(INTERVAL_SCHEMA, values, strict=True)), schema=INTERVAL_SCHEMA)


def _diagnose(
    performance: Performance, sensors: pl.DataFrame, known: Circumstances, classifier: Classifier
) -> tuple[pl.DataFrame, pl.DataFrame]:
    intervals, axes, shape = anomalies.find_intervals(performance), performance.axes, performance.due.shape[:2]
    chance = shadow_chance(classifier.cause, performance, intervals)
    found = faults.candidates(performance, intervals, chance, sensors, known.latitude)
    fault, confidence = verdicts.judge(classifier.fault, performance, found, sensors, known)
    faulty = np.zeros(shape, bool)
    faulty[found.day, found.panel] = fault != faults.NORMAL

    # The two tables must agree: a faulty day has a cover, and no kWh is both a shadow's and a fault's.
    place = intervals.day, intervals.panel
    likest_cover = 1 - chance == intervals.by_panel_day(1 - chance, shape, np.maximum)[place]
    shadow = (chance >= 0.5) & ~(faulty[place] & likest_cover)
    lost, due = intervals.total(performance.lost), intervals.total(performance.due)
    covered, shadowed, light = (
        intervals.by_panel_day(v, shape) for v in (lost * ~shadow, lost * shadow, due * ~shadow)
    )
    # A fault that lasts all day also takes the light below the floor.
    all_day = light > _ALL_DAY * performance.due.sum(-1)
    cost = np.where(all_day, np.maximum(performance.lost.sum(-1) - shadowed, covered), covered)
    columns = {
        "day": axes.dates(found.day),
        "panel": axes.names(found.panel),
        "fault": fault.tolist(),
        "confidence": confidence,
        "lost_kwh": performance.kwh(cost[found.day, found.panel]),
        "reporting": np.isfinite(performance.ratio).any(-1).sum(1)[found.day],
    }
    rows = pl.DataFrame(columns, schema=_VERDICT_SCHEMA).filter(pl.col("fault") != faults.NORMAL)
    return _interval_rows(performance, intervals, shadow), rows


def diagnose(
    expected: pl.DataFrame, sensors: pl.DataFrame, timezone: str, known: Circumstances, classifier: Classifier
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The tables anomaly_intervals and panel_faults, from rows of expected_power.

    `sensors` has day and any of snow_depth_cm, air_temp_c and module_temp_c. A day's rows depend on that day and the
    `CONTEXT_DAYS` before it.
    """
    each_step = performances(expected, timezone, known.resolution_w)
    found = [_diagnose(performance, sensors, known, classifier) for performance in each_step]
    intervals = pl.concat([pl.DataFrame(schema=INTERVAL_SCHEMA), *(pair[0] for pair in found)])
    named = pl.concat([pl.DataFrame(schema=_VERDICT_SCHEMA), *(pair[1] for pair in found)])
    return intervals.sort("day", "panel", "start_ts"), faults.gather_site_faults(named)


def gao_intervals(
    expected: pl.DataFrame, timezone: str, resolution_w: Mapping[str, float] | None = None
) -> pl.DataFrame:
    """The table anomaly_intervals by the rule of Gao et al. (2015): a high CVPR is a shadow, a low one a cover."""
    frames = [pl.DataFrame(schema=INTERVAL_SCHEMA)]
    for performance in performances(expected, timezone, resolution_w):
        intervals = anomalies.find_intervals(performance, across_clouds=False)
        shadow = anomalies.gao_rule(anomalies.trimmed_cv(intervals.within(performance.ratio)))
        frames.append(_interval_rows(performance, intervals, shadow))
    return pl.concat(frames).sort("day", "panel", "start_ts")
