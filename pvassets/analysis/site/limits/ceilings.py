"""Curtailment, export limits and derating: the slots in which a ceiling held the power down.

Cloud can mimic a ceiling on any one day. It cannot on several days of three weeks, so the marks of single days
count only together.
"""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.robust import divide, filled, row_mean, row_quantile, running_quantile, windows
from pvassets.analysis.site.limits import heat, plateaus
from pvassets.analysis.site.limits.open_sky import OpenSky
from pvassets.analysis.site.limits.runs import Runs, grown
from pvassets.analysis.site.matrix import DayMatrix

_REACH_DAYS = 10  # to each side
# The summed weight of notches in that window which opens a spell, and which keeps it open. In real records
# without a limit, cloud opens none.
_OPENS, _GOES_ON = 5.5, 1.9
_MOSTLY_UNEVEN = 0.3  # of a notch: with more of it level, it is a level ceiling between clouds
_BLURRED_SHADOWS = 2  # for each day that plainly shows a shadow
_LEAST_FLAT_DAYS, _FLAT_REACH_DAYS = 4, 45  # sure flat tops, within this reach of one of them
_LEAST_PERSISTENCE = 0.6  # of the sunny days: a ceiling on so many is there on the cloudy ones too
_LOAD_REACH_DAYS = 90  # to each side: a winter's sun may stay below the limit for twice as long
_FIXED = 0.03  # a ceiling that scatters by less than this share is one and the same
_LEAST_FREE_HOURS, _FREE = 3.0, 0.9  # a day is free that stays so long above the ceiling, at this share of a clear sky
# By a sensor: the sun is out above this share of its clear reading, and power is held below this share of what that
# light gives, for at least these hours. Less than the last share of the site's reach is a stop.
_LIT, _SHORT, _LEAST_SHORT_HOURS, _OFF = 0.6, 0.7, 1.5, 0.03
_LOAD_STEP, _LOAD_KINK = 0.015, 1.4  # a share of the power; and second over first differences, which is 1.7 for noise
_CLOUD_HAZARD = 0.6  # the chance that broken cloud leaves power anywhere short of a clear sky


@dataclass(frozen=True)
class Ceilings:
    """`held` is by slot. `kind` is `ceiling`, `load` or `derating`."""

    held: np.ndarray
    kind: str = "ceiling"


def _window_sum(values: np.ndarray, reach: int) -> np.ndarray:
    return np.nansum(windows(values.astype(float), reach, reach), axis=1)


def _between_marks(spell: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Each spell from its first marked day to its last."""
    spells = Runs.of(spell[None])
    days = spells.cut(np.where(marked, np.arange(len(spell)), np.nan)[None])
    first, last = np.fmin.reduce(days, axis=1), np.fmax.reduce(days, axis=1)
    day = np.arange(len(spell))[:, None]
    return ((day >= first) & (day <= last)).any(axis=1)


def _flat_ceilings(matrix: DayMatrix, sky: OpenSky) -> tuple[np.ndarray, np.ndarray]:
    """The slots under a level ceiling, and the days of the spells that they form."""
    flats, sure = plateaus.flat_tops(matrix, sky)
    sure_days = flats.by_day(sure, 0)
    spell = (
        _window_sum(sure_days * (_window_sum(sure_days, _FLAT_REACH_DAYS) >= _LEAST_FLAT_DAYS), _FLAT_REACH_DAYS) > 0
    )
    flats = flats[sure & spell[flats.day]]
    level = np.fmax(flats.by_day(flats.median(matrix.values)), plateaus.touched_tops(matrix, sky))
    held = flats.mask() | plateaus.at_level(matrix, sky, np.where(spell, level, np.nan))
    spell = _between_marks(_window_sum(flats.by_day(np.ones(len(flats)), 0), _REACH_DAYS) > 0, held.any(axis=1))
    return held & spell[:, None], spell


def _uneven_ceilings(
    matrix: DayMatrix, sky: OpenSky, light: np.ndarray | None, flat: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slots of the notches that others bear out, and the days of their spells. `flat` slots are explained."""
    found = plateaus.notches(matrix, sky)
    runs, weight = found.runs, found.weight
    if light is not None:
        # It was cloud if the light lost half as much, against a clear sky and against the run's own shoulders.
        kept = runs.median(light) / np.fmin(runs.ends(light).mean(axis=0), 1).clip(0.1)
        weight = weight * ~(kept < (1 + runs.median(divide(matrix.values, sky.unshaded))) / 2)
    uneven = weight * (row_mean(runs.cut(flat)) < _MOSTLY_UNEVEN)
    around, shadows = (
        _window_sum(runs.by_day(uneven * which, 0), _REACH_DAYS) for which in (~found.shadow, found.shadow)
    )
    # Cloud blurs some of a shadow's days, so even a few plain ones speak against the rest.
    opened = around >= _OPENS + _BLURRED_SHADOWS * shadows
    if not opened.any():
        return np.zeros(flat.shape, bool), opened
    spell = _window_sum(grown(opened, around >= np.maximum(_GOES_ON, shadows)), _REACH_DAYS) > 0
    # Once a site is known to be held down, its plainest notches between the spells need no company.
    between = _between_marks(np.ones(len(spell), bool), spell)[runs.day] & (weight == 1) & ~found.shadow
    counts = np.where(spell[runs.day], weight > 0, between) & ~(found.shadow & found.usual)
    held = plateaus.to_the_shoulders(plateaus.without_clouds(runs[counts], matrix), matrix, sky)
    return held, _between_marks(spell, np.asarray(held.any(axis=1)))


def _likelier_held(power: np.ndarray, sky: OpenSky, ceiling: np.ndarray, scatter: np.ndarray | float) -> np.ndarray:
    """The slots whose power a ceiling, known to within `scatter`, explains better than cloud does.

    They are competing risks: the one with the higher hazard at that power is the likelier to have stopped it there.
    """
    width = 0.55 * scatter  # of the logistic distribution with that standard deviation
    hazard = 1 / (1 + np.exp(np.clip((ceiling - power) / width, -30, 30))) / width
    return (hazard * (sky.unshaded - power) > _CLOUD_HAZARD) & sky.high_sun


def _usual_ceiling(matrix: DayMatrix, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns by day: the power of the held slots in the weeks around, and its scatter."""
    power = np.where(held, matrix.values, np.nan)
    ceiling = filled(running_quantile(row_quantile(power, 0.5), _REACH_DAYS))[:, None]
    misses = filled(running_quantile(row_quantile(np.abs(power - ceiling), 0.5), _REACH_DAYS))[:, None]
    return ceiling, np.maximum(1.48 * misses, 0.01 * ceiling)


def _persistent(spell: np.ndarray, marked: np.ndarray, free: np.ndarray, reach: int) -> np.ndarray:
    """The days of a spell around which nearly every sunny day is held."""
    count = _window_sum(marked, reach)
    return spell & ~free & (count > 0) & (count >= _LEAST_PERSISTENCE * (count + _window_sum(free & spell, reach)))


def _on_other_days(
    matrix: DayMatrix, sky: OpenSky, held: np.ndarray, spell: np.ndarray, flat_spell: np.ndarray, load: bool
) -> np.ndarray:
    """A ceiling that is there on nearly every sunny day also binds between clouds, and where the sun just tops it."""
    power, marked, (ceiling, scatter) = matrix.values, np.asarray(held.any(axis=1)), _usual_ceiling(matrix, held)
    above = (plateaus.steady_power(matrix) > ceiling + 3 * scatter) & (power > _FREE * sky.unshaded)
    free = (above.sum(axis=1) * matrix.step_h >= _LEAST_FREE_HOURS) & ~marked
    # A level ceiling that moves from day to day shows itself wherever it binds.
    days = _persistent(spell | (flat_spell & (scatter < _FIXED * ceiling)[:, 0]), marked, free, _REACH_DAYS)
    if load:
        # A limit on a house's export stays until days are seen to pass it.
        days |= _persistent(np.ones(len(free), bool), marked, free, _LOAD_REACH_DAYS) & (
            np.maximum.accumulate(spell) | (_window_sum(free, _LOAD_REACH_DAYS) < _GOES_ON)
        )
    return _likelier_held(power, sky, ceiling, scatter) & days[:, None]


def _below_the_light(matrix: DayMatrix, sky: OpenSky, light: np.ndarray, spell: np.ndarray) -> np.ndarray:
    """Hours of a spell in which a sensor saw the sun, and the power was far short of it though not off."""
    power = plateaus.steady_power(matrix)
    short = (light > _LIT) & (power < _SHORT * light * sky.seen) & (power > _OFF * sky.reach[:, None]) & sky.high_sun
    return Runs.of(short & spell[:, None], _LEAST_SHORT_HOURS / matrix.step_h).mask()


def _follows_a_load(matrix: DayMatrix, held: np.ndarray) -> bool:
    """A load jumps up and down by more than a controller's ripple; a grid's set point stays, or glides."""
    power = np.where(held, matrix.values, np.nan)
    kinks = divide(np.abs(np.diff(power, 2, axis=1)), power[:, 1:-1])
    steps = divide(np.abs(np.diff(power, axis=1)), power[:, 1:])
    kink, step = (float(row_quantile(values.ravel(), 0.5)) for values in (kinks, steps))
    return step > _LOAD_STEP and kink > _LOAD_KINK * step


def find_ceilings(matrix: DayMatrix, sky: OpenSky, light: np.ndarray | None, air_c: np.ndarray | None) -> Ceilings:
    """`light` is a sensor's reading over its clear-sky reading, and `air_c` the air's temperature; both by slot."""
    flat, flat_spell = _flat_ceilings(matrix, sky)
    uneven, spell = _uneven_ceilings(matrix, sky, light, flat)
    held = (flat | uneven) & np.isfinite(matrix.values)
    suspect = held if held.any() or air_c is None else heat.sags(matrix, sky, air_c)
    if suspect.any() and heat.is_derating(matrix, sky, suspect, air_c, level=flat.sum() > uneven.sum()):
        return Ceilings(suspect if air_c is None else heat.in_like_heat(matrix, sky, suspect, air_c), "derating")
    if not held.any():
        return Ceilings(held)
    load = _follows_a_load(matrix, held)
    more = _on_other_days(matrix, sky, held, spell, flat_spell, load)
    if light is not None:
        more = (more & ~(matrix.values > _FREE * light * sky.seen)) | _below_the_light(matrix, sky, light, spell)
    return Ceilings((held | more) & np.isfinite(matrix.values), "load" if load else "ceiling")
