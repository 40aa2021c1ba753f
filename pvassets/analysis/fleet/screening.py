"""Which site-days can speak about dirt at all, and their yield against the region's."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.fleet import running
from pvassets.analysis.fleet.baselines import clearness
from pvassets.analysis.fleet.regions import MIN_SITES

REASONS = (
    None,
    "no usable data",
    "too few neighbours",
    "very dark day",
    "outage or fault",
    "record too short",
    "too much scatter",
)
USABLE, NO_DATA, ALONE, DARK, OUTAGE, SHORT, NOISY = range(len(REASONS))

_DARKEST = 0.25  # of a clear day
_FEWEST_DAYS = 14
_SUDDEN_DROP, _GROWTH = 0.12, 0.45  # log steps that neither dust nor a wash can make


@dataclass(frozen=True)
class Screened:
    """Site x day: `log_yield` against the region (NaN where unusable) and indices into `REASONS`; and by day."""

    log_yield: np.ndarray
    reasons: np.ndarray
    clearness: np.ndarray


def _median_polish(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each site's level and each day's. Unlike a mean or a maximum, it stands bad readings and late joiners."""
    level = running.median(logs)[:, None]
    for _ in range(3):
        weather = running.median(logs - level, axis=0)
        level = running.median(logs - weather)[:, None]
    return level, weather


def _steps(log_yield: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lasting change on each day, and how much of it is beyond doubt and shared with no other site."""
    before, after = running.windows(log_yield, -9, -1), running.windows(log_yield, 0, 8)
    early, late = running.median(before), running.median(after)
    counts = np.isfinite(before).sum(axis=2), np.isfinite(after).sum(axis=2)
    spread = np.nansum(np.abs(before - early[..., None]), axis=2) + np.nansum(np.abs(after - late[..., None]), axis=2)
    scatter, enough = spread / np.maximum(sum(counts) - 2, 1), np.minimum(*counts) >= 5
    # When rain lifts most roofs, it lifts the median, and the clean ones seem to drop together.
    step = np.where(enough, late - early, 0)
    own = np.where(step < 0, (step - np.sort(step, axis=0)[1].clip(max=0)).clip(max=0), step)
    return step, np.where(enough & (np.abs(own) > 8 * scatter), own, 0)


def _change_day(log_yield: np.ndarray, around: int, step: float) -> int:
    """The day, near `around`, that best parts the two levels."""
    first = max(around - 7, 0)
    near = log_yield[first : around + 8]
    ends = np.nanmax(near) + np.nanmin(near)
    middle = np.clip(ends / 2, *np.nanquantile(near, [0.25, 0.75]))
    side = np.nan_to_num(np.sign(near - middle)) * np.sign(step)
    return first + int(np.append(0, side.cumsum()).argmin())


def _remove_faults(log_yield: np.ndarray) -> np.ndarray:
    """Mark the days between a sudden drop and its repair. A change that lasts is a new capacity, and is divided out."""
    step, sure = _steps(log_yield)
    faulty = np.zeros(log_yield.shape, bool)
    changes = ((sure < -_SUDDEN_DROP) | (sure > _GROWTH)) & running.peaks(np.abs(sure), 9)
    for site, day in np.argwhere(changes):
        if faulty[site, max(day - 9, 0) : day + 1].any():
            continue
        size = step[site, day]
        start = _change_day(log_yield[site], day, size)
        undone = day + np.flatnonzero(step[site, day:] * np.sign(size) < -0.7 * abs(size))
        if size < 0 and len(undone):
            faulty[site, start : _change_day(log_yield[site], undone[0] + 2, -size)] = True
        elif size < 0 and log_yield.shape[1] - start < 60:
            faulty[site, start:] = True
        else:
            log_yield[site, start:] -= size
    return faulty


def screen(energy: np.ndarray, days: np.ndarray) -> Screened:
    """`energy` is site x day, with NaN for days not fully measured."""
    logs = np.log(np.where(energy > 0, energy, np.nan))
    level, weather = _median_polish(logs)
    log_yield, clear = logs - level - weather, clearness(weather, days)
    reasons = np.zeros(energy.shape, np.int8)

    def rule_out(reason: int, where: np.ndarray) -> None:
        reasons[(reasons == USABLE) & where] = reason
        log_yield[reasons != USABLE] = np.nan

    reasons[np.isnan(energy)] = NO_DATA
    rule_out(OUTAGE, energy <= 0)
    rule_out(ALONE, np.isfinite(logs).sum(axis=0) < MIN_SITES)
    rule_out(DARK, clear < _DARKEST)
    rule_out(OUTAGE, _remove_faults(log_yield))
    rule_out(SHORT, (reasons == USABLE).sum(axis=1, keepdims=True) < _FEWEST_DAYS)
    rule_out(ALONE, (reasons == USABLE).sum(axis=0) < MIN_SITES - 1)
    return Screened(log_yield, reasons, clear)
