"""Statistics that skip NaN and shrug off outliers, along one axis of a large array."""

import numpy as np

MEDIAN_MISS_TO_SD = 1.48  # for Gaussian noise
GAUSSIAN_MISS = {0.75: 1.15, 0.8: 1.28}  # other quantiles of its absolute value, in standard deviations


def divide(top: np.ndarray | float, bottom: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    """`top / bottom` where `bottom` is positive."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(bottom > 0, top / bottom, otherwise)


def filled(values: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)


def quantiles(values: np.ndarray, shares: tuple[float, ...], axis: int = -1) -> list[np.ndarray]:
    """For each share, the value at or next above it; NaN where there is none. One sort serves all."""
    ordered = np.moveaxis(values, axis, -1).copy()
    if not ordered.shape[-1]:
        return [np.full(ordered.shape[:-1], np.nan, values.dtype) for _ in shares]
    ordered.sort()
    last = np.maximum(np.count_nonzero(ordered == ordered, axis=-1, keepdims=True) - 1, 0)
    return [np.take_along_axis(ordered, np.ceil(share * last - 1e-9).astype(int), -1)[..., 0] for share in shares]


def quantile(values: np.ndarray, share: float, axis: int = -1) -> np.ndarray:
    return quantiles(values, (share,), axis)[0]


def median(values: np.ndarray, otherwise: float = np.nan) -> float:
    """The median of all finite values."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else otherwise


def mean(values: np.ndarray, weights: np.ndarray, axis: int = -1) -> np.ndarray:
    """The weighted mean of the values that are not NaN."""
    weights = np.where(np.isnan(values) | np.isnan(weights), 0, weights).astype(values.dtype, copy=False)
    return divide((filled(values) * weights).sum(axis), weights.sum(axis))


def weighted_quantiles(
    values: np.ndarray, weights: np.ndarray, shares: tuple[float, ...], axis: int = -1
) -> list[np.ndarray]:
    """NaN where no value has weight. One sort serves all."""
    weights = np.moveaxis(np.where(np.isnan(values), 0, filled(weights)), axis, -1)
    values = np.ascontiguousarray(np.moveaxis(values, axis, -1))
    order = filled(values, np.inf).argsort()  # without NaN, NumPy sorts several times faster
    running = np.take_along_axis(weights, order, -1).cumsum(-1)
    total = running[..., -1:]
    places = (np.take_along_axis(order, (running >= share * total).argmax(-1, keepdims=True), -1) for share in shares)
    return [np.where(total > 0, np.take_along_axis(values, place, -1), np.nan)[..., 0] for place in places]


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float, axis: int = -1) -> np.ndarray:
    return weighted_quantiles(values, weights, (share,), axis)[0]


def middle(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The median; of an even number of values, halfway between the middle two."""
    ordered = np.sort(values, axis)
    count = np.count_nonzero(ordered == ordered, axis=axis, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, place, axis) for place in ((count - 1).clip(0) // 2, count // 2))
    return ((lower + upper) / 2).squeeze(axis)


def upper_mode(values: np.ndarray, width: float, share: float = 0.7, axis: int = -1) -> np.ndarray:
    """The centre of the highest cluster: the mean of the values within `width` (relative) of an upper quantile.

    Shade and faults only ever lower a panel's output, so this finds the healthy level even where most are low.
    """
    centre = quantile(values, share, axis)
    for _ in range(2):
        around = np.expand_dims(centre, axis)
        near = np.abs(values - around) <= width * np.abs(around)
        centre = divide(np.where(near, values, 0).sum(axis), near.sum(axis, dtype=values.dtype))
    return centre


def spread(values: np.ndarray, reach: int, keep: np.ufunc, axis: int = 1) -> np.ndarray:
    """Combine each value with those up to `reach` places away: np.fmin erodes, np.maximum dilates, np.add sums."""
    values = np.moveaxis(values, axis, 0)
    result = values.copy(order="K")
    for shift in range(1, min(reach, len(values) - 1) + 1):
        keep(result[shift:], values[:-shift], out=result[shift:])
        keep(result[:-shift], values[shift:], out=result[:-shift])
    return np.moveaxis(result, 0, axis)


def rolling_quantile(values: np.ndarray, reach: int, share: float = 0.5, axis: int = 0) -> np.ndarray:
    """The quantile of each value and those up to `reach` places away."""
    pad = [(reach, reach) if i == axis else (0, 0) for i in range(values.ndim)]
    padded = np.pad(values, pad, constant_values=np.nan)
    return quantile(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis), share)


def nearest_marks(marked: np.ndarray, axis: int = -1) -> tuple[np.ndarray, np.ndarray]:
    """For each place, the nearest marked one at or before it (-1 if none) and at or after it (the length if none)."""
    marked = np.moveaxis(marked, axis, -1)
    size = marked.shape[-1]
    place = np.arange(size, dtype=np.int32)
    before = np.maximum.accumulate(np.where(marked, place, -1), axis=-1)
    after = np.minimum.accumulate(np.where(marked, place, size)[..., ::-1], axis=-1)[..., ::-1]
    return np.moveaxis(before, -1, axis), np.moveaxis(after, -1, axis)


def fill_nearest(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Replace each NaN by the nearest value along the axis."""
    values = np.moveaxis(values, axis, -1)
    size = values.shape[-1]
    before, after = nearest_marks(~np.isnan(values))
    place = np.arange(size)
    source = np.where((before < 0) | ((after < size) & (after - place < place - before)), after, before)
    return np.moveaxis(np.take_along_axis(values, source.clip(0, size - 1), -1), -1, axis)
