"""Whether a wash pays, and how often."""

from dataclasses import dataclass

import numpy as np

_RECOVERY = 0.015  # of the ratio: a smaller rise is the fit's own noise
_HORIZON_DAYS = 180  # a wash is not planned further ahead
_STILL_CLEAN = 0.002  # of the ratio, below a spell's first day
_LEAST_RATE_DAYS = 5
_SAME_WEEKS_DAYS = 10  # either side of the same date in earlier years
_LONGEST_INTERVAL_DAYS = 3650  # beyond which washing never pays


@dataclass(frozen=True)
class WashPlan:
    pays_now: bool
    payback_days: float
    wait_days: float  # until the array would be cleaned anyway
    best_interval_days: int | None


def recoveries(soiling_ratio: np.ndarray) -> np.ndarray:
    """Positions of the days on which a daily soiling ratio jumped up."""
    return np.flatnonzero(np.diff(soiling_ratio) > _RECOVERY) + 1


def sawtooth(noisy_ratio: np.ndarray) -> np.ndarray:
    """A daily ratio that only falls, except where the noisy one rises well above it."""
    ratio = noisy_ratio.copy()
    for day in range(1, len(ratio)):
        if ratio[day] < ratio[day - 1] + 2 * _RECOVERY:
            ratio[day] = min(ratio[day], ratio[day - 1])
    return ratio


def soiling_rate(soiling_ratio: np.ndarray) -> float:
    """The mean daily fall of a daily soiling ratio, over the spells between recoveries in which dirt gathers."""
    spells = [spell for spell in np.split(soiling_ratio, recoveries(soiling_ratio)) if spell[0] - spell[-1] > _RECOVERY]
    # A rainy season may keep a spell's start clean.
    spells = [spell[np.flatnonzero(spell >= spell[0] - _STILL_CLEAN)[-1] :] for spell in spells]
    days = sum(len(spell) - 1 for spell in spells)
    return float(sum(spell[0] - spell[-1] for spell in spells) / days) if days >= _LEAST_RATE_DAYS else 0.0


def days_until_recovery(soiling_ratio: np.ndarray) -> float:
    """How long dirt is likely to stay, from the last day of a daily soiling ratio; at most half a year.

    Rain is seasonal, so this is the wait that followed the same weeks of earlier years. A shorter record gives the
    mean wait from any dirty day.
    """
    size, cleaned = len(soiling_ratio), recoveries(soiling_ratio)
    starts = (size - 1 - 365 * np.arange(1, size // 365 + 1))[:, None] + np.arange(
        -_SAME_WEEKS_DAYS, _SAME_WEEKS_DAYS + 1
    )
    starts = starts[starts >= 0] if size > 365 else np.arange(size)
    starts = starts[soiling_ratio[starts] < 1 - _RECOVERY]
    if not len(starts):
        starts = np.flatnonzero(soiling_ratio < 1 - _RECOVERY)
    following = np.searchsorted(cleaned, starts, side="right")
    waits = np.append(cleaned, size + _HORIZON_DAYS)[following] - starts
    ended = following < len(cleaned)
    return float(np.minimum(waits[ended], _HORIZON_DAYS).mean()) if ended.any() else _HORIZON_DAYS


def plan_wash(loss: float, soiling_ratio: np.ndarray, daily_value: float, cost: float) -> WashPlan:
    """The economics of a wash, given the present `loss` (a share) and what a clean day's energy is worth.

    A wash gains `loss * daily_value` each day until the array would have been cleaned anyway. With dirt gathering at
    r a day, washing every T days costs cost / T + r * daily_value * T / 2 a day, least at T = sqrt(2 cost / (r value)).
    """
    rate, wait = soiling_rate(soiling_ratio), days_until_recovery(soiling_ratio)
    payback = cost / (loss * daily_value) if loss * daily_value > 0 else np.inf
    best = np.sqrt(2 * cost / (rate * daily_value)) if rate * daily_value > 0 else np.inf
    return WashPlan(
        bool(payback <= wait), payback, wait, max(1, round(best)) if best < _LONGEST_INTERVAL_DAYS else None
    )
