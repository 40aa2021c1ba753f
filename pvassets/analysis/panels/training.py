"""Fitting the consensus to a history that holds faults, with nobody to say which days were normal."""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.panels import peers, robust, seasons
from pvassets.analysis.panels.consensus import CLEARNESS_STEPS, Consensus, estimate, producing
from pvassets.analysis.panels.cube import Axes
from pvassets.analysis.panels.seasons import Knots
from pvassets.errors import NotApplicable

_GOOD_LIGHT = 0.04  # of a bright noon's level


@dataclass(frozen=True)
class Training:
    """`healthy_w` is the history with cover divided out, and NaN wherever else it was not normal."""

    model: Consensus
    healthy_w: np.ndarray
    level: np.ndarray  # days x times
    peer_gain: np.ndarray  # panels: the latest healthy gain, comparable within a plane; NaN if it never worked


def ratings(power_w: np.ndarray) -> np.ndarray:
    """Each panel's power at a bright noon; for one that never worked, that of the others."""
    flat = power_w.reshape(-1, power_w.shape[-1])
    rating = robust.quantile(np.where(flat > 0, flat, np.nan), 0.98, axis=0)
    usual = robust.median(rating, 1.0)
    return np.where(rating > 0.02 * usual, rating, usual).astype(np.float32)


def _clearness(level: np.ndarray, knots: Knots, axes: Axes) -> np.ndarray:
    return robust.divide(level, knots.at(seasons.clear_envelope(level, knots, axes), axes))


def _peer_gains(
    power_w: np.ndarray, rating: np.ndarray, plane: np.ndarray, light: np.ndarray, noise: float, inherited: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Days x panels of healthy gains, right within each plane; the daily cover; and which panels ever worked."""
    gain = np.tile(rating, (len(power_w), 1))
    width = 0.02 + 2 * noise
    for _ in range(2):
        reference = peers.plane_levels(power_w / gain[:, None], plane, width)[..., plane]
        level, steady = peers.daily_levels(power_w / reference, light, noise)
        held = np.where(steady | (steady.sum(0) < 3), level, np.nan)
        typical = robust.quantile(held, 0.7, axis=0)
        for panel in range(len(plane)):
            mates = plane == plane[panel]
            usual = robust.median(typical[mates & (np.arange(len(plane)) != panel)], typical[panel])
            before = inherited[panel] * robust.median(typical[mates] / inherited[mates])
            healthy = peers.healthy_level(held[:, panel], usual, noise, before)
            gain[:, panel] = robust.filled(healthy, np.nan_to_num(usual, nan=rating[panel]))
    cover = level / gain
    return gain, np.where(steady & (cover < 0.95), cover, 1), np.isfinite(level).any(0)


def _plane_balance(reference: np.ndarray, clearness: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each plane's level under overcast, where orientation hardly matters, and days x planes far below it."""
    lit = clearness[np.isfinite(clearness)]
    dull = clearness <= max(0.4, float(np.quantile(lit, 0.03)))
    scale = robust.filled(robust.quantile(reference[dull] / np.fmax.reduce(reference[dull], -1)[:, None], 0.7, 0), 1)
    shares = reference / scale
    common = robust.mean(shares, np.broadcast_to(size, shares.shape))
    share = np.where(dull[..., None], shares / common[..., None], np.nan)
    daily = np.where(
        np.isfinite(share).sum(1) >= 0.25 * np.isfinite(clearness).sum(1)[:, None],
        robust.quantile(share, 0.5, 1),
        np.nan,
    )
    balance = robust.filled(
        robust.upper_mode(daily, 0.06, 0.6, axis=0), robust.quantile(share.reshape(-1, len(size)), 0.5, 0)
    )
    balance = robust.filled(balance, 1)
    daily = daily / balance
    low = daily < 0.8 * np.fmax.reduce(daily, -1, keepdims=True)
    # A sunny day cannot tell cover from orientation, so it counts as covered if the dull days on both sides were.
    before, after = robust.nearest_marks(np.isfinite(daily), axis=0)
    last = len(daily) - 1
    covered = np.take_along_axis(low, before.clip(0), 0) & (
        np.take_along_axis(low, after.clip(0, last), 0) | (after > last)
    )
    return scale * balance, covered & (before >= 0)


def _fit_response(
    output: np.ndarray, level: np.ndarray, sun: np.ndarray, plane: np.ndarray, knots: Knots, noise: float
) -> np.ndarray:
    excess = robust.divide(output, level[..., None]) - 1
    response = seasons.sun_response(excess, sun, knots, noise)
    # Where a panel was not seen healthy it is taken to be like its plane.
    unshaded = peers.plane_levels(response + 1, plane, 0.05) - 1
    unshaded = robust.filled(robust.fill_nearest(robust.fill_nearest(unshaded, axis=0), axis=1))
    return robust.filled(response, unshaded[..., plane])


def _sun_curve(clearness: np.ndarray, sun: np.ndarray, contrast: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """The median of `sun` at each step of clearness, from the samples where the panels differ enough to show it."""
    telling = np.isfinite(clearness) & np.isfinite(sun) & (contrast > 0.08)
    step, sun = np.rint(clearness[telling] / CLEARNESS_STEPS[1]), sun[telling]
    curve = [np.median(sun[step == i]) if (step == i).sum() >= 15 else guess for i, guess in enumerate(otherwise)]
    return np.maximum.accumulate(np.clip(curve, 0, 1.2))


def _likeness(residual: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """Weights that favour the siblings whose residuals (samples x panels) stay closest to a panel's own."""
    known = np.isfinite(residual).astype(np.float32)
    values = robust.filled(residual).clip(-0.15, 0.15)
    squares = (values**2).T @ known
    pairs = known.T @ known
    apart = robust.divide(squares + squares.T - 2 * values.T @ values, np.where(pairs >= 30, pairs, 0))
    np.fill_diagonal(apart, np.nan)
    apart = np.maximum(apart, 1e-7)
    mates = plane[:, None] == plane
    likeness = robust.filled((robust.quantile(apart, 0)[:, None] / apart) ** 2, 0.5) * mates
    np.fill_diagonal(likeness, 0)
    return likeness.astype(np.float32)


def train_consensus(axes: Axes, knots: Knots, power_w: np.ndarray, inherited: np.ndarray) -> Training:
    """Fit days x times x panels of power. `inherited` holds the panels' healthy gains before these days, or NaN."""
    rating = ratings(power_w)
    output = producing(power_w / rating)
    brightness = robust.quantile(output, 0.7)
    light = np.where(brightness > _GOOD_LIGHT, brightness, np.nan)
    if (np.isfinite(output).sum(-1)[np.isfinite(light)] >= 2).sum() < 12:
        raise NotApplicable("needs two panels that produce at the same time")
    clearness = np.where(np.isfinite(light), _clearness(brightness, knots, axes), np.nan)
    plane, noise = peers.find_planes(output, np.where(light > 0.12, clearness, np.nan))
    working_w = output * rating
    gain, cover, worked = _peer_gains(
        np.where(np.isfinite(light)[..., None], working_w, np.nan), rating, plane, light, noise, inherited
    )
    peer_gain = np.where(worked, gain[-1], np.nan)

    output = working_w / (gain * cover)[:, None]
    size = np.bincount(plane)
    reference = peers.plane_levels(output, plane, 0.02 + 2 * noise)
    balance, covered = _plane_balance(reference, clearness, size)
    gain, output, reference = gain * balance[plane], output / balance[plane], reference / balance
    level = robust.mean(reference, np.broadcast_to(size, reference.shape))
    envelope = seasons.clear_envelope(level, knots, axes)
    clearness = robust.divide(level, knots.at(envelope, axes))
    sunny = (clearness > 0.65) & (level > 2 * _GOOD_LIGHT)
    sudden = seasons.sudden_losses(np.where(sunny[..., None], output / reference[..., plane], np.nan), axes, noise)
    output[sudden | covered[:, None, plane]] = np.nan
    healthy_w = output * gain[:, None]

    model = Consensus(
        gain=gain,
        plane=plane,
        response=_fit_response(output, level, seasons.sunshine(clearness), plane, knots, noise),
        envelope=envelope,
        sun_by_clearness=seasons.sunshine(CLEARNESS_STEPS),
        likeness=_likeness(np.empty((0, len(plane)), np.float32), plane),
        noise=np.asarray(noise),
        floor=np.asarray(0.002),
    )
    first = estimate(model, knots, axes, healthy_w)
    envelope = seasons.clear_envelope(first.level, knots, axes)
    clearness = np.where(first.level > _GOOD_LIGHT, robust.divide(first.level, knots.at(envelope, axes)), np.nan)
    contrast = knots.at(model.response.std(-1), axes)
    dim, bright = (first.level > 0.005) & (first.level < 0.06), first.level > 0.12
    relative = np.where(first.trusted[bright], output[bright] / first.expected[bright] - 1, np.nan)
    plain = robust.divide(output[bright], first.level[bright][:, None]) / np.maximum(
        1 + first.sun[bright][:, None] * knots.at(model.response, axes)[bright], 0.02
    )
    model = replace(
        model,
        response=_fit_response(output, first.level, first.sun, plane, knots, noise).astype(np.float16),
        envelope=envelope,
        sun_by_clearness=_sun_curve(clearness, first.sun, contrast, model.sun_by_clearness),
        likeness=_likeness(np.where(np.isfinite(relative), plain - 1, np.nan), plane),
        noise=np.asarray(np.clip(1.48 * robust.median(np.abs(relative), noise), 0.002, 0.06)),
        floor=np.asarray(max(0.0005, 1.48 * robust.median(np.abs(output - first.expected)[dim], 0.002))),
    )
    return Training(model, healthy_w, first.level, peer_gain)
