"""Each site's soiling ratio from daily energy alone, by comparison with its neighbours.

Dust builds up slowly, at a rate that a region shares, and goes at once. Tilt and shade follow the sun, smoothly and
alike in spring and autumn. The fit alternates between finding the washes and solving for all the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.fleet import running
from pvassets.analysis.fleet.baselines import days_from_midwinter
from pvassets.analysis.fleet.first_year import SEASONS_DAYS, may_hide_dust
from pvassets.analysis.fleet.noise import noise_of
from pvassets.analysis.fleet.recoveries import find_washes
from pvassets.analysis.fleet.region import Region
from pvassets.analysis.fleet.sawtooth import Fit, Precisions, Sawtooth
from pvassets.analysis.fleet.screening import NO_DATA, NOISY, OUTAGE, SHADE, SHORT, USABLE, Screened

_TURNS, _LOOSE_TURNS = 10, 5
# Standard deviations, in logs.
_FIRST_STEP, _LAST_STEP = 0.004, 0.002  # of a day's soiling about the region's rate; loose until that is known
_AT_START, _AFTER_WASH, _OVER_CLEAN = 0.04, 0.008, 0.03  # of soiling about zero
_LEFT_AT_FIRST, _OVER_CLEAN_EDGE = 0.02, 0.004  # of what a wash leaves, before the fit can say; of the limit at clean
# Prior odds against, in nats.
_DUSTY, _EACH_WASH, _SHADED, _DUSTY_AND_SHADED = 8.0, 4.0, 3.0, 8.0
_RULED_OUT = 1e9
_LEAST_ROOM = 0.2  # the share of new dust that costs light on the dirtiest glass
_WILD_SCORE, _WILD_RANGE = 5, (0.15, 0.4)  # a day off the fit by this many standard deviations, kept within these logs
_VISIBLE, _SCATTER_DAYS = 0.04, 15  # logs: the least loss that is ever called dirt; either side, for its scatter
_MILD = 0.13  # logs: the most that a lengthening shadow is mistaken for, in a short record
_IDLE_PACE, _IDLE_DEPTH = 0.3, 0.1  # of the region's rate, and in logs: under both, a site gathers no dust
_DEEP_SHADE = 0.2  # logs: the shapes miss a deeper winter by more than dirt's least loss
_STEEPEST, _STEEP_DAYS = 0.006, 15  # logs a day beyond the region's dust, and the days that it must keep up
_WITH_OTHERS = 2  # other sites, for a recovery to be shared
_WINTER_DAYS = 105  # either side of midwinter: a building's shadow rarely reaches past the equinoxes


@dataclass(frozen=True)
class Dust:
    """Site x day: `soiling` in logs (0 is clean), indices into `screening.REASONS`, and where more may be `hidden`."""

    soiling: np.ndarray
    reasons: np.ndarray
    hidden: np.ndarray


def _doubt(washes: np.ndarray, turn: int) -> np.ndarray:
    """What each of the four accounts must overcome. At first all sites count as dusty, to show their washes."""
    dusty = _DUSTY + _EACH_WASH * (washes / np.maximum(1, washes.sum(axis=0) / 2)).sum(axis=1)
    early = np.full(len(washes), _RULED_OUT * (turn < 2))
    # Shade could absorb much of a dry summer's dust, so a site is given both only once the dust is known.
    both = _DUSTY_AND_SHADED + _RULED_OUT * (turn in (2, 3))
    return np.array([early, early + _SHADED, dusty, dusty + both])


def _deeply_shaded(screened: Screened, fit: Fit, washes: np.ndarray, winter: np.ndarray) -> np.ndarray:
    """By site: whether its winter takes more than the shapes can follow, or faster than dust can."""
    usable, count = screened.reasons == USABLE, screened.shapes.shade
    shade = fit.coefficients[:, -count:] @ screened.shapes.columns[:, -count:].T
    highest, lowest = (sign * np.where(usable, sign * shade, -np.inf).max(axis=1) for sign in (1, -1))
    change = np.diff(fit.soiling, prepend=fit.soiling[:, :1])
    falls, recovers = -change - 2 * fit.dust.clip(0), washes & (change > _VISIBLE)
    steep = winter & (running.total(falls.clip(0), -_STEEP_DAYS, 0) > _STEEPEST * _STEEP_DAYS)
    # A roof that recovers with the others has shown its dust, and gets more credit.
    dusty = (recovers & (running.total(recovers, -1, 1).sum(axis=0) > _WITH_OTHERS)).any(axis=1)
    signs = (highest - lowest > _DEEP_SHADE) | steep.any(axis=1) | screened.faults.shadowed
    return np.where(dusty, highest - lowest > 2 * _DEEP_SHADE, signs)


def _second_look(reasons: np.ndarray, fit: Fit, noise: np.ndarray, washes: np.ndarray) -> np.ndarray:
    """Rule out days far off the fit, and losses that something else would explain as well."""
    usable, span = reasons == USABLE, (-_SCATTER_DAYS, _SCATTER_DAYS)
    wild = usable & (np.abs(fit.residual) > np.clip(_WILD_SCORE * noise, *_WILD_RANGE))
    scatter = np.sqrt(running.total(usable, *span) / (running.total(usable / noise**2, *span) + 1e-9))
    loss = usable & (fit.soiling < -_VISIBLE)
    own_weather = loss & (fit.soiling > -2 * scatter)
    # Until the seasons have come round, only a recovery tells a mild decline from a lengthening shadow.
    mild = fit.soiling.min(axis=1, keepdims=True) > -_MILD
    own_season = loss & mild & (usable.shape[1] < SEASONS_DAYS) & ~washes.any()
    return np.select(
        [wild & (fit.residual < 0), wild, own_weather, own_season], [OUTAGE, NO_DATA, NOISY, SHORT], reasons
    )


def fit_dust(region: Region, screened: Screened) -> Dust:
    shapes, noise, reasons = screened.shapes, screened.noise, screened.reasons
    nothing = np.zeros(reasons.shape)
    if not (reasons == USABLE).any():
        return Dust(nothing, reasons, nothing > 0)
    winter = np.abs(days_from_midwinter(region.days, region.latitude)) < _WINTER_DAYS
    log_yield = np.nan_to_num(screened.log_yield) - shapes.known
    unborn = np.arange(len(winter)) <= (reasons == USABLE).argmax(axis=1)[:, None]
    fit = Fit(nothing, np.nan_to_num(screened.scatter), np.ones((len(nothing), 1)), nothing[0], nothing[0], nothing)
    washes, too_high, rising = nothing > 0, nothing, nothing
    for turn in range(_TURNS):
        usable = reasons == USABLE
        step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** min(1, turn / _LOOSE_TURNS)
        # A wash leaves the glass clean, unless the fit keeps finding that it did not.
        left = fit.soiling if turn > 2 else _LEFT_AT_FIRST
        weights = Precisions(
            data=usable / noise**2 * np.minimum(1, 6 / (2 + (fit.residual / noise) ** 2)),
            step=np.where(washes | unborn, 0, (1 + rising) / step**2),
            zero=unborn / _AT_START**2 + washes / (_AFTER_WASH**2 + left**2) + too_high / _OVER_CLEAN**2,
        )
        room = (1 + 2 * fit.soiling).clip(_LEAST_ROOM, 1)  # dust that lands on dust costs nothing
        model = Sawtooth(log_yield, shapes, weights, fit, room, _doubt(washes, turn))
        fit = model.fit(learn_dust=turn > 0)
        noise = noise_of(np.where(usable, fit.residual, np.nan), screened.clearness)
        settled = (fit.dust.clip(0) * fit.pace * model.dusty).cumsum(axis=1)
        washes = find_washes(region, fit.residual + fit.soiling + settled, weights.data) & ~unborn
        # Glass is never cleaner than clean, and never clears slowly. Both limits tighten by halves, or they oscillate.
        too_high = (too_high + (0.5 + 0.5 * np.tanh(fit.soiling / _OVER_CLEAN_EDGE - 1)) * usable * model.dusty) / 2
        rising = rising / 2 + 2 * (np.diff(fit.soiling, prepend=0) > 0) * (weights.step > 0)
        if _LOOSE_TURNS <= turn < _TURNS - 1:
            # What the shapes miss of deep shade would pass for dust, which must then show itself in the summer.
            doubtful = model.dusty & _deeply_shaded(screened, fit, washes, winter)[:, None] & winter & usable
            reasons, washes = np.where(doubtful, SHADE, reasons), washes & ~doubtful
    # A site that ignores the region's dust, and never sinks far, has used its random walk to follow something else.
    unaffected = (fit.pace < _IDLE_PACE) & (fit.soiling.min(axis=1, keepdims=True) > -_IDLE_DEPTH)
    fit = replace(fit, soiling=fit.soiling * ~unaffected)
    hidden = may_hide_dust(region, screened, fit, washes)
    return Dust(fit.soiling.clip(max=0), _second_look(reasons, fit, noise, washes), hidden)
