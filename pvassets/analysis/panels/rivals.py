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
_SURE = 2.5  # standard errors of a mean, which is two of a median


class Snow(NamedTuple):
    likely: np.ndarray  # days since 1970
    seen: pl.DataFrame  # day and panel; null for the whole site


def is_news(series: np.ndarray, variance: np.ndarray, start: int, now: float, step: float) -> bool:
    """Whether a level is below those that were common: dirt and seasons take a panel up and down by themselves."""
    rows = slice(max(start - _HISTORY, 0), max(start, 1))
    ordinary = series[rows] > now + step  # a day far lower still was a fault or snow
    return bool(now < axis_stats.weighted_quantile(series[rows], ordinary / variance[rows], _COMMON) + step / 2)


@dataclass(frozen=True)
class Rivals:
    """For one group of panels, on all of its days. `fell` and `rest` are masks of these panels."""

    grid: DayGrid
    dim_level: np.ndarray  # days x panels, in log
    snow: Snow | None

    @classmethod
    def of(cls, levels: pl.DataFrame, names: Sequence[str], snow: Snow | None) -> "Rivals":
        grid = DayGrid(DayGrid.of(levels).days, tuple(names))
        (dim_level,) = grid.spread(levels.filter(pl.col("dim_level") > 0), "dim_level")
        return cls(grid, np.log(dim_level), snow)

    def outlasts_snow(self, days: np.ndarray, fell: np.ndarray, step: float) -> bool:
        """Whether a step was low on enough telling `days`. Those on which other panels had snow show nothing."""
        if self.snow is None or not len(days):
            return len(days) >= AFTER[0]
        own = pl.col("panel").is_in(np.array(self.grid.panels)[fell].tolist()).fill_null(False)
        on_own, on_others = (self.snow.seen.filter(rows)["day"].cast(pl.Int32).to_numpy() for rows in (own, ~own))
        bare = days[~np.isin(days, on_others[:, None] + np.arange(_LINGERING_DAYS))]
        deep = -step > _SNOW_STEP and np.isin(days, self.snow.likely).any()
        doubtful = deep or np.isin(days, on_own).any() or days[0] not in bare
        return len(bare) >= (_SNOW_DAYS if doubtful else AFTER[0])

    def fades_under_cloud(self, span: Sequence[int], fell: np.ndarray, rest: np.ndarray, step: float) -> bool:
        """Whether a step is absent in dim light. `span` is the first day before it, its own first, and its last.

        One row that shades the others is so common that a step of most panels must show there; a lone one is let off
        only where it surely does not.
        """
        gap = axis_stats.middle(self.dim_level[:, fell]) - axis_stats.middle(self.dim_level[:, rest])
        days, known = self.grid.days, np.isfinite(gap)
        before, after = (
            gap[known & (days >= span[0]) & (days < span[1])],
            gap[known & (days >= span[1]) & (days <= span[2])],
        )
        if min(len(before), len(after)) < AFTER[0]:
            return False
        dim_step = np.median(after) - np.median(before)
        misses = np.abs(np.append(before - np.median(before), after - np.median(after)))
        error = axis_stats.MEDIAN_MISS_TO_SD * np.median(misses) * np.sqrt(1 / len(before) + 1 / len(after))
        return bool(dim_step > _IN_DIM_LIGHT * step and (fell.sum() > rest.sum() or dim_step - step > _SURE * error))
