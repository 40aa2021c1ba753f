"""Each day's sampling step, the time that each reading stands for, and resampling onto a regular grid."""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.quality import habits
from pvassets.analysis.quality.samples import (
    HOUR_S,
    Flag,
    Samples,
    changes,
    group_quantile,
    midnights,
    ranges,
    within,
)
from pvassets.analysis.robust import runs

STEPS_S = np.array(
    [1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 300, 360, 600, 720, 900, 1200, 1800]
    + [hours * HOUR_S for hours in (1, 2, 3, 4, 6, 8, 12)]
)
LONE_STEP_S = 300  # a day's only reading says nothing of the step, so it gets a short one
IRREGULAR_HOLD_S = 600


@dataclass(frozen=True)
class Grid:
    """The grid of each series. All panels share one on a day, so that they can be compared and summed."""

    origin: np.ndarray  # epoch seconds of the day's first interval
    step: np.ndarray
    slots: np.ndarray  # intervals that start in the day: a 23- or 25-hour day has fewer or more
    regular: np.ndarray  # False for loggers that write on change, or drift


def day_grid(day: np.ndarray, step: np.ndarray, phase: np.ndarray, timezone: str) -> Grid:
    origin = midnights(day, timezone) + phase
    return Grid(origin, step, -((origin - midnights(day + 1, timezone)) // step), np.ones(len(day), dtype=bool))


def _nearest_step(seconds: np.ndarray) -> np.ndarray:
    return STEPS_S[np.searchsorted(np.sqrt(STEPS_S[1:] * STEPS_S[:-1]), seconds)]


def _tolerance(step: np.ndarray) -> np.ndarray:
    return np.minimum(step // 10, 30)


def _off_grid(seconds: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Signed distance to the nearest multiple of the step."""
    return (seconds + step // 2) % step - step // 2


def _share(group: np.ndarray, mask: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(group, mask, size) / np.maximum(np.bincount(group, minlength=size), 1)


def _steps(pool: np.ndarray, gaps: np.ndarray, size: int, lone_step: int) -> tuple[np.ndarray, np.ndarray]:
    """Each pool's step, and whether its readings keep to it, from the gaps between them."""
    count = np.bincount(pool, minlength=size)
    step = _nearest_step(np.nan_to_num(group_quantile(pool, gaps, 0.25, size), nan=lone_step))
    each = step[pool]
    regular = _share(pool, np.abs(_off_grid(gaps, each)) > _tolerance(each), size) <= 0.2
    if not regular.all():
        rows = ~regular[pool]
        median = np.nan_to_num(group_quantile(pool[rows], gaps[rows], 0.5, size))
        step = np.where(regular, step, _nearest_step(median))
    # A few readings hours apart are what an outage leaves, unless they fill the day.
    total = np.bincount(pool, gaps, size)
    sparse = (step > HOUR_S) & ((count < 3) | ~regular) & (total + step < 23 * HOUR_S)
    bursts = (step < 60) & (total > 50 * count * step)
    return np.where(sparse, lone_step, np.where(bursts, 60, step)), regular


def find_grid(samples: Samples, timezone: str, lone_step: int = LONE_STEP_S) -> Grid:
    """Find each day's step and alignment from that day's readings alone."""
    day = samples.day[samples.starts]
    opens_pool = changes(day * 2 + (samples.unit[samples.starts] > 0))
    pool_of_series = np.cumsum(opens_pool) - 1
    pool, size = pool_of_series[samples.series], int(opens_pool.sum())
    gaps = np.where(samples.to_next > 0, samples.to_next, samples.span)
    step, regular = _steps(pool[gaps > 0], gaps[gaps > 0], size, lone_step)

    each = step[pool]
    offset = _off_grid(samples.time - midnights(day[opens_pool], timezone)[pool], each)
    phase = np.zeros(size, dtype=np.int64)
    if offset.any():
        phase = group_quantile(pool, offset % each, 0.5, size).astype(np.int64)
        phase = np.where(step >= 300, (phase + 30) // 60 * 60, phase) % step
        shared = _share(pool, np.abs(_off_grid(offset - phase[pool], each)) <= _tolerance(each), size) >= 0.75
        phase = np.where(shared & (np.abs(_off_grid(phase, step)) > _tolerance(step)), phase, 0)
    grid = day_grid(day, step[pool_of_series], phase[pool_of_series], timezone)
    return replace(grid, regular=regular[pool_of_series])


def own_steps(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Each series' step, and whether it keeps to it, with no regard for the other series."""
    followed = samples.to_next > 0
    return _steps(samples.series[followed], samples.to_next[followed], len(samples.starts), LONE_STEP_S)


def with_spans(samples: Samples, grid: Grid) -> Samples:
    """Snap jittered stamps to the grid, and give each reading its span unless it has one."""
    step = grid.step[samples.series]
    jitter = _off_grid(samples.time - grid.origin[samples.series], step)
    if jitter.any():
        tolerance = _tolerance(step)
        crowded = (samples.to_next > 0) & (samples.to_next <= 2 * tolerance)
        inside = samples.time - jitter < (grid.origin + grid.slots * grid.step)[samples.series]
        snaps = (np.abs(jitter) <= tolerance) & ~crowded & ~np.roll(crowded, 1) & inside
        samples = replace(samples, time=samples.time - jitter * snaps)
    known = np.where(samples.to_next > 0, np.minimum(samples.span, samples.to_next), samples.span)
    return replace(samples, span=np.where(known > 0, known, spans(samples, grid.step, grid.regular)))


def spans(samples: Samples, step: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """The seconds that each reading stands for, never a gap, from its series' step and habit."""
    gap = samples.to_next
    hold = np.where(regular, step * 3 // 2, np.maximum(3 * step, IRREGULAR_HOLD_S))[samples.series]
    span = np.where((gap > 0) & (gap <= hold), gap, step[samples.series])
    if not (gap > hold).any():
        return span
    longest, usual = (seconds[samples.series] for seconds in habits.usual_spacings(samples, hold))
    held = (gap > 0) & ((gap <= np.maximum(hold, longest)) | habits.unchanged(samples, gap > hold))
    span = np.where(held, gap, np.where(usual > 0, usual, span))

    # Four equal gaps in a row are a coarser step: the logger changed it midway, or this panel has its own.
    longer = (gap > hold) & (gap <= HOUR_S)
    if longer.any():
        first, stop = runs(longer & (np.abs(gap - np.roll(gap, -1)) <= gap // 10))
        first, stop = first[stop - first >= 3], stop[stop - first >= 3] + 1
        span = np.where(within(len(gap), first, stop), gap, span)
        closing = np.where(gap[stop] > 0, np.minimum(gap[stop], gap[stop - 1]), gap[stop - 1])
        # A logger that goes back and forth between its steps may have gone back here too.
        wavers = np.bincount(samples.series[stop])[samples.series[stop]] > 1
        span[stop] = np.where(held[stop] | (wavers & (usual[stop] > 0)), span[stop], closing)
    return span


def resample(samples: Samples, grid: Grid, *, conserve: np.ndarray | bool = False) -> Samples:
    """Time-weighted means on the grid, from each series' first reading to its last.

    An interval needs readings for half its length. In series marked `conserve` any part will do and the rest
    counts as zero, so that metered energy stays what it was.
    """
    series = samples.series
    step, slots = grid.step[series], grid.slots[series]
    begin = samples.time - grid.origin[series]
    end = begin + samples.span
    first = np.clip(begin // step, 0, slots - 1)
    stop = np.clip(-(-end // step), first + 1, slots)
    low = np.minimum.reduceat(first, samples.starts)
    high = np.maximum.reduceat(stop, samples.starts)
    owner, position = ranges(low, high)
    shift = (np.cumsum(high - low) - high)[series]

    value, flag, slot = samples.value, samples.flag, first
    if (stop - first > 1).any():
        row, slot = ranges(first, stop)
        begin, end, step, shift, value, flag = (column[row] for column in (begin, end, step, shift, value, flag))
    weight = np.maximum(np.minimum(end, (slot + 1) * step) - np.maximum(begin, slot * step), 0) / step
    target, usable = slot + shift, ~np.isnan(value)
    covered = np.bincount(target, weight * usable, len(owner))
    total = np.bincount(target, np.where(usable, weight * value, 0), len(owner))
    exact = np.broadcast_to(conserve, len(low))[owner]
    valid = (covered >= 0.5) | (exact & (covered > 0))
    mean = np.divide(total, np.where(exact, 1, covered), out=np.full(len(owner), np.nan), where=valid)

    flags = np.where(valid, np.uint8(Flag.OK), np.uint8(Flag.GAP))
    noted = np.flatnonzero(flag)
    noted = noted[usable[noted] == valid[target[noted]]]
    np.maximum.at(flags, target[noted], flag[noted])
    head, each = samples.starts[owner], grid.step[owner]
    return Samples(samples.day[head], samples.unit[head], grid.origin[owner] + position * each, each, mean, flags)
