"""The least-squares core of the dust model: one region, with the washes and the weights held fixed.

    log yield[site, day] = weather[day] + shapes[day] . coefficients[site] + soiling[site, day] + noise
    soiling[site, day] - soiling[site, day - 1] = -pace[site] * dust[day] + a small random step, except at a wash

Each site's soiling forms a tridiagonal system, and its few coefficients a Schur complement. Weather and dust, which
the sites share, are found by conjugate gradients. The cost is linear in sites and in days.
"""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.fleet.baselines import Shapes

# Standard deviations: of a site's pace about 1, and of the dust's daily change and its level (a loose pull to zero).
_PACE_SPREAD, _DUST_STEP, _DUST_SPREAD = 0.35, 0.00025, 0.016
_GRADIENT_STEPS = 20


@dataclass(frozen=True)
class Precisions:
    """Site x day, inverse variances: of the yield, of the step from the day before, and of soiling being zero."""

    data: np.ndarray
    step: np.ndarray
    zero: np.ndarray


@dataclass(frozen=True)
class Fit:
    """Site x day `soiling` and `residual` in logs, each site's `pace`, and each day's `weather` and `dust`.

    `coefficients` is site x shape.
    """

    soiling: np.ndarray
    residual: np.ndarray
    pace: np.ndarray
    weather: np.ndarray
    dust: np.ndarray
    coefficients: np.ndarray


class _Chain:
    """The factorised precision of random walks, one a row. `step[:, 0]` must be 0, which keeps the rows apart."""

    def __init__(self, step: np.ndarray, level: np.ndarray) -> None:
        from scipy.linalg.lapack import dpttrf

        diagonal = level + step
        diagonal[:, :-1] += step[:, 1:]
        self._factors = dpttrf(diagonal.ravel(), -step.ravel()[1:])[:2]
        self._shape = step.shape

    def solve(self, right: np.ndarray) -> np.ndarray:
        from scipy.linalg.lapack import dpttrs

        return dpttrs(*self._factors, right.reshape(-1, len(self._factors[0])).T)[0].T.reshape(right.shape)

    def log_determinants(self) -> np.ndarray:
        return np.log(self._factors[0]).reshape(self._shape).sum(axis=1)


def _steps(values: np.ndarray) -> np.ndarray:
    steps = values.copy()
    steps[:, 1:] -= values[:, :-1]
    return steps


def _steps_transposed(values: np.ndarray) -> np.ndarray:
    result = values.copy()
    result[:, :-1] -= values[:, 1:]
    return result


class Sawtooth:
    """Chooses for each site among four accounts (dusty or not, shaded or not) by their evidence, then fits them.

    `dust` is linearised about the `last` fit. `room` is the share of new dust that still costs light. `doubt` is
    account x site, in nats, in the order: neither, shaded, dusty, both.
    """

    def __init__(
        self, log_yield: np.ndarray, shapes: Shapes, weights: Precisions, last: Fit, room: np.ndarray, doubt: np.ndarray
    ) -> None:
        self._yield, self._shapes, self._weights, self._last = log_yield, shapes, weights, last
        columns, sites, count = shapes.columns, len(log_yield), shapes.columns.shape[1]
        self._fall = last.dust * room
        self._chain = _Chain(weights.step, weights.data + weights.zero)
        self._cross = np.empty((count + 1, *log_yield.shape))
        np.multiply(columns.T[:, None, :], weights.data, out=self._cross[:count])
        self._cross[count] = _steps_transposed(weights.step * self._fall)
        self._solved = self._chain.solve(self._cross)
        normal = np.zeros((sites, count + 1, count + 1))
        normal[:, :count, :count] = self._cross[:count].transpose(1, 0, 2) @ columns
        normal[:, range(count), range(count)] += shapes.precision
        normal[:, count, count] = (weights.step * self._fall**2).sum(axis=1) + 1 / _PACE_SPREAD**2
        self.dusty, self._inverse = self._choose(normal, doubt)
        self._gain = self.dusty * last.pace * room

    def _choose(self, normal: np.ndarray, doubt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights, columns = self._weights, self._shapes.columns
        weighted, count = weights.data * (self._yield - self._last.weather), columns.shape[1]
        right = np.column_stack([weighted @ columns, np.full(len(weighted), 1 / _PACE_SPREAD**2)])
        walk = self._chain.solve(weighted)
        reduced = (
            normal - self._cross.transpose(1, 0, 2) @ self._solved.transpose(1, 2, 0),
            right - np.einsum("csd,sd->sc", self._cross, walk),
        )
        walking = self._chain.log_determinants() - _Chain(weights.step, weights.zero).log_determinants()
        walking += 1 / _PACE_SPREAD**2 + np.log(_PACE_SPREAD**2) - (weighted * walk).sum(axis=1)
        costs, inverses = 2 * doubt, np.zeros((4, *normal.shape))
        for account, (dusty, shaded) in enumerate(np.ndindex(2, 2)):
            used = np.array([*range(count - self._shapes.shade * (not shaded)), *[count] * dusty])
            matrix, vector = reduced if dusty else (normal, right)
            matrix, vector = matrix[:, used[:, None], used], vector[:, used]
            inverses[account][:, used[:, None], used] = inverse = np.linalg.inv(matrix)
            explained = np.einsum("si,sij,sj->s", vector, inverse, vector)
            costs[account] += np.linalg.slogdet(matrix)[1] - explained + dusty * walking
        best = costs.argmin(axis=0)
        return (best >= 2)[:, None], inverses[best, np.arange(len(best))]

    def _sites(self, target: np.ndarray, more_dust: np.ndarray, usual_pace: float) -> tuple[np.ndarray, ...]:
        """Soiling, residual, and coefficients with the pace last, given the shared terms; and the pull on those."""
        weights, columns = self._weights, self._shapes.columns
        weighted, extra = weights.data * target, self._gain * more_dust
        pull = -weights.step * extra
        walk = self._chain.solve(weighted + _steps_transposed(pull)) * self.dusty
        right = np.column_stack([weighted @ columns, usual_pace / _PACE_SPREAD**2 + (pull * self._fall).sum(axis=1)])
        right -= (self._cross.transpose(1, 0, 2) @ walk[..., None])[..., 0]
        found = (self._inverse @ right[..., None])[..., 0]
        soiling = (walk - (found[:, None] @ self._solved.transpose(1, 0, 2))[:, 0]) * self.dusty
        residual, pace = target - found[:, :-1] @ columns.T - soiling, found[:, -1:]
        surprise = _steps(soiling) + pace * self._fall + extra
        pulls = [(weights.data * residual).sum(axis=0), -(weights.step * self._gain * surprise).sum(axis=0)]
        return soiling, residual, found, np.array(pulls)

    def fit(self, learn_dust: bool) -> Fit:
        weights, last, sites = self._weights, self._last, len(self._yield)
        smooth = np.append(0, np.full(len(last.dust) - 1, 1 / _DUST_STEP**2))[None]
        small = 1 / _DUST_SPREAD**2 + 1e7 * (last.dust < 0)
        seen = weights.data.sum(axis=0)
        common = self._shapes.columns[:, 1 : -self._shapes.shade]
        stiffness = 1 if self.dusty.all() else 30
        weather_chain = _Chain(stiffness * weights.step.sum(axis=0)[None], weights.zero.sum(axis=0)[None] + 1e-3)
        dust_chain = _Chain(smooth, small + 0.3 * (weights.step * self._gain**2).sum(axis=0)[None])

        def prior(dust: np.ndarray) -> np.ndarray:
            return np.array([0 * dust, _steps_transposed(smooth * _steps(dust[None]))[0] + small * dust])

        def precondition(pull: np.ndarray) -> np.ndarray:
            slow = weather_chain.solve(pull[0]) + common @ (common.T @ pull[0]) / sites
            return np.array([(pull[0] / (seen + 1e-9) + slow) * (seen > 0), dust_chain.solve(pull[1]) * learn_dust])

        change = np.zeros((2, len(last.dust)))
        pull = self._sites(self._yield - last.weather, change[1], 1)[3] - prior(last.dust)
        direction = precondition(pull)
        size = (pull * direction).sum()
        for _ in range(_GRADIENT_STEPS):
            if size < 0.02:
                break
            response = prior(direction[1]) - self._sites(-direction[:1], direction[1], 0)[3]
            response[0] += 0.01 * direction[0]  # a constant can sit in the weather or in every site's level
            length = size / (direction * response).sum()
            change += length * direction
            pull -= length * response
            scaled = precondition(pull)
            before, size = size, (pull * scaled).sum()
            direction = scaled + size / before * direction
        soiling, residual, found, _ = self._sites(self._yield - last.weather - change[0], change[1], 1)
        pace = np.where(self.dusty, found[:, -1:], 1).clip(0)
        return Fit(soiling, residual, pace, last.weather + change[0], last.dust + change[1], found[:, :-1])
