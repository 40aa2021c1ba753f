"""A text file's last line, where a copy or a logger stopped in the middle of it."""

import os
import re
from pathlib import Path

_TAIL_BYTES = 1 << 20  # the reader's longest line
# So many lines of one shape show that the last should have it too.
_PATTERN_LINES = 10


def _tail(path: Path) -> tuple[int, bytes]:
    """Where the file's last bytes start, and those bytes; none unless it is text with one byte to a digit."""
    with path.open("rb") as file:
        is_text = b"\0" not in file.read(_TAIL_BYTES).rstrip(b"\0")
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        return start, file.read().rstrip(b"\0") if is_text else b""


def _shape(line: bytes) -> tuple[int, int]:
    """The number of separators, and of the characters from the last cell's decimal point on."""
    decimals = re.search(rb"\.\d*\"?$", line)
    return len(re.findall(rb"[,;\t|]", line)), len(decimals[0]) if decimals else 0


def ends_inside_a_row(path: Path) -> bool:
    """Whether the file has whole lines, and then a line of numbers with no end."""
    _, newline, last = _tail(path)[1].rpartition(b"\n")
    return bool(newline and re.search(rb"\d", last)) and not last.endswith((b"\r", b"}", b"]"))


def looks_torn(path: Path) -> bool:
    """Whether the last line has no end, and fewer cells or decimals than all those before it.

    Many whole files lack the last line end, so that alone shows nothing.
    """
    if not ends_inside_a_row(path):
        return False
    *lines, last = _tail(path)[1].rsplit(b"\n", _PATTERN_LINES + 1)[1:]
    shapes = {_shape(line.rstrip(b"\r")) for line in lines}
    if len(lines) < _PATTERN_LINES or len(shapes) > 1:
        return False
    (cells, decimals), (last_cells, last_decimals) = shapes.pop(), _shape(last)
    pads_with_zeros = any(line.rstrip(b'\r"').endswith(b"0") for line in lines)
    return last_cells < cells or (last_cells == cells and last_decimals < decimals and pads_with_zeros)


def drop_last_line(path: Path) -> None:
    start, tail = _tail(path)
    os.truncate(path, start + tail.rfind(b"\n") + 1)
