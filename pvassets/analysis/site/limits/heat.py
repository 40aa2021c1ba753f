"""Derating: a ceiling that comes with the heat."""

import numpy as np

from pvassets.analysis.robust import divide, row_mean, row_quantile, spread
from pvassets.analysis.site.limits.open_sky import OpenSky
from pvassets.analysis.site.limits.plateaus import SUN_OUT
from pvassets.analysis.site.limits.runs import Runs
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.solar import SOLSTICE_PHASE, year_phase

_HOT_C = 20.0  # no inverter turns itself down in cooler air
_AFTERNOON_H = 0.6  # heat lags the sun by hours, and puts the loss at least this far behind the day's peak
_COOLS_WITH_HEAT = -0.4  # the correlation of a ceiling with the air's temperature that marks derating
_LOWEST_DERATING = 0.5  # of the site's reach
_WARM_SHARE = 0.9  # of the held slots, in the warm half of the year
_TROPIC_DEG = 23.5
_SINKS, _SINKING_RUNS = 0.97, 0.7  # a run sinks that ends below this share of its start; so many of them must
_AT_THE_LINE = 2.5  # standard deviations
_MODULE_LOSS = 0.005  # of the power, for each degree: what any module loses
_LEAST_SAG = 0.04  # of the power, beyond that, in the hottest tenth of the sunny hours
_LEAST_HOT_DAYS = 6
_SMOOTH = 0.06  # the change in an hour's share of a clear sky above which it is cloud's
_HIGH_POWER = 0.7  # of the site's reach


def sags(matrix: DayMatrix, sky: OpenSky, air_c: np.ndarray) -> np.ndarray:
    """Cloudless hours that fall short of their own day's best, if the hottest do so by more than modules would."""
    strong = sky.seen > _HIGH_POWER * sky.reach[:, None]
    share = np.where(sky.high_sun, divide(matrix.values, sky.seen), np.nan)
    best = row_quantile(np.where(sky.seen > 0.4 * sky.reach[:, None], share, np.nan), 0.85)[:, None]
    share = divide(share, np.where(best > 0.85, np.minimum(best, 1.05), 0))
    smooth = np.abs(np.gradient(share, axis=1)) < _SMOOTH * matrix.step_h**0.5
    sunny = Runs.of(smooth & strong & (share > _LOWEST_DERATING) & np.isfinite(air_c), 1 / matrix.step_h).mask()
    if sunny.any(axis=1).sum() < 4 * _LEAST_HOT_DAYS:
        return np.zeros(sunny.shape, bool)
    cool, mild, hot = np.quantile(air_c[sunny], [0.3, 0.6, 0.9])
    usual, hottest = sunny & (air_c >= cool) & (air_c <= mild), sunny & (air_c >= hot)
    sag = np.median(share[usual]) - np.median(share[hottest])
    sag -= _MODULE_LOSS * (np.median(air_c[hottest]) - np.median(air_c[usual]))
    sure = sag > _LEAST_SAG and hottest.any(axis=1).sum() >= _LEAST_HOT_DAYS
    return sunny & (air_c > mild) & (share < SUN_OUT) & sure


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    one, other = one - one.mean(), other - other.mean()
    return float(one @ other / max(np.linalg.norm(one) * np.linalg.norm(other), 1e-9))


def _sinks_by_the_hour(matrix: DayMatrix, held: np.ndarray) -> bool:
    """Whether most of the longer runs end lower than they began, as the air warms."""
    runs = Runs.of(held, 3 / matrix.step_h)
    first, last = runs.ends(matrix.values, 0)
    return len(runs) >= _LEAST_HOT_DAYS and np.mean(last < _SINKS * first) > _SINKING_RUNS


def is_derating(matrix: DayMatrix, sky: OpenSky, held: np.ndarray, air_c: np.ndarray | None, level: bool) -> bool:
    """A high ceiling that comes only in the heat. A `level` one is a summer's export limit, unless it is late."""
    power, (day, slot) = matrix.values[held], np.nonzero(held)
    if np.median(power / sky.reach[day]) < _LOWEST_DERATING:
        return False
    middle = row_mean(np.broadcast_to(matrix.hours, held.shape), sky.unshaded)
    lag_h = np.average(matrix.hours[slot] - middle[day], weights=np.maximum(sky.unshaded[held] - power, 1e-9))
    if air_c is None or (known := np.isfinite(air_c[held])).mean() < 0.5:
        # The air is warmest about a month after the solstice. The tropics have no cool season.
        summer = -np.cos(year_phase(matrix.days[day]) + SOLSTICE_PHASE - 0.5) * np.sign(sky.model.latitude)
        warm = np.mean(summer > -0.2) > _WARM_SHARE or abs(np.degrees(sky.model.latitude)) < _TROPIC_DEG
        return bool(warm and (lag_h > _AFTERNOON_H or (not level and _sinks_by_the_hour(matrix, held))))
    air, sunny = air_c[held][known], (matrix.values > np.median(power)) & np.isfinite(air_c) & ~held
    coolest = np.quantile(air, 0.2)
    only_in_heat = not level and sunny.any() and coolest > np.quantile(air_c[sunny], 0.7)
    sinks = _correlation(power[known], air) < _COOLS_WITH_HEAT
    return bool(coolest > _HOT_C and (lag_h > _AFTERNOON_H or sinks or only_in_heat))


def in_like_heat(matrix: DayMatrix, sky: OpenSky, held: np.ndarray, air_c: np.ndarray) -> np.ndarray:
    """The other slots at the ceiling that their temperature implies, shallow or between clouds."""
    known = held & np.isfinite(air_c)
    air, power = air_c[known], matrix.values[known]
    if len(air) < 20 or _correlation(power, air) > _COOLS_WITH_HEAT:
        return held
    # Cloud lies below the ceiling, so the line is fitted again to the slots near it.
    near = np.ones(len(air), bool)
    for _ in range(3):
        line = np.polyfit(air[near], power[near], 1)
        misses = power - np.polyval(line, air)
        scatter = max(spread(misses[near], 0), 0.01 * float(np.median(power)))
        near = np.abs(misses - np.median(misses[near])) <= _AT_THE_LINE * scatter
    ceiling = np.polyval(line, air_c)
    at_it = (
        (np.abs(matrix.values - ceiling) < _AT_THE_LINE * scatter)
        & (sky.seen > ceiling)
        & (air_c >= np.quantile(air, 0.02))
    )
    return (held & ~(matrix.values < ceiling - 4 * scatter)) | at_it
