"""Fitting the chain of dirt to a site, and how much better it explains the record than its rivals do."""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.robust import divide, running_quantile, spread
from pvassets.analysis.site.baseline import Baseline
from pvassets.analysis.site.dirt_chain import Belief, Chain, clean_log_likelihood, infer
from pvassets.analysis.site.performance import Performance
from pvassets.analysis.site.wander import WEATHER_DAYS

_ROUNDS, _SETTLED = 5, 0.7  # rounds of fitting at most, and the gain in log odds that ends them
_GRID = 56
_LEAST_WHOLE_DAYS = 15
# The chance of a recovery before the site's own record is heard: by the day's sky, by its rain, and at a logged wash.
_BY_SKY = {"bright": 0.008, "mixed": 0.025, "dark": 0.15, "unknown": 0.05}
_BY_RAIN = {"dry": 0.003, "drizzle": 0.1, "shower": 0.6, "downpour": 0.9}
_PRIOR_RECOVERY = np.array([*_BY_SKY.values(), *_BY_RAIN.values(), 0.98])
_PRIOR_DAYS = 10  # what those chances count for
_SKY_EDGES, _RAIN_EDGES_MM = (0.5, 0.9), (0.3, 2.5, 8)
_RATE_SHARES = np.array([0.05, 0.15, 0.2, 0.2, 0.2, 0.12, 0.05, 0.03])  # of dirt_chain.RATES, likewise
_PARTIAL = 0.2
_STIFFNESS = (2, 12)  # of the baselines to start from: one that follows the seasons, and one that hardly bends
_RATE_SLACK, _LEFT_SLACK = 0.4, 0.7  # how far a spell's rate, and the dirt that it began with, may be off
_LINGERING_DAYS = (2.5, 6.0, 15.0)  # of weather that might explain it all
_BEYOND_DOUBT = 50  # log odds that refitting a rival does not make up


def relative_brightness(daily: Performance) -> np.ndarray:
    """Each day's energy over that of a clear day about then, with the array as dirty as it was."""
    relative = daily.brightness / running_quantile(daily.performance, 15)
    # In a season without lit moments, only the darkest days can be told from the rest.
    roughly = 0.8 * np.minimum(divide(daily.brightness, running_quantile(daily.brightness, 15, 0.8)), 1)
    return np.where(np.isnan(relative), roughly, relative)


def kinds_of_day(daily: Performance, washed: np.ndarray) -> np.ndarray:
    """Days of one kind share their chance of a recovery."""
    relative = relative_brightness(daily)
    by_sky = np.where(np.isnan(relative), 3, 2 - np.digitize(relative, _SKY_EDGES))
    by_rain = len(_BY_SKY) + np.digitize(daily.rain_mm, _RAIN_EDGES_MM)
    return np.where(washed, len(_PRIOR_RECOVERY) - 1, np.where(np.isnan(daily.rain_mm), by_sky, by_rain))


def _slack(belief: Belief, loss: np.ndarray) -> np.ndarray:
    """How the loss of each spell could differ: by its rate, and by what the recovery before it left.

    Refitting these with the baseline lets the two move together. Taking turns would need hundreds of rounds.
    """
    spell = np.floor(np.cumsum(belief.recovery) + 0.5).astype(int)
    members = spell[:, None] == np.unique(spell)
    members = members[:, (members * loss[:, None]).sum(axis=0) > 0.1]
    left = np.where(members, loss[:, None], np.inf).min(axis=0)
    return np.hstack([_RATE_SLACK * members * (loss[:, None] - left), _LEFT_SLACK * members * left])


def _with_weather(chain: Chain, whole: np.ndarray, left: np.ndarray, doubt: np.ndarray) -> Chain:
    """The chain with its weather set to what is `left` on whole days, and the `doubt` in their loss."""
    if whole.sum() < _LEAST_WHOLE_DAYS:
        return chain
    found = np.minimum(left[whole] ** 2, (3 * spread(left[whole])) ** 2).mean() + doubt[whole].mean()
    lingering = found - np.mean(chain.noise[whole] ** 2)
    return replace(chain, weather_sd=float(np.sqrt(np.clip(lingering, chain.weather_sd**2 / 2, chain.weather_sd**2))))


@dataclass(frozen=True)
class Sawtooth:
    baseline: Baseline
    kind: np.ndarray
    chain: Chain
    coefficients: np.ndarray
    belief: Belief

    @classmethod
    def inferred(cls, baseline: Baseline, kind: np.ndarray, chain: Chain, coefficients: np.ndarray) -> "Sawtooth":
        return cls(baseline, kind, chain, coefficients, infer(baseline.residual(coefficients), chain))

    @property
    def log_posterior(self) -> float:
        return self.belief.log_likelihood - self.baseline.penalty(self.coefficients)

    @property
    def loss(self) -> np.ndarray:
        return self.belief.loss @ self.chain.losses

    def loss_quantile(self, share: float) -> np.ndarray:
        chances, losses = self.belief.loss, self.chain.losses
        below = chances.cumsum(axis=1)
        at = (below < share).sum(axis=1).clip(0, len(losses) - 1)
        rows = np.arange(len(at))
        within = (below[rows, at] - share) / np.maximum(chances[rows, at], 1e-12)
        return np.maximum(losses[at] + (0.5 - within) * losses[1], 0)

    def improved(self) -> "Sawtooth":
        """A round of expectation-maximisation."""
        baseline, kind, loss, kinds = self.baseline, self.kind, self.loss, len(_PRIOR_RECOVERY)
        counted = np.bincount(kind, self.belief.recovery, kinds) + _PRIOR_DAYS * _PRIOR_RECOVERY
        chances = counted / (np.bincount(kind, minlength=kinds) + _PRIOR_DAYS)
        # Sharpened to settle sooner, with a floor so that no rate is ruled out.
        shares = self.belief.rate_shares**1.3 + 0.003
        chain = replace(self.chain, recovery=chances[kind], rate_shares=shares / shares.sum())
        coefficients = baseline.fit(loss, _slack(self.belief, loss))
        doubt = self.belief.loss @ self.chain.losses**2 - loss**2
        chain = _with_weather(chain, baseline.seen & baseline.whole, baseline.residual(coefficients) + loss, doubt)
        return self.inferred(baseline, kind, chain, coefficients)

    def settled(self) -> "Sawtooth":
        fit = self
        for _ in range(_ROUNDS):
            fit, before = fit.improved(), fit
            if abs(fit.log_posterior - before.log_posterior) < _SETTLED:
                break
        return fit

    def against_weather(self) -> float:
        """Log odds against a clean array, with all the wandering put down to weather and the seasons."""
        baseline = self.baseline
        plain = baseline.fit()
        residual = baseline.residual(plain)
        lingering = spread(residual[baseline.whole], 0) ** 2 - baseline.noise.min() ** 2
        wander = max(lingering, baseline.weather_sd**2) ** 0.5
        # The weather has few levels, and the noise must fill the gaps between them.
        noise = np.maximum(baseline.noise, 0.35 * wander)
        never = replace(self.chain, losses=np.zeros(1), weather_sd=wander, noise=noise)
        best = max(clean_log_likelihood(residual, replace(never, weather_days=days)) for days in _LINGERING_DAYS)
        return self.log_posterior - best + baseline.penalty(plain)

    def against_reversal(self) -> float:
        """Log odds against the same chain on the record played backwards.

        Dirt comes slowly and goes at once. Seasons, haze, limits and faults look much the same in either direction.
        """
        chain = replace(self.chain, recovery=self.chain.recovery[::-1], noise=self.chain.noise[::-1])
        rival = self.inferred(self.baseline.backwards(), self.kind[::-1], chain, self.coefficients)
        if self.log_posterior - rival.log_posterior < _BEYOND_DOUBT:
            rival = max(rival, fit_sawtooth(rival.baseline, rival.kind), key=lambda fit: fit.log_posterior)
        return self.log_posterior - rival.log_posterior


def fit_sawtooth(baseline: Baseline, kind: np.ndarray) -> Sawtooth:
    starts = [baseline.upper_edge(stiffness) for stiffness in _STIFFNESS]
    depth = -float(np.nanmin(running_quantile(baseline.residual(starts[1]), 5)))
    chain = Chain(
        losses=np.linspace(0, np.clip(1.2 * depth + 0.03, 0.1, 0.8), _GRID),  # a little past the deepest dip
        rate_shares=_RATE_SHARES,
        recovery=_PRIOR_RECOVERY[kind],
        partial=_PARTIAL,
        noise=baseline.noise,
        weather_sd=baseline.weather_sd,
        weather_days=WEATHER_DAYS,
    )
    trials = (Sawtooth.inferred(baseline, kind, chain, start).improved() for start in starts)
    return max(trials, key=lambda trial: trial.log_posterior).settled()
