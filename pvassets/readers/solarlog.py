"""Solar-Log's files of script lines, such as m[mi++]="14.06.24 19:30:00|336;188;26536;350". They are never run."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import polars as pl

from pvassets.readers import limits, vendors
from pvassets.readers.containers import Member
from pvassets.readers.context import NoTelemetry
from pvassets.readers.table import SHORT, Table, check_width
from pvassets.readers.text import blocks

_LINE = re.compile(r"""\s*(\w+)\[\w+\+\+\]\s*=\s*["']([^"']*)(["']?)""")
_DATE = re.compile(r"^(\d\d)\.(\d\d)\.(?:20)?(\d\d)\b")
LEAST_DC_SHARE = 0.5  # of an inverter's AC power; a block whose "DC power" is less holds a sensor's temperature


def _lines(member: Member, encoding: str) -> Iterator[tuple[int, str, list[list[str]], bool]]:
    """Each record's line, its array, its stamp and each device's fields, and whether it is whole."""
    texts = blocks(member.stream, encoding, member.context, limits.CHUNK_BYTES // 8)
    for number, line in enumerate((line for text in texts for line in text.removesuffix("\n").split("\n")), 1):
        if found := _LINE.match(line):
            whole = bool(found[3]) and "++]" not in found[2]
            yield number, found[1], [part.split(";") for part in _DATE.sub(r"20\3-\2-\1", found[2]).split("|")], whole


def _largest(rows: list[list[str]], field: int) -> float:
    return max((int(row[field]) for row in rows if row[field].isdecimal() and len(row[field]) < 12), default=0)


def _device_headers(array: str, device: int, rows: list[list[str]], beside_inverters: bool) -> list[str]:
    """The fields of one device's block, told by their number."""
    count = len(rows[0])
    strings = max((count - 2) // 2, 1)
    if array == vendors.SOLARLOG_DAYS:
        names = list(vendors.SOLARLOG_DAY_FIELDS)
    elif count < 3:
        names = list(vendors.SOLARLOG_METER_FIELDS[beside_inverters])
    elif strings == 1 and 0 < _largest(rows, 1) < LEAST_DC_SHARE * _largest(rows, 0) and _largest(rows, 2) < 100:
        names = list(vendors.SOLARLOG_SENSOR_FIELDS)
    else:
        names = [
            name.format(device="{device}", string=f" string {string + 1}" * (strings > 1))
            for name in vendors.SOLARLOG_INVERTER_FIELDS
            for string in range(strings if "{string}" in name else 1)
        ]
    names += [f"{{device}} code {field + 1}" for field in range(len(names), count)]
    return [name.format(device=f"WR{device}") for name in names[:count]]


def solarlog_table(member: Member, encoding: str) -> Table | None:
    """None for any other text."""
    member.stream.seek(0)
    if not any(
        map(_LINE.match, member.stream.read(2000).decode(encoding, "replace").lstrip("\ufeff").splitlines()[:5])
    ):
        return None
    first = list(islice(_lines(member, encoding), limits.HEAD_ROWS))
    array = Counter(record[1] for record in first).most_common(1)[0][0]
    if array not in (vendors.SOLARLOG_MINUTES, vendors.SOLARLOG_DAYS):
        cause = "it has no readings of a day or less. Add Solar-Log's min*.js or days_hist.js."
        raise member.context.refusal(cause, kind=NoTelemetry)
    sizes = Counter(tuple(map(len, record[2])) for record in first).most_common(1)[0][0]
    check_width(sum(sizes), member.context)
    usual = [record[2] for record in first if tuple(map(len, record[2])) == sizes]
    names = ["timestamp"] * sizes[0]
    for device in range(1, len(sizes)):
        names += _device_headers(array, device, [parts[device] for parts in usual], max(sizes[1:]) > 2)

    def cells(parts: list[list[str]]) -> list[str]:
        """A day's line from before a device was added lacks its block."""
        return [
            (parts[d] + [""] * size)[f] if d < len(parts) else "" for d, size in enumerate(sizes) for f in range(size)
        ]

    def is_torn(parts: list[list[str]], whole: bool) -> bool:
        return not whole or (array == vendors.SOLARLOG_MINUTES and tuple(map(len, parts)) != sizes[: len(parts)])

    def chunks(row: int, columns: Sequence[int], width: int) -> Iterator[pl.DataFrame]:
        records = (record for record in _lines(member, encoding) if record[1] == array)
        while batch := list(islice(records, max(limits.CHUNK_CELLS // len(names), 100))):
            rows = [cells(parts) for _, _, parts, _ in batch]
            frame = pl.DataFrame({str(column): [row[column] for row in rows] for column in columns})
            torn = pl.Series(SHORT, [is_torn(parts, whole) for _, _, parts, whole in batch])
            yield frame.with_columns(torn, line=pl.Series([record[0] for record in batch]))

    head = [names, *map(cells, usual)]
    return Table(head, range(len(head)), chunks, member.context, named=True)
