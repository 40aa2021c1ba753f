"""The clear-sky model, fitted to a site's best days."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.robust import row_mean
from pvassets.analysis.site.envelope import Envelope, MeanDays, beside
from pvassets.analysis.site.solar import Location
from pvassets.analysis.site.stored_fits import StoredFit

DECLINATION_BIN = np.radians(47 / 12)
NEAR_LIMIT = 0.97  # of the inverter's limit: from here, a mean over a cell may hold clipped moments
_OUTNUMBERED = 8  # held days for each clear one, above which the clear ones were likely held too
_USUAL_DAY, _CLEAN_DAY = 0.4, 0.85  # quantiles of a bin's clear days by energy


@dataclass(frozen=True)
class SkyFit(StoredFit):
    """The table clear_sky_fit. `seen` and `lit` have a row for each `declination`, and a column per part of the day.

    `seen` is the best days over the model: its own misfit, and the shade. `lit` is the chance of no shade.
    """

    declination: np.ndarray
    seen: np.ndarray
    lit: np.ndarray
    peak_w: float
    last_day: float  # days count from 1970
    capacity_from: np.ndarray  # the day on which each of the `capacities` that it was fitted with began
    capacities: np.ndarray

    @classmethod
    def of(cls, data: MeanDays, fit: Envelope, days: np.ndarray, capacity: np.ndarray) -> "SkyFit":
        at_rows = fit.model.power(data.declination[:, None], data.hour_angle) * fit.gain[:, None]
        floor = 0.01 * at_rows.max()
        unclipped = at_rows < NEAR_LIMIT * data.limit
        seen = np.where(unclipped & np.isfinite(data.power), (data.power + floor) / (at_rows + floor), 1)
        lit, starts = np.minimum(fit.lit, beside(fit.lit)), np.flatnonzero(np.diff(capacity, prepend=np.nan))
        counts = days.astype(float)
        return cls(fit.model, data.declination, seen, lit, at_rows.max(), counts[-1], counts[starts], capacity[starts])

    def capacity_on(self, days: np.ndarray) -> np.ndarray:
        return self.capacities[np.searchsorted(self.capacity_from[1:], days.astype(float), side="right")]


def at_first_capacity(curves: np.ndarray, level: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, float]:
    """Curves divided by each day's level, and the one clipping limit that holds for the result.

    A clipped cell says only that the array could have made more: it stays at the limit, or else is unknown.
    """
    scaled = curves / level[:, None]
    if np.isinf(limits).all():
        return scaled, np.inf
    limit = float(np.quantile(limits / level, 0.5, method="lower"))
    clipped = curves > 0.975 * limits[:, None]
    scaled = np.where(clipped, np.where(limits / level > 0.93 * limit, limit, np.nan)[:, None], scaled)
    return np.minimum(scaled, 1.01 * limit), limit


def mean_days(curves: np.ndarray, declination: np.ndarray, location: Location, step_h: float, limit: float) -> MeanDays:
    """The brighter clear days of each bin of declination, which are also the cleaner ones."""
    bins, energy = np.floor(declination / DECLINATION_BIN), row_mean(curves)
    rows = []
    for members in (np.flatnonzero(bins == one) for one in np.unique(bins)):
        usual, best = np.quantile(energy[members], [_USUAL_DAY, _CLEAN_DAY], method="lower")
        chosen = members[energy[members] >= usual]
        # Dirt lowers all but the best days, and would be read as a flatter or a steeper roof.
        lift = 1 if np.isfinite(limit) else max(1, 0.98 * best / energy[chosen].mean())
        rows.append((lift * row_mean(curves[chosen], axis=0), declination[chosen].mean(), len(chosen)))
    power, middles, counts = (np.array(column) for column in zip(*rows, strict=True))
    return MeanDays(power, middles, counts, location, step_h, limit)


def between_rows(rows: np.ndarray, of_rows: np.ndarray, declination: np.ndarray) -> np.ndarray:
    position = np.interp(declination, of_rows, np.arange(len(rows)))
    low, share = position.astype(int), (position % 1)[:, None]
    return rows[low] * (1 - share) + rows[np.minimum(low + 1, len(rows) - 1)] * share


def _standing_in(curves: np.ndarray, declination: np.ndarray, best: np.ndarray) -> np.ndarray:
    """These days, in the bins of declination where they far outnumber the `best`.

    Only the dimmer half, since an upper edge errs upwards.
    """
    bins, energy = np.floor(declination / DECLINATION_BIN), curves.mean(axis=1)
    chosen = np.isfinite(energy)
    for one in np.unique(bins[chosen]):
        members = chosen & (bins == one)
        needed = members.sum() > _OUTNUMBERED * (best & (bins == one)).sum()
        chosen[members] = needed & (energy[members] <= np.median(energy[members]))
    return chosen


def days_to_fit(
    curves: np.ndarray, stand_ins: np.ndarray | None, declination: np.ndarray, clear: np.ndarray, best: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which days guide the fit, and the curves with the stand-ins among them."""
    if stand_ins is None:
        return best, curves
    extra, bins = _standing_in(stand_ins, declination, clear), np.floor(declination / DECLINATION_BIN)
    return extra | (best & ~np.isin(bins, bins[extra])), np.where(extra[:, None], stand_ins, curves)
