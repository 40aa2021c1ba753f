"""Which part of a fitted sawtooth shows the signs of dirt. Even a site that soils has other losses."""

import numpy as np

from pvassets.analysis.robust import runs, windows
from pvassets.analysis.site.circumstances import Circumstances
from pvassets.analysis.site.performance import Performance
from pvassets.analysis.site.sawtooth import relative_brightness
from pvassets.analysis.site.solar import SOLSTICE_PHASE, YEAR_DAYS, year_phase

_CLEAN = 0.015  # a loss below this parts two spells
_TELLING = 0.03  # and one below this is too small to judge
_SOAKING_MM = 15  # in two days: far more than it takes to rinse glass
_SURVIVES = 0.7  # of the loss before
_NEAR_DAYS = 3  # a recovery is dated to about this
_WATCHED_DAYS = 7  # a fall was seen if there was sun this near
# A sawtooth overlaps its own mirror image by two thirds at most.
_SYMMETRIC = 0.8
_SHOULDER = 0.25  # of a spell's depth
_RAINY_SKY, _RAINY_DAYS = 0.25, 5  # of so many days this dark, one surely rained


def _spells(loss: np.ndarray) -> list[slice]:
    """Each run of days with a loss that is worth judging."""
    edges = zip(*runs(loss > _CLEAN), strict=True)
    return [slice(first, end) for first, end in edges if loss[first:end].max() > _TELLING]


def _mirrors_a_solstice(loss: np.ndarray, days: np.ndarray) -> bool:
    """Whether a spell goes as it came, with the sun's height: the mark of an error in the model, or of shade."""
    half_turns = (year_phase(days) + SOLSTICE_PHASE) / np.pi
    to_solstice = (np.round(half_turns) - half_turns) * YEAR_DAYS / 2
    at = np.arange(len(loss))
    solstice = (at + to_solstice)[loss.argmax()]
    return bool(np.minimum(loss, np.interp(2 * solstice - at, at, loss, 0, 0)).sum() > _SYMMETRIC * loss.sum())


def _end_of_seasonal_dip(loss: np.ndarray, days: np.ndarray, spell: slice) -> int | None:
    """The last day of a spell that mirrors a solstice. Of one that the record cuts off, the deep part is judged."""
    if spell.start == 0 or spell.stop == len(loss):
        deepest = spell.start + int(loss[spell].argmax())
        loss = (loss - _SHOULDER * loss[deepest]).clip(0)
        spell = next((part for part in _spells(loss) if part.start <= deepest < part.stop), spell)
    whole = spell.start > 0 and spell.stop < len(loss)
    return spell.stop - 1 if whole and _mirrors_a_solstice(loss[spell], days[spell]) else None


def _survivals(loss: np.ndarray, seen: np.ndarray, rinsed: np.ndarray) -> np.ndarray:
    """The rinsed days whose loss was still there on the sunny days that followed."""
    sunny, days = np.flatnonzero(seen), np.flatnonzero(rinsed)
    second = np.searchsorted(sunny, days, "right") + 1
    days, second = days[second < len(sunny)], second[second < len(sunny)]
    before, after = (
        loss[np.maximum(days - _NEAR_DAYS, 0)],
        np.array([loss[day : end + 1].min() for day, end in zip(days, sunny[second], strict=True)]),
    )
    return days[(before > _TELLING) & (after > _SURVIVES * before)]


def _rinsed(loss: np.ndarray, spells: list[slice], daily: Performance, known: Circumstances) -> np.ndarray:
    """The days on which dirt would have gone."""
    rain = np.nan_to_num(daily.rain_mm)
    rinsed = (rain + np.append(0, rain[:-1]) >= _SOAKING_MM) & ~known.snowy
    for spell in spells:
        if known.washed[max(spell.stop - _NEAR_DAYS, 0) : spell.stop + _NEAR_DAYS].any() and spell.stop < len(loss):
            rinsed[spell] = False  # what a wash took away was dirt, however well it stuck
    return rinsed | known.washed


def _kept(loss: np.ndarray, earned: np.ndarray) -> np.ndarray:
    """What is left of a loss if only its growth on `earned` days counts. A recovery takes dirt first."""
    total = np.cumsum(np.where(earned, 1, np.diff(loss, prepend=0) < 0) * np.diff(loss, prepend=0))
    return np.minimum(total - np.minimum(np.minimum.accumulate(total), 0), loss)


def _unrefuted(loss: np.ndarray, rinsed: np.ndarray, daily: Performance, known: Circumstances) -> np.ndarray:
    seen = np.isfinite(daily.performance)
    watched = (windows(seen * 1.0, _WATCHED_DAYS, _WATCHED_DAYS) == 1).any(axis=1)
    earned = watched | ~known.snowy
    refuted: list[int] = _survivals(loss, seen, rinsed).tolist()
    for day in np.flatnonzero(known.repaired).tolist():
        near = slice(max(day - _NEAR_DAYS, 0), day + _NEAR_DAYS + 1)
        if loss[near][-1] < _SURVIVES * loss[near][0] and not rinsed[near].any():
            refuted.append(max(day - _NEAR_DAYS, 0) + int(loss[near].argmax()))
    for spell in _spells(loss):
        if end := _end_of_seasonal_dip(loss, daily.days, spell):
            refuted.append(end)
        if last := max([0, *(day for day in refuted if spell.start <= day < spell.stop)]):
            # From the last clean day, so that the spell's first point and a half goes with it.
            earned[np.flatnonzero(np.diff(loss[: spell.start + 1], prepend=np.inf) <= 0)[-1] : last + 1] = False
    return _kept(loss, earned)


def dirt_in(loss: np.ndarray, daily: Performance, known: Circumstances) -> np.ndarray:
    """The part of each day's fitted loss that is dirt.

    It is not if it came unseen while snow was likely, mirrors a solstice, survives rain or a wash, or ends in a repair.
    """
    spells = _spells(loss)
    rinsed = _rinsed(loss, spells, daily, known)
    dirt = _unrefuted(loss, rinsed, daily, known)
    if spells and (last := spells[-1]).stop == len(loss) and 2 * dirt[: last.start].max(initial=0) < loss[-1]:
        # No dirt like the present loss was ever seen to go, so it must at least have come in dry weather.
        dark = np.flatnonzero((relative_brightness(daily) < _RAINY_SKY) & np.isnan(daily.rain_mm))
        rinsed[dark[dark >= last.start][_RAINY_DAYS - 1 :]] = True
        return _unrefuted(loss, rinsed, daily, known)
    return dirt
