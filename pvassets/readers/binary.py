"""Tables in Parquet files and workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from pvassets.readers import limits
from pvassets.readers.containers import Member
from pvassets.readers.context import Context, NoTelemetry, Option, listed, quoted
from pvassets.readers.table import Table, check_width, numbered, text_rows
from pvassets.readers.text import find_encoding, text_table


def parquet_table(member: Member) -> Table:
    def scan() -> pl.LazyFrame:
        member.stream.seek(0)
        return pl.scan_parquet(member.stream)

    schema = scan().collect_schema()
    check_width(len(schema), member.context)
    plain = [(i, name) for i, (name, kind) in enumerate(schema.items()) if not kind.is_nested() and kind != pl.Binary]
    count = scan().select(pl.len()).collect().item()
    if count > limits.READINGS:
        raise member.context.refusal(f"it has {count:,} rows; the limit is {limits.READINGS:,}. Split it.")

    def cell(column: int) -> pl.Expr:
        position, name = plain[column]
        if schema[name] == pl.Duration:
            return pl.nth(position).dt.total_seconds().alias(str(column)) / 86400
        return pl.nth(position).alias(str(column))

    def chunks(row: int, columns: Sequence[int], width: int) -> Iterator[pl.DataFrame]:
        line = 1
        rows = max(limits.CHUNK_CELLS // len(columns), 1000)
        selected = scan().select(map(cell, columns))
        for frame in selected.collect_batches(chunk_size=rows, lazy=True) if count > rows else [selected.collect()]:
            yield frame.with_columns(line=pl.int_range(line, line + frame.height))
            line += frame.height

    first = scan().head(limits.HEAD_ROWS).select(map(cell, range(len(plain)))).collect()
    head = [[name for _, name in plain], *text_rows(first)]
    return Table(head, range(len(head)), chunks, member.context, named=True)


def _check_workbook(member: Member) -> None:
    """A sheet is loaded whole, as a rectangle: one stray cell far out would take all the memory."""
    advice = "Delete stray cells, or save it as CSV."
    packed = zipfile.is_zipfile(member.stream) and member.stream.seek(0) == 0 and member.stream.read(2) == b"PK"
    if not packed:
        if member.size > limits.JSON_BYTES:
            raise member.context.refusal(f"it is over {limits.JSON_BYTES // limits.MB} MB, the limit. Save it as CSV.")
        return
    with zipfile.ZipFile(member.stream) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise member.context.refusal(
                f"it unpacks to over {limits.WORKBOOK_BYTES // limits.MB} MB, the limit. {advice}"
            )
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            rows = columns = 0
            with archive.open(name) as sheet:
                rest = b""
                while block := sheet.read(limits.CHUNK_BYTES):
                    cells = re.findall(rb' r="([A-Z]+)(\d+)"[^>/]*>', rest + block)
                    rest = block[-100:]
                    for letters in {cell[0] for cell in cells}:
                        columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(reversed(letters))))
                    rows = max([rows, *map(int, {cell[1] for cell in cells})])
            if rows * columns > limits.WORKBOOK_CELLS:
                raise member.context.refusal(
                    f"a sheet spans {rows:,} rows by {columns:,} columns; "
                    f"the limit is {limits.WORKBOOK_CELLS:,} cells. {advice}"
                )


def _sheet_table(frame: pl.DataFrame, context: Context) -> Table:
    check_width(frame.width, context)
    if frame.width == 1:  # a CSV that was opened with the wrong separator, and saved
        text = io.BytesIO("\n".join(frame.to_series().fill_null("")).encode())
        return text_table(text, find_encoding(text, context), context)

    def chunks(row: int, columns: Sequence[int], width: int) -> Iterator[pl.DataFrame]:
        rows = limits.CHUNK_CELLS // len(columns)
        for start in range(row, frame.height, rows):
            yield numbered(frame.slice(start, rows), columns, start + 1)

    head = text_rows(frame)
    return Table(head, range(1, len(head) + 1), chunks, context)


def rows_table(rows: list[list[str]], context: Context) -> Table:
    width = max(*map(len, rows), 1)
    cells = {
        str(column): [row[column] or None if column < len(row) else None for row in rows] for column in range(width)
    }
    return _sheet_table(pl.DataFrame(cells, schema=dict.fromkeys(cells, pl.String)), replace(context, row_word="row"))


def workbook_tables(member: Member) -> Iterator[Table]:
    """The sheet that the settings name, else every visible sheet that has cells."""
    import fastexcel

    _check_workbook(member)
    member.stream.seek(0)
    context, wanted = member.context, member.context.settings.sheet
    workbook = fastexcel.read_excel(member.stream.read())
    names = workbook.sheet_names
    if wanted and wanted not in names and len(names) > 1:
        options = [Option({"sheet": name}) for name in names]
        raise context.doubt(f"it has no sheet {quoted(wanted)}, only {listed(names)}.", options)
    found = False
    for name in [wanted] if wanted and wanted in names else names:
        sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if sheet.height and sheet.width and (sheet.visible == "visible" or name == wanted):
            found = True
            yield _sheet_table(
                sheet.to_polars(), context.inside(f"sheet {name}", sheet=name) if len(names) > 1 else context
            )
    if not found:
        raise context.refusal("it is empty. Download it again.", kind=NoTelemetry)
