"""SunDown's three predictors of a panel from its siblings (Feng et al., 2020, section 3.2).

Where the paper keeps several models per panel and drops those with a noisy input, here there is one, and the consensus
stands in for each faulty or missing input. Arrays are days x times x panels, in units of the panels' gains.
"""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.forest import Forest
from pvassets.analysis.panels import axis_stats, seasons
from pvassets.analysis.panels.consensus import Estimate, shape_of
from pvassets.analysis.panels.cube import Axes
from pvassets.analysis.panels.seasons import Knots

_TRAINING_ROWS = 4000
_FOREST_INPUTS = 12
_DAYLIGHT = 0.01  # of a bright noon's level
_RIDGE = 1e-4  # of the inputs' mean square: siblings are nearly collinear


@dataclass(frozen=True)
class HalfSiblings:
    """A bootstrapped forest per panel, and the part of its residual that recurs with the sun's position."""

    inputs: np.ndarray  # panels x inputs
    forests: tuple[Forest, ...]
    recurring: np.ndarray  # knots x times x panels


def _screened(output: np.ndarray, consensus: Estimate) -> np.ndarray:
    return np.where(consensus.trusted, output, consensus.expected)


def _training_rows(healthy: np.ndarray, consensus: Estimate) -> np.ndarray:
    rows = _screened(healthy, consensus)[consensus.level > _DAYLIGHT]
    rows = rows[np.isfinite(rows).all(-1)]
    return rows[np.random.default_rng(0).permutation(len(rows))[:_TRAINING_ROWS]].astype(np.float64)


def sibling_mean(output: np.ndarray, consensus: Estimate) -> np.ndarray:
    """The mean of the other sound panels."""
    sound = np.where(consensus.trusted, output, 0)
    others = consensus.trusted.sum(-1, keepdims=True, dtype=np.float32) - consensus.trusted
    return axis_stats.divide(sound.sum(-1, keepdims=True) - sound, others)


def fit_linear(healthy: np.ndarray, consensus: Estimate) -> np.ndarray:
    """Inputs x panels: each panel's least-squares weights on the others, with a slight ridge."""
    rows = _training_rows(healthy, consensus)
    gram = rows.T @ rows
    inverse = np.linalg.inv(gram + (_RIDGE * np.trace(gram) / len(gram) + 1e-9) * np.eye(len(gram)))
    return (np.eye(len(gram)) - inverse / np.diag(inverse)).astype(np.float32)


def predict_linear(weights: np.ndarray, output: np.ndarray, consensus: Estimate) -> np.ndarray:
    return (_screened(output, consensus) @ weights).clip(0)


def _shares(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inputs over their mean, and that mean: a forest cannot extrapolate, so it predicts a ratio."""
    level = np.maximum(inputs.mean(-1), 1e-6)
    return np.column_stack([inputs / level[:, None], level]), level


def _from_forests(inputs: np.ndarray, forests: tuple[Forest, ...], screened: np.ndarray) -> np.ndarray:
    known = np.isfinite(screened).all(-1)
    rows, expected = screened[known], np.full(screened.shape, np.nan, np.float32)
    for panel, forest in enumerate(forests):
        features, level = _shares(rows[:, inputs[panel]])
        expected[known, panel] = forest.predict(features)[:, 0] * level
    return expected


def fit_half_siblings(healthy: np.ndarray, consensus: Estimate, knots: Knots, noise: float) -> HalfSiblings:
    """Each forest takes the siblings that are most like its panel."""
    from sklearn.ensemble import RandomForestRegressor

    rows = _training_rows(healthy, consensus)
    distance = np.stack([np.abs(rows - column[:, None]).mean(0) for column in rows.T])
    np.fill_diagonal(distance, np.inf)
    inputs = distance.argsort(kind="stable")[:, : min(_FOREST_INPUTS, len(distance) - 1)]
    forests = []
    for panel, chosen in enumerate(inputs):
        features, level = _shares(rows[:, chosen])
        forest = RandomForestRegressor(10, min_samples_leaf=12, max_features=0.5, max_leaf_nodes=64, random_state=0)
        forests.append(Forest.from_sklearn(forest.fit(features, rows[:, panel] / level, sample_weight=level)))
    first = _from_forests(inputs, tuple(forests), _screened(healthy, consensus))
    recurring = seasons.sun_response(axis_stats.divide(healthy, first) - 1, consensus.sun, knots, noise)
    return HalfSiblings(inputs, tuple(forests), axis_stats.filled(recurring).astype(np.float16))


def predict_half_siblings(
    model: HalfSiblings, knots: Knots, axes: Axes, output: np.ndarray, consensus: Estimate
) -> np.ndarray:
    first = _from_forests(model.inputs, model.forests, _screened(output, consensus))
    return first * shape_of(knots.at(model.recurring, axes), consensus.sun)
