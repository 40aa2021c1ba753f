"""Clear days, from power alone.

Shade makes a clear day's curve as ragged as cloud does, but it repeats, and cloud does not. So a day is clear if it
is bright, and either has a twin among the days with the same sun path or is smooth by itself.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from pvassets.analysis.robust import divide, filled, row_quantile, windows
from pvassets.analysis.site.matrix import DayMatrix, day_fractions, stretch
from pvassets.analysis.site.solar import Location

POINTS = 40
_NEIGHBOURS, _TWINS = 10, 3
_AROUND_DAYS, _SIDE_DAYS, _LEAST_SIDE_DAYS = 20, 25, 10  # within which some day is likely to be clear
_BEST = 0.97  # the quantile of the best days, which one freak day does not move
_SUNLESS = 0.5  # of the year's best days: a season whose best are dimmer has little sun on the array
_LEAST_BRIGHTNESS, _LEAST_IF_SUNLESS = 0.6, 0.25  # of the best days nearby
_SMOOTH_OVER_TWIN = 1.5  # an evenly hazy day is smooth too, so smoothness counts for less than a twin
# The misfit that a clear day may have, as a share of its energy: so many times the site's least, within these bounds.
_TOLERANCE, _TOLERANCE_BOUNDS = 2.7, (0.025, 0.045)
_MOST_DIMMING = 0.3  # of the best days nearby, by haze and dirt


def _bridged(curves: np.ndarray) -> np.ndarray:
    """Short holes filled in; a day with more stays NaN."""
    curves, holes = curves.copy(), np.isnan(curves).sum(axis=1)
    for row in np.flatnonzero((holes > 0) & (holes <= POINTS // 8)):
        curves[row] = filled(curves[row])
    return curves


def _brightness(energy: np.ndarray) -> np.ndarray:
    """Energy over that of the best days nearby. The dimmer side counts, so a step in capacity does no harm."""
    around = row_quantile(windows(energy, _AROUND_DAYS, _AROUND_DAYS), _BEST)
    sides = [np.fmax.reduce(windows(energy, *reach), axis=1) for reach in ((_SIDE_DAYS, 0), (0, _SIDE_DAYS))]
    # At either end of the record, one side is too short to say anything.
    sides[0][:_LEAST_SIDE_DAYS], sides[1][-_LEAST_SIDE_DAYS:] = np.nan, np.nan
    return divide(energy, np.fmin(around, np.fmin(*sides)))


def _twins(shapes: np.ndarray, declination: np.ndarray, likely: np.ndarray) -> np.ndarray:
    """For each day, the closest in shape among the likely days next to it in date or declination; closest first."""
    pool, count = np.flatnonzero(likely), len(shapes)
    reach = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    by_sun = pool[np.argsort(declination[pool], kind="stable")]
    places = (
        (pool, np.searchsorted(pool, np.arange(count))),
        (by_sun, np.searchsorted(declination[by_sun], declination)),
    )
    others = np.sort(np.hstack([order[(at[:, None] + reach).clip(0, len(pool) - 1)] for order, at in places]), axis=1)
    features = np.hstack([shapes, 2 * np.diff(shapes, axis=1)]).astype(np.float32)
    distance = np.column_stack([np.abs(features[column] - features).sum(axis=1) for column in others.T])
    distance[(others == np.arange(count)[:, None]) | (np.diff(others, axis=1, prepend=-1) == 0)] = np.inf
    closest = np.argsort(distance, axis=1, kind="stable")[:, :_TWINS]
    found = np.isfinite(np.take_along_axis(distance, closest, 1))
    twins = np.take_along_axis(others, closest, 1)
    return np.where(found, twins, np.where(found[:, :1], twins[:, :1], -1))


def _twin_misfit(shapes: np.ndarray, twins: np.ndarray) -> np.ndarray:
    """The share of each day's energy by which it differs from its twins, beyond what haze explains.

    A blend of twins follows a shadow that moves from day to day.
    """
    fraction, reference = day_fractions(POINTS), shapes[twins[:, 0]]
    dome = np.broadcast_to(np.cos(fraction * np.pi / 2) / POINTS, shapes.shape)
    blends = [shapes[other] - reference for other in twins.T[1:]]
    basis = np.stack([reference, reference * fraction, reference * fraction**2, dome, *blends], axis=1)
    normal = basis @ basis.transpose(0, 2, 1) + np.diag([1e-9, 1e-5, 1e-5, 1e-5, *[1e-6] * len(blends)])
    gap = shapes - reference
    gap -= (np.linalg.solve(normal, basis @ gap[..., None]) * basis).sum(axis=1)
    return np.where(twins[:, 0] >= 0, np.abs(gap).sum(axis=1), np.inf)


def _roughness(shapes: np.ndarray, step_h: float) -> np.ndarray:
    """The share of each day's energy that a smooth curve misses."""
    terms = 10 if step_h < 0.6 else 6
    basis = np.linalg.qr(np.polynomial.chebyshev.chebvander(day_fractions(POINTS), terms))[0]
    return np.abs(shapes - shapes @ basis @ basis.T).sum(axis=1)


def clear_days(matrix: DayMatrix, location: Location) -> pl.DataFrame:
    """day, clear and score (0 to 1; clear from 0.5; null where over an eighth of the daylight is missing)."""
    curves = _bridged(stretch(matrix, location, POINTS)).clip(0)
    declination = location.sun(matrix.days, matrix.origin_s)[0]
    energy = curves.sum(axis=1)
    brightness = _brightness(energy)
    score = np.where(np.isfinite(energy), 0.0, np.nan)
    # In a season when the sun hardly reaches the array, cloud can be brighter than a blue sky.
    best = divide(energy, brightness)
    sunless = best < _SUNLESS * row_quantile(energy, _BEST)
    rows = np.flatnonzero((brightness > np.where(sunless, _LEAST_IF_SUNLESS, _LEAST_BRIGHTNESS)) & (energy > 0))
    if len(rows):
        shapes = curves[rows] / energy[rows, None]
        smooth = _SMOOTH_OVER_TWIN * _roughness(shapes, matrix.step_h)
        nearest = _twins(shapes, declination[rows], np.ones(len(rows), bool))[:, :1]
        misfit = np.minimum(_twin_misfit(shapes, nearest), smooth)
        tolerance = np.clip(_TOLERANCE * np.quantile(misfit, 0.05), *_TOLERANCE_BOUNDS)
        # Once most cloudy days are known, the search reaches further among the rest.
        if (likely := misfit < 2 * tolerance).any():
            misfit = np.minimum(misfit, _twin_misfit(shapes, _twins(shapes, declination[rows], likely)))
        level = np.full(len(energy), np.nan)
        level[rows] = np.where(misfit < tolerance, energy[rows], np.nan)
        bright = np.fmin(np.where(sunless, brightness**0.25, brightness), _brightness(level))[rows]
        doubt = np.maximum(misfit / tolerance, (1 - bright) / _MOST_DIMMING)
        score[rows] = 1 / (1 + doubt**4)
    return pl.DataFrame({"day": matrix.days, "clear": score >= 0.5, "score": pl.Series(score, nan_to_null=True)})


def clear_free_days(matrix: DayMatrix, location: Location, held: np.ndarray, open_sky: np.ndarray) -> pl.DataFrame:
    """As `clear_days`, with no score for the `held` days.

    Their `open_sky` sets the standard of brightness, or an evenly grey day among them would be the best around.
    """
    days = clear_days(replace(matrix, values=np.where(held[:, None], open_sky, matrix.values)), location)
    free = pl.Series(~held)
    return days.with_columns(clear=pl.col("clear") & free, score=pl.when(free).then("score"))
