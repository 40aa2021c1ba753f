"""One signal's readings as arrays, and the grouped arithmetic that the cleaning steps share."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import IntEnum
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

HOUR_S = 3600
DAY_S = 86400
WHOLE_DAY_S = 22 * HOUR_S  # an interval this long is a day, even one that daylight saving cuts short


class Flag(IntEnum):
    """Why a reading is not plainly `ok`. From GAP on it has no value; where several meet, the highest is shown."""

    OK = 0
    NIGHT_OFFSET = 1
    DUPLICATE = 2
    CONFLICT = 3
    SPREAD = 4
    GAP = 5
    INTERPOLATED = 6
    STUCK = 7
    COUNTER_JUMP = 8
    IMPOSSIBLE = 9
    SENTINEL = 10


@dataclass(frozen=True)
class Samples:
    """Readings sorted by day, unit and time. A "series" is one unit on one day."""

    day: np.ndarray  # local date, in days since 1970
    unit: np.ndarray  # 0 is the whole site
    time: np.ndarray  # epoch seconds
    span: np.ndarray  # seconds that the reading stands for; 0 while unknown
    value: np.ndarray  # NaN where unusable
    flag: np.ndarray

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: np.ndarray) -> "Samples":
        return Samples(*(column[rows] for column in self._columns()))

    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.day, self.unit, self.time, self.span, self.value, self.flag

    def __add__(self, other: "Samples") -> "Samples":
        if not len(self) or not len(other):
            return self if len(self) else other
        return Samples(*map(np.concatenate, zip(self._columns(), other._columns(), strict=True))).sorted()

    def sorted(self) -> "Samples":
        # Within one day, the time less the day's number of seconds stays well inside 20 bits.
        place = (self.key << 20) + (self.time - self.day.astype(np.int64) * DAY_S)
        return self if (place[1:] >= place[:-1]).all() else self[np.argsort(place, kind="stable")]

    @cached_property
    def key(self) -> np.ndarray:
        """A number for each reading's series, comparable between signals."""
        return (self.day.astype(np.int64) << 24) + self.unit

    @cached_property
    def opens(self) -> np.ndarray:
        """True at the first reading of each series."""
        return changes(self.key)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.flatnonzero(self.opens)

    @cached_property
    def series(self) -> np.ndarray:
        """Each reading's series, counted from 0."""
        return np.cumsum(self.opens) - 1

    @cached_property
    def to_next(self) -> np.ndarray:
        """Seconds to the next reading of the series; 0 at its last."""
        return np.where(np.roll(self.opens, -1), 0, np.roll(self.time, -1) - self.time)

    def peak(self, values: np.ndarray) -> np.ndarray:
        """Each series' highest of `values`, NaN ignored."""
        return np.fmax.reduceat(values, self.starts)

    def count(self, mask: np.ndarray) -> np.ndarray:
        return np.add.reduceat(mask, self.starts, dtype=np.int64)

    def marked(self, mask: np.ndarray, flag: Flag) -> "Samples":
        """With `flag` set where `mask` is. A night offset becomes zero, and what is unusable becomes NaN."""
        if not mask.any():
            return self
        value = np.where(mask, 0.0 if flag == Flag.NIGHT_OFFSET else np.nan, self.value)
        return replace(self, value=value, flag=np.where(mask, np.uint8(flag), self.flag))


def changes(values: np.ndarray) -> np.ndarray:
    """True at the first element, and wherever one differs from the one before."""
    mask = np.ones(len(values), dtype=bool)
    mask[1:] = values[1:] != values[:-1]
    return mask


def ranges(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every index of the ranges [first, stop): which range it belongs to, and the index."""
    length = stop - first
    owner = np.repeat(np.arange(len(first)), length)
    return owner, np.arange(len(owner)) + (first - (np.cumsum(length) - length))[owner]


def within(size: int, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """A mask that is True in the ranges [first, stop)."""
    mask = np.zeros(size, dtype=bool)
    mask[ranges(first, stop)[1]] = True
    return mask


def group_quantile(group: np.ndarray, values: np.ndarray, share: float, size: int) -> np.ndarray:
    """The lower quantile of `values` in each of `size` groups, NaN for an empty one. `group` is sorted."""
    frame = pl.DataFrame({"group": group, "value": values}).set_sorted("group")
    found = frame.group_by("group").agg(pl.col("value").quantile(share, "lower"))
    result = np.full(size, np.nan)
    result[found["group"].to_numpy()] = found["value"].to_numpy()
    return result


def midnights(days: np.ndarray, timezone: str) -> np.ndarray:
    """Epoch seconds at which each local day starts."""
    if not len(days):
        return np.zeros(0, dtype=np.int64)
    heads = changes(days)
    distinct, position = np.unique(days[heads], return_inverse=True)
    epoch = datetime(1970, 1, 1, tzinfo=ZoneInfo(timezone))
    seconds = np.array([(epoch + timedelta(days=day)).timestamp() for day in distinct.tolist()], dtype=np.int64)
    return seconds[position][np.cumsum(heads) - 1]


def panel_names(frame: pl.DataFrame) -> pl.Series:
    """The panels by unit number: null for the site, then the names in order."""
    return pl.Series("panel", [None, *frame["panel"].cast(pl.String).drop_nulls().unique().sort()], dtype=pl.String)


def samples_by_signal(frame: pl.DataFrame, panels: pl.Series, span: str) -> dict[str, Samples]:
    """Split a long table into each signal's samples; `span` names the column of their lengths, if there is one.

    Of the flags of a clean table only `spread` is kept, since the others say nothing about the values that remain.
    """
    flagged = "flag" in frame.columns
    unit = pl.col("panel").cast(pl.String).cast(pl.Enum(panels[1:])).to_physical().cast(pl.Int32) + 1
    numbers = frame.select(
        "signal",
        day=pl.col("day").cast(pl.Int32),
        unit=unit.fill_null(0),
        time=(pl.col("ts").dt.epoch("ms") // 1000),
        span=pl.col(span).fill_null(0).cast(pl.Int64) if span in frame.columns else pl.lit(0, pl.Int64),
        value=pl.col("value").cast(pl.Float64).fill_null(np.nan),
        flag=(pl.col("flag") == "spread").cast(pl.UInt8) * Flag.SPREAD.value if flagged else pl.lit(0, pl.UInt8),
    )
    parts = numbers.partition_by("signal", as_dict=True, include_key=False) if frame.height else {}
    return {str(signal): Samples(*(c.to_numpy() for c in part)).sorted() for (signal,), part in parts.items()}


def no_samples() -> Samples:
    return Samples(*(np.zeros(0, kind) for kind in (np.int32, np.int32, np.int64, np.int64, np.float64, np.uint8)))


def instants(seconds: np.ndarray) -> pl.Series:
    return pl.Series(seconds * 1_000_000, dtype=pl.Int64).cast(pl.Datetime("us", "UTC"))


def dates(days: np.ndarray) -> pl.Series:
    return pl.Series(days).cast(pl.Int32).cast(pl.Date)
