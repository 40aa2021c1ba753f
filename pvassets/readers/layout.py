"""Which columns give the time, the site, the panel, and in a long file the name and the value."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from pvassets.readers import words
from pvassets.readers.context import Context, NoTelemetry, listed, quoted
from pvassets.readers.headers import Header, Heading
from pvassets.readers.numbers import is_number
from pvassets.readers.stamps import stamp_kind
from pvassets.readers.vocabulary import meaning_of, squeezed, tokens

TIME_NAMES = ("timestamp", "date", "time")


@dataclass
class Layout:
    """Columns by number. `readings` are those that may hold a signal: all the rest, or a long file's one value."""

    stamp: int | None = None  # a date, with or without its time
    time: int | None = None
    parts: dict[str, int] = field(default_factory=dict)  # year, month, day ... in columns of their own
    sites: list[int] = field(default_factory=list)
    panels: list[int] = field(default_factory=list)
    panel_is_guess: bool = False
    name: int | None = None
    unit: int | None = None
    readings: list[int] = field(default_factory=list)
    facts: dict[str, int] = field(default_factory=dict)

    @property
    def roles(self) -> dict[int, str]:
        single = {
            self.stamp: "date" if self.time is not None else "timestamp",
            self.time: "time",
            self.name: "signal",
            self.unit: "unit",
        }
        return (
            {column: fact for fact, column in self.facts.items()}
            | {column: part for part, column in self.parts.items()}
            | {column: role for column, role in single.items() if column is not None}
            | dict.fromkeys(self.sites, "site")
            | dict.fromkeys(self.panels, "panel")
        )


def _folded(text: str) -> str:
    return " ".join(text.split()).casefold()


class ColumnMap:
    """The user's `columns`. An exact name wins, then one that differs in case or spacing, then the longest glob."""

    def __init__(self, columns: Mapping[str, str]) -> None:
        self._exact = columns
        self._folded = {_folded(key): name for key, name in columns.items()}
        globs = sorted(
            (key for key in columns if "*" in key or "?" in key), key=lambda key: (-len(key.replace("*", "")), key)
        )
        # Brackets are left as they are: in a header they hold a unit.
        self._globs = [
            (re.compile(re.sub(r"(\\\*)+", ".*", re.escape(key)).replace(r"\?", ".")), columns[key]) for key in globs
        ]

    def exact(self, header: Header) -> str | None:
        spellings = (header.label, header.name)
        found = (self._exact.get(text) or self._folded.get(_folded(text)) for text in spellings)
        return next(filter(None, found), None)

    def get(self, header: Header) -> str | None:
        globbed = (name for glob, name in self._globs if glob.fullmatch(header.name) or glob.fullmatch(header.label))
        return self.exact(header) or next(globbed, None)


def _time_kind(header: Header, mapped: str | None, first: bool) -> str:
    """ "datetime", "date", "time" or "", from the cells, and for plain numbers from the header too."""
    cells = header.cells[:30] + header.cells[-10:]
    kinds = [stamp_kind(cell) for cell in cells]
    named = mapped in TIME_NAMES or (
        bool(set(tokens(header.label)) & words.TIME) and not meaning_of(header.label, header.unit).quantity
    )
    if cells and sum(map(bool, kinds)) >= 0.6 * len(cells):
        if all(cell.startswith(("1899-12-3", "1900-01-01")) for cell in cells):  # how a spreadsheet keeps a time of day
            return "time"
        return max(("datetime", "date", "time"), key=kinds.count)
    numbers = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d+)?", cell)]
    if cells and len(numbers) >= 0.6 * len(cells):
        middle = sorted(numbers)[len(numbers) // 2]
        if (named or (first and len(set(numbers)) > 1)) and re.fullmatch(
            r"[12]\d{9}(\d{3}){0,3}|[6-9]\d{8}|20\d{10}(\d\d)?", f"{middle:.0f}"
        ):
            return "datetime"
        packed = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d|[0-3]\d[0-3]\d20\d\d", cell) for cell in cells[:3])
        if (named or first) and packed:
            return "date"
        counter = squeezed(header.name) in ("index", "t") and mapped is None
        if (
            named
            and not counter
            and 32_000 <= middle <= 80_000
            and max(numbers) - min(numbers) < 15_000
            and all(len(c.split(".")[0].split(",")[0]) == 5 for c in cells[:3])
        ):
            return "datetime"
        if named and not counter and middle <= 240_000 and mapped in (None, "time"):
            return "number"
    return {"timestamp": "datetime", "date": "date", "time": "time"}.get(mapped or "", "")


def _find_time(headers: list[Header], mapped: list[str | None], layout: Layout) -> None:
    free = [column for column, name in enumerate(mapped) if name is None or name in TIME_NAMES]
    kinds = {column: _time_kind(headers[column], mapped[column], column == 0) for column in free}

    def merit(column: int) -> tuple[bool | int, ...]:
        header = headers[column]
        said = set(tokens(header.label))
        absolute = "utc" in said or any(
            re.search(r"(Z|:\d\d ?[-+]\d\d:?\d\d)$|^\d{10}(\d{3})?$", c) for c in header.cells[:1]
        )
        varied = 2 * len(set(header.cells)) > max(len(set(headers[c].cells)) for c in free if kinds[c] == kinds[column])
        return mapped[column] is not None, not said & words.OTHER_TIME, varied, not said & words.END, absolute, -column

    def best(*wanted: str) -> int | None:
        return max((column for column in free if kinds[column] in wanted), key=merit, default=None)

    stamp, date, time = best("datetime"), best("date"), best("time")
    if time is not None and not any(merit(time)[:2]):
        time = None
    clock_words = words.TIME_PARTS["hour"] | {"time", "zeit", "uhrzeit", "tijd", "hhmm", "hhmmss"}
    numeric = [
        c
        for c in free
        if kinds[c] == "number"
        and (
            mapped[c]
            or (
                set(tokens(headers[c].name)) & clock_words
                and merit(c)[1]
                and not headers[c].unit
                and len(set(headers[c].cells)) > 1
            )
        )
    ]
    numeric = [
        c
        for c in numeric
        if mapped[c]
        or set(tokens(headers[c].name))
        <= clock_words | words.TIME | words.END | words.TIME_PARTS["minute"] | {"of", "local", "start"}
    ]
    parts = {
        part: c
        for part, names in words.TIME_PARTS.items()
        for c in free
        if squeezed(headers[c].name) in names and kinds[c] in ("", "number")
    }
    if stamp is not None and (date is None or merit(stamp)[:2] >= merit(date)[:2]):
        layout.stamp = stamp
        if not all(re.search(r"[ T]0?0:00(:00(\.0+)?)?$|^\d{5}$", cell) for cell in headers[stamp].cells):
            return
    elif date is not None:
        layout.stamp = date
    elif {"year", "month", "day"} <= parts.keys():
        layout.parts = parts
    if {"hour", "minute"} <= parts.keys() and time is None and layout.stamp is not None:
        layout.parts = {part: column for part, column in parts.items() if part in ("hour", "minute", "second")}
    elif "hour" not in layout.parts:
        layout.time = (
            time if time is not None or (layout.stamp is None and not layout.parts) else next(iter(numeric), None)
        )


def _refuse_without_time(heading: Heading, context: Context) -> Exception:
    headers = heading.headers
    named = [header for header in headers if set(tokens(header.label)) & words.TIME - {"t", "at", "index"}]
    if not any(header.cells for header in headers):
        return context.refusal("it has a header but no rows. Export a span that has data.", heading.line, NoTelemetry)
    if named and named[0].cells:
        return context.refusal(
            f"column {quoted(named[0].name)} holds {quoted(named[0].cells[0])}, which is no full date or time. "
            "Export stamps with year, month and day, such as 2024-06-01 13:30.",
            heading.line,
            NoTelemetry
            if len(headers) < 2 or not any(meaning_of(h.label).quantity for h in headers)
            else type(context.refusal("")),
        )
    fix = context.mapping(headers[0].name, "timestamp")
    cause = f"none of the columns ({listed(h.name for h in headers)}) holds dates or times. If the first does, {fix}."
    return context.refusal(cause, heading.line, NoTelemetry)


def find_layout(heading: Heading, columns: ColumnMap, context: Context) -> Layout:
    """Give each column its role. A glob never takes the time column, or a long file's name and value."""
    headers, layout = heading.headers, Layout()
    exact = [columns.exact(h) or (columns.get(h) if columns.get(h) in TIME_NAMES else None) for h in headers]
    _find_time(headers, exact, layout)
    if not layout.roles:
        raise _refuse_without_time(heading, context)
    keys = [squeezed(header.name) for header in headers]

    def find(role: str, names: frozenset[str] | tuple[str, ...]) -> list[int]:
        free = [column for column in range(len(headers)) if column not in layout.roles]
        chosen = [column for column in free if columns.get(headers[column]) == role]
        known = [column for column in free if keys[column] in names and exact[column] is None]
        if role in ("site", "panel"):
            known = [column for column in known if columns.get(headers[column]) != "ignore"]
        return (
            chosen
            or sorted(
                known, key=lambda c: names.index(keys[c]) if isinstance(names, tuple) else not keys[c].endswith("id")
            )[:1]
        )

    for fact, names in words.FACT_HEADERS.items():
        layout.facts |= {fact: c for c, key in enumerate(keys) if key in names and exact[c] in (None, "site")}
    facts, layout.facts = layout.facts, {}
    layout.sites = find("site", words.SITE_HEADERS)
    layout.panels = [c for c in find("panel", words.PANEL_HEADERS) if not headers[c].unit or exact[c]]
    values = [
        c
        for c in find("value", words.VALUE_HEADERS)
        if exact[c] or keys[c] != "state" or any(map(is_number, headers[c].cells)) or "entityid" in keys
    ]
    if values and (
        exact[values[0]]
        or not any(meaning_of(h.label, h.unit).rank > 2 and meaning_of(h.label, h.unit).unit for h in headers)
    ):
        layout.name = next(iter(find("signal", words.NAME_HEADERS)), None)
    layout.unit = next(iter(find("unit", words.UNIT_HEADERS)), None) if values or "unit" in keys else None
    if not layout.panels:
        guesses = find("panel", words.MAYBE_PANEL_HEADERS)
        layout.panels = [
            c
            for c in guesses
            if not columns.get(headers[c]) and 2 * len(set(headers[c].cells)) <= len(headers[c].cells)
        ]
        layout.panel_is_guess = True
    layout.facts = facts
    layout.readings = (
        values[:1] if layout.name is not None else [c for c in range(len(headers)) if c not in layout.roles]
    )
    return layout
