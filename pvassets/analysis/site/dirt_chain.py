"""Dirt as a hidden Markov chain.

The state is the loss to dirt, the rate at which it grows in this dry spell, and the weather's lingering effect on
performance. Each day the loss grows, or a recovery removes all or part of it and draws a new rate.
"""

from dataclasses import dataclass

import numpy as np

RATES = np.array([0.0, 0.0004, 0.0009, 0.0015, 0.0023, 0.0034, 0.005, 0.008])
_WEATHER = np.linspace(-2.4, 2.4, 7)
_OUTLIER_DENSITY = 0.02
# The daily chance that the rate moves to a neighbouring one within a spell.
_RATE_DRIFT = 0.01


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
    """Observed days by weather by loss: the density of each observation, with heavy tails."""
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
    moves, settled = _weather_moves(chain.weather_days)
    growth, evidence = _growth(chain.losses), _evidence(residual, chain)
    drift = np.kron(_rate_moves(chain.rate_shares), moves)
    evidence_row = np.where(np.isfinite(residual), np.cumsum(np.isfinite(residual)) - 1, -1)
    washing: np.ndarray = chain.partial * np.tri(count) / np.arange(1, count + 1)[:, None]
    washing[:, 0] += 1 - chain.partial
    shares = chain.rate_shares[:, None, None]
    first = np.exp(-chain.losses / 0.04)

    # The state is rates by weather by losses. Single precision halves the time; the floor keeps it from underflow.
    growth, drift, washing, shares = (part.astype(np.float32) for part in (growth, drift, washing, shares))
    drifted, shrinking = np.ascontiguousarray(drift.T), np.ascontiguousarray(growth.transpose(0, 2, 1))
    floor, chances, rows = np.float32(1e-14), chain.recovery.tolist(), evidence_row.tolist()
    shape, flat_shares = (len(RATES), len(_WEATHER), count), shares.ravel()
    states, scales = np.empty((days, *shape), np.float32), np.ones(days)
    washed, every_rate = np.empty((days, *shape[1:]), np.float32), np.ones(len(RATES), np.float32)
    state = (shares * settled[:, None] * first / first.sum()).astype(np.float32)
    for day, (chance, row) in enumerate(zip(chances, rows, strict=True)):
        state = drifted @ state.reshape(-1, count)
        washed[day] = chance * ((every_rate @ state.reshape(len(RATES), -1)).reshape(-1, count) @ washing) + floor
        state = np.matmul(state.reshape(shape), growth, out=states[day])
        state *= 1 - chance
        state += shares * washed[day]
        if row >= 0:
            state *= evidence[row]
            scales[day] = scale = state.sum()
            state /= scale

    future, recovery = np.ones(shape, np.float32), np.empty(days)
    for day in range(days - 1, -1, -1):
        states[day] *= future
        if rows[day] >= 0:
            future *= evidence[rows[day]] / float(scales[day])
        renewed = flat_shares @ future.reshape(len(RATES), -1)
        recovery[day] = renewed @ washed[day].ravel()
        future = future @ shrinking
        future *= 1 - chances[day]
        future += chances[day] * (renewed.reshape(-1, count) @ washing.T)
        future = (drift @ future.reshape(-1, count)).reshape(shape)

    return Belief(
        loss=states.reshape(days, -1, count).sum(axis=1).astype(float),
        recovery=recovery,
        rate_shares=states.mean(axis=0).sum(axis=(1, 2), dtype=float),
        log_likelihood=float(np.log(scales).sum()),
    )
