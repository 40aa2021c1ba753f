"""What the rows of `events.csv` mean. A bad row is named, and stops no other."""

import difflib
import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import polars as pl

from pvassets.config import Fleet, Home
from pvassets.errors import ReadError
from pvassets.intake.events_file import as_name, open_events
from pvassets.readers.context import quoted
from pvassets.readers.dates import date_readings
from pvassets.warehouse.frames import schema_of
from pvassets.warehouse.tables.events import KINDS

_OTHER_KINDS = {
    "washed": "cleaned", "wash": "cleaned", "clean": "cleaned", "cleaning": "cleaned", "repair": "repaired",
    "replacement": "replaced", "curtailment": "curtailed", "dismiss": "dismissed",
}  # fmt: skip
_TIME_OF_DAY = re.compile(r"[ T]+\d\d?:\d\d.*")  # spreadsheets add one to a date
_YEARS = range(1970, 2200)  # any other is a slip of the hand


def _readings(text: str) -> dict[str, date]:
    """The date under each order in which people write such a text."""
    text = _TIME_OF_DAY.sub("", text)
    found = {order: day for order, day in date_readings(text).items() if day.year in _YEARS}
    if len(set(found.values())) > 1:
        unheard_of = {"mdy"} if "." in text else set()
        unheard_of |= set() if "-" in text else {"ymd"}
        found = {order: day for order, day in found.items() if order not in unheard_of}
    return found


def _shown_order(texts: Iterable[str]) -> str | None:
    """The order that a file's dates prove, as 25/03/2024 does, unless they prove two."""
    proven = {next(iter(found)) for text in texts if "." not in text and len(found := _readings(text)) == 1}
    return proven.pop() if len(proven) == 1 else None


def _day(column: str, text: str, order: str | None) -> date | None:
    if not text:
        return None
    found = _readings(text)
    days = sorted(set(found.values()))
    if not days:
        raise ReadError(f"{column} is {quoted(text)}, which is no date. Write it as 2024-09-07.")
    if len(days) > 1 and order not in found:
        raise ReadError(f"{column} is {quoted(text)}, which may be {' or '.join(map(str, days))}. Write it so.")
    return days[0] if len(days) == 1 else found[str(order)]


def _known_site(name: str, fleet: Fleet) -> str | None:
    if name in fleet.sites:
        return name
    return next((site for site in (*fleet.sites, *fleet.problems) if site.lower() == name.lower()), None)


def parse_event(cells: Mapping[str, str], fleet: Fleet, order: str | None = None) -> dict[str, Any]:
    """A row of the table `events`. Raises ReadError with the cause and the fix."""
    name, kind = cells.get("site", ""), as_name(cells.get("kind", ""))
    if (site := _known_site(name, fleet)) is None:
        close = difflib.get_close_matches(name, fleet.sites, n=1)
        fix = f'Did you mean "{close[0]}"?' if close else "Write a site's id as it stands there."
        raise ReadError(f"the site {quoted(name)} is not in fleet.toml. {fix}")
    if (kind := _OTHER_KINDS.get(kind, kind)) not in KINDS:
        raise ReadError(f"the kind {quoted(cells.get('kind', ''))} is not known. Write one of {', '.join(KINDS)}.")
    order = order or (fleet.sites[site].date_order if site in fleet.sites else None)
    first, last = (_day(column, cells.get(column, ""), order) for column in ("first_day", "last_day"))
    if first is None and kind != "dismissed":
        raise ReadError("first_day is empty. Write the day, such as 2024-09-07.")
    if first and last and last < first:
        raise ReadError(f"last_day, {last}, is before first_day, {first}. Mend one of them.")
    return {
        "site": site,
        "kind": kind,
        "first_day": first,
        "last_day": last if last or kind == "dismissed" else first,
        "panel": cells.get("panel") or None,
        "problem": as_name(cells.get("problem", "")) or None,
        "note": cells.get("note") or None,
    }


def read_events(home: Home, fleet: Fleet, previous: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The tables `events` and `refused_events`. While the file cannot be read at all, `previous` stands."""
    events: list[dict[str, Any]] = []
    refused: list[dict[str, Any]] = []
    try:
        rows = open_events(home).rows
    except ReadError as error:
        rows, events = (), previous.to_dicts()
        refused.append({"reason": f"{error} Until then, the events that were read before still hold."})
    order = _shown_order(cells.get(column, "") for _, cells in rows for column in ("first_day", "last_day"))
    for line, cells in rows:
        try:
            events.append(parse_event(cells, fleet, order))
        except ReadError as error:
            reason = f"{home.events.name}, line {line}: {error}"
            refused.append({"line": line, "site": _known_site(cells["site"], fleet), "reason": reason})
    return {
        "events": pl.DataFrame(events, schema=schema_of("events")).unique(maintain_order=True),
        "refused_events": pl.DataFrame(refused, schema=schema_of("refused_events")),
    }
