"""Hours in which power does not follow the sun: the marks that a ceiling leaves on single days."""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.robust import divide, row_mean, row_quantile, running_quantile
from pvassets.analysis.site.limits.open_sky import OpenSky
from pvassets.analysis.site.limits.runs import Runs, grown
from pvassets.analysis.site.matrix import DayMatrix

SUN_OUT = 0.94  # from this share of a clear sky, nothing is taken to be missing
_HAZIEST = 0.8  # the dimmest that a cloudless day's flanks may be, against its neighbours'
_NEAR_THE_TOP = 0.7  # of the day's peak: a ceiling binds where the sun is strongest
_LEAST_LIGHT = 0.7  # of a flat run's level: where a clear sky gives less, the reading is frozen
_SHADED_SEASON = 0.7  # of the model: where the best days stay below this, it is shade
_TOUCH_DEFICIT, _TOUCH_SPREAD = 0.9, 0.96  # a clear sky is well above such a top, and differs between its touches
_SHOULDER = (0.85, 0.98)  # of a clear sky: from clearly held to hardly held
_LEAST_HOURS = 2.0
_MOST_RISE = 0.35  # of the deficit: how far a plateau may stand above its shoulders. Haze leaves a dome.
# Steps between readings over the depth of the deficit, with the least hours and the weight as evidence. On the
# cloudy days of real records the first three occur on about 1, 2 and 5 days in a hundred; the last proves nothing.
_GRADES = ((0.15, 3.0, 1.0), (0.25, 3.0, 0.6), (0.4, 4.0, 0.4), (0.4, _LEAST_HOURS, 0.01))
_TWIN_MISFIT = 0.03  # two clear days differ by less than this share; two days of a house's load by more
_TWIN_DAYS = 10
_EDGE_H, _FULL_DEPTH = 0.5, 0.7  # within this time, a shadow reaches this share of its depth
_TABLE_TOP = 0.8  # of its higher shoulder: a deficit that a whole season shares is a shadow if it sinks below this
_CLOUD_DIP = 0.75  # of a plateau: below this it was cloud that held the power down
_FLAT_STEP, _FLAT_RANGE = 0.012, 0.02  # shares of the level: what a controller's ripple stays within
_SUN_MOVES, _OVER_WOBBLE = 0.04, 6  # a clear sky must change by this share, and this many times the ripple
_LEAST_FLAT_SLOTS, _LEAST_FLAT_HOURS = 3, 1.25
_LOWEST_CEILING = 0.05  # of the site's reach; less is a stop
_DULL, _LEAST_DULL_HOURS = 0.2, 2.5  # below this share of the reach, an overcast sky can be level for less than so long
_SAME_SHARE = 0.07  # haze moves a clear day's flanks by this much
_DEEP_SHADE = 0.35  # of a clear sky: the steady light of the sky alone


def steady_power(matrix: DayMatrix) -> np.ndarray:
    """Without bursts of under half an hour."""
    reach = int(0.49 / matrix.step_h)
    return running_quantile(matrix.values, reach) if reach else matrix.values


@dataclass(frozen=True)
class Notches:
    """Runs of a steady deficit between two sunlit shoulders.

    `weight` is how rarely cloud looks like each. `shadow` marks those that return like shade,
    and `usual` those that all the days of their season share.
    """

    runs: Runs
    weight: np.ndarray
    shadow: np.ndarray
    usual: np.ndarray


def _edges(runs: Runs, lacks: np.ndarray, apart: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether each run's deficit comes and goes at once, and the two slots at which it does so most.

    A shadow takes its full share from its edge on. A ceiling meets the sun at a slant.
    """
    change = np.nan_to_num(np.roll(lacks, -apart, axis=1) - lacks)
    change = np.nan_to_num(replace(runs, first=runs.first - apart).cut(change))
    sudden = np.minimum(change.max(axis=1), -change.min(axis=1)) > _FULL_DEPTH * runs.median(lacks)
    return sudden, np.array([change.argmax(axis=1), change.argmin(axis=1)])


def _likeness(runs: Runs, power: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each run's curve differs from those of the days nearby; and whether one has the same edges."""
    curves = runs.cut(power)
    misfits, same_hours = [], np.zeros(len(runs), bool)
    for apart in (-3, -2, -1, 1, 2, 3):
        other = (np.arange(len(runs)) + apart) % max(len(runs), 1)
        near = (np.abs(runs.day[other] - runs.day) <= _TWIN_DAYS) & (runs.day[other] != runs.day)
        ratio = divide(curves, curves[other])
        misfits.append(np.where(near, row_quantile(np.abs(ratio - row_quantile(ratio, 0.5)[:, None]), 0.7), np.nan))
        moved = np.abs(edges[:, other] - edges).max(axis=0)
        same_hours |= near & (moved <= runs.shape[1] // 48)
    return row_quantile(np.column_stack(misfits), 0.4), same_hours


def notches(matrix: DayMatrix, sky: OpenSky) -> Notches:
    power, steady, step_h = matrix.values, steady_power(matrix), matrix.step_h
    share = np.where(sky.high_sun, divide(steady, sky.unshaded), np.nan)
    morning = np.arange(power.shape[1]) <= sky.unshaded.argmax(axis=1)[:, None]
    flanks = [np.fmax.reduce(np.where(side, share, np.nan), axis=1) for side in (morning, ~morning)]
    haze = np.clip(np.fmin(*flanks), _HAZIEST, 1)[:, None]
    clear = sky.unshaded * haze
    runs = Runs.of(share < SUN_OUT * haze, _LEAST_HOURS / step_h)
    runs = runs[np.asarray(runs.ends(share >= SUN_OUT * haze).all(axis=0))]

    made, possible, shoulders = row_mean(runs.cut(power)), row_mean(runs.cut(clear)), runs.ends(steady)
    deficit = possible - made
    level = (made - shoulders.mean(axis=0) < _MOST_RISE * deficit) & (deficit > (1 - SUN_OUT) * possible)
    level &= (possible > _NEAR_THE_TOP * clear.max(axis=1)[runs.day]) & (made > _LOWEST_CEILING * sky.reach.max())
    runs, deficit, depth = runs[level], deficit[level], (deficit / possible)[level]

    # Steps are taken over a quarter of an hour. Cloud's grow with the root of the time, in coarser records.
    curves, lag = runs.cut(power), max(1, round(0.25 / step_h))
    steps = divide(row_quantile(np.abs(curves[:, lag:] - curves[:, :-lag]), 0.5), row_quantile(curves, 0.5))
    ragged = steps / max(1, 4 * step_h) ** 0.5 / depth
    graded = [(ragged < most) & (runs.slots * step_h >= hours) for most, hours, _ in _GRADES]
    weight = np.select(graded, [weight for *_, weight in _GRADES]) * (0.7 if step_h > 0.5 else 1)

    steadily = weight > 0
    runs, deficit = runs[steadily], deficit[steadily]

    usual = row_mean(runs.cut((sky.unshaded - sky.seen) * haze)) > 0.5 * deficit
    boxed, edges = _edges(runs, 1 - divide(steady, clear), max(1, round(_EDGE_H / step_h)))
    misfit, same_hours = _likeness(runs, power, edges)
    sunk = runs.median(power) < _TABLE_TOP * runs.ends(steady).max(axis=0)
    shadow = (usual & (sunk | (misfit < _TWIN_MISFIT))) | (boxed & same_hours)
    return Notches(runs, weight[steadily], shadow, usual)


def _resolution(power: np.ndarray) -> float:
    """The usual gap between the values that occur. A coarse meter makes any dull hour flat."""
    values, counts = np.unique(power[power > 0], return_counts=True)
    gaps = np.diff(values[counts >= 0.2 * np.quantile(counts, 0.9)]) if len(values) else values
    return float(np.median(gaps)) if len(gaps) else 0.0


def flat_tops(matrix: DayMatrix, sky: OpenSky) -> tuple[Runs, np.ndarray]:
    """Runs at one level below what the site can deliver; and which of them held while the sun clearly moved on."""
    power = matrix.values
    same = np.abs(np.diff(power, axis=1)) <= _FLAT_STEP * power[:, 1:]
    same &= power[:, 1:] > _LOWEST_CEILING * sky.reach.max()
    same &= (sky.seen[:, 1:] > 0) & (sky.seen[:, :-1] > 0)
    steps = Runs.of(same, max(_LEAST_FLAT_SLOTS, _LEAST_FLAT_HOURS / matrix.step_h) - 1)
    runs = Runs(steps.day, steps.first, steps.end + 1, power.shape)
    curves, clear = runs.cut(power), runs.cut(sky.unshaded)
    low, level, high = (row_quantile(curves, share) for share in (0.05, 0.5, 0.95))
    least, most = np.fmin.reduce(clear, axis=1), np.fmax.reduce(clear, axis=1)
    wobble = (high - low) / level
    flat = (wobble < _FLAT_RANGE) & (level < SUN_OUT * most) & (least > _LEAST_LIGHT * level)
    shaded = (level < _DEEP_SHADE * most) & (runs.median(sky.seen) < _SHADED_SEASON * runs.median(sky.unshaded))
    # Against the site's own best days too, since the model may be wrong about where they are level.
    seen = runs.cut(sky.seen)
    moved = np.where(level < SUN_OUT * runs.median(sky.seen), 1 - least / most, 0)
    moved = np.maximum(moved, np.minimum(1 - least / most, 1 - np.fmin.reduce(seen, 1) / np.fmax.reduce(seen, 1)))
    sure = moved > _SUN_MOVES + _OVER_WOBBLE * np.maximum(wobble, _resolution(power) / level)
    sure &= (level > _DULL * sky.reach[runs.day]) | (runs.slots * matrix.step_h >= _LEAST_DULL_HOURS)
    # With one of several clipping inverters off, the top is level too, but the flanks are down by the same share.
    flanks = np.where(sky.high_sun & ~runs.mask(), divide(power, sky.seen), np.nan)
    low_flank, high_flank = (
        row_quantile(flanks, share)[runs.day] - level / sky.reach[runs.day] for share in (0.3, 0.7)
    )
    sure &= ~((np.abs(low_flank) < _SAME_SHARE) & (np.abs(high_flank) < _SAME_SHARE))
    return runs[flat & ~shaded], sure[flat & ~shaded]


def touched_tops(matrix: DayMatrix, sky: OpenSky) -> np.ndarray:
    """By day: its highest power, if it came back to that again and again between clouds, well short of a clear sky."""
    top = np.fmax.reduce(matrix.values, axis=1)
    touches = matrix.values > (1 - _FLAT_STEP) * top[:, None]
    clear = np.where(touches, sky.seen, np.nan)
    most, least = np.fmax.reduce(clear, axis=1), np.fmin.reduce(clear, axis=1)
    often = touches.sum(axis=1) >= max(_LEAST_FLAT_SLOTS, 1 / matrix.step_h)
    return np.where(often & (top < _TOUCH_DEFICIT * most) & (least < _TOUCH_SPREAD * most), top, np.nan)


def at_level(matrix: DayMatrix, sky: OpenSky, level: np.ndarray) -> np.ndarray:
    """The slots at each day's given level, which a clear sky would pass."""
    return (np.abs(matrix.values / level[:, None] - 1) < _FLAT_RANGE) & (sky.unshaded > level[:, None])


def without_clouds(runs: Runs, matrix: DayMatrix) -> np.ndarray:
    """The slots of the runs, but for dips far below their plateau."""
    floor = np.full(runs.shape, np.inf)
    np.fmin.at(floor, runs.day, np.where(runs.inside, _CLOUD_DIP * runs.median(matrix.values)[:, None], np.inf))
    return matrix.values >= floor


def to_the_shoulders(held: np.ndarray, matrix: DayMatrix, sky: OpenSky) -> np.ndarray:
    """With the shallow ends of each run, where the ceiling first meets the sun."""
    shallow = (matrix.values > _SHOULDER[0] * sky.unshaded) & (matrix.values < _SHOULDER[1] * sky.seen)
    return grown(held, sky.high_sun & shallow)
