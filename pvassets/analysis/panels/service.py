"""Which panels are in service, and when: inputs get wired late, moved, retired, or never used."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.cube import DayGrid
from pvassets.config import SiteConfig

SCHEMA: dict[str, Any] = {"panel": pl.String, "status": pl.String, "wired_day": pl.Date, "retired_day": pl.Date}
NEVER_USED = ("unused", "idle")
_SUSTAINED = 0.97  # the quantile of a day's readings that stands for its peak, so that a spike does not
_RATED = 0.98  # the quantile of the days' peaks that stands for a rating
_OFFSET = 0.05  # of a rating: more than the meter of an empty input reads
_TELLING = 0.25  # of a rating: light in which every working panel shows it
_LATE_DAYS, _LATE_TELLING_DAYS = 7, 3  # a shorter stop at the start of a record is taken for a fault
_MOVE_DAYS = (-1, 5)  # telling days from the old input's last output to the new one's first
_LIKE_SIZE = 0.25  # the most that a moved string's log share of the site may change
_LIVE_VOLTAGE = 0.3  # of the working panels' voltage: modules are connected
_SAME_VOLTAGE, _MOST_DAYS = 0.002, 0.8  # two inputs of one tracker read this close on this share of days


def day_peaks(power: pl.LazyFrame, voltage: pl.LazyFrame | None = None) -> pl.DataFrame:
    """day, panel, peak_w and voltage_v, from readings with day, panel and value."""

    def peaks(readings: pl.LazyFrame, name: str) -> pl.LazyFrame:
        days = readings.drop_nulls("value").group_by("day", "panel")
        return days.agg(pl.col("value").cast(pl.Float64).quantile(_SUSTAINED, "lower").alias(name))

    volts = peaks(power.clear() if voltage is None else voltage, "voltage_v")
    return peaks(power, "peak_w").join(volts, on=["day", "panel"], how="left").sort("day", "panel").collect()


def rated_w(peak_w: np.ndarray) -> np.ndarray:
    """Each panel's peak on its best days, from days x panels; for one that never worked, that of the others."""
    own = axis_stats.filled(axis_stats.quantile(peak_w, _RATED, axis=0))
    worked = own > _OFFSET * np.quantile(own[own > 0], 0.75, method="higher") if (own > 0).any() else own > 0
    return np.where(worked, own, axis_stats.median(own[worked], 1.0))


@dataclass(frozen=True)
class _Record:
    """Arrays are days x panels."""

    days: np.ndarray
    output: np.ndarray  # the day's peak over the rating
    share: np.ndarray  # panels: the usual log peak against the others'
    voltage: np.ndarray

    @property
    def works(self) -> np.ndarray:
        return self.output > _OFFSET

    @property
    def telling(self) -> np.ndarray:
        return np.asarray((self.output > _TELLING).any(1))

    def voltage_before(self, panel: int, stop: int) -> str:
        """What an input showed while it gave nothing: `none`, a voltage of its `own`, or it is `unknown`."""
        days = np.flatnonzero(self.telling[:stop] & np.isfinite(self.voltage[:stop, panel]))
        own, working = self.voltage[days, panel], np.where(self.works[days], self.voltage[days], np.nan)
        if not np.isfinite(working).any():
            return "unknown"
        live = own > _LIVE_VOLTAGE * axis_stats.median(working)
        if not live.any():
            return "none"
        twins = (np.abs(working[live] / own[live, None] - 1) < _SAME_VOLTAGE).mean(0) > _MOST_DAYS
        return "unknown" if twins.any() else "own"


def _moves(record: _Record, first: np.ndarray, last: np.ndarray) -> Iterator[tuple[int, int]]:
    """Pairs of a panel that stopped for good and one of its size that began just then."""
    rank, ever = np.cumsum(record.telling), record.works.any(0)
    newcomers = [new for new in np.flatnonzero(ever) if record.telling[: first[new]].any()]
    for old in np.flatnonzero(ever & (rank[last] < rank[-1])):
        apart = {
            new: abs(record.share[new] - record.share[old])
            for new in newcomers
            if first[new] > first[old] and _MOVE_DAYS[0] <= rank[first[new]] - rank[last[old]] <= _MOVE_DAYS[1]
        }
        if apart and min(apart.values()) < _LIKE_SIZE:
            newcomers.remove(new := min(apart, key=lambda panel: apart[panel]))
            yield int(old), int(new)


def find_service(site: SiteConfig, peaks: pl.DataFrame, kind: str | None) -> pl.DataFrame:
    """A row per panel of `day_peaks`: its status, its first day in service, and its first day out of it.

    An inverter or a module that never gave anything is broken. A string's input may just be spare: it is `unused`
    if it has no voltage, broken if it has one of its own, and else `idle`, which only its owner can settle.
    """
    grid = DayGrid.of(peaks.drop_nulls("panel"))
    if not grid.panels:
        return pl.DataFrame(schema=SCHEMA)
    peak_w, voltage = grid.spread(peaks, "peak_w", "voltage_v")
    output = peak_w / rated_w(peak_w)
    log_peak = np.log(np.where(output > _OFFSET, peak_w, np.nan))
    share = axis_stats.middle(log_peak - axis_stats.middle(log_peak)[:, None], axis=0)
    record = _Record(grid.days, output, share, voltage)
    first, last = record.works.argmax(0), len(output) - 1 - record.works[::-1].argmax(0)
    moved = dict(_moves(record, first, last))
    rows = []
    for panel, name in enumerate(grid.panels):
        status, wired, retired = None, None, None
        if not record.works[:, panel].any():
            shown = record.voltage_before(panel, len(output))
            if kind == "string" and shown != "own" and record.telling.any():
                status = "unused" if shown == "none" else "idle"
        else:
            waiting = grid.days[: first[panel]][(np.isfinite(output[:, panel]) & record.telling)[: first[panel]]]
            late = len(waiting) >= _LATE_TELLING_DAYS and grid.days[first[panel]] - waiting[0] >= _LATE_DAYS
            if panel in moved.values() or (late and record.voltage_before(panel, first[panel]) != "own"):
                wired = grid.date(first[panel], later=1)  # the day of the work itself is half a day
        if panel in moved:
            status, retired = "moved", grid.date(last[panel])
        if name in site.panels and site.panels[name].retired:
            status, retired = "retired", site.panels[name].retired
        rows.append((name, status, wired, retired))
    return pl.DataFrame(rows, schema=SCHEMA, orient="row")


def serving(service: pl.DataFrame) -> pl.Expr:
    """True for the rows, by day and panel, that fall within their panel's service."""
    day, result = pl.col("day"), pl.lit(True)
    if "status" not in service.columns:
        return result
    for panel, status, wired, retired in service.select(*SCHEMA).iter_rows():
        out = [pl.lit(True)] * (status in NEVER_USED)
        out += [day < wired] if wired else []
        out += [day >= retired] if retired else []
        if out:
            result &= ~(pl.col("panel").eq_missing(panel) & pl.any_horizontal(out))
    return result
