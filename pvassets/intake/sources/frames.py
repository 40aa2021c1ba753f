"""Frames of readings that an upstream asset has made."""

from collections.abc import Callable, Generator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from pvassets.config import SourceConfig
from pvassets.intake.sources.state import Delivery, SourceError


def _as_polars(value: Any) -> pl.LazyFrame:
    if isinstance(value, pl.DataFrame | pl.LazyFrame):
        return value.lazy()
    if type(value).__module__.startswith("pandas") and hasattr(value, "columns"):
        if any(value.index.names) or value.index.dtype.kind == "M":
            value = value.reset_index(names=[name or "timestamp" for name in value.index.names])
        # As text, which needs no pyarrow, and keeps each stamp's offset.
        return pl.read_csv(value.to_csv(index=False).encode(), infer_schema_length=None).lazy()
    raise SourceError(f"its asset holds a {type(value).__name__}; have it return a pandas or Polars frame.", True)


class Frames:
    """`changed` has a version for each partition that has a new frame ("" for an asset without), oldest first."""

    warning = None

    def __init__(self, source: SourceConfig, changed: Mapping[str, str], load: Callable[[str], Any]) -> None:
        self.source, self.changed, self.load = source, changed, load

    def deliveries(self, scratch: Path) -> Generator[Delivery | None, None, None]:
        for number, (partition, version) in enumerate(self.changed.items()):
            path, seen = scratch.with_suffix(f".{number}"), {"materialization": version}
            rows = _as_polars(self.load(partition)).collect()
            rows.write_parquet(path)
            name = f"{self.source.name}/{partition or 'all'}.parquet"
            yield Delivery(path, name if rows.height else "", self.source.site, seen, self.source.flags)
