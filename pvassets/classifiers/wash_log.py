"""A user's log of cleanings: a CSV file with a row for each."""

import csv
import io
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from pvassets.errors import ReadError

_USUAL = timedelta(minutes=10)
_LONGEST = timedelta(hours=4)
_HEADERS = {
    "start": ("start", "start_ts", "start_time", "started", "begin", "from", "timestamp", "ts", "datetime", "time"),
    "end": ("end", "end_ts", "end_time", "ended", "stop", "finish", "to"),
    "date": ("date", "day"),
    "site": ("site",),
}
_EXAMPLE = 'Write the header "start,end", then rows such as "2024-05-03 09:10,2024-05-03 09:18".'


def _instant(text: str, day: str, zone: ZoneInfo, place: str) -> datetime:
    text = re.sub(r"(^|[ T])(\d:)", r"\g<1>0\2", text)
    text = f"{day} {text}" if re.match(r"\d\d:", text) else text
    try:
        if ":" not in text:
            raise ValueError
        stamp = datetime.fromisoformat(text)
    except ValueError:
        raise ReadError(f"{place}: {text.strip()!r} is no date and time. Write it as 2024-05-03 09:10.") from None
    if stamp.tzinfo is None:
        stamp = stamp.replace(tzinfo=zone)
        if stamp.utcoffset() != stamp.replace(fold=1).utcoffset():
            raise ReadError(f"{place}: the clocks changed at {text!r}. Add its offset from UTC, such as +01:00.")
    return stamp.astimezone(UTC)


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ReadError(f"{path} cannot be read: {error.strerror}. Check the path given to --log.") from None
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=text.lstrip().split("\n")[0].count))
    try:
        return [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise ReadError(f"{path}, line {reader.line_num}: this is not CSV ({error}). {_EXAMPLE}") from None


def read_cleaning_log(path: Path, site: str, timezone: str) -> list[tuple[datetime, datetime]]:
    """The site's cleanings as (start, end) in UTC, in order.

    Times are ISO 8601, local unless they carry an offset; a `date` column may hold their dates. Without an end, a
    cleaning takes ten minutes. With a `site` column, other sites' rows are left out.
    """
    rows = _rows(path)
    header = [cell.lower().replace(" ", "_") for cell in rows[0][1]] if rows else []
    columns = {key: next((header.index(n) for n in names if n in header), None) for key, names in _HEADERS.items()}
    if columns["start"] is None:
        raise ReadError(f"{path}, line 1: there is no column named start. {_EXAMPLE}")
    spans, zone = set(), ZoneInfo(timezone)
    for line, row in rows[1:]:
        cell = {key: row[index] if index is not None and index < len(row) else "" for key, index in columns.items()}
        if cell["site"] not in ("", site):
            continue
        place, day = f"{path}, line {line}", cell["date"] or cell["start"][:10]
        start = _instant(cell["start"], cell["date"], zone, place)
        end = _instant(cell["end"], day, zone, place) if cell["end"] else start + _USUAL
        if not start < end <= start + _LONGEST:
            raise ReadError(f"{place}: the end must follow the start by at most four hours. Mend one of them.")
        spans.add((start, end))
    if not spans:
        raise ReadError(f"{path} lists no cleaning of {site}. {_EXAMPLE}")
    return sorted(spans)
