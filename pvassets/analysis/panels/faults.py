"""What a panel's day looks like to the fault classifier (Feng et al., 2020, section 4), and the site's verdict.

The numbers in the features are part of a model file's format: stored forests were trained on them.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pvassets.analysis.forest import Forest
from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.anomalies import CONTEXT_DAYS, Intervals, Performance

NORMAL = "normal"
FAULTS = ("snow", "occlusion", "open_circuit", "outage")
DAY_FEATURES = 56
_SNOW_BELOW_C, _FROST_BELOW_C = 15, 3  # the day's mean
_SITE_WIDE = 0.9  # of the reporting panels
_STOP_H, _STOP_LIGHT = 0.5, 0.03  # the least time at zero, and share of the day's light, that is no late start
_AT_ZERO = 0.3  # of the low light: a cover lets some through
_DEAD_PR, _DIMMED_WITNESSES = 0.003, 2
_OUTAGE_RANGE = (0.4, 0.9)  # of the loss, taken while all were off: an outage is possible, and certain
_OWN_CONFIDENCE = 0.6  # a less sure verdict joins the site's

Named = dict[str, np.ndarray]


@dataclass(frozen=True)
class Candidates:
    """The panel-days with an anomaly: their indices in a `Performance`, and a column per feature."""

    day: np.ndarray
    panel: np.ndarray
    features: pl.DataFrame


def _surroundings(performance: Performance, sensors: pl.DataFrame, latitude: float) -> Named:
    """By day: what makes snow likely. The season counts from midwinter, in either hemisphere."""
    axes = performance.axes
    depth = axes.by_day(sensors, "snow_depth_cm", pl.col("snow_depth_cm").max())
    air_c = axes.by_day(sensors, "air_temp_c", pl.col("air_temp_c").mean())
    module_c = axes.by_day(sensors, "module_temp_c", pl.col("module_temp_c").min())
    yesterday, there = performance.days_before(1)
    winter = np.cos(2 * np.pi * (axes.days - 20) / 365.2422) * np.sign(latitude)
    return {
        "snow_cm": depth,
        "new_snow_cm": np.where(there, depth - depth[yesterday], np.nan),
        "air_c": axis_stats.filled(air_c, module_c + 5),
        "winter": winter,
        "snow_season": (winter + 0.3) * np.clip((abs(latitude) - 22) / 15, 0, 1),
    }


def _history(performance: Performance, pr: np.ndarray, low: np.ndarray, site_pr: np.ndarray) -> Named:
    """For how long the panel has been low, how steadily, and how many others fell with it."""
    age, running = np.zeros(pr.shape, int), np.ones(pr.shape, bool)
    worst_site, most_low = np.full((2, len(pr)), np.nan)
    reporting = np.isfinite(pr).sum(1)
    low_share = axis_stats.divide(low.sum(1), reporting)
    for lag in range(1, CONTEXT_DAYS + 1):
        index, there = performance.days_before(lag)
        running &= there[:, None] & low[index]
        age += running
        if lag <= 3:
            worst_site = np.fmin(worst_site, np.where(there, site_pr[index], np.nan))
            most_low = np.fmax(most_low, np.where(there, low_share[index], np.nan))
    index, there = performance.days_before(1)
    yesterday = np.where(there[:, None], pr[index], np.nan)
    together = np.take_along_axis(np.stack([(low & (age == n)).sum(1) for n in range(CONTEXT_DAYS + 1)], 1), age, 1)
    return {
        "days_low": age,
        "pr_yesterday": yesterday,
        "pr_change": pr - yesterday,
        "fell_together": together,
        "share_fell_together": axis_stats.divide(together, reporting[:, None]),
        "recent_site_pr": worst_site,
        "recent_share_low": most_low,
        "share_low": low_share,
        "share_low_change": np.where(there, low_share - low_share[index], np.nan),
    }


def _loss_profile(performance: Performance, day: np.ndarray, panel: np.ndarray) -> Named:
    """Where the paper draws 40 losses at random: their quantiles and course, which do not depend on the step."""
    ratio, due, lost = performance.ratio[day, panel], performance.due[day, panel], performance.lost[day, panel]
    sure, off, tolerance = (
        performance.surely_low[day, panel],
        performance.off[day, panel],
        performance.tolerance[day, panel],
    )
    lit = np.isfinite(ratio)
    quarter = np.ceil(4 * lit.cumsum(-1) / lit.sum(-1, keepdims=True))
    course = {f"pr_quarter_{n}": axis_stats.mean(ratio, due * (quarter == n)) for n in (1, 2, 3, 4)}
    shares = (0.05, 0.25, 0.5, 0.75, 0.95)
    lowest, middle, highest = axis_stats.quantiles(np.where(sure, ratio, np.nan), (0.15, 0.5, 0.85))
    stopped = performance.share_of_panels(performance.off)[day]

    def share(marked: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return axis_stats.mean(marked.astype(np.float32), weights)

    return {
        **{f"pr_quantile_{q}": values for q, values in zip(shares, axis_stats.quantiles(ratio, shares), strict=True)},
        **course,
        "recovery": course["pr_quarter_4"] - course["pr_quarter_1"],
        "pr_while_low": middle,
        "pr_range_while_low": highest - lowest,
        "pr_while_off": axis_stats.mean(ratio, due * off),
        "light_low": share(sure, due * lit),
        "low_at_zero": share(ratio <= 0, due * sure),
        "time_dimmed": share((ratio > 0.05) & sure, lit),
        "loss_while_off": share(off, lost * sure),
        "hours_off": off.sum(-1) * performance.axes.step_s / 3600,
        "significance": axis_stats.divide(lost.sum(-1), np.sqrt((axis_stats.filled(tolerance) ** 2).sum(-1))),
        "tolerance": axis_stats.mean(axis_stats.divide(tolerance, due), due),
        "others_off": axis_stats.mean(stopped, due * sure),
        "loss_while_all_off": share(stopped > 0.95, lost * sure),
        "others_low": axis_stats.mean(performance.share_of_panels(performance.surely_low)[day], due * sure),
        "clearness": axis_stats.mean(performance.clearness[day, panel], performance.clear_sky[day, panel] * lit),
    }


def candidates(
    performance: Performance, intervals: Intervals, shadow: np.ndarray, sensors: pl.DataFrame, latitude: float
) -> Candidates:
    """`shadow` is each interval's probability of being one."""
    due = performance.due.sum(-1)
    pr = 1 - axis_stats.divide(performance.lost.sum(-1), due)
    site_pr = 1 - axis_stats.divide(performance.lost.sum((1, 2)), due.sum(1))
    lost = intervals.total(performance.lost)
    covered, shadowed, length = (
        axis_stats.divide(intervals.by_panel_day(values, pr.shape), due, 0)
        for values in (lost * (1 - shadow), lost * shadow, intervals.total(performance.due))
    )
    day, panel = np.nonzero(length > 0)
    profile = _loss_profile(performance, day, panel)
    recovery = np.full(pr.shape, np.nan)
    recovery[day, panel] = profile["recovery"]
    off = axis_stats.divide((performance.off * performance.due).sum(-1), due, 0)
    low, odd, reporting = covered > 0.05, (length > 0) & (pr < 0.95), np.isfinite(pr).sum(1)
    dimmed = low & (off < 0.5 * covered)
    worst, typical, best = axis_stats.quantiles(np.where(low, pr, np.nan), (0.1, 0.5, 0.9))
    by_day_or_panel = {
        "pr": pr,
        "loss_to_cover": covered,
        "loss_to_shadow": shadowed,
        "light_in_anomalies": length,
        "light_off": off,
        "cover_chance": intervals.by_panel_day(1 - shadow, pr.shape, np.maximum),
        "panels": reporting.clip(0, 6),
        "site_pr": site_pr,
        "best_pr": np.fmax.reduce(pr, 1),
        "pr_of_low": typical,
        "pr_range_of_low": best - worst,
        "dimmed": dimmed.sum(1),
        "share_dimmed": axis_stats.divide(dimmed.sum(1), reporting),
        "share_odd": axis_stats.divide(odd.sum(1), reporting),
        "share_off": axis_stats.divide((off > 0.05).sum(1), reporting),
        "light_off_of_odd": axis_stats.mean(off, odd),
        "recovery_of_odd": axis_stats.mean(recovery, odd),
        "pr_over_low": pr - typical[:, None],
        **_history(performance, pr, low, site_pr),
        **_surroundings(performance, sensors, latitude),
    }
    rest = {name: values[day, panel] if values.ndim == 2 else values[day] for name, values in by_day_or_panel.items()}
    return Candidates(day, panel, pl.DataFrame({k: v.astype(np.float32) for k, v in (profile | rest).items()}))


def _ruled_out(features: pl.DataFrame, too_warm: np.ndarray | bool) -> Named:
    """What physics forbids, whatever a forest makes of a case unlike those it has met."""
    column = {name: features[name].to_numpy() for name in features.columns}
    stopped = (column["hours_off"] >= _STOP_H) & (column["light_off"] >= _STOP_LIGHT) & (column["loss_while_off"] > 0.5)
    with_all = column["loss_while_all_off"]
    # Snow can stop panels dead. That verdict raises no alarm, so a gauge, a frost or dimmed panels must speak for it.
    unexplained_stop = (
        (column["pr"] < _DEAD_PR) & (column["dimmed"] < _DIMMED_WITNESSES) & ~(column["air_c"] < _FROST_BELOW_C)
    )
    return {
        NORMAL: stopped,
        "occlusion": stopped & (column["low_at_zero"] > _AT_ZERO),
        "snow": ((column["air_c"] > _SNOW_BELOW_C) | too_warm | unexplained_stop) & ~(column["snow_cm"] > 0),
        "outage": ~(with_all > _OUTAGE_RANGE[0]),
        "open_circuit": with_all > _OUTAGE_RANGE[1],
    }


def name_faults(
    forest: Forest, features: pl.DataFrame, too_warm: np.ndarray | bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's class and its probability. A day is faulty if all faults together are likelier than none."""
    votes, ruled_out = forest.predict(features.to_numpy()) + 1e-6, _ruled_out(features, too_warm)
    possible = ~np.column_stack([ruled_out[name] for name in forest.classes])
    normal = forest.classes == NORMAL
    healthy = (votes * possible)[:, normal].sum(1, keepdims=True)
    faulty = votes * possible * ~normal
    chances = np.where(normal, healthy, axis_stats.divide(faulty * (1 - healthy), faulty.sum(1, keepdims=True), 0))
    best = np.where(normal, np.where(healthy >= 0.5, 2, -1), chances).argmax(1)
    return forest.classes[best], chances[np.arange(len(best)), best]


def gather_site_faults(rows: pl.DataFrame) -> pl.DataFrame:
    """Panel verdicts (day, panel, fault, confidence, lost_kwh, reporting) as the rows of panel_faults.

    An outage is the site's by its nature, and so is snow on nearly every panel: those become one row for the site.
    Behind a site's one meter there is no telling which panels are occluded or open.
    """
    fault, reporting = pl.col("fault"), pl.col("reporting")
    rows = rows.filter(pl.col("panel").is_not_null() | fault.is_in(["snow", "outage"]))
    snowy, stopped = (fault == "snow").sum().over("day"), (fault == "outage").sum().over("day")
    wide = (pl.len().over("day") >= _SITE_WIDE * reporting) & (2 * (snowy + stopped) >= reporting)
    joins = (fault == "outage") | (wide & ((fault == "snow") | (pl.col("confidence") < _OWN_CONFIDENCE)))
    shared = pl.when(snowy > stopped).then(pl.lit("snow")).otherwise(pl.lit("outage"))
    rows = rows.with_columns(
        panel=pl.when(~joins).then("panel"),
        fault=pl.when(~joins).then(fault).when(wide).then(shared).otherwise(pl.lit("outage")),
    )
    merged = rows.group_by("day", "panel", "fault").agg(pl.col("confidence").mean(), pl.col("lost_kwh").sum())
    return merged.with_columns(pl.col("confidence").round(3), pl.col("lost_kwh").round(5)).sort("day", "panel")
