"""Expected power from all of a panel's siblings at once.

A healthy panel gives `gain * level * (1 + sun * response)`. `level` (how bright it is) and `sun` (the beam's share: 0
under overcast, 1 under a clear sky) are common to the array, and are solved at each sample from the panels that agree.
`response` is the panel's own: what its plane and its fixed shade do to the beam at this position of the sun.
"""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.panels import robust, seasons
from pvassets.analysis.panels.cube import Axes
from pvassets.analysis.panels.peers import plane_levels
from pvassets.analysis.panels.seasons import Knots

CLEARNESS_STEPS = np.linspace(0, 1.2, 13)
_SUN_DOUBT = 0.2  # standard deviation of `sun` about its guess from the clearness
_DARKEST = 0.02  # of `level`: the least that a shaded panel gives


@dataclass(frozen=True)
class Consensus:
    """Levels are in units of `gain`, which is about a panel's power at a bright noon."""

    gain: np.ndarray  # fitted days x panels, W
    plane: np.ndarray  # panels
    response: np.ndarray  # knots x times x panels
    envelope: np.ndarray  # knots x times: the level under a clear sky
    sun_by_clearness: np.ndarray  # at CLEARNESS_STEPS
    likeness: np.ndarray  # panels x panels: how much one's residual says of the other's
    noise: np.ndarray  # relative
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
    output = np.where(output < 20, output, np.nan)
    return np.where(output > np.maximum(0.02 * np.fmax.reduce(output, -1, keepdims=True), 0), output, np.nan)


def shape_of(response: np.ndarray, sun: np.ndarray) -> np.ndarray:
    return np.maximum(1 + sun[..., None] * response, _DARKEST)


def guess_sun(model: Consensus, level: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    clearness = robust.filled(robust.divide(level, envelope, 0))
    return np.interp(clearness, CLEARNESS_STEPS, model.sun_by_clearness).astype(np.float32)


def shade_margin(response: np.ndarray, axes: Axes, knots: Knots) -> np.ndarray:
    """How far the response could fall if a shadow's edge came a little early or late; further after the last knot."""
    lowest = robust.spread(response, max(1, axes.samples(600)), np.minimum)
    late = axes.days > knots.days[-1]
    if late.any():
        lowest[late] = robust.spread(lowest[late], axes.samples(900), np.minimum)
    return response - lowest


def _day_factors(
    model: Consensus, output: np.ndarray, response: np.ndarray, envelope: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Days x panels: each panel's share of its healthy output through the day, and whether that rules it out."""
    sun = guess_sun(model, robust.quantile(output, 0.7), envelope)
    level = robust.quantile(output / shape_of(response, sun), 0.85)
    shape = shape_of(response, guess_sun(model, level, envelope))
    ratio = output / shape
    level = robust.quantile(ratio, 0.85)
    ratio /= level[..., None]
    contrast = np.abs(response - response.mean(-1, keepdims=True)) / shape
    factor = robust.weighted_quantile(ratio, level[..., None] / (0.15 + contrast) ** 2, 0.5, axis=1)
    width = 0.03 + float(model.noise)
    top, best = robust.upper_mode(factor, width, 0.8), np.fmax.reduce(factor, -1)
    # No replacement is this much stronger than its siblings: they are the ones that are covered.
    top = np.where(best > 1.45 * top, best, top)[:, None]
    plane_top = plane_levels(factor, model.plane, width, 0.8)[:, model.plane]
    sound = np.where((plane_top > 0.8 * top) & (plane_top < 1.15 * top), plane_top, top)
    factor = robust.filled(factor / sound, 1)
    return factor, (factor < 0.96 - width) | (factor > 1.15)


def _solve(sums: list[np.ndarray], guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`a` and `b` of `y = a * shape + b * response` from the normal equations, keeping `sun = guess + b / a` sane."""
    ss, sr, rr, sy, ry = sums
    rr = rr + _SUN_DOUBT**-2
    b = robust.divide(ss * ry - sr * sy, ss * rr - sr * sr, 0)
    a = robust.divide(sy - sr * b, ss)
    turn = robust.divide(b, a, 0).clip(-0.1 - guess, 1.4 - guess)
    a = robust.divide(sy, ss + sr * turn)
    return a, a * turn


def estimate(model: Consensus, knots: Knots, axes: Axes, power_w: np.ndarray) -> Estimate:
    """What each panel would give if healthy, from the others; days x times x panels.

    Faulty inputs are dropped twice: for the day, where a panel is low among its peers, and for the sample, by
    reweighted least squares that distrusts low readings sooner than high ones. Days do not affect each other.
    """
    output = producing(power_w / knots.latest(model.gain, axes.days)[:, None])
    response, envelope = knots.at(model.response, axes), knots.at(model.envelope, axes)
    margin, noise = shade_margin(response, axes, knots), float(model.noise)
    factor, suspect = _day_factors(model, output, response, envelope)
    output = np.where(suspect[:, None], output / factor[:, None], output)
    sound = np.isfinite(output) & ~suspect[:, None]
    voters = np.where(sound | ~sound.any(-1, keepdims=True), output, np.nan)

    level = robust.quantile(voters, 0.6)
    for _ in range(2):
        guess = guess_sun(model, level, envelope)
        shape = shape_of(response, guess)
        level = robust.quantile(voters / shape, 0.7)
    prior = np.where(sound, np.float32(1), np.isfinite(output) * np.float32(1e-3))
    seen = robust.filled(output / level[..., None])
    floor = robust.filled(float(model.floor) / level, 1)[..., None] ** 2
    own = floor + (guess[..., None] * 0.5 * margin) ** 2 + (0.03 * np.minimum(response, 0)) ** 2
    terms = [shape * shape, shape * response, response * response, shape * seen, response * seen]
    leverage = (response - robust.filled(robust.mean(response, prior))[..., None]) ** 2
    fitted, scatter = shape, np.full_like(floor, max(noise, 0.02))
    for doubt in (_SUN_DOUBT, 0.07, 0.02, 0.0):
        variance = own + (scatter * fitted) ** 2
        miss = seen - fitted
        score = miss * miss / (variance + doubt**2 * leverage)
        agreement = np.where(miss < 0, np.maximum(1 - score / 16, 0) ** 2, 1 / (1 + score / 16))
        weights = prior * (agreement + 1e-6) / variance
        sums = [np.einsum("dtp,dtp->dt", weights, term)[..., None] for term in terms]
        a, b = _solve(sums, guess[..., None])
        fitted = np.maximum(a * shape + b * response, _DARKEST * a)
        if doubt:
            typical = robust.quantile(np.where(sound, np.abs(seen / fitted - 1), np.nan), 0.4)
            scatter = np.fmax(1.9 * typical, 0.005 + noise).clip(0, 0.04 + 2 * noise)[..., None]
    sun, common = guess + robust.divide(b, a, 0)[..., 0], level * a[..., 0]

    # Leave each panel out of its own estimate; a trace of it stays, for when no other is left.
    others = [np.float32(1.0005) * total - weights * term for total, term in zip(sums, terms, strict=True)]
    a, b = _solve(others, guess[..., None])
    expected = np.maximum(a * shape + b * response, _DARKEST * a)
    # What the two common terms miss (clipping, a cloud over one corner) shows in the likest siblings.
    votes, likeness = weights * fitted, model.likeness.astype(np.float32).T
    given = robust.filled(votes * seen) @ likeness
    due = a * (robust.filled(votes * shape) @ likeness) + b * (robust.filled(votes * response) @ likeness)
    inertia = 0.02 / (0.005 + noise) ** 2
    expected *= ((given + inertia) / (due + inertia)).clip(0.5, 1.5)

    shaded = np.abs(response - plane_levels(1 + response, model.plane, 0.05)[..., model.plane] + 1)
    alone = 1 - (agreement * prior @ (model.plane[:, None] == model.plane).astype(np.float32) - agreement * prior).clip(
        0, 1
    )
    unsure = 0.25 * shaded + 0.15 * alone * np.sqrt(leverage) + np.maximum(sun, 0.3)[..., None] * margin
    tolerance = np.sqrt((2 * scatter * expected) ** 2 + 4 * floor + unsure**2)
    level = level[..., None]
    return Estimate(expected * level, tolerance * level, sound & (agreement > 0.3), common, sun)
