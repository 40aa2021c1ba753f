"""The days on which dirt went, and the loss that stayed although it should have gone too."""

import numpy as np

from pvassets.analysis.fleet import running
from pvassets.analysis.fleet.region import Region

# Scores that a step up must reach: alone, at a site that is often washed, and on a day when many sites step.
_LONE_WASH, _USUAL_WASH, _SHARED_WASH = 4.0, 3.0, 1.5
_HINT, _LIKELY = 2.5, 3.0  # scores that count towards a shared day, and towards a habit of washing
_SHARED_SITES, _SHARED_FAVOUR = 0.12, 1.25  # the share of sites that makes a day shared; its edge over the days near it
_HABIT_DAYS = 60  # a site with a likely wash this often is one that gets washed
_COMPARED_DAYS, _APART_DAYS = (4, 10), 4  # either side of a rise; the least time between two
_WANDER, _LEAST_RISE = 0.0015, 0.012  # logs: a day's chance change of level; the smallest wash
_RINSING_MM, WASHING_MM = 3.0, 10.0  # in a day: rain that may clean, and rain that must
_RAIN_CLOUD = 0.45  # of a clear day's energy: a darker day is likely to be wet
_SETTLE_DAYS = 4  # either side of a rain, for its date's doubt
_PROVING_DAYS = 3  # usable ones, after a rain or a wash
_SOILED, _CLEANED_SITES = 0.03, 2  # logs: a loss whose going can be seen; the sites that must lose one
_RINSED = 0.045  # logs: a roof with less is not dirty
_STALLED_DAYS, _LEAST_GROWTH = 90, 0.02  # dust adds more than this, in logs, in that time
_SATURATED = 0.13  # logs: on dirtier glass, new dust may cost nothing more
_NEGLECTED = 0.1  # logs: dirt that a crew would have washed sooner
_WET_SEASON_DAYS = 120  # after a sweeping rain; in that time a dirty roof among two clean ones is the odd one out
_FRESH_DAYS = 45  # a washed roof may look clean this long
_PROOF_DAYS = 45  # the fit finds a missed recovery within this time
_GONE, _KEPT = 0.5, 0.75  # shares of a loss: rain takes more than the first, and a fault keeps the second


def _rises(level: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """How surely `level` steps up on each day, in standard deviations."""
    strength, size = np.zeros((2, *level.shape))
    for days in _COMPARED_DAYS:
        spans = (-days, -1), (0, days - 1)
        before, after = (running.total(weight, *span) + 1e-9 for span in spans)
        step = running.total(weight * level, *spans[1]) / after - running.total(weight * level, *spans[0]) / before
        score = step / np.sqrt(1 / before + 1 / after + days * _WANDER**2)
        size, strength = np.where(score > strength, step, size), np.maximum(strength, score)
    return strength * (size > _LEAST_RISE)


def find_washes(region: Region, level: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The days of washes and rains. Less proof is needed in rain, or if several sites rise, or this one often."""
    strength = _rises(level, weight)
    reporting = (running.total(weight > 0, 0, 3) > 0).sum(axis=0)
    together = running.peaks(np.sqrt((strength**2 - 2).clip(0)).sum(axis=0)[None], 3)
    together &= (strength > _HINT).sum(axis=0) >= np.maximum(2, _SHARED_SITES * reporting)
    expected = together | (running.total((region.rain_mm >= _RINSING_MM) | region.washed, -1, 0) > 0)
    likeliest = running.peaks(strength * np.where(expected, _SHARED_FAVOUR, 1), _APART_DAYS)
    lone = (likeliest & ~expected & (strength > _LIKELY)).sum(axis=1)
    habit = _HABIT_DAYS * lone / np.maximum((weight > 0).sum(axis=1), 1)
    alone = np.interp(habit, [0, 1], [_LONE_WASH, _USUAL_WASH])[:, None]
    return likeliest & (strength > np.where(expected, _SHARED_WASH, alone))


def just_washed(region: Region, usable: np.ndarray) -> np.ndarray:
    """The days from a logged wash on, where too few follow it to show what it did."""
    following = usable.sum(axis=1, keepdims=True) - usable.cumsum(axis=1)
    return np.logical_or.accumulate(region.washed & (following <= _SETTLE_DAYS), axis=1)


def _rains(region: Region, before: np.ndarray, after: np.ndarray, clear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The days on which most of the region's dirt went; and, site x day, all the rain that would have cleaned.

    `before` and `after` are the losses on either side of each day, NaN if unseen.
    """
    recovered = (before > _SOILED) & (after < (1 - _GONE) * before)
    cleaned = recovered & (running.total(region.washed, -_SETTLE_DAYS, _SETTLE_DAYS) == 0)
    taken = np.where(cleaned & (cleaned.sum(axis=0) >= _CLEANED_SITES), before - after, 0)
    gone = taken.sum(axis=0)
    # No crew lets dirt grow so deep, so there the site that keeps most, which may be broken, is left out.
    kept = np.nan_to_num(after).max(axis=0) * (taken.max(axis=0) > _NEGLECTED)
    share, rounds = gone / (np.nansum(before, axis=0) - kept + 1e-9), running.peaks(gone[None], 2 * _SETTLE_DAYS)[0]
    dry = running.total(~(region.rain_mm < _RINSING_MM), -_SETTLE_DAYS, _SETTLE_DAYS) == 0
    sweeping, heavy = (share > _GONE) & ~dry.all(axis=0), region.rain_mm >= WASHING_MM
    # A crew's rounds pass the dirtiest roofs by, and then a round is no sign of rain.
    if (gone * (share - _GONE))[rounds].sum() <= 0 or not sweeping.any():
        return sweeping, heavy
    # Other rain leaves nothing to see but a dark day, after which the roofs that soil most are clean.
    soils = (taken * sweeping).max(axis=1)
    witnesses = soils > _GONE * soils.max()
    # One that was washed is clean without rain, and says nothing of it.
    washed = region.washed | (recovered & (running.total(sweeping[None], -2 * _SETTLE_DAYS, 2 * _SETTLE_DAYS) == 0))
    shown = np.where(running.total(washed, -_FRESH_DAYS, 0) > 0, np.nan, after)[witnesses]
    ranked = -np.sort(-np.vstack([shown, np.full((2, len(gone)), np.nan)]), axis=0)
    wet_season = (running.total(sweeping[None], -_WET_SEASON_DAYS, 0)[0] > 0) & np.isfinite(ranked[2])
    dirt = np.where(wet_season, ranked[1], ranked[0])
    wet = np.where(np.isfinite(region.rain_mm), region.rain_mm >= _RINSING_MM, clear < _RAIN_CLOUD)
    return sweeping, (sweeping & rounds) | (wet & (dirt < _RINSED)) | (heavy & ~(dirt >= _RINSED))


def carried(lasting: np.ndarray, loss: np.ndarray) -> np.ndarray:
    """Each value of `lasting` carried forward for as long, and as far, as `loss` stays above it."""
    if not lasting.any():
        return lasting
    kept = lasting.T.copy()
    for day in range(1, len(kept)):
        kept[day] = np.minimum(np.maximum(kept[day], kept[day - 1]), loss[:, day])
    return kept.T


def _carried_back(lasting: np.ndarray, loss: np.ndarray) -> np.ndarray:
    return carried(lasting[:, ::-1], loss[:, ::-1])[:, ::-1]


def surviving_loss(region: Region, loss: np.ndarray, usable: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The part of a fitted `loss` (logs) that outlasts a logged wash or a rain that cleans, and so is no dirt."""
    seen = running.total(usable, -2 * _SETTLE_DAYS, -1) > 0
    seen &= running.total(usable, 1, 2 * _SETTLE_DAYS) >= _PROVING_DAYS
    day = np.arange(loss.shape[1])
    before, after = (
        np.where(seen, loss[:, (day + shift).clip(0, day[-1])], np.nan) for shift in (-_SETTLE_DAYS, _SETTLE_DAYS)
    )
    sweeping, rains = _rains(region, before, after, clear)
    survived = (region.washed | rains) & (after > np.maximum(_SOILED, _KEPT * before))
    # What a later wash or a heavier rain takes away was dirt after all.
    taken = (region.washed | sweeping) & (after < (1 - _GONE) * before)
    survived &= _carried_back(np.where(taken, before, 0), np.where(taken, before, loss)) < _GONE * after
    if not survived.any():
        return np.zeros(loss.shape)
    lasting = carried(np.where(survived, np.minimum(before, after), 0), loss)
    # A loss that goes on lasting was no dirt before that rain either.
    proven = np.minimum(lasting, lasting[:, (day + _PROOF_DAYS).clip(0, day[-1])])
    lasting = np.maximum(lasting, _carried_back(proven, loss))
    return np.where(lasting > _SOILED, lasting, 0)


def stalled_loss(loss: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The part of a `loss` (logs) that has neither grown nor gone for months at the end of a site's record."""
    day, last = np.arange(loss.shape[1]), usable.shape[1] - 1 - usable[:, ::-1].argmax(axis=1, keepdims=True)
    months = (day > last - _STALLED_DAYS) & (day <= last)
    least = np.where(months, loss, np.inf).min(axis=1)
    still = (np.where(months, loss, 0).max(axis=1) - least < _LEAST_GROWTH) & (least > _RINSED)
    # Glass that is as dirty as it gets has stopped too, but then the neighbours are gathering dust.
    gathered = np.diff(loss, prepend=loss[:, :1]).clip(0)[:, -_STALLED_DAYS:].sum(axis=1)
    gathering = (gathered > _RINSED) | (least > _SATURATED)
    saturated = (least > _SATURATED) & (gathering.sum() > _CLEANED_SITES)
    stalled = still & ~saturated & ((usable & months).sum(axis=1) >= _STALLED_DAYS / 3)
    at_end = np.where(stalled[:, None] & (day >= last), least[:, None], 0)
    return _carried_back(at_end, np.where(day >= last, np.inf, loss))
