"""The records in JSON and JSON Lines, wherever an API has nested them."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import Any

import polars as pl

from pvassets.errors import ReadError
from pvassets.readers import limits, words
from pvassets.readers.column_map import ColumnMap
from pvassets.readers.containers import Member
from pvassets.readers.context import Context, NoTelemetry
from pvassets.readers.headers import Header
from pvassets.readers.stamps import stamp_kind
from pvassets.readers.table import SHORT, Table, check_width
from pvassets.readers.text import blocks
from pvassets.readers.vocabulary import meaning_of, squeezed

Record = dict[str, Any]
Place = tuple[str, ...]
_FROM_START: Place = ("",) * 50  # a place of its own, whose depth no other shares
_TORN: Record = {}  # stands for a line that is not valid JSON
_MOST_INNER = 8  # records inside a record that are still its details, as an inverter's inputs are
_PRODUCTION = ("power", "energy")
_TELLING = words.PANEL_HEADERS | words.UNIT_HEADERS | words.VALUE_HEADERS
_WRAPPERS = {"", "data", "values", "result", "results", "records", "items", "rows", "series", "readings", "points"}


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_stamp(key: Any) -> bool:
    return bool(re.fullmatch(r"\d{10}(\d{3})?", str(key)) or stamp_kind(str(key)))


def _flat(record: Record, prefix: str = "") -> Record:
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _holds_series(node: Any) -> bool:
    if isinstance(node, list):
        return bool(node) and not _is_scalar(node[0])
    return (
        isinstance(node, dict)
        and bool(node)
        and (_is_stamp(next(iter(node))) or any(map(_holds_series, node.values())))
    )


def _columnar(node: Record) -> list[Record]:
    """Records from the layouts that keep columns apart, as pandas writes them."""
    names, rows = node.get("columns"), node.get("data")
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        index = node.get("index") or [None] * len(rows)
        return [
            {"index": at, **dict(zip(map(str, names), row, strict=False))} for at, row in zip(index, rows, strict=False)
        ]
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value and _is_scalar(value[0])}
    if len(lists) > 1 and len(set(map(len, lists.values()))) == 1 and not _holds_series(node):
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    maps = {key: value for key, value in node.items() if isinstance(value, dict) and value}
    if maps and all(all(map(_is_scalar, value.values())) for value in maps.values()):
        keys = dict.fromkeys(chain.from_iterable(maps.values()))
        if all(key.isdigit() or _is_stamp(key) for key in islice(keys, 20)):
            return [{"index": key, **{name: value.get(key) for name, value in maps.items()}} for key in keys]
    return []


def _start(fields: Record) -> datetime | None:
    for key, value in fields.items():
        if squeezed(key) in words.START_FIELDS and isinstance(value, str):
            with suppress(ValueError):
                return datetime.fromisoformat(value)
    return None


def _from_start(node: Any, name: str, around: Record) -> list[Record]:
    """Records from values that are keyed by seconds from a start, or listed at a stated step or a day from it."""
    values = list(node.values()) if isinstance(node, dict) else node
    if not values or not _is_scalar(values[0]) or not (start := _start(around)) or not all(map(_is_scalar, values)):
        return []
    step = next((v for k, v in around.items() if squeezed(k) in words.STEP_FIELDS and isinstance(v, int)), None)
    daily = isinstance(node, list) and not step and any(value == str(start.date()) for value in around.values())
    if isinstance(node, dict) and all(key.isdecimal() and len(key) < 9 for key in node):
        seconds = list(map(int, node))
    elif (
        isinstance(node, list)
        and any(isinstance(v, int | float) for v in node)
        and len(node) < limits.JSON_OBJECTS
        and (daily or 0 < (step or 0) <= 86400)
    ):
        seconds = [index * (step or 86400) for index in range(len(node))]
    else:
        return []
    unit = next((value for key, value in around.items() if squeezed(key) in words.UNIT_HEADERS), None)
    stamps = (start + timedelta(seconds=offset) for offset in seconds)
    return [
        {"timestamp": str(at.date()) if daily else at.isoformat(), "signal": name, "value": value, "unit": unit}
        for at, value in zip(stamps, values, strict=True)
    ]


def _has_stamp(record: Record) -> bool:
    return any(_is_stamp(value) for value in record.values() if isinstance(value, str | int))


def _inner_records(node: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _inner_records(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            yield from ((f"{prefix}{key}.{number}.", item) for number, item in enumerate(value, 1))


def _with_inner(item: Record, mapping: ColumnMap) -> Record | None:
    """A stamped record with the short lists inside it as further fields, unless the readings are in those lists."""
    own = _flat(item)
    if not _has_stamp(own) or not any(
        meaning_of(key).quantity for key, value in own.items() if not isinstance(value, str)
    ):
        return None
    inner = list(islice(_inner_records(item), _MOST_INNER + 1))
    if not inner or len(inner) > _MOST_INNER or not all(isinstance(fields, dict) for _, fields in inner):
        return None
    for prefix, fields in inner:
        speaks = any(
            mapping.exact(Header(key, key))
            or squeezed(key) in _TELLING
            or (meaning_of(key).quantity in _PRODUCTION and meaning_of(key).unit)
            for key in fields
        )
        if speaks or _has_stamp(fields) or _holds_series(fields):
            return None
        own |= _flat(fields, prefix)
    return own


def _merged(inherited: Record, own: Record) -> Record:
    """A time of day does not displace the date that is given around it under the same name."""
    for key in inherited.keys() & own.keys():
        if stamp_kind(str(inherited[key])) == "date" and stamp_kind(str(own[key])) == "time":
            return inherited | own | {key: f"{inherited[key]} {own[key]}"}
    return inherited | own


def _collect(node: Any, path: Place, inherited: Record, found: dict[Place, list[Record]], mapping: ColumnMap) -> None:
    """Gather records by their place. Each inherits the text around it, such as a unit or a serial number."""
    *outer, name = [key for key in path if key.lower() not in _WRAPPERS] or ["value"]
    if isinstance(node, dict | list) and (counted := _from_start(node, name, inherited)):
        found[_FROM_START] += [record | {"device": "".join(outer[-1:])} for record in counted]
    elif isinstance(node, list):
        for item in node:
            if isinstance(item, list) and all(map(_is_scalar, item)):
                pair = len(item) == 2 and _is_stamp(item[0])
                found[path].append(
                    inherited
                    | dict(zip(("timestamp", name) if pair else map(str, range(len(item))), item, strict=True))
                )
            elif isinstance(item, dict) and not _holds_series(item) and not _counts_from_start(item):
                found[path].append(_merged(inherited, _flat(item)))
            elif isinstance(item, dict) and (whole := _with_inner(item, mapping)):
                found[path].append(inherited | whole)
            else:
                _collect(item, path, inherited, found, mapping)
    elif isinstance(node, dict) and node:
        around = inherited | {
            key: value
            for key, value in node.items()
            if isinstance(value, str)
            or (_is_scalar(value) and (key.lower().endswith("id") or key.lower() in words.STEP_FIELDS))
        }
        if _is_stamp(next(iter(node))):
            found[path] += [
                {"timestamp": at, **(_flat(v) if isinstance(v, dict) else {name: v})} for at, v in node.items()
            ]
        elif (records := _columnar(node)) and (_has_stamp(records[0]) or not _start(around)):
            found[path] += [around | record for record in records]
        else:
            for key, value in node.items():
                _collect(value, (*path, key), around, found, mapping)


def _counts_from_start(item: Record) -> bool:
    return any(isinstance(value, list) and len(value) > _MOST_INNER for value in item.values()) and bool(_start(item))


def records_of(document: Any, mapping: ColumnMap) -> list[Record]:
    """The document's longest list of records, with the lists beside it that have the same fields."""
    found: dict[Place, list[Record]] = defaultdict(list)
    _collect(document, (), {}, found, mapping)
    if not any(found.values()):
        return [_flat(document)] if isinstance(document, dict) else []
    path, longest = max(found.items(), key=lambda item: len(item[1]))
    if set(longest[0]) >= {"0", "1"}:  # rows as lists, perhaps under a row of names
        names = list(longest[0].values())
        if all(isinstance(name, str) and not _is_stamp(name) for name in names):
            return [dict(zip(names, row.values(), strict=False)) for row in longest[1:]]
    alike = {p: rows for p, rows in found.items() if rows and len(p) == len(path) and len(rows[0]) == len(longest[0])}
    alike = {p: rows for p, rows in alike.items() if rows[0].keys() == longest[0].keys() or "timestamp" in rows[0]}
    if len(alike) == 1 or any(rows[0].keys() != longest[0].keys() for rows in alike.values()):
        return list(chain.from_iterable(alike.values()))
    # {"production": [...], "consumption": [...]} or {"serial 1": [...], "serial 2": [...]}: the key says which.
    level = next(i for i in range(len(path)) if len({p[i] for p in alike}) > 1)
    return [{"name": p[level], **row} for p, rows in alike.items() for row in rows]


def _decode(text: str, context: Context, first_line: int = 1) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"it is not valid JSON ({error.msg}, column {error.colno}). If it was cut short, download it again."
        raise context.refusal(cause, first_line + error.lineno - 1) from None
    except (RecursionError, ValueError):
        raise context.refusal(
            "its JSON is nested too deeply or has an endless number, so it is no telemetry."
        ) from None


def _line_records(member: Member, encoding: str) -> Iterator[Record]:
    lines = (
        line
        for block in blocks(member.stream, encoding, member.context, limits.CHUNK_BYTES)
        for line in block.removesuffix("\n").split("\n")
    )
    mapping, torn = ColumnMap(member.context.settings.columns), 0
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                document = _decode(line, member.context, number)
            except ReadError:
                torn += 1
                if torn > max(limits.FEW_BAD, limits.TORN_SHARE * number):
                    raise
                yield _TORN
                continue
            simple = isinstance(document, dict) and all(map(_is_scalar, document.values()))
            yield from [document] if simple else records_of(document, mapping)


def json_records(member: Member, encoding: str) -> list[Record] | Iterator[Record] | None:
    """A list for JSON, an iterator for JSON Lines, and None for other text."""
    member.stream.seek(0)
    start = member.stream.read(min(member.size, limits.LINE_BYTES)).decode(encoding, "replace").lstrip("\ufeff \t\r\n")
    if not re.match(r'\{\s*["}]|\[\s*[\[{\]]', start):
        return None
    if re.match(r"[^\r\n]*[}\]][ \t]*[\r\n]\s*[{\[]", start):
        return _line_records(member, encoding)
    if member.size > limits.JSON_BYTES:
        raise member.context.refusal(
            f"it is over {limits.JSON_BYTES // limits.MB} MB, the limit for JSON. Write it as JSON Lines or CSV."
        )
    member.stream.seek(0)
    text = member.stream.read().decode(encoding, "replace").lstrip("\ufeff")
    if text.count("{") + text.count("[") > limits.JSON_OBJECTS:
        raise member.context.refusal(
            f"it has over {limits.JSON_OBJECTS:,} objects, the limit for JSON. Write it as JSON Lines or CSV."
        )
    return records_of(_decode(text, member.context), ColumnMap(member.context.settings.columns))


def cell_text(value: Any) -> str | None:
    """A JSON number has no thousands mark; a fourth decimal keeps 1.234 from being taken for one."""
    if isinstance(value, float):
        text = repr(value)
        return f"{text}0" if text[-4:-3] == "." else text
    return None if value is None else str(value)


def records_table(records: Callable[[], Iterable[Record]], context: Context) -> Table:
    """The records are read through for the names of the fields, and again for their values."""
    names: dict[str, None] = {}
    first: list[Record] = []
    for record in records():
        if not record.keys() <= names.keys():
            names |= dict.fromkeys(record)
            check_width(len(names), context)
        if len(first) < limits.HEAD_ROWS:
            first.append(record)
    if not names:
        raise context.refusal("it holds no records. Download it again, for a span that has data.", kind=NoTelemetry)
    keys = list(names)

    def chunks(row: int, columns: Sequence[int], width: int) -> Iterator[pl.DataFrame]:
        rest, line = iter(records()), 1
        while batch := list(islice(rest, max(limits.CHUNK_CELLS // len(keys), 100))):
            cells = {str(column): [cell_text(record.get(keys[column])) for record in batch] for column in columns}
            frame = pl.DataFrame(cells, schema=dict.fromkeys(cells, pl.String))
            torn = pl.Series(SHORT, [record is _TORN for record in batch])
            yield frame.with_columns(torn, line=pl.int_range(line, line + len(batch)))
            line += len(batch)

    head = [keys, *([cell_text(record.get(key)) or "" for key in keys] for record in first)]
    return Table(head, range(len(head)), chunks, context, named=True)
