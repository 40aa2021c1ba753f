"""The tables of a file, whatever holds them, and the choice among an archive's members or a database's tables."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate

from pvassets.readers import envoy, words
from pvassets.readers.binary import parquet_table, rows_table, workbook_tables
from pvassets.readers.column_map import ColumnMap, glob
from pvassets.readers.containers import Member
from pvassets.readers.context import Context, Option
from pvassets.readers.database import database_tables
from pvassets.readers.interpret import Part, Source
from pvassets.readers.json_records import json_records, records_of, records_table
from pvassets.readers.solarlog import solarlog_table
from pvassets.readers.table import Table
from pvassets.readers.text import find_encoding, text_table
from pvassets.readers.vocabulary import tokens
from pvassets.readers.xml_records import is_xml, xml_content


def _text_tables(member: Member) -> Iterator[Table | Part]:
    context = member.context
    encoding, in_records = find_encoding(member.stream, context), replace(context, row_word="record")
    if is_xml(member, encoding):
        document, sheets = xml_content(member, encoding)
        for name, rows in sheets.items():
            if rows and (context.settings.sheet not in sheets or name == context.settings.sheet):
                yield rows_table(rows, context.inside(f"sheet {name}", sheet=name) if len(sheets) > 1 else context)
        if not any(sheets.values()):
            found = records_of(document, ColumnMap(context.settings.columns))
            yield records_table(lambda: found, in_records)
    elif (records := json_records(member, encoding)) is None:
        yield solarlog_table(member, encoding) or text_table(member.stream, encoding, context)
    elif not isinstance(records, list):
        yield records_table(lambda: json_records(member, encoding) or (), in_records)
    elif (snapshot := envoy.envoy_snapshot(records, context)) is not None:
        yield Part(iter([snapshot]), envoy.COLUMNS, {}, [Source("lastReportWatts", "W", "power_w")])
    else:
        yield records_table(lambda: records, in_records)


def tables(member: Member) -> Iterator[Table | Part]:
    if member.kind == "parquet":
        yield parquet_table(member)
    elif member.kind == "workbook":
        yield from workbook_tables(member)
    elif member.kind == "database":
        yield from database_tables(member)
    else:
        yield from _text_tables(member)


def is_chosen(context: Context) -> bool:
    """Whether `member` names this one: by its name, its path, or a folder or archive that holds it."""
    if not context.settings.member or not context.members:
        return True
    steps = "/".join(context.members).casefold().split("/")
    paths = (path for start in range(len(steps)) for path in accumulate(steps[start:], lambda a, b: f"{a}/{b}"))
    return any(map(glob(context.settings.member.casefold()).fullmatch, paths))


def own_name(context: Context) -> str:
    return context.sheet or "".join(context.members[-1:]).rpartition("/")[2]


def promise(context: Context) -> int:
    """What a part's name says: 2 solar, 1 production of some kind, 0 nothing, -1 another flow."""
    said = set(tokens(own_name(context)))
    return -1 if said & words.FLOWS - {"export"} else 2 if said & words.SUN else 1 if said & words.SOLAR else 0


def families(contexts: list[Context]) -> list[tuple[Context, Option]]:
    """The parts whose names differ by more than numbers, likeliest first, each with the setting that chooses it."""
    groups: dict[str, list[Context]] = defaultdict(list)
    for context in contexts:
        name = own_name(context)
        groups[name if context.sheet or context.in_database else re.sub(r"\d+", "*", name)].append(context)
    best = max(map(promise, contexts), default=0)
    found = []
    for pattern, group in groups.items():
        names = {own_name(context) for context in group}
        key, value = "sheet" if group[0].sheet else "member", pattern if len(names) > 1 else min(names)
        if promise(group[0]) == best:
            found.append((group[0], Option({key: value})))
    return found
