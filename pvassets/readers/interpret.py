"""One table into telemetry: the decisions that need the whole file, then the second pass that applies them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from pvassets.config import SITE_ID
from pvassets.readers import limits, words, zones
from pvassets.readers.behaviour import Treatment, treatment
from pvassets.readers.cells import Cells, read_cells
from pvassets.readers.channels import PRODUCTION, SITE_WIDE, Candidates, choose_channels
from pvassets.readers.clock import Tally
from pvassets.readers.context import Context, counted, listed, quoted
from pvassets.readers.dates import choose_order, date_readings, plain_letters
from pvassets.readers.headers import Heading, find_heading
from pvassets.readers.layout import ColumnMap, Layout, find_layout
from pvassets.readers.spool import SCHEMA
from pvassets.readers.stamps import DAY_US, zone_in_header
from pvassets.readers.table import Table
from pvassets.readers.vocabulary import tokens, unit_of

_EPOCH = date(1970, 1, 1)
_FACT_RANGES = {"latitude": (-90, 90), "longitude": (-180, 180), "capacity_kw": (0.001, 1e8)}


@dataclass(frozen=True)
class Part:
    """What one table gave. `frames` can be gone through once."""

    frames: Iterator[pl.DataFrame]
    columns: dict[str, str]
    site_facts: dict[str, dict[str, float]]


def _site_ids(cells: Cells, context: Context) -> dict[str | None, str]:
    """The site id for each value of the site column."""
    named = [site for site in cells.sites if site is not None]
    if len(named) < 2:
        return dict.fromkeys([None, *named], named[0] if named and named[0] in context.sites else context.settings.id)
    if None in cells.sites:
        raise context.refusal("the row names no site, though others do. Fill in its site.", cells.sites[None])
    ids: dict[str | None, str] = {}
    for site in named:
        slug = re.sub(r"[^A-Za-z0-9_.-]+", "-", plain_letters(site)).strip("-_.")
        ids[site] = site if SITE_ID.fullmatch(site) else slug
        if not SITE_ID.fullmatch(ids[site]) or (
            ids[site] != site and (slug in named or list(ids.values()).count(slug) > 1)
        ):
            cause = f"{quoted(site)} gives no site id of its own. Rename it, with letters, digits, '_', '.' and '-'."
            raise context.refusal(cause, cells.sites[site])
    if changed := [site for site in named if ids[site] != site]:
        context.note(f"Site names became ids: {listed(changed, 3)} are {listed((ids[site] for site in changed), 3)}.")
    return ids


def _site_facts(cells: Cells, ids: dict[str | None, str]) -> dict[str, dict[str, float]]:
    stated: dict[tuple[str, str], set[float]] = {}
    for site, fact, value in cells.facts:
        if site in ids:
            stated.setdefault((ids[site], fact), set()).add(value)
    facts: dict[str, dict[str, float]] = {}
    for (site, fact), (value, *others) in sorted(stated.items()):
        low, high = _FACT_RANGES[fact]
        if not others and low <= value <= high and value != 0 and (fact != "capacity_kw" or len(cells.panels) < 2):
            facts.setdefault(site, {})[fact] = value
    return facts


def _date_order(cells: Cells, channels: Candidates, heading: Heading, context: Context) -> str:
    clock = cells.clock
    orders = choose_order(clock.counts, f"{heading.title} {context.part} {context.name}", not clock.timed, context)
    if len(orders) > 1 and clock.from_title and cells.spool.rows:
        # One day of production has a length, and no day produces for longer than the sun is up.
        keys = [key for key, channel in channels.items() if channel.meaning.quantity == "power"]
        lit = (
            next(iter(cells.spool))
            .filter(pl.col("key").is_in(keys))
            .filter(pl.col("value") > 0.002 * pl.col("value").max())
        )
        hours = (lit.select(pl.col("micros").max() - pl.col("micros").min()).item() or 0) / DAY_US * 24
        days = date_readings(next(iter(clock.codes)))
        spare = {order: (zones.day_length_h(context.settings.timezone, days[order]) or 24) - hours for order in orders}
        if len(fits := [order for order in orders if spare[order] > -0.75]) == 1 and -0.3 < spare[fits[0]] < 2:
            orders = fits
            context.note(
                f"The date is read as {days[fits[0]]}: read the other way, the day is too short in "
                f"{context.settings.timezone} for {hours:.1f} hours of production."
            )
    if len(orders) > 1:
        raise clock.ambiguity(orders)
    clock.check(orders[0])
    return orders[0]


def _check_repeats(
    sample: pl.DataFrame, heading: Heading, layout: Layout, channels: Candidates, timed: bool, context: Context
) -> None:
    """Many rows with one stamp and different values are several units that no column has told apart."""
    repeat = (
        (pl.col("series").diff() == 0)
        & (pl.col("wall").diff() == 0)
        & pl.col("offset").eq_missing(pl.col("offset").shift())
    )
    lit = sample.with_columns(clash=repeat & (pl.col("value").diff() != 0)).filter(pl.col("value") != 0)
    if lit["clash"].sum() <= max(0.3 * lit.height, 4):
        return
    line = lit.filter("clash")["line"][0]
    spare = [
        h
        for c, h in enumerate(heading.headers)
        if c not in layout.roles
        and (c not in channels or layout.name is not None)
        and c not in layout.readings[: 1 if layout.name is not None else 0]
        and h.cells
    ]
    spare = [header for header in spare if 2 * len(set(header.cells)) <= len(header.cells) or not timed]
    if spare:
        likely = max(spare, key=lambda header: (len(set(header.cells)) > 1, not header.cells[0][:1].isdigit()))
        role = "panel" if timed or len(set(likely.cells)) < 10 else "time"
        raise context.refusal(
            f"many rows share a stamp but differ in value. If {quoted(likely.name)} tells them apart, "
            f"{context.mapping(likely.name, role)}; name it panel for an inverter or panel, or site for a site.",
            line,
        )
    if not timed:
        raise context.refusal("many rows share a date but differ in value. Export the time of day with them.", line)
    context.note(
        f"Many rows share a stamp but differ in value, first at {context.row_word} {line}; cleaning takes their middle."
    )


@dataclass
class _SecondPass:
    cells: Cells
    channels: Candidates
    treatments: dict[int, Treatment]
    ids: dict[str | None, str]
    stated_zone: str | int | None
    stamps: str | None  # "end" where the header says so
    descending: bool
    context: Context

    def _of_key(self, values: dict[int, object], kind: type[pl.DataType]) -> pl.Expr:
        if len(set(values.values())) == 1:
            return pl.lit(next(iter(values.values())), kind)
        return pl.col("key").replace_strict(list(values), pl.Series(list(values.values()), dtype=kind))

    def _values(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Values in base units, with each channel's signal and panel."""
        treatments, value = self.treatments, pl.col("value")
        scale = self._of_key({key: t.unit.scale for key, t in treatments.items()}, pl.Float64)
        shift = self._of_key({key: t.unit.shift for key, t in treatments.items()}, pl.Float64)
        kind = self._of_key({key: t.unit.kind for key, t in treatments.items()}, pl.String)
        for text in sorted(self.cells.units):  # a unit in the cell overrides the column's, as in "850 W" above "1.2 kW"
            if unit := unit_of(text):
                own = (pl.col("unit") == text) & (kind == unit.kind)
                scale, shift = (
                    pl.when(own).then(unit.scale).otherwise(scale),
                    pl.when(own).then(unit.shift).otherwise(shift),
                )
        factors = {
            key: t.sign * (0.1 if t.signal == "snow_depth_cm" else 24 if t.mean_of_day else 1)
            for key, t in treatments.items()
        }
        produces = any(c.meaning.quantity in (*PRODUCTION, "voltage_v") for c in self.channels.values())
        shared = {key: t.signal in SITE_WIDE or not produces for key, t in treatments.items()}
        own_panel = self._of_key({key: self.channels[key].panel for key in treatments}, pl.String)
        row_panel = pl.when(~self._of_key(dict(shared), pl.Boolean)).then("panel")
        return frame.with_columns(
            value=(value * scale + shift) * self._of_key(dict(factors), pl.Float64) + 0.0,
            signal=self._of_key({key: t.signal for key, t in treatments.items()}, pl.String),
            unit_name=pl.coalesce(pl.concat_str(row_panel, own_panel, separator=" "), row_panel, own_panel),
        )

    def _instants(self, frame: pl.DataFrame, site: str, repeated: bool) -> pl.DataFrame:
        """Add `ts`. In a repeated hour it is null, unless `repeated` says that these are all the rows of such hours."""
        config = self.context.sites.get(site, self.context.settings)
        zone = self.stated_zone if isinstance(self.stated_zone, str) else config.clock_zone
        wall, offset = pl.col("wall"), pl.col("offset").cast(pl.Int64)
        if isinstance(self.stated_zone, int):
            offset = offset.fill_null(self.stated_zone)
        ends = (self.stamps or config.stamps) == "end" and self.cells.clock.timed
        ts = wall - offset * 1_000_000
        if self.cells.clock.timed and not isinstance(self.stated_zone, int) and frame["offset"].has_nulls():
            local = zones.instant(wall, zone, zones.second_pass(self.descending) if repeated else "null")
            ts = pl.coalesce(ts, local)
        frame = frame.with_columns(ts=ts)
        if ends and frame["ts"].has_nulls():  # the last interval before the clocks go forward ends on the skipped hour
            skipped = zones.instant(wall, zone, "earliest").is_null()
            frame = frame.with_columns(
                pl.col("ts").fill_null(pl.when(skipped).then(zones.instant(wall - 1, zone, "earliest") + 1))
            )
        counter = pl.col("signal") == "energy_total_wh"
        if any(t.daily for t in self.treatments.values()):
            daily = self._of_key({key: t.daily for key, t in self.treatments.items()}, pl.Boolean)
            frame = frame.with_columns(
                ts=pl.when(daily).then(self._daily_instant(config.timezone, config.stamps == "end")).otherwise("ts")
            )
        else:
            daily = pl.lit(False)
        if ends:
            step = self._of_key({key: t.step_us for key, t in self.treatments.items()}, pl.Int64)
            frame = frame.sort(*zones.SERIES, "ts")
            frame = frame.with_columns(
                ts=pl.when(daily | counter).then("ts").otherwise(pl.col("ts") - zones.interval_length(step))
            )
        skips = zones.instant(wall, zone, "earliest").is_null() if frame["ts"].has_nulls() else pl.lit(False)
        return frame.with_columns(
            day=zones.local_day(pl.col("ts"), config.timezone), skipped=pl.col("ts").is_null() & skips
        )

    def _daily_instant(self, timezone: str, ends: bool) -> pl.Expr:
        """A day's value belongs to the date as written, unless an offset or a clock puts it at a local midnight."""
        wall, counter = pl.col("wall"), pl.col("signal") == "energy_total_wh"
        at_midnight = wall % DAY_US == 0
        local = zones.local_day(pl.col("ts"), timezone).cast(pl.Int64)
        day = pl.when(at_midnight | local.is_null()).then(wall // DAY_US).otherwise(local)
        if not ends:
            return pl.when(counter & ~at_midnight).then("ts").otherwise(zones.day_start(day, timezone))
        if not self.cells.clock.timed:
            return (
                pl.when(counter)
                .then(zones.day_start(day + 1, timezone) - 1_000_000)
                .otherwise(zones.day_start(day, timezone))
            )
        opening = zones.day_start(day, timezone)
        closes = at_midnight | (pl.col("ts") == opening)
        return (
            pl.when(counter)
            .then(pl.when(at_midnight).then(opening).otherwise("ts"))
            .when(closes)
            .then(zones.day_start(day - 1, timezone))
            .otherwise(opening)
        )

    def _finished(self, frame: pl.DataFrame) -> pl.DataFrame:
        if parts := [key for key in self.treatments if self.channels[key].meaning.part]:
            is_part = pl.col("key").is_in(parts)
            summed = (
                frame.filter(is_part)
                .group_by("line", "signal", maintain_order=True)
                .agg(pl.exclude("value").first(), pl.col("value").sum())
            )
            frame = pl.concat([frame.filter(~is_part), summed.select(frame.columns)])
        frame = frame.select(
            "site", "day", pl.col("ts").cast(SCHEMA["ts"]), pl.col("unit_name").alias("panel"), "signal", "value"
        )
        if len(self.cells.panels) > 1 and any(t.signal in SITE_WIDE for t in self.treatments.values()):
            # Weather that is repeated on every panel's row is one reading.
            frame = frame.filter(~pl.col("signal").is_in(SITE_WIDE) | pl.struct(pl.all()).is_first_distinct())
        return frame

    def _by_site(self, frame: pl.DataFrame, repeated: bool) -> pl.DataFrame:
        """Sites with the same zones are localised together."""
        groups: dict[tuple[str, ...], list[str]] = {}
        for site in sorted(set(self.ids.values())):
            config = self.context.sites.get(site, self.context.settings)
            groups.setdefault((config.timezone, config.clock_zone, config.stamps), []).append(site)
        return pl.concat(
            self._instants(frame.filter(pl.col("site").is_in(sites)) if len(groups) > 1 else frame, sites[0], repeated)
            for sites in groups.values()
        )

    def frames(self, source: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        skipped, repeated = Tally(), []
        for frame in source:
            frame = self._by_site(self._values(frame.filter(pl.col("key").is_in(list(self.treatments)))), False)
            if frame["ts"].has_nulls():
                lost = frame.filter("skipped")
                if lost.height:
                    skipped.add(lost["line"].n_unique(), lost["line"][0], str(lost["wall"].cast(pl.Datetime("us"))[0]))
                repeated.append(frame.filter(pl.col("ts").is_null() & ~pl.col("skipped")))
            yield self._finished(frame.drop_nulls("ts"))
        if any(frame.height for frame in repeated):
            yield self._finished(self._by_site(pl.concat(repeated), True).drop_nulls("ts"))
        if skipped.count:
            self.context.note(
                f"Set aside {counted(skipped.count, 'row')} in an hour that daylight saving skips, first {skipped.cell}. "
                f"If the logger keeps standard time all year, name its offset: {self.context.setting('clock', 'Etc/GMT+7')} "
                "(that is UTC-7)."
            )


def _dated(
    cells: Cells, order: str, ids: dict[str | None, str], keep_panels: bool, context: Context
) -> Iterator[pl.DataFrame]:
    """The first pass's frames with `wall`, site ids and settled numbers, less the stamps out of all range."""
    value = pl.col("value")
    if mark := cells.numbers.thousands_mark():
        value = pl.when(pl.col("mark") == mark).then((value * 1000).round()).otherwise(value)
    site = pl.lit(ids[None]) if None in ids else pl.col("site").replace(ids)
    for frame in cells.spool:
        yield frame.select(
            "line", "offset", "key", "unit", value.alias("value"), site.alias("site"),
            panel=pl.col("panel") if keep_panels else pl.lit(None, pl.String),
            wall=cells.clock.wall(order).clip(-DAY_US * 365 * 200, DAY_US * 365 * 7000),
        ).drop_nulls("wall")  # fmt: skip


def _described(
    heading: Heading, layout: Layout, cells: Cells, channels: Candidates, treatments: dict[int, Treatment]
) -> dict[str, str]:
    described = {header.label: layout.roles.get(column, "ignored") for column, header in enumerate(heading.headers)}
    if layout.name is not None:
        described |= {heading.headers[layout.readings[0]].label: "value"} | dict.fromkeys(cells.names, "ignored")
    for key, found in treatments.items():
        channel = channels[key]
        factor = found.unit.scale * found.sign * (0.1 if found.signal == "snow_depth_cm" else 1)
        text = found.signal + (f" of panel {channel.panel}" if channel.panel else "")
        described[channel.header.label] = (
            text + (f", times {factor:.7g}" if factor != 1 else "") + (", summed" * channel.meaning.part)
        )
    return described


def interpret(table: Table) -> Part:
    """Read one table through, and refuse it now if anything about it is wrong or ambiguous."""
    context, mapping = table.context, ColumnMap(table.context.settings.columns)
    heading = find_heading(table)
    layout = find_layout(heading, mapping, context)
    headers = {column: heading.headers[column] for column in layout.readings}
    by_panel = bool(layout.panels) and not layout.panel_is_guess
    if layout.name is None:
        if layout.unit is not None and (units := heading.headers[layout.unit].cells):
            bare = [
                c
                for c, h in headers.items()
                if not h.unit
                and (len(headers) == 1 or set(tokens(h.name)) & (words.VALUE_HEADERS | words.POWER | words.ENERGY))
            ]
            headers |= {column: replace(headers[column], unit=units[0]) for column in bare[:1] if unit_of(units[0])}
        channels = choose_channels(headers, mapping, by_panel, heading.line, context)
    cells = read_cells(table, heading, layout, layout.readings if layout.name is not None else list(channels))
    if layout.name is not None:
        unit = heading.headers[layout.readings[0]].unit
        headers = {key: replace(header, unit=header.unit or unit) for key, header in enumerate(cells.names.values())}
        channels = choose_channels(headers, mapping, by_panel, heading.line, context) if headers else {}
    order = _date_order(cells, channels, heading, context)
    cells.check_numbers({key: channel.header for key, channel in channels.items()}, context)
    ids = _site_ids(cells, context)
    keep_panels = by_panel or len(cells.panels) > 1
    if not keep_panels:
        layout.panels = []

    treatments: dict[int, Treatment] = {}
    waiting = {key for key in channels if cells.good[key]}
    descending = None
    for frame in _dated(cells, order, ids, keep_panels, context):
        sample = frame.filter(pl.col("key").is_in(waiting))
        if descending is None:
            descending = sample.select(pl.col("wall").diff().sign().sum() < 0).item()
        sample = sample.sort(*zones.SERIES, "wall", "offset").with_columns(
            series=pl.struct(zones.SERIES).rle_id().cast(pl.Int64)
        )
        _check_repeats(sample, heading, layout, channels, cells.clock.timed, context)
        for (key,), rows in sorted(sample.partition_by("key", as_dict=True).items()):
            waiting.discard(key)
            if found := treatment(channels[key], rows, cells.clock.timed, context):
                treatments[key] = found
        if not waiting:
            break

    stamp = heading.headers[layout.stamp] if layout.stamp is not None else None
    around = " ".join(heading.headers[c].around for c in (layout.stamp, layout.time) if c is not None)
    ends = (
        "end"
        if stamp and cells.clock.timed and set(tokens(around)) & words.END and "from" not in tokens(around)
        else None
    )
    if ends and stamp:
        context.note(f"{quoted(stamp.name)} is read as the end of each interval.")
    second = _SecondPass(
        cells,
        channels,
        treatments,
        ids,
        zone_in_header(around, context.settings.clock_zone),
        ends,
        bool(descending),
        context,
    )
    frames = second.frames(_dated(cells, order, ids, keep_panels, context)) if treatments else iter(())
    return Part(frames, _described(heading, layout, cells, channels, treatments), _site_facts(cells, ids))
