"""The first pass over a table: each number with its stamp, site, panel and column, not yet interpreted."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from pvassets.readers import limits
from pvassets.readers.clock import Clock, Tally
from pvassets.readers.context import Context, counted, quoted
from pvassets.readers.headers import Header, Heading
from pvassets.readers.layout import Layout
from pvassets.readers.numbers import NumberReader, bare, bare_cells, is_number
from pvassets.readers.spool import Spool
from pvassets.readers.table import OVERFLOW, SHORT, Table
from pvassets.readers.vocabulary import meaning_of, unit_of


@dataclass
class Cells:
    """`spool` has line, code, micros, offset, site, panel, key, value, mark and unit.

    `key` is the column's number, or in a long file the number of its name in `names`.
    """

    layout: Layout
    clock: Clock
    numbers: NumberReader
    spool: Spool = field(default_factory=Spool)
    names: dict[str, Header] = field(default_factory=dict)
    bad: dict[int, Tally] = field(default_factory=lambda: defaultdict(Tally))
    worded: dict[int, Tally] = field(default_factory=lambda: defaultdict(Tally))
    good: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    units: set[str] = field(default_factory=set)
    sites: dict[str | None, int] = field(default_factory=dict)  # and the first line of each
    panels: set[str | None] = field(default_factory=set)
    facts: set[tuple[str | None, str, float]] = field(default_factory=set)
    torn: Tally = field(default_factory=Tally)
    shifted: Tally = field(default_factory=Tally)  # the torn rows that are too long
    cut_short: bool = False  # a glance ended before the table did

    def is_garbled(self, key: int) -> bool:
        return self.bad[key].count > limits.most_bad(self.good[key]) or bool(
            self.worded[key].count and not self.good[key]
        )

    def check_numbers(self, headers: dict[int, Header], context: Context) -> None:
        """Refuse a column with many garbled numbers or with words alone, and note the cells that are set aside."""
        for key in sorted(headers):
            name = quoted(headers[key].label)
            for tally in (self.bad[key], self.worded[key]):
                if tally.count and self.is_garbled(key):
                    more = f", nor are {tally.count - 1:,} more cells" if tally.count > 1 else ""
                    cause = f"{quoted(tally.cell)} in column {name} is no number{more}"
                    raise context.refusal(f"{cause}. Mend or blank it, or export the file again.", tally.line)
                if tally.count:
                    context.note(
                        f"Set aside {counted(tally.count, 'cell')} of {name} with no number; {tally.first(context)}."
                    )


def _label(chunk: pl.DataFrame, columns: list[int]) -> pl.Series:
    """The cells of the columns, joined; null where all are blank."""
    if not columns:
        return pl.repeat(None, chunk.height, dtype=pl.String, eager=True)
    labels = []
    for cells in (chunk[str(column)] for column in columns):
        text = cells.cast(pl.String).str.strip_suffix(".0") if cells.dtype.is_float() else cells.cast(pl.String)
        if text.str.contains(r"""^$|^[ ="']|[ "']$|[^ -~]""").any():
            tidy = bare_cells(pl.first().str.normalize("NFC").str.replace_all(r"[\s\p{Cc}]+", " "))
            text = text.to_frame().select(tidy.replace("", None)).to_series()
        labels.append(text)
    if len(labels) == 1:
        return labels[0]
    return pl.select(pl.concat_str(labels, separator="_", ignore_nulls=True).replace("", None)).to_series()


def _without_torn(chunk: pl.DataFrame, cells: Cells) -> pl.DataFrame:
    """Set aside rows of readings that were cut off, or whose cells have shifted a number past the last column."""
    marked = [name for name in (OVERFLOW, SHORT) if name in chunk.columns and chunk[name].count()]
    if not marked:
        return chunk
    stamp = pl.concat_str([str(column) for column in cells.layout.when.roles], separator=" ", ignore_nulls=True)
    stamped = stamp.str.contains(r"^\W*(\w{3,9}\W+){0,2}\d") & ~stamp.str.contains(r"(?i)^\W*(tot|sum|sub|ges)")
    shifted = pl.col(OVERFLOW).str.contains(r"^\s*[-+]?[\d.,]+(e-?\d+)?\s*$") if OVERFLOW in marked else pl.lit(False)
    cut_off = pl.col(SHORT) if SHORT in marked else pl.lit(False)
    torn = chunk.filter(shifted | cut_off).filter(stamped | (cut_off & (stamp == "") & ~_has_words(chunk)))
    if torn.is_empty():
        return chunk
    cells.torn.add(torn["line"].n_unique(), torn["line"][0], torn.select(stamp).item(0, 0))
    if (long := torn.filter(shifted)).height:
        cells.shifted.add(long["line"].n_unique(), long["line"][0], long[OVERFLOW][0])
    return chunk.filter(~pl.col("line").is_in(torn["line"].implode()))


def _has_words(chunk: pl.DataFrame) -> pl.Expr:
    cells = (pl.col(name).cast(pl.String) for name in chunk.columns if name.isdigit())
    return pl.any_horizontal(cell.str.contains(r"^\W*[^\W\d]").fill_null(False) for cell in cells)


def _check_torn(cells: Cells, rows: int, table: Table) -> None:
    shifted, context = cells.shifted, table.context
    if shifted.count > limits.most_bad(rows - shifted.count, limits.TORN_SHARE):
        quotes = "A comma inside a number needs quotes around the number"
        why = quotes if table.separator == "," else "Mend the row or the header"
        cause = f"the row has more cells than the header, with {quoted(shifted.cell)} left over"
        raise context.refusal(f"{cause}. {why}; or export the file again.", shifted.line)
    if cells.torn.count:
        context.note(f"Set aside {counted(cells.torn.count, 'torn row')}; {cells.torn.first(context)}.")


def _name_keys(names: pl.Series, units: pl.Series, cells: Cells, context: Context) -> pl.Series:
    """Number a long file's names, and keep the first unit seen with each."""
    seen = pl.DataFrame({"name": names, "unit": units}).drop_nulls("name").group_by("name", maintain_order=True)
    for name, unit in seen.agg(pl.col("unit").drop_nulls().first()).rows():
        header = cells.names.setdefault(name, Header(name, name, cells=("0",)))
        if unit and not header.unit and unit_of(unit):
            cells.names[name] = replace(header, unit=unit)
    if len(cells.names) > limits.LONG_NAMES:
        raise context.refusal(f"it names over {limits.LONG_NAMES:,} signals, the limit. Export fewer.")
    return names.replace_strict(list(cells.names), list(range(len(cells.names))), default=None, return_dtype=pl.Int32)


def _check_later_headers(unstamped: pl.DataFrame, last_stamped: int, cells: Cells, context: Context) -> None:
    """Files that were joined may repeat their header. If it changes, the rows below mean something else."""
    words = unstamped.filter(pl.col("value").is_null(), pl.col("line") < last_stamped).drop_nulls("cell")
    for column, cell, line in (
        words.unique(["key", "cell"], keep="first").select("key", "cell", "line").head(5000).rows()
    ):
        header, text = cells.clock.heading.headers[column], " ".join(bare(str(cell)).split())
        if f" {text} ".casefold() not in f" {header.around} ".casefold() and meaning_of(text).quantity:
            cause = f"a second table starts here, with {quoted(text)} in place of {quoted(header.name)}"
            raise context.refusal(f"{cause}. Save each table as a file of its own.", line)


def _stacked(chunk: pl.DataFrame, columns: list[int], reader: NumberReader) -> pl.DataFrame:
    """The columns end to end: each cell's row, line, key and number."""
    readings = [chunk[str(column)] for column in columns]
    kind = pl.Float64 if all(series.dtype.is_numeric() for series in readings) else pl.String
    cell = pl.concat([series.cast(kind) for series in readings], rechunk=True)
    index = pl.int_range(len(cell), eager=True, dtype=pl.UInt32)
    row = index % chunk.height
    line, key = chunk["line"].gather(row), pl.Series(columns, dtype=pl.Int32).gather(index // chunk.height)
    return reader.read(cell, line).with_columns(row=row, line=line, key=key, cell=cell)


def _keep_numbers(long: pl.DataFrame, rows: pl.DataFrame, cells: Cells) -> None:
    for fault, tallies in (("bad", cells.bad), ("worded", cells.worded)):
        if long[fault].any():
            found = long.filter(fault).group_by("key").agg(pl.len(), pl.col("line", "cell").first())
            for key, count, line, cell in found.rows():
                tallies[key].add(count, line, cell)
    long = long.filter(pl.col("value").is_finite() & ~pl.col("bad"))
    for key, count in long["key"].value_counts().rows():
        cells.good[key] += count
    cells.units |= set(filter(unit_of, long["unit"].drop_nulls().unique().head(1000)))
    cells.spool.add(rows[long["row"]].hstack(long.select("key", "value", "mark", "unit")))


def _keep_labels(chunk: pl.DataFrame, rows: pl.DataFrame, used: pl.Series, cells: Cells) -> None:
    if cells.layout.sites:
        sites = rows.filter(used).unique("site", keep="first", maintain_order=True)
        cells.sites = dict(sites.select("site", "line").rows()) | cells.sites
    if cells.layout.panels and len(cells.panels) < 2:
        cells.panels |= set(rows["panel"].filter(used).unique().head(2))
    for fact, column in cells.layout.facts.items():
        text = chunk[str(column)].cast(pl.String).str.strip_chars().str.replace(",", ".")
        stated = rows.select("site", number=text.cast(pl.Float64, strict=False)).drop_nulls("number").unique()
        two_each = stated.sort("number").filter(pl.int_range(pl.len()).over("site") < 2)
        cells.facts |= {(site, fact, value) for site, value in two_each.rows()}


def _read_chunk(chunk: pl.DataFrame, columns: list[int], cells: Cells, table: Table) -> None:
    layout, long = cells.layout, _stacked(chunk, columns, cells.numbers)
    has_number = pl.Series(np.asarray(long["value"].is_not_null().to_numpy().reshape(len(columns), -1).any(axis=0)))
    rows = cells.clock.read(chunk, has_number).with_columns(
        line=chunk["line"], site=_label(chunk, layout.sites), panel=_label(chunk, layout.panels)
    )
    stamped = rows["code"].is_not_null()
    if not stamped.all():
        if stamped.any():
            _check_later_headers(
                long.filter(~stamped.gather(long["row"])), chunk["line"].filter(stamped)[-1], cells, table.context
            )
        long = long.filter(stamped.gather(long["row"]))
    if layout.unit is not None:
        long = long.with_columns(pl.col("unit").fill_null(_label(chunk, [layout.unit]).gather(long["row"])))
    if layout.name is not None:
        names = _label(chunk, [layout.name]).gather(long["row"])
        long = long.with_columns(key=_name_keys(names, long["unit"], cells, table.context)).drop_nulls("key")
    _keep_numbers(long, rows, cells)
    _keep_labels(chunk, rows, stamped & has_number, cells)


def read_cells(table: Table, heading: Heading, layout: Layout, columns: list[int]) -> Cells:
    """Read `columns` through the whole table."""
    context = table.context
    cells = Cells(layout, Clock(heading, layout.when, context), NumberReader(context, table.separator))
    # Columns that are not read can still show which mark is the decimal one.
    others = [h for column, h in enumerate(heading.headers) if column not in layout.roles and column not in columns]
    witnesses = [cell for header in others for cell in header.cells[:100] if is_number(cell)]
    rows = 0
    for chunk in table.chunks(heading.first_row, sorted({*layout.roles, *columns}), len(heading.headers)):
        if context.glance and cells.spool.rows > limits.GLANCE_READINGS:
            cells.cut_short = True
            break
        rows += chunk["line"].n_unique()
        if (chunk := _without_torn(chunk, cells)).height:
            _read_chunk(chunk, columns, cells, table)
        if cells.spool.rows > limits.READINGS:
            raise context.refusal(f"it has over {limits.READINGS:,} readings, the limit. Split it by year or site.")
    _check_torn(cells, rows, table)
    if cells.numbers.doubtful and not cells.numbers.marks and not context.settings.decimal:
        cells.numbers.witness(pl.Series(witnesses, dtype=pl.String))
        # So can SMA's title line. And those who write 13.06.2024; seldom mark thousands with a comma.
        dotted = table.separator == ";" and any(re.fullmatch(r"\d\d\.\d\d\.\d{4}", text) for text in cells.clock.codes)
        cells.numbers.likely_comma = dotted or "Decimalpoint comma" in heading.title
    return cells
