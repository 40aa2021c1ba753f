"""Fitting a site's panel models to its whole history."""

from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from pvassets.analysis import climate
from pvassets.analysis.panels import axis_stats, consensus, history, levels, logged, peers, regressions, steps
from pvassets.analysis.panels.cube import COARSEST_STEP_S, METER, Axes, DayGrid, standard_offset_s
from pvassets.analysis.panels.expected import RETIRED_DAYS
from pvassets.analysis.panels.health import site_health
from pvassets.analysis.panels.model import Epoch, epoch_rows, header_rows
from pvassets.analysis.panels.seasons import Knots
from pvassets.analysis.panels.sensor import clipping_limits, fit_sensor
from pvassets.analysis.panels.service import serving
from pvassets.analysis.panels.survey import Survey, facing
from pvassets.analysis.panels.training import Past, train_consensus
from pvassets.config import SiteConfig, site_key
from pvassets.errors import ConfigError, NotApplicable

LEAST_DAYS = 4
_KEY = ["day", "panel"]
_OVERCAST_RANGE = (0.03, 0.4)  # a day's clearness; a lower one is snow or an outage
_USUAL_OVERCAST, _BRIGHTEST_OVERCAST = (0.15, 0.2), 0.25  # two days that steady the median of few, and its limit
_WEATHER_DAYS, _RUNNING, _USUAL_CLEARNESS = 61, 0.04, 0.6
_USUAL_NOISE = 0.01
_SAFE_MAJORITY = 12  # panels: of so many, most do not fail at once
_BARE_DAYS, _WINTER_DAYS = 2, 15  # of good light, before a panel is called weak
_SEASON_DAYS = 90  # the lengths of fewer days give a rough latitude


class Fit(NamedTuple):
    panel_models: pl.DataFrame
    panel_model_data: pl.DataFrame
    panel_health: pl.DataFrame


def _weather(knots: Knots, axes: Axes, level: np.ndarray, envelope: np.ndarray) -> tuple[np.ndarray, float]:
    """The clearness of an overcast day at each knot, and of the average day."""
    daily = axis_stats.divide(axis_stats.filled(level).sum(1), (knots.at(envelope, axes) * (level > 0)).sum(1))
    overcast = np.where((daily > _OVERCAST_RANGE[0]) & (daily < _OVERCAST_RANGE[1]), daily, np.nan)
    dull = [
        np.median([*overcast[span][np.isfinite(overcast[span])], *_USUAL_OVERCAST])
        for span, _ in knots.windows(_WEATHER_DAYS)
    ]
    running = daily[daily > _RUNNING]
    return np.minimum(dull, _BRIGHTEST_OVERCAST), float(running.mean()) if running.size else _USUAL_CLEARNESS


def _past(axes: Axes, before: Epoch | None, gains: dict[str, float], work: pl.DataFrame) -> Past:
    planes = (
        dict(zip(before.panels.tolist(), before.consensus.plane, strict=True)) if before and before.consensus else {}
    )
    marks = np.zeros((len(axes.days), len(axes.panels)), int)
    inherited = np.array([gains.get(name, np.nan) for name in axes.panels])
    after = before.knots.fitted_days[-1] if before else -np.inf
    for kind, name, day in work.filter(pl.col("panel").is_in(axes.panels)).cast({"day": pl.Int32}).iter_rows():
        row, panel = np.searchsorted(axes.days, day, side="right") - 1, axes.panels.index(name)
        if row >= 0:
            marks[row, panel] = peers.REPLACED if kind == "replaced" else max(peers.REPAIRED, marks[row, panel])
        elif day >= after and kind == "replaced":
            inherited[panel] = np.nan
    return Past(inherited, np.array([planes.get(name, -1) for name in axes.panels]), marks)


def _fit_epoch(
    site: SiteConfig, axes: Axes, power_w: np.ndarray, light: np.ndarray, before: Epoch | None, past: Past
) -> tuple[Epoch, np.ndarray]:
    """The epoch, and each panel's healthy gain among its peers."""
    knots, method, names = Knots.of(axes), site.expected_power_method, axes.panels
    logged = np.isfinite(power_w).any(1)
    reported = axes.days[np.column_stack([logged.argmax(0), len(logged) - 1 - logged[::-1].argmax(0)])]
    limit_w, no_weather = clipping_limits(power_w, _USUAL_NOISE), np.zeros(len(knots.days))
    epoch = Epoch("pyranometer", np.array(names), reported, axes.utc_offset_s, knots, limit_w, no_weather, 0.0)
    if len(names) == 1:
        drift = before.sensor.drift[-1] if before and before.sensor and not before.consensus else np.nan
        if not (sensor := fit_sensor(axes, knots, light, power_w, drift)):
            raise NotApplicable("needs per-panel power, or three days of irradiance beside the power")
        return replace(epoch, sensor=sensor), np.full(1, np.nan)

    training = train_consensus(axes, knots, power_w, past)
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


def _latitude(site: SiteConfig, days: np.ndarray, length_h: np.ndarray) -> float:
    """The configured one, else by the length of the days. A few weeks of these may not move a site out of the snow."""
    if site.latitude is not None:
        return site.latitude
    rough, city = history.rough_latitude(days, length_h), climate.likely_latitude(site.timezone)
    return (
        rough if city is None or np.ptp(days) >= _SEASON_DAYS else float(np.copysign(max(abs(rough), abs(city)), city))
    )


def _latest(summaries: list[pl.DataFrame]) -> pl.DataFrame:
    """Each panel's row from the last epoch that it was in."""
    latest = pl.concat(summaries, how="vertical_relaxed").with_columns(pl.col("first_day").min().over("panel"))
    present_now = pl.col("last_day") >= pl.col("last_day").max() - timedelta(RETIRED_DAYS)
    latest = latest.unique("panel", keep="last")
    # Each epoch numbers its own planes, so a panel that has gone is in none of today's.
    current = pl.col("panel").is_in(summaries[-1]["panel"].to_list(), nulls_equal=True)
    return latest.with_columns(
        pl.col("weak") & present_now, pl.when(present_now).then("weak_kwh_per_year"), pl.when(current).then("plane")
    )


def _seen_bare(daily: pl.DataFrame, latitude: float) -> pl.Series:
    """The panels that had good light on some days without snow, or on more days than snow lies evenly."""
    lit = daily.filter(pl.col("light_h") >= levels.TELLING_LIGHT_H)
    bare = climate.by_climate(lit["day"].to_numpy(), latitude) != climate.LIKELY
    days = lit.with_columns(bare=bare).group_by("panel").agg(pl.len(), pl.col("bare").sum())
    return days.filter((pl.col("bare") >= _BARE_DAYS) | (pl.col("len") >= _WINTER_DAYS))["panel"]


class _Chain:
    """The epochs so far. Each inherits the healthy gains of the one before."""

    def __init__(self, survey: Survey, events: pl.DataFrame | None) -> None:
        self.survey, self.events = survey, events
        self.last: Epoch | None = None
        self.gains: dict[str, float] = {}
        self.first_days: list[int] = []
        self.stored: list[pl.DataFrame] = []
        self.summaries: list[pl.DataFrame] = []
        self.lengths: list[np.ndarray] = []
        self.daily = pl.DataFrame(schema=levels.SCHEMA).join(survey.peaks, on=_KEY)

    def _left_by_steps(self, axes: Axes, plane: np.ndarray) -> np.ndarray:
        """Days x panels of shares. Where most panels fall, the consensus alone would see the others grow."""
        if len(plane) >= _SAFE_MAJORITY:
            return np.ones(1)
        lasting = steps.find_steps(self.daily, pl.DataFrame({"panel": axes.panels, "plane": plane}), self.events)
        (shares,) = DayGrid(axes.days, axes.panels).spread(steps.step_days(lasting, self.daily), "share")
        return axis_stats.filled(shares, 1).astype(np.float32)

    def add(self, axes: Axes, power_w: np.ndarray, light: np.ndarray) -> None:
        site, past = self.survey.site, _past(axes, self.last, self.gains, logged.work_days(self.events))
        epoch, peer_gain = _fit_epoch(site, axes, power_w, light, self.last, past)
        if epoch.consensus:
            plane = facing(epoch)
            daily = levels.measure(axes, power_w, self.survey.of_panels("rating_w", axes.panels), plane)
            self.daily = pl.concat([self.daily, daily.join(self.survey.peaks, on=_KEY)])
            if ((left := self._left_by_steps(axes, plane)) < 1).any():
                epoch, peer_gain = _fit_epoch(site, axes, power_w / left[:, None], light, self.last, past)
        if epoch.consensus:
            latest = zip(axes.panels, epoch.consensus.gain[-1], np.isfinite(peer_gain), strict=True)
            self.gains = {name: gain for name, gain, worked in latest if worked or name in self.gains}
        self.last = epoch
        self.stored.append(epoch_rows(len(self.first_days), epoch))
        self.first_days.append(int(axes.days[0]))
        self.summaries.append(self.survey.summary(epoch, axes, power_w, light, peer_gain))
        self.lengths.append(np.stack([axes.days, history.day_lengths_h(axes, power_w)]))

    def finished(self) -> Fit:
        latitude = _latitude(self.survey.site, *np.hstack(self.lengths))
        models = self.survey.completed(_latest(self.summaries), _seen_bare(self.daily, latitude))
        arrays = pl.concat([*self.stored, header_rows(self.first_days, latitude)])
        return Fit(models, arrays, site_health(self.daily, models, self.events))


def fit_panel_models(
    site: SiteConfig,
    power: pl.DataFrame | pl.LazyFrame,
    sensors: pl.DataFrame | pl.LazyFrame,
    voltage: pl.LazyFrame | None = None,
    events: pl.DataFrame | None = None,
) -> Fit:
    """From a history of at least four days, faults and all.

    `power` has day, ts, panel (null for a site's one meter) and value (W), and `voltage` likewise. `sensors` has day,
    ts and any of poa_wm2, air_temp_c and module_temp_c.
    """
    power, sensors = power.lazy().select("day", "ts", "panel", "value").filter(~logged.excused(events)), sensors.lazy()
    survey = Survey.of(site, power, voltage)
    power, present = power.filter(serving(survey.service)), survey.peaks.filter(serving(survey.service))
    days, panels = (
        np.unique(present["day"].cast(pl.Int32).to_numpy()),
        sorted(present["panel"].fill_null(METER).unique()),
    )
    if len(days) < LEAST_DAYS:
        raise NotApplicable(f"needs {LEAST_DAYS} days of power, has {len(days)}")
    _check_method(site, panels, sensors)
    offset_s = standard_offset_s(site.timezone, int(1970 + days[0] / 365.2425))

    chain = _Chain(survey, events)
    refusal = NotApplicable(
        f"needs {LEAST_DAYS} days of production at steps of {COARSEST_STEP_S // 60} minutes or less"
    )
    for span in history.epoch_spans(days, len(panels)):
        loaded = history.load(power, sensors, span, panels, offset_s)
        if loaded is not None and len(loaded[0].days) >= LEAST_DAYS:
            try:
                chain.add(*loaded)
            except NotApplicable as reason:
                refusal = reason
    if not chain.stored:
        raise refusal
    return chain.finished()
