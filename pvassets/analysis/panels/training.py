"""Fitting the consensus to a history that holds faults, with nobody to say which days were normal."""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.panels import axis_stats, peers, planes, seasons
from pvassets.analysis.panels.consensus import CLEARNESS_STEPS, Consensus, estimate, producing, shape_of, unrest
from pvassets.analysis.panels.cube import Axes
from pvassets.analysis.panels.seasons import Knots
from pvassets.errors import NotApplicable

_NEIGHBOURS = 24
_GOOD_LIGHT = 0.04  # of a bright noon's level
_BRIGHT = 0.12  # of the same: light in which a ratio shows the plane
_DIM_RANGE = (0.005, 0.06)  # of the same: light in which the absolute noise shows
_LEAST_BRIGHT_SAMPLES = 12
_RATED, _NEVER_WORKED = 0.98, 0.02  # the quantile that is a rating, and the share of the others' that is none
_DEAD_DAY = 0.07  # of the better panels' day
_UPPER, _BEST = 0.7, 0.9  # quantiles that look past shade and faults
_USUAL_RATIO, _ONCE_STRONGER = 0.6, 1.06
_SAME_LEVEL = 0.02  # beside the noise
_LEAST_STEADY_DAYS = 3
_COVERED = 0.95  # of the healthy level: a steady day below it is divided by its loss

_OVERCAST, _DULLEST = 0.4, 0.03  # a clearness; and the quantile that stands in where the sky is never so dull
_DULL_DAY = 0.25  # of a day's samples
_PLANE_MODE, _LONE_MODE = (0.06, 0.6), (0.1, 0.9)  # width and quantile; a lone panel is more often wholly covered
_COVERED_PLANE = 0.8
_DEEPEST_SHADE = -0.98
_CONTRAST, _LEAST_SUN_SAMPLES = 0.08, 15  # a scatter of the responses that shows the sun, and samples for a median

_RIDGE, _MATES_WEIGHT = 0.1, 0.1
_MOST_RESIDUAL, _LEAST_PAIRS, _UNKNOWN_APART = 0.3, 10, 0.1
_CALM, _ROUGH = 0.05, 0.2  # of `unrest`
_NOISE_RANGE, _MOST_CLOUD_NOISE = (0.002, 0.06), 0.3
_FIRST_CLOUD_NOISE, _FIRST_FLOOR, _FLOOR_RANGE = 0.03, 0.003, (0.0005, 0.01)
_FAULT_RESIDUAL = 0.1  # beside four noises


@dataclass(frozen=True)
class Training:
    """`healthy_w` is the history with cover divided out, and NaN wherever else it was not normal."""

    model: Consensus
    healthy_w: np.ndarray
    level: np.ndarray  # days x times
    peer_gain: np.ndarray  # panels: the latest healthy gain; NaN if it never worked


@dataclass(frozen=True)
class Past:
    """What is known of the panels beside their readings."""

    gain: np.ndarray  # panels: the healthy gain before these days, or NaN
    plane: np.ndarray  # panels: the plane before these days, or -1
    work: np.ndarray  # days x panels: 0, peers.REPAIRED or peers.REPLACED


def ratings(power_w: np.ndarray) -> np.ndarray:
    """Each panel's power at a bright noon; for one that never worked, that of the others."""
    flat = power_w.reshape(-1, power_w.shape[-1])
    rating = axis_stats.quantile(np.where(flat > 0, flat, np.nan), _RATED, axis=0)
    usual = axis_stats.median(rating, 1.0)
    return np.where(rating > _NEVER_WORKED * usual, rating, usual).astype(np.float32)


def _clearness(level: np.ndarray, knots: Knots, axes: Axes) -> np.ndarray:
    return axis_stats.divide(level, knots.at(seasons.clear_envelope(level, knots, axes), axes))


def _first_gains(power_w: np.ndarray, rating: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """Each panel's usual ratio to its plane; more if its best output shows that it was once, or is now, stronger."""
    readings, gain = power_w[:, ::3].reshape(-1, len(plane)), rating.copy()
    for mates in (plane == p for p in range(plane.max() + 1)):
        reference = axis_stats.quantile(readings[:, mates] / rating[mates], 0.5)
        usual = axis_stats.filled(
            axis_stats.quantile(readings[:, mates] / reference[:, None], _USUAL_RATIO, axis=0), rating[mates]
        )
        best = rating[mates] / axis_stats.quantile(rating[mates] / usual, 0.5)
        gain[mates] = np.where(best > _ONCE_STRONGER * usual, best, usual)
    return gain


def _peer_gains(
    power_w: np.ndarray, rating: np.ndarray, plane: np.ndarray, light: np.ndarray, noise: float, past: Past
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Days x panels of healthy gains, right within each plane; the daily cover; and which panels ever worked."""
    gain = np.tile(_first_gains(power_w, rating, plane), (len(power_w), 1))
    width = _SAME_LEVEL + 2 * noise
    for _ in range(2):
        reference = planes.plane_levels(power_w / gain[:, None], plane, width)[..., plane]
        level, steady = peers.daily_levels(power_w / reference, light, noise)
        held = np.where(steady | (steady.sum(0) < _LEAST_STEADY_DAYS), level, np.nan)
        typical = axis_stats.quantile(held, _UPPER, axis=0)
        for panel in range(len(plane)):
            mates = plane == plane[panel]
            usual = axis_stats.median(typical[mates & (np.arange(len(plane)) != panel)], typical[panel])
            before = past.gain[panel] * axis_stats.median(typical[mates] / past.gain[mates])
            healthy = peers.healthy_between_work(held[:, panel], usual, noise, before, past.work[:, panel])
            gain[:, panel] = axis_stats.filled(healthy, np.nan_to_num(usual, nan=rating[panel]))
    cover = level / gain
    return gain, np.where(steady & (cover < _COVERED), cover, 1), np.isfinite(level).any(0)


def _plane_balance(reference: np.ndarray, clearness: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each plane's level under overcast, where orientation hardly matters, and days x planes far below it."""
    lit = clearness[np.isfinite(clearness)]
    dull = clearness <= max(_OVERCAST, float(np.quantile(lit, _DULLEST)))
    scale = axis_stats.filled(
        axis_stats.quantile(reference[dull] / np.fmax.reduce(reference[dull], -1)[:, None], _UPPER, 0), 1
    )
    shares = reference / scale
    common = axis_stats.mean(shares, np.broadcast_to(size, shares.shape))
    share = np.where(dull[..., None], shares / common[..., None], np.nan)
    daily = np.where(
        np.isfinite(share).sum(1) >= _DULL_DAY * np.isfinite(clearness).sum(1)[:, None],
        axis_stats.quantile(share, 0.5, 1),
        np.nan,
    )
    balance = axis_stats.filled(
        np.where(
            size > 1,
            axis_stats.upper_mode(daily, *_PLANE_MODE, axis=0),
            axis_stats.upper_mode(daily, *_LONE_MODE, axis=0),
        ),
        axis_stats.quantile(share.reshape(-1, len(size)), 0.5, 0),
    )
    balance = axis_stats.filled(balance, 1)
    daily = daily / balance
    low = daily < _COVERED_PLANE * np.fmax.reduce(daily, -1, keepdims=True)
    # A sunny day cannot tell cover from orientation, so it counts as covered if the dull days on both sides were.
    before, after = axis_stats.nearest_marks(np.isfinite(daily), axis=0)
    last = len(daily) - 1
    covered = np.take_along_axis(low, before.clip(0), 0) & (
        np.take_along_axis(low, after.clip(0, last), 0) | (after > last)
    )
    return scale * balance, covered & (before >= 0)


def _fit_response(
    output: np.ndarray, level: np.ndarray, sun: np.ndarray, plane: np.ndarray, knots: Knots, noise: float
) -> np.ndarray:
    excess = axis_stats.divide(output, level[..., None]) - 1
    response = seasons.sun_response(excess, sun, knots, noise)
    # Where a panel was not seen healthy it is taken to be like its plane.
    unshaded = planes.plane_levels(response + 1, plane, planes.PLANE_WIDTH) - 1
    unshaded = axis_stats.filled(axis_stats.fill_nearest(axis_stats.fill_nearest(unshaded, axis=0), axis=1))
    return axis_stats.filled(response, unshaded[..., plane]).clip(_DEEPEST_SHADE)


def _sun_curve(clearness: np.ndarray, sun: np.ndarray, contrast: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """The median of `sun` at each step of clearness, from the samples where the panels differ enough to show it."""
    telling = np.isfinite(clearness) & np.isfinite(sun) & (contrast > _CONTRAST)
    step, sun = np.rint(clearness[telling] / CLEARNESS_STEPS[1]), sun[telling]
    curve = [
        np.median(sun[step == i]) if (step == i).sum() >= _LEAST_SUN_SAMPLES else guess
        for i, guess in enumerate(otherwise)
    ]
    return np.maximum.accumulate(np.clip(curve, 0, CLEARNESS_STEPS[-1]))


def _kriging_weights(apart: np.ndarray, panel: int) -> np.ndarray:
    """The mix of the others, none negative, whose residual is closest to this panel's (ordinary kriging)."""
    chosen = np.argsort(apart[panel], kind="stable")
    chosen = chosen[chosen != panel][:_NEIGHBOURS]
    weights = np.zeros(len(apart))
    while chosen.size:
        gram = (apart[panel, chosen] + apart[panel, chosen, None] - apart[np.ix_(chosen, chosen)]) / 2
        mix = np.linalg.lstsq(gram + _RIDGE * np.diag(gram.diagonal()), np.ones(len(chosen)))[0]
        if (mix > 0).all():
            weights[chosen] = mix / mix.sum()
            break
        chosen = chosen[mix > 0]
    return weights


def _likeness(residual: np.ndarray, level: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """Panels x panels of weights, from samples x panels of relative residuals. Plane-mates always keep some."""
    known = np.isfinite(residual) * np.sqrt(level[:, None].astype(np.float64))
    values = axis_stats.filled(residual).clip(-_MOST_RESIDUAL, _MOST_RESIDUAL)
    squares, pairs = (known * values**2).T @ known, known.T @ known
    apart = axis_stats.divide(
        squares + squares.T - 2 * (known * values).T @ (known * values), pairs * (pairs > _LEAST_PAIRS), _UNKNOWN_APART
    )
    apart = (apart + 1e-7) * (1 - np.eye(len(plane)))
    kriged = np.stack([_kriging_weights(apart, panel) for panel in range(len(plane))])
    return (kriged + _MATES_WEIGHT * _plane_mates(plane)).astype(np.float32)


def _plane_mates(plane: np.ndarray) -> np.ndarray:
    mates = np.equal.outer(plane, plane) - np.eye(len(plane))
    return mates / np.maximum(mates.sum(-1, keepdims=True), 1)


def _noises(miss: np.ndarray, jagged: np.ndarray, otherwise: float) -> tuple[float, float]:
    """The relative noise under a steady sky, and what moving clouds add; `miss` is samples x panels."""
    calm = jagged <= max(_CALM, axis_stats.median(jagged, 0) / 2)
    noise = float(
        np.clip(axis_stats.MEDIAN_MISS_TO_SD * axis_stats.median(np.abs(miss[calm]), otherwise), *_NOISE_RANGE)
    )
    # Cloud noise is heavy-tailed, so the median would understate it.
    rough = jagged > _ROUGH
    scatter = (
        float(axis_stats.filled(axis_stats.quantile(np.abs(miss[rough]).ravel(), 0.75)))
        / axis_stats.GAUSSIAN_MISS[0.75]
    )
    return noise, min(np.sqrt(max(scatter**2 - noise**2, 0)) / axis_stats.median(jagged[rough], 1), _MOST_CLOUD_NOISE)


def train_consensus(axes: Axes, knots: Knots, power_w: np.ndarray, past: Past) -> Training:
    """Fit days x times x panels of power."""
    rating = ratings(power_w)
    output = producing(power_w / rating)
    # At dawn the noise of a dead panel would pass for its output.
    daily = axis_stats.mean(power_w / rating, axis_stats.filled(np.fmax.reduce(output, -1, keepdims=True)), axis=1)
    output = np.where((daily > _DEAD_DAY * axis_stats.quantile(daily, 0.75)[:, None])[:, None], output, np.nan)
    # In watts: by its own rating, a plane that faces the pole would be at its brightest under cloud.
    brightness = axis_stats.quantile(output * rating, _BEST) / axis_stats.quantile(rating, _BEST)
    light = np.where(brightness > _GOOD_LIGHT, brightness, np.nan)
    clearness = np.where(np.isfinite(light), _clearness(brightness, knots, axes), np.nan)
    if np.isfinite(clearness[light > _BRIGHT]).sum() < _LEAST_BRIGHT_SAMPLES:
        raise NotApplicable("needs some days of production, and has next to none")
    plane, noise = planes.find_planes(output, np.where(light > _BRIGHT, clearness, np.nan), past.plane)
    working_w = output * rating
    gain, cover, worked = _peer_gains(
        np.where(np.isfinite(light)[..., None], working_w, np.nan), rating, plane, light, noise, past
    )
    output = working_w / (gain * cover)[:, None]
    size = np.bincount(plane)
    reference = planes.plane_levels(output, plane, _SAME_LEVEL + 2 * noise)
    balance, covered = _plane_balance(reference, clearness, size)
    gain, output, reference = gain * balance[plane], output / balance[plane], reference / balance
    level = np.fmax.reduce(reference, -1)
    envelope = seasons.clear_envelope(level, knots, axes)
    clearness = axis_stats.divide(level, knots.at(envelope, axes))
    lit = level > 2 * _GOOD_LIGHT
    sudden = seasons.sudden_losses(
        np.where(lit[..., None], output / reference[..., plane], np.nan), clearness, axes, noise
    )
    output[sudden | covered[:, None, plane]] = np.nan
    healthy_w = output * gain[:, None]

    model = Consensus(
        gain=gain,
        plane=plane,
        response=_fit_response(output, level, seasons.sunshine(clearness), plane, knots, noise),
        envelope=envelope,
        sun_by_clearness=seasons.sunshine(CLEARNESS_STEPS),
        likeness=_plane_mates(plane),
        cloud_noise=np.asarray(_FIRST_CLOUD_NOISE),
        noise=np.asarray(noise),
        floor=np.asarray(_FIRST_FLOOR),
    )
    first = estimate(model, knots, axes, healthy_w)
    envelope = seasons.clear_envelope(first.level, knots, axes)
    clearness = np.where(first.level > _GOOD_LIGHT, axis_stats.divide(first.level, knots.at(envelope, axes)), np.nan)
    contrast = knots.at(model.response.std(-1), axes)
    dim, bright = (first.level > _DIM_RANGE[0]) & (first.level < _DIM_RANGE[1]), first.level > _BRIGHT
    shape = shape_of(knots.at(model.response, axes)[bright], first.sun[bright])
    residual = output[bright] / (first.level[bright][:, None] * shape) - 1
    steady_noise, cloud_noise = _noises(residual, unrest(first.level)[bright], noise)
    # What is left of a fault must not pass for a likeness.
    residual[
        np.abs(residual)
        > _FAULT_RESIDUAL + 4 * np.hypot(steady_noise, cloud_noise * unrest(first.level)[bright])[:, None]
    ] = np.nan
    model = replace(
        model,
        response=_fit_response(output, first.level, first.sun, plane, knots, noise).astype(np.float16),
        envelope=envelope,
        sun_by_clearness=_sun_curve(clearness, first.sun, contrast, model.sun_by_clearness),
        likeness=_likeness(residual, first.level[bright], plane),
        noise=np.asarray(steady_noise),
        cloud_noise=np.asarray(cloud_noise),
        floor=np.asarray(
            np.clip(
                axis_stats.filled(axis_stats.quantile(np.abs(output - first.expected)[dim].ravel(), 0.8))
                / axis_stats.GAUSSIAN_MISS[0.8],
                *_FLOOR_RANGE,
            )
        ),
    )
    return Training(model, healthy_w, first.level, np.where(worked, gain[-1], np.nan))
