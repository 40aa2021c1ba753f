"""Long tables as arrays of days x time of day x panels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from pvassets.analysis.panels import axis_stats

DAY_S = 86400
FINEST_STEP_S = 60
COARSEST_STEP_S = 3600
MODEL_STEP_S = 300  # finer readings are averaged for a fit
# Stands for the null panel of a site's one meter; readers give no panel an empty name.
METER = ""
OVERCAST = 0.45  # of the clear sky: next to no beam is left
NIGHT = 0.002  # of the clear sky's peak
_LOSS_PER_K, _ROSS_K_PER_WM2, _RATED_C = 0.004, 0.028, 25  # typical of crystalline modules on a roof
_USUAL_AIR_C, _CELL_RANGE_C = 15, (-40, 90)

_SECONDS = pl.col("ts").dt.epoch("s")
_DAY_NUMBER = pl.col("day").cast(pl.Int32)


def standard_offset_s(timezone: str, year: int) -> int:
    """The zone's offset from UTC without daylight saving, which would move the sun by an hour overnight."""
    offsets = (datetime(year, month, 15, tzinfo=ZoneInfo(timezone)).utcoffset() for month in (1, 7))
    return int(min(offset or timedelta() for offset in offsets).total_seconds())


@dataclass(frozen=True)
class Axes:
    """Which days (since 1970), intervals and panels an array holds.

    Interval `t` of day `d` starts `(first_slot + t) * step_s + phase_s[d]` after midnight, standard time.
    """

    days: np.ndarray
    phase_s: np.ndarray
    step_s: int
    first_slot: int
    slots: int
    utc_offset_s: int
    panels: tuple[str, ...]

    @property
    def middles_s(self) -> np.ndarray:
        """Days x intervals: seconds from midnight to the middle of the interval."""
        return (self.first_slot + np.arange(self.slots) + 0.5) * self.step_s + self.phase_s[:, None]

    def samples(self, seconds: float) -> int:
        return round(seconds / self.step_s)

    def stamps(self, day: np.ndarray, slot: np.ndarray) -> pl.Series:
        """The start of each given interval."""
        midnight = self.days.astype(np.int64) * DAY_S - self.utc_offset_s + self.phase_s
        seconds = midnight[day] + (self.first_slot + slot) * self.step_s
        return pl.Series(seconds * 1_000_000).cast(pl.Datetime("us", "UTC"))

    def dates(self, day: np.ndarray) -> pl.Series:
        return pl.Series(self.days[day], dtype=pl.Int32).cast(pl.Date)

    def names(self, panel: np.ndarray) -> pl.Series:
        return pl.Series([name or None for name in self.panels], dtype=pl.String).gather(panel)

    def _cells(self, rows: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each row's place in a flat days x intervals array, and whether it has one."""
        number = rows.select(_DAY_NUMBER).to_series().to_numpy()
        day = np.searchsorted(self.days, number).clip(0, len(self.days) - 1)
        since = rows.select(_SECONDS).to_series().to_numpy() - number.astype(np.int64) * DAY_S + self.utc_offset_s
        slot = (since - self.phase_s[day]) // self.step_s - self.first_slot
        return day * self.slots + slot, (self.days[day] == number) & (slot >= 0) & (slot < self.slots)

    def by_panel(self, rows: pl.DataFrame, *columns: str) -> list[np.ndarray]:
        """Days x intervals x panels of each column's mean; NaN where there is no reading."""
        cell, inside = self._cells(rows)
        panel = rows["panel"].fill_null(METER).cast(pl.Enum(self.panels), strict=False).to_physical()
        index = panel.cast(pl.Int32).fill_null(-1).to_numpy()
        shape = (len(self.days), self.slots, len(self.panels))
        return [_means(cell * shape[2] + index, inside & (index >= 0), rows[name], shape) for name in columns]

    def by_site(self, rows: pl.DataFrame, column: str) -> np.ndarray:
        """Days x intervals of a column's mean; all NaN if the column is absent."""
        shape = (len(self.days), self.slots)
        if column not in rows.columns or rows[column].null_count() == len(rows):
            return np.full(shape, np.nan, np.float32)
        return _means(*self._cells(rows), rows[column], shape)

    def by_day(self, rows: pl.DataFrame, column: str, summary: pl.Expr) -> np.ndarray:
        """A summary of a column for each day; NaN where it has no value."""
        if column not in rows.columns:
            return np.full(len(self.days), np.nan)
        daily = rows.group_by(_DAY_NUMBER).agg(summary.cast(pl.Float64).alias("value"))
        wanted = pl.DataFrame({"day": self.days}, schema={"day": pl.Int32})
        return wanted.join(daily, on="day", how="left", maintain_order="left")["value"].to_numpy()

    def between(self, start_s: float, stop_s: float) -> "Axes":
        """The same days, cut to a span of the day."""
        first = max(0, int(start_s // self.step_s))
        return replace(self, first_slot=first, slots=int(-(-min(stop_s, DAY_S) // self.step_s)) - first)


def _means(cell: np.ndarray, inside: np.ndarray, column: pl.Series, shape: tuple[int, ...]) -> np.ndarray:
    values = column.cast(pl.Float64).to_numpy()
    keep = inside & np.isfinite(values)
    cell, size = cell[keep], int(np.prod(shape))
    means = axis_stats.divide(np.bincount(cell, values[keep], size), np.bincount(cell, minlength=size))
    return means.astype(np.float32).reshape(shape)


def day_steps(rows: pl.DataFrame, utc_offset_s: int) -> pl.DataFrame:
    """day (a number), step_s and phase_s: the grid that most panels report on, for days with sub-daily readings."""
    gaps = _SECONDS.sort().diff()
    grids = rows.group_by(_DAY_NUMBER, "panel").agg(step_s=gaps.filter(gaps > 0).min(), first=_SECONDS.min())
    step = pl.col("step_s")
    return (
        grids.filter(step <= COARSEST_STEP_S)
        .with_columns(step.clip(FINEST_STEP_S))
        .with_columns(phase_s=(pl.col("first") - pl.col("day").cast(pl.Int64) * DAY_S + utc_offset_s) % step)
        .group_by("day")
        .agg(step.mode().max(), phase_s=pl.col("phase_s").filter(step == step.mode().max()).min())
        .sort("day")
    )


def axes_by_step(rows: pl.DataFrame, utc_offset_s: int, panels: Sequence[str]) -> Iterator[Axes]:
    """Whole-day axes for the days in `rows`: one for each sampling step that occurs."""
    for (step_s,), grid in day_steps(rows, utc_offset_s).group_by("step_s", maintain_order=True):
        days, phase_s = grid["day"].to_numpy(), grid["phase_s"].to_numpy()
        yield Axes(days, phase_s, step_s, 0, -(-DAY_S // step_s), utc_offset_s, tuple(panels))


def light_on_cells(axes: Axes, sensors: pl.DataFrame) -> np.ndarray:
    """The pyranometer's reading in suns, less the 0.4% per kelvin that warm cells lose (Gao et al., 2015, section 2).

    Without a module temperature it comes from the air's, by Ross's 0.028 K per W/m². Without either it is left out.
    """
    poa = axes.by_site(sensors, "poa_wm2").clip(0)
    module_c = axis_stats.fill_nearest(axes.by_site(sensors, "module_temp_c"), axis=1)
    air_c = axis_stats.fill_nearest(axes.by_site(sensors, "air_temp_c"), axis=1)
    cell_c = axis_stats.filled(module_c, axis_stats.filled(air_c, _USUAL_AIR_C) + _ROSS_K_PER_WM2 * poa)
    return poa / 1000 * (1 - _LOSS_PER_K * (cell_c.clip(*_CELL_RANGE_C) - _RATED_C))


@dataclass(frozen=True)
class DayGrid:
    """The days (since 1970) and panels of a table with a row per day and panel."""

    days: np.ndarray
    panels: tuple[str, ...]

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "DayGrid":
        return cls(np.unique(rows["day"].cast(pl.Int32).to_numpy()), tuple(sorted(rows["panel"].unique())))

    def spread(self, rows: pl.DataFrame, *columns: str) -> list[np.ndarray]:
        """Days x panels of each column; NaN where there is no row."""
        rows = rows.filter(pl.col("panel").is_in(self.panels), _DAY_NUMBER.is_in(self.days.tolist()))
        day = np.searchsorted(self.days, rows["day"].cast(pl.Int32).to_numpy())
        panel = rows["panel"].cast(pl.Enum(self.panels)).to_physical().to_numpy()
        arrays = np.full((len(columns), len(self.days), len(self.panels)), np.nan)
        arrays[:, day, panel] = rows.select(pl.col(*columns).cast(pl.Float64)).to_numpy().T
        return list(arrays)

    def date(self, index: int, later: int = 0) -> date:
        return date(1970, 1, 1) + timedelta(int(self.days[index]) + later)
