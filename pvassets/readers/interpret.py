"""One table into telemetry: read it through, take the decisions that need all of it, then convert it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from pvassets.readers import words, zones
from pvassets.readers.behaviour import Treatment, reconciled, treatment
from pvassets.readers.cells import Cells, read_cells
from pvassets.readers.channels import PRODUCTION, Candidates, choose_channels
from pvassets.readers.column_map import ColumnMap
from pvassets.readers.context import Context, quoted
from pvassets.readers.convert import Converter
from pvassets.readers.dates import choose_order, date_readings
from pvassets.readers.headers import Header, Heading, find_heading
from pvassets.readers.layout import Layout, find_layout
from pvassets.readers.sites import SiteIds, site_facts, site_ids
from pvassets.readers.stamps import DAY_US, zone_in_header
from pvassets.readers.table import Table
from pvassets.readers.vocabulary import squeezed, tokens, unit_of

_YEAR_US = 365 * DAY_US


@dataclass(frozen=True)
class Source:
    """A column that production is read from."""

    header: str  # as written, with the words of the header rows around it
    unit: str  # W, kW, Wh, kWh ...
    signal: str  # power_w, energy_wh, energy_day_wh or energy_total_wh
    panel: str | None = None  # the panel that the header names


@dataclass(frozen=True)
class Part:
    """What one table gave. `frames` can be gone through once."""

    frames: Iterator[pl.DataFrame]
    columns: dict[str, str]
    site_facts: dict[str, dict[str, float]]
    production: list[Source]
    torn_rows: int = 0


def _wide_headers(heading: Heading, layout: Layout) -> dict[int, Header]:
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


def _read(table: Table, heading: Heading, layout: Layout, mapping: ColumnMap) -> tuple[Cells, Candidates]:
    """A wide table's channels are known from its header, and a long table's only once it has been read."""
    by_panel = bool(layout.panels) and not layout.panel_is_guess
    if layout.name is None:
        channels = choose_channels(_wide_headers(heading, layout), mapping, by_panel, heading.line, table.context)
        return read_cells(table, heading, layout, list(channels)), channels
    cells = read_cells(table, heading, layout, layout.readings)
    unit = heading.headers[layout.readings[0]].unit
    headers = {key: replace(header, unit=header.unit or unit) for key, header in enumerate(cells.names.values())}
    return cells, choose_channels(headers, mapping, by_panel, heading.line, table.context) if headers else {}


def _by_daylight(cells: Cells, channels: Candidates, orders: list[str], context: Context) -> list[str]:
    """For a file of one day: no day produces for longer than the sun is up, which may rule out one reading."""
    keys = [key for key, channel in channels.items() if channel.meaning.quantity == "power"]
    power = next(iter(cells.spool)).filter(pl.col("key").is_in(keys))
    lit = power.filter(pl.col("value") > 0.002 * pl.col("value").max())
    hours = (lit.select(pl.col("micros").max() - pl.col("micros").min()).item() or 0) / DAY_US * 24
    days, zone = date_readings(next(iter(cells.clock.codes))), context.settings.timezone
    spare = {order: (zones.day_length_h(zone, days[order]) or 24) - hours for order in orders}
    fits = [order for order in orders if spare[order] > -0.75]
    if len(fits) != 1 or not -0.3 < spare[fits[0]] < 2:
        return orders
    context.note(
        f"The date is read as {days[fits[0]]}: read the other way, the day is too short in {zone} "
        f"for {hours:.1f} hours of production."
    )
    return fits


def _date_order(cells: Cells, channels: Candidates, heading: Heading, context: Context) -> str:
    clock = cells.clock
    orders = choose_order(clock.counts, f"{heading.title} {context.part} {context.name}", not clock.timed, context)
    if len(orders) > 1 and clock.from_title and cells.spool.rows:
        orders = _by_daylight(cells, channels, orders, context)
    if len(orders) > 1:
        raise clock.ambiguity(orders)
    clock.check(orders[0])
    return orders[0]


@dataclass(frozen=True)
class _Settled:
    """The first pass's frames with `wall`, site ids and numbers as the whole file decides them."""

    cells: Cells
    order: str
    thousands_mark: str | None
    ids: SiteIds
    with_panels: bool

    def __iter__(self) -> Iterator[pl.DataFrame]:
        value = pl.col("value")
        if self.thousands_mark:
            value = pl.when(pl.col("mark") == self.thousands_mark).then((value * 1000).round()).otherwise(value)
        columns = {
            "value": value,
            "site": pl.lit(self.ids[None]) if None in self.ids else pl.col("site").replace(self.ids),
            "panel": pl.col("panel") if self.with_panels else pl.lit(None, pl.String),
            "wall": self.cells.clock.wall(self.order).clip(-200 * _YEAR_US, 7000 * _YEAR_US),
        }
        for frame in self.cells.spool:
            yield frame.select("line", "offset", "key", "unit", **columns).drop_nulls("wall")


def _check_repeats(sample: pl.DataFrame, spare: list[Header], cells: Cells, context: Context) -> None:
    """Many rows with one stamp and different values are several units that no column has told apart."""
    repeat = (pl.col("series").diff() == 0) & (pl.col("wall").diff() == 0) & (pl.col("offset").fill_null(0).diff() == 0)
    # Daylight saving repeats an hour at night, which is why zeros do not count.
    lit = sample.with_columns(clash=repeat & (pl.col("value").diff() != 0)).filter(pl.col("value") != 0)
    clashes = lit.filter("clash")
    if clashes.height <= max(0.3 * lit.height, 4):
        return
    line, timed = clashes["line"][0], cells.clock.timed
    cause = f"many rows share a {'stamp' if timed else 'date'} but differ in value"
    hours = sample["wall"] % DAY_US * 24 // DAY_US
    if timed and hours.is_between(1, 12).all() and (hours < 4).any():
        raise context.refusal(
            f"{cause}: the hours run from 1 to 12. Export them with AM and PM, or from 0 to 23.", line
        )
    facts = [cells.clock.heading.headers[column].name for column in cells.layout.facts.values()]
    if len(cells.facts) > len(facts):
        raise context.refusal(
            f"{cause}. If they are different sites, {context.mapping(facts[0], 'site')}, and likewise for each "
            "further column that it takes to tell them apart.",
            line,
        )
    if labels := [header for header in spare if 0 < 2 * len(set(header.cells)) <= len(header.cells)]:
        likely = max(labels, key=lambda header: (len(set(header.cells)) > 1, not header.cells[0][:1].isdigit()))
        fix = context.mapping(likely.name, "panel")
        raise context.refusal(
            f"{cause}. If {quoted(likely.name)} tells them apart, {fix}; or name it site or time.", line
        )
    if not timed:
        raise context.refusal(
            f"{cause}. Export the time of day with them, or map the column that has it to time.", line
        )
    context.note(f"{cause.capitalize()}, first at {context.row_word} {line}; cleaning takes the middle of each.")


def _treatments(settled: _Settled, channels: Candidates, spare: list[Header], context: Context) -> dict[int, Treatment]:
    """Each channel is judged by the first frame in which it varies: a frame may hold nothing but a night."""
    cells, samples = settled.cells, {}
    waiting = {key for key in channels if cells.good[key]}
    for frame in settled:
        sample = zones.by_series(frame.filter(pl.col("key").is_in(waiting)), "wall", "offset")
        _check_repeats(sample, spare, cells, context)
        for (key,), rows in sample.select("key", "series", "wall", "value").partition_by("key", as_dict=True).items():
            varies = rows["value"].n_unique() > 10
            if varies or key not in samples:
                samples[key] = rows
            if varies:
                waiting.discard(key)
        if not waiting:
            break
    found = {key: treatment(channels[key], samples[key], cells.clock.timed, context) for key in sorted(samples)}
    idle = {key for key, rows in samples.items() if not channels[key].sure and rows["value"].n_unique() == 1}
    return reconciled({key: how for key, how in found.items() if how}, idle, context)


def _stated_zone(time_header: str, heading: Heading, context: Context) -> str | int | None:
    """The zone that the time column's header names; else UTC if the title or a column says so and `clock` is unset."""
    zone = zone_in_header(time_header, context.settings.clock_zone)
    in_title = re.search(r"(?i)(time ?zone|zeitzone|times?( are)? in)\W+(UTC|GMT)\b(?! ?[-+])", heading.title)
    in_column = any(squeezed(h.name) in ("timezone", "tz") and set(h.cells) == {"UTC"} for h in heading.headers)
    if zone is None and context.settings.clock is None and (in_title or in_column):
        zone = 0
    if zone is not None:
        name = zone if isinstance(zone, str) else f"UTC{zone / 3600:+g}".removesuffix("+0")
        context.note(f"Stamps without an offset are read in {name}, as the file says.")
    return zone


def _described(
    heading: Heading, cells: Cells, channels: Candidates, treatments: dict[int, Treatment]
) -> dict[str, str]:
    layout = cells.layout
    roles = layout.roles | ({} if layout.name is None else {layout.readings[0]: "value"})
    described = {header.label: roles.get(column, "ignored") for column, header in enumerate(heading.headers)}
    described |= {name: "ignored" for name in cells.names if name not in described}
    for key, channel in channels.items():
        if key in treatments or not cells.good[key]:
            described[channel.header.label] = treatments[key].description if key in treatments else "blank"
    return described


def interpret(table: Table) -> Part:
    """Read one table through, and refuse it now if anything about it is wrong or ambiguous."""
    context, mapping = table.context, ColumnMap(table.context.settings.columns)
    heading = find_heading(table)
    layout = find_layout(heading, mapping, context)
    cells, channels = _read(table, heading, layout, mapping)
    order = _date_order(cells, channels, heading, context)
    cells.check_numbers({key: channel.header for key, channel in channels.items()}, context)
    in_watts = all(channel.meaning.unit and channel.meaning.unit.scale == 1 for channel in channels.values())
    if layout.panel_is_guess and len(cells.panels) < 2:
        layout.panels = []
    ids = site_ids(cells, context)
    settled = _Settled(cells, order, cells.numbers.thousands_mark(in_watts), ids, bool(layout.panels))

    used = {*layout.roles, *(channels if layout.name is None else layout.readings)}
    spare = [header for column, header in enumerate(heading.headers) if column not in used and not mapping.get(header)]
    treatments = _treatments(settled, channels, spare, context)
    frames: Iterator[pl.DataFrame] = iter(())
    if treatments:
        time_header = " ".join(heading.headers[column].around for column in layout.when.roles).strip()
        said = set(tokens(time_header))
        ends = cells.clock.timed and bool(said & words.END) and not said & {"from", "von", "van", "start"}
        if ends:
            context.note(f"{quoted(time_header)} is read as the end of each interval.")
        descending = next(iter(settled)).select(pl.col("wall").diff().sign().sum() < 0).item()
        zone = _stated_zone(time_header, heading, context)
        frames = Converter(cells, treatments, sorted(set(ids.values())), zone, ends, descending, context).frames(
            settled
        )
    production = [
        Source(channels[key].header.label, how.unit.symbol, how.signal, how.panel)
        for key, how in treatments.items()
        if channels[key].meaning.quantity in PRODUCTION
    ]
    described = _described(heading, cells, channels, treatments)
    return Part(frames, described, site_facts(cells, ids), production, cells.clock.garbled.count)
