"""The paper's four classifiers: fitted by scikit-learn, then kept as arrays that predict with NumPy alone."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pvassets.analysis.forest import Forest

MODELS = ("logistic", "svm", "network", "forest")
BLEND = "forest+network"
_SVM_ROWS = 4000  # its training time grows with the square of the rows
_FOREST_ROWS, _FOREST_LEAVES = 30_000, 256
_FIRST_TREES, _ROUNDING = (4, 24), 1e-6  # most windows are lost after the first few trees


def _sigmoid(values: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(values / 2)


def _scaled(arrays: Mapping[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Robustly standardised, with long tails drawn in."""
    return np.arcsinh((rows - arrays["centre"]) / arrays["spread"])


def _kernel(arrays: Mapping[str, np.ndarray], scaled: np.ndarray) -> np.ndarray:
    support = arrays["support"]
    distances = (scaled**2).sum(axis=1)[:, None] - 2 * scaled @ support.T + (support**2).sum(axis=1)
    return np.exp(-arrays["gamma"] * distances)


def fit_classifier(model: str, rows: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
    """Fit one of `MODELS`, or the `BLEND`, to example x feature rows and boolean labels; seeded."""
    if model == BLEND:
        return fit_classifier("forest", rows, labels) | fit_classifier("network", rows, labels)
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression
    from sklearn.neural_network import MLPClassifier
    from sklearn.svm import SVC

    if model == "forest":
        forest = RandomForestClassifier(
            100, criterion="entropy", max_leaf_nodes=_FOREST_LEAVES, min_samples_leaf=2, random_state=0
        )
        forest.set_params(max_samples=min(len(rows), _FOREST_ROWS))
        return Forest.from_sklearn(forest.fit(rows, labels)).to_arrays()
    low, centre, high = np.quantile(rows, [0.15, 0.5, 0.85], axis=0)
    arrays = {"centre": centre, "spread": np.maximum((high - low) / 2, 0.2 * rows.std(axis=0) + 1e-6)}
    scaled = _scaled(arrays, rows).astype(np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the cap on passes is what stops overfitting
        if model == "logistic":
            linear = LogisticRegression(max_iter=300).fit(scaled, labels)
            arrays |= {"weights": linear.coef_[0], "bias": linear.intercept_}
        elif model == "svm":
            some, gamma = np.random.default_rng(0).permutation(len(rows))[:_SVM_ROWS], 1 / scaled.var(axis=0).sum()
            svm = SVC(C=5, gamma=float(gamma)).fit(scaled[some], labels[some])
            arrays |= {"support": svm.support_vectors_, "gamma": gamma}
            # Doubling the margin turns it into a usable score; the threshold is chosen afterwards.
            arrays |= {"weights": 2 * svm.dual_coef_[0], "bias": 2 * svm.intercept_}
        elif model == "network":
            passes = int(np.clip(3e6 / len(rows), 20, 150))
            network = MLPClassifier((100,), alpha=0.05, max_iter=passes, random_state=0).fit(scaled, labels)
            arrays |= {"hidden_weights": network.coefs_[0], "hidden_bias": network.intercepts_[0]}
            arrays |= {"weights": network.coefs_[1][:, 0], "bias": network.intercepts_[1]}
        else:
            raise ValueError(f"model is {model!r}; use one of {', '.join(MODELS)}.")
    return {name: np.asarray(array, np.float32) for name, array in arrays.items()}


def _blended(votes: np.ndarray, network: np.ndarray) -> np.ndarray:
    """The two err on different days. The network's log-odds run about three times as wide as the forest's."""
    votes = votes.clip(0.005, 0.995)
    return _sigmoid(np.log(votes / (1 - votes)) / 2 + network.clip(-18, 18) / 5)


def predict(model: str, arrays: Mapping[str, np.ndarray], rows: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Each row's score, from 0 to 1. One that is under `least` may come back as 0."""
    if model == "forest":
        return Forest.from_arrays(arrays).predict(rows)[:, 1]
    if model == BLEND:
        forest, network = Forest.from_arrays(arrays), _log_odds("network", arrays, rows)
        # The forest costs most. A row is dropped once it would fall short even if all other trees voted for it.
        scores, hopeful = np.zeros(len(rows)), np.flatnonzero(_blended(np.ones(1), network) >= least)
        for count in _FIRST_TREES if least else ():
            first = replace(forest, roots=forest.roots[:count])
            against = first.predict(rows[hopeful])[:, 0] * len(first.roots) / len(forest.roots)
            hopeful = hopeful[_blended(1 - against + _ROUNDING, network[hopeful]) >= least]
        scores[hopeful] = _blended(forest.predict(rows[hopeful])[:, 1], network[hopeful])
        return scores
    return _sigmoid(_log_odds(model, arrays, rows))


def _log_odds(model: str, arrays: Mapping[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    inputs = _scaled(arrays, rows)
    if model == "svm":
        inputs = _kernel(arrays, inputs)
    elif model == "network":
        inputs = np.maximum(inputs @ arrays["hidden_weights"] + arrays["hidden_bias"], 0)
    return (inputs @ arrays["weights"] + arrays["bias"]).astype(float)
