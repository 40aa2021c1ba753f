"""Frames kept for a second pass: in memory while they are few, then on disk."""

import io
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import polars as pl

from pvassets.readers import limits

SCHEMA = pl.Schema(
    {
        "site": pl.String(),
        "day": pl.Date(),
        "ts": pl.Datetime("us", "UTC"),
        "panel": pl.String(),
        "signal": pl.String(),
        "value": pl.Float64(),
    }
)


class Spool:
    """Frames come back in the order in which they were added, small ones joined."""

    def __init__(self) -> None:
        self.rows = 0
        self._held: list[pl.DataFrame] = []
        self._held_rows = 0
        self._file: IO[bytes] | None = None
        self._ends = [0]

    def add(self, frame: pl.DataFrame) -> None:
        if frame.is_empty():
            return
        if self._held and self._held_rows + frame.height > limits.CHUNK_CELLS:
            self._write()
        self._held.append(frame)
        self._held_rows += frame.height
        self.rows += frame.height

    def _write(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        buffer = io.BytesIO()
        pl.concat(self._held, rechunk=True).write_ipc(buffer, compression="lz4")
        self._file.seek(self._ends[-1])
        self._ends.append(self._ends[-1] + self._file.write(buffer.getbuffer()))
        self._held, self._held_rows = [], 0

    def __iter__(self) -> Iterator[pl.DataFrame]:
        if self._file is not None:
            for start, end in zip(self._ends, self._ends[1:], strict=False):
                self._file.seek(start)
                yield pl.read_ipc(io.BytesIO(self._file.read(end - start)))
        if len(self._held) > 1:
            self._held = [pl.concat(self._held, rechunk=True)]
        yield from self._held
