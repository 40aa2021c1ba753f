"""Delimited text: its encoding, its separator, and its rows in chunks."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import IO

import polars as pl

from pvassets.readers import limits
from pvassets.readers.containers import FORMATS, check_is_text
from pvassets.readers.context import Context, NoTelemetry
from pvassets.readers.stamps import stamp_kind
from pvassets.readers.table import OVERFLOW, SHORT, Table, check_width

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_CODE_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850", "cp1251", "gb18030", "cp932", "cp950")
# A code page is the right one if it spells what telemetry headers say.
_TELLTALES = re.compile(
    "°[CF]|m²|[Zz]ähler|änderung|[Ss]üd|überg|[Éé]nergi|ción|ção|energía|[Pp]otência|érat|ériod|[Vv]ýkon|[Vv]ýrob|"
    "[Мм]ощност|[Ээ]нерги|[Дд]ата|[Вв]ремя|功率|发电|时间|日期|発電|電力|日時|發電|時間|℃"
)
_SNIFF_BYTES = 256 * 1024
_SPACES = (
    lambda text: re.sub(r" {2,}", "\t", re.sub(r"(?m)^ +", "", text)),
    lambda text: re.sub(r"[ \t]+", "\t", re.sub(r"(?m)^ +", "", text)),
    lambda text: re.sub(r" +(?![ (\[]|\d\d?:\d\d|[AP]M\b)", "\t", re.sub(r"(?m)^ +", "", text)),
)

Rewrite = Callable[[str], str]


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    """A byte that is not UTF-8, far down a file that seemed to be, is most likely Windows'."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("pvassets_stray_bytes", _stray_bytes)


def _code_page(start: bytes) -> str:
    telltales = {page: len(_TELLTALES.findall(start[:20_000].decode(page, "replace"))) for page in _CODE_PAGES}
    best = max(telltales, key=lambda page: telltales[page])
    if telltales[best] or not re.search(rb"[\x80-\xff]{3}", start):  # Latin words have few accents in a row
        return best
    from charset_normalizer import from_bytes

    lines = [line for line in start.splitlines()[:-1] if not line.isascii()]
    found = from_bytes(b"\n".join(dict.fromkeys(lines)), cp_isolation=[*_CODE_PAGES, "cp949"]).best()
    return found.encoding if found else best


def find_encoding(stream: IO[bytes], context: Context) -> str:
    """A byte-order mark decides, then the pattern of zero bytes, then valid UTF-8, then the setting."""
    stream.seek(0)
    start = stream.read(_SNIFF_BYTES)
    check_is_text(start, context)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > 0.3 * len(start[:2000]) and min(even, odd) < 0.1 * max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    chosen = context.settings.encoding
    if start.isascii():
        return chosen if chosen and b"a,1\n".decode(chosen, "replace") == "a,1\n" else "utf-8"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        mended = start.decode("utf-8", "replace")
        if len(re.findall(r"[^\0-\x7f\ufffd]", mended)) > 3 * mended.count("\ufffd"):
            return "utf-8"
        if chosen:
            return chosen
        guess = _code_page(start)
        context.note(f"Not UTF-8, so read as {guess}. If names look wrong, {context.setting('encoding', 'cp1250')}.")
        return guess
    return "utf-8"


def blocks(stream: IO[bytes], encoding: str, context: Context, size: int) -> Iterator[str]:
    """The text in blocks of whole lines, with every kind of line end as a newline."""
    stream.seek(0)
    errors = "pvassets_stray_bytes" if encoding.startswith("utf-8") else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    rest, line = "", 1
    while block := stream.read(size):
        # A logger that loses power leaves zero bytes, and joined files leave marks.
        text = rest + decoder.decode(block).replace("\0", "").replace("\ufeff", "")
        if len(block) < size:
            rest = text
            break
        end = text.rfind("\n") + 1
        if text.count('"', 0, end) % 2:  # the line end may be inside a quoted cell
            opening = text.rfind("\n", 0, text.rfind('"', 0, end)) + 1
            end = opening if end - opening < limits.LINE_BYTES // 2 else end
        text, rest = text[:end], text[end:]
        line += text.count("\n")
        if len(rest) > limits.LINE_BYTES:
            raise context.refusal(f"the line is over {limits.LINE_BYTES // limits.MB} MB long, the limit.", line)
        if text:
            yield text
    if rest := (rest + decoder.decode(b"", True)).rstrip("\x1a"):
        yield rest


def _unwrap(text: str) -> str:
    """Undo a spreadsheet that took each whole line for one cell, and quoted it."""
    return re.sub(r'(?m)^"(.*)"[;,]*$', lambda line: line[1].replace('""', '"'), text)


def _rows(text: str, separator: str, most: int | None = None) -> tuple[list[list[str]], list[int]]:
    """The rows and the line that each starts on. A quote that is never closed spoils its own line only."""
    lines = text.split("\n", -1 if most is None else 20 * most)
    lines = lines[:-1] if not lines[-1] or (most and len(lines) > 20 * most) else lines
    rows: list[list[str]] = []
    starts, at = [], 0
    while at < len(lines) and len(rows) != most:
        row, used = lines[at].split(separator), 1
        if '"' in lines[at]:
            reader = csv.reader(
                (f"{line}\n" for line in lines[at : at + 20]), delimiter=separator, skipinitialspace=True
            )
            try:
                parsed = next(reader)
                if reader.line_num == 1 or lines[at + reader.line_num - 1].count('"') % 2:
                    swallowed = lines[at + 1 : at + reader.line_num]
                    if not any(stamp_kind(line.split(separator)[0].strip('"')) == "datetime" for line in swallowed):
                        row, used = parsed, reader.line_num
            except csv.Error:
                pass
        rows.append(row)
        starts.append(at + 1)
        at += used
    return rows, starts


def _fit(text: str, separator: str) -> tuple[int, int]:
    """How well a separator splits the text: rows with a stamp in a cell of its own, then rows of one width."""
    rows = [row for row in _rows(text, separator, 80)[0] if len(row) > 1]
    if not rows:
        return 0, 0
    stamped = sum(any(stamp_kind(cell) for cell in row[:12] + row[-2:]) for row in rows)
    return stamped, Counter(map(len, rows)).most_common(1)[0][1]


def _dialect(text: str) -> tuple[str, Rewrite]:
    declared = re.match(r'"?sep=([ -~\t])', text, re.IGNORECASE)
    if declared and _fit(text, declared[1])[0]:
        return declared[1], str
    fits = {separator: _fit(text, separator) for separator in "\t;|," if separator in text}
    best = max(fits, key=lambda separator: fits[separator], default=",")
    stamped, even = fits.get(best, (0, 0))
    start = text[:30_000]
    if stamped > min(start.count("\n"), 80) // 4:
        return best, str
    # Few stamps stand in cells of their own: they are numbers, or the lines are quoted whole, or spaces separate.
    others: list[tuple[str, Rewrite]] = [*((s, _unwrap) for s in fits), *(("\t", way) for way in _SPACES)]
    other = max(others, key=lambda option: _fit(option[1](start), option[0]))
    other_stamped, other_even = _fit(other[1](start), other[0])
    return other if other_even >= 0.9 * even and (other_stamped > stamped or other_even > 2 * even) else (best, str)


def _cut_off(lines: pl.Series, cells: pl.Series, width: int) -> pl.Series:
    """Rows with fewer cells than those on both sides, unless that is common: some programs omit trailing blanks."""
    around = pl.min_horizontal(pl.first().shift(1), pl.first().shift(-1), width)
    short = cells.to_frame().select((pl.first() < around).alias(SHORT)).to_series()
    short &= lines.str.contains(r"\d")
    return short & (short.sum() <= limits.most_bad(len(cells), limits.TORN_SHARE))


def _parse(text: str, separator: str, columns: Sequence[int], width: int, first_line: int) -> pl.DataFrame:
    """Polars reads what is well-formed. Where rows and lines do not tally, the slower reader finds out why."""
    names = [*map(str, range(width)), OVERFLOW]
    wanted = [*sorted(columns), width]
    count = text.count("\n") + (not text.endswith("\n"))
    try:
        frame = pl.read_csv(
            text.encode(errors="replace"),
            has_header=False,
            separator=separator,
            schema=dict.fromkeys(names, pl.String),
            columns=wanted,
            truncate_ragged_lines=True,
            missing_columns="insert",
            extra_columns="ignore",
        )
        if frame.height == count and (separator == "\t" or f'{separator} "' not in text):
            frame = frame.with_columns(line=pl.int_range(first_line, first_line + count))
            if text.count(separator) in (count * (width - 1), count * width):
                return frame
            lines = pl.Series(text.split("\n", count)[:count])
            return frame.with_columns(_cut_off(lines, lines.str.count_matches(separator, literal=True) + 1, width))
    except pl.exceptions.PolarsError:
        pass
    rows, starts = _rows(text, separator)
    cells = {names[column]: [row[column] or None if column < len(row) else None for row in rows] for column in wanted}
    frame = pl.DataFrame(cells, schema=dict.fromkeys(cells, pl.String))
    short = _cut_off(
        pl.Series(list(map("".join, rows)), dtype=pl.String), pl.Series(list(map(len, rows)), dtype=pl.UInt32), width
    )
    return frame.with_columns(short, line=pl.Series(starts, dtype=pl.Int64) + (first_line - 1))


def text_table(stream: IO[bytes], encoding: str, context: Context) -> Table:
    """The table in a stream of delimited text."""
    start = "".join(islice(blocks(stream, encoding, context, _SNIFF_BYTES), 2))
    if not start.strip():
        raise context.refusal("it is empty. Download it again.", kind=NoTelemetry)
    if re.match(r"\s*(```|//).*\n\s*[\[{]", start):
        raise context.refusal(
            "it is JSON under a comment or a code fence. Remove that line, and any after the JSON.", 1
        )
    if len(re.findall(r"[\x01-\x08\x0e-\x19\ufffd]", start[:4000])) > 0.03 * len(start[:4000]):
        raise context.refusal(f"it is not text, nor any format that is read. Export it as {FORMATS}.", kind=NoTelemetry)
    if re.match(r"\s*<[!?a-zA-Z]", start):
        cause = "it is HTML. If it opens in a spreadsheet, save it there as CSV or xlsx; else download it again."
        raise context.refusal(cause, kind=NoTelemetry)
    separator, rewrite = _dialect(start)
    head, lines = _rows(rewrite(start), separator, limits.HEAD_ROWS)
    check_width(max(map(len, head), default=0), context)

    def chunks(row: int, columns: Sequence[int], width: int) -> Iterator[pl.DataFrame]:
        line = 1
        if row >= len(lines):
            return
        for block in blocks(stream, encoding, context, limits.CHUNK_BYTES):
            skip = min(max(lines[row] - line, 0), block.count("\n"))
            text = rewrite(block.split("\n", skip)[-1])
            line += skip
            # Short lines under a wide header would otherwise fill the memory with empty cells.
            most = max(limits.CHUNK_CELLS // (len(columns) + 1), 1)
            pieces = re.findall(f"(?:.*\n|.+){{1,{most}}}+", text) if text.count("\n") > most else [text]
            for piece in filter(None, pieces):
                yield _parse(piece, separator, columns, width, line)
                line += piece.count("\n")

    return Table(head, lines, chunks, context, separator=separator)
