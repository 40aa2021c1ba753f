"""Each panel's level among its like-facing peers from day to day, and which level is its healthy one."""

import numpy as np

from pvassets.analysis.panels import axis_stats

REPAIRED, REPLACED = 1, 2
_UPPER = 0.7  # the quantile that looks past shade and faults, which only ever lower a level
_SAME_LEVEL = 0.03  # beside the noise: what dirt and the sky move a level by
_SEEN, _LEAST_SAMPLES = 0.3, 3  # of the day's lit samples, for it to have a level
_STEADY = 0.55  # of the day's light
_HELD_DAYS = 5  # longer than a spell in which the peers are covered
_OUTSET_DAYS = 4
# Of the peers' level:
_FAR_BELOW = 0.88  # lower than modules differ from the factory
_STRONGER = 1.06  # a newer module
_SOUND, _ONCE_SOUND = 0.87, 0.8  # an earlier level that was no fault; the second beside a stronger replacement


def daily_levels(ratio: np.ndarray, light: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Days x panels: the upper level of a ratio through the day, and whether it held for most of the day's light.

    Cover lowers the whole day by one factor; shade leaves the level, or at least does not hold it steady.
    """
    weights = np.where(np.isnan(ratio), 0, np.sqrt(axis_stats.filled(light))[..., None])
    level = axis_stats.weighted_quantile(ratio, weights, _UPPER, axis=1)
    for _ in range(2):
        near = np.abs(ratio - level[:, None]) <= (_SAME_LEVEL + 2 * noise) * level[:, None]
        level = axis_stats.mean(ratio, weights * near, axis=1)
    enough = np.isfinite(ratio).sum(1) >= np.maximum(_SEEN * np.isfinite(light).sum(1), _LEAST_SAMPLES)[:, None]
    return np.where(enough, level, np.nan), (weights * near).sum(1) > _STEADY * weights.sum(1)


def _plateau(level: np.ndarray, width: float) -> float:
    """The highest level that was held for five days, as the median of the days near it."""
    reach = _HELD_DAYS - 1  # so many of twice as many days make their median
    held = (
        axis_stats.rolling_quantile(level, reach)[2:-2].max()
        if len(level) > 2 * reach
        else axis_stats.quantile(level, _UPPER)
    )
    return axis_stats.median(level[np.abs(level - held) <= width * held], float(held))


def healthy_level(level: np.ndarray, usual: float, noise: float, inherited: float = np.nan) -> np.ndarray:
    """One panel's level when healthy, for each day, from its daily levels among its peers (NaN where unknown).

    It never falls, so a lasting fault is never learnt. It steps up where a sound panel was replaced by a stronger
    one: the earlier level was no fault if it was near `usual`, that of its peers. `inherited` is the healthy level
    before these days.
    """
    days = np.flatnonzero(np.isfinite(level))
    if not days.size:
        return np.full(len(level), inherited)
    width = _SAME_LEVEL + noise
    best = _plateau(level[days], width)
    ordinary = max(axis_stats.median(level), usual)
    if best > ordinary * (1 + width) and axis_stats.median(level[days[-_HELD_DAYS:]]) < best * (1 - width):
        # A spell above both itself and its peers was one in which they were covered.
        best = _plateau(level[level <= ordinary * (1 + width)], width)
    outset = level[days[:_OUTSET_DAYS]]
    if best < _FAR_BELOW * usual and (np.abs(outset / usual - 1) < 2 * width).sum() >= 2:
        # It was like its peers at first, if only for two days.
        best = float(axis_stats.upper_mode(outset, width))
    if best < inherited * (1 - width):
        return np.full(len(level), inherited)
    healthy = np.full(len(level), best)
    reached = axis_stats.rolling_quantile(level[days], 2) > best * (1 - width)
    first = int((reached & (level[days] > best * (1 - width))).argmax())
    if first:
        earlier = np.fmax(_plateau(level[days[:first]], width), inherited)
        if (
            earlier < best * (1 - width)
            and (best > _STRONGER * usual or earlier > _SOUND * usual)
            and earlier > _ONCE_SOUND * usual
        ):
            healthy[: days[first]] = earlier
    return healthy


def healthy_between_work(
    level: np.ndarray, usual: float, noise: float, inherited: float, work: np.ndarray
) -> np.ndarray:
    """`healthy_level`, begun anew after each day that `work` marks as REPAIRED or REPLACED.

    A replacement may have any level. A repair shows what the panel could always have given.
    """
    cuts = np.flatnonzero(work[:-1]) + 1
    healthy, since = np.empty(len(level)), 0
    for start, stop in zip([0, *cuts], [*cuts, len(level)], strict=True):
        if start and work[start - 1] == REPLACED:
            since, inherited = start, np.nan
            usual = axis_stats.median(level[start:stop], usual)
        healthy[start:stop] = healthy_level(level[start:stop], usual, noise, inherited)
        healthy[since:start], inherited = np.fmax(healthy[since:start], healthy[start]), healthy[stop - 1]
    return healthy
