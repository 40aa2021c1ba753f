"""What a column's values say of it: whether it counts up, whether it follows the sun, and how large it is."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import polars as pl

from pvassets.readers.behaviour import HOUR_US, SURELY_RISING, Pairs, accumulates, is_negated
from pvassets.readers.stamps import DAY_US

FEWEST_VALUES = 6  # fewer say nothing
NIGHT_H = 5  # the quietest hours in a row; even a summer night at 55° has them
DARK = 0.03  # of the busiest hours' level: a meter's offset, or twilight in the far north
FROM_BATTERY = 0.2  # the same, for a battery behind the meter; a house's load falls less at night
DAYTIME_H = (8.75, 16.25)  # where production centres, on a right clock
ONE_HUMP = 0.6  # length of the mean of the hours as unit vectors: 0.64 for 16 hours of sun, and less for a night's load
LOPSIDED = 0.2  # of the energy, without its mirror image about the centre
SUN_HOURS = 5  # a good day's energy over its peak power
MAINS_V = ((108, 132), (207, 253), (263, 291))  # the tolerances around 120, 230 and 277 V


class Sun(IntEnum):
    """How well a column follows the sun."""

    NOT = 0
    PARTLY = 1  # highest by day, but never dark
    UNKNOWN = 2  # daily values, or too few
    SHIFTED = 3  # at other hours, as stamps in UTC make it
    FOLLOWS = 4


@dataclass(frozen=True)
class Shape:
    sun: Sun
    values: int
    constant: bool
    lively: bool  # it goes up and down, as measurements do
    daily: bool
    counter: bool
    may_count: bool  # it only rises, but on too few days to be sure
    peak: float  # the highest power, if its values are power
    peak_per_hour: float  # the same, if they are energy
    by_day: dict[int, float]


def _sun(hours: np.ndarray, levels: np.ndarray) -> Sun:
    """From the mean level in each hour of the day. An hour with no rows is dark, as many loggers sleep."""
    hour = hours.astype(int) % 24
    rows = np.bincount(hour, minlength=24)
    profile = np.bincount(hour, np.minimum(levels, np.quantile(levels, 0.99, method="lower")), 24) / np.maximum(rows, 1)
    if not profile.any():
        return Sun.UNKNOWN
    stretches = sum(np.roll(profile, shift) for shift in range(NIGHT_H))
    at_night = np.min(stretches) / np.max(stretches)
    mean = (profile * np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)).sum() / profile.sum()
    centre = np.angle(mean) * 12 / np.pi % 24
    by_day = DAYTIME_H[0] <= centre <= DAYTIME_H[1]
    if at_night > DARK:
        return Sun.PARTLY if by_day and at_night <= FROM_BATTERY else Sun.NOT
    if by_day:
        return Sun.FOLLOWS
    # What a solar home buys is dark at noon too, but leans to the evening.
    offsets = np.arange(0.5, 12)
    before, after = (np.interp(centre + side * offsets, np.arange(24) + 0.5, profile, period=24) for side in (-1, 1))
    lopsided = np.abs(before - after).sum() > LOPSIDED * profile.sum() and not 4 < centre < 19
    return Sun.SHIFTED if abs(mean) >= ONE_HUMP and not lopsided else Sun.NOT


def shape_of(sample: pl.DataFrame, timed: bool, counts: str = "", is_power: bool = False) -> Shape:
    """`sample` has series, wall (local) and value, sorted. `counts` and `is_power` are what the header says."""
    values, walls = sample["value"].to_numpy(), sample["wall"].to_numpy()
    same = (np.diff(sample["series"].to_numpy()) == 0) & (np.diff(walls) > 0)
    gaps = np.diff(walls)[same]
    daily = not timed or bool(len(gaps) and np.quantile(gaps, 0.02) >= 20 * HOUR_US)
    values = -values if is_negated(values * 1000, daily) else values
    pairs = Pairs(values[:-1][same], values[1:][same], walls[1:][same] % DAY_US)
    moves = pairs.after - pairs.before
    rises, falls = int((moves > 0).sum()), int((moves < 0).sum())
    rising = rises >= 3 and falls <= 0.05 * rises
    if daily:
        counter = rising and (rises >= SURELY_RISING or counts == "total")
    else:
        past_noon = bool(len(gaps)) and pairs.time_of_day_us.max() >= 15 * HOUR_US
        said_to = counts in ("total", "today") and rises >= 3
        counter = accumulates(pairs, said_to) or (rising and past_noon and rises >= FEWEST_VALUES)
        counter &= past_noon or not is_power  # power rises all morning too
    hours = (np.median(gaps) if len(gaps) else HOUR_US) / HOUR_US
    rates, times = values / hours, walls
    if counter:
        close = (gaps <= 3 * np.median(gaps)) & (moves >= 0)
        rates, times = (moves / gaps * HOUR_US)[close], walls[1:][same][close] - gaps[close] // 2
    rates = np.maximum(rates, 0) * (24 / SUN_HOURS if daily else 1)
    varies = len(np.unique(values)) >= FEWEST_VALUES or (len(values) >= 24 and len(np.unique(values)) > 1)
    sun = _sun(times % DAY_US / HOUR_US, rates) if varies and len(rates) and not daily else Sun.UNKNOWN
    days, position = np.unique(times // DAY_US, return_inverse=True)
    return Shape(
        sun=sun,
        values=len(values),
        constant=not moves.any(),
        lively=min((np.diff(rates) > 0).sum(), (np.diff(rates) < 0).sum()) >= 3,
        daily=daily,
        counter=bool(counter),
        may_count=daily and rising and not counter,
        peak=_high(values),
        peak_per_hour=_high(rates),
        by_day=dict(zip(days.tolist(), np.bincount(position, rates).tolist(), strict=True)),
    )


def _high(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.quantile(positive, 0.95)) if len(positive) else 0.0


def same_weather(one: Shape, other: Shape) -> bool:
    """Whether two columns have their good and bad days together. With too few days, they may."""
    days = sorted(one.by_day.keys() & other.by_day.keys())
    if len(days) < FEWEST_VALUES:
        return True
    both = pl.DataFrame({"a": [one.by_day[day] for day in days], "b": [other.by_day[day] for day in days]})
    return bool(np.nan_to_num(both.select(pl.corr("a", "b", method="spearman")).item() or 0) > 0.6)


def is_mains(volts: np.ndarray) -> bool:
    """Whether a voltage keeps to the band of a grid, which an array's leaves at dawn and dusk."""
    low, high = np.quantile(volts, (0.02, 0.98))
    return any(least <= low and high <= most for least, most in MAINS_V)
