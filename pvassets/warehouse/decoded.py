"""The rows of small files that this process has lately read or written. A run asks for most tables several times.

An entry counts only while the file has the very same bytes, so another process's write is never missed.
"""

import threading
from collections import OrderedDict
from pathlib import Path

import polars as pl

LARGEST_FILE_BYTES = 2 << 20
_MOST_BYTES = 96 << 20
_COLUMN_BYTES = 512  # about what a column takes beyond its values


class Decoded:
    def __init__(self, most_bytes: int = _MOST_BYTES) -> None:
        self._entries: OrderedDict[Path, tuple[bytes, pl.DataFrame, int]] = OrderedDict()
        self._free, self._lock = most_bytes, threading.Lock()

    def get(self, path: Path, content: bytes) -> pl.DataFrame | None:
        with self._lock:
            if (entry := self._entries.get(path)) is None or entry[0] != content:
                return None
            self._entries.move_to_end(path)
            return entry[1].clone()

    def put(self, path: Path, content: bytes, rows: pl.DataFrame) -> None:
        if len(content) > LARGEST_FILE_BYTES:
            return
        size = len(content) + int(rows.estimated_size()) + _COLUMN_BYTES * rows.width
        with self._lock:
            if old := self._entries.pop(path, None):
                self._free += old[2]
            self._entries[path] = (content, rows.clone(), size)
            self._free -= size
            while self._free < 0:
                self._free += self._entries.popitem(last=False)[1][2]
