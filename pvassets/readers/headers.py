"""Where the data starts, and what the rows above it call each column."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import accumulate

from pvassets.readers import words
from pvassets.readers.context import NoTelemetry
from pvassets.readers.numbers import bare, is_number, unit_after
from pvassets.readers.stamps import stamp_kind
from pvassets.readers.table import Table
from pvassets.readers.vocabulary import canonical, meaning_of, squeezed, tokens, unit_of

Row = list[str]
_ROLE_HEADERS = words.SITE_HEADERS | words.PANEL_HEADERS | words.VALUE_HEADERS | set(words.NAME_HEADERS)
_DATE_PATTERN = re.compile(r"(?i)yyyy|jjjj|hh:mm")


@dataclass(frozen=True)
class Header:
    """One column, or one name in a long file. `name` is its own cell; `label` adds the other header rows' words."""

    name: str
    label: str
    unit: str = ""
    cells: tuple[str, ...] = ()  # its first cells that are not blank
    around: str = ""  # all its header cells, where a time zone or a date pattern may stand


@dataclass(frozen=True)
class Heading:
    headers: list[Header]
    first_row: int
    line: int
    title: str  # all the text above the data


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    if any(stamp_kind(cell) for cell in filled[:12] + filled[-2:]):
        return True
    numbers = [cell for cell in filled if is_number(cell) and not unit_after(cell)]
    if not any(re.fullmatch(r"\d{8,19}([.,]\d+)?|[34]\d{4}([.,]\d+)?|(19|20)\d\d", cell) for cell in numbers):
        return False
    # A header of serial numbers has a blank or a word for time before them.
    serials = _names_time(filled[0]) or (not row[0] and len(numbers) == len(filled))
    return not serials and len(numbers) >= min(2, len(filled))


def _names_time(cell: str) -> bool:
    return bool(set(tokens(cell)) & words.TIME or _DATE_PATTERN.search(cell))


def _header_score(row: Row, mapped: set[str]) -> tuple[int, bool, int]:
    """Rows are ranked by the different names in them that mean something, then by how full they are."""

    def known(name: str) -> bool:
        in_vocabulary = canonical(name) or meaning_of(name).quantity or squeezed(name) in _ROLE_HEADERS
        return bool(name in mapped or in_vocabulary or _names_time(name))

    names = [cell for cell in set(row[:200]) if cell and not unit_of(cell) and not _DATE_PATTERN.search(cell)]
    return sum(map(known, names)), not row[0].startswith("#"), len(names)


def _filled_right(row: Row) -> Row:
    """Merged cells leave blanks to the right of their text."""
    filled = row[:2]
    for cell in row[2:]:
        filled.append(cell or filled[-1])
    return filled


def _adds_meaning(cell: str, name: str) -> bool:
    said, own = meaning_of(cell), meaning_of(name)
    return bool(
        said.foreign or (said.quantity and not own.quantity) or (said.unit and not own.unit) or cell == "Counter"
    )


def _headers(names: Row, above: list[Row], below: list[Row], data: list[Row]) -> list[Header]:
    if any(cell and not name for row in below for name, cell in zip(names[1:], row[1:], strict=True)):
        names = _filled_right(names)
    others = [*map(_filled_right, above), *below]
    namesakes: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    for name, *cells in zip(names, *others, strict=True):
        namesakes[name].add(tuple(cells))
    # Of the rows that tell columns of one name apart, the first that does it best.
    telling = {
        name: max(range(len(others)), key=lambda row: len({cells[row] for cells in found if not unit_of(cells[row])}))
        for name, found in namesakes.items()
        if len(found) > 1
    }
    headers = []
    for column, name in enumerate(names):
        around = [row[column] for row in others]
        filled = tuple(row[column] for row in data if row[column])
        units = [text for text in (*map(unit_after, filled[:20]), *around) if text and unit_of(text)]
        extra = [
            cell
            for row, cell in enumerate(around)
            if cell and not unit_of(cell) and (not name or telling.get(name) == row or _adds_meaning(cell, name))
        ]
        label = " ".join(filter(None, [*extra, name])) or f"column{column + 1}"
        headers.append(Header(name or label, label, "".join(units[-1:]), filled, " ".join([name, *around])))
    return _numbered(headers)


def _numbered(headers: list[Header]) -> list[Header]:
    """Columns that nothing tells apart are siblings, and get #1, #2 ... A mere copy of a column does not."""
    twins: dict[tuple[str, str], list[int]] = defaultdict(list)
    for column, header in enumerate(headers):
        twins[header.label, header.unit].append(column)
    for columns in twins.values():
        copies = len({headers[c].cells for c in columns}) == 1 and len(set(headers[columns[0]].cells)) > 1
        for number, column in enumerate(columns if len(columns) > 1 and not copies else (), 1):
            headers[column] = replace(headers[column], label=f"{headers[column].label} #{number}")
    return headers


def _header_row(rows: list[Row], is_data: list[bool], mapped: set[str]) -> int:
    """The row of names, or -1. It stands above the bulk of the data, where totals or a notice may stand among it."""
    before, count = [0, *accumulate(is_data)], sum(is_data)
    scores = {
        index: _header_score(row, mapped)
        for index, row in enumerate(rows)
        if not is_data[index] and any(row[1:]) and before[index] <= min(max(count - before[index], 3), 20)
    }
    plausible = [i for i, score in scores.items() if not before[i] or score[0]]
    return max(plausible, key=lambda index: scores[index], default=-1)


def find_heading(table: Table) -> Heading:
    """Tell title lines, header rows and data apart."""
    rows = [[" ".join(bare(cell[:300]).split()) for cell in row] for row in table.head]
    if table.named:
        return Heading(_headers(rows[0], [], [], rows[1:]), 1, 0, table.title)
    is_data = [_is_data(row) for row in rows]
    best = _header_row(rows, is_data, set(table.context.settings.columns))
    if best < 0 and not any(is_data):
        cause = "it has no table of times and readings. Export one with a header, a time column and power or energy."
        raise table.context.refusal(cause, kind=NoTelemetry)

    first = next((index for index in range(best + 1, len(rows)) if is_data[index]), best + 1)
    garbled = (i for i in range(best + 1, first) if rows[i][0][:1].isdigit() and any(map(is_number, rows[i][1:])))
    first = next(garbled, first)
    data = [row for row, keep in zip(rows[first:], is_data[first:], strict=True) if keep] or rows[first:]
    usual_width = Counter(map(len, data)).most_common(1)[0][0] if data else 0
    names = rows[best] if best >= 0 else [""] * usual_width
    below = [row for row in rows[best + 1 : first] if any(row[1:]) and not row[0].startswith("#") and best >= 0]
    above: list[Row] = []
    for index in range(best - 1, -1, -1):
        if is_data[index] or not any(rows[index][1:]) or (rows[index][0] and not _names_time(rows[index][0])):
            break
        above.insert(0, rows[index])
    if usual_width == len(names) + 1 and all(row[-1] for row in data) and not any(map(_names_time, names)):
        names = ["", *names]  # R leaves out the name of its first column
    width = max(map(len, [names, *below]))

    def padded(block: list[Row]) -> list[Row]:
        return [(row + [""] * width)[:width] for row in block]

    headers = _headers(padded([names])[0], padded(above), padded(below), padded(data))
    return Heading(headers, first, table.lines[max(best, 0)], " ".join(" ".join(row) for row in rows[:first]))
