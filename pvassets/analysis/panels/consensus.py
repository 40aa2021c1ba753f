"""Expected power from all of a panel's siblings at once.

A healthy panel gives `gain * level * (1 + sun * response)`. `level` (that of the best-lit plane) and `sun` (the beam's
share: 0 under overcast, 1 under a clear sky) are common to the array, and are solved at each sample from the panels
that agree. `response` is the panel's own: what its plane and its fixed shade do to the beam at this sun position.
"""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.cube import Axes
from pvassets.analysis.panels.planes import PLANE_WIDTH, plane_levels
from pvassets.analysis.panels.seasons import Knots

CLEARNESS_STEPS = np.linspace(0, 1.2, 13)
_SUN_DOUBT = 0.2  # standard deviation of `sun` about its guess from the clearness
_DARKEST = 0.02  # of `level`: the least that a shaded panel gives
_OFF, _BEYOND_BELIEF = 0.02, 20  # of the best panel's output, and of the gain
_MOST_UNREST = 0.6
_EDGE_S, _STALE_EDGE_S = 600, 900  # how early a shadow's edge may come; and earlier still, after the last knot
_SUN_RANGE = (-0.15, 1.25)  # cloud edges can add to the beam

# Which panels are low all day. Quantiles lean upwards, since faults only lower a reading.
_SAME_LEVEL = 0.03  # beside the noise, panels of one plane differ by this
_BEST_PANELS, _SOUND_PANELS, _MOST_PANELS = 0.9, 0.8, 0.65  # quantiles over the panels
_SHADE_SLACK = 0.1  # a sample under fixed shade counts less, by the shade's depth beyond this
_SOUND_RANGE = (0.96, 1.15)  # of a panel's plane, through the day
_STRONGEST_REPLACEMENT = 1.45
_COVERED_PLANE = 0.85  # of the best plane
_SUN_TURNS, _BRIGHTEST_SUN = (-0.5, -0.2, 0.0, 0.2, 0.45), 1.15  # the skies under which a plane is tried
_MOST_OF_DAY, _WORSE_OF_DAY = 0.7, 0.35  # quantiles over the day's light
_WRONG_GAIN, _BRIGHT_SITE = 1.4, 1.1  # of the clear sky: for a lone panel, and for all planes

# The search for the sky.
_SKIES = 5
_SLACK, _RESPONSE_SLACK = 0.05, 0.1  # a panel this near a candidate agrees with it
_IN_BEAM = 0.4  # of the best response
_GUESS_COST, _GLARE_COST = 0.15, 0.5  # of leaving the guessed sun, and of a level above _GLARE
_GLARE = 1.3  # of the clear sky: about the most that cloud edges add

# The fit. Errors are standard deviations, as shares of the level.
_TUKEY_SCATTERS = 4
_DOUBTS = (0.15, 0.06, 0.025)  # of a panel's leverage, in each round: planes may disagree less as the sun settles
_SHADE_ERROR, _RESPONSE_ERROR = 0.03, 0.015
_FIRST_SCATTER, _SCATTER_RANGE = 0.02, (0.005, 0.04)  # the range is beside the noise
_MISS_QUANTILE, _MISS_TO_SCATTER = 0.4, 1.9  # a low quantile of the misses, and its Gaussian factor
_PLANE_QUANTILE = 0.6
_INERTIA = 0.01  # the weight of the plain estimate against the likest siblings' residuals
_CORRECTION_RANGE = (0.5, 2)
_AGREES = 0.3
SHADE_DOUBT, LEAST_EDGE_SUN = 0.25, 0.3  # the share of fixed shade that is tolerated; edges count even under cloud


@dataclass(frozen=True)
class Consensus:
    """Levels are in units of `gain`, which is about a panel's power at a bright noon."""

    gain: np.ndarray  # fitted days x panels, W
    plane: np.ndarray  # panels
    response: np.ndarray  # knots x times x panels
    envelope: np.ndarray  # knots x times: the level under a clear sky
    sun_by_clearness: np.ndarray  # at CLEARNESS_STEPS
    likeness: np.ndarray  # panels x panels: how much one's residual says of the other's
    noise: np.ndarray  # relative, under a steady sky
    cloud_noise: np.ndarray  # relative, per unit of `unrest`
    floor: np.ndarray  # absolute noise, as a level


@dataclass(frozen=True)
class Estimate:
    """Days x times x panels in units of the gain, except `level` and `sun`, which are days x times."""

    expected: np.ndarray
    tolerance: np.ndarray
    trusted: np.ndarray
    level: np.ndarray
    sun: np.ndarray


def producing(output: np.ndarray) -> np.ndarray:
    """`output` (panels last, in units of their gains) with NaN for panels that are off or beyond belief."""
    output = np.where(output < _BEYOND_BELIEF, output, np.nan)
    return np.where(output > np.maximum(_OFF * np.fmax.reduce(output, -1, keepdims=True), 0), output, np.nan)


def shape_of(response: np.ndarray, sun: np.ndarray) -> np.ndarray:
    return np.maximum(1 + sun[..., None] * response, _DARKEST)


def unrest(level: np.ndarray) -> np.ndarray:
    """Days x times: how jagged the level is. Under moving clouds even neighbouring panels differ."""
    bend = np.abs(np.diff(level, 2, axis=1)) / axis_stats.spread(level, 1, np.fmax)[:, 1:-1]
    return axis_stats.spread(np.pad(axis_stats.filled(bend), ((0, 0), (1, 1))), 1, np.maximum).clip(0, _MOST_UNREST)


def guess_sun(model: Consensus, level: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    clearness = axis_stats.filled(axis_stats.divide(level, envelope, 0))
    return np.interp(clearness, CLEARNESS_STEPS, model.sun_by_clearness).astype(np.float32)


def shade_margin(response: np.ndarray, axes: Axes, knots: Knots) -> np.ndarray:
    """How far the response could fall if a shadow's edge came a little early or late; further after the last knot."""
    lowest = axis_stats.spread(response, max(1, axes.samples(_EDGE_S)), np.minimum)
    late = axes.days > knots.days[-1]
    if late.any():
        lowest[late] = axis_stats.spread(lowest[late], axes.samples(_STALE_EDGE_S), np.minimum)
    return response - lowest


def _plane_factors(
    plane: np.ndarray,
    output: np.ndarray,
    unshaded: np.ndarray,
    sun: np.ndarray,
    light: np.ndarray,
    envelope: np.ndarray,
    width: float,
) -> np.ndarray:
    """Days x planes: each plane's output against the best plane's, under the sky most favourable to it."""
    if not plane.any():
        return np.ones((len(output), 1), np.float32)
    level, unshaded = plane_levels(output, plane, width), unshaded[..., np.unique(plane, return_index=True)[1]]
    # A lone panel that outshines the clear sky all day has a wrong gain, and is no witness against the others.
    over_clear = axis_stats.weighted_quantile(
        axis_stats.divide(level, envelope[..., None] * (1 + unshaded).clip(0.5)), light[..., None], _MOST_OF_DAY, 1
    )
    excessive = (
        (over_clear > _WRONG_GAIN) & (np.bincount(plane) == 1) & ~(over_clear > _BRIGHT_SITE).all(-1, keepdims=True)
    )
    level = np.where(excessive[:, None], np.nan, level)
    best = np.full(level.shape, np.nan, np.float32)
    for turn in _SUN_TURNS:
        ratio = level / shape_of(unshaded, (sun + turn).clip(0, _BRIGHTEST_SUN))
        best = np.fmax(best, ratio / np.fmax.reduce(ratio, -1, keepdims=True))
    return axis_stats.weighted_quantile(best, np.sqrt(light)[..., None], _WORSE_OF_DAY, axis=1)


def _day_factors(
    model: Consensus, output: np.ndarray, response: np.ndarray, unshaded: np.ndarray, envelope: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Days x panels: each panel's share of its healthy output through the day, and whether that rules it out."""
    plane, width = model.plane, _SAME_LEVEL + float(model.noise)
    light = axis_stats.quantile(output, _BEST_PANELS)
    sun = guess_sun(model, light, envelope)
    shade = shape_of(response, sun) / shape_of(unshaded, sun)
    output = output / shade
    ratio = output / plane_levels(output, plane, width, _SOUND_PANELS)[..., plane]
    factor = axis_stats.weighted_quantile(
        ratio, light[..., None] / (_SHADE_SLACK + np.abs(1 - shade)) ** 2, 0.5, axis=1
    )
    # No replacement is half again as strong as its siblings: then they are the ones that are covered.
    best = plane_levels(factor, plane, width, 1.0)[:, plane]
    factor = axis_stats.filled(np.where(best > _STRONGEST_REPLACEMENT, factor / best, factor), 1)
    dimness = axis_stats.divide(float(model.floor), axis_stats.quantile(light, 0.75), 0)[:, None]
    suspect = (factor < _SOUND_RANGE[0] - width - 2 * dimness) | (factor > _SOUND_RANGE[1])
    across = _plane_factors(plane, np.where(suspect[:, None], np.nan, output), unshaded, sun, light, envelope, width)[
        :, plane
    ]
    covered = across < _COVERED_PLANE - 2 * dimness
    return np.where(covered, factor * across, factor), suspect | covered


def _search_sky(
    model: Consensus, voters: np.ndarray, response: np.ndarray, envelope: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Days x times: the level and sun that most panels agree with, from a few candidates.

    Least squares from a poor start would take a whole plane in a bright cloud for faulty.
    """
    known = np.isfinite(voters)
    count, slack = np.maximum(known.sum(-1), 1), _SLACK + 2 * float(model.noise) + _RESPONSE_SLACK * np.abs(response)
    # A panel without beam sees the diffuse light alone, which says little about the level.
    lit = np.where(1 + response >= _IN_BEAM * np.where(known, 1 + response, 0).max(-1, keepdims=True), voters, np.nan)
    slack += axis_stats.divide(2 * float(model.floor), np.fmax.reduce(voters, -1, keepdims=True), 0)
    least = np.full(envelope.shape, np.inf, np.float32)
    level, sun = np.full(envelope.shape, np.nan, np.float32), np.zeros(envelope.shape, np.float32)
    for candidate in np.linspace(0, 1, _SKIES, dtype=np.float32):
        shape = np.maximum(1 + candidate * response, _DARKEST)
        its_level = axis_stats.quantile(lit / shape, _MOST_PANELS)
        miss = np.fmin(((voters / its_level[..., None] - shape) / slack) ** 2, 1)
        cost = (miss * known).sum(-1) / count + _GUESS_COST * (candidate - guess_sun(model, its_level, envelope)) ** 2
        cost += _GLARE_COST * (axis_stats.divide(its_level, envelope + 0.01) - _GLARE).clip(0, 1)
        better = cost < least
        least, level, sun = (
            np.where(better, cost, least),
            np.where(better, its_level, level),
            np.where(better, candidate, sun),
        )
    return level, sun


def _solve(sums: list[np.ndarray], start: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`a` and `b` of `y = a * shape + b * response` from the normal equations; `start + b / a` is the sun."""
    ss, sr, rr, sy, ry = sums
    rr, ry = rr + _SUN_DOUBT**-2, ry + (guess - start) * _SUN_DOUBT**-2
    b = axis_stats.divide(ss * ry - sr * sy, ss * rr - sr * sr, 0)
    turn = axis_stats.divide(b, axis_stats.divide(sy - sr * b, ss), 0).clip(
        _SUN_RANGE[0] - start, _SUN_RANGE[1] - start
    )
    a = axis_stats.divide(sy, ss + sr * turn)
    return a, a * turn


def _agreement(miss: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Tukey's weights below the fit, where faults lie, and Cauchy's gentler ones above it."""
    score = miss * miss / (_TUKEY_SCATTERS**2 * variance)
    return np.where(miss < 0, np.maximum(1 - score, 0) ** 2, 1 / (1 + score))


def estimate(model: Consensus, knots: Knots, axes: Axes, power_w: np.ndarray) -> Estimate:
    """What each panel would give if healthy, from the others; days x times x panels.

    Faulty inputs are dropped twice: for the day, where a panel is low among its peers, and for the sample, by
    reweighted least squares. Days do not affect each other.
    """
    output = producing(power_w / knots.latest(model.gain, axes.days)[:, None])
    response, envelope = knots.at(model.response, axes), knots.at(model.envelope, axes)
    unshaded = (plane_levels(1 + response, model.plane, PLANE_WIDTH) - 1)[..., model.plane]
    margin = shade_margin(response, axes, knots)
    factor, suspect = _day_factors(model, output, response, unshaded, envelope)
    output = np.where(suspect[:, None], output / factor[:, None], output)
    sound = np.isfinite(output) & ~suspect[:, None]
    level, start = _search_sky(
        model, np.where(sound | ~sound.any(-1, keepdims=True), output, np.nan), response, envelope
    )

    shape, guess = shape_of(response, start), guess_sun(model, level, envelope)[..., None]
    noise = np.hypot(float(model.noise), float(model.cloud_noise) * unrest(level))[..., None]
    level, start = level[..., None], start[..., None]
    prior = np.where(sound, np.float32(1), np.isfinite(output) * np.float32(1e-3))
    seen, floor = axis_stats.filled(output / level), axis_stats.filled(float(model.floor) / level, 1) ** 2
    own = (
        floor
        + (start * 0.5 * margin) ** 2
        + (_SHADE_ERROR * (response - unshaded)) ** 2
        + (_RESPONSE_ERROR * start * response) ** 2
    )
    terms = [shape * shape, shape * response, response * response, shape * seen, response * seen]
    leverage = np.abs(response - axis_stats.filled(axis_stats.mean(response, prior))[..., None])
    fitted, scatter = shape, np.maximum(noise, _FIRST_SCATTER)
    for doubt in _DOUBTS:
        variance = own + (scatter * fitted) ** 2
        weights = prior * (_agreement(seen - fitted, variance + (doubt * leverage) ** 2) + 1e-6) / variance
        sums = [np.einsum("dtp,dtp->dt", weights, term)[..., None] for term in terms]
        a, b = _solve(sums, start, guess)
        fitted = np.maximum(a * shape + b * response, _DARKEST * a)
        residual = np.where(sound, seen / fitted, np.nan)
        scatter = _MISS_TO_SCATTER * axis_stats.quantile(np.abs(residual - 1), _MISS_QUANTILE)[..., None]
        scatter = np.minimum(np.fmax(scatter, _SCATTER_RANGE[0] + noise), _SCATTER_RANGE[1] + 2 * noise)
    common, sun = level * a, start + axis_stats.divide(b, a, 0)

    # What the two common terms miss (clipping, a cloud over one corner) shows in the panel's own plane.
    offset = plane_levels(residual, model.plane, _SAME_LEVEL + 2 * float(model.noise), _PLANE_QUANTILE)[
        ..., model.plane
    ]
    offset = np.where((offset - 1) * fitted > -(_SLACK + 3 * noise) * fitted - _DOUBTS[0] * leverage, offset, 1)
    variance = own + (scatter * fitted) ** 2
    agreement = _agreement(seen - fitted * offset, variance) * sound
    votes, likeness = axis_stats.filled(agreement * fitted / variance), model.likeness.astype(np.float32).T

    # Leave each panel out of its own estimate; a trace of it stays, for when no other is left.
    a, b = _solve(
        [np.float32(1.0005) * total - weights * term for total, term in zip(sums, terms, strict=True)], start, guess
    )
    expected = np.maximum(a * shape + b * response, _DARKEST * a)
    due = a * ((votes * shape) @ likeness) + b * ((votes * response) @ likeness)
    inertia = _INERTIA * fitted**2 / variance
    expected *= (((votes * seen) @ likeness + inertia) / (due + inertia)).clip(*_CORRECTION_RANGE)

    alone = 1 - (
        axis_stats.filled(agreement)
        @ (np.equal.outer(model.plane, model.plane) - np.eye(len(likeness), dtype=np.float32))
    ).clip(0, 1)
    unsure = SHADE_DOUBT * np.abs(response - unshaded) + _DOUBTS[0] * alone * leverage
    unsure = unsure + np.maximum(sun, LEAST_EDGE_SUN) * margin
    tolerance = np.sqrt((2 * scatter * expected) ** 2 + 4 * floor + unsure**2)
    return Estimate(expected * level, tolerance * level, agreement > _AGREES, common[..., 0], sun[..., 0])
