"""What a file is, told from its bytes, and the files inside gzip and zip."""

import gzip
import io
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Literal

from pvassets.readers import limits
from pvassets.readers.context import Context, NoTelemetry

Kind = Literal["text", "parquet", "workbook", "database"]

_UNREAD = {
    b"%PDF": "a PDF", b"\x89PNG": "a picture", b"\xff\xd8\xff": "a picture", b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive", b"BZh9": "a bzip2 archive", b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive", b"\x89HDF": "an HDF5 file",
}  # fmt: skip
FORMATS = "CSV or other delimited text, xlsx, Parquet, JSON, JSON Lines, XML or SQLite, plain or in gzip or zip"


@dataclass(frozen=True)
class Member:
    stream: IO[bytes]
    size: int
    kind: Kind
    context: Context


def _check_size(unpacked: int, packed: int, context: Context) -> None:
    if unpacked > limits.FILE_BYTES:
        raise context.refusal(
            f"it holds over {limits.FILE_BYTES // limits.MB:,} MB, the limit. Split it by year or site."
        )
    if unpacked > max(limits.PACKING_RATIO * packed, 64 * limits.MB):
        raise context.refusal(
            f"it unpacks to over {limits.PACKING_RATIO} times its size, the limit. If it is telemetry, unpack it first."
        )


def _unpacked(source: IO[bytes] | gzip.GzipFile, packed: Callable[[], int], context: Context) -> IO[bytes]:
    """A copy that can be read twice: in memory if small, else in a file with no name, which no crash leaves behind."""
    block = source.read(limits.CHUNK_BYTES)
    if len(block) < limits.CHUNK_BYTES:
        return io.BytesIO(block)
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        while block:
            _check_size(copy.tell() + len(block), packed(), context)
            copy.write(block)
            block = source.read(limits.CHUNK_BYTES)
    except BaseException:
        copy.close()
        raise
    return copy


def _zip_members(archive: zipfile.ZipFile, context: Context, depth: int) -> Iterator[Member]:
    entries = [
        entry
        for entry in archive.infolist()
        if not entry.is_dir() and not any(p.startswith(("._", "__MACOSX", ".DS_")) for p in entry.filename.split("/"))
    ]
    if len(entries) > limits.ARCHIVE_MEMBERS:
        raise context.refusal(f"it holds {len(entries):,} files; the limit is {limits.ARCHIVE_MEMBERS:,}. Split it.")
    for entry in sorted(entries, key=lambda entry: (entry.date_time, entry.filename)):
        inner = context.inside(entry.filename, member=entry.filename)
        if entry.flag_bits & 1:
            raise inner.refusal("it is locked with a password. Unpack it, and add the files themselves.")
        with archive.open(entry) as source, _unpacked(source, partial(int, entry.compress_size), inner) as copy:
            yield from members(copy, inner, depth + 1)


def members(stream: IO[bytes], context: Context, depth: int = 0) -> Iterator[Member]:
    """The file itself, or the files packed in it, earliest first. Each stream is open until the next is asked for."""
    size = stream.seek(0, io.SEEK_END)
    _check_size(size, size, context)
    stream.seek(0)
    magic = stream.read(16)
    stream.seek(0)
    rows = replace(context, row_word="row")
    if magic.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")) and depth > limits.NESTED_ARCHIVES:
        raise context.refusal("its archives are packed in too many others. Unpack it, and add the files themselves.")
    if magic.startswith(b"\x1f\x8b"):
        with gzip.GzipFile(fileobj=stream, mode="rb") as source, _unpacked(source, stream.tell, context) as copy:
            yield from members(copy, context, depth + 1)
    elif magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with zipfile.ZipFile(stream) as archive:
            _check_size(sum(entry.file_size for entry in archive.infolist()), size, context)
            if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
                yield Member(stream, size, "workbook", rows)
            else:
                yield from _zip_members(archive, context, depth)
    elif magic.startswith(b"SQLite format 3"):
        yield Member(stream, size, "database", rows)
    elif magic.startswith(b"PAR1"):
        yield Member(stream, size, "parquet", rows)
    elif magic.startswith(b"\xd0\xcf\x11\xe0"):
        yield Member(stream, size, "workbook", rows)
    else:
        yield Member(stream, size, "text", context)


def check_is_text(start: bytes, context: Context) -> None:
    for magic, what in _UNREAD.items():
        if start.startswith(magic):
            raise context.refusal(f"it is {what}. Export the readings as {FORMATS}.", kind=NoTelemetry)
