"""Sudden changes in a site's yield against its neighbours', told from the slopes that dust and shade make."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvassets.analysis.fleet import running
from pvassets.analysis.fleet.baselines import cloudiness, days_from_midwinter

# Sizes are in logs, and scores in standard deviations.
LEAST_STEP = 0.06  # one string of twelve, less the error of its size
SURE = 5.5  # real neighbours' errors have long tails, and every day of every site is tried
PROBABLE = 3.0
_SHORT, _LONG, _FEWEST = 7, 25, 5  # usable days compared on either side
_OUTLIER = 2.5  # a day farther from the median around it is pulled back to here
_DRIFT = 0.001  # a day, of healthy neighbours against each other
_SLOPE, _CLOUD_EFFECT = 0.002, 0.15  # prior spreads: of dust and season in a day, and of what overcast does to a roof
_LONGEST_GAP_DAYS = 60  # across a longer one the season has changed too much to compare
_MOST_DIRT = 0.35  # rain lifts no region by more
_SHADE_SEASON_DAYS = 125  # either side of midwinter; for the rest of the year the sun's path hardly moves
_RAMP_DAYS = (6, 12, 24)  # a shadow's edge takes this long to cross an array
_RAMP_BETTER = 3.0  # nats by which a ramp must beat a step
_ROBUST_TURNS, _TAILS = 4, 4  # of a fit with Student's errors, and their degrees of freedom
_DRAGGED = 0.03  # the farthest that the median follows one site
_BY_CHANCE = 0.1  # of the other sites: so many dip in any week
_YEAR = 365


@dataclass(frozen=True)
class Step:
    """`size` is the change on `day`, and `own` the part of it that a quarter of the other sites do not share."""

    day: int
    size: float
    own: float
    error: float
    alone: bool  # the other sites did not move with it

    def scores(self, least: float) -> bool:
        return abs(self.own) >= max(LEAST_STEP, least * self.error)


@dataclass(frozen=True)
class Regression:
    coefficients: np.ndarray
    errors: np.ndarray
    cost: float  # nats


def regress(columns: np.ndarray, values: np.ndarray, noise: np.ndarray) -> Regression:
    """A robust fit in which each coefficient has a prior variance of 1. Errors grow where the fit is poor."""
    weights = 1 / noise**2
    for _ in range(_ROBUST_TURNS):
        covariance = np.linalg.inv((columns.T * weights) @ columns + np.eye(columns.shape[1]))
        found = covariance @ (columns.T @ (weights * values))
        misfit = ((values - columns @ found) / noise) ** 2
        weights = (_TAILS + 1) / (_TAILS + misfit) / noise**2
    cost = ((_TAILS + 1) * np.log1p(misfit / _TAILS).sum() + found @ found) / 2
    excess = max(1.0, float(np.mean(weights * noise**2 * misfit)))
    return Regression(found, np.sqrt(np.diag(covariance) * excess), float(cost))


def _scan(level: np.ndarray, weight: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The change of the mean at each position, and its score."""
    spans = (-reach, -1), (0, reach - 1)
    before, after = (running.total(weight, *span) + 1e-9 for span in spans)
    change = running.total(weight * level, *spans[1]) / after - running.total(weight * level, *spans[0]) / before
    enough = np.minimum(*(running.total(weight > 0, *span) for span in spans)) >= _FEWEST
    return change * enough, enough * np.abs(change) / np.sqrt(1 / before + 1 / after + (reach * _DRIFT) ** 2)


class Steps:
    """A region's steps. All sites are scanned at once, and only the few likely days are then fitted one by one."""

    def __init__(
        self, log_yield: np.ndarray, noise: np.ndarray, clear: np.ndarray, days: np.ndarray, latitude: float
    ) -> None:
        self.log_yield, self.noise, self._clear = log_yield, noise, clear
        self._cloud, self._winter = cloudiness(clear), days_from_midwinter(days, latitude)
        # Each site's usable days are packed to the left, so that a step across a gap is seen too.
        self._order = np.argsort(np.isnan(log_yield), axis=1, kind="stable")
        self._count = np.isfinite(log_yield).sum(axis=1)
        level, spread = (np.take_along_axis(values, self._order, 1) for values in (log_yield, noise))
        middle = running.median(running.windows(level, 1 - _FEWEST, _FEWEST - 1))
        weight = np.isfinite(level) / spread**2
        level = np.nan_to_num(level.clip(middle - _OUTLIER * spread, middle + _OUTLIER * spread))
        (self._short, short_score), (long, long_score) = (_scan(level, weight, reach) for reach in (_SHORT, _LONG))
        self._change = np.where(long_score > short_score, long, self._short)
        score = np.maximum(short_score, long_score)
        self._likely = running.peaks(score, _FEWEST - 1) & (score > PROBABLE)
        self._likely &= np.abs(self._change) > LEAST_STEP
        self._short_score = short_score
        self._abrupt = self._likely & (short_score > SURE)

    def _unpacked(self, values: np.ndarray) -> np.ndarray:
        """Site x day of a short scan's `values`; NaN outside a site's record."""
        usable = np.isfinite(self.log_yield)
        values = np.take_along_axis(values, usable.cumsum(axis=1) - usable, 1)
        return np.where((values != 0) & (running.total(usable, -_SHORT, _SHORT) > 0), values, np.nan)

    @cached_property
    def _by_day(self) -> np.ndarray:
        return self._unpacked(self._short)

    @cached_property
    def _score_by_day(self) -> np.ndarray:
        return self._unpacked(self._short_score)

    def likely(self, site: int) -> list[tuple[int, float]]:
        """Positions among the site's usable days that may hold a step, with its rough size."""
        return [(int(at), float(self._change[site, at])) for at in np.flatnonzero(self._likely[site])]

    def _window(self, site: int, at: int) -> tuple[np.ndarray, int]:
        """The usable days around a position, as far as the next abrupt changes, and how many lie before it."""
        others = np.flatnonzero(self._abrupt[site] & (np.abs(self._short[site]) > abs(self._change[site, at]) / 2))
        first = max([0, at - _LONG, *others[others < at]])
        last = min([self._count[site], at + _LONG, *others[others > at]])
        days = self._order[site, first:last]
        gaps = np.flatnonzero(np.diff(days) > _LONGEST_GAP_DAYS) + 1
        start, end = max([0, *gaps[gaps < at - first]]), min([len(days), *gaps[gaps > at - first]])
        return days[start:end], at - first - start

    def days_after(self, site: int, at: int) -> np.ndarray:
        days, before = self._window(site, at)
        return days[before:]

    def _fit(self, site: int, days: np.ndarray, *changes: np.ndarray) -> Regression:
        values = self.log_yield[site, days]
        usual = np.ones(len(days)), _SLOPE * (days - days.mean()), _CLOUD_EFFECT * self._cloud[days]
        return regress(np.column_stack([*changes, *usual]), values - np.median(values), self.noise[site, days])

    def measure(self, site: int, at: int) -> Step:
        days, before = self._window(site, at)
        fit = self._fit(site, days, np.arange(len(days)) >= before)
        day, size = int(days[before]), float(fit.coefficients[0])
        # When rain lifts most roofs it lifts the median, and the clean ones seem to drop together.
        others = np.delete(self._by_day[:, day], site) * np.sign(size)
        others, error = np.append(others[np.isfinite(others)], 0), float(fit.errors[0])
        middle, upper = np.quantile(others, [0.5, 0.75])
        # Among few sites a step drags the median along, and shows in part as the others' step the other way.
        whole = abs(size) + np.clip(-middle - error / 2, 0, _DRAGGED)
        own = np.sign(size) * max(whole - max(upper - error, 0), 0)
        return Step(day, size, float(own), error, self._is_alone(site, day, np.sign(size) * whole))

    def _is_alone(self, site: int, day: int, size: float) -> bool:
        """Whether no other site moved half as far. Beside a drop, a few may have, within their own scatter."""
        change, score = (np.delete(values[:, day], site) for values in (self._by_day, self._score_by_day))
        along = change * np.sign(size) >= abs(size) / 2
        excused = _BY_CHANCE * np.isfinite(change).sum() if size < 0 and (score[along] < PROBABLE).all() else 0
        return bool(along.sum() <= excused)

    def is_neighbours_gain(self, site: int, at: int, step: Step) -> bool:
        """Whether the site's own best days are as good as before its drop: then the others rose."""
        days, before = self._window(site, at)
        own = self.log_yield[site, days] + np.log(self._clear[days])
        earlier = self._order[site, max(at - 2 * _LONG, 0) : at]
        best_before = np.quantile(self.log_yield[site, earlier] + np.log(self._clear[earlier]), 0.9)
        return step.size > -_MOST_DIRT and np.quantile(own[before:], 0.9) - best_before > step.size / 3

    def is_shadow(self, site: int, at: int, step: Step) -> bool:
        """Whether a drop in autumn or a rise in spring is gradual, fades under cloud, or recurs with the sun."""
        if not 0 < self._winter[step.day] * np.sign(step.size) < _SHADE_SEASON_DAYS:
            return False
        days, before = self._window(site, at)
        after = np.arange(len(days)) >= before
        shaded = after if step.size < 0 else ~after
        fit = self._fit(site, days, shaded, shaded * self._cloud[days] * abs(step.size))
        if fit.coefficients[1] > max(0.5, 3 * fit.errors[1]):
            return True
        ramps = (
            ((days - step.day - shift * width + 0.5) / width + 0.5).clip(0, 1)
            for width in _RAMP_DAYS
            for shift in (-0.25, 0, 0.25)
        )
        if min(self._fit(site, days, ramp).cost for ramp in ramps) < self._fit(site, days, after).cost - _RAMP_BETTER:
            return True
        return self._recurs(site, step)

    def _recurs(self, site: int, step: Step) -> bool:
        """Whether the same change comes on the other dates on which the sun takes the same path."""
        years = _YEAR * np.arange(-(len(self._winter) // _YEAR) - 1, len(self._winter) // _YEAR + 2)
        mirror = step.day - 2 * round(self._winter[step.day])
        shares = []
        for day, sign in [*((step.day + year, 1) for year in years if year), *((mirror + year, -1) for year in years)]:
            sides = [
                self.log_yield[site, max(start, 0) : max(start + _LONG, 0)] for start in (day - _LONG - 5, day + 5)
            ]
            if min(np.isfinite(side).sum() for side in sides) >= _FEWEST:
                shares.append(sign * (np.nanmedian(sides[1]) - np.nanmedian(sides[0])) / step.size)
        return bool(shares) and bool(np.median(shares) > 0.5)
