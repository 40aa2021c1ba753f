"""Grids of days by times, either way round, and of plants by dates, as tables with a row for each reading."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import polars as pl

from pvassets.readers import limits, words
from pvassets.readers.numbers import bare, is_number
from pvassets.readers.stamps import stamp_kind
from pvassets.readers.table import OVERFLOW, SHORT, Table
from pvassets.readers.vocabulary import meaning_of, squeezed, tokens, unit_of

TITLE_ROWS = 30
FEWEST_TIMES = 8  # fewer columns named by a time are more likely tariffs
FEWEST_DATES = 2
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|\s+[kKM]?Wh?$")
_CLOCK = re.compile(r"(?i)(?:1899-12-3\d |1900-01-01 )?(\d\d?)[:h](\d\d)(?::00)? ?([ap]m)?(?: ?[-–] ?\d\d?:\d\d.*)?")
_DAY_NUMBER = re.compile(r"20\d{6}|[34]\d{4}")  # packed, or a spreadsheet's serial
_NUMBERED = re.compile(r"(?i)(?:h|he|hr|hour|hh|period|interval)?[ _]?(\d\d?(?:[.,]\d+)?) ?h?")


@dataclass(frozen=True)
class _Axis:
    """The columns whose headers are times of day or dates, and those written plainly."""

    row: int
    columns: list[int]
    labels: list[str]
    name: str


def _longest_run(found: Sequence[object]) -> list[int]:
    runs = [list(run) for known, run in groupby(range(len(found)), lambda c: found[c] is not None) if known]
    return max(runs, key=len, default=[])


def _minutes(cell: str) -> float | None:
    if not (clock := _CLOCK.fullmatch(cell)):
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "pm") if clock[3] else int(clock[1])
    return 60 * hour + int(clock[2])


def _number(cell: str) -> float | None:
    found = _NUMBERED.fullmatch(cell)
    return float(found[1].replace(",", ".")) if found else None


def _starts(minutes: list[float]) -> list[str] | None:
    """The starts of the intervals, if they are evenly spaced. A day that runs up to 24:00 names their ends."""
    times = np.array(minutes)
    times[-1] = times[-1] or 1440
    step = times[1] - times[0]
    if not 1 <= step <= 180 or not np.allclose(np.diff(times), step, atol=0.7) or times[-1] > 1440:
        return None
    times -= step * (times[-1] == 1440 and times[0] > 0)
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in times.round().astype(int)]


def _rises_and_sets(rows: list[list[str]], columns: list[int]) -> bool:
    """Numbered columns may also be panels, but those are not all dark at both ends of a row."""
    cells = [[row[c].replace(",", ".") if c < len(row) else "" for c in columns] for row in rows]
    values = pl.DataFrame(cells, orient="row").cast(pl.Float64, strict=False).fill_nan(0).fill_null(0).to_numpy()
    peak = np.abs(values).max(axis=1)
    return bool(((np.abs(values[:, [0, -1]]).max(axis=1) <= 0.05 * peak) & (peak > 0)).mean() >= 0.2)


def _time_axis(index: int, names: list[str], below: list[list[str]]) -> _Axis | None:
    if not any(stamp_kind(cell) or _DAY_NUMBER.fullmatch(cell) for cell in below[0] + below[-1]):
        return None
    clocks = [_minutes(name) for name in names]
    if len(columns := _longest_run(clocks)) >= FEWEST_TIMES:
        labels = _starts([clocks[column] or 0 for column in columns])
        return _Axis(index, columns, labels, "time") if labels else None
    numbers = [_number(name) for name in names]
    if len(columns := _longest_run(numbers)) < FEWEST_TIMES or not _rises_and_sets(below, columns):
        return None
    if any(re.search(r"(?<!\d)(?!0?0:00)\d\d?:\d\d", cell.replace("00:00:00", "")) for row in below for cell in row):
        return None
    minutes_each = 1440 / len(columns) if (numbers[columns[-1]] or 0) > 24 else 60  # periods of the day, else hours
    labels = _starts([(numbers[column] or 0) * minutes_each for column in columns])
    return _Axis(index, columns, labels, "time") if labels else None


def _date_axis(index: int, names: list[str], below: list[list[str]]) -> _Axis | None:
    days = [name.removesuffix(" 00:00:00") if stamp_kind(name) in ("date", "datetime") else None for name in names]
    columns = _longest_run(days)
    if len({days[column] for column in columns}) < max(len(columns), FEWEST_DATES):
        return None
    cells = [row[column] for row in below for column in columns if column < len(row) and row[column]]
    if not cells or any(map(stamp_kind, cells[:50])) or sum(map(is_number, cells)) < 0.5 * len(cells):
        return None
    # A title that gives a span has two dates too, above rows that have their own.
    if len(columns) == FEWEST_DATES and any(stamp_kind(row[0]) in ("date", "datetime") for row in below if row):
        return None
    return _Axis(index, columns, [days[column] or "" for column in columns], "date")


def _axis(rows: list[list[str]]) -> _Axis | None:
    for index, row in enumerate(rows[:TITLE_ROWS]):
        names = [_UNIT.sub("", cell) for cell in row]
        below = [cells for cells in rows[index + 1 : index + 40] if any(cells[1:])]
        if not below or len(names) <= FEWEST_DATES:
            continue
        if axis := _date_axis(index, names, below) or _time_axis(index, names, below):
            return axis
        if stamp_kind(row[0]) == "datetime":  # the rows of an ordinary table have begun
            break
    return None


def _value_header(rows: list[list[str]], axis: _Axis, daily: bool) -> str:
    """What the cells hold, by the unit after their headers, a cell above them, or the one unit in the title."""
    first = axis.columns[0]
    own = _UNIT.search(rows[axis.row][first])
    above = [row[first] for row in rows[: axis.row] if first < len(row)]
    title = [cell for row in rows[: axis.row] for cell in row] + rows[axis.row][:1]
    kinds = ("energy",) if daily else ("power", "energy")  # beside days, a power is the plant's size
    for cells in ([own[0].strip()] if own and unit_of(own[0]) else [], above, title):
        said = {cell for cell in cells if meaning_of(cell).unit and meaning_of(cell).quantity in kinds}
        if len(said) == 1:
            meaning = meaning_of(said.pop())
            assert meaning.unit
            return f"{'Consumption' if meaning.foreign else meaning.quantity.capitalize()} ({meaning.unit.symbol})"
    return "value"


def _label_columns(names: list[str], below: list[list[str]], axis: _Axis) -> dict[int, str]:
    """The columns that say whose row it is, and their headers. Totals and facts of a plant are no readings."""
    kept = {}
    for column, name in enumerate(names[: axis.columns[0]]):
        cells = [row[column] for row in below if column < len(row) and row[column]]
        kinds = {stamp_kind(cell) for cell in cells[:20]}
        if axis.name == "date" and kinds & {"date", "datetime"} and not cells[0].startswith("1899"):
            continue
        hours = [_number(cell) for cell in cells if not _is_total(cell)]
        hourly = len(hours) >= FEWEST_TIMES and None not in hours and all((hour or 0) <= 24 for hour in hours)
        if axis.name == "date" and ("time" in kinds or (hourly and (not name or set(tokens(name)) & words.TIME))):
            kept[column] = "hour"
        elif axis.name == "date" and any(meaning_of(cell).unit for cell in cells[:20] if not unit_of(cell)):
            kept[column] = "signal"
        elif axis.name == "time" and kinds & {"date", "datetime"}:
            kept[column] = name if set(tokens(name)) & words.TIME else "day"
        elif not meaning_of(name).unit or any(squeezed(name) in facts for facts in words.FACT_HEADERS.values()):
            kept[column] = name or f"column{column + 1}"
    return kept


def _is_total(cell: str) -> bool:
    return squeezed(cell) in words.TOTAL_ROWS


def _melted(chunk: pl.DataFrame, kept: list[int], axis: _Axis, columns: Sequence[int]) -> pl.DataFrame:
    """A row for each cell, in the order of the lines. The columns are those kept, the axis, and the value."""
    for column in kept:
        labels = chunk[str(column)].cast(pl.String)
        totals = [label for label in labels.drop_nulls().unique() if len(label) < 20 and _is_total(label)]
        chunk = chunk.filter(~labels.is_in(totals).fill_null(False)) if totals else chunk
    index = pl.int_range(chunk.height * len(axis.columns), eager=True)
    row, place = index // len(axis.columns), index % len(axis.columns)
    values = pl.concat([chunk[str(column)].cast(pl.String) for column in axis.columns])
    cells = [chunk[str(column)].gather(row) for column in kept]
    cells += [pl.Series(axis.labels).gather(place), values.gather(place * chunk.height + row)]
    shared = [chunk[name].gather(row) for name in ("line", OVERFLOW, SHORT) if name in chunk.columns]
    return pl.DataFrame([*shared, *(cells[column].alias(str(column)) for column in columns)])


def unfolded(table: Table) -> Table:
    """The table itself, unless it is a grid."""
    rows = [[bare(cell[:100]) for cell in row] for row in table.head[: TITLE_ROWS + 40]]
    axis = _axis(rows)
    if axis is None or (table.named and axis.row):
        return table
    names, start = rows[axis.row], axis.row + 1
    kept = _label_columns(names, rows[start:], axis)
    width = max(map(len, table.head[axis.row :]))

    def chunks(row: int, columns: Sequence[int], _: int) -> Iterator[pl.DataFrame]:
        for chunk in table.chunks(start, [*kept, *axis.columns], width):
            yield _melted(chunk, list(kept), axis, columns)

    head = [[*kept.values(), axis.name, _value_header(rows, axis, axis.name == "date" and "hour" not in kept.values())]]
    data = [row + [""] * width for row in table.head[start:] if not any(map(_is_total, row[: axis.columns[0]]))]
    stride = 1 + len(data) * len(axis.columns) // (4 * limits.HEAD_ROWS)
    for number, row in enumerate(data):
        places = range(number % stride, len(axis.columns), stride)
        head += [[*(row[c] for c in kept), axis.labels[place], row[axis.columns[place]]] for place in places]
    table.context.note(
        f"It is read as a grid, with a column for each {'date' if axis.name == 'date' else 'time of day'}."
    )
    title = " ".join(cell for row in rows[: axis.row] for cell in row)
    return replace(table, head=head, lines=range(len(head)), chunks=chunks, named=True, title=title)
