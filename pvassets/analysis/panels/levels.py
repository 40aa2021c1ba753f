"""The table panel_levels: each panel's day against its like-facing siblings, straight from the readings.

A refitted model takes a slight loss for the panel's nature. These ratios rest on no fit, so a step stays in them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from pvassets.analysis.panels import axis_stats, derating
from pvassets.analysis.panels.consensus import unrest
from pvassets.analysis.panels.cube import DAY_S, MODEL_STEP_S, Axes, axes_by_step, standard_offset_s
from pvassets.analysis.panels.service import day_peaks, serving

MEASURES = ("energy_kwh", "light_h", "level", "spread", "dim_level", "voltage_level", "stopped_kwh", *derating.MEASURES)
SCHEMA: dict[str, Any] = {"day": pl.Date, "panel": pl.String, **dict.fromkeys(MEASURES, pl.Float64)}
TELLING_LIGHT_H = 0.4  # hours at the rating, in good light: a shorter day's level is noise
FEW = 6  # in a larger group, one panel's step does not move the others' middle
_MOST_OF_THE_DAY = 0.8  # of its good light
_GOOD_LIGHT = 0.2  # of the rating: below it, meters' offsets and steps are several percent of the reading
_DIM_LIGHT, _LEAST_DIM_S = 0.08, 1800  # from here to good light there is little beam, and so little shade
_STOPPED = 0.04  # of the siblings' output
_RUNNING_LIGHT = 0.1  # of the rating: every inverter has started
_SHORTEST_STOP_S = 900  # a shorter one may be a sibling's wrong reading
_FLAT_TOP = 0.98  # of the day's highest: nearer than this, a limit may be holding the output
_UNHELD = 0.65  # the quantile of a day's ratios that is the panel's own
_UNREST = 0.1  # the jaggedness at which a sample counts half: trackers lag, and loggers read in turn


def groups(plane: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Masks of the panels that are compared, and of their witnesses. Lone panels go with the largest plane."""
    _, plane, size = np.unique(plane, return_inverse=True, return_counts=True)
    lone = size[plane] == 1
    if lone.all():
        return [(lone, lone)]
    return [((plane == p) | (lone & (p == size.argmax())), plane == p) for p in np.flatnonzero(size > 1)]


def _reference(values: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """For each panel, the middle value of its witnesses."""
    reference = np.empty_like(values)
    for members, witnesses in groups(plane):
        reference[..., members] = axis_stats.middle(values[..., witnesses])[..., None]
    return reference


def _by_the_best(output: np.ndarray, usable: np.ndarray, plane: np.ndarray) -> np.ndarray | None:
    """What each panel of a small plane or site would give, by the best of them at the time; None if there is none.

    Most of them may be held at once, as the strings of one inverter are, and a ceiling can pass for another plane.
    """
    sets = [plane == p for p in np.unique(plane)] if len(plane) > FEW else [np.ones(len(plane), bool)]
    if not (sets := [own for own in sets if 1 < own.sum() <= FEW]):
        return None
    healthy = np.full_like(output, np.nan)
    for own in sets:
        values = output[..., own]
        ratio = np.where(usable[..., own], values / axis_stats.middle(values)[..., None], np.nan)
        size = axis_stats.middle(ratio, 1)[:, None]
        healthy[..., own] = np.fmax.reduce(values / size, -1, keepdims=True) * size
    return healthy


def _under_the_top(values: np.ndarray) -> np.ndarray:
    return values < _FLAT_TOP * np.fmax.reduce(values, 1, keepdims=True)


def _by_pairs(ratio: np.ndarray, weights: np.ndarray, spread: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    """Days x panels: a small group's levels, each taken against the day's steadiest witness.

    Among few, a panel is often the middle one itself, and a ratio of exactly 1 at those times hides part of a step.
    """
    total = weights.sum(1)
    fit = witnesses & (total >= _MOST_OF_THE_DAY * total.max(1, keepdims=True))
    anchor = np.where(fit, axis_stats.filled(spread, np.inf), np.inf).argmin(1)[:, None, None]
    level = axis_stats.weighted_quantile(ratio / np.take_along_axis(ratio, anchor, -1), weights, 0.5, axis=1)
    return np.asarray(level / axis_stats.middle(level[:, witnesses])[:, None])


def measure(
    axes: Axes,
    power_w: np.ndarray,
    rating_w: np.ndarray,
    plane: np.ndarray,
    voltage: np.ndarray | None = None,
    expected_w: np.ndarray | None = None,
) -> pl.DataFrame:
    """A row per day and panel, from days x times x panels. `expected_w` stands in for a lone panel's siblings."""
    rating_w, hours = rating_w.astype(np.float32), axes.step_s / 3600
    output = power_w / rating_w
    running = output > _STOPPED * np.fmax.reduce(output, -1, keepdims=True).clip(0)
    producing = np.where(running, output, np.nan)
    light, site_light = _reference(producing, plane), axis_stats.middle(producing)
    stopped = np.isfinite(output) & ~running & (site_light > _RUNNING_LIGHT)[..., None]
    stopped &= stopped.sum(1, keepdims=True) >= axes.samples(_SHORTEST_STOP_S)
    stopped_w = np.where(stopped, axis_stats.filled(light, site_light[..., None]) * rating_w, 0)

    calm = 1 / (1 + (unrest(site_light) / _UNREST) ** 2)
    usable = running & (light > _GOOD_LIGHT) & _under_the_top(light) & _under_the_top(output)
    weights, ratio = np.where(usable, light * light * calm[..., None], 0), producing / light
    lower, level, upper = axis_stats.weighted_quantiles(ratio, weights, (0.25, 0.5, 0.75), axis=1)
    spread = (upper - lower) / level
    for own, witnesses in groups(plane):
        if 2 < witnesses.sum() <= FEW:
            paired = _by_pairs(ratio[..., own], weights[..., own], spread[:, own], witnesses[own])
            level[:, own] = axis_stats.filled(paired, level[:, own])
    voltage_level = np.full(level.shape, np.nan)
    if voltage is not None and (voltage > 0).any():
        log_voltage = np.log(np.where(running & (voltage > 0), voltage, np.nan))
        against = log_voltage - _reference(log_voltage, plane)
        voltage_level = np.exp(axis_stats.weighted_quantile(against, weights, 0.5, axis=1))

    # A ceiling may hold most of the day's energy, but seldom most of its hours.
    healthy = light * np.fmax(upper, axis_stats.quantile(np.where(usable, ratio, np.nan), _UNHELD, axis=1))[:, None]
    lone = np.equal.outer(plane, plane).sum(1) == 1
    healthy[..., lone] = np.nan if expected_w is None else (expected_w / rating_w)[..., lone]
    bright_loss = derating.measure(axes, producing, healthy, rating_w)
    if (best := _by_the_best(producing, usable, plane)) is not None:
        lost_kwh, ceiling_w = derating.measure(axes, producing, best, rating_w)
        shared = np.isfinite(ceiling_w) & np.isnan(bright_loss[1])
        bright_loss = [np.where(shared, lost_kwh, bright_loss[0]), np.where(shared, ceiling_w, bright_loss[1])]
    dim, size = running & (light > _DIM_LIGHT) & (light <= _GOOD_LIGHT), rating_w / _reference(rating_w, plane)
    columns = [
        np.nansum(power_w, 1) * hours / 1000,
        np.where(usable, light, 0).sum(1) * hours,
        level * size,
        spread,
        np.where(dim.sum(1) >= axes.samples(_LEAST_DIM_S), axis_stats.middle(np.where(dim, ratio, np.nan), 1), np.nan)
        * size,
        voltage_level,
        stopped_w.sum(1) * hours / 1000,
        *bright_loss,
    ]
    day, panel = np.nonzero(np.isfinite(power_w).any(1))
    values = [axes.dates(day), axes.names(panel), *(c[day, panel].astype(np.float64).round(5) for c in columns)]
    return pl.DataFrame(dict(zip(SCHEMA, values, strict=True)), nan_to_null=True)


def panel_levels(
    power: pl.DataFrame, voltage: pl.DataFrame, expected: pl.LazyFrame, panel_models: pl.DataFrame, timezone: str
) -> pl.DataFrame:
    """`power` and `voltage` have day, ts, panel and value. A day's rows depend on panel_models and that day alone.

    A panel that is out of service, or newer than the model, gets only its peak and voltage.
    """
    known = panel_models.drop_nulls(["panel", "plane", "rating_w"])
    frames, peaks = [pl.DataFrame(schema=SCHEMA)], day_peaks(power.lazy(), voltage.lazy())
    power = power.filter(serving(panel_models))
    if len(known) > 1 and len(power):
        offset_s = standard_offset_s(timezone, power.select(pl.col("day").min().dt.year()).item())
        rating_w, plane = known["rating_w"].to_numpy(), known["plane"].to_numpy()
        lone = known.filter(pl.col("plane").is_unique())["panel"].to_list()
        due = expected.filter(pl.col("panel").is_in(lone)).collect() if lone else None
        for axes in axes_by_step(power, offset_s, known["panel"].to_list()):
            if axes.step_s < MODEL_STEP_S:
                axes = replace(axes, step_s=MODEL_STEP_S, slots=DAY_S // MODEL_STEP_S)
            (power_w,) = axes.by_panel(power, "value")
            volts = axes.by_panel(voltage, "value")[0] if len(voltage) else None
            expected_w = None if due is None else axes.by_panel(due, "expected_w")[0]
            frames.append(measure(axes, power_w, rating_w, plane, volts, expected_w))
    return peaks.join(pl.concat(frames), on=["day", "panel"], how="left", maintain_order="left")
