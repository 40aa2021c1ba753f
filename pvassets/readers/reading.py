"""A file, whole: its tables read in turn, and stamps far from all the others set aside."""

import sqlite3
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from itertools import zip_longest
from pathlib import Path
from types import MappingProxyType

import polars as pl

from pvassets.config import SiteConfig
from pvassets.errors import ReadError
from pvassets.readers import limits, parts
from pvassets.readers.containers import Member, members
from pvassets.readers.context import Context, NoProduction, NoTelemetry, Undecided, counted, listed, quoted
from pvassets.readers.interpret import Part, Source, interpret
from pvassets.readers.spool import SCHEMA, Spool
from pvassets.readers.table import Table

MOST_PARTS = 60  # that are refused, or read to try advice out, before the rest are left
SHEETS_DISAGREE = 0.01  # of their readings
FILES_DISAGREE = 0.2


@dataclass
class Reading:
    """What a file holds.

    `notes` says what was assumed or set aside, `columns` what each header was taken for, and `site_facts` the
    latitude, longitude and capacity_kw that the file states for each site. `production` is the columns that
    power and energy come from, and `torn_rows` counts the damaged rows that were set aside.
    """

    notes: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    site_facts: dict[str, dict[str, float]] = field(default_factory=dict)
    production: list[Source] = field(default_factory=list)
    torn_rows: int = 0
    cut_short: bool = field(default=False, repr=False)  # only while advice is tried out
    _spool: Spool = field(default_factory=Spool, repr=False)
    _stray_days: list[date] = field(default_factory=list, repr=False)

    def batches(self) -> Iterator[pl.DataFrame]:
        """Frames of bounded size with site, day, ts, panel, signal and value. Blank cells give no rows."""
        for frame in self._spool:
            kept = frame.filter(~pl.col("day").is_in(self._stray_days)) if self._stray_days else frame
            if kept.height:
                yield kept

    def frame(self) -> pl.DataFrame:
        """All the batches as one frame, for a file that fits in memory."""
        return pl.concat([pl.DataFrame(schema=SCHEMA), *self.batches()])


@dataclass
class _Gathered:
    """The parts of a file so far: those read with their numbers of rows, and those that were not with the reason."""

    reading: Reading
    sources: list[tuple[Context, int]] = field(default_factory=list)
    failures: list[tuple[Context, ReadError]] = field(default_factory=list)
    not_chosen: list[Context] = field(default_factory=list)
    days: Counter[date] = field(default_factory=Counter)

    def add(self, source: Context, part: Part) -> None:
        reading, before = self.reading, self.reading._spool.rows
        for frame in part.frames:
            reading._spool.add(frame)
            self.days.update(frame["day"].to_list() if frame.height < 200 else dict(frame["day"].value_counts().rows()))
        self.sources.append((source, reading._spool.rows - before))
        reading.columns |= part.columns
        reading.site_facts |= part.site_facts
        reading.production = list(dict.fromkeys(reading.production + part.production))
        reading.torn_rows += part.torn_rows
        reading.cut_short |= part.cut_short

    def take(self, member: Member) -> None:
        if member.kind != "database" and not parts.is_chosen(member.context):
            self.not_chosen.append(member.context)
            return
        try:
            for table in parts.tables(member):
                if isinstance(table, Part):
                    self.add(member.context, table)
                elif not parts.is_chosen(table.context):
                    self.not_chosen.append(table.context)
                else:
                    self._interpret(table)
        except ReadError as error:
            self.failures.append((member.context, error))

    def _interpret(self, table: Table) -> None:
        try:
            part = interpret(table)
        except ReadError as error:
            self.failures.append((table.context, error))
        else:
            self.add(table.context, part)

    def refusals(self) -> list[tuple[Context, ReadError]]:
        """The failures that refuse the file. A cover sheet, a read-me or a table of other things is passed over."""

        def matters(source: Context, error: ReadError) -> bool:
            if not isinstance(error, Undecided):
                return not isinstance(error, NoTelemetry) and not source.in_database
            if not self.reading.production:
                return error.likely or (
                    bool(error.options) and (not self.sources or source.in_database or parts.promise(source) > 0)
                )
            return (
                error.likely
                and (bool(error.options) or not isinstance(error, NoProduction))
                and parts.promise(source) >= 0
            )

        return [(source, error) for source, error in self.failures if matters(source, error)]


def _is_clutter(error: ReadError) -> bool:
    return (error.kind if isinstance(error, Undecided) else type(error)) is NoTelemetry


def _refusal(found: _Gathered) -> ReadError:
    """The first failure. If it is a doubt about one of several unlike parts, its options also choose among them."""
    refusals = found.refusals() or found.failures
    doubts = {id(source): error for source, error in refusals if isinstance(error, Undecided) and error.options}
    if not doubts:
        return min((error for _, error in refusals), key=_is_clutter)
    doubtful = [source for source, _ in refusals if id(source) in doubts]
    everything = [source for source, _ in (*found.sources, *found.failures)]
    likeliest = parts.families(doubtful)
    merits = {id(source): doubts[id(source)].options[0].merit for source, _ in likeliest}
    likeliest.sort(key=lambda family: merits[id(family[0])], reverse=True)
    likeliest = [family for family in likeliest if merits[id(family[0])][:2] == max(merits.values())[:2]]
    doubt = doubts[id(likeliest[0][0])]
    if len(set(map(parts.own_name, everything))) > 1:
        turns = zip_longest(
            *([choice | option for option in doubts[id(source)].options] for source, choice in likeliest)
        )
        chosen = [option for turn in turns for option in turn if option]
        told_apart = doubtful[0].in_database or len(set(map(parts.promise, doubtful))) > 1
        doubt.options = (
            chosen if told_apart else [*doubt.options, *(replace(option, last_resort=True) for option in chosen)]
        )
    return doubt


def _stray_days(days: Counter[date], context: Context) -> list[date]:
    """Days out of the accepted range, and small groups over a year from the rest: the work of a reset clock."""
    last = date.today() + timedelta(days=limits.DAYS_AHEAD)
    stray = [day for day in days if not limits.FIRST_DAY <= day <= last]
    if stray and len(stray) == len(days):
        raise context.refusal(
            f"its dates run from {min(stray)} to {max(stray)}, and only {limits.FIRST_DAY} to two years from now is "
            "accepted. Check the logger's clock and the time column."
        )
    groups: list[list[date]] = []
    for day in sorted(days.keys() - set(stray)):
        if not groups or (day - groups[-1][-1]).days > 366:
            groups.append([])
        groups[-1].append(day)
    sizes = [sum(days[day] for day in group) for group in groups]
    for group, size in zip(groups, sizes, strict=True):
        reset = (
            group[0].timetuple().tm_yday == 1
            and group[0].year % 10 == 0
            and len(group) <= 7
            and group is not groups[-1]
        )
        if (len(group) <= 7 and size <= max(0.1 * max(sizes), max(sizes) >= 3)) or reset:
            stray += group
    if stray:
        context.note(
            f"Set aside {counted(sum(days[day] for day in stray), 'reading')} dated far from the rest: "
            f"{', '.join(map(str, sorted(stray)[:5]))}{' and later' * (len(stray) > 5)}."
        )
    return stray


def _check_agreement(rows: pl.DataFrame, sources: list[Context], context: Context) -> None:
    """Sheets and tables have no order, and files of different meters are no corrections of each other."""
    unordered = all(source.sheet or source.in_database for source in sources)
    named_apart = len(set(map(parts.promise, sources))) > 1 or (context.glance and len(parts.families(sources)) > 1)
    if not unordered and not named_apart:
        return
    tables = all(source.in_database for source in sources)
    if tables:  # one may hold the minutes and another the days, in different units
        made = rows.filter(pl.col("signal").str.contains("^(power_w|energy)"))
        rows = made.with_columns(signal=pl.lit(""), ts="day", value=pl.col("rank") + 1)
    shared = (
        rows.filter(pl.col("value") != 0)
        .group_by("site", "panel", "signal", "ts")
        .agg(pl.col("rank").unique(), differ=pl.col("value").n_unique() > 1)
    )
    clashes = shared.filter("differ", pl.col("rank").list.len() > 1).sort("ts")
    if clashes.height > (0 if tables else SHEETS_DISAGREE if unordered else FILES_DISAGREE) * shared.height:
        rivals = [sources[rank] for rank in clashes["rank"].explode().unique().sort()]
        options = [option for _, option in parts.families(rivals)]
        cause = f"{rivals[0].part} and {rivals[1].part} give different values for the same times."
        raise context.doubt(cause, options, otherwise="Save each as a file of its own.")


def _without_overlaps(spool: Spool, sources: list[tuple[Context, int]], context: Context) -> Spool:
    """Among an archive's files the later wins."""
    from pvassets.analysis.quality import resolve_overlaps

    rank = (
        pl.int_range(len(sources), eager=True)
        .repeat_by(pl.Series([rows for _, rows in sources]))
        .explode()
        .drop_nulls()
    )
    rows = pl.concat(spool).with_columns(rank=rank)
    _check_agreement(rows, [source for source, _ in sources], context)
    kept = Spool()
    for site_rows in rows.partition_by("site"):
        for frame in resolve_overlaps(site_rows).select(SCHEMA.names()).iter_slices(limits.CHUNK_CELLS):
            kept.add(frame)
    if kept.rows < spool.rows:
        context.note(f"Its parts overlap, and {counted(spool.rows - kept.rows, 'reading')} gave way to a later part's.")
    return kept


def _gather(path: Path, context: Context) -> _Gathered:
    found = _Gathered(Reading(context.notes))
    with path.open("rb") as stream:
        for member in members(stream, context):
            if context.glance and (
                found.reading._spool.rows > limits.GLANCE_READINGS or len(found.sources) > MOST_PARTS
            ):
                found.reading.cut_short = True
                break
            failed = len(found.failures)
            found.take(member)
            if len(found.failures) > max(failed, MOST_PARTS) and len(found.refusals()) > MOST_PARTS:
                break
    if found.not_chosen and not found.sources and not found.failures:
        if len(found.not_chosen) == 1:  # the setting serves all of a site's files, and this one needs no choice
            return _gather(path, replace(context, settings=replace(context.settings, member=None)))
        names = listed(map(parts.own_name, found.not_chosen))
        options = [option for _, option in parts.families(found.not_chosen)]
        raise context.doubt(f"it has no member {quoted(context.settings.member)}, only {names}.", options)
    return found


def _read(path: Path, context: Context) -> Reading:
    found = _gather(path, context)
    reading, sources = found.reading, found.sources
    if not sources and not found.failures:
        raise context.refusal("the archive is empty. Download it again.")
    if not sources or found.refusals():
        raise _refusal(found)
    context.notes.extend(f"Passed over {str(e).removeprefix(context.name).lstrip(', ')}" for _, e in found.failures)
    if not found.days:
        context.note("It holds no readings: every value is blank.")
    elif not reading.production:
        unread = [header for header, meaning in reading.columns.items() if meaning == "ignored"]
        context.note("It gives no production." + f" Not read: {listed(unread)}." * bool(unread))
    reading._stray_days = _stray_days(found.days, context)
    if len(sources) > 1 and 0 < reading._spool.rows <= 4 * limits.CHUNK_CELLS:
        reading._spool = _without_overlaps(reading._spool, sources, context)
    notes = list(dict.fromkeys(context.notes))
    reading.notes = notes if len(notes) <= 30 else [*notes[:30], f"... and {len(notes) - 30:,} more notes."]
    return reading


def _read_or_advise(path: Path, context: Context) -> Reading:
    try:
        return _read(path, context)
    except Undecided as doubt:
        from pvassets.readers.advice import advised

        raise advised(doubt, partial(_read, path), context) from None


def read_file(
    path: Path,
    settings: SiteConfig,
    *,
    sites: Mapping[str, SiteConfig] = MappingProxyType({}),
    name: str | None = None,
) -> Reading:
    """Read a telemetry file, whatever its format, or raise a ReadError that says how to mend it.

    Rows belong to `settings.id`, unless a site column has several values, or one that is a key of `sites`. Each site's
    stamps are localised with its entry in `sites`, else with `settings`. `name` stands for the file in messages.
    """
    context = Context(name or Path(path).name, settings, sites)
    try:
        return _read_or_advise(Path(path), context)
    except ReadError:
        raise
    except (EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise context.refusal(f"the archive is damaged or cut short ({error}). Download it again.") from error
    except sqlite3.DatabaseError as error:
        cause = f"the database is damaged or cut short ({quoted(error)})"
        raise context.refusal(f"{cause}. Stop the program that writes it, and copy it again.") from error
    except OSError as error:
        if error.errno in (27, 28, 122):  # no room for the temporary copy, which is no fault of the file
            raise
        raise context.refusal(
            f"it cannot be read: {error.strerror or error}. Check the path, or download it again."
        ) from error
    except (Exception, pl.exceptions.PanicException) as error:
        # Parquet and workbook libraries fail in many ways on damaged files, and one file must not stop the others.
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:200]}"
        raise context.refusal(
            f"it is damaged, or in a form that is not read ({cause}). Export it again, as CSV."
        ) from error
