"""Energy that is reported late, spread over the daylight of the silence before it."""

from dataclasses import dataclass, fields

import numpy as np

from pvassets.analysis.quality.samples import HOUR_S, Flag, Samples, midnights, no_samples, ranges, within

LONGEST_SILENCE_DAYS = 31
AROUND_DAYS = 3  # on each side of a silence: the days that give its daylight and the unit's peak
NEIGHBOURS = 3  # readings on each side that a late one must stand out from
STANDS_OUT = 2  # times those readings, as one missed interval makes it
BEYOND_ANY_SUN = 2.5  # times the peak of the days around
LEAST_CATCH_UP = 0.25  # of what those readings would have made in the silence; less is a flicker after an outage
MOST_CATCH_UP = 3  # times a day at that peak: the days around may have been dull
MOST_CATCH_UP_ALONE = 1.5  # the same where there is one day of power to judge by, and a spike may be garbage
NEXT_TO_NOTHING = 0.02  # of a day at that peak: so little was an outage, and has no shape to doubt
LIT = 0.01  # of a day's peak
NOON_S = 12.5 * HOUR_S  # on the clock, between standard and summer time
FINEST_PIECE_S = 60


@dataclass(frozen=True)
class Silences:
    """Spans of a unit's time of which only the energy is known, with the daylight and peak of the days around."""

    unit: np.ndarray
    start: np.ndarray  # epoch seconds
    end: np.ndarray
    step: np.ndarray
    wh: np.ndarray
    dawn: np.ndarray  # seconds after midnight; NaN where the unit never produces
    dusk: np.ndarray
    peak: np.ndarray  # W

    def __getitem__(self, rows: np.ndarray) -> "Silences":
        return Silences(*(getattr(self, field.name)[rows] for field in fields(self)))

    def _suns(self, time: np.ndarray, timezone: str) -> np.ndarray:
        """Days of sun from 1970 to each time, a day's sun being half a sine wave from dawn to dusk."""
        day = local_days(time, timezone)
        passed = np.clip((time - midnights(day, timezone) - self.dawn) / (self.dusk - self.dawn), 0, 1)
        return day + (1 - np.cos(np.pi * passed)) / 2

    def suns(self, timezone: str) -> np.ndarray:
        """The days of sun in each silence."""
        return self._suns(self.end, timezone) - self._suns(self.start, timezone)

    def peak_hours(self, timezone: str) -> np.ndarray:
        return self.suns(timezone) * (self.dusk - self.dawn) * 2 / np.pi / HOUR_S

    def spread(self, timezone: str) -> Samples:
        """Mean power at the unit's step that fills each silence, follows the sun, and sums to its energy."""
        if not len(self.unit):
            return no_samples()
        step = np.maximum(self.step, FINEST_PIECE_S)
        owner, back = ranges(np.zeros_like(step), -((self.start - self.end) // step))
        each = self[owner]
        end = each.end - back * step[owner]
        start = np.maximum(end - step[owner], each.start)
        share = (each._suns(end, timezone) - each._suns(start, timezone)) / self.suns(timezone)[owner]
        value = each.wh * share * HOUR_S / (end - start)
        doubtful = self.wh > NEXT_TO_NOTHING * self.peak * self.peak_hours(timezone)
        flag = np.where(doubtful[owner] & (value > 0), Flag.SPREAD, Flag.OK).astype(np.uint8)
        return Samples(local_days(start, timezone), each.unit, start, end - start, value, flag).sorted()


def local_days(time: np.ndarray, timezone: str) -> np.ndarray:
    if not len(time):
        return np.zeros(0, dtype=np.int32)
    days = np.arange(time.min() // 86400 - 1, time.max() // 86400 + 2, dtype=np.int32)
    return days[np.searchsorted(midnights(days, timezone), time, "right") - 1]


def around(
    samples: Samples, by_series: np.ndarray, unit: np.ndarray, first: np.ndarray, last: np.ndarray, days: int
) -> np.ndarray:
    """For each unit, a row with `by_series` of its `first` and `last` day and the `days` beyond each; else NaN."""
    beyond = np.arange(days + 1)
    wanted = (np.hstack([first[:, None] - beyond, last[:, None] + beyond]).astype(np.int64) << 24) + unit[:, None]
    keys = samples.key[samples.starts]
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[at] == wanted, by_series[at], np.nan)


def silences(power: Samples, closing: Samples, start: np.ndarray, timezone: str, days: int = AROUND_DAYS) -> Silences:
    """The silences from `start` to the end of each `closing` reading, whose energy they hold."""
    value = np.nan_to_num(power.value)
    # A day's highest reading may be the late one itself.
    highest = value == power.peak(value)[power.series]
    peak = power.peak(np.where(highest & (power.count(highest) == 1)[power.series], 0, value))
    lit = (value > LIT * peak[power.series]) & (value <= STANDS_OUT * peak[power.series])
    clock = np.where(lit, power.time - midnights(power.day, timezone), np.nan)
    first = local_days(start, timezone)

    def most(by_series: np.ndarray) -> np.ndarray:
        return np.fmax.reduce(around(power, by_series, closing.unit, first, closing.day, days), axis=1)

    dawn, dusk = -most(power.peak(-clock)), most(power.peak(clock + power.span))
    # With no other day to go by, a silent morning is as long as the afternoon.
    lit_days = np.where(peak > 0, power.day[power.starts], np.nan)
    alone = most(lit_days) == -most(-lit_days)
    dawn, dusk = (
        np.where(alone, np.fmin(dawn, 2 * NOON_S - dusk), dawn),
        np.where(alone, np.fmax(dusk, 2 * NOON_S - dawn), dusk),
    )
    wh = closing.value * closing.span / HOUR_S
    end = closing.time + closing.span
    return Silences(closing.unit, start, end, closing.span, wh, dawn, np.minimum(dusk, 24 * HOUR_S), most(peak))


def _neighbours(made: Samples, rows: np.ndarray, days_back: int, days_on: int) -> np.ndarray:
    """The highest of the readings before and after each of `rows`. `made` is in order of unit and time."""
    others = rows[:, None] + np.delete(np.arange(-NEIGHBOURS, NEIGHBOURS + 1), NEIGHBOURS)
    at = np.clip(others, 0, len(made) - 1)
    apart = made.day[at] - made.day[rows, None]
    near = (at == others) & (made.unit[at] == made.unit[rows, None]) & (apart >= -days_back) & (apart <= days_on)
    return np.fmax.reduce(np.where(near, made.value[at], np.nan), axis=1)


def catch_up(power: Samples, timezone: str, *, across_days: bool) -> tuple[Samples, Samples]:
    """Find the readings that hold the energy of the zeros or the hole before them.

    Gives the readings that stay as they are, and those that take the place of the others.
    """
    reach, beside = (LONGEST_SILENCE_DAYS, AROUND_DAYS) if across_days else (0, 0)
    place = (power.unit.astype(np.int64) << 34) + power.time
    order = np.argsort(power.unit, kind="stable")
    positive = order[power.value[order] > 0]
    made = power[positive]
    since = np.roll(made.time + made.span, 1)
    follows = (made.unit == np.roll(made.unit, 1)) & (since <= made.time) & (made.day - np.roll(made.day, 1) <= reach)
    rows = np.flatnonzero(~follows | (made.time - since >= made.span))
    level = _neighbours(made, rows, reach, beside)
    stands_out = made.value[rows] >= STANDS_OUT * level
    rows, level = rows[stands_out], level[stands_out]
    if not len(rows):
        return power, no_samples()

    late, unit, place = made[rows], made.unit[rows].astype(np.int64) << 34, place[order]
    earliest = order[np.searchsorted(place, unit + midnights(late.day - reach, timezone))]
    start = np.where(follows[rows], since[rows], midnights(power.day[earliest], timezone))
    found = silences(power, late, start, timezone, beside)
    hours = found.peak_hours(timezone)
    most = MOST_CATCH_UP if across_days else MOST_CATCH_UP_ALONE
    # Power may be of an instant: then a gleam after some zeros is just that, and a spike on waking is garbage.
    fits = (across_days & (found.wh >= LEAST_CATCH_UP * level * hours)) | (late.value >= BEYOND_ANY_SUN * found.peak)
    if not across_days:
        fits &= (found.wh >= LEAST_CATCH_UP * found.peak * hours) & ~power.opens[positive[rows]]
    fits &= (found.wh <= most * found.peak * hours) & (hours >= late.span / HOUR_S)
    first, stop = (np.searchsorted(place, unit + time)[fits] for time in (found.start, found.end))
    replaced = np.zeros(len(power), dtype=bool)
    replaced[order] = within(len(power), first, stop)
    return power[~replaced], found[fits].spread(timezone)
