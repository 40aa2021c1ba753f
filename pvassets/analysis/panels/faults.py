"""What a panel's day looks like to the fault classifier (Feng et al., 2020, section 4), and the site's verdict."""

import numpy as np
import polars as pl

from pvassets.analysis.panels import robust
from pvassets.analysis.panels.anomalies import CONTEXT_DAYS, Intervals, Performance

NORMAL = "normal"
FAULTS = ("snow", "occlusion", "open_circuit", "outage")
DAY_FEATURES = 54
_SITE_WIDE = 0.9  # of the reporting panels


def _surroundings(performance: Performance, sensors: pl.DataFrame, latitude: float) -> list[np.ndarray]:
    """By day: what makes snow likely. The season counts from midwinter, in either hemisphere."""
    axes = performance.axes
    depth = axes.by_day(sensors, "snow_depth_cm", pl.col("snow_depth_cm").max())
    air_c = axes.by_day(sensors, "air_temp_c", pl.col("air_temp_c").mean())
    module_c = axes.by_day(sensors, "module_temp_c", pl.col("module_temp_c").min())
    yesterday, there = performance.days_before(1)
    winter = np.cos(2 * np.pi * (axes.days - 20) / 365.2422) * np.sign(latitude)
    return [
        depth,
        np.where(there, depth - depth[yesterday], np.nan),
        robust.filled(air_c, module_c + 5),
        winter,
        (winter + 0.3) * np.clip((abs(latitude) - 22) / 15, 0, 1),
    ]


def _day_parts(ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last quarter of each day's good light."""
    lit = np.isfinite(ratio)
    so_far, total = lit.cumsum(-1, dtype=np.int16), lit.sum(-1, keepdims=True)
    return so_far <= total / 4, so_far > total * 0.75


def _history(performance: Performance, pr: np.ndarray, low: np.ndarray, site_pr: np.ndarray) -> list[np.ndarray]:
    """Days x panels: for how long the panel has been low, how steadily, and how many others fell with it."""
    age, running = np.zeros(pr.shape), np.ones(pr.shape, bool)
    worst_site, most_low = np.full((2, len(pr)), np.nan)
    low_share = robust.divide(low.sum(1), np.isfinite(pr).sum(1))
    for lag in range(1, CONTEXT_DAYS + 1):
        index, there = performance.days_before(lag)
        running &= there[:, None] & low[index]
        age += running
        if lag <= 3:
            worst_site = np.fmin(worst_site, np.where(there, site_pr[index], np.nan))
            most_low = np.fmax(most_low, np.where(there, low_share[index], np.nan))
    index, there = performance.days_before(1)
    yesterday = np.where(there[:, None], pr[index], np.nan)
    alike = np.stack([(low & (age == days)).sum(1) for days in range(CONTEXT_DAYS + 1)], 1)
    together = np.take_along_axis(alike, age.astype(int), 1)
    reporting = np.maximum(np.isfinite(pr).sum(1, keepdims=True), 1)
    by_day = [worst_site, most_low, low_share, np.where(there, low_share - low_share[index], np.nan)]
    return [age, yesterday, pr - yesterday, together, together / reporting, *(values[:, None] for values in by_day)]


def day_features(
    performance: Performance, intervals: Intervals, shadow: np.ndarray, sensors: pl.DataFrame, latitude: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The day and panel of each panel-day with an anomaly, and their features.

    `shadow` is each interval's probability of being one. Where the paper draws 40 losses at random, the loss profile
    here is their quantiles and their course through the day, which do not depend on the sampling step.
    """
    due_sum = performance.due.sum(-1)
    pr = 1 - robust.divide(performance.lost.sum(-1), due_sum)
    site_pr = 1 - robust.divide(performance.lost.sum((1, 2)), due_sum.sum(1))
    covered, shadowed, length, least_shadow = np.zeros((4, *pr.shape))
    place, lost = (intervals.day, intervals.panel), intervals.total(performance.lost)
    np.add.at(covered, place, lost * (1 - shadow))
    np.add.at(shadowed, place, lost * shadow)
    np.add.at(length, place, intervals.total(performance.due))
    np.maximum.at(least_shadow, place, 1 - shadow)
    day, panel = np.nonzero(length > 0)
    covered, shadowed, length = (robust.divide(values, due_sum, 0) for values in (covered, shadowed, length))
    low = covered > 0.05
    off_share = robust.divide((performance.off * performance.due).sum(-1), due_sum, 0)
    partly = low & (off_share < 0.5 * covered)

    ratio, due = performance.ratio[day, panel], performance.due[day, panel]
    lit, sure = np.isfinite(ratio), performance.surely_low[day, panel]
    progress = lit.cumsum(-1) / lit.sum(-1, keepdims=True)
    course = [robust.mean(ratio, due * (np.ceil(4 * progress) == quarter)) for quarter in (1, 2, 3, 4)]
    lowest, middle, highest = robust.quantiles(np.where(sure, ratio, np.nan), (0.15, 0.5, 0.85))
    off, others = performance.off[day, panel], np.where(low, pr, np.nan)
    stopped = performance.share_of_panels(performance.off)[day]
    own = [
        *robust.quantiles(ratio, (0.05, 0.25, 0.5, 0.75, 0.95)), *course, course[3] - course[0],
        middle, highest - lowest, robust.mean(ratio, due * off), robust.mean(sure.astype(np.float32), due * lit),
        robust.mean((ratio <= 0).astype(np.float32), due * sure),
        robust.mean(((ratio > 0.05) & sure).astype(np.float32), lit),
        off.sum(-1) * performance.axes.step_s / 3600,
        robust.divide(performance.lost[day, panel].sum(-1), np.sqrt((robust.filled(performance.tolerance[day, panel]) ** 2).sum(-1))),
        robust.mean(robust.divide(performance.tolerance[day, panel], due), due),
        robust.mean(stopped, due * sure), robust.mean((stopped > 0.95).astype(np.float32), due * sure),
        robust.mean(performance.share_of_panels(performance.surely_low)[day], due * sure),
        robust.mean(performance.clearness[day, panel], performance.clear_sky[day, panel] * lit),
    ]  # fmt: skip
    worst, typical, best = robust.quantiles(others, (0.1, 0.5, 0.9))
    by_panel = [pr, covered, shadowed, length, least_shadow, off_share, *_history(performance, pr, low, site_pr)]
    dawn, dusk = (robust.mean(performance.ratio, performance.due * part) for part in _day_parts(performance.ratio))
    odd = (length > 0) & (pr < 0.95)
    by_day = [
        robust.divide(odd.sum(1), np.isfinite(pr).sum(1)), robust.mean(dusk - dawn, odd), robust.mean(dawn, np.ones(1)),
        robust.mean(off_share, odd), np.isfinite(pr).sum(1).clip(0, 6), site_pr, typical, best - worst, np.fmax.reduce(pr, 1), partly.sum(1),
        robust.divide(partly.sum(1), np.isfinite(pr).sum(1)), *_surroundings(performance, sensors, latitude),
    ]  # fmt: skip
    features = [
        *own,
        *(np.broadcast_to(values, pr.shape)[day, panel] for values in by_panel),
        *(values[day] for values in by_day),
    ]
    return day, panel, np.column_stack(features).astype(np.float32)


def gather_site_faults(rows: pl.DataFrame) -> pl.DataFrame:
    """Panel verdicts (day, panel, fault, confidence, lost_kwh, reporting) as the rows of panel_faults.

    Where nearly all reporting panels are faulty and most share snow or an outage, those become one row for the site.
    """
    fault, reporting = pl.col("fault"), pl.col("reporting")
    alone = pl.col("panel").is_null()
    rows = rows.filter(~(alone & (fault == "occlusion")))
    rows = rows.with_columns(fault=pl.when(alone & (fault == "open_circuit")).then(pl.lit("outage")).otherwise(fault))
    snowy, stopped = (fault == "snow").sum().over("day"), (fault == "outage").sum().over("day")
    wide = (pl.len().over("day") >= _SITE_WIDE * reporting) & (2 * (snowy + stopped) >= reporting)
    shared = pl.when(snowy > stopped).then(pl.lit("snow")).otherwise(pl.lit("outage"))
    joins = wide & (fault.is_in(["snow", "outage"]) | (pl.col("confidence") < 0.6))
    rows = rows.with_columns(
        panel=pl.when(~joins).then("panel"),
        fault=pl.when(joins).then(shared).otherwise(fault.replace("outage", "open_circuit")),
    )
    merged = rows.group_by("day", "panel", "fault").agg(pl.col("confidence").mean(), pl.col("lost_kwh").sum())
    return merged.with_columns(pl.col("confidence").round(3), pl.col("lost_kwh").round(5)).sort("day", "panel")
