"""Where the data starts, and what the rows above it call each column."""

import re
from collections import Counter
from dataclasses import dataclass

from pvassets.readers import words
from pvassets.readers.context import NoTelemetry
from pvassets.readers.numbers import bare, is_number, unit_after
from pvassets.readers.stamps import stamp_kind
from pvassets.readers.table import Table
from pvassets.readers.vocabulary import canonical, meaning_of, tokens, unit_of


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
    title: str


def _is_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if any(stamp_kind(cell) for cell in filled[:12] + filled[-2:]):
        return True
    numbers = [cell for cell in filled if is_number(cell) and not unit_after(cell)]
    stamped = any(re.fullmatch(r"\d{8,19}([.,]\d+)?|[34]\d{4}([.,]\d+)?|(19|20)\d\d", cell) for cell in numbers)
    return (
        stamped
        and not set(tokens(filled[0])) & words.TIME
        and len(numbers) >= min(2, len(filled))
        and bool(row[0] or len(numbers) < len(filled))
    )


def _names_time(cell: str) -> bool:
    return bool(set(tokens(cell)) & words.TIME or re.search(r"(?i)yyyy|jjjj|hh:mm", cell))


def _header_score(row: list[str], mapped: set[str]) -> tuple[int, int]:
    """Rows are ranked by the names in them that mean something, then by how full they are."""
    names = [cell for cell in set(row[:200]) if cell and not unit_of(cell) and not re.search(r"(?i)yyyy|hh:mm", cell)]
    known = sum(
        bool(cell in mapped or canonical(cell) or meaning_of(cell).quantity or _names_time(cell)) for cell in names
    )
    return known, len(names)


def _filled_right(row: list[str]) -> list[str]:
    """Merged cells leave blanks to the right of their text."""
    filled = row[:1]
    for cell in row[1:]:
        filled.append(cell or (filled[-1] if len(filled) > 1 else ""))
    return filled


def _headers(names: list[str], above: list[list[str]], below: list[list[str]], data: list[list[str]]) -> list[Header]:
    if any(cell and not name for row in below for name, cell in zip(names[1:], row[1:], strict=True)):
        names = _filled_right(names)
    others = [*map(_filled_right, above), *below]
    repeated = Counter(names)
    headers = []
    for column, name in enumerate(names):
        cells = tuple(row[column] for row in data if row[column])
        around = [row[column] for row in others if row[column]]
        units = [cell for cell in around if unit_of(cell)] or [
            u for cell in cells[:50] if unit_of(u := unit_after(cell))
        ]
        alike = [other for other in range(len(names)) if names[other] == name] if repeated[name] > 1 else []
        extra = []
        for row in others:
            cell = row[column]
            meaning = meaning_of(cell)
            tells_apart = len({row[other] for other in alike}) > 1
            says_what = (
                meaning.foreign or (meaning.quantity and not meaning_of(name).quantity) or cell.lower() == "counter"
            )
            stated = meaning.unit and not meaning_of(name).unit
            if cell and not unit_of(cell) and (tells_apart or says_what or stated or not name):
                extra.append(cell)
        label = " ".join(filter(None, [*extra, name])) or f"column{column + 1}"
        headers.append(Header(name or label, label, units[-1] if units else "", cells, " ".join([name, *around])))
    return headers


def find_heading(table: Table) -> Heading:
    """Tell title lines, header rows and data apart."""
    rows = [[" ".join(bare(cell).split()) for cell in row] for row in table.head]
    if table.named:
        return Heading(_headers(rows[0], [], [], rows[1:]), 1, 0, "")
    is_data = [_is_data(row) for row in rows]
    last_data = max((index for index, data in enumerate(is_data) if data), default=len(rows))
    mapped = set(table.context.settings.columns)
    candidates = [index for index in range(last_data) if not is_data[index] and any(rows[index][1:])]
    # A header stands above the bulk of the data, where a totals row or a notice may stand among it.
    candidates = [
        index
        for index in candidates
        if sum(is_data[:index]) <= max(sum(is_data[index:]), 3) and sum(is_data[:index]) < 20
    ]
    if not candidates and not any(is_data):
        cause = "it has no table of times and readings. Export one with a header, a time column and power or energy."
        raise table.context.refusal(cause, kind=NoTelemetry)
    best = max(candidates, key=lambda index: _header_score(rows[index], mapped), default=-1)
    first = next((index for index in range(best + 1, len(rows)) if is_data[index]), None)
    if first is None:  # no stamp that is known: the rows under the header are taken as they are, and will say why
        first = best + 1
    # Rows with a garbled stamp at the very start are data too, not more header.
    first = next(
        (i for i in range(best + 1, first) if rows[i][0][:1].isdigit() and any(map(is_number, rows[i][1:]))), first
    )
    data = [row for row, keep in zip(rows[first:], is_data[first:], strict=True) if keep] or rows[first:]
    block = [
        row for row in rows[max(best, 0) : first] if any(row[1:]) and not row[0].startswith("#") or row is rows[best]
    ]
    usual = Counter(map(len, data)).most_common(1)[0][0] if data else 0
    width = max((len(row) for row in block if best >= 0), default=usual)
    if (
        usual == width + 1
        and table.separator != ","
        and all(row[-1] for row in data)
        and not _names_time(rows[best][0])
    ):
        block = [["", *row] for row in block]  # R leaves out the name of its first column
        width += 1

    def padded(row: list[str]) -> list[str]:
        return (row + [""] * width)[:width]

    top = best
    while (
        top > 0
        and any(rows[top - 1][1:])
        and not is_data[top - 1]
        and (not rows[top - 1][0] or _names_time(rows[top - 1][0]))
    ):
        top -= 1
    names, *below = map(padded, block) if best >= 0 else [[""] * width]
    headers = _headers(names, list(map(padded, rows[max(top, 0) : max(best, 0)])), below, list(map(padded, data)))
    title = " ".join(" ".join(row) for row in rows[:first])
    return Heading(headers, first, table.lines[max(best, 0)], title)
