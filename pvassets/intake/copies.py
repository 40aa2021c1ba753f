"""The warehouse's copy of a file: plain gzip, whose first member is empty and has the version's label as a comment."""

import gzip
import hashlib
import json
import shutil
import zlib
from pathlib import Path
from typing import IO, NamedTuple

from pvassets.intake.register import LABEL, Version
from pvassets.warehouse.files import Files

_OPENING = b"\x1f\x8b\x08\x10\0\0\0\0\0\xff"  # RFC 1952: deflate, with a comment and no time
_CLOSING = b"\0\x03\0" + bytes(8)  # the comment's end, an empty block, its checksum and its size
_BLOCK_BYTES = 1 << 20
_LONGEST_LABEL_BYTES = 1 << 20
DAMAGED = (OSError, EOFError, zlib.error)  # what reading a damaged or missing copy raises


def _head(version: Version) -> bytes:
    return _OPENING + json.dumps({key: getattr(version, key) for key in LABEL}, sort_keys=True).encode() + _CLOSING


def _stored_head(copy: IO[bytes]) -> bytes:
    """Read past the label, if there is one."""
    start = copy.read(_LONGEST_LABEL_BYTES)
    end = start.find(_CLOSING, len(_OPENING)) if start.startswith(_OPENING) else -1
    copy.seek(end + len(_CLOSING) if end > 0 else 0)
    return start[: copy.tell()]


def content_digest(file: IO[bytes] | gzip.GzipFile) -> str:
    return hashlib.file_digest(file, "sha256").hexdigest()[:32]  # type: ignore[arg-type]


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return content_digest(file)


def packed_digest(copy: Path) -> str | None:
    """The digest of the file in a copy; None if the copy is damaged or missing."""
    try:
        with gzip.open(copy) as file:
            return content_digest(file)
    except DAMAGED:
        return None


def pack(source: Path, version: Version, target: Path) -> None:
    with source.open("rb") as plain, target.open("wb") as copy:
        copy.write(_head(version))
        with gzip.GzipFile("", "wb", compresslevel=1, fileobj=copy, mtime=0) as packed:
            shutil.copyfileobj(plain, packed, _BLOCK_BYTES)


def unpack(copy: Path, target: Path) -> None:
    with gzip.open(copy) as packed, target.open("wb") as plain:
        shutil.copyfileobj(packed, plain, _BLOCK_BYTES)


def label_of(copy: Path) -> Version | None:
    """The version that a copy says it is; None for a copy of format 1, or a damaged label."""
    with copy.open("rb") as file:
        head = _stored_head(file)
    try:
        return Version(**json.loads(head[len(_OPENING) : -len(_CLOSING)]))
    except (ValueError, TypeError):
        return None


def relabel(files: Files, copy: Path, version: Version, target: Path) -> None:
    """Store `copy` at `target` under the version's label, without unpacking it. A missing copy stays missing."""
    if not copy.exists():
        return
    with files.replacing(target) as path, copy.open("rb") as old, path.open("wb") as new:
        _stored_head(old)
        new.write(_head(version))
        shutil.copyfileobj(old, new, _BLOCK_BYTES)


class Cut(NamedTuple):
    """Where one file is the start of another: the bytes on each side of the cut, and which of the two is cut."""

    before: bytes
    after: bytes
    copy_is_shorter: bool


def _only_zeros(rest: bytes, file: IO[bytes] | gzip.GzipFile) -> bool:
    """A copier may reserve the whole size first, which leaves zeros where it has not yet written."""
    while rest and not rest.strip(b"\0"):
        rest = file.read(_BLOCK_BYTES)
    return not rest


def find_cut(copy: Path, path: Path) -> Cut | None:
    """None unless the file in `copy` is the start of the one at `path`, or the other way round."""
    try:
        with gzip.open(copy) as stored, path.open("rb") as arrived:
            before = b""
            while (old := stored.read(_BLOCK_BYTES)) == (new := arrived.read(_BLOCK_BYTES)):
                if not old:
                    return None
                before = old[-1:]
            for short, long, rest, copy_is_shorter in ((old, new, stored, True), (new, old, arrived, False)):
                start = short.rstrip(b"\0")
                if long.startswith(start) and long[len(start) :].strip(b"\0") and _only_zeros(b"\0", rest):
                    return Cut(start[-1:] or before, long[len(start) : len(start) + 1], copy_is_shorter)
    except DAMAGED:
        pass
    return None
