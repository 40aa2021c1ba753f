"""The signal decomposition of Meyers and Florez Rodriguez, "Estimation of Shade Losses in Unlabeled PV Data", 2022."""

from functools import cache
from itertools import product

import numpy as np

from pvassets.analysis.robust import row_mean
from pvassets.analysis.site.matrix import day_fractions
from pvassets.analysis.site.shade import POINTS, ShadeComponents, ShadeInput
from pvassets.analysis.site.solar import half_day, sun_vector
from pvassets.errors import NotApplicable

_RANK = 6
_CORPUS_WEIGHT, _CLEAR_SMOOTHNESS, _SHADE_SMOOTHNESS = 0.5, 1e3, 1.0
# The paper does not price the size of the shade, so that clear sky and shade could grow together.
_SHADE_SIZE = 0.2
# From the scatter of the paper's errors on roofs with little or moderate shade.
_CLEAR_SKY_SD = 0.05


@cache
def _corpus(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, leading eigenvectors and their standard deviations, of stretched clear days on all kinds of roofs."""
    from pvlib import clearsky, irradiance

    declination, days = np.radians(np.linspace(-23, 23, 9))[:, None], []
    for latitude in np.radians([10, 25, 40, 55]):
        east, north, up = sun_vector(latitude, declination, half_day(latitude, declination) * day_fractions(points))
        elevation, bearing = np.degrees(np.arcsin(up)).clip(0.01), np.degrees(np.arctan2(east, north)) % 360
        sky = clearsky.simplified_solis(elevation)
        for tilt, azimuth in product(range(5, 50, 10), range(75, 286, 15)):
            light = irradiance.get_total_irradiance(
                tilt, azimuth, 90 - elevation, bearing, sky["dni"], sky["ghi"], sky["dhi"]
            )["poa_global"]
            days.append(light / light.max())
    corpus = np.concatenate(days)
    variances, vectors = np.linalg.eigh(np.cov(corpus.T))
    return corpus.mean(axis=0), vectors[:, -_RANK:].T, np.sqrt(variances[-_RANK:])


def solve(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clear sky and shade of declinations by points of the day (NaN where unknown), by cvxpy and Clarabel.

    The weights are scaled so that fewer points than the paper's 256 pose the same problem.
    """
    import cvxpy as cp

    rows, points = power.shape
    mean, vectors, deviations = _corpus(points)
    coarser, known = POINTS / points, np.isfinite(power)
    scores, shade = cp.Variable((rows, _RANK)), cp.Variable((rows, points), nonpos=True)
    clear_sky = np.tile(mean, (rows, 1)) + scores @ vectors
    bend = cp.diff(scores, 2, axis=0)
    residual = cp.multiply(known, np.nan_to_num(power) - clear_sky - shade)
    cost = (
        coarser * (cp.sum(cp.abs(residual)) - _SHADE_SIZE * cp.sum(shade))
        + _CORPUS_WEIGHT * cp.norm(scores @ np.diag(1 / deviations), "fro")
        # The eigenvectors are orthonormal, so the scores bend as much as the curves do.
        + _CLEAR_SMOOTHNESS * coarser**0.5 * cp.norm(bend, "fro")
        + _SHADE_SMOOTHNESS * coarser**0.5 * cp.norm(cp.diff(shade, 2, axis=0), "fro")
        + _SHADE_SMOOTHNESS * coarser**-1.5 * cp.norm(cp.diff(shade, 2, axis=1), "fro")
    )
    problem = cp.Problem(cp.Minimize(cost), [clear_sky >= 0, bend @ vectors <= 0])
    problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    if shade.value is None:
        raise NotApplicable(f'the solver ended as "{problem.status}"; set shade_method = "auto"')
    return np.maximum(clear_sky.value, 0), np.minimum(shade.value, 0)


def decompose(data: ShadeInput, points: int = 64) -> ShadeComponents:
    """The paper's components, solved at `points` of the day (a divisor of 256) and interpolated to 256."""
    solved = solve(row_mean(data.power.reshape(len(data.power), points, -1)))
    knots = np.concatenate([[-1], day_fractions(points), [1]])
    clear_sky, shade = (
        np.array([np.interp(day_fractions(POINTS), knots, np.pad(row, 1)) for row in part]) for part in solved
    )
    return ShadeComponents(data.power, clear_sky, np.maximum(shade, -clear_sky), data.scale_w, "paper", _CLEAR_SKY_SD)
