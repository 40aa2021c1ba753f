"""Which columns hold the time, judged by their cells first and their headers second."""

import re
from dataclasses import dataclass, field, replace

from pvassets.readers import words
from pvassets.readers.headers import Header
from pvassets.readers.stamps import stamp_kind
from pvassets.readers.vocabulary import meaning_of, squeezed, tokens

TIME_NAMES = ("timestamp", "date", "time")
_CLOCK_WORDS = words.TIME_PARTS["hour"] | {"time", "zeit", "uhrzeit", "tijd", "hhmm", "hhmmss"}
_AROUND_CLOCK = words.TIME | words.END | words.TIME_PARTS["minute"] | {"of", "local", "start", "from", "von"}
_EPOCH_OR_PACKED = r"[12]\d{9}(\d{3}){0,3}|[6-9]\d{8}|20\d{10}(\d\d)?"
_PACKED_DATE = r"(19|20)\d\d[01]\d[0-3]\d|[0-3]\d[0-3]\d20\d\d"


@dataclass(frozen=True)
class TimeColumns:
    stamp: int | None = None  # a date, with or without its time
    time: int | None = None
    parts: dict[str, int] = field(default_factory=dict)  # year, month, day ... in columns of their own
    offset: int | None = None

    @property
    def roles(self) -> dict[int, str]:
        whole = {self.stamp: "timestamp" if self.time is None else "date", self.time: "time", self.offset: "offset"}
        parts = {column: part for part, column in self.parts.items()}
        return {column: role for column, role in whole.items() if column is not None} | parts


def _kind_of_numbers(header: Header, cells: tuple[str, ...], mapped: str | None, first: bool) -> str:
    """A plain number is a time only under a header that says so, or as an epoch or a date in the first column."""
    numbers = sorted(float(c.replace(",", ".")) for c in cells if re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d+)?", c))
    if not numbers or len(numbers) < 0.6 * len(cells):
        return ""
    measures = meaning_of(header.label, header.unit).quantity
    named = bool(mapped or (set(tokens(header.label)) & words.TIME and not measures))
    middle = numbers[len(numbers) // 2]
    if (named or (first and numbers[0] < numbers[-1] and not measures)) and re.fullmatch(
        _EPOCH_OR_PACKED, f"{middle:.0f}"
    ):
        return "datetime"
    if (named or first) and all(re.fullmatch(_PACKED_DATE, cell) for cell in cells[:3]):
        return "date"
    nameless = first and header.name == "column1" and any(number % 1 for number in numbers)
    if not (named or nameless) or (squeezed(header.name) in ("index", "t") and not mapped):
        return ""
    five_digits = all(re.match(r"\d{5}(?!\d)", cell) for cell in cells[:3])
    if five_digits and 32_000 <= middle <= 80_000 and numbers[-1] - numbers[0] < 15_000 and mapped != "time":
        return "datetime"  # a spreadsheet's serial
    return "number" if named and middle <= 240_000 and mapped in (None, "time") else ""


def _kind(header: Header, mapped: str | None, first: bool) -> str:
    """One of datetime, date, time, number (perhaps a time of day), or nothing."""
    cells = header.cells[:30] + header.cells[-10:]
    kinds: list[str] = [stamp_kind(cell) for cell in cells]
    if cells and sum(map(bool, kinds)) >= 0.5 * len(cells):
        day_zero = all(cell.startswith(("1899-12-3", "1900-01-01")) for cell in cells)  # a spreadsheet's time of day
        return "time" if day_zero else max(("datetime", "date", "time"), key=kinds.count)
    return _kind_of_numbers(header, cells, mapped, first) or {"timestamp": "datetime"}.get(mapped or "", mapped or "")


def _names_clock(header: Header) -> bool:
    said = set(tokens(re.sub(r"[(\[].*", "", header.name)))
    return bool(said & _CLOCK_WORDS) and said <= _CLOCK_WORDS | _AROUND_CLOCK and not header.unit


def _stamp_columns(headers: list[Header], mapped: list[str | None]) -> TimeColumns:
    """Of several, prefer the mapped one, the readings' own, the start of the interval, and one with an offset."""
    kinds = {c: _kind(headers[c], name, c == 0) for c, name in enumerate(mapped) if name in (None, *TIME_NAMES)}
    variety = {column: len(set(headers[column].cells)) for column, kind in kinds.items() if kind}

    def merit(column: int) -> tuple[int, ...]:
        said, cell = set(tokens(headers[column].label)), "".join(headers[column].cells[:1])
        absolute = "utc" in said or bool(re.search(r"(Z|:\d\d ?[-+]\d\d:?\d\d)$|^\d{10}(\d{3})?$", cell))
        varied = 2 * variety[column] > max(n for other, n in variety.items() if kinds[other] == kinds[column])
        return bool(mapped[column]), not said & words.OTHER_TIME, varied, not said & words.END, absolute, -column

    def best(kind: str, plausible: bool = False) -> int | None:
        found = [c for c in variety if kinds[c] == kind and (not plausible or mapped[c] or _names_clock(headers[c]))]
        return max(found, key=merit, default=None)

    stamp, date = best("datetime"), best("date")
    if stamp is not None and (date is None or merit(stamp)[:2] >= merit(date)[:2]):
        if not all(re.search(r"[ T]0?0:00(:00(\.0+)?)?$|^\d{5}$", cell) for cell in headers[stamp].cells):
            return TimeColumns(stamp)
        date = stamp
    numeric = {squeezed(headers[c].name): c for c, kind in kinds.items() if kind in ("", "number")}
    parts = {part: numeric[name] for part, names in words.TIME_PARTS.items() for name in sorted(names & numeric.keys())}
    calendar: dict[str, int] = {
        part: parts[part] for part in ("year", "month", "day") if part in parts and date is None
    }
    clock: dict[str, int] = {part: parts[part] for part in ("hour", "minute", "second") if part in parts}
    if date is None and len(calendar) < 3:
        return TimeColumns(time=best("time"))
    # Beside a date, h:mm may also be a duration, such as hours of sunshine.
    beside = [c for c in variety if kinds[c] == "time" and date is not None and c == date + 1 and merit(c)[1]]
    time = next((c for c in (best("time", True), *beside) if c is not None), None)
    if time is None and len(clock) > 1 and "hour" in clock:
        return TimeColumns(date, None, calendar | clock)
    if time is None and (number := best("number", True)) is not None:
        once_a_day = date is not None and variety[date] == len(headers[date].cells) > 2
        time = number if mapped[number] or not once_a_day else None
    return TimeColumns(date, time, calendar)


def find_time_columns(headers: list[Header], mapped: list[str | None]) -> TimeColumns:
    found = _stamp_columns(headers, mapped)
    for column, header in enumerate(headers):
        offsets = header.cells and all(re.fullmatch(r"(UTC)?[-+]\d\d:?\d\d", cell) for cell in header.cells)
        if offsets and "offset" in tokens(header.name) and not mapped[column] and found.stamp not in (None, column):
            return replace(found, offset=column)
    return found
