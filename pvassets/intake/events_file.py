"""The text of `events.csv`: its rows as cells, and edits that keep the rest of the user's file as it is."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass

from pvassets.config import Home, SiteConfig
from pvassets.errors import ReadError
from pvassets.readers.context import Context
from pvassets.readers.table import OVERFLOW
from pvassets.readers.text import blocks, find_encoding, text_table
from pvassets.warehouse.files import Files

COLUMNS = ("site", "kind", "first_day", "last_day", "panel", "problem", "note")
_OTHER_NAMES = {
    "site": ("site_id", "plant"),
    "kind": ("event", "type"),
    "first_day": ("day", "date", "from", "start"),
    "last_day": ("to", "until", "end"),
    "panel": ("unit", "string", "inverter"),
    "note": ("notes", "comment"),
}
_COLUMN_OF = {other: name for name in COLUMNS for other in (name, *_OTHER_NAMES.get(name, ()))}
_FORMULA = re.compile(r"'*[=+\-@]")  # a spreadsheet would run a cell that starts so


@dataclass(frozen=True)
class EventsFile:
    text: str = ",".join(COLUMNS) + "\n"
    encoding: str = "utf-8"
    newline: str = "\n"
    separator: str = ","
    header_line: int = 1
    header: tuple[str | None, ...] = COLUMNS  # None stands for a column of the user's own
    rows: tuple[tuple[int, Mapping[str, str]], ...] = ()  # each row's line, and its cells by column


def as_name(text: str) -> str:
    """A label such as "Planned outage", as `planned_outage`."""
    return re.sub(r"[\s_-]+", "_", text.strip().lower())


def _header(cells: list[str]) -> tuple[str | None, ...]:
    names = [as_name(cell) for cell in cells]
    header: list[str | None] = [
        name if name in COLUMNS and name not in names[:n] else None for n, name in enumerate(names)
    ]
    for number, name in enumerate(names):
        if header[number] is None and _COLUMN_OF.get(name) not in header:
            header[number] = _COLUMN_OF.get(name)
    return tuple(header)


def _cell(text: str | None) -> str:
    text = (text or "").strip()
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def open_events(home: Home) -> EventsFile:
    """The file's rows; none where it is absent or empty. Raises ReadError where it holds no table of events."""
    context = Context(home.events.name, SiteConfig("", "UTC"), {})
    try:
        content = home.events.read_bytes()
    except FileNotFoundError:
        return EventsFile()
    except OSError as error:
        raise context.refusal(f"it cannot be opened ({error.strerror}). Close it, or mend its permissions.") from None
    if content.startswith(b"PK\x03\x04"):
        raise context.refusal("it is a workbook under a CSV's name. Save it as CSV.")
    stream = io.BytesIO(content)
    encoding = find_encoding(stream, context) if content else "utf-8"
    text = "".join(blocks(stream, encoding, context, len(content) + 1))
    if not text.strip():
        return EventsFile()
    table = text_table(stream, encoding, context)
    start = next((n for n, cells in enumerate(table.head) if {"site", "kind"} <= set(_header(cells))), None)
    if start is None:
        raise context.refusal(f"no line names the columns. Start the file with the line {','.join(COLUMNS)}.")
    header, rows = _header(table.head[start]), []
    for chunk in table.chunks(start + 1, range(len(header)), len(header)):
        for row in chunk.iter_rows(named=True):
            cells = {name: _cell(row[str(number)]) for number, name in enumerate(header) if name}
            if header[-1] == "note" and row.get(OVERFLOW):  # a note typed with a bare separator
                cells["note"] += table.separator + row[OVERFLOW]
            if any(cells.values()) and not cells["site"].startswith("#") and as_name(cells["kind"]) != "kind":
                rows.append((row["line"], cells))
    newline = "\r\n" if b"\r" in content else "\n"
    return EventsFile(text, encoding, newline, table.separator, table.lines[start], header, tuple(rows))


def _save(home: Home, file: EventsFile, text: str) -> None:
    text = text.replace("\n", file.newline)
    try:
        content = text.encode(file.encoding)
    except UnicodeEncodeError:
        content = text.encode("utf-8-sig", "replace")
    Files(home.warehouse).write(home.events.resolve(), content)


def append_event(home: Home, cells: Mapping[str, str]) -> None:
    """Add a row in the file's own dialect, and any column that it needs."""
    with Files(home.warehouse).lock("events_file"):
        file = open_events(home)
        added = [name for name in COLUMNS if cells.get(name) and name not in file.header]
        lines = file.text.removesuffix("\n").split("\n")
        lines[file.header_line - 1] += "".join(file.separator + name for name in added)
        values = [" ".join(cells.get(name or "", "").splitlines()).strip() for name in (*file.header, *added)]
        row = io.StringIO()
        csv.writer(row, delimiter=file.separator, lineterminator="\n").writerow(
            f"'{value}" if _FORMULA.match(value) else value for value in values
        )
        _save(home, file, "\n".join([*lines, row.getvalue()]))


def rename_site_events(home: Home, old: str, new: str) -> int:
    """Give a site's rows its new id, and return their number. A file that cannot be read is left as it is."""
    with Files(home.warehouse).lock("events_file"):
        file, numbers = _site_lines(home, old)
        separator, lines = re.escape(file.separator), file.text.split("\n")
        cells_before = rf'(?:(?:\s*"(?:[^"]|"")*"|[^{separator}]*){separator}){{{file.header.index("site")}}}'
        site_cell = re.compile(rf'^({cells_before}[ "]*){re.escape(old)}', re.IGNORECASE)
        for number in numbers:
            lines[number - 1] = site_cell.sub(lambda found: found[1] + new, lines[number - 1])
        if numbers:
            _save(home, file, "\n".join(lines))
        return len(numbers)


def _site_lines(home: Home, site: str) -> tuple[EventsFile, set[int]]:
    try:
        file = open_events(home)
    except ReadError:
        file = EventsFile()
    return file, {line for line, cells in file.rows if cells["site"].lower() == site.lower()}


def count_site_events(home: Home, site: str) -> int:
    return len(_site_lines(home, site)[1])


def remove_site_events(home: Home, site: str) -> None:
    with Files(home.warehouse).lock("events_file"):
        file, numbers = _site_lines(home, site)
        starts, kept, keeping = {line for line, _ in file.rows}, [], True
        quotes = 0  # odd within a cell that runs over several lines
        for number, line in enumerate(file.text.split("\n"), 1):
            if number in starts or quotes % 2 == 0 or not line:
                keeping, quotes = number not in numbers, 0
            quotes += line.count('"')
            kept += [line] * keeping
        if numbers:
            _save(home, file, "\n".join(kept))
