"""A site's fitted panel model, and its storage as rows of arrays."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin

import numpy as np
import polars as pl

from pvassets.analysis.panels.consensus import Consensus
from pvassets.analysis.panels.regressions import HalfSiblings
from pvassets.analysis.panels.seasons import Knots
from pvassets.analysis.panels.sensor import SensorModel
from pvassets.errors import NotApplicable


@dataclass(frozen=True)
class Epoch:
    """The model of up to about a year of days. A long history is fitted an epoch at a time, which bounds memory."""

    method: str
    panels: np.ndarray  # names
    reported: np.ndarray  # panels x 2: the first and last day (since 1970) with a reading
    utc_offset_s: int
    knots: Knots
    limit_w: np.ndarray  # panels: where the inverter clips, or infinity
    dull_clearness: np.ndarray  # knots: an ordinary overcast day's energy over a clear day's
    usual_clearness: float
    consensus: Consensus | None = None
    sensor: SensorModel | None = None
    reference: int | None = None  # the panel that `sensor` was fitted to; None for the pyranometer
    linear: np.ndarray | None = None
    half_siblings: HalfSiblings | None = None


def _flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if is_dataclass(value):
        for field in fields(value):
            yield from _flatten(f"{name}/{field.name}", getattr(value, field.name))
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from _flatten(f"{name}/{index}", item)
    elif value is not None:
        yield name, np.asarray(value)


def _rebuild(name: str, kind: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    def stored(prefix: str) -> bool:
        return prefix in arrays or any(key.startswith(prefix + "/") for key in arrays)

    if isinstance(kind, UnionType):
        return _rebuild(name, get_args(kind)[0], arrays) if stored(name) else None
    if get_origin(kind) is tuple:
        count = len({key[len(name) :].split("/")[1] for key in arrays if key.startswith(name + "/")})
        return tuple(_rebuild(f"{name}/{index}", get_args(kind)[0], arrays) for index in range(count))
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{field.name: _rebuild(f"{name}/{field.name}", field.type, arrays) for field in fields(kind)})
    return arrays[name] if kind is np.ndarray else arrays[name].item()


def _rows(arrays: Iterator[tuple[str, np.ndarray]]) -> pl.DataFrame:
    names, blobs = [], []
    for name, array in arrays:
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        names.append(name)
        blobs.append(buffer.getvalue())
    return pl.DataFrame({"name": names, "data": blobs}, schema={"name": pl.String, "data": pl.Binary})


def epoch_rows(index: int, epoch: Epoch) -> pl.DataFrame:
    """Rows of the table panel_model_data."""
    return _rows(_flatten(f"epoch{index:04d}", epoch))


def header_rows(first_days: Sequence[int], latitude: float) -> pl.DataFrame:
    """The rows that say where each epoch starts, and the latitude that gives the season."""
    return _rows(iter([("first_days", np.asarray(first_days)), ("latitude", np.asarray(latitude))]))


def _arrays(stored: pl.DataFrame | pl.LazyFrame, prefix: str) -> dict[str, np.ndarray]:
    # A range, unlike starts_with, lets a scan skip the other epochs.
    wanted = pl.col("name").is_between(pl.lit(prefix), pl.lit(prefix + "~"))
    rows = stored.lazy().filter(wanted).select("name", "data").collect()
    if rows.is_empty():
        raise NotApplicable("needs a panel model")
    return {name: np.load(io.BytesIO(data), allow_pickle=False) for name, data in rows.iter_rows()}


def stored_latitude(stored: pl.DataFrame | pl.LazyFrame) -> float:
    """Degrees north: the configured latitude, else a rough one from the length of the days."""
    return float(_arrays(stored, "latitude")["latitude"])


def epochs_for(stored: pl.DataFrame | pl.LazyFrame, days: np.ndarray) -> Iterator[tuple[Epoch, np.ndarray]]:
    """Each epoch that some of `days` (since 1970) fall in, and those days. The last epoch covers the future."""
    first_days = _arrays(stored, "first_days")["first_days"]
    indices = (np.searchsorted(first_days, days, side="right") - 1).clip(0)
    for index in np.unique(indices):
        name = f"epoch{index:04d}"
        yield _rebuild(name, Epoch, _arrays(stored, name)), days[indices == index]
