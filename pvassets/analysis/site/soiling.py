"""Soiling and ageing, from the daily performance.

Log performance is a yearly cycle, plus linear ageing, less a sawtooth of dirt, plus weather. The sawtooth is a hidden
Markov chain whose rates and chances of recovery are learnt from the site itself.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pvassets.analysis.site.dirt_chain import Belief, Chain, clean_log_likelihood, infer
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.performance import FEW_MOMENTS, SOME_MOMENTS, WHOLE_DAY, Performance
from pvassets.analysis.site.robust import filled, ridge, running_quantile, spread
from pvassets.analysis.site.solar import YEAR_DAYS, year_phase
from pvassets.errors import NotApplicable

LEAST_DAYS = 90
LEAST_CLEAR_DAYS = 15
AGEING_DAYS = 700
_ROUNDS = 6
_GRID = 64
# The chance of a recovery before the site's own record is heard: by the day's sky, and by its rain.
_BY_SKY = {"bright": 0.008, "mixed": 0.025, "dark": 0.15, "unknown": 0.05}
_BY_RAIN = {"dry": 0.003, "drizzle": 0.1, "shower": 0.6, "downpour": 0.9}
_PRIOR_RECOVERY = np.array([*_BY_SKY.values(), *_BY_RAIN.values()])


@dataclass(frozen=True)
class Soiling:
    """`ratio` (1 is clean) with its 90% interval, by day; and the ageing a year with its 95% interval, if known."""

    days: np.ndarray
    ratio: np.ndarray
    low: np.ndarray
    high: np.ndarray
    degradation: tuple[float, float, float] | None

    def to_frame(self) -> pl.DataFrame:
        columns = {"day": self.days, "soiling_ratio": self.ratio, "soiling_low": self.low, "soiling_high": self.high}
        return pl.DataFrame(columns, nan_to_null=True)


def seasonal_design(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns for a level and a yearly cycle, and the prior standard deviation of each coefficient."""
    phase = year_phase(days)
    waves = [wave(order * phase) for order in (1, 2, 3) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(len(days)), *waves]), np.array([1, 0.025, 0.025, 0.008, 0.008, 0.003, 0.003])


def _design(daily: Performance) -> tuple[np.ndarray, np.ndarray]:
    """Ageing first, then the seasons, an offset for each lesser grade, and one for each later capacity."""
    seasons, prior = seasonal_design(daily.days)
    years = (np.arange(len(daily.days)) - len(daily.days) / 2) / YEAR_DAYS
    capacities = [daily.capacity_ratio == level for level in np.unique(daily.capacity_ratio) if level != 1]
    offsets = [daily.grade == SOME_MOMENTS, daily.grade == FEW_MOMENTS, *capacities]
    ageing_sd = 0.02 if len(years) >= AGEING_DAYS else 0.006
    return np.column_stack([years, seasons, *offsets]), np.concatenate([[ageing_sd], prior, [0.03] * len(offsets)])


def _kind_of_day(daily: Performance) -> np.ndarray:
    """An index into _PRIOR_RECOVERY."""
    relative = daily.brightness / filled(running_quantile(daily.performance, 15), 1)
    by_sky = np.where(np.isnan(relative), 3, 2 - np.digitize(relative, [0.5, 0.9]))
    return np.where(np.isnan(daily.rain_mm), by_sky, 4 + np.digitize(daily.rain_mm, [0.3, 2.5, 8]))


def _noise(level: np.ndarray, grade: np.ndarray) -> tuple[np.ndarray, float]:
    """Each day's own scatter, and that of the lingering weather, from the changes over a day and over several."""
    best = np.where(grade == WHOLE_DAY, level, np.nan)
    fallback = spread(np.diff(best[np.isfinite(best)]), 0.03)
    near, far = (
        spread(np.concatenate([best[lag:] - best[:-lag] for lag in lags]), fallback) ** 2 / 2
        for lags in ((1,), (3, 4, 5))
    )
    lingering = float(np.clip((far - near) / 0.45, 0.3 * near, 2.5 * near))
    own = max(near - 0.28 * lingering, 0.16 * lingering, 0.002**2) ** 0.5
    noise = np.full(len(level), own)
    around = filled(running_quantile(best, 4), 0)
    for lesser in (SOME_MOMENTS, FEW_MOMENTS):
        scatter = spread((level - around)[grade == lesser], 0.05)
        noise[grade == lesser] = max(scatter**2 - 0.5 * lingering, (1.3 * own) ** 2) ** 0.5
    return noise, max(lingering**0.5, 0.002)


def _loss_quantile(belief: Belief, losses: np.ndarray, share: float) -> np.ndarray:
    below = belief.loss.cumsum(axis=1)
    at = (below < share).sum(axis=1).clip(0, len(losses) - 1)
    rows = np.arange(len(at))
    within = (below[rows, at] - share) / np.maximum(belief.loss[rows, at], 1e-12)
    return np.maximum(losses[at] + (0.5 - within) * losses[1], 0)


def _ageing(design: np.ndarray, residual: np.ndarray, slope: float) -> tuple[float, float, float]:
    """The yearly loss and its interval. Months are taken as independent, days within one are not."""
    seen = np.flatnonzero(np.isfinite(residual))
    years = design[seen, 0]
    others = design[seen, 1:]
    years = years - others @ np.linalg.solve(others.T @ others + 1e-6 * np.eye(others.shape[1]), others.T @ years)
    by_month = np.bincount(seen // 45, years * residual[seen].clip(-0.05, 0.05))
    margin = 2.2 * float(np.hypot(np.sqrt((by_month**2).sum()) / (years @ years), 0.0005))
    return -slope, -slope - margin, -slope + margin


def require_enough(daily: Performance) -> None:
    if len(daily.days) < LEAST_DAYS:
        raise NotApplicable(f"needs {LEAST_DAYS} days of data, has {len(daily.days)}")
    sunny = int((np.isfinite(daily.performance) & (daily.grade != FEW_MOMENTS)).sum())
    if sunny < LEAST_CLEAR_DAYS:
        raise NotApplicable(f"needs {LEAST_CLEAR_DAYS} days with unshaded sunshine, has {sunny}")


def fit_soiling(daily: Performance) -> Soiling:
    """The soiling ratio of each day. It is 1 throughout unless a sawtooth explains the record better than weather."""
    require_enough(daily)
    level = np.log(daily.performance)
    seen = np.isfinite(level)
    design, prior = _design(daily)
    noise, weather_sd = _noise(level, daily.grade)
    total = np.hypot(noise, weather_sd)
    # Neighbouring days share their weather, so they count for less against the priors.
    loose = 2 * prior

    def baseline(target: np.ndarray) -> np.ndarray:
        return ridge(design[seen], target[seen], total[seen], loose / 4)

    plain = baseline(level)
    residual = level - design @ plain
    kind = _kind_of_day(daily)
    depth = float(np.quantile(residual[seen], 0.9) - np.nanmin(running_quantile(residual, 5)))
    chain = Chain(
        losses=np.linspace(0, np.clip(1.3 * depth, 0.1, 0.7), _GRID),
        rate_shares=np.array([0.05, 0.15, 0.2, 0.2, 0.2, 0.12, 0.05, 0.03]),
        recovery=_PRIOR_RECOVERY[kind],
        partial=0.25,
        noise=noise,
        weather_sd=weather_sd,
        weather_days=3.0,
    )
    wander = max(spread(residual[daily.grade == WHOLE_DAY], 0) ** 2 - noise.min() ** 2, weather_sd**2) ** 0.5
    never = replace(chain, losses=np.zeros(1), weather_sd=wander, noise=np.maximum(noise, 0.35 * wander))
    clean = max(clean_log_likelihood(residual, replace(never, weather_days=days)) for days in (2.5, 6.0))
    clean -= 0.5 * ((plain / prior) ** 2).sum()

    # Start from the upper edge of the record, which is where the clean days are.
    fitted = plain
    for _ in range(8):
        above = level > design @ fitted
        fitted = ridge(design[seen], level[seen], (total * np.where(above, 1, 3))[seen], loose / 4, rounds=1)
    for _ in range(_ROUNDS):
        belief = infer(level - design @ fitted, chain)
        dusty = belief.log_likelihood - 0.5 * ((fitted / prior) ** 2).sum()
        loss = belief.loss @ chain.losses
        fitted = fitted + 1.6 * (baseline(level + loss) - fitted)
        chances = (np.bincount(kind, belief.recovery, 8) + 10 * _PRIOR_RECOVERY) / (np.bincount(kind, minlength=8) + 10)
        shares = belief.rate_shares**1.3 + 0.003
        chain = replace(chain, recovery=chances[kind], rate_shares=shares / shares.sum())
    DEBUG.update(llr=dusty - clean, chain=chain, base=design @ fitted, loss=loss, chances=chances)

    if dusty - clean > 6:
        ratio, low, high = (np.exp(-_loss_quantile(belief, chain.losses, share)) for share in (0.5, 0.95, 0.05))
        fitted = baseline(level + loss)
    else:
        ratio, high, fitted, loss = np.ones(len(level)), np.ones(len(level)), plain, np.zeros(len(level))
        low = np.exp(-_loss_quantile(belief, chain.losses, 0.9))
    known = len(level) >= AGEING_DAYS and np.ptp(np.flatnonzero(seen)) >= AGEING_DAYS - 60
    ageing = _ageing(design, level + loss - design @ fitted, float(fitted[0])) if known else None
    return Soiling(daily.days, ratio, low, high, ageing)


def _rises(ratio: np.ndarray) -> list[tuple[int, int]]:
    """The day before and the last day of each run of rising days that regains a point or more."""
    rising = np.concatenate([[0], np.diff(ratio) > 0.001, [0]])
    runs = zip(np.flatnonzero(np.diff(rising) > 0), np.flatnonzero(np.diff(rising) < 0), strict=True)
    return [(int(before), int(last)) for before, last in runs if ratio[last] - ratio[before] >= 0.01]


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
    bounds = np.array([0, *np.ravel(_rises(ratio)), len(ratio) - 1], int).reshape(-1, 2)
    bounds = bounds[(np.diff(bounds)[:, 0] >= 6) & (ratio[bounds[:, 0]] > ratio[bounds[:, 1]])]
    rates = [-np.polyfit(np.arange(first, last + 1), ratio[first : last + 1], 1)[0] for first, last in bounds]
    first, last = bounds.T
    columns = {"start_day": soiling.days[first], "end_day": soiling.days[last], "days": last - first + 1}
    return pl.DataFrame({**columns, "rate_per_day": np.array(rates, float), "end_ratio": ratio[last]})


def ageing_ratio(days: int, degradation_per_year: float | None) -> np.ndarray:
    """Each day's output over that of the first, by age alone."""
    return np.exp(-(degradation_per_year or 0.0) * np.arange(days) / YEAR_DAYS)


def without_soiling(matrix: DayMatrix, ratio: np.ndarray, limit_w: np.ndarray) -> DayMatrix:
    """The power of a clean array. It gains nothing where the inverter would have clipped it."""
    cleaned = np.minimum(matrix.values / ratio[:, None], np.maximum(matrix.values, limit_w[:, None]))
    return replace(matrix, values=cleaned.astype(np.float32))


DEBUG = {}
