"""Dirt as a hidden Markov chain.

The state is the loss to dirt, the rate at which it grows in this dry spell, and the weather's lingering effect on
performance. Each day the loss grows, or a recovery removes all or part of it and draws a new rate.
"""

from dataclasses import dataclass

import numpy as np

RATES = np.array([0.0, 0.0004, 0.0009, 0.0015, 0.0023, 0.0034, 0.005, 0.008])  # a day, from none to a desert's
_WEATHER = np.linspace(-2.4, 2.4, 7)  # in standard deviations
_OUTLIER_DENSITY = 0.02  # lets a day lie anywhere, as under snow or in an outage
_FIRST_LOSS = 0.04  # the mean loss that a record is expected to begin with
# The daily chance that the rate moves to a neighbouring one within a spell.
_RATE_DRIFT = 0.01
# These keep single precision from underflow and overflow.
_FLOOR, _RESCALE_DAYS = 1e-14, 3


@dataclass(frozen=True)
class Chain:
    """Losses are in log units, so that they add."""

    losses: np.ndarray  # the grid, evenly spaced from 0
    rate_shares: np.ndarray  # the chance of each of RATES in a new spell
    recovery: np.ndarray  # the chance of a recovery on each day
    partial: float  # the share of recoveries that leave some dirt
    noise: np.ndarray  # each day's own scatter
    weather_sd: float
    weather_days: float  # how long the weather's effect lingers


@dataclass(frozen=True)
class Belief:
    """What all the observations say of each day."""

    loss: np.ndarray  # days by the grid of losses
    recovery: np.ndarray
    rate_shares: np.ndarray
    log_likelihood: float


def _growth(losses: np.ndarray) -> np.ndarray:
    """For each rate, the day's move from loss to loss."""
    count = len(losses)
    target = np.minimum(np.arange(count) + RATES[:, None] / losses[1], count - 1)
    return np.maximum(1 - np.abs(target[:, :, None] - np.arange(count)), 0)


def _rate_moves(shares: np.ndarray) -> np.ndarray:
    """A slow walk over the rates that keeps their shares."""
    beside = np.eye(len(RATES), k=1) + np.eye(len(RATES), k=-1)
    moves = _RATE_DRIFT * beside * np.minimum(1, shares / shares[:, None])
    return moves + np.diag(1 - moves.sum(axis=1))


def _weather_moves(days: float) -> tuple[np.ndarray, np.ndarray]:
    """The moves between the weather's levels, and their long-run shares."""
    keep = np.exp(-1 / days)
    moves = np.exp(-0.5 * (_WEATHER - keep * _WEATHER[:, None]) ** 2 / (1 - keep**2))
    moves /= moves.sum(axis=1, keepdims=True)
    return moves, np.linalg.matrix_power(moves, 256)[len(_WEATHER) // 2]


def _evidence(residual: np.ndarray, chain: Chain) -> np.ndarray:
    """Observed days by weather by loss: each observation's density, by Student's t with five degrees of freedom."""
    seen = np.isfinite(residual)
    noise = chain.noise[seen, None, None].astype(np.float32)
    expected = (chain.weather_sd * _WEATHER[:, None] - chain.losses).astype(np.float32)
    spread = 1 + ((residual[seen, None, None].astype(np.float32) - expected) / noise) ** 2 / 5
    return 0.38 / noise / (spread * spread * spread) + np.float32(_OUTLIER_DENSITY)


def clean_log_likelihood(residual: np.ndarray, chain: Chain) -> float:
    """The log likelihood of an array that never soils; `chain.losses` is [0]."""
    moves, state = _weather_moves(chain.weather_days)
    evidence, total = iter(_evidence(residual, chain)[:, :, 0]), 0.0
    for seen in np.isfinite(residual):
        state = state @ moves
        if seen:
            state = state * next(evidence)
            total += np.log(scale := state.sum())
            state /= scale
    return float(total)


def infer(residual: np.ndarray, chain: Chain) -> Belief:
    """Forward-backward smoothing. `residual` is log performance less its clean baseline; NaN where not observed."""
    days, count = len(residual), len(chain.losses)
    shape = (len(RATES), len(_WEATHER), count)  # of the state
    moves, settled = _weather_moves(chain.weather_days)
    evidence = dict(zip(np.flatnonzero(np.isfinite(residual)).tolist(), _evidence(residual, chain), strict=True))

    # The loops cost what their calls cost, so all that can be is worked out here. Single precision halves the time.
    growth, shares = _growth(chain.losses).astype(np.float32), chain.rate_shares.astype(np.float32)
    drift = np.kron(_rate_moves(chain.rate_shares), moves).astype(np.float32)
    # The extra rows sum over the rates, which a recovery forgets.
    onward = np.vstack([drift.T, drift.T.reshape(*shape[:2], -1).sum(axis=0)])
    washing: np.ndarray = chain.partial * np.tri(count) / np.arange(1, count + 1)[:, None]
    washing[:, 0] += 1 - chain.partial
    # A recovery is weighed by its odds, so that a day without one needs no factor.
    by_chance = {p: (washing * p / (1 - p) + _FLOOR).astype(np.float32) for p in set(chain.recovery.tolist())}
    washings = [by_chance[chance] for chance in chain.recovery.tolist()]

    states, washed = np.empty((days, *shape), np.float32), np.empty((days, *shape[1:]), np.float32)
    moved, scales = np.empty((len(onward), count), np.float32), [1.0] * days
    by_rate, any_rate, of_rates = moved[: len(drift)].reshape(shape), moved[len(drift) :], shares[:, None, None]
    first = np.exp(-chain.losses / _FIRST_LOSS)
    state = (of_rates * settled[:, None] * first / first.sum()).astype(np.float32)
    for day in range(days):
        np.dot(onward, state.reshape(-1, count), out=moved)
        state = np.matmul(by_rate, growth, out=states[day])
        state += of_rates * np.dot(any_rate, washings[day], out=washed[day])
        if day in evidence:
            state *= evidence[day]
        if (days - 1 - day) % _RESCALE_DAYS == 0:
            scales[day] = float(state.sum())
            state /= scales[day]

    shrinking, renewed = np.ascontiguousarray(growth.transpose(0, 2, 1)), np.empty_like(washed)
    future, back = np.ones(shape, np.float32), np.empty(shape, np.float32)
    future_by_rate = future.reshape(len(RATES), -1)
    future_rows, back_rows = future.reshape(-1, count), back.reshape(-1, count)
    for day in range(days - 1, -1, -1):
        states[day] *= future
        if day in evidence:
            future *= evidence[day]
        if scales[day] != 1:
            future /= scales[day]
        np.dot(shares, future_by_rate, out=renewed[day].ravel())
        np.matmul(future, shrinking, out=back)
        back += np.dot(renewed[day], washings[day].T)
        np.dot(drift, back_rows, out=future_rows)

    return Belief(
        loss=(np.ones(len(drift), np.float32) @ states.reshape(days, -1, count)).astype(float),
        recovery=np.einsum("dwl,dwl->d", renewed, washed).astype(float),
        rate_shares=states.mean(axis=0).sum(axis=(1, 2), dtype=float),
        log_likelihood=float(np.log(scales).sum() + np.log1p(-chain.recovery).sum()),
    )
