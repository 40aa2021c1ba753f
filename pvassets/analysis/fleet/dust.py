"""Each site's soiling ratio from daily energy alone, by comparison with its neighbours.

Dust builds up slowly, at a rate that a region shares, and goes at once. Tilt and shade follow the sun, smoothly and
alike in spring and autumn. The fit alternates between finding the washes and solving for all the rest.
"""

from dataclasses import replace

import numpy as np

from pvassets.analysis.fleet import running
from pvassets.analysis.fleet.baselines import site_shapes
from pvassets.analysis.fleet.sawtooth import Fit, Precisions, Sawtooth
from pvassets.analysis.fleet.screening import NO_DATA, NOISY, OUTAGE, SHORT, USABLE, screen

_TURNS = 10
# Standard deviations, in logs.
_FIRST_STEP, _LAST_STEP = 0.004, 0.002  # of a day's soiling about the region's rate; loose until that is known
_AT_START, _AFTER_WASH, _OVER_CLEAN = 0.04, 0.008, 0.03  # of soiling about zero
# Scores that a step up must reach: alone, at a site that is often washed, and on a day when many sites step.
_LONE_WASH, _USUAL_WASH, _SHARED_WASH = 4.0, 3.0, 1.5
# Prior odds against, in nats.
_DUSTY, _EACH_WASH, _SHADED, _DUSTY_AND_SHADED = 8.0, 4.0, 3.0, 8.0
_CLEARNESS_EDGES = (0.45, 0.65, 0.8, 0.92)
_RULED_OUT = 1e9


def _noise(residual: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Standard deviation by site and day. It grows with cloud, and with shade in some seasons."""
    size, known, sky = np.abs(residual), np.isfinite(residual), np.digitize(np.nan_to_num(clear), _CLEARNESS_EDGES)
    site = np.nan_to_num(running.median(np.where(sky >= 3, size, np.nan)), nan=0.02)[:, None] + 0.001
    site = np.maximum(site, np.sqrt(site * np.median(site)))
    by_sky = [running.median((size / site)[:, sky == kind].ravel()) if (sky == kind).any() else 3 for kind in range(5)]
    noise = np.maximum(1.6 * site * np.nan_to_num(by_sky, nan=3)[sky], 0.004)
    ratio, local = np.nan_to_num(np.minimum(size / noise, 6)) / 0.8, np.ones(noise.shape)
    for alike in (sky == 4, sky < 4):
        mean = (running.total(ratio * alike, -25, 25) + 4) / (running.total(known & alike, -25, 25) + 4)
        local = np.where(alike, mean, local)
    return noise * np.maximum(local, 0.8)


def _rises(level: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """How surely `level` steps up on each day, in standard deviations."""
    strength, size = np.zeros((2, *level.shape))
    for days in (4, 10):
        spans = (-days, -1), (0, days - 1)
        before, after = (running.total(weight, *span) + 1e-9 for span in spans)
        step = running.total(weight * level, *spans[1]) / after - running.total(weight * level, *spans[0]) / before
        score = step / np.sqrt(1 / before + 1 / after + days * 0.0015**2)
        size, strength = np.where(score > strength, step, size), np.maximum(strength, score)
    return strength * (size > 0.012)


def _washes(strength: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The days of washes and rains. Less proof is needed when several sites rise, or this one often does."""
    reporting = (running.total(weight > 0, 0, 3) > 0).sum(axis=0)
    together = running.peaks(np.sqrt((strength**2 - 2).clip(0)).sum(axis=0)[None], 3)
    together &= (strength > 2.5).sum(axis=0) >= np.maximum(2, 0.12 * reporting)
    likeliest = running.peaks(strength * np.where(together, 1.25, 1), 4)
    habit = 60 * (likeliest & ~together & (strength > 3)).sum(axis=1) / np.maximum((weight > 0).sum(axis=1), 1)
    alone = np.interp(habit, [0, 1], [_LONE_WASH, _USUAL_WASH])[:, None]
    return likeliest & (strength > np.where(together, _SHARED_WASH, alone))


def _doubt(washes: np.ndarray, turn: int) -> np.ndarray:
    """What each of the four accounts must overcome. At first all sites count as dusty, to show their washes."""
    dusty = _DUSTY + _EACH_WASH * (washes / np.maximum(1, washes.sum(axis=0) / 2)).sum(axis=1)
    early = np.full(len(washes), _RULED_OUT * (turn < 2))
    # Shade could absorb much of a dry summer's dust, so a site is given both only once the dust is known.
    both = _DUSTY_AND_SHADED + _RULED_OUT * (turn in (2, 3))
    return np.array([early, early + _SHADED, dusty, dusty + both])


def _second_look(reasons: np.ndarray, fit: Fit, noise: np.ndarray, washes: np.ndarray) -> np.ndarray:
    """Rule out days far off the fit, and losses that something else would explain as well."""
    usable = reasons == USABLE
    wild = usable & (np.abs(fit.residual) > np.clip(5 * noise, 0.15, 0.4))
    scatter = np.sqrt(running.total(usable, -15, 15) / (running.total(usable / noise**2, -15, 15) + 1e-9))
    loss = usable & (fit.soiling < -0.04)
    own_weather = loss & (fit.soiling > -2 * scatter)
    # Until the seasons have come round, only a recovery tells a mild decline from a lengthening shadow.
    own_season = loss & (fit.soiling.min(axis=1, keepdims=True) > -0.13) & (usable.shape[1] < 300) & ~washes.any()
    return np.select(
        [wild & (fit.residual < 0), wild, own_weather, own_season], [OUTAGE, NO_DATA, NOISY, SHORT], reasons
    )


def soiling_ratios(
    energy: np.ndarray, days: np.ndarray, latitude: float, roofs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Site x day soiling ratios (1 is clean, NaN unknown), and indices into `screening.REASONS`.

    `energy` is site x consecutive `days` for one weather region, with NaN for days not fully measured. `roofs` is
    site x (tilt, azimuth), NaN if unknown.
    """
    screened = screen(energy, days)
    usable, clear = screened.reasons == USABLE, screened.clearness
    if not usable.any():
        return np.full(energy.shape, np.nan), screened.reasons
    shapes = site_shapes(days, latitude, clear, roofs)
    log_yield = np.nan_to_num(screened.log_yield) - shapes.known
    scatter = screened.log_yield - running.median(running.windows(screened.log_yield, -4, 4))
    noise = 1.1 * _noise(scatter, clear)
    unborn = np.arange(len(days)) <= usable.argmax(axis=1)[:, None]
    nothing = np.zeros(energy.shape)
    fit = Fit(nothing, np.nan_to_num(scatter), np.ones((len(energy), 1)), nothing[0], nothing[0])
    washes, too_high, rising = nothing > 0, nothing, nothing
    for turn in range(_TURNS):
        step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** min(1, turn / 5)
        # A wash leaves the glass clean, unless the fit keeps finding that it did not.
        left = fit.soiling if turn > 2 else 0.02
        weights = Precisions(
            data=usable / noise**2 * np.minimum(1, 6 / (2 + (fit.residual / noise) ** 2)),
            step=np.where(washes | unborn, 0, (1 + rising) / step**2),
            zero=unborn / _AT_START**2 + washes / (_AFTER_WASH**2 + left**2) + too_high / _OVER_CLEAN**2,
        )
        room = (1 + 2 * fit.soiling).clip(0.2, 1)  # dust that lands on dust costs nothing
        model = Sawtooth(log_yield, shapes, weights, fit, room, _doubt(washes, turn))
        fit = model.fit(learn_dust=turn > 0)
        noise = _noise(np.where(usable, fit.residual, np.nan), clear)
        settled = (fit.dust.clip(0) * fit.pace * model.dusty).cumsum(axis=1)
        washes = _washes(_rises(fit.residual + fit.soiling + settled, weights.data), weights.data) & ~unborn
        # Glass is never cleaner than clean, and never clears slowly. Both limits tighten by halves, or they oscillate.
        too_high = (too_high + (0.5 + 0.5 * np.tanh(fit.soiling / 0.004 - 1)) * usable * model.dusty) / 2
        rising = rising / 2 + 2 * (np.diff(fit.soiling, prepend=0) > 0) * (weights.step > 0)
    # A site that ignores the region's dust, and never sinks far, has used its random walk to follow something else.
    unaffected = (fit.pace < 0.3) & (fit.soiling.min(axis=1, keepdims=True) > -0.1)
    fit = replace(fit, soiling=fit.soiling * ~unaffected)
    reasons = _second_look(screened.reasons, fit, noise, washes)
    return np.where(reasons == USABLE, np.exp(fit.soiling.clip(max=0)), np.nan), reasons
