"""Files that were never meant as telemetry: the PDFs, pictures and notes of a downloads folder."""

import re
from pathlib import Path

from pvassets.errors import ReadError
from pvassets.readers.context import NoTelemetry

_NEVER_DATA = frozenset(
    """pdf png jpg jpeg gif bmp tif tiff webp heic svg ico mp3 mp4 mov avi mkv wav doc docx odt rtf ppt pptx odp md
    eml msg ics vcf exe msi dmg pkg deb rpm apk iso lnk url webloc torrent ini py ipynb""".split()  # noqa: SIM905
)
_MEANT_AS_DATA = frozenset("csv tsv xlsx xlsm xlsb xls ods parquet json jsonl ndjson dat gz db sqlite".split())  # noqa: SIM905
_SAMPLE_BYTES = 1 << 16
# Even a table with long names on each row is a third digits; prose has fewer, or too few lines to be a table.
_TABLE_DIGIT_SHARE = 0.15
_TABLE_LINES = 3


def _suffix(name: str) -> str:
    return Path(name).suffix.lower().removeprefix(".")


def is_never_data(name: str) -> bool:
    return _suffix(name) in _NEVER_DATA


def is_clutter(path: Path, name: str, refusal: ReadError) -> bool:
    """Whether a refused file can be passed over. One that may be meant as telemetry must be reported."""
    if _suffix(name) in _MEANT_AS_DATA:
        return False
    with path.open("rb") as file:
        start = file.read(_SAMPLE_BYTES)
    if b"\0" in start[:4096] and not start.startswith((b"\xff\xfe", b"\xfe\xff")):
        return isinstance(refusal, NoTelemetry) and "--column" not in str(refusal)
    text = start.replace(b"\0", b"")
    lines = sum(bool(re.search(rb"\d", line)) for line in text.splitlines())
    return lines < _TABLE_LINES or len(re.findall(rb"\d", text)) <= _TABLE_DIGIT_SHARE * len(text)
