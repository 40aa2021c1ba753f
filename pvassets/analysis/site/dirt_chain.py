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
    drifted = np.ascontiguousarray(drift.T)
    evidence_row = np.where(np.isfinite(residual), np.cumsum(np.isfinite(residual)) - 1, -1)
    washing = chain.partial * np.tri(count) / np.arange(1, count + 1)[:, None]
    washing[:, 0] += 1 - chain.partial
    shares = chain.rate_shares[:, None, None]
    first = np.exp(-chain.losses / 0.04)

    # The state is rates by weather by losses.
    states, scales = np.empty((days, len(RATES), len(_WEATHER), count)), np.ones(days)
    washed = np.empty((days, len(_WEATHER), count))
    state = shares * settled[:, None] * first / first.sum()
    for day in range(days):
        state = (drifted @ state.reshape(-1, count)).reshape(state.shape)
        washed[day] = chain.recovery[day] * (state.sum(axis=0) @ washing)
        state = (1 - chain.recovery[day]) * (state @ growth) + shares * washed[day]
        if evidence_row[day] >= 0:
            state *= evidence[evidence_row[day]]
            scales[day] = state.sum()
            state /= scales[day]
        states[day] = state

    future, shrinking = np.ones_like(state), np.ascontiguousarray(growth.transpose(0, 2, 1))
    renewals = np.empty((days, len(RATES)))
    for day in range(days - 1, -1, -1):
        states[day] *= future
        if evidence_row[day] >= 0:
            future = future * (evidence[evidence_row[day]] / scales[day])
        flat = future.reshape(len(RATES), -1)
        renewals[day] = chain.rate_shares * (flat @ washed[day].ravel())
        after_washing = (chain.rate_shares @ flat).reshape(-1, count) @ washing.T
        future = (1 - chain.recovery[day]) * (future @ shrinking) + chain.recovery[day] * after_washing
        future = (drift @ future.reshape(-1, count)).reshape(future.shape)

    return Belief(
        loss=states.sum(axis=(1, 2)),
        recovery=renewals.sum(axis=1),
        rate_shares=states.sum(axis=(2, 3)).mean(axis=0),
        log_likelihood=float(np.log(scales).sum()),
    )
