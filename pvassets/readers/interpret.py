"""One table into telemetry: read it through, take the decisions that need all of it, then convert it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from pvassets.readers import words, zones
from pvassets.readers.behaviour import Treatment, reconciled, treatment
from pvassets.readers.cells import Cells, read_cells
from pvassets.readers.channels import EXTRAS, PRODUCTION, Candidates, choose_channels
from pvassets.readers.column_map import ColumnMap
from pvassets.readers.context import Context, NoProduction, quoted
from pvassets.readers.convert import Converter
from pvassets.readers.dates import choose_order, date_readings
from pvassets.readers.grids import unfolded
from pvassets.readers.headers import Header, Heading, find_heading
from pvassets.readers.layout import Layout, find_layout, long_headers, wide_headers
from pvassets.readers.proposals import propose
from pvassets.readers.scrutiny import check_production, without_mains
from pvassets.readers.sites import SiteIds, site_facts, site_ids
from pvassets.readers.stamps import DAY_US, zone_in_header
from pvassets.readers.survey import survey
from pvassets.readers.table import Table
from pvassets.readers.vocabulary import squeezed, tokens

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
    cut_short: bool = False


def _read(table: Table, heading: Heading, layout: Layout, mapping: ColumnMap) -> tuple[Cells, Candidates]:
    """A wide table's channels are known from its header, and a long table's only once it has been read."""
    by_panel = bool(layout.panels) and not layout.panel_is_guess
    if layout.name is None:
        channels = choose_channels(wide_headers(heading, layout), mapping, by_panel, heading.line, table.context)
        cells = read_cells(table, heading, layout, list(channels))
    else:
        cells = read_cells(table, heading, layout, layout.readings)
        headers = long_headers(heading, layout, cells.names)
        channels = choose_channels(headers, mapping, by_panel, heading.line, table.context) if headers else {}
    spoilt = [k for k, c in channels.items() if c.meaning.quantity in EXTRAS and not c.sure and cells.is_garbled(k)]
    return cells, {key: channel for key, channel in channels.items() if key not in spoilt}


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
    labelled = any(0 < 2 * len(set(header.cells)) <= len(header.cells) for header in spare)
    if labelled or not timed or len(cells.facts) > len(cells.layout.facts):
        otherwise = "Map the column that tells them apart to panel, site or time, or export them with one that does."
        raise NoProduction(f"{context.place(line)}: {cause}.", otherwise=otherwise)
    context.note(f"{cause.capitalize()}, first at {context.row_word} {line}; cleaning takes the middle of each.")


def _samples(settled: _Settled, channels: Candidates, spare: list[Header], context: Context) -> dict[int, pl.DataFrame]:
    """Each channel is judged by the first frame in which it varies: a frame may hold nothing but a night."""
    cells, samples = settled.cells, {}
    waiting = {key for key in channels if cells.good[key]}
    for frame in settled:
        sample = zones.by_series(frame.filter(pl.col("key").is_in(waiting)), "wall", "offset")
        _check_repeats(sample, spare, cells, context)
        for (key,), rows in sample.partition_by("key", as_dict=True).items():
            varies = rows["value"].n_unique() > 10
            if varies or key not in samples:
                samples[key] = rows
            if varies:
                waiting.discard(key)
        if not waiting:
            break
    return dict(sorted(samples.items()))


def _treatments(
    samples: dict[int, pl.DataFrame], channels: Candidates, timed: bool, context: Context
) -> dict[int, Treatment]:
    found = {key: treatment(channels[key], rows, timed, context) for key, rows in samples.items()}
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
    table, mapping = unfolded(table), ColumnMap(table.context.settings.columns)
    heading = find_heading(table)
    layout = find_layout(heading, mapping, table.context)
    try:
        return _interpret(table, heading, replace(layout), mapping)
    except NoProduction as doubt:
        doubt.options = propose(survey(table, heading, layout), mapping)
        raise


def _interpret(table: Table, heading: Heading, layout: Layout, mapping: ColumnMap) -> Part:
    context = table.context
    cells, channels = _read(table, heading, layout, mapping)
    order = _date_order(cells, channels, heading, context)
    cells.check_numbers({key: channel.header for key, channel in channels.items()}, context)
    units = [channel.meaning.unit for channel in channels.values() if channel.meaning.quantity not in EXTRAS]
    in_watts = all(unit and unit.scale == 1 for unit in units)
    if layout.panel_is_guess and len(cells.panels) < 2:
        layout.panels = []
    ids = site_ids(cells, context)
    settled = _Settled(cells, order, cells.numbers.thousands_mark(in_watts), ids, bool(layout.panels))

    used = {*layout.roles, *(channels if layout.name is None else layout.readings)}
    spare = [header for column, header in enumerate(heading.headers) if column not in used and not mapping.get(header)]
    samples = _samples(settled, channels, spare, context)
    treatments = _treatments(without_mains(samples, channels, context), channels, cells.clock.timed, context)
    check_production(samples, channels, cells, table)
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
    return Part(
        frames,
        described,
        site_facts(cells, ids),
        production,
        cells.clock.garbled.count + cells.torn.count,
        cells.cut_short,
    )
