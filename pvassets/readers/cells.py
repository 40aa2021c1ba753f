"""The first pass over a table: each number with its stamp, site, panel and column, not yet interpreted."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from pvassets.readers import limits
from pvassets.readers.clock import Clock, Tally
from pvassets.readers.context import Context, counted, quoted
from pvassets.readers.headers import Header, Heading
from pvassets.readers.layout import Layout
from pvassets.readers.numbers import NumberReader, bare_cells, is_number
from pvassets.readers.spool import Spool
from pvassets.readers.table import OVERFLOW, Table
from pvassets.readers.vocabulary import unit_of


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
    good: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    units: set[str] = field(default_factory=set)
    sites: dict[str | None, int] = field(default_factory=dict)  # and the first line of each
    panels: set[str | None] = field(default_factory=set)
    facts: set[tuple[str | None, str, float]] = field(default_factory=set)

    def check_numbers(self, headers: dict[int, Header], context: Context) -> None:
        """Refuse a column with many garbled numbers, and note the few that are set aside."""
        for key in sorted(headers.keys() & self.bad.keys()):
            bad, name = self.bad[key], quoted(headers[key].label)
            if bad.count > limits.BAD_SHARE * self.good[key]:
                more = f", nor are {bad.count - 1:,} more cells" if bad.count > 1 else ""
                cause = f"{quoted(bad.cell)} in column {name} is no number{more}. Mend or blank it, or export the file again."
                raise context.refusal(cause, bad.line)
            context.note(
                f"Set aside {counted(bad.count, 'cell')} of {name} with no number; the first is {context.row_word} {bad.line}, {quoted(bad.cell)}."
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


def _check_overflow(chunk: pl.DataFrame, stamped: pl.Series, table: Table) -> None:
    """A number past the last column means that the row's cells have shifted."""
    if OVERFLOW not in chunk.columns or chunk[OVERFLOW].null_count() == chunk.height:
        return
    long = chunk.filter(stamped & chunk[OVERFLOW].str.contains(r"^\s*[-+]?[\d.,]+\s*$"))
    if long.height:
        why = (
            "A comma inside a number needs quotes around the number"
            if table.separator == ","
            else "Mend the row or the header"
        )
        cause = f"the row has more cells than the header, with {quoted(long[OVERFLOW][0])} left over. {why}; or export the file again."
        raise table.context.refusal(cause, long["line"][0])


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


def _read_chunk(chunk: pl.DataFrame, columns: list[int], layout: Layout, cells: Cells, table: Table) -> None:
    readings = [chunk[str(column)] for column in columns]
    if any(not series.dtype.is_numeric() for series in readings):
        readings = [series.cast(pl.String) for series in readings]
    stacked = pl.concat([s if s.dtype == pl.String else s.cast(pl.Float64) for s in readings], rechunk=True)
    row = pl.int_range(len(stacked), eager=True, dtype=pl.UInt32) % chunk.height
    numbers = cells.numbers.read(stacked, chunk["line"].gather(row))
    has_number = pl.Series(np.asarray(numbers["value"].is_not_null().to_numpy().reshape(len(columns), -1).any(axis=0)))

    rows = cells.clock.read(chunk, has_number).with_columns(
        line=chunk["line"], site=_label(chunk, layout.sites), panel=_label(chunk, layout.panels)
    )
    stamped = rows["code"].is_not_null()
    _check_overflow(chunk, stamped, table)
    units = numbers["unit"]
    if layout.unit is not None:
        units = units.fill_null(_label(chunk, [layout.unit]).gather(row))
    if layout.name is None:
        key = pl.Series(columns, dtype=pl.Int32).gather(pl.int_range(len(stacked), eager=True) // chunk.height)
    else:
        names = chunk.select(pl.when(stamped).then(_label(chunk, [layout.name]))).to_series()
        key = _name_keys(names, units, cells, table.context)
    suffixes = numbers["unit"].drop_nulls().unique()
    strange = [suffix for suffix in suffixes if not unit_of(suffix)]
    bad = pl.col("bad") | numbers["unit"].is_in(strange).fill_null(False) if strange else pl.col("bad")
    long = numbers.with_columns(row=row, key=key, unit=units, cell=stacked, bad=bad).filter(
        stamped.gather(row) & key.is_not_null()
    )
    if long["bad"].any():
        faults = long.filter("bad").group_by("key").agg(pl.len(), pl.col("row", "cell").first())
        for column, count, first, cell in faults.rows():
            cells.bad[column].add(count, chunk["line"][first], cell)
    long = long.filter(pl.col("value").is_finite() & ~pl.col("bad"))
    for column, count in long["key"].value_counts().rows():
        cells.good[column] += count
    cells.units |= set(long["unit"].drop_nulls().unique())
    cells.spool.add(rows[long["row"]].hstack(long.select("key", "value", "mark", "unit")))

    used = rows.filter(stamped & has_number)
    if layout.sites:
        cells.sites = (
            dict(used.unique("site", keep="first", maintain_order=True).select("site", "line").rows()) | cells.sites
        )
    if layout.panels and len(cells.panels) < 2:
        cells.panels |= set(used["panel"].unique().head(2))
    for fact, column in layout.facts.items():
        number = (
            chunk[str(column)].cast(pl.String).str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
        )
        stated = rows.select("site", number=number).drop_nulls("number").unique().head(100_000)
        cells.facts |= {(site, fact, value) for site, value in stated.rows()}


def read_cells(table: Table, heading: Heading, layout: Layout, columns: list[int]) -> Cells:
    """Read `columns` through the whole table."""
    context = table.context
    cells = Cells(layout, Clock(heading, layout.when, context), NumberReader(context, table.separator))
    # Columns that are not read can still show which mark is the decimal one.
    others = [h for column, h in enumerate(heading.headers) if column not in layout.roles and column not in columns]
    witnesses = [cell for header in others for cell in header.cells[:100] if is_number(cell)]
    for chunk in table.chunks(heading.first_row, sorted({*layout.roles, *columns}), len(heading.headers)):
        if chunk.height:
            _read_chunk(chunk, columns, layout, cells, table)
        if cells.spool.rows > limits.READINGS:
            raise context.refusal(f"it has over {limits.READINGS:,} readings, the limit. Split it by year or site.")
    if cells.numbers.doubtful and not cells.numbers.marks:
        cells.numbers.witness(pl.Series(witnesses, dtype=pl.String))
    return cells
