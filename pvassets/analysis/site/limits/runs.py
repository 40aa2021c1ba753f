"""Runs of slots within the rows of a matrix, and statistics over each."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.robust import row_quantile


@dataclass(frozen=True)
class Runs:
    """Each run lies in the row `day`, from the slot `first` up to the slot before `end`."""

    day: np.ndarray
    first: np.ndarray
    end: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, mask: np.ndarray, least_slots: float = 1) -> "Runs":
        day, first = np.nonzero(mask & np.diff(mask, axis=1, prepend=False))
        end = np.nonzero(mask & np.diff(mask, axis=1, append=False))[1] + 1
        return cls(day, first, end, mask.shape)[end - first >= least_slots]

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, chosen: np.ndarray) -> "Runs":
        return Runs(self.day[chosen], self.first[chosen], self.end[chosen], self.shape)

    @property
    def slots(self) -> np.ndarray:
        return self.end - self.first

    @property
    def inside(self) -> np.ndarray:
        slot = np.arange(self.shape[1])
        return (slot >= self.first[:, None]) & (slot < self.end[:, None])

    def cut(self, values: np.ndarray) -> np.ndarray:
        """A row for each run: its day's values, with NaN outside the run."""
        return np.where(self.inside, values[self.day], np.nan)

    def median(self, values: np.ndarray) -> np.ndarray:
        return row_quantile(self.cut(values), 0.5)

    def ends(self, values: np.ndarray, inward: int = -1) -> np.ndarray:
        """Two rows: the values this many slots inside each end. By default, those just outside."""
        at = np.array([self.first + inward, self.end - 1 - inward]).clip(0, self.shape[1] - 1)
        return values[self.day, at]

    def mask(self) -> np.ndarray:
        mask = np.zeros(self.shape, bool)
        np.logical_or.at(mask, self.day, self.inside)
        return mask

    def by_day(self, values: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
        """The highest value among each day's runs."""
        daily = np.full(self.shape[0], otherwise, float)
        np.fmax.at(daily, self.day, values)
        return daily


def grown(seed: np.ndarray, through: np.ndarray) -> np.ndarray:
    """The runs of `through` or `seed`, along the last axis, that hold a seed."""
    through = through | seed
    run = np.cumsum(through & np.diff(through, axis=-1, prepend=False)).reshape(through.shape)
    return through & (np.bincount(run[seed], minlength=run.max(initial=0) + 1) > 0)[run]
