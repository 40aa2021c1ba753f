"""Which columns give the time, the site, the panel, and in a long file the name and the value."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from pvassets.errors import ReadError
from pvassets.readers import words
from pvassets.readers.column_map import ColumnMap
from pvassets.readers.context import Context, NoTelemetry, Option, listed, quoted
from pvassets.readers.headers import Header, Heading
from pvassets.readers.numbers import is_number
from pvassets.readers.time_columns import TIME_NAMES, TimeColumns, find_time_columns
from pvassets.readers.vocabulary import meaning_of, squeezed, tokens, unit_of


@dataclass
class Layout:
    """Columns by number. `readings` are those that may hold a signal: all the rest, or a long file's one value."""

    when: TimeColumns
    sites: list[int] = field(default_factory=list)
    panels: list[int] = field(default_factory=list)
    panel_is_guess: bool = False  # a column such as "device" names panels only if it has several values
    name: int | None = None
    unit: int | None = None
    readings: list[int] = field(default_factory=list)
    facts: dict[str, int] = field(default_factory=dict)

    @property
    def roles(self) -> dict[int, str]:
        single = {self.name: "signal", self.unit: "unit"}
        return (
            {column: fact for fact, column in self.facts.items()}
            | {column: role for column, role in single.items() if column is not None}
            | self.when.roles
            | dict.fromkeys(self.sites, "site")
            | dict.fromkeys(self.panels, "panel")
        )


def _without_time(heading: Heading, context: Context) -> ReadError:
    headers = heading.headers
    if not any(header.cells for header in headers):
        return context.refusal("it has a header but no rows. Export a span that has data.", heading.line, NoTelemetry)
    named = [header for header in headers if set(tokens(header.label)) & words.TIME - {"t", "at", "index"}]
    if not named:
        cause = f"none of the columns ({listed(h.name for h in headers)}) holds dates or times."
        numbers = [h for h in headers if h.cells and all(re.fullmatch(r"\d{5,}([.,]\d+)?", cell) for cell in h.cells)]
        options = [Option(columns={header.label: "timestamp"}) for header in numbers[:2]]
        doubt = context.doubt(cause, options, heading.line, "Export it with a column of stamps.")
        doubt.likely, doubt.kind = False, NoTelemetry
        return doubt
    found = f"holds {quoted(named[0].cells[0])}, which is no full date or time" if named[0].cells else "is blank"
    cause = f"column {quoted(named[0].name)} {found}. Export stamps with year, month and day, such as 2024-06-01 13:30."
    return context.refusal(cause, heading.line, NoTelemetry)


def _states_production(header: Header) -> bool:
    meaning = meaning_of(header.label, header.unit)
    return meaning.quantity in ("power", "energy") and meaning.rank >= 2 and meaning.unit is not None


def _flow_column(headers: list[Header], layout: Layout, mapped: list[str | None]) -> tuple[int, int] | None:
    """A column that says which flow each row is of, such as consumption or generation; and the column of values."""
    free = [column for column, header in enumerate(headers) if column not in layout.roles and header.cells]
    numeric = [c for c in free if any(map(is_number, headers[c].cells[:50]))]
    named = [c for c in numeric if _states_production(headers[c]) or squeezed(headers[c].name) in words.AMOUNT_HEADERS]
    values = named if len(named) == 1 else numeric
    if len(values) != 1 or mapped[values[0]] not in (None, "value") or meaning_of(headers[values[0]].label).solar:
        return None
    rows = len(headers[values[0]].cells)
    stamps = list(zip(*(headers[column].cells for column in layout.when.roles), strict=False))
    for column in free:
        cells = headers[column].cells
        is_status = set(tokens(headers[column].label)) & words.NOT_A_READING
        if column in numeric or mapped[column] or is_status or len(cells) < rows or 2 * len(set(cells)) > max(rows, 2):
            continue
        said = {word for label in set(cells) for word in tokens(label)}
        if len(set(cells)) > 1:
            names_flows = said & words.FLOWS and len(set(stamps)) < len(stamps)
        else:  # the other flow's rows may come far down, but a plant may also be of the type "grid"
            names_flows = said & words.FLOWS - words.FED_TO_GRID - words.BATTERY or (
                len(numeric) == 1 and said & words.GENERATION
            )
        if names_flows:
            return column, values[0]
    return None


def find_layout(heading: Heading, columns: ColumnMap, context: Context) -> Layout:
    """Give each column its role. A glob never takes the time column, or a long file's name and value."""
    headers = heading.headers
    mapped = [columns.get(header) for header in headers]
    exact = [name if name in TIME_NAMES or columns.exact(h) else None for h, name in zip(headers, mapped, strict=True)]
    layout = Layout(find_time_columns(headers, exact))
    if not layout.roles:
        raise _without_time(heading, context)
    keys = [squeezed(header.name.rpartition(".")[2] or header.name) for header in headers]

    def find(role: str, names: Collection[str]) -> list[int]:
        """The columns mapped to the role, else the one with the best of the names."""
        free = sorted(set(range(len(headers))) - layout.roles.keys())
        refused = mapped if role in ("site", "panel") else exact
        known = [c for c in free if keys[c] in names and exact[c] is None and refused[c] != "ignore"]
        known.sort(key=lambda c: names.index(keys[c]) if isinstance(names, tuple) else not keys[c].endswith("id"))
        return [column for column in free if mapped[column] == role] or known[:1]

    def holds_readings(column: int) -> bool:
        """Under "Inverter" or "Plant" may stand its power, and under "state" a status."""
        header = headers[column]
        fractions = any(is_number(cell) and not cell.isdigit() and cell.count(".") < 2 for cell in header.cells)
        return not exact[column] and bool(header.unit or (fractions and len(set(header.cells)) > len(header.cells) / 2))

    layout.sites = [column for column in find("site", words.SITE_HEADERS) if not holds_readings(column)]
    layout.panels = [column for column in find("panel", words.PANEL_HEADERS) if not holds_readings(column)]
    values = find("value", words.VALUE_HEADERS)
    if values and (exact[values[0]] or not any(_states_production(h) for h in headers if h is not headers[values[0]])):
        is_status = keys[values[0]] == "state" and not exact[values[0]] and "entityid" not in keys
        layout.name = None if is_status else next(iter(find("signal", words.NAME_HEADERS)), None)
    layout.unit = next(iter(find("unit", words.UNIT_HEADERS)), None)
    if layout.name is None and (flow := _flow_column(headers, layout, mapped)):
        layout.name, values = flow[0], [flow[1]]
    if not layout.panels:
        guesses = [column for column in find("panel", words.MAYBE_PANEL_HEADERS) if not holds_readings(column)]
        layout.panels = [c for c in guesses if 2 * len(set(headers[c].cells)) <= len(headers[c].cells)]
        layout.panel_is_guess = True
    stated = {key: column for column, key in enumerate(keys) if exact[column] in (None, "site")}
    layout.facts = {fact: stated[key] for fact, names in words.FACT_HEADERS.items() for key in names & stated.keys()}
    others = sorted(set(range(len(headers))) - layout.roles.keys())
    layout.readings = others if layout.name is None else values[:1]
    return layout


def wide_headers(heading: Heading, layout: Layout) -> dict[int, Header]:
    """The columns that may hold readings. A unit column speaks for the one that plainly lacks a unit."""
    headers = {column: heading.headers[column] for column in layout.readings}
    units = heading.headers[layout.unit].cells if layout.unit is not None else ()
    measures = words.VALUE_HEADERS | words.POWER | words.ENERGY | words.SOLAR
    for column, header in headers.items():
        if (
            units
            and unit_of(units[0])
            and not header.unit
            and (len(headers) == 1 or set(tokens(header.name)) & measures)
        ):
            return headers | {column: replace(header, unit=units[0])}
    return headers


def long_headers(heading: Heading, layout: Layout, names: dict[str, Header]) -> dict[int, Header]:
    """A long table's names as headers. The value column's unit serves those that have none."""
    values = heading.headers[layout.readings[0]]
    stated = meaning_of(values.label).unit
    unit = values.unit or (stated.symbol if stated and stated.kind in ("power", "energy") else "")
    return {
        key: replace(header, unit=header.unit or ("" if meaning_of(header.label).unit and not values.unit else unit))
        for key, header in enumerate(names.values())
    }
