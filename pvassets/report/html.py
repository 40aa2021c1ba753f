"""What the report's pages share: templates, number formats and tables."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

MOST_ROWS = 500  # of a table on a site's page
NOTHING = "–"
_WEATHER_CREDITS = {
    "open-meteo": "Weather data by Open-Meteo.com (CC BY 4.0).",
    "nasa-power": "Weather data from the NASA Langley Research Center POWER project.",
}


@dataclass(frozen=True)
class Cell:
    """`number` is what it sorts by, `note` stands under the text, and `day` opens that day's power."""

    text: str = NOTHING
    number: float | None = None
    note: str | None = None
    link: str | None = None
    badge: str | None = None
    day: tuple[object, str | None] | None = None  # the day, and the panel
    bar: Sequence[Any] = ()


@dataclass(frozen=True)
class Listing:
    """A table that sorts and filters. A column is (header, kind), where kind is `name`, `short`, `number` or `long`."""

    title: str
    columns: Sequence[tuple[str, str]]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()


def listing(
    title: str,
    columns: dict[str, str],
    rows: Iterable[Sequence[Any]],
    notes: Sequence[str] = (),
    most: int | None = MOST_ROWS,
) -> Listing:
    """Plain values become cells, and a column with nothing in it is left out."""
    cells = [
        [value if isinstance(value, Cell) else Cell(NOTHING if value is None else str(value)) for value in row]
        for row in rows
    ]
    if most and len(cells) > most:
        cells, notes = cells[:most], [*notes, f"These are the first {most} of {len(cells):,} rows."]
    used = [n for n in range(len(columns)) if any(row[n].text != NOTHING or row[n].note for row in cells)]
    headers = list(columns.items())
    return Listing(title, [headers[n] for n in used], [[row[n] for n in used] for row in cells], notes)


def weather_credits(sources: Iterable[str]) -> list[str]:
    """What the services' licences ask of a page that rests on their data."""
    return [_WEATHER_CREDITS[source] for source in sorted(set(sources) & set(_WEATHER_CREDITS))]


def amount(value: float | None) -> str:
    if value is None:
        return NOTHING
    value = round(value, 1) + 0
    return f"{value:,.1f}" if abs(value) < 10 and value != round(value) else f"{round(value):,}"


def percent(value: float | None, digits: int = 1) -> str:
    return NOTHING if value is None else f"{round(value, digits + 2) + 0:.{digits}%}"


def amount_cell(value: float | None, note: str | None = None) -> Cell:
    return Cell(amount(value), value, note)


def percent_cell(value: float | None, digits: int = 1) -> Cell:
    return Cell(percent(value, digits), value)


def words(name: str | None) -> str:
    return NOTHING if name is None else name.replace("_", " ")


def _prose(text: str) -> Markup:
    """Escaped text in which no date breaks across lines, and `code` is set as such."""
    text = re.sub(r"\b\d{4}-\d\d-\d\d\b", r'<span class="day">\g<0></span>', str(escape(text)))
    return Markup(re.sub(r"`([\w .-]+)`", r"<code>\1</code>", text))


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pvassets.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        auto_reload=False,
    )
    templates.filters.update(amount=amount, percent=percent, words=words, prose=_prose)
    templates.policies["json.dumps_function"] = json.dumps
    templates.policies["json.dumps_kwargs"] = {"default": str, "separators": (",", ":")}
    return templates


def render(template: str, **values: Any) -> bytes:
    return _templates().get_template(template).render(values).encode(errors="replace")
