"""Fitting a site's panel models to its whole history."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from pvassets.analysis.panels import axis_stats, consensus, peers, regressions
from pvassets.analysis.panels.cube import (
    COARSEST_STEP_S,
    DAY_S,
    METER,
    Axes,
    day_steps,
    light_on_cells,
    standard_offset_s,
)
from pvassets.analysis.panels.expected import RETIRED_DAYS, predict
from pvassets.analysis.panels.model import Epoch, epoch_rows, header_rows
from pvassets.analysis.panels.seasons import Knots
from pvassets.analysis.panels.sensor import clipping_limits, fit_sensor
from pvassets.analysis.panels.training import ratings, train_consensus
from pvassets.config import SiteConfig, site_key
from pvassets.errors import ConfigError, NotApplicable

LEAST_DAYS = 4
_MODEL_STEP_S = 300
_EPOCH_DAYS = (60, 190)
_EPOCH_PANEL_DAYS = 6000
_SCORED_DAYS = 40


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


def _load(
    power: pl.LazyFrame, sensors: pl.LazyFrame, days: np.ndarray, panels: list[str], offset_s: int
) -> tuple[Axes, np.ndarray, np.ndarray] | None:
    """Power and light on those of `days` with sub-daily readings, on one grid cut to the daylight."""
    months = np.array_split(days, -(-len(days) // 31))
    sample = pl.concat(power.filter(_between(month[len(month) // 2 :][:2])).collect() for month in months)
    step_s = max(
        _MODEL_STEP_S,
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
    lit = np.flatnonzero((power_w > 0.01 * ratings(power_w)).any(-1).mean(0) > 0.02)
    if not lit.size:
        return None
    seen, logged = np.isfinite(power_w).any((0, 1)), np.isfinite(power_w).any((1, 2))
    names = tuple(name for name, keep in zip(panels, seen, strict=True) if keep)
    axes = replace(axes, days=all_days[logged], phase_s=phase_s[logged], panels=names)
    axes = axes.between((lit[0] - 1) * step_s - 1800, (lit[-1] + 2) * step_s + 1800)
    daylight = slice(axes.first_slot, axes.first_slot + axes.slots)
    return axes, np.ascontiguousarray(power_w[logged, daylight][..., seen]), light[logged, daylight]


def _day_lengths_h(axes: Axes, power_w: np.ndarray) -> np.ndarray:
    lit = (power_w > 0.004 * ratings(power_w)).any(-1)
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
    # Panels wake late and sleep early, by about half an hour in all.
    return float(latitudes[(np.abs(miss - bias[:, None]).mean(1) + 0.12 * np.abs(bias + 0.5)).argmin()])


def _weather(knots: Knots, axes: Axes, level: np.ndarray, envelope: np.ndarray) -> tuple[np.ndarray, float]:
    """The clearness of an overcast day at each knot, and of the average day."""
    daily = axis_stats.divide(axis_stats.filled(level).sum(1), (knots.at(envelope, axes) * (level > 0)).sum(1))
    overcast = np.where((daily > 0.03) & (daily < 0.4), daily, np.nan)
    dull = [np.median([*overcast[span][np.isfinite(overcast[span])], 0.15, 0.2]) for span, _ in knots.windows(61)]
    return np.minimum(dull, 0.25), float(daily[daily > 0.04].mean()) if (daily > 0.04).any() else 0.6


def _fit_epoch(
    site: SiteConfig, axes: Axes, power_w: np.ndarray, light: np.ndarray, before: Epoch | None, gains: dict[str, float]
) -> tuple[Epoch, np.ndarray]:
    """The epoch, and each panel's healthy gain among its peers."""
    knots, method, names = Knots.of(axes), site.expected_power_method, axes.panels
    logged = np.isfinite(power_w).any(1)
    reported = axes.days[np.column_stack([logged.argmax(0), len(logged) - 1 - logged[::-1].argmax(0)])]
    limit_w, no_weather = clipping_limits(power_w, 0.01), np.zeros(len(knots.days))
    epoch = Epoch("pyranometer", np.array(names), reported, axes.utc_offset_s, knots, limit_w, no_weather, 0.0)
    if len(names) == 1:
        drift = before.sensor.drift[-1] if before and before.sensor and not before.consensus else np.nan
        if not (sensor := fit_sensor(axes, knots, light, power_w, drift)):
            raise NotApplicable("needs per-panel power, or three days of irradiance beside the power")
        return replace(epoch, sensor=sensor), np.full(1, np.nan)

    planes = (
        dict(zip(before.panels.tolist(), before.consensus.plane, strict=True)) if before and before.consensus else {}
    )
    inherited, former = (
        np.array([gains.get(name, np.nan) for name in names]),
        np.array([planes.get(name, -1) for name in names]),
    )
    training = train_consensus(axes, knots, power_w, inherited, former)
    model, healthy = training.model, training.healthy_w / training.model.gain[:, None]
    dull, usual = _weather(knots, axes, training.level, model.envelope)
    limit_w = clipping_limits(training.healthy_w, float(model.noise))
    epoch = replace(
        epoch, method="consensus", consensus=model, limit_w=limit_w, dull_clearness=dull, usual_clearness=usual
    )
    by_reference = method == "reference_panel" and site.reference_panel in names
    reference = names.index(site.reference_panel) if by_reference else None
    light = light if reference is None else healthy[..., reference]
    if np.isfinite(light).any() and (sensor := fit_sensor(axes, knots, light, healthy)):
        chosen = method if by_reference or method == "pyranometer" else "consensus"
        epoch = replace(epoch, method=chosen, sensor=sensor, reference=reference)
    if method == "mean":
        epoch = replace(epoch, method=method)
    elif method in ("linear", "forest"):
        siblings = consensus.estimate(model, knots, axes, training.healthy_w)
        if method == "linear":
            epoch = replace(epoch, method=method, linear=regressions.fit_linear(healthy, siblings))
        else:
            forests = regressions.fit_half_siblings(healthy, siblings, knots, float(model.noise))
            epoch = replace(epoch, method=method, half_siblings=forests)
    return epoch, training.peer_gain


def _summary(epoch: Epoch, axes: Axes, power_w: np.ndarray, light: np.ndarray, peer_gain: np.ndarray) -> pl.DataFrame:
    """Rows of panel_models, scored on a sample of the epoch's days."""
    some = np.unique(np.linspace(0, len(axes.days) - 1, _SCORED_DAYS).round().astype(int))
    sample = replace(axes, days=axes.days[some], phase_s=axes.phase_s[some])
    expected = predict(epoch, sample, power_w[some], light[some], np.full(len(some), np.nan)).expected_w
    both = np.isfinite(expected) & np.isfinite(power_w[some])
    actual, expected = np.where(both, power_w[some], 0), np.where(both, expected, 0)
    normal = actual.sum(1) > 0.93 * expected.sum(1)
    model = epoch.consensus
    plane = peers.like_facing(model.plane, model.response, model.envelope) if model else np.zeros(1, int)
    relative, count, weak = peers.relative_yields(peer_gain, plane)
    yearly_kwh = axis_stats.divide(expected.sum((0, 1)) * axes.step_s / 3.6e6 * 365.25, both.any(1).sum(0))
    return pl.DataFrame(
        {
            "panel": axes.names(np.arange(len(plane))),
            "method": epoch.method,
            "mape": axis_stats.divide(
                (np.abs(actual - expected).sum(1) * normal).sum(0), (actual.sum(1) * normal).sum(0)
            ),
            "relative_yield": relative.round(4),
            "weak": weak,
            "plane": plane + 1,
            "peers": count,
            "weak_kwh_per_year": np.where(weak, yearly_kwh * (1 / relative - 1), np.nan).round(1),
            "first_day": pl.Series(epoch.reported[:, 0], dtype=pl.Int32).cast(pl.Date),
            "last_day": pl.Series(epoch.reported[:, 1], dtype=pl.Int32).cast(pl.Date),
        },
        nan_to_null=True,
    ).with_columns(pl.col("mape").cast(pl.Float64).round(5))


def _check_method(site: SiteConfig, panels: list[str], sensors: pl.LazyFrame) -> None:
    key, method = f"fleet.toml: {site_key(site.id)}", site.expected_power_method
    if method == "reference_panel" and len(panels) > 1 and site.reference_panel not in panels:
        known = ", ".join(map(repr, panels[:8])) + ", ..." * (len(panels) > 8)
        raise ConfigError(f"{key}.reference_panel is {site.reference_panel!r}, which has no data. Name one of {known}.")
    if method == "pyranometer" and len(panels) > 1:
        absent = "poa_wm2" not in sensors.collect_schema()
        if absent or sensors.select(pl.col("poa_wm2").count()).collect().item() == 0:
            raise ConfigError(
                f'{key}.expected_power_method is "pyranometer", but the site has no irradiance. '
                'Map its column to poa_wm2, or write "auto".'
            )


def fit_panel_models(
    site: SiteConfig, power: pl.DataFrame | pl.LazyFrame, sensors: pl.DataFrame | pl.LazyFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The tables panel_models and panel_model_data, from a history of at least four days, faults and all.

    `power` has day, ts, panel (null for a site's one meter) and value (W). `sensors` has day, ts and any of poa_wm2,
    air_temp_c and module_temp_c.
    """
    power, sensors = power.lazy().select("day", "ts", "panel", "value"), sensors.lazy()
    present = power.filter(pl.col("value").is_not_null()).select("day", "panel").unique().collect(engine="streaming")
    days = np.unique(present["day"].cast(pl.Int32).to_numpy())
    panels = sorted(present["panel"].fill_null(METER).unique())
    if len(days) < LEAST_DAYS:
        raise NotApplicable(f"needs {LEAST_DAYS} days of power, has {len(days)}")
    _check_method(site, panels, sensors)
    offset_s = standard_offset_s(site.timezone, int(1970 + days[0] / 365.2425))

    stored, summaries, lengths = [], [], []
    first_days: list[int] = []
    epoch: Epoch | None = None
    gains: dict[str, float] = {}
    refusal = NotApplicable(
        f"needs {LEAST_DAYS} days of production at steps of {COARSEST_STEP_S // 60} minutes or less"
    )
    for span in np.array_split(days, -(-len(days) // np.clip(_EPOCH_PANEL_DAYS // len(panels), *_EPOCH_DAYS))):
        loaded = _load(power, sensors, span, panels, offset_s)
        if loaded is None or len(loaded[0].days) < LEAST_DAYS:
            continue
        axes, power_w, light = loaded
        try:
            epoch, peer_gain = _fit_epoch(site, axes, power_w, light, epoch, gains)
        except NotApplicable as reason:
            refusal = reason
            continue
        if epoch.consensus:
            latest_gains = zip(axes.panels, epoch.consensus.gain[-1], np.isfinite(peer_gain), strict=True)
            gains = {name: gain for name, gain, worked in latest_gains if worked or name in gains}
        stored.append(epoch_rows(len(first_days), epoch))
        first_days.append(int(axes.days[0]))
        summaries.append(_summary(epoch, axes, power_w, light, peer_gain))
        lengths.append(np.stack([axes.days, _day_lengths_h(axes, power_w)]))
    if not stored:
        raise refusal
    latitude = rough_latitude(*np.hstack(lengths)) if site.latitude is None else site.latitude
    latest = pl.concat(summaries, how="vertical_relaxed").with_columns(pl.col("first_day").min().over("panel"))
    present_now = pl.col("last_day") >= pl.col("last_day").max() - timedelta(RETIRED_DAYS)
    latest = latest.unique("panel", keep="last").sort("panel")
    latest = latest.with_columns(pl.col("weak") & present_now, pl.when(present_now).then("weak_kwh_per_year"))
    return latest, pl.concat([*stored, header_rows(first_days, latitude)])
