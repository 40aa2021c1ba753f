"""What else lowers a panel's level for weeks: its own ups and downs, snow, and the shade of a sinking sun."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.change_points import AFTER
from pvassets.analysis.panels.cube import DayGrid

_HISTORY, _COMMON = 120, 0.2  # a level that this share of so many telling days had is no news
_SNOW_STEP = 0.15  # snow that takes less is gone within hours of sun
_SNOW_DAYS = 7  # telling days: snow does not keep one share for so long
_LINGERING_DAYS = 5  # after it has left the other panels
_IN_DIM_LIGHT = 0.5  # of a step: what a fault shows of it without beam
_DULL_LIGHT_H = 1.0  # hours at the rating, in good light
_UNSHADED = 0.75  # a quantile of the panels
_STEADY = 0.25  # of a step: the most that the middle half of its days may span, if it is to be no snow
_SURE = 2.5  # standard errors of a mean, which is two of a median


class Snow(NamedTuple):
    likely: np.ndarray  # days since 1970
    seen: pl.DataFrame  # day and panel; null for the whole site


class Fall(NamedTuple):
    """A step of some panels, in log; the telling days on which they were low, and the span of the middle half."""

    panels: list[str]
    step: float
    days: np.ndarray
    span: float

    def outlasts_snow(self, snow: Snow | None, falls: Sequence["Fall"]) -> bool:
        """Whether it was low on enough days. Those on which other panels had snow show nothing.

        Two faults at once may both have been called snow, so one of the site's `falls` that holds steady is no witness.
        """
        if snow is None or not len(self.days):
            return len(self.days) >= AFTER[0]
        day, panel = snow.seen["day"].cast(pl.Int32).to_numpy(), snow.seen["panel"].fill_null("").to_numpy()
        own = np.isin(panel, self.panels)
        witness = ~own
        for fall in falls:
            if len(fall.days) >= _SNOW_DAYS and fall.span < -_STEADY * fall.step:
                witness &= ~(np.isin(panel, fall.panels) & (day >= fall.days[0]) & (day <= fall.days[-1]))
        bare = self.days[~np.isin(self.days, day[witness, None] + np.arange(_LINGERING_DAYS))]
        # Snow that comes later cannot have begun it; and on a dim day the loss itself may have been called snow.
        outset = self.days[: AFTER[0]]
        deep = -self.step > _SNOW_STEP and np.isin(outset, snow.likely).any()
        doubtful = deep or np.isin(outset, day[own]).any() or self.days[0] not in bare
        return len(bare) >= (_SNOW_DAYS if doubtful else AFTER[0])


def is_news(series: np.ndarray, variance: np.ndarray, start: int, now: float, step: float) -> bool:
    """Whether a level is below those that were common: dirt and seasons take a panel up and down by themselves."""
    rows = slice(max(start - _HISTORY, 0), max(start, 1))
    ordinary = series[rows] > now + step  # a day far lower still was a fault or snow
    return bool(now < axis_stats.weighted_quantile(series[rows], ordinary / variance[rows], _COMMON) + step / 2)


@dataclass(frozen=True)
class Rivals:
    """For one group of panels, on all of its days. `fell` and `rest` are masks of these panels."""

    grid: DayGrid
    dim_level: np.ndarray  # days x panels, in log of each panel's usual one
    dull: np.ndarray  # days

    @classmethod
    def of(cls, levels: pl.DataFrame, names: Sequence[str]) -> "Rivals":
        grid = DayGrid(DayGrid.of(levels).days, tuple(names))
        (dim_level,) = grid.spread(levels.filter(pl.col("dim_level") > 0), "dim_level")
        light_h = axis_stats.middle(grid.spread(levels, "light_h")[0])
        return cls(grid, np.log(dim_level / axis_stats.middle(dim_level, axis=0)), light_h < _DULL_LIGHT_H)

    def _unshaded(self, panels: np.ndarray) -> np.ndarray:
        """By day, the dim level of the better of `panels`: at dawn and dusk, long shadows may lie on any of them."""
        return axis_stats.quantile(self.dim_level[:, panels], _UNSHADED if panels.sum() > 2 else 1)

    def fades_under_cloud(self, span: Sequence[int], fell: np.ndarray, rest: np.ndarray, step: float) -> bool:
        """Whether a step is absent in dim light. `span` is the first day before it, its own first, and its last.

        One row that shades the others is so common that a step of most panels must show there; a lone one is let off
        only where it surely does not.
        """
        gap = self._unshaded(fell) - self._unshaded(rest)
        days, known = self.grid.days, np.isfinite(gap)
        sides = known & (days >= span[0]) & (days < span[1]), known & (days >= span[1]) & (days <= span[2])
        before, after = (gap[side] for side in sides)
        if min(len(before), len(after)) < AFTER[0]:
            return False
        # A clear day's dim light is its dawn and dusk, when long shadows may lie on the witnesses. A dull day has none.
        was, now = (gap[side & self.dull] for side in sides)
        if min(len(was), len(now)) >= AFTER[0] and np.median(now) - np.median(was) < _IN_DIM_LIGHT * step:
            return False
        dim_step = np.median(after) - np.median(before)
        misses = np.abs(np.append(before - np.median(before), after - np.median(after)))
        error = axis_stats.MEDIAN_MISS_TO_SD * np.median(misses) * np.sqrt(1 / len(before) + 1 / len(after))
        return bool(dim_step > _IN_DIM_LIGHT * step and (fell.sum() > rest.sum() or dim_step - step > _SURE * error))
