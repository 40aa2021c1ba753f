"""A list of sites with their zones, coordinates and capacities, from delimited text or a workbook."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from pvassets.config import Fleet, SiteConfig, parse_site
from pvassets.errors import ConfigError
from pvassets.readers import words
from pvassets.readers.binary import workbook_tables
from pvassets.readers.containers import members
from pvassets.readers.context import Context, listed, quoted
from pvassets.readers.sites import as_id
from pvassets.readers.table import Table
from pvassets.readers.text import find_encoding, text_table
from pvassets.readers.vocabulary import squeezed

_KINDS = {
    key.name: float if "float" in str(key.type) else int if key.type is int else str
    for key in fields(SiteConfig)
    if key.metadata and key.name not in ("columns", "panels", "also_named")
}
_OTHER_HEADERS = {
    "timezone": ("zone", "tz"),
    "latitude": words.FACT_HEADERS["latitude"],
    "longitude": words.FACT_HEADERS["longitude"],
    "capacity_kw": ("kw", "accapacitykw", "kwac", "sizekw", "systemsizekw"),
    "dc_capacity_kw": ("kwp", "capacitykwp", "installedcapacitykwp", "peakpowerkwp", "sizekwp", "kwdc"),
    "tilt": ("tiltdeg",),
    "azimuth": ("azimuthdeg",),
    "tariff_per_kwh": ("tariff",),
}
_KEY_OF = {header: key for key in _KINDS for header in (squeezed(key), *_OTHER_HEADERS.get(key, ()))}
_ID_HEADERS = ("id", "siteid", "site", *sorted(words.SITE_HEADERS), "name")  # the best first
_SMALL_NUMBERS = ("latitude", "longitude", "tilt", "azimuth")  # in these, a comma marks no thousands


@dataclass
class SiteList:
    """`tables` has the keys that each good row states, and `refusals` says what is wrong with each other row."""

    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    refusals: list[str] = field(default_factory=list)
    unused_headers: list[str] = field(default_factory=list)


def _tables(path: Path, context: Context) -> Iterator[Table]:
    with path.open("rb") as stream:
        for member in members(stream, context):
            if member.kind == "workbook":
                yield from workbook_tables(member)
            else:
                yield text_table(member.stream, find_encoding(member.stream, member.context), member.context)


def _value(key: str, text: str) -> Any:
    if _KINDS[key] is str:
        return text
    if key not in _SMALL_NUMBERS and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ConfigError(f"{key} is {quoted(text)}, where the comma may mark thousands or decimals. Leave it out.")
    try:
        number = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-").removesuffix("°"))
    except ValueError:
        raise ConfigError(f"{key} is {quoted(text)}; write a plain number.") from None
    return int(number) if _KINDS[key] is int and number.is_integer() else number


def _rows(table: Table, start: int) -> Iterator[tuple[int, list[str]]]:
    width = len(table.head[start])
    for chunk in table.chunks(start + 1, range(width), width):
        for row in chunk.iter_rows(named=True):
            cells = (row[str(column)] for column in range(width))
            yield row["line"], ["" if cell is None else str(cell).strip() for cell in cells]


def _read(table: Table, start: int, fleet: Fleet, defaults: Mapping[str, Any], timezone: str | None) -> SiteList:
    headers = [squeezed(cell) for cell in table.head[start]]
    id_column = headers.index(next(header for header in _ID_HEADERS if header in headers))
    columns = {_KEY_OF[header]: n for n, header in reversed(list(enumerate(headers))) if header in _KEY_OF}
    columns = dict(sorted(columns.items(), key=lambda item: item[1]))
    used = {id_column, *columns.values()}
    found = SiteList(
        unused_headers=[cell for n, cell in enumerate(table.head[start]) if cell.strip() and n not in used]
    )
    spellings = {site.lower(): site for site in (*fleet.sites, *fleet.problems)}
    other_names = {name: site.id for site in fleet.sites.values() for name in site.also_named}
    for line, cells in _rows(table, start):
        if not any(cells):
            continue
        site = as_id(cells[id_column], fleet.sites)
        site = other_names.get(cells[id_column]) or other_names.get(site) or site
        try:
            if site in found.tables or spellings.get(site.lower(), site) != site:
                raise ConfigError(f"there is a site {spellings[site.lower()]!r} already. Give each one id, once.")
            values = {key: _value(key, cells[column]) for key, column in columns.items() if cells[column]}
            if timezone and site.lower() not in spellings:
                values.setdefault("timezone", timezone)
            known = (
                {key: value for key, value in vars(fleet.sites[site]).items() if value} if site in fleet.sites else {}
            )
            parse_site(site, values, {key: value for key, value in {**defaults, **known}.items() if key != "id"})
        except ConfigError as error:
            cause = str(error).removeprefix("fleet.toml: ")
            if ".timezone is missing" in cause:
                cause = f"the site {site!r} has no time zone. Fill in a `timezone` column, or pass --timezone."
            found.refusals.append(f"{table.context.place(line)}: {cause}")
        else:
            found.tables[site], spellings[site.lower()] = values, site
    return found


def read_site_list(path: Path, fleet: Fleet, defaults: Mapping[str, Any], timezone: str | None = None) -> SiteList:
    """The first table with a column of site ids. `timezone` is for new sites whose rows state none."""
    context, first_row = Context(path.name, fleet.unsorted, {}), list[str]()
    for table in _tables(path, context):
        first_row = first_row or next(iter(table.head), [])
        for start, cells in enumerate(table.head):
            if set(map(squeezed, cells)) & set(_ID_HEADERS):
                return _read(table, start, fleet, defaults, timezone)
    raise context.refusal(f"none of {listed(first_row)} is a column of site ids. Name that column `site`.")
