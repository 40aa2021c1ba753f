"""The performance of a clean array: a yearly cycle, ageing and lasting steps, with the weather's scatter about it."""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.robust import filled, ridge, running_quantile, spread
from pvassets.analysis.site.circumstances import Circumstances
from pvassets.analysis.site.performance import FEW_MOMENTS, SOME_MOMENTS, WHOLE_DAY, Performance
from pvassets.analysis.site.solar import YEAR_DAYS
from pvassets.analysis.site.wander import WEATHER_DAYS, Wander, seasonal_design

# Prior standard deviations, in logs.
_LOW_SUN_SD = 0.4  # that is 13% under a midwinter sun at 51°
_AGEING_SD = 0.01  # a year
_OFFSET_SD = 0.03  # of a measured change of capacity, and of a lesser grade
STEP_SD = 0.15  # of a step of unknown size
_LOW_SUN_NOISE = 0.06  # the scatter that polar night would add

# What a record with few clear days is taken to scatter by, and the pairs of days that this counts for.
_USUAL_SCATTER, _USUAL_PAIRS = 0.015, 3
_LEAST_NOISE, _LEAST_WEATHER = 0.002, 0.004
_LESSER_GRADE = 1.3  # times a whole day's scatter, at the least
_ROUGH_SEASON = 1.5  # times the usual variance, from which a season counts as rougher


def _variance_at(level: np.ndarray, lags: tuple[int, ...]) -> float:
    """Half the variance of the changes over so many days."""
    changes = np.concatenate([level[lag:] - level[:-lag] for lag in lags])
    pairs = np.isfinite(changes).sum() / len(lags)
    found = spread(changes, 2**0.5 * _USUAL_SCATTER) ** 2 / 2
    return float((pairs * found + _USUAL_PAIRS * max(found, _USUAL_SCATTER**2)) / (pairs + _USUAL_PAIRS))


def _noise(level: np.ndarray, grade: np.ndarray) -> tuple[np.ndarray, float]:
    """Each day's own scatter, and that of the lingering weather, from the changes over a day and over several."""
    best = np.where(grade == WHOLE_DAY, level, np.nan)
    near, far = _variance_at(best, (1,)), _variance_at(best, (3, 4, 5))
    # The shares of the weather that are forgotten after one day and after four.
    soon, later = 1 - np.exp(-np.array([1, 4]) / WEATHER_DAYS)
    # The bounds keep either part from vanishing, as a difference of two rough figures would let it.
    lingering = float(np.clip((far - near) / (later - soon), 0.3 * near, 2.5 * near))
    own = max(near - soon * lingering, 0.16 * lingering, _LEAST_NOISE**2) ** 0.5
    noise = np.full(len(level), own)
    around = filled(running_quantile(best, 4), 0)
    for lesser in (SOME_MOMENTS, FEW_MOMENTS):
        scatter = spread((level - around)[grade == lesser], 3 * _USUAL_SCATTER)
        noise[grade == lesser] = max(scatter**2 - lingering / 2, (_LESSER_GRADE * own) ** 2) ** 0.5
    # Seasons differ: a low sun, or snow about, scatters more.
    seen = np.flatnonzero(np.isfinite(best))
    if len(seen) > 30:
        changes = np.full(len(level), np.nan)
        changes[seen[1:]] = np.abs(np.diff(best[seen]))
        local = filled(running_quantile(changes, 20, 0.6)) / max(np.nanquantile(changes, 0.6), 1e-3)
        noise = np.sqrt(noise**2 + np.maximum(local**2 - _ROUGH_SEASON, 0) * near)
    return noise, max(lingering**0.5, _LEAST_WEATHER)


@dataclass(frozen=True)
class Baseline:
    """`level` is each day's log performance, NaN where not observed. A clean array's is `design @ coefficients`.

    The first column is the years. `of_array` marks those of the array itself, and not of how a day was measured.
    """

    level: np.ndarray
    whole: np.ndarray
    noise: np.ndarray
    weather_sd: float
    design: np.ndarray
    prior: np.ndarray
    of_array: np.ndarray

    @classmethod
    def of(cls, level: np.ndarray, daily: Performance, known: Circumstances) -> "Baseline":
        seasons, seasons_sd = seasonal_design(daily.days)
        years = (np.arange(len(level)) - len(level) / 2) / YEAR_DAYS
        capacities = [daily.capacity_ratio == ratio for ratio in np.unique(daily.capacity_ratio) if ratio != 1]
        grades = [daily.grade == SOME_MOMENTS, daily.grade == FEW_MOMENTS]
        design = np.column_stack([years, seasons, known.low_sun, *capacities, *grades])
        # Until the seasons have come round again, a slope is more likely theirs than age.
        ageing_sd = _AGEING_SD * np.clip(len(level) / (2 * YEAR_DAYS), 0.5, 1)
        prior = np.array([ageing_sd, *seasons_sd, _LOW_SUN_SD, *[_OFFSET_SD] * len(capacities + grades)])
        noise, weather_sd = _noise(level, daily.grade)
        noise = np.hypot(noise, _LOW_SUN_NOISE * known.low_sun)
        of_array = np.arange(len(prior)) < len(prior) - len(grades)
        found = cls(level, daily.grade == WHOLE_DAY, noise, weather_sd, design, prior, of_array)
        ends = np.flatnonzero(np.diff(known.repaired, append=False) & known.repaired) + 1
        return found.with_spans([(int(day), len(level), STEP_SD) for day in ends])

    @property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.level)

    @property
    def scatter(self) -> np.ndarray:
        return np.hypot(self.noise, self.weather_sd)[self.seen]

    def wander(self) -> Wander:
        return Wander.of(self.level, self.noise, self.weather_sd, self.design, self.prior)

    def with_spans(self, spans: list[tuple[int, int, float]]) -> "Baseline":
        """With a level of its own, and that prior, for each span from a first day up to an end."""
        days = np.arange(len(self.level))
        return replace(
            self,
            design=np.column_stack([self.design, *((days >= first) & (days < end) for first, end, _ in spans)]),
            prior=np.append(self.prior, [sd for *_, sd in spans]),
            of_array=np.append(self.of_array, np.ones(len(spans), bool)),
        )

    def backwards(self) -> "Baseline":
        return replace(
            self, level=self.level[::-1], whole=self.whole[::-1], noise=self.noise[::-1], design=self.design[::-1]
        )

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

    def upper_edge(self, stiffness: float) -> np.ndarray:
        """Through the best days, which are the clean ones."""
        design, level, scatter = self.design[self.seen], self.level[self.seen], self.scatter
        weights, prior = np.ones(len(level)), np.where(self.prior < 1, self.prior / stiffness, 1)
        for _ in range(20):
            found = ridge(design, level, scatter / np.sqrt(weights), prior, rounds=1)
            gap = (level - design @ found) / scatter
            weights = np.where(gap > 0, 1, 0.25 / (1 + gap**2 / 2))
        return found
