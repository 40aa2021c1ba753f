"""A file, whole: its tables read in turn, and stamps far from all the others set aside."""

import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from types import MappingProxyType

import polars as pl

from pvassets.config import SiteConfig
from pvassets.errors import ReadError
from pvassets.readers import envoy, limits
from pvassets.readers.binary import parquet_table, workbook_tables
from pvassets.readers.containers import Member, members
from pvassets.readers.context import Context, NoTelemetry, counted
from pvassets.readers.interpret import Part, Source, interpret
from pvassets.readers.json_records import json_records, records_table
from pvassets.readers.spool import SCHEMA, Spool
from pvassets.readers.table import Table
from pvassets.readers.text import find_encoding, text_table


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


def _tables(member: Member) -> Iterator[Table | Part]:
    if member.kind == "parquet":
        yield parquet_table(member)
    elif member.kind == "workbook":
        yield from workbook_tables(member)
    else:
        encoding = find_encoding(member.stream, member.context)
        records = json_records(member, encoding)
        if records is None:
            yield text_table(member.stream, encoding, member.context)
        elif isinstance(records, list) and (snapshot := envoy.envoy_snapshot(records, member.context)) is not None:
            yield Part(iter([snapshot]), envoy.COLUMNS, {}, [Source("lastReportWatts", "W", "power_w")])
        else:
            again = records if isinstance(records, list) else json_records(member, encoding) or ()
            yield records_table(records, again, replace(member.context, row_word="record"))


def _parts(member: Member, passed_over: list[ReadError]) -> Iterator[tuple[Context, Part]]:
    """The member's tables. A cover sheet or a read-me beside them is passed over."""
    try:
        for table in _tables(member):
            try:
                yield (table.context, interpret(table)) if isinstance(table, Table) else (member.context, table)
            except NoTelemetry as error:
                passed_over.append(error)
    except NoTelemetry as error:
        passed_over.append(error)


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


def _without_overlaps(spool: Spool, sources: list[tuple[Context, int]], context: Context) -> Spool:
    """Among an archive's files the later wins. Sheets have no such order, so sheets that disagree are refused."""
    from pvassets.analysis.quality import resolve_overlaps

    rank = (
        pl.int_range(len(sources), eager=True)
        .repeat_by(pl.Series([rows for _, rows in sources]))
        .explode()
        .drop_nulls()
    )
    rows = pl.concat(spool).with_columns(rank=rank)
    sheets = [
        number for number, (source, _) in enumerate(sources) if source.row_word == "row" and "sheet " in source.part
    ]
    if len(sheets) == len(sources):
        shared = (
            rows.filter(pl.col("value") != 0)
            .group_by("site", "panel", "signal", "ts")
            .agg(pl.col("rank").unique(), differ=pl.col("value").n_unique() > 1)
        )
        clashes = shared.filter("differ", pl.col("rank").list.len() > 1).sort("ts")
        if clashes.height > 0.01 * shared.height:
            first, second = (sources[number][0].part for number in sorted(clashes["rank"][0])[:2])
            fix = context.setting("sheet", first.rpartition("sheet ")[2])
            raise context.refusal(
                f"{first} and {second} give different values for the same times. To read the first, {fix}."
            )
    kept = Spool()
    for site_rows in rows.partition_by("site"):
        for frame in resolve_overlaps(site_rows).select(SCHEMA.names()).iter_slices(limits.CHUNK_CELLS):
            kept.add(frame)
    if kept.rows < spool.rows:
        context.note(f"Its parts overlap, and {counted(spool.rows - kept.rows, 'reading')} gave way to a later part's.")
    return kept


def _read(path: Path, context: Context) -> Reading:
    reading = Reading(context.notes)
    passed_over: list[ReadError] = []
    sources: list[tuple[Context, int]] = []
    days: Counter[date] = Counter()
    with path.open("rb") as stream:
        for member in members(stream, context):
            for source, part in _parts(member, passed_over):
                before = reading._spool.rows
                for frame in part.frames:
                    reading._spool.add(frame)
                    days.update(
                        frame["day"].to_list() if frame.height < 200 else dict(frame["day"].value_counts().rows())
                    )
                sources.append((source, reading._spool.rows - before))
                reading.columns |= part.columns
                reading.site_facts |= part.site_facts
                reading.production = list(dict.fromkeys(reading.production + part.production))
                reading.torn_rows += part.torn_rows
    if not sources:
        raise (
            NoTelemetry(max(map(str, passed_over), key=lambda message: "--column" in message))
            if passed_over
            else context.refusal("the archive is empty. Download it again.")
        )
    context.notes.extend(f"Passed over {str(error).removeprefix(context.name).lstrip(', ')}" for error in passed_over)
    if not days:
        context.note("It holds no readings: every value is blank.")
    reading._stray_days = _stray_days(days, context)
    if len(sources) > 1 and 0 < reading._spool.rows <= 4 * limits.CHUNK_CELLS:
        reading._spool = _without_overlaps(reading._spool, sources, context)
    notes = list(dict.fromkeys(context.notes))
    reading.notes = notes if len(notes) <= 30 else [*notes[:30], f"... and {len(notes) - 30:,} more notes."]
    return reading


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
        return _read(Path(path), context)
    except ReadError:
        raise
    except (EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise context.refusal(f"the archive is damaged or cut short ({error}). Download it again.") from error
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
