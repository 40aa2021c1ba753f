"""How log performance wanders when nothing is wrong, as a Gaussian process, and what stands out from that.

Haze, heat and the model's own errors last for days, weeks or years. A trend or a step is sure only against all of them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pvassets.analysis.robust import running_quantile, spread
from pvassets.analysis.site.solar import SOLSTICE_PHASE, year_phase

WEATHER_DAYS = 3.0  # an air mass stays about this long
_SPELL_DAYS = 20.0  # a hazy or a hot spell, or a dry one's dirt
_LEAST_SPELL_SD = 0.004
_MOST_POINTS = 400  # longer records are pooled, since the cost goes with the cube
_OUTLIER_SDS = 2.5
_MOST_STEPS = 40
# Prior standard deviations, in logs: of a level, then of the cosine and the sine of four yearly harmonics.
_SEASONS_SD = np.array([1, 0.028, 0.014, 0.008, 0.005, 0.004, 0.002, 0.003, 0.002])


def seasonal_design(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns for a level and a yearly cycle, and the prior standard deviation of each coefficient."""
    phase = year_phase(days) + SOLSTICE_PHASE
    # The cosines follow the sun, and take up the model's errors of geometry. Only weather feeds the sines.
    waves = [wave(order * phase) for order in (1, 2, 3, 4) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(len(days)), *waves]), _SEASONS_SD


class Step(NamedTuple):
    """`day` is the first one seen at the new level, and `before` the last at the old. `size` is in logs."""

    before: int
    day: int
    size: float
    sd: float


@dataclass(frozen=True)
class Wander:
    """Observed days, pooled into points. `pooling` is points by observations, and its rows sum to 1."""

    seen: np.ndarray
    observed: np.ndarray
    pooling: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(
        cls, level: np.ndarray, noise: np.ndarray, weather_sd: float, design: np.ndarray, prior_sd: np.ndarray
    ) -> "Wander":
        """By day: `level` (NaN where not observed), its own `noise`, and the columns of what else may move it."""
        seen = np.flatnonzero(np.isfinite(level))
        observed, noise = level[seen], noise[seen]
        stray = np.abs(observed - running_quantile(observed, 2)) / (_OUTLIER_SDS * np.hypot(noise, weather_sd))
        variance = noise**2 + np.where(stray > 1, (stray * _OUTLIER_SDS) ** 2 * (noise**2 + weather_sd**2), 0)
        width = next(days for days in range(1, len(level) + 1) if len(np.unique(seen // days)) <= _MOST_POINTS)
        pooling = (np.unique(seen // width)[:, None] == seen // width) / variance
        pooling /= pooling.sum(axis=1, keepdims=True)
        columns = pooling @ design[seen] * prior_sd
        wander = cls(seen, observed, pooling, np.diag(pooling**2 @ variance) + columns @ columns.T)
        wander = wander.lingering(weather_sd, WEATHER_DAYS)
        left = np.full(len(level), np.nan)
        left[seen] = observed - (design[seen] * prior_sd) @ columns.T @ np.linalg.solve(wander.covariance, wander.level)
        # From the changes over two spells' time, which a lasting step hardly enters.
        smooth, lag = running_quantile(left, int(_SPELL_DAYS)), 2 * int(_SPELL_DAYS)
        slow = spread(smooth[lag:] - smooth[:-lag], 0)
        return wander.sloping(max(slow, _LEAST_SPELL_SD) / _SPELL_DAYS)

    @property
    def level(self) -> np.ndarray:
        return self.pooling @ self.observed

    @property
    def apart(self) -> np.ndarray:
        days = self.pooling @ self.seen
        return np.abs(days[:, None] - days)

    def pooled(self, by_day: np.ndarray) -> np.ndarray:
        return self.pooling @ by_day[self.seen]

    def lingering(self, sd: np.ndarray | float, days: float) -> "Wander":
        """With a further part that is forgotten over so many days. Its `sd` may be by day."""
        sds = self.pooled(sd) if isinstance(sd, np.ndarray) else np.full(len(self.pooling), sd)
        return replace(self, covariance=self.covariance + np.outer(sds, sds) * np.exp(-self.apart / days))

    def sloping(self, per_day: float) -> "Wander":
        """With a further part that is smooth, and rises or falls by about this much a day for some weeks."""
        apart = self.apart / _SPELL_DAYS
        return replace(self, covariance=self.covariance + (per_day * _SPELL_DAYS) ** 2 * (1 + apart) * np.exp(-apart))

    def effect(self, shape: np.ndarray) -> tuple[float, float]:
        """How much of a daily shape the level holds, and the standard deviation of that."""
        pooled = self.pooled(shape)
        weights = np.linalg.solve(self.covariance, pooled)
        precision = max(float(weights @ pooled), 1e-12)
        return float(weights @ self.level) / precision, precision**-0.5

    def steps(self, least_sds: float) -> list[Step]:
        """The lasting steps, up and down, that stand this many standard deviations out; in order of time."""
        later = np.tri(len(self.pooling))[:, 1:]
        weights = np.linalg.solve(self.covariance, later)
        shared, pull = later.T @ weights, weights.T @ self.level
        left, unclaimed, chosen = shared, pull, list[int]()
        while len(chosen) < min(_MOST_STEPS, len(pull)):
            score = np.abs(unclaimed) / np.sqrt(np.maximum(np.diag(left), 1e-6))
            if score[at := int(score.argmax())] < least_sds:
                break
            chosen.append(at)
            gain = left[:, at] / left[at, at]
            left, unclaimed = left - np.outer(gain, left[at]), unclaimed - gain * unclaimed[at]
        chosen.sort()
        doubt = np.linalg.inv(shared[np.ix_(chosen, chosen)])
        found = zip(chosen, doubt @ pull[chosen], np.sqrt(np.diag(doubt)), strict=True)
        return [Step(*self._dated(at, size), float(size), float(sd)) for at, size, sd in found]

    def _dated(self, point: int, size: float) -> tuple[int, int]:
        """The two observed days, of this point and the next, between which the level moves most."""
        members = np.flatnonzero(self.pooling[point : point + 2].any(axis=0))
        gaps = np.sign(size) * (self.observed[members] - self.level[point : point + 2].mean())
        at = members[int(gaps.cumsum()[:-1].argmin())]
        return int(self.seen[at]), int(self.seen[at + 1])
