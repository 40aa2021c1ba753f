"""A long history cut into epochs, each loaded as arrays; and the latitude that its days' lengths show."""

from dataclasses import replace

import numpy as np
import polars as pl

from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.cube import DAY_S, MODEL_STEP_S, Axes, day_steps, light_on_cells
from pvassets.analysis.panels.training import ratings

_EPOCH_DAYS = (60, 190)  # the least and most that one holds; memory sets it between them
_EPOCH_PANEL_DAYS = 6000
_LIT, _LIT_DAYS, _MARGIN_S = 0.01, 0.02, 1800  # daylight: this share of a rating on this share of days, and more
_AWAKE = 0.004  # of the rating
_LATE_H, _LATE_COST = 0.5, 0.12  # panels wake late and sleep early by about this in all; the cost of another figure
_BREAK_DAYS = 60  # after a gap this long the sun stands elsewhere, and the days before it teach nothing
_SHORTEST_RUN_DAYS = 14  # fewer days beyond a break stay with the epoch beside them


def epoch_spans(days: np.ndarray, panels: int) -> list[np.ndarray]:
    cuts = [0]
    for cut in np.flatnonzero(np.diff(days) > _BREAK_DAYS) + 1:
        if min(cut - cuts[-1], len(days) - cut) >= _SHORTEST_RUN_DAYS:
            cuts.append(int(cut))
    longest = np.clip(_EPOCH_PANEL_DAYS // panels, *_EPOCH_DAYS)
    return [span for run in np.split(days, cuts[1:]) for span in np.array_split(run, -(-len(run) // longest))]


def _between(days: np.ndarray) -> pl.Expr:
    first, last = days[[0, -1]].astype("datetime64[D]").tolist()
    return pl.col("day").is_between(first, last)


def _held(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Days x times (x panels), with each reading of day `d` filling its `slots[d]` places."""
    values = values.copy()
    for day in np.flatnonzero(slots > 1):
        readings = values[day].copy()
        for shift in range(1, slots[day]):
            values[day, shift:] = axis_stats.filled(values[day, shift:], readings[:-shift])
    return values


def load(
    power: pl.LazyFrame, sensors: pl.LazyFrame, days: np.ndarray, panels: list[str], offset_s: int
) -> tuple[Axes, np.ndarray, np.ndarray] | None:
    """Power and light on those of `days` with sub-daily readings, on one grid cut to the daylight."""
    months = np.array_split(days, -(-len(days) // 31))
    sample = pl.concat(power.filter(_between(month[len(month) // 2 :][:2])).collect() for month in months)
    step_s = max(
        MODEL_STEP_S,
        int(axis_stats.filled(axis_stats.quantile(day_steps(sample, offset_s)["step_s"].to_numpy() * 1.0, 0.5))),
    )
    parts = []
    for month in months:
        rows = power.filter(_between(month)).collect()
        grid = day_steps(rows, offset_s)
        if len(grid):
            steps = grid["step_s"].to_numpy()
            phase_s, slots = grid["phase_s"].to_numpy() % step_s * (steps >= step_s), -(-steps // step_s)
            axes = Axes(grid["day"].to_numpy(), phase_s, step_s, 0, -(-DAY_S // step_s), offset_s, tuple(panels))
            light = light_on_cells(axes, sensors.filter(_between(month)).collect())
            parts.append((axes.days, phase_s, _held(axes.by_panel(rows, "value")[0], slots), _held(light, slots)))
    if not parts:
        return None
    all_days, phase_s, power_w, light = (np.concatenate(part) for part in zip(*parts, strict=True))
    lit = np.flatnonzero((power_w > _LIT * ratings(power_w)).any(-1).mean(0) > _LIT_DAYS)
    if not lit.size:
        return None
    seen, logged = np.isfinite(power_w).any((0, 1)), np.isfinite(power_w).any((1, 2))
    names = tuple(name for name, keep in zip(panels, seen, strict=True) if keep)
    axes = replace(axes, days=all_days[logged], phase_s=phase_s[logged], panels=names)
    axes = axes.between((lit[0] - 1) * step_s - _MARGIN_S, (lit[-1] + 2) * step_s + _MARGIN_S)
    daylight = slice(axes.first_slot, axes.first_slot + axes.slots)
    return axes, np.ascontiguousarray(power_w[logged, daylight][..., seen]), light[logged, daylight]


def day_lengths_h(axes: Axes, power_w: np.ndarray) -> np.ndarray:
    lit = (power_w > _AWAKE * ratings(power_w)).any(-1)
    span = axes.slots - lit.argmax(1) - lit[:, ::-1].argmax(1)
    return axis_stats.rolling_quantile(np.where(lit.any(1), (span - 0.5) * axes.step_s / 3600, np.nan), 3, 0.75)


def rough_latitude(days: np.ndarray, length_h: np.ndarray) -> float:
    """The latitude whose days are as long, and change as fast: good for the hemisphere and for how cold winter is."""
    known = np.isfinite(length_h)
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (days[known] + 10) / 365.2422)
    latitudes = np.arange(-66.0, 67.0)
    almanac_h = 24 / np.pi * np.arccos((-np.tan(np.radians(latitudes))[:, None] * np.tan(declination)).clip(-1, 1))
    miss = length_h[known] - almanac_h
    bias = np.median(miss, axis=1)
    return float(latitudes[(np.abs(miss - bias[:, None]).mean(1) + _LATE_COST * np.abs(bias + _LATE_H)).argmin()])
