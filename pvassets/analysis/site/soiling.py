"""Soiling and ageing, from the daily performance.

Log performance is a yearly cycle, plus linear ageing, less a sawtooth of dirt, plus weather. The sawtooth is a hidden
Markov chain whose rates and chances of recovery are learnt from the site itself.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pvassets.analysis.robust import divide, filled, ridge, running_quantile, spread
from pvassets.analysis.site.dirt_chain import Belief, Chain, clean_log_likelihood, infer
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.performance import FEW_MOMENTS, SOME_MOMENTS, WHOLE_DAY, Performance
from pvassets.analysis.site.solar import SOLSTICE_PHASE, YEAR_DAYS, year_phase
from pvassets.errors import NotApplicable

LEAST_DAYS = 90
LEAST_CLEAR_DAYS = 15
AGEING_DAYS = 680
# Mean losses, and the log odds by which a sawtooth of that size must beat weather alone. Misfit mimics small ones.
_FULL_EVIDENCE = ((0.008, 0.016, 0.03), (40, 12, 4))
# Short of that by up to this much, the loss is shrunk towards none.
_DOUBTFUL_EVIDENCE = 7
_LONGEST_HOLE_DAYS, _REACH_DAYS = 45, 120
_BASELINE_MARGIN = 0.004
# The median in Jordan and Kurtz, "Photovoltaic Degradation Rates: An Analytical Review", 2013. It centres the prior.
_USUAL_AGEING = 0.005
_ROUNDS = 5
_GRID = 56
# The chance of a recovery before the site's own record is heard: by the day's sky, and by its rain.
_BY_SKY = {"bright": 0.008, "mixed": 0.025, "dark": 0.15, "unknown": 0.05}
_BY_RAIN = {"dry": 0.003, "drizzle": 0.1, "shower": 0.6, "downpour": 0.9}
_PRIOR_RECOVERY = np.array([*_BY_SKY.values(), *_BY_RAIN.values()])


@dataclass(frozen=True)
class Soiling:
    """`ratio` (1 is clean) with its 90% interval, by day."""

    days: np.ndarray
    ratio: np.ndarray
    low: np.ndarray
    high: np.ndarray
    clean: np.ndarray  # the performance of a clean array, by season and age

    def to_frame(self) -> pl.DataFrame:
        columns = {"day": self.days, "soiling_ratio": self.ratio, "soiling_low": self.low, "soiling_high": self.high}
        return pl.DataFrame(columns | {"clean_performance": self.clean}, nan_to_null=True)


def seasonal_design(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns for a level and a yearly cycle, and the prior standard deviation of each coefficient."""
    phase = year_phase(days) + SOLSTICE_PHASE
    # The cosines follow the sun, and take up the model's errors of geometry. Only weather feeds the sines.
    waves = [wave(order * phase) for order in (1, 2, 3, 4) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(len(days)), *waves]), np.array(
        [1, 0.028, 0.014, 0.008, 0.005, 0.004, 0.002, 0.003, 0.002]
    )


def _design(daily: Performance) -> tuple[np.ndarray, np.ndarray]:
    """Ageing first, then the seasons, an offset for each later capacity, and one for each lesser grade."""
    seasons, prior = seasonal_design(daily.days)
    years = (np.arange(len(daily.days)) - len(daily.days) / 2) / YEAR_DAYS
    capacities = [daily.capacity_ratio == level for level in np.unique(daily.capacity_ratio) if level != 1]
    offsets = [*capacities, daily.grade == SOME_MOMENTS, daily.grade == FEW_MOMENTS]
    ageing_sd = 0.01 if len(years) >= AGEING_DAYS else 0.005
    return np.column_stack([years, seasons, *offsets]), np.concatenate([[ageing_sd], prior, [0.03] * len(offsets)])


def _kind_of_day(daily: Performance) -> np.ndarray:
    """An index into _PRIOR_RECOVERY."""
    relative = daily.brightness / running_quantile(daily.performance, 15)
    # In a season without lit moments, only the darkest days can be told from the rest.
    roughly = 0.8 * np.minimum(divide(daily.brightness, running_quantile(daily.brightness, 15, 0.8)), 1)
    relative = np.where(np.isnan(relative), roughly, relative)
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
    # Seasons differ: a low sun, or snow about, scatters more.
    seen = np.flatnonzero(np.isfinite(best))
    if len(seen) > 30:
        changes = np.full(len(level), np.nan)
        changes[seen[1:]] = np.abs(np.diff(best[seen]))
        local = filled(running_quantile(changes, 20, 0.6)) / max(np.nanquantile(changes, 0.6), 1e-3)
        noise = np.sqrt(noise**2 + np.maximum(local**2 - 1.5, 0) * near)
    return noise, max(lingering**0.5, 0.004)


def _loss_quantile(belief: Belief, losses: np.ndarray, share: float) -> np.ndarray:
    below = belief.loss.cumsum(axis=1)
    at = (below < share).sum(axis=1).clip(0, len(losses) - 1)
    rows = np.arange(len(at))
    within = (below[rows, at] - share) / np.maximum(belief.loss[rows, at], 1e-12)
    return np.maximum(losses[at] + (0.5 - within) * losses[1], 0)


def require_enough(daily: Performance) -> None:
    if len(daily.days) < LEAST_DAYS:
        raise NotApplicable(f"needs {LEAST_DAYS} days of data, has {len(daily.days)}")
    sunny = int((np.isfinite(daily.performance) & (daily.grade != FEW_MOMENTS)).sum())
    if sunny < LEAST_CLEAR_DAYS:
        raise NotApplicable(f"needs {LEAST_CLEAR_DAYS} days with unshaded sunshine, has {sunny}")


class _Baseline:
    """The level of a clean array: `design @ coefficients`."""

    def __init__(self, daily: Performance, level: np.ndarray, scatter: np.ndarray) -> None:
        self.design, self.prior = _design(daily)
        self.of_whole_days = np.arange(len(self.prior)) < len(self.prior) - 2
        self.level, self.seen = level, np.isfinite(level)
        self.scatter, self.whole = scatter[self.seen], daily.grade == WHOLE_DAY

    def residual(self, coefficients: np.ndarray) -> np.ndarray:
        return self.level - self.design @ coefficients

    def penalty(self, coefficients: np.ndarray) -> float:
        return float(0.5 * ((coefficients / self.prior) ** 2).sum())

    def fit(self, loss: np.ndarray | float = 0.0, slack: np.ndarray | None = None) -> np.ndarray:
        """Given the loss, which may be off by about one of each column of `slack`."""
        design = self.design if slack is None else np.hstack([self.design, slack])
        prior = np.concatenate([self.prior, np.ones(design.shape[1] - len(self.prior))])
        # Neighbouring days share their weather, so they count for less against the priors.
        found = ridge(design[self.seen], (self.level + loss)[self.seen], self.scatter, prior / 2)
        return found[: len(self.prior)]

    def with_noise(self, chain: Chain, left: np.ndarray, doubt: np.ndarray) -> Chain:
        """The chain with its weather set to what is `left` on whole days, and the `doubt` in their loss."""
        whole = self.seen & self.whole
        if whole.sum() < LEAST_CLEAR_DAYS:
            return chain
        found = np.minimum(left[whole] ** 2, (3 * spread(left[whole])) ** 2).mean() + doubt[whole].mean()
        lingering = found - np.mean(chain.noise[whole] ** 2)
        return replace(
            chain, weather_sd=float(np.sqrt(np.clip(lingering, 0.5 * chain.weather_sd**2, chain.weather_sd**2)))
        )

    def upper_edge(self, stiffness: float) -> np.ndarray:
        """Through the best days, which are the clean ones."""
        design, level = self.design[self.seen], self.level[self.seen]
        weights, prior = np.ones(len(level)), np.where(self.prior < 1, self.prior / stiffness, 1)
        for _ in range(20):
            found = ridge(design, level, self.scatter / np.sqrt(weights), prior, rounds=1)
            gap = (level - design @ found) / self.scatter
            weights = np.where(gap > 0, 1, 0.25 / (1 + gap**2 / 2))
        return found


def _slack(belief: Belief, loss: np.ndarray) -> np.ndarray:
    """How the loss of each spell could differ: by its rate, and by what the recovery before it left.

    Refitting these with the baseline lets the two move together. Taking turns would need hundreds of rounds.
    """
    spell = np.floor(np.cumsum(belief.recovery) + 0.5).astype(int)
    members = spell[:, None] == np.unique(spell)
    members = members[:, (members * loss[:, None]).sum(axis=0) > 0.1]
    left = np.where(members, loss[:, None], np.inf).min(axis=0)
    return np.hstack([0.4 * members * (loss[:, None] - left), 0.7 * members * left])


@dataclass(frozen=True)
class _Sawtooth:
    chain: Chain
    coefficients: np.ndarray
    belief: Belief
    log_posterior: float

    @classmethod
    def inferred(cls, baseline: _Baseline, chain: Chain, coefficients: np.ndarray) -> "_Sawtooth":
        belief = infer(baseline.residual(coefficients), chain)
        return cls(chain, coefficients, belief, belief.log_likelihood - baseline.penalty(coefficients))

    @property
    def loss(self) -> np.ndarray:
        return self.belief.loss @ self.chain.losses

    def improved(self, baseline: _Baseline, kind: np.ndarray) -> "_Sawtooth":
        """A round of expectation-maximisation."""
        kinds = len(_PRIOR_RECOVERY)
        counted = np.bincount(kind, self.belief.recovery, kinds) + 10 * _PRIOR_RECOVERY
        chances = counted / (np.bincount(kind, minlength=kinds) + 10)
        shares = self.belief.rate_shares**1.3 + 0.003
        chain = replace(self.chain, recovery=chances[kind], rate_shares=shares / shares.sum())
        coefficients = baseline.fit(self.loss, _slack(self.belief, self.loss))
        doubt = self.belief.loss @ self.chain.losses**2 - self.loss**2
        left = baseline.residual(coefficients) + self.loss
        return self.inferred(baseline, baseline.with_noise(chain, left, doubt), coefficients)


def _log_posterior_if_clean(baseline: _Baseline, chain: Chain) -> float:
    """With all the wandering put down to weather."""
    plain = baseline.fit()
    residual = baseline.residual(plain)
    wander = max(spread(residual[baseline.whole], 0) ** 2 - chain.noise.min() ** 2, chain.weather_sd**2) ** 0.5
    never = replace(chain, losses=np.zeros(1), weather_sd=wander, noise=np.maximum(chain.noise, 0.35 * wander))
    best = max(clean_log_likelihood(residual, replace(never, weather_days=days)) for days in (2.5, 6.0))
    return best - baseline.penalty(plain)


def _within_reach(daily: Performance) -> np.ndarray:
    """The days that the record says something of: not those of a long hole, nor those far from any sunshine."""
    logged = np.flatnonzero(np.isfinite(daily.brightness))
    bounds = np.concatenate([[-1], logged, [len(daily.days)]])
    hole = np.diff(bounds)[np.searchsorted(logged, np.arange(len(daily.days)))]
    sunny = np.isfinite(running_quantile(daily.performance, _REACH_DAYS))
    return (np.isfinite(daily.brightness) | (hole <= _LONGEST_HOLE_DAYS)) & sunny


def fit_soiling(daily: Performance) -> Soiling:
    """The soiling ratio of each day. It is 1 throughout unless a sawtooth explains the record better than weather."""
    require_enough(daily)
    usual_ageing = ageing_ratio(len(daily.days), _USUAL_AGEING)
    level, kind = np.log(daily.performance / usual_ageing), _kind_of_day(daily)
    noise, weather_sd = _noise(level, daily.grade)
    baseline = _Baseline(daily, level, np.hypot(noise, weather_sd))
    starts = [baseline.upper_edge(stiffness) for stiffness in (2, 12)]
    depth = -float(np.nanmin(running_quantile(baseline.residual(starts[1]), 5)))
    chain = Chain(
        losses=np.linspace(0, np.clip(1.2 * depth + 0.03, 0.1, 0.8), _GRID),
        rate_shares=np.array([0.05, 0.15, 0.2, 0.2, 0.2, 0.12, 0.05, 0.03]),
        recovery=_PRIOR_RECOVERY[kind],
        partial=0.2,
        noise=noise,
        weather_sd=weather_sd,
        weather_days=3.0,
    )
    trials = (_Sawtooth.inferred(baseline, chain, start).improved(baseline, kind) for start in starts)
    fit = max(trials, key=lambda trial: trial.log_posterior)
    for _ in range(_ROUNDS):
        fit, before = fit.improved(baseline, kind), fit
        if abs(fit.log_posterior - before.log_posterior) < 0.7:
            break

    evidence = fit.log_posterior - _log_posterior_if_clean(baseline, chain)
    credit = float(np.clip(1 + (evidence - np.interp(fit.loss.mean(), *_FULL_EVIDENCE)) / _DOUBTFUL_EVIDENCE, 0, 1))
    loss, most, least = (_loss_quantile(fit.belief, chain.losses, share) for share in (0.5, 0.95, 0.05))
    ratio = np.exp(-credit * loss)
    # The clean level itself is uncertain too.
    low, high = np.exp(-most) - _BASELINE_MARGIN, np.minimum(np.exp(-least * (credit == 1)) + _BASELINE_MARGIN, 1)
    coefficients = credit * fit.coefficients + (1 - credit) * baseline.fit()
    clean = usual_ageing * np.exp(baseline.design @ (coefficients * baseline.of_whole_days))
    logged = np.where(_within_reach(daily), 1, np.nan)
    return Soiling(daily.days, ratio * logged, low * logged, high * logged, clean)


def fit_degradation(daily: Performance, soiling_ratio: np.ndarray) -> tuple[float, float, float]:
    """The share of output lost a year, and its 95% interval, net of dirt, season and capacity changes."""
    level = np.log(daily.performance / soiling_ratio / ageing_ratio(len(daily.days), _USUAL_AGEING))
    seen = np.flatnonzero(np.isfinite(level))
    span = int(np.ptp(seen)) + 1 if len(seen) else 0
    if span < AGEING_DAYS:
        raise NotApplicable(f"needs sunny days that span about two years, has {span or 'none'}{' days' * (span > 0)}")
    baseline = _Baseline(daily, level, np.hypot(*_noise(level, daily.grade)))
    coefficients = baseline.fit()
    years, others = baseline.design[seen, 0], baseline.design[seen, 1:]
    years = years - others @ np.linalg.solve(others.T @ others + 1e-6 * np.eye(others.shape[1]), others.T @ years)
    # Spans of 45 days are taken as independent, days within one are not.
    by_span = np.bincount(seen // 45, years * baseline.residual(coefficients)[seen].clip(-0.05, 0.05))
    # The fitted dirt has taken up some of the scatter, and a wrong depth in one year would tilt the line.
    of_dirt = 0.009 * np.sqrt(1 - np.nanmean(soiling_ratio)) / years.std() ** 1.5
    # More than 1.96, since the few spans also give the scatter, and the weather of whole years differs.
    margin = 2.8 * float(np.sqrt((by_span**2).sum() / (years @ years) ** 2 + of_dirt**2 + 0.0005**2))
    rate = _USUAL_AGEING - float(coefficients[0])
    return rate, rate - margin, rate + margin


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
    known = np.isfinite(ratio)
    rises = np.array(_rises(ratio), int).reshape(-1, 2)
    edges = np.diff(np.concatenate([[0], known, [0]]))
    starts, ends = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) - 1
    bounds = np.column_stack([np.sort([*starts, *rises[:, 1]]), np.sort([*ends, *rises[:, 0]])])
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
    cleaned = np.minimum(
        matrix.values / np.nan_to_num(ratio, nan=1)[:, None], np.maximum(matrix.values, limit_w[:, None])
    )
    return replace(matrix, values=cleaned.astype(np.float32))
