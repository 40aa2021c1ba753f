"""Ageing: the slope of the performance once dirt, the seasons and steps are out, and how far it can be trusted."""

import numpy as np

from pvassets.analysis.site.baseline import STEP_SD, Baseline
from pvassets.analysis.site.circumstances import Circumstances
from pvassets.analysis.site.drops import find_drops
from pvassets.analysis.site.performance import Performance
from pvassets.analysis.site.solar import YEAR_DAYS
from pvassets.errors import NotApplicable

AGEING_DAYS = 680
# The median in Jordan and Kurtz, "Photovoltaic Degradation Rates: An Analytical Review", 2013, and a spread about it.
USUAL_AGEING, _AGEING_SD = 0.005, 0.012
_MOST_MARGIN = 0.035  # a year: a wider interval rules out nothing that arrays do
# Whole years differ in haze, heat and a sensor's gain: by this much, and by this share of the weather's own scatter.
_YEARS_SD, _YEARS_OF_WEATHER = 0.002, 0.3
# Of the dirt: what a spell's fitted depth may be off by, and what no rain takes away in a dusty year.
_DEPTH_ERROR, _DEPTH_DAYS, _STUCK_SHARE = 0.25, 60, 0.12
_HOLE_DAYS = 90  # in so long a time without sunshine, a fault comes or goes unseen
_SNOW_SD, _SNOW_DAYS = 0.04, 20  # snow on the glass takes light, and snow on the ground adds it


def ageing_ratio(days: int, degradation_per_year: float | None) -> np.ndarray:
    """Each day's output over that of the first, by age alone."""
    return np.exp(-(degradation_per_year or 0.0) * np.arange(days) / YEAR_DAYS)


def _with_steps(baseline: Baseline) -> Baseline:
    """With a free level after each drop, and after each hole across which the level jumps. Age works steadily."""
    seen, count = np.flatnonzero(baseline.seen), len(baseline.level)
    wander = baseline.wander()
    spans = [(drop.first, drop.end, STEP_SD) for drop in find_drops(baseline.level, wander)]
    for day in seen[1:][np.diff(seen) > _HOLE_DAYS]:
        jump, sd = wander.effect(np.arange(count) >= day)
        if abs(jump) > sd:
            spans.append((day, count, 2 * abs(jump)))
    return baseline.with_spans(spans)


def fit_degradation(daily: Performance, soiling_ratio: np.ndarray, known: Circumstances) -> tuple[float, float, float]:
    """The share of output lost a year, and its 95% interval.

    The estimate leans on the usual rate as far as the record is silent. The interval holds whether or not it does.
    """
    level = np.log(daily.performance / soiling_ratio / ageing_ratio(len(daily.days), USUAL_AGEING))
    seen = np.flatnonzero(np.isfinite(level))
    span = int(np.ptp(seen)) + 1 if len(seen) else 0
    if span < AGEING_DAYS:
        raise NotApplicable(f"needs sunny days that span about two years, has {span or 'none'}{' days' * (span > 0)}")
    baseline, dirt = _with_steps(Baseline.of(level, daily, known)), 1 - np.nan_to_num(soiling_ratio, nan=1)
    years_sd = _YEARS_SD + _YEARS_OF_WEATHER * baseline.weather_sd + _STUCK_SHARE * dirt[seen].mean()
    wander = baseline.wander().lingering(years_sd, YEAR_DAYS).lingering(_DEPTH_ERROR * dirt, _DEPTH_DAYS)
    slope, sd = wander.lingering(_SNOW_SD * known.snowy, _SNOW_DAYS).effect(baseline.design[:, 0])
    # The wander holds the baseline's own prior on the slope, which is no error of measuring it.
    sd = max(sd**2 - baseline.prior[0] ** 2, 0) ** 0.5
    if (margin := 1.96 * sd) > _MOST_MARGIN:
        raise NotApplicable(f"needs more years or steadier sunshine, and leaves it open by ±{margin:.1%} a year")
    trust = 1 / (1 + (sd / _AGEING_SD) ** 2)
    measured, rate, likely_margin = USUAL_AGEING - slope, USUAL_AGEING - trust * slope, margin * trust**0.5
    return rate, min(measured - margin, rate - likely_margin), max(measured + margin, rate + likely_margin)
