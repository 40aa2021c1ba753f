"""The paper's features of 30-minute windows: the raw series, five statistics, or principal components."""

from collections.abc import Mapping, Sequence

import numpy as np

from pvassets.analysis.washes.signals import WINDOW_MINUTES, Daylight

FEATURE_KINDS = ("series", "statistics", "pca")
_EXPLAINED = 0.95


def _series(day: Daylight, signal: str, step_s: int, minutes: np.ndarray) -> np.ndarray:
    """Window x sample, resampled to the nearest reading as in the paper."""
    count = WINDOW_MINUTES * 60 // step_s
    samples = day.nearest(day.centres_s[minutes, None] + (np.arange(count) - (count - 1) / 2) * step_s)
    if signal != "t":
        return {"v": day.voltage, "i": day.current}[signal][samples]
    if day.temp_c is None:
        raise ValueError("these features need a module temperature, and the day has none")
    return day.temp_c[samples] - np.median(day.temp_c)


def fit_components(days: Sequence[Daylight], signals: str, step_s: int) -> dict[str, np.ndarray]:
    """For each signal, the principal axes that hold 95% of its windows' variance: sample x component."""
    axes = {}
    for signal in signals:
        rows = np.vstack([_series(day, signal, step_s, np.flatnonzero(day.usable)[::15]) for day in days])
        variances, vectors = (part[..., ::-1] for part in np.linalg.eigh(np.cov(rows.T)))
        kept = np.searchsorted(variances.cumsum(), _EXPLAINED * variances.sum()) + 1
        axes[signal] = vectors[:, :kept].astype(np.float32)
    return axes


def window_features(
    day: Daylight, minutes: np.ndarray, signals: str, step_s: int, kind: str, components: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Window x feature, for the windows centred on `minutes`. `signals` holds any of "v", "i" and "t"."""
    parts = []
    for signal in signals:
        series = _series(day, signal, step_s, minutes)
        if kind == "statistics":
            series = np.column_stack(
                [reduce(series, axis=1) for reduce in (np.min, np.max, np.mean, np.median, np.std)]
            )
        parts.append(series @ components[signal] if kind == "pca" else series)
    return np.hstack(parts).astype(np.float32)
