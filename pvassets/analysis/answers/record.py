"""What is known of each day of a site, as arrays, and the small tools that the ledger's steps share."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis import climate

_HEAVY_SHADE = 0.3  # of a clear day: the error of so much shade is itself as large as a loss worth a visit


@dataclass(frozen=True)
class Record:
    """Matrices are days by time of day, in W. NaN means unknown or not assessed."""

    days: np.ndarray
    latitude: float | None
    power: np.ndarray  # as it would have been without the losses in `held`
    clear_sky: np.ndarray
    shaded: np.ndarray
    measured_kwh: np.ndarray
    held: dict[str, np.ndarray]  # kWh lost to curtailment, derating and a stuck tracker
    shaped: np.ndarray  # boolean: the curve is the array's own, and no daily total, late count or battery's
    clear: np.ndarray  # boolean
    soiling_ratio: np.ndarray
    ageing_ratio: np.ndarray
    capacity_ratio: np.ndarray  # over that of the first day; `clear_sky` follows it
    capacity_left: np.ndarray  # what drops of the whole site have left of its highest capacity so far
    reporting: np.ndarray  # share of the panels behind `power`
    insolation: np.ndarray  # sum of a pyranometer's readings, on a day that has them all
    bright_gain: np.ndarray  # power for its light in the day's bright hours, over that in its dim ones
    ghi_kwh_m2: np.ndarray  # from the weather service
    snow_chance: np.ndarray  # as in `climate`
    measured_snow_chance: np.ndarray  # the same by sensors and weather data alone
    snowfall: np.ndarray  # boolean
    snow_depth_cm: np.ndarray
    planned: np.ndarray  # boolean: the operator logged a planned outage
    curtailed: np.ndarray  # boolean: the operator logged curtailment
    replaced: np.ndarray  # boolean: the operator logged a replacement
    # From the panels' diagnoses, in kWh: losses of single panels, and of the whole site at once.
    panel_fault: np.ndarray
    panel_derating: np.ndarray
    panel_snow: np.ndarray
    panel_shadow: np.ndarray
    site_snow: np.ndarray
    site_outage: np.ndarray

    @property
    def frost(self) -> np.ndarray:
        """Days on which snow is likely by a measurement, and not by the season alone."""
        return self.measured_snow_chance == climate.LIKELY

    @property
    def wear(self) -> np.ndarray:
        """The share of the output that dirt and age leave."""
        return known_or(self.soiling_ratio, 1) * known_or(self.ageing_ratio, 1)

    @property
    def unshaded(self) -> np.ndarray:
        """Clear-sky power in the slots with data."""
        return np.nan_to_num(self.clear_sky) * np.isfinite(self.power)

    @property
    def expected(self) -> np.ndarray:
        """What the array as it is would make under a clear sky, in the slots with data."""
        return np.fmin(self.shaded, self.unshaded) * self.wear[:, None]

    @property
    def in_shade(self) -> np.ndarray:
        """Days on which a clear sky would be heavily shaded."""
        return kwh(self.expected) < (1 - _HEAVY_SHADE) * kwh(self.unshaded) * self.wear

    @property
    def panel_kwh(self) -> np.ndarray:
        """What single panels lost."""
        return np.nansum([self.panel_fault, self.panel_derating, self.panel_snow, self.panel_shadow], axis=0)


def known_or(values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)


def kwh(matrix: np.ndarray) -> np.ndarray:
    return np.nansum(matrix, axis=1) * 24 / matrix.shape[1] / 1000


def among(values: np.ndarray, known: np.ndarray, count: int, share: float = 0.5) -> np.ndarray:
    """For every day, a quantile of the `count` known values around it."""
    at = np.flatnonzero(known & np.isfinite(values))
    if not len(at):
        return np.full(len(values), np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values[at], count // 2, "reflect"), count)
    return np.interp(np.arange(len(values)), at, np.quantile(windows, share, axis=1))


def runs_with(seed: np.ndarray, through: np.ndarray) -> np.ndarray:
    """The runs of `through`, along the last axis, that hold a `seed`."""
    starts = through & (np.diff(through, axis=-1, prepend=False))
    run = np.cumsum(starts.ravel()).reshape(through.shape)
    return through & (np.bincount(run[seed & through], minlength=run.max(initial=0) + 1) > 0)[run]


def days_since(happened: np.ndarray) -> np.ndarray:
    """0 on the day itself, and infinite before the first."""
    at = np.arange(len(happened))
    return at - np.maximum.accumulate(np.where(happened, at, -np.inf))


def yesterday(days: np.ndarray) -> np.ndarray:
    return np.append(False, days[:-1])


def tomorrow(days: np.ndarray) -> np.ndarray:
    return np.append(days[1:], False)
