"""Statistics along the days of a site x day matrix, in which NaN is unknown."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """As `np.nanmedian`, but quick on many short rows and silent on empty ones."""
    ranked, count = np.sort(values, axis=axis), np.isfinite(values).sum(axis=axis, keepdims=True)
    middle = np.take_along_axis(ranked, (count - 1) // 2, axis) + np.take_along_axis(ranked, count // 2, axis)
    return middle.squeeze(axis) / 2


def windows(values: np.ndarray, first: int, last: int) -> np.ndarray:
    """Site x day x offset: the values from `first` to `last` days after each day."""
    reach = max(abs(first), abs(last))
    padded = np.pad(values, ((0, 0), (reach, reach)), constant_values=np.nan)
    return sliding_window_view(padded, 2 * reach + 1, axis=1)[..., reach + first : reach + last + 1]


def total(values: np.ndarray, first: int, last: int) -> np.ndarray:
    """The sum from `first` to `last` days after each day; no NaN allowed."""
    sums, day = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0))), np.arange(values.shape[1])
    return sums[:, (day + last + 1).clip(0, len(day))] - sums[:, (day + first).clip(0, len(day))]


def peaks(values: np.ndarray, reach: int) -> np.ndarray:
    """Where a value is the highest within `reach` days; of equals, the last."""
    highest = np.ones(values.shape, bool)
    for shift in range(1, reach + 1):
        later = values[:, shift:] >= values[:, :-shift]
        highest[:, shift:] &= later
        highest[:, :-shift] &= ~later
    return highest
