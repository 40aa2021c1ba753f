"""What a fault needs beside the classifier's word. It learnt from simulated roofs, where meters are fine and fair."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from pvassets.analysis import climate
from pvassets.analysis.forest import Forest
from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.anomalies import CONTEXT_DAYS, Performance
from pvassets.analysis.panels.cube import METER
from pvassets.analysis.panels.faults import NORMAL, Candidates, name_faults
from pvassets.analysis.panels.kinds import MODULE
from pvassets.analysis.panels.stops import TELLING_RESOLUTIONS, seen_to_stop

_HIGHLAND_DEG = 8.0  # a site 1,000 m up has the winter of this much nearer the pole, and its height is unknown
_BRIGHT_HOURS = 0.75  # a quantile of a day's losses: a partial one passes the resolution only in good light
_WITNESS_PR = 0.9  # a sibling that gives this much shows that the light was there
_ALIKE = 0.85  # of the best panel's ratio: a loss this near it is the whole site's
_DEEP_PR = 0.75  # a tracker that hunts under broken cloud loses less
_STEADY_RANGE = 0.06  # of the ratio while low: one share of any light
_LASTING_LIGHT = 0.3  # of the day's light
_THICK_PR = 0.5
_BURIED_PR = 0.1  # of the best panel: the whole site was dark from dawn
_SETTLED_DAYS = 3  # snow changes from day to day; a share that holds this long is something else
_SAME_SHARE = 0.04


@dataclass(frozen=True)
class Circumstances:
    """What is known of a site beside its readings. `weather` is site_weather."""

    latitude: float
    kind: str | None = MODULE
    resolution_w: dict[str, float] = field(default_factory=dict)
    weather: pl.DataFrame | None = None

    @classmethod
    def of(cls, models: pl.DataFrame, latitude: float, weather: pl.DataFrame | None = None) -> "Circumstances":
        """From panel_models."""
        resolutions = models.select(pl.col("panel").fill_null(METER), "resolution_w").drop_nulls()
        return cls(latitude, models["kind"][0], dict(resolutions.rows()), weather)


def snow_chance(days: np.ndarray, sensors: pl.DataFrame, known: Circumstances) -> np.ndarray:
    """For each of `days`, by the sensors of its context alone, so that it is the same in any run."""
    summaries = {"air_temp_c": pl.mean, "module_temp_c": pl.mean, "snow_depth_cm": pl.max}
    logged = [summary(name) for name, summary in summaries.items() if name in sensors and sensors[name].count()]
    if not logged:
        return climate.snow_chance(days, known.latitude, None, known.weather)
    daily, (each, place) = sensors.group_by("day").agg(logged), np.unique(days, return_inverse=True)
    number = daily["day"].cast(pl.Int32).to_numpy()
    contexts = (daily.filter((number <= day) & (number >= day - CONTEXT_DAYS)) for day in each)
    chances = [climate.snow_chance(each[[i]], known.latitude, rows, known.weather) for i, rows in enumerate(contexts)]
    return np.array(chances, int).ravel()[place]


def judge(
    forest: Forest, performance: Performance, found: Candidates, sensors: pl.DataFrame, known: Circumstances
) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's class and its probability."""
    days = performance.axes.days[found.day]
    highland = replace(known, latitude=known.latitude + np.copysign(_HIGHLAND_DEG, known.latitude))
    chance = snow_chance(days, sensors, known)
    fault, confidence = name_faults(forest, found.features, snow_chance(days, sensors, highland) == climate.IMPOSSIBLE)
    fault, value = fault.astype(object), {name: found.features[name].to_numpy() for name in found.features.columns}
    shared = (value["best_pr"] < _WITNESS_PR) & (value["pr"] > _ALIKE * value["best_pr"])
    lit = np.isfinite(performance.axes.by_day(sensors, "poa_wm2", pl.col("poa_wm2").mean()))[found.day]
    dark_day = (fault == "snow") & (chance == climate.IMPOSSIBLE) & ~lit
    fault[shared & ((fault == "occlusion") | dark_day)] = NORMAL
    if known.kind == MODULE:
        return fault.astype(str), confidence

    place = found.day, found.panel
    losses_w = np.where(performance.surely_low[place], performance.lost[place], np.nan)
    usual_w, bright_w = axis_stats.quantiles(losses_w, (0.5, _BRIGHT_HOURS))
    lost_w = np.where(fault == "occlusion", bright_w, usual_w)
    fault[(fault != "snow") & (lost_w < TELLING_RESOLUTIONS * performance.resolution[found.panel, 0])] = NORMAL
    stops = np.flatnonzero(np.isin(fault, ("open_circuit", "outage")))
    fault[stops[~seen_to_stop(performance, found.day[stops], found.panel[stops], lit[stops])]] = NORMAL
    steady = (value["pr_range_while_low"] < _STEADY_RANGE) & (value["light_low"] > _LASTING_LIGHT)
    hunting = ~steady & ~shared & ~(value["pr_while_low"] < _DEEP_PR) & (value["days_low"] < _SETTLED_DAYS)
    fault[np.isin(fault, ("occlusion", "snow")) & hunting] = NORMAL
    # A leaf can cover a module. What dims a whole string in winter is snow, until its share has settled; in the
    # months either side, snow must look the part.
    settled = steady & (value["days_low"] >= _SETTLED_DAYS) & (np.abs(value["pr_change"]) < _SAME_SHARE)
    thick = ~steady & (value["pr_while_low"] < _THICK_PR)
    snowy = np.where(chance == climate.LIKELY, ~settled, (fault == "snow") & thick)
    dimmed = np.isin(fault, ("occlusion", "snow")) & ~shared & ~(value["snow_cm"] > 0)
    fault[dimmed] = np.where(snowy, "snow", "occlusion")[dimmed]
    fault[(chance == climate.LIKELY) & (fault != NORMAL) & (value["best_pr"] < _BURIED_PR)] = "snow"
    return fault.astype(str), confidence
