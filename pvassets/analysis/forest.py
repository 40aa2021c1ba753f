"""A random forest as plain arrays, so that it is stored as data and predicts without scikit-learn.

scikit-learn rebuilds a tree only from a pickle or through private state, so a stored one could run code or
crash the process.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

_WALKERS_PER_BLOCK = 1 << 17


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees, end to end.

    A row goes to `children[node, 0]` if `row[feature[node]] <= threshold[node]`, and else to `children[node, 1]`.
    A leaf has feature -1, and `children[node, 0]` is its row of `leaf_value`.
    """

    roots: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    missing_right: np.ndarray
    children: np.ndarray
    leaf_value: np.ndarray
    classes: np.ndarray
    feature_count: np.ndarray

    @classmethod
    def from_sklearn(cls, fitted: Any) -> "Forest":
        """Convert a fitted random forest or extra-trees classifier or regressor."""
        classes = np.asarray(getattr(fitted, "classes_", []))
        trees = [estimator.tree_ for estimator in fitted.estimators_]
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        children = np.concatenate([np.column_stack([t.children_left, t.children_right]) for t in trees])
        leaf = children[:, 0] < 0
        children += np.repeat(roots, sizes)[:, None]
        children[leaf] = np.arange(leaf.sum())[:, None]
        values = np.concatenate([t.value.reshape(t.node_count, -1) for t in trees])[leaf]
        if classes.size:
            values /= values.sum(axis=1, keepdims=True)
        exact = np.where(leaf, 0.0, np.concatenate([t.threshold for t in trees]))
        threshold = exact.astype(np.float32)
        # scikit-learn compares float32 inputs with float64 thresholds: rounding down keeps every decision.
        threshold = np.where(threshold > exact, np.nextafter(threshold, np.float32(-np.inf)), threshold)
        return cls(
            roots=roots.astype(np.int32),
            feature=np.where(leaf, -1, np.concatenate([t.feature for t in trees])).astype(np.int16),
            threshold=threshold,
            missing_right=np.concatenate([t.missing_go_to_left for t in trees]) == 0,
            children=children.astype(np.int32),
            leaf_value=values.astype(np.float32),
            classes=classes.astype(str) if classes.dtype == object else classes,
            feature_count=np.asarray(fitted.n_features_in_),
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str = "") -> "Forest":
        """The inverse of `to_arrays`; other keys are ignored."""
        return cls(**{field.name: np.asarray(arrays[prefix + field.name]) for field in fields(cls)})

    def is_sound(self) -> bool:
        """Whether every path ends in a leaf, which a damaged file's may not."""
        inner, nodes = self.feature >= 0, np.arange(len(self.feature))[:, None]
        if self.children.shape != (len(nodes), 2) or not len(self.threshold) == len(self.missing_right) == len(nodes):
            return False
        onward = np.where(inner[:, None], self.children > nodes, self.children >= 0)
        within = self.children < np.where(inner, len(nodes), len(self.leaf_value))[:, None]
        return bool(
            (onward & within).all() and (self.feature < self.feature_count).all() and np.isin(self.roots, nodes).all()
        )

    def to_arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        return {prefix + field.name: getattr(self, field.name) for field in fields(self)}

    def predict(self, rows: np.ndarray) -> np.ndarray:
        """The mean over the trees, rows x outputs: probabilities in the order of `classes`, or regression targets."""
        rows = np.ascontiguousarray(rows, dtype=np.float32)
        if rows.ndim != 2 or rows.shape[1] != self.feature_count:
            raise ValueError(f"the forest takes rows of {self.feature_count} features, not an array of {rows.shape}")
        result = np.empty((len(rows), self.leaf_value.shape[1]))
        block = max(1, _WALKERS_PER_BLOCK // len(self.roots))
        for start in range(0, len(rows), block):
            leaves = self._leaves(rows[start : start + block])
            result[start : start + block] = self.leaf_value[leaves].mean(axis=0, dtype=np.float64)
        return result

    def _leaves(self, rows: np.ndarray) -> np.ndarray:
        """Trees x rows of indices into `leaf_value`; all rows descend all trees together, a level a turn."""
        flat, children = rows.ravel(), self.children.ravel()
        has_missing = np.isnan(flat).any()
        node = np.repeat(self.roots, len(rows))
        offset = np.tile(np.arange(len(rows)) * rows.shape[1], len(self.roots))
        walking = np.flatnonzero(self.feature[node] >= 0)
        while walking.size:
            here = node[walking]
            value = flat[offset[walking] + self.feature[here]]
            right = value > self.threshold[here]
            if has_missing:
                right |= np.isnan(value) & self.missing_right[here]
            node[walking] = here = children[2 * here + right]
            walking = walking[self.feature[here] >= 0]
        return self.children[node, 0].reshape(len(self.roots), len(rows))
