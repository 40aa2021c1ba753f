"""Fitted clear skies as table rows, so that a fit outlasts the day on which it was made."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
import polars as pl

from pvassets.analysis.site.clear_sky import ClearSky

_MODEL = "model."


@dataclass(frozen=True)
class StoredFit:
    """A model, and in a subclass the numbers and arrays that go with it. Each is one row."""

    model: ClearSky

    def to_frame(self) -> pl.DataFrame:
        parts = {_MODEL + name: value for name, value in asdict(self.model).items()}
        parts |= {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        rows = [(name, np.ravel(part).tolist(), np.shape(part)) for name, part in parts.items()]
        numbers = pl.List(pl.Float64)
        return pl.DataFrame(rows, {"name": pl.String, "numbers": numbers, "shape": numbers}, orient="row")

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> Self:
        parts: dict[str, Any] = {}
        for name, numbers, shape in frame.select("name", "numbers", "shape").rows():
            part = np.array(numbers, float).reshape([int(length) for length in shape])
            parts[name] = part if shape else float(part)
        model = {name.removeprefix(_MODEL): parts.pop(name) for name in list(parts) if name.startswith(_MODEL)}
        return cls(ClearSky(**model), **parts)
