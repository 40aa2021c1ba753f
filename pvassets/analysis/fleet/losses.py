"""Martin's method 1: a day's energy against the sunny days around it, and against that season's best year."""

import numpy as np
import polars as pl

from pvassets.errors import NotApplicable

AGEING_PER_YEAR = 0.01
_MOST_SLOTS = 96
_YEAR_DAYS = 365.2422


def gaussian_error(power: np.ndarray) -> np.ndarray:
    """For each day (row), the RMS distance from its closest Gaussian curve, over that curve's peak.

    The fit is a parabola through the logarithm, reweighted so that it approaches least squares in power.
    """
    powers = np.linspace(-1, 1, power.shape[1]) ** np.arange(5)[:, None]
    scaled = power / np.maximum(power.max(axis=1, keepdims=True), 1e-9)
    lit, logs, curve = scaled > 0.02, np.log(scaled.clip(0.02)), scaled
    for _ in range(2):
        weights = lit * scaled * curve
        normal = (weights @ powers.T)[:, np.add.outer(range(3), range(3))] + 1e-9 * np.eye(3)
        parabola = np.linalg.solve(normal, ((weights * logs) @ powers[:3].T)[..., None])[..., 0]
        curve = np.exp((parabola @ powers[:3]).clip(-30, 1))
    error = np.sqrt((lit * (scaled - curve) ** 2).sum(axis=1) / np.maximum(lit.sum(axis=1), 1)) / curve.max(axis=1)
    return np.where((lit.sum(axis=1) >= 5) & (parabola[:, 2] < 0), error, np.inf)


def _near_highest(values: np.ndarray, reach: int) -> np.ndarray:
    """The second highest within `reach` rows, or the highest where under three are known. -inf marks unknown."""
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), constant_values=-np.inf)
    first, second = np.full((2, *values.shape), -np.inf, values.dtype)
    known = np.zeros(values.shape, np.int8)
    for shift in range(2 * reach + 1):
        row = padded[shift : shift + len(values)]
        np.maximum(second, np.minimum(first, row), out=second)
        np.maximum(first, row, out=first)
        known += row > -np.inf
    return np.where(known >= 3, second, first)


def sunny_days(power: np.ndarray, complete: np.ndarray) -> np.ndarray:
    """Days nearly as Gaussian as the best of their season. No fixed limit suits both a tilted roof and a tracker."""
    error, energy = np.where(complete, gaussian_error(power), np.inf), power.sum(axis=1)
    # A steady overcast is Gaussian too.
    bright = energy >= 0.7 * _near_highest(np.where(error < 0.3, energy, -np.inf), 20)
    best = -_near_highest(np.where(bright, -error, -np.inf), 20)
    return bright & (error <= np.minimum(1.3 * best + 0.01, 0.2))


def _matrix(power_matrix: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Every calendar day of the span, and its power (NaN if missing) at 15 minutes or coarser."""
    days, lists = power_matrix["day"].to_numpy(), power_matrix["power_w"]
    values = lists.list.to_array(len(lists[0])).to_numpy().astype(np.float32, copy=False)
    group = max(n for n in range(1, max(1, values.shape[1] // _MOST_SLOTS) + 1) if values.shape[1] % n == 0)
    slots = [values[:, offset::group] for offset in range(group)]
    calendar = np.arange(days.min(), days.max() + 1)
    power = np.full((len(calendar), values.shape[1] // group), np.nan, np.float32)
    with np.errstate(invalid="ignore"):
        total = sum(np.fmax(slot, 0) for slot in slots)
        power[(days - days.min()).astype(int)] = total / sum(np.isfinite(slot).astype(np.int8) for slot in slots)
    return calendar, power


def _best_of_all_years(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each day, the highest curve on its date in any year, and how many years have one."""
    date = np.floor(np.arange(len(curves)) % _YEAR_DAYS).astype(int).clip(0, 364)
    year = (np.arange(len(curves)) / _YEAR_DAYS).astype(int)
    by_year = np.full((year[-1] + 1, 365, curves.shape[1]), np.nan, curves.dtype)
    by_year[year, date] = curves
    return np.fmax(np.fmax.reduce(by_year)[date], curves), np.isfinite(by_year[..., 0]).sum(axis=0)[date]


def soilage_losses(power_matrix: pl.DataFrame, window_days: int = 20) -> pl.DataFrame:
    """day, sunny, best_kwh, weather_kwh, degradation_kwh and soilage_kwh from `power_matrix` (day, power_w lists).

    On a fully measured day, best = measured + weather + degradation + soilage, unless the day beats its sunny curve.
    Soilage is null until that date has been seen in a second year, since one year is its own best.
    """
    power_matrix = power_matrix.drop_nulls("power_w")
    if len(power_matrix) < window_days // 2:
        raise NotApplicable(f"needs {window_days // 2} days of power through the day, has {len(power_matrix)}")
    days, power = _matrix(power_matrix)
    known, filled = np.isfinite(power), np.nan_to_num(power)
    despiked = filled.copy()
    despiked[:, 1:-1] = np.minimum(filled[:, 1:-1], 1.04 * np.maximum(filled[:, :-2], filled[:, 2:]))
    usual = _near_highest(despiked, 3)
    coverage = (usual * known).sum(axis=1) / np.maximum(usual.sum(axis=1), 1e-9)
    sunny = sunny_days(np.where(known, despiked, usual), coverage >= 0.95)
    if not sunny.any():
        raise NotApplicable("needs a sunny day, and no day's power is close to a Gaussian curve")
    nearby = _near_highest(np.where(sunny[:, None], despiked, -np.inf), window_days // 2)
    nearby[np.isinf(nearby)] = np.nan
    ageing = (1 - AGEING_PER_YEAR) ** (np.arange(len(days)) / _YEAR_DAYS)
    best, years = _best_of_all_years(nearby / ageing[:, None].astype(np.float32))
    measured = np.where(known, np.minimum(filled, 1.4 * nearby.max(axis=1, keepdims=True)), nearby)
    best_kwh, nearby_kwh, measured_kwh = (
        curve.sum(axis=1, dtype=float) * 24 / power.shape[1] / 1000 for curve in (best, nearby, measured)
    )
    judged = coverage >= 0.8
    losses = {
        "best_kwh": best_kwh,
        "weather_kwh": np.where(judged, (nearby_kwh - measured_kwh).clip(0), np.nan),
        "degradation_kwh": best_kwh * (1 - ageing),
        "soilage_kwh": np.where(years > 1, (best_kwh * ageing - nearby_kwh).clip(0), np.nan),
    }
    rows = pl.DataFrame({"day": days, "sunny": sunny, **losses}, nan_to_null=True)
    return rows.with_columns(sunny=pl.when(pl.Series(judged)).then("sunny")).filter(pl.Series(known.any(axis=1)))
