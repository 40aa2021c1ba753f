"""Statistics that skip NaN and shrug off outliers. NumPy's own `nan` functions are slow by rows, and warn."""

import numpy as np


def row_quantile(values: np.ndarray, share: float) -> np.ndarray:
    """The quantile of the finite values along the last axis; NaN where there are none."""
    ordered = np.sort(values, axis=-1)
    position = share * np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, at(position).astype(int), -1) for at in (np.floor, np.ceil))
    return (low + (high - low) * (position % 1))[..., 0]


def row_mean(values: np.ndarray, weights: np.ndarray | float = 1.0, axis: int = -1) -> np.ndarray:
    """The weighted mean of the finite values; NaN where there are none."""
    known = np.isfinite(values)
    return divide((np.where(known, values, 0) * weights).sum(axis), (known * weights).sum(axis))


def divide(top: np.ndarray, bottom: np.ndarray, otherwise: np.ndarray | float = np.nan) -> np.ndarray:
    """The ratio where `bottom` is positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first index of each run of True, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def windows(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """Each value with its neighbours along the last axis, padded with NaN."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(before, after)], constant_values=np.nan)
    return np.lib.stride_tricks.sliding_window_view(padded, before + after + 1, axis=-1)


def running_quantile(values: np.ndarray, reach: int, share: float = 0.5) -> np.ndarray:
    return row_quantile(windows(values, reach, reach), share)


def filled(values: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    """A series with its holes bridged by straight lines, and its ends held."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.full(len(values), otherwise)


def spread(values: np.ndarray, otherwise: float = np.nan) -> float:
    """The standard deviation that the median absolute deviation implies."""
    known = values[np.isfinite(values)]
    return float(1.4826 * np.median(np.abs(known - np.median(known)))) if len(known) > 2 else otherwise


def ridge(
    design: np.ndarray, target: np.ndarray, noise: np.ndarray | float, prior_sd: np.ndarray, rounds: int = 4
) -> np.ndarray:
    """Linear coefficients under Student-t noise of the given scale, and zero-mean normal priors."""
    weights = np.ones(len(target)) / noise**2
    for _ in range(rounds):
        weighted = design.T * weights
        coefficients = np.linalg.solve(weighted @ design + np.diag(prior_sd**-2.0), weighted @ target)
        weights = 1.2 / (noise**2 + (target - design @ coefficients) ** 2 / 5)
    return coefficients


def step_positions(values: np.ndarray, levels: np.ndarray, cap: float, penalty: float) -> np.ndarray:
    """Where the best piecewise-constant fit jumps. A value costs its miss, up to `cap`, and a jump `penalty`."""
    costs = np.minimum(np.abs(values[:, None] - levels), cap)
    totals = np.empty_like(costs)
    running = np.zeros(len(levels))
    for position, cost in enumerate(costs):
        running = totals[position] = np.minimum(running, running.min() + penalty) + cost
    best, lowest = totals.argmin(axis=1), totals.min(axis=1)
    jumps, level = [], best[-1]
    for position in range(len(values) - 2, -1, -1):
        if totals[position, level] > lowest[position] + penalty:
            jumps.append(position + 1)
            level = best[position]
    return np.array(jumps[::-1], int)
