"""A battery behind the meter, known by output after dark."""

import numpy as np

from pvassets.analysis.robust import divide, row_mean, row_quantile, windows
from pvassets.analysis.site import solar
from pvassets.analysis.site.matrix import DayMatrix, peak_power

_DUSK_H = 2.0  # how far a roof's orientation or a morning's fog can move the strongest output from noon
_TWILIGHT_H = 0.5  # at both ends of a day together
_ZONE_REACH = 12.0  # degrees of latitude that a site may lie from its zone's city
_UNKNOWN_LATITUDE = 55.0  # degrees to either side of the equator: days are longer at few sites
_LEAST_OUTPUT = 0.015  # of the peak, above the night's floor: more than a meter's offset wanders
_LEAST_HOURS = 1.0
_REACH_DAYS, _LEAST_SHARE, _LEAST_NIGHTS = 7, 0.5, 4  # so many of the nights within this reach make it a habit
_IDLE_DAYS = 10  # sunny days with no output after them
_SEASONS_DAYS = 300  # within this time, some season shows any battery


def _longest_half_day_h(days: np.ndarray, latitude: float | None, doubt: float) -> np.ndarray:
    declination = solar.declination_and_equation_of_time(days)[0]
    bounds = (-_UNKNOWN_LATITUDE, _UNKNOWN_LATITUDE) if latitude is None else (latitude - doubt, latitude + doubt)
    return solar.half_day(np.radians(np.clip(bounds, -89, 89))[:, None], declination).max(axis=0) * 12 / np.pi


def _dark(matrix: DayMatrix, half_h: np.ndarray) -> np.ndarray:
    """The slots too far from their own week's strongest output for sunlight. A wrong clock moves both alike."""
    strong = np.nan_to_num(matrix.values).clip(0).astype(float) ** 2
    turns = strong @ np.exp(2j * np.pi * matrix.hours / 24)
    # A cloud moves the middle of one day by hours, and that of a week hardly at all.
    real, imaginary = (np.nansum(windows(part, 3, 3), axis=1) for part in (turns.real, turns.imag))
    apart = np.abs((matrix.hours - np.arctan2(imaginary, real)[:, None] * 12 / np.pi + 12) % 24 - 12)
    return apart > half_h[:, None] + _DUSK_H


def battery_days(matrix: DayMatrix, latitude: float | None, configured: bool) -> np.ndarray:
    """By day: from when the site took to delivering after dark, for as long as it may still do so.

    A `latitude` that is not `configured` is that of the time zone's city.
    """
    values = matrix.values
    half_h = _longest_half_day_h(matrix.days, latitude, 0 if configured else _ZONE_REACH)
    dark = _dark(matrix, half_h)
    # A meter's offset, or a frozen reading, is level. A house's load is not, and a battery runs out.
    floor = np.nan_to_num(row_quantile(np.where(dark, values, np.nan), 0.1))
    logged = np.isfinite(values).any(axis=1)
    on = values > floor[:, None] + _LEAST_OUTPUT * peak_power(values)
    at_night = (on & dark).sum(axis=1) * matrix.step_h >= _LEAST_HOURS
    # A small battery is empty before the night is sure, but it has made the day longer than the sun's.
    too_long = (on.sum(axis=1) - 1) * matrix.step_h > 2 * half_h + _TWILIGHT_H
    delivers = (at_night | too_long) & (np.fmax.reduce(values, axis=1) > 3 * np.nan_to_num(row_mean(values, dark)))
    nights, of = (
        np.nansum(windows(days.astype(float), _REACH_DAYS, _REACH_DAYS), axis=1) for days in (delivers, logged)
    )
    habit = np.flatnonzero(delivers & (nights >= _LEAST_NIGHTS) & (divide(nights, of, 0) >= _LEAST_SHARE))
    days = np.zeros(len(matrix.days), bool)
    if len(habit):
        # Sunny days that left the battery idle show that it was not there, if it is large enough to show in any season.
        energy = np.nansum(values, axis=1)
        idle = (energy > np.median(energy[habit])) & ~delivers & logged
        before, after = habit[:_REACH_DAYS], habit[-_REACH_DAYS:]
        came = habit[0] > _SEASONS_DAYS or (at_night[before].all() and idle[: habit[0]].sum() >= _IDLE_DAYS)
        went = len(days) - habit[-1] > _SEASONS_DAYS or (
            at_night[after].all() and idle[habit[-1] :].sum() >= _IDLE_DAYS
        )
        days[habit[0] if came else 0 : habit[-1] + 1 if went else len(days)] = True
    return days
