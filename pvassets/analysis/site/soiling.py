"""Soiling, from the daily performance.

Log performance is a clean array's baseline, less a sawtooth of dirt, plus weather. The sawtooth counts only as far as
it beats its rivals over the whole record, and then only in the spells that show the signs of dirt.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pvassets.analysis.robust import running_quantile
from pvassets.analysis.site.ageing import USUAL_AGEING, ageing_ratio
from pvassets.analysis.site.baseline import Baseline
from pvassets.analysis.site.circumstances import Circumstances
from pvassets.analysis.site.dirt_signs import dirt_in
from pvassets.analysis.site.drops import FASTEST_DIRT, find_drops
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.performance import FEW_MOMENTS, Performance
from pvassets.analysis.site.sawtooth import Sawtooth, fit_sawtooth, kinds_of_day
from pvassets.analysis.site.solar import YEAR_DAYS
from pvassets.errors import NotApplicable

LEAST_DAYS = 90
LEAST_CLEAR_DAYS = 15
# The log odds against its best rival at which a sawtooth earns no credit, and full credit. Real skies lend it a few.
_EVIDENCE = (3, 8)
_DIRECTION_NOISE = 0.1  # of the odds against weather: a large swing down and up fits one direction better by chance
_LONGEST_HOLE_DAYS, _REACH_DAYS = 45, 120
# How far the clean level itself may be off; and further until each season has been seen twice.
_BASELINE_MARGIN, _FIRST_YEAR_MARGIN = 0.004, 0.015
_RISING, _LEAST_RECOVERY = 0.001, 0.01  # of the ratio: in a day, and in all
_LEAST_SPELL_DAYS = 7
_DIRTY = 0.02


@dataclass(frozen=True)
class Soiling:
    """`ratio` (1 is clean) with its 90% interval, by day."""

    days: np.ndarray
    ratio: np.ndarray
    low: np.ndarray
    high: np.ndarray
    clean: np.ndarray  # the performance of a clean array, by season, age and lasting steps
    dirty_chance: np.ndarray

    def to_frame(self) -> pl.DataFrame:
        columns = {"day": self.days, "soiling_ratio": self.ratio, "soiling_low": self.low, "soiling_high": self.high}
        return pl.DataFrame(
            columns | {"clean_performance": self.clean, "dirty_chance": self.dirty_chance}, nan_to_null=True
        )


def require_enough(daily: Performance) -> None:
    if len(daily.days) < LEAST_DAYS:
        raise NotApplicable(f"needs {LEAST_DAYS} days of data, has {len(daily.days)}")
    sunny = int((np.isfinite(daily.performance) & (daily.grade != FEW_MOMENTS)).sum())
    if sunny < LEAST_CLEAR_DAYS:
        raise NotApplicable(f"needs {LEAST_CLEAR_DAYS} days with unshaded sunshine, has {sunny}")


def _within_reach(daily: Performance) -> np.ndarray:
    """The days that the record says something of: not those of a long hole, nor those far from any sunshine."""
    logged = np.flatnonzero(np.isfinite(daily.brightness))
    bounds = np.concatenate([[-1], logged, [len(daily.days)]])
    hole = np.diff(bounds)[np.searchsorted(logged, np.arange(len(daily.days)))]
    sunny = np.isfinite(running_quantile(daily.performance, _REACH_DAYS))
    return (np.isfinite(daily.brightness) | (hole <= _LONGEST_HOLE_DAYS)) & sunny


def _without_drops(baseline: Baseline) -> tuple[Baseline, np.ndarray]:
    """The baseline of a level with its abrupt drops put back, and what they took from each day."""
    dropped, spans = np.zeros(len(baseline.level)), []
    for first, end, fall, sd in find_drops(baseline.level, baseline.wander().sloping(FASTEST_DIRT)):
        dropped[first:end] += fall
        spans.append((first, end, sd))
    return replace(baseline, level=baseline.level + dropped).with_spans(spans), dropped


def _credit(fit: Sawtooth) -> float:
    """From 0 to 1: how surely the site soils at all."""
    evidence = fit.against_weather()
    if evidence > _EVIDENCE[0]:
        regained = 1 - fit.loss[-1] / np.diff(fit.loss, prepend=0).clip(0).sum()
        evidence = min(evidence, fit.against_reversal() - _DIRECTION_NOISE * regained * evidence)
    return float(np.interp(evidence, _EVIDENCE, (0, 1)))


def fit_soiling(daily: Performance, known: Circumstances) -> Soiling:
    """The soiling ratio of each day. It is 1 wherever a loss has not earned the name of dirt."""
    require_enough(daily)
    usual_ageing = ageing_ratio(len(daily.days), USUAL_AGEING)
    # A day of work is part before and part after.
    level = np.where(known.washed | known.repaired, np.nan, np.log(daily.performance / usual_ageing))
    baseline, dropped = _without_drops(Baseline.of(level, daily, known))
    fit = fit_sawtooth(baseline, kinds_of_day(daily, known.washed))
    credit = _credit(fit)
    loss, most, least = (fit.loss_quantile(share) for share in (0.5, 0.95, 0.05))
    dirt = dirt_in(loss, daily, known)
    least = np.maximum(least - (loss - dirt), 0) * (credit == 1)
    margin = _BASELINE_MARGIN + _FIRST_YEAR_MARGIN * np.clip(2 - len(level) / YEAR_DAYS, 0, 1)
    ratio, low, high = np.exp(-credit * dirt), np.exp(-most) - margin, np.minimum(np.exp(-least) + margin, 1)
    coefficients = credit * fit.coefficients + (1 - credit) * baseline.fit()
    clean = usual_ageing * np.exp(baseline.design @ (coefficients * baseline.of_array) - dropped)
    logged = np.where(_within_reach(daily), 1, np.nan)
    dirty = (fit.chain.losses > (loss - dirt)[:, None] + _DIRTY) * fit.belief.loss
    return Soiling(daily.days, ratio * logged, low * logged, high * logged, clean, credit * dirty.sum(axis=1) * logged)


def _rises(ratio: np.ndarray) -> list[tuple[int, int]]:
    """The day before and the last day of each run of rising days that regains a point or more."""
    rising = np.concatenate([[0], np.diff(ratio) > _RISING, [0]])
    runs = zip(np.flatnonzero(np.diff(rising) > 0), np.flatnonzero(np.diff(rising) < 0), strict=True)
    return [(int(before), int(last)) for before, last in runs if ratio[last] - ratio[before] >= _LEAST_RECOVERY]


def recoveries(soiling: Soiling, rain_mm: np.ndarray) -> pl.DataFrame:
    """day, ratio_before, ratio_after and rain_mm of each recovery, dated to its steepest day."""
    ratio, rises = soiling.ratio, _rises(soiling.ratio)
    at = np.array([before + 1 + np.diff(ratio[before : last + 1]).argmax() for before, last in rises], int)
    columns = {
        "day": soiling.days[at],
        "ratio_before": ratio[[before for before, _ in rises]],
        "ratio_after": ratio[[last for _, last in rises]],
        "rain_mm": np.convolve(rain_mm, np.ones(3), "same")[at],
    }
    return pl.DataFrame(columns, nan_to_null=True)


def dry_spells(soiling: Soiling) -> pl.DataFrame:
    """start_day, end_day, days, rate_per_day and end_ratio of each spell of a week or more in which dirt gathered."""
    ratio = soiling.ratio
    known = np.isfinite(ratio)
    rises = np.array(_rises(ratio), int).reshape(-1, 2)
    edges = np.diff(np.concatenate([[0], known, [0]]))
    starts, ends = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) - 1
    bounds = np.column_stack([np.sort([*starts, *rises[:, 1]]), np.sort([*ends, *rises[:, 0]])])
    bounds = bounds[(np.diff(bounds)[:, 0] + 1 >= _LEAST_SPELL_DAYS) & (ratio[bounds[:, 0]] > ratio[bounds[:, 1]])]
    rates = [-np.polyfit(np.arange(first, last + 1), ratio[first : last + 1], 1)[0] for first, last in bounds]
    first, last = bounds.T
    columns = {"start_day": soiling.days[first], "end_day": soiling.days[last], "days": last - first + 1}
    return pl.DataFrame({**columns, "rate_per_day": np.array(rates, float), "end_ratio": ratio[last]})


def without_soiling(matrix: DayMatrix, ratio: np.ndarray, limit_w: np.ndarray) -> DayMatrix:
    """The power of a clean array. It gains nothing where the inverter would have clipped it."""
    cleaned = np.minimum(
        matrix.values / np.nan_to_num(ratio, nan=1)[:, None], np.maximum(matrix.values, limit_w[:, None])
    )
    return replace(matrix, values=cleaned.astype(np.float32))
