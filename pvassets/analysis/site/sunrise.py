"""Sunrise, sunset and coordinates, from the times at which production starts and stops."""

import numpy as np
import polars as pl

from pvassets.analysis.robust import divide, running_quantile, spread
from pvassets.analysis.site import solar
from pvassets.analysis.site.matrix import DayMatrix, peak_power
from pvassets.analysis.site.solar import Location
from pvassets.errors import NotApplicable

_WAKE_SHARES = (0.002, 0.025, 0.06)  # of the peak: first light, and levels above what an idle inverter reports
_DAWN_GROWTH = 1.3  # in the half hour after first light, even a shaded array gains more than this
_LEAST_TIMER_DAYS, _TIMER_SHARE = 20, 0.75  # of so many days, this share starts in one slot only under a timer
_SURE_TIMER_SHARE = 0.95  # cloud alone moves more starts than this leaves out of a short slot
_WAKE_DEG, _WAKE_SD_DEG = 0.8, 1.5  # the sun's elevation at first light
_DEGREES_PER_SHARE = 250  # how much higher it stands by the time that output reaches a share of the peak
# Haze and an inverter's waking change with the season. That bends all the days alike, and no count of them shows it.
_LEAST_LATITUDE_SD, _OVERCONFIDENCE = 1.2, 1.6
_GENTLE, _GENTLE_PER_HOUR = 0.06, 0.4  # of the peak: a first slot above this ends a gap or an outage, and is no dawn
_MOST_GLOW = 0.03  # of the peak: what a meter may show at night
_DULL_SHARE, _LEAST_DULL_DAYS = 0.15, 25  # the dullest days, whose light has no direction
_LATE_COST, _EARLY_COST, _MOST_COST_H = 0.7, 1.3, 0.5  # by the hour: cloud delays a start, and nothing advances it
_DAYS_PER_WEATHER, _MOST_INDEPENDENT_DAYS = 4, 60
_MOST_DAYS, _MOST_CHECKED_DAYS = 800, 120


def _first_light(values: np.ndarray, floor: float, peak: float, step_h: float) -> np.ndarray:
    """The slot position at which each row's production starts; NaN where a gap or an outage hides it."""
    on = values > floor
    lasting = on[:, :-1] & on[:, 1:]
    rows, first = np.arange(len(values)), lasting.argmax(axis=1)
    head, following = values[rows, first], values[rows, first + 1]
    # Power that rises in a straight line from a moment within the slot gives two means in this ratio.
    ratio = np.clip(divide(head, following, 1), 0, 1 / 3)
    start = first + 1 - (ratio + np.sqrt(ratio**2 + ratio))
    gentle = head < floor + peak * (_GENTLE + _GENTLE_PER_HOUR * step_h)
    return np.where(lasting.any(axis=1) & gentle & (first > 0), start, np.nan)


def _on_a_timer(values: np.ndarray, start: np.ndarray, days: np.ndarray, step_h: float) -> bool:
    """Whether production starts in one slot day after day, though the sun's noon moves or no light follows."""
    seen = np.flatnonzero(np.isfinite(start))
    slots = np.round(start[seen]).astype(int)
    if len(seen) < _LEAST_TIMER_DAYS or np.bincount(slots).max() <= _TIMER_SHARE * len(seen):
        return False
    noon_moves_h = np.ptp(solar.declination_and_equation_of_time(days[seen])[1])
    unmoved = step_h <= 0.25 and np.bincount(slots).max() > _SURE_TIMER_SHARE * len(seen)
    if noon_moves_h >= (step_h / 2 if unmoved else max(step_h, 0.25)):
        return True
    early, later = (
        values[seen, (slots + round(hours / step_h)).clip(0, values.shape[1] - 1)] for hours in (0.25, 0.75)
    )
    return bool(step_h <= 0.25 and np.mean(later < _DAWN_GROWTH * early) > 0.25)


def _edges(matrix: DayMatrix) -> tuple[np.ndarray, np.ndarray, float]:
    """Start and stop, at the least share of the peak at which they follow the sun; and that share."""
    values, peak = matrix.values, peak_power(matrix.values)
    night = values[:, np.abs(matrix.hours - 12) > 10.5]
    night = night[np.isfinite(night)]
    glow = min(1.5 * float(np.quantile(night, 0.9)), _MOST_GLOW * peak) if len(night) else 0
    for share in _WAKE_SHARES:
        floor = share * peak + max(glow, 0)
        ways = (values, values[:, ::-1])
        start, stop = firsts = [_first_light(way, floor, peak, matrix.step_h) for way in ways]
        if not any(
            _on_a_timer(way, first, matrix.days, matrix.step_h) for way, first in zip(ways, firsts, strict=True)
        ):
            break
    return start * matrix.step_h, 24 - stop * matrix.step_h, share


def production_edges(matrix: DayMatrix) -> tuple[np.ndarray, np.ndarray]:
    """The hours of each row at which production starts and stops; NaN where they were not seen."""
    return _edges(matrix)[:2]


def _later_deg(share: float) -> float:
    return _DEGREES_PER_SHARE * (share - _WAKE_SHARES[0])


def locate(matrix: DayMatrix, latitude: float | None = None, longitude: float | None = None) -> Location:
    """Coordinates, where not given, at which production starts and stops at a steady elevation of the sun.

    First light is diffuse, so the roof's orientation and its shade move these times little.
    """
    if latitude is not None and longitude is not None:
        return Location(latitude, longitude)
    start, stop, share = _edges(matrix)
    seen = np.flatnonzero(np.isfinite(start + stop))
    if not len(seen):
        raise NotApplicable("needs a day on which production is seen to start and to stop, or coordinates")
    seen = seen[:: 1 + len(seen) // _MOST_DAYS]
    origin_h = matrix.origin_s / 3600
    declination, ahead = solar.declination_and_equation_of_time(matrix.days[seen], origin_h + 12)
    half_h, middle = (stop - start)[seen] / 2, (start + stop)[seen] / 2 + ahead

    # Rows: latitudes. The sun's elevation at the edges should be the same all year, and near the horizon.
    trials = np.radians(np.arange(-72, 72.1, 1.0) if latitude is None else np.array([latitude]))
    cost = _misfit(trials, declination, half_h, share)
    latitude_sd = 0.0
    if latitude is None:
        belief = np.exp(cost.min() - cost)
        fine = trials[cost.argmin()] + np.radians(np.arange(-1, 1.01, 0.1))
        best = fine[_misfit(fine, declination, half_h, share).argmin()]
        latitude = float(np.degrees(best))
        latitude_sd = _OVERCONFIDENCE * float(np.degrees(np.sqrt(np.average((trials - best) ** 2, weights=belief))))
        # A higher sun is seen through the array's own tilt, which lengthens the days of one season.
        lopsided = _ends_disagree_deg(trials, declination, half_h, middle, share)
        latitude_sd = float(np.linalg.norm([latitude_sd, _LEAST_LATITUDE_SD, 0.7 * _later_deg(share), lopsided / 2]))
    if longitude is not None:
        return Location(latitude, longitude, latitude_sd)
    # A roof that faces the morning sun wakes early, but not on dull days, when all its light is diffuse.
    energy = np.nansum(matrix.values[seen], axis=1)
    dullness = energy / running_quantile(energy, 10, 0.9)
    dull = dullness <= np.quantile(dullness, max(_DULL_SHARE, min(1, _LEAST_DULL_DAYS / len(seen))))
    # Power logged every few minutes is as often a reading at its stamp as a mean from there on. Split the difference.
    noon_h = float(np.median(middle[dull])) - matrix.step_h / 4 * (matrix.step_h <= 0.25)
    longitude = (15 * (12 - origin_h - noon_h) + 180) % 360 - 180
    longitude_sd = float(np.hypot(1, 20 * spread(middle[dull], 0.3) / dull.sum() ** 0.5))
    return Location(latitude, longitude, latitude_sd, longitude_sd)


def _ends_disagree_deg(
    latitudes: np.ndarray, declination: np.ndarray, half_h: np.ndarray, middle: np.ndarray, share: float
) -> float:
    """How far apart the latitudes of the mornings alone and the evenings alone are. The sun would make them one."""
    few = slice(None, None, 1 + len(half_h) // _MOST_CHECKED_DAYS)
    late_h = (middle - np.median(middle))[few]
    ends = [_misfit(latitudes, declination[few], half_h[few] + way * late_h, share).argmin() for way in (-1, 1)]
    return float(np.degrees(np.ptp(latitudes[ends])))


def _misfit(latitudes: np.ndarray, declination: np.ndarray, half_h: np.ndarray, share: float) -> np.ndarray:
    """The negative log likelihood of each latitude, for edges at this share of the peak."""
    up = solar.sun_vector(latitudes[:, None], declination, half_h * np.pi / 12)[2]
    elevation = np.degrees(np.arcsin(up))
    usual = np.quantile(elevation, 0.35, axis=1)
    late = elevation - usual[:, None]
    # In hours, or high latitudes would win merely because their sun climbs slowly.
    late_h = late / (15 * np.cos(latitudes)[:, None])
    loss = np.minimum(np.where(late_h > 0, _LATE_COST * late_h, -_EARLY_COST * late_h), _MOST_COST_H).mean(axis=1)
    independent = min(len(half_h) / _DAYS_PER_WEATHER, _MOST_INDEPENDENT_DAYS)
    later = _later_deg(share)
    return independent * np.log(loss + 0.02) + 0.5 * ((usual - _WAKE_DEG - later) / (_WAKE_SD_DEG + later / 2)) ** 2


def sun_times(matrix: DayMatrix, location: Location) -> pl.DataFrame:
    """day, sunrise, sunset and solar_noon, as an almanac gives them for the location."""
    declination, noon = location.sun(matrix.days, matrix.origin_s)
    half_h = solar.half_day(np.radians(location.latitude), declination) * 12 / np.pi
    half_h[(half_h <= 0) | (half_h >= 12)] = np.nan
    times = {"sunrise": noon - half_h, "sunset": noon + half_h, "solar_noon": noon}
    return pl.DataFrame({"day": matrix.days, **{name: matrix.instants(hours) for name, hours in times.items()}})
