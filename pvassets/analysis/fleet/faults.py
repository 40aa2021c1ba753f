"""From a site's steps to the losses that they open and close."""

from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.fleet import running
from pvassets.analysis.fleet.baselines import Shapes
from pvassets.analysis.fleet.region import Region
from pvassets.analysis.fleet.steps import LEAST_STEP, PROBABLE, SURE, Step, Steps, regress

CAUSES = (None, "step", "low from the start", "survives rain", "does not grow", "meter split")
NONE, STEP, LOW_START, SURVIVES_RAIN, STALLED, METER_SPLIT = range(len(CAUSES))

# Sizes are in logs.
_GROWTH = 0.45  # a rise that no wash can make
_MOST = 0.7  # of a change: enough to call two of them the same
_MENDED = 0.3  # a loss whose level has crept back to this share of it has ended
_LEVEL_DAYS = 15  # usable days that show a level
_PASSING_DAYS = 60  # a change that is undone this soon was no new level
_CONFIRMED_SIZE, _CONFIRMING_DAYS = 0.15, (45, 365)  # more than a season's error; the usable days that show it
_SHARED_ERROR = 0.1  # a day's: dust errs by 2% for a month at a time, which must not bend the season
_DUST_SLOPE = 0.002  # a day: the prior spread of a decline that competes with the season
_NEAR_DAYS = 7  # a logged date, or a new meter's first day, may be this far from the step
_SAME_PLANT_KM = 2.0
_SPLIT_MATCH = 1.5  # a new meter's energy is the lost energy within this factor


@dataclass(frozen=True)
class Faults:
    """Site x day, in logs: the lasting `loss` with its index into `CAUSES`, changes of `capacity` that are no loss,
    and on its first day each `suspected` drop, too unsure to open a loss.

    By site: whether a step was a shadow's, and the site that took over part of its meter (-1 for none).
    """

    loss: np.ndarray
    cause: np.ndarray
    capacity: np.ndarray
    suspected: np.ndarray
    shadowed: np.ndarray
    split_to: np.ndarray


def _near(marks: np.ndarray, day: int) -> bool:
    return bool(marks[max(day - _NEAR_DAYS, 0) : day + _NEAR_DAYS + 1].any())


class _History:
    """Follows one site's likely steps in order, and writes what they mean into its rows of `found`."""

    def __init__(self, site: int, region: Region, steps: Steps, shapes: Shapes, found: Faults) -> None:
        self.site, self.region, self.steps, self.found = site, region, steps, found
        self.log_yield, self.noise = steps.log_yield[site] - shapes.known[site], steps.noise[site]
        self.seasons, self.days = shapes.columns[:, : -shapes.shade], np.flatnonzero(np.isfinite(self.log_yield))
        self.loss, self.cause, self.capacity = found.loss[site], found.cause[site], found.capacity[site]
        self.open: list[Step] = []
        self.rises: list[tuple[int, float]] = []

    def _fit(self, days: np.ndarray, *extra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of `extra` columns beside the site's season, and the yield that this season leaves."""
        values = self.log_yield[days] - self.capacity[days]
        noise = np.hypot(self.noise[days], _SHARED_ERROR)
        found = regress(np.column_stack([*extra, self.seasons[days]]), values, noise).coefficients
        return found[: len(extra)], values - self.seasons[days] @ found[len(extra) :]

    def _level(self, days: np.ndarray, before: int) -> float:
        """The yield on `days` against the site's sound days before a day, with the season taken out."""
        sound = self.days[(self.days < before) & (self.loss[self.days] == 0)]
        both = np.append(sound, days)
        return float(self._fit(both, np.arange(len(both)) >= len(sound))[0][0])

    def _is_confirmed(self, drop: Step) -> bool:
        """Whether months at the lower level bear out a drop that the days around it leave unsure."""
        later = self.days[self.days >= drop.day][: _CONFIRMING_DAYS[1]]
        if len(later) < _CONFIRMING_DAYS[0] or drop.size > -_MOST * _CONFIRMED_SIZE:
            return False
        level = self._level(later, drop.day) + self.loss[drop.day]
        return level < min(-_CONFIRMED_SIZE, _MOST * drop.size) and drop.size < level / 2

    def _ends_a_rise(self, at: int, drop: Step) -> bool:
        """Whether the drop only takes the site back to its usual level; then the spell above it is divided out."""
        recent = [(size, day) for day, size in self.rises if drop.day - day < _PASSING_DAYS]
        if not recent or max(recent)[0] < -drop.size / 2:
            return False
        first = max(recent)[1]
        grown = self.capacity[drop.day] - self.capacity[first - 1]
        if self._level(self.steps.days_after(self.site, at), first) + grown < drop.size / 2:
            return False
        self.capacity[first:] -= grown
        self.capacity[first : drop.day] -= drop.size
        return True

    def _new_meter(self, drop: Step) -> int:
        """A site at the same place that begins as this one drops, with about the energy that it lost; else -1."""
        energy, places = self.region.energy, self.region.places
        for other in np.flatnonzero(np.linalg.norm(places - places[self.site], axis=1) < _SAME_PLANT_KM):
            both = np.flatnonzero((energy[other] > 0) & (energy[self.site] > 0))
            if len(both) and abs((energy[other] > 0).argmax() - drop.day) <= _NEAR_DAYS:
                moved = np.median((energy[other, both] / energy[self.site, both])[: 2 * _LEVEL_DAYS])
                if abs(np.log(moved / np.expm1(-drop.size))) < np.log(_SPLIT_MATCH):
                    return int(other)
        return -1

    def _drop(self, at: int) -> None:
        site, steps = self.site, self.steps
        drop = steps.measure(site, at)
        if drop.size > 0 or not drop.scores(PROBABLE):
            return
        confirmed = self._is_confirmed(drop)
        large = drop.size < -_CONFIRMED_SIZE
        if (not (confirmed and large) and steps.is_neighbours_gain(site, at, drop)) or self._ends_a_rise(at, drop):
            return
        if _near(self.region.replaced[site], drop.day) and not self.open:
            self.capacity[drop.day :] += drop.size
        elif not (confirmed or drop.scores(SURE)) or not (large or drop.alone):  # a dust storm hits several
            self.found.suspected[site, drop.day] = -drop.size
        elif steps.is_shadow(site, at, drop):
            self.found.shadowed[site] = True
        else:
            self._close_if_mended(drop.day)
            if not self.open and (other := self._new_meter(drop)) >= 0:
                drop = replace(drop, day=int((self.region.energy[other] > 0).argmax()))
                self.found.split_to[site], self.cause[drop.day :] = other, METER_SPLIT
            else:
                self.cause[drop.day :] = STEP
            self.loss[drop.day :] -= drop.size
            self.open.append(drop)

    def _close(self, day: int, kept: int) -> None:
        """From a day on, only the first `kept` of the open drops cost anything."""
        del self.open[kept:]
        self.loss[day:] = sum(-drop.size for drop in self.open)
        self.cause[day:] = self.cause[self.open[-1].day] if self.open else NONE

    def _repair(self, at: int) -> None:
        """A rise undoes the latest drops that add up to it, or mends a part of the last."""
        rise, logged = self.steps.measure(self.site, at), self.region.repaired[self.site]
        size = rise.size if _near(logged, rise.day) else rise.own
        undone = np.cumsum([-drop.size for drop in self.open[::-1]])[::-1]
        kept = int(np.abs(undone - size).argmin())
        doubt = PROBABLE * np.hypot(rise.error, self.open[kept].error)
        whole = size > max(undone[kept] / 2, min(_MOST * undone[kept], undone[kept] - doubt))
        if not (whole or (rise.size > 0 and rise.scores(SURE) and rise.alone)):
            return
        if rise.day - self.open[kept].day > _PASSING_DAYS / 2 and not _near(logged, rise.day):
            # Over a long loss, rain and the seasons bring rises too, but those leave the site low.
            spans = [self.steps.days_after(self.site, at)]
            if not rise.scores(SURE):  # it may be a spell of local weather, so the months that follow have a say
                spans.append(self.days[self.days >= rise.day][: _CONFIRMING_DAYS[1]])
            level = min(self._level(days, self.open[0].day) for days in spans)
            if -level > self.loss[rise.day] - min(size, undone[kept]) / 2:
                return
        if not whole:
            drop = self.open[-1]
            self.open[-1] = replace(drop, size=min(drop.size + size, 0))
            kept = len(self.open) - (self.open[-1].size > -LEAST_STEP)
        self._close(rise.day, kept)

    def _close_if_mended(self, until: int) -> None:
        """End the open loss where the yield has crept back, as after repairs spread over weeks."""
        if not self.open:
            return
        start, days = self.open[0].day, self.days[self.days < until]
        days = days[(days >= start) | (self.loss[days] == 0)]
        within = days >= start
        if within.sum() < 2 * _LEVEL_DAYS or within.all():
            return
        left = self._fit(days, *(within & (self.loss[days] == size) for size in np.unique(self.loss[start:until])))[1]
        level = running.median(running.windows(left[within][None], 0, _LEVEL_DAYS - 1))[0, : 1 - _LEVEL_DAYS]
        mended = level > -_MENDED * self.loss[until - 1]
        share_from_here = np.cumsum(mended[::-1])[::-1] / np.arange(len(mended), 0, -1)
        if len(ends := np.flatnonzero(mended & (share_from_here > 0.5))):
            self._close(days[within][ends[0] + _LEVEL_DAYS // 2], 0)

    def _was_flat(self, rise: Step) -> bool:
        """A wash gives back what dust took, and for a while. Here the yield had never been higher, and stays up."""
        days = self.days
        before = days < rise.day
        if min(before.sum(), (~before).sum()) < 2 * _LEVEL_DAYS:
            return False
        slope = self._fit(days, before * _DUST_SLOPE * (days - rise.day), before)[0][0] * _DUST_SLOPE
        stays_up = self._level(days[~before][: _CONFIRMING_DAYS[1]], rise.day) > _MOST * rise.size
        return stays_up and -slope * (rise.day - days[0]) < rise.size / 2

    def _gain(self, at: int) -> None:
        """A rise that no drop came before: a larger array, or the end of a loss older than the record."""
        site, region = self.site, self.region
        rise = self.steps.measure(site, at)
        if rise.size < 0 or not rise.scores(SURE) or _near(region.washed[site], rise.day):
            return
        own = rise.alone or _near(region.repaired[site], rise.day)
        if not (rise.size > _GROWTH or (own and self._was_flat(rise))):
            return
        if self.steps.is_shadow(site, at, rise):
            self.found.shadowed[site] = True
        elif rise.size > _GROWTH or _near(region.replaced[site], rise.day):
            self.capacity[rise.day :] += rise.size
        else:
            earlier = np.arange(self.days[0], rise.day)
            earlier = earlier[self.loss[earlier] == 0]
            self.loss[earlier], self.cause[earlier] = rise.size, LOW_START

    def follow(self) -> None:
        for at, size in self.steps.likely(self.site):
            if size < 0:
                self._drop(at)
            elif self.open:
                self._repair(at)
            else:
                if size > _GROWTH or all(size > earlier for _, earlier in self.rises):
                    self._gain(at)
                self.rises.append((int(self.days[at]), size))
        self._close_if_mended(len(self.loss))


def find_faults(region: Region, log_yield: np.ndarray, noise: np.ndarray, clear: np.ndarray, shapes: Shapes) -> Faults:
    """A sure drop opens a loss, which stays until the yield is seen to come back, however long that takes."""
    steps, count = Steps(log_yield, noise, clear, region.days, region.latitude), len(log_yield)
    loss, capacity, suspected = np.zeros((3, *log_yield.shape))
    found = Faults(loss, np.zeros(loss.shape, np.int8), capacity, suspected, np.zeros(count, bool), np.full(count, -1))
    for site in range(count):
        _History(site, region, steps, shapes, found).follow()
    return found
