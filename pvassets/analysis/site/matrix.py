"""A series laid out as days by time of day."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from pvassets.analysis.robust import divide
from pvassets.analysis.site.solar import DAY_S, Location
from pvassets.errors import NotApplicable

FINEST_STEP_S = 300
COARSEST_STEP_S = 7200
# No time zone puts solar noon further than this from 12:00.
MOST_NOON_OFFSET_H = 3.4
# Logging and then stretching smear a curve as a triangle does that reaches this many steps to each side.
SMEAR_STEPS = 0.72


@dataclass(frozen=True)
class DayMatrix:
    """`values` is days by equal slots, NaN where unknown. A row starts `origin_s` after its day's midnight UTC."""

    days: np.ndarray
    origin_s: int
    values: np.ndarray

    @property
    def step_h(self) -> float:
        return 24 / self.values.shape[1]

    @property
    def hours(self) -> np.ndarray:
        """The middle of each slot, from the start of the row."""
        return (np.arange(self.values.shape[1]) + 0.5) * self.step_h

    def instants(self, hours: np.ndarray) -> pl.Series:
        """The instant of an hour of each row."""
        seconds = self.days.astype(np.int64) * DAY_S + self.origin_s + np.round(hours * 3600)
        micros = pl.Series(seconds, nan_to_null=True).cast(pl.Int64) * 1_000_000
        return micros.cast(pl.Datetime("us", "UTC"))

    def to_frame(self) -> pl.DataFrame:
        """The shape of the table power_matrix."""
        start = self.instants(np.zeros(len(self.days)))
        return pl.DataFrame({"day": self.days, "start_ts": start, "power_w": as_lists(self.values.astype(np.float32))})

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> "DayMatrix":
        days = frame["day"].to_numpy()
        origin_s = frame["start_ts"].dt.epoch("s")[0] - int(days[0].astype(np.int64)) * DAY_S
        return cls(days, origin_s, from_lists(frame["power_w"]))


def as_lists(values: np.ndarray) -> pl.Series:
    """A list for each row, with null for NaN."""
    return pl.Series(values.ravel(), nan_to_null=True).reshape(values.shape).arr.to_list()


def from_lists(lists: pl.Series) -> np.ndarray:
    return lists.explode().to_numpy().reshape(len(lists), -1)


def peak_power(values: np.ndarray) -> float:
    """A high level that the best days reach and a spike does not move; 0 without any production."""
    highest = np.fmax.reduce(values, axis=1)
    return float(np.quantile(highest[highest > 0], 0.95)) if (highest > 0).any() else 0.0


def utc_offsets_s(timezone: str, day: np.datetime64) -> list[int]:
    """The zone's offset in each season of the year up to `day`. The least is its standard time."""
    zone, moment = ZoneInfo(timezone), datetime.fromisoformat(f"{day}T12:00")
    offsets = (zone.utcoffset(moment - timedelta(days=back)) or timedelta() for back in (0, 91, 182, 273))
    return [int(offset.total_seconds()) for offset in offsets]


def _mode(values: np.ndarray) -> int:
    kinds, counts = np.unique(values, return_counts=True)
    return int(kinds[counts.argmax()])


@dataclass(frozen=True)
class _Readings:
    day: np.ndarray
    start_s: np.ndarray
    step_s: np.ndarray
    value: np.ndarray


def _readings(series: pl.DataFrame, column: str, shifts: pl.DataFrame | None) -> _Readings:
    usable = series.select("day", "ts", "step_s", column).filter(
        pl.col(column).is_finite(), pl.col("step_s") <= COARSEST_STEP_S
    )
    if not usable["ts"].is_sorted():
        usable = usable.sort("ts")
    day, start_s = usable["day"].to_physical().to_numpy(), usable["ts"].dt.epoch("s").to_numpy()
    if shifts is not None and len(shifts) and shifts["shift_minutes"].abs().max():
        at = np.searchsorted(shifts["day"].to_physical().to_numpy(), day).clip(0, len(shifts) - 1)
        start_s = start_s - 60 * shifts["shift_minutes"].to_numpy()[at]
    return _Readings(day, start_s, usable["step_s"].to_numpy(), usable[column].to_numpy())


def _slot_means(readings: _Readings, days: np.ndarray, origin_s: int, slots: int) -> np.ndarray:
    """Each reading is shared among the slots that it overlaps. A slot needs half of its time covered."""
    slot_s, size = DAY_S // slots, len(days) * slots
    start = readings.start_s - int(days[0].astype(np.int64)) * DAY_S - origin_s
    left, value = readings.step_s, readings.value
    covered, total = np.zeros(size + 2), np.zeros(size + 2)
    while len(start):
        slot = start // slot_s
        inside = np.minimum(left, (slot + 1) * slot_s - start)
        at = slot.clip(-1, size) + 1
        covered += np.bincount(at, inside, size + 2)
        total += np.bincount(at, inside * value, size + 2)
        more = left > inside
        start, left, value = start[more] + inside[more], left[more] - inside[more], value[more]
    return divide(total, covered * (2 * covered >= slot_s))[1:-1].reshape(-1, slots).astype(np.float32)


def _centre_hour(matrix: DayMatrix) -> float:
    """The hour of the row about which the energy lies, taken on a circle so that it may straddle midnight."""
    profile = np.nansum(matrix.values, axis=0, dtype=float)
    return float(np.angle(profile @ np.exp(2j * np.pi * matrix.hours / 24)) * 12 / np.pi % 24) if profile.any() else 12


def power_matrix(series: pl.DataFrame, timezone: str, shifts: pl.DataFrame | None = None) -> DayMatrix:
    """Power in W on every day of the record, in local standard time, at its usual step but no finer than 5 minutes.

    `series` has day, ts (the interval's start), step_s and power_w. `shifts` (day, shift_minutes) are taken out.
    Where daylight lies far from the zone's noon, the rows are moved by whole hours so that no day is cut in two.
    """
    readings = _readings(series, "power_w", shifts)
    if not len(readings.day):
        raise NotApplicable(f"needs power at steps of {COARSEST_STEP_S // 3600} hours or less, has none")
    heads = np.flatnonzero(np.diff(readings.day, prepend=readings.day[0] - 1))
    usual = _mode(readings.step_s[heads])
    slots = next(count for count in range(DAY_S // max(usual, FINEST_STEP_S), 0, -1) if DAY_S % count == 0)
    days = np.arange(readings.day.min(), readings.day.max() + 1).astype("datetime64[D]")
    origin_s = -min(utc_offsets_s(timezone, days[-1]))
    if usual * slots == DAY_S:
        origin_s += _mode((readings.start_s[heads] - origin_s) % usual)
    matrix = DayMatrix(days, origin_s, _slot_means(readings, days, origin_s, slots))
    off_centre = _centre_hour(matrix) - 12
    if abs(off_centre) > MOST_NOON_OFFSET_H:
        origin_s += round(round(off_centre) / matrix.step_h) * (DAY_S // slots)
        matrix = DayMatrix(days, origin_s, _slot_means(readings, days, origin_s, slots))
    return matrix


def sensor_matrix(series: pl.DataFrame, column: str, like: DayMatrix, shifts: pl.DataFrame | None) -> DayMatrix | None:
    """Another column of the series on the slots of `like`; None if it has no values."""
    if column not in series.columns or not series[column].count():
        return None
    readings = _readings(series, column, shifts)
    return replace(like, values=_slot_means(readings, like.days, like.origin_s, like.values.shape[1]))


def stretch(matrix: DayMatrix, location: Location, points: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The mean over each of `points` equal parts of each day's daylight; NaN where much of a part is unknown.

    A logger that sleeps at night wakes a little after sunrise, so holes at the very ends of the day count as zero.
    """
    values = matrix.values[rows]
    declination, noon = location.sun(matrix.days[rows], matrix.origin_s)
    half_h = location.half_day(declination)[:, None] * 12 / np.pi
    known = np.isfinite(values)
    asleep = np.abs(matrix.hours - noon[:, None]) > 0.93 * half_h - matrix.step_h / 2
    asleep &= (known.sum(axis=1) * matrix.step_h > half_h[:, 0])[:, None]
    edges = (noon[:, None] + half_h * np.linspace(-1, 1, points + 1)) / matrix.step_h
    slot = edges.astype(int).clip(0, values.shape[1] - 1)
    within, flat = edges - slot - 1, slot + values.shape[1] * np.arange(len(values))[:, None]

    def integral(of: np.ndarray) -> np.ndarray:
        return np.diff(of.cumsum(axis=1, dtype=float).ravel()[flat] + within * of.ravel()[flat], axis=1)

    # Within a slot the values follow the slope between its neighbours, which keeps its mean and avoids stairs.
    values = np.where(known, values, np.where(asleep, np.float32(0), np.float32(np.nan)))
    here, before, after = (values.ravel()[(flat + side).clip(0, values.size - 1)] for side in (0, -1, 1))
    slope = np.nan_to_num(np.clip((after - before) / 2, -2 * np.abs(here), 2 * np.abs(here)))
    total = integral(np.nan_to_num(values)) + np.diff(slope * within * (within + 1) / 2, axis=1)
    covered = integral(known | asleep)
    return divide(total, covered * (covered > 0.6 * np.diff(edges, axis=1)))


def unstretch(curves: np.ndarray, matrix: DayMatrix, location: Location) -> np.ndarray:
    """Curves over each day's daylight, as means over the matrix's slots."""
    points = curves.shape[1]
    declination, noon = location.sun(matrix.days, matrix.origin_s)
    part_h = location.half_day(declination)[:, None] * 24 / np.pi / points
    edges_h = np.arange(matrix.values.shape[1] + 1) * matrix.step_h
    position = ((edges_h - noon[:, None]) / part_h + points / 2).clip(0, points - 1e-9)
    part = position.astype(int)
    flat = part + points * np.arange(len(curves))[:, None]
    so_far = curves.cumsum(axis=1).ravel()[flat] - (part + 1 - position) * curves.ravel()[flat]
    return (np.diff(so_far, axis=1) * part_h / matrix.step_h).clip(0).astype(np.float32)


def day_fractions(points: int) -> np.ndarray:
    """The middles of the parts of a stretched day: -1 is sunrise and 1 is sunset."""
    return (np.arange(points) + 0.5) * 2 / points - 1
