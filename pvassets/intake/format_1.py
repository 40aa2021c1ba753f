"""Converting a folder's register from format 1.

The new copies and rows are written beside the old, and the new record is saved last. Until then nothing old is touched,
so a conversion that is killed starts again.
"""

import json
import re
import shutil
from collections import defaultdict
from datetime import date
from typing import Any

import polars as pl

from pvassets.config import Fleet
from pvassets.intake import copies
from pvassets.intake.register import FORMAT_1_RECORD, Register, Version
from pvassets.intake.storing import with_rows
from pvassets.warehouse.files import Files

_OWN_FILE = re.compile(r"[0-9a-f]{32}\.gz|[0-9a-f]{24}\.rows|ledger\.json")
_SHOWN_AGAIN = (
    "An earlier release hid this version's readings within the span of later ones. Those that no later reading "
    "replaces count again; `pvassets forget` drops a file's earlier versions."
)


def _entries(register: Register) -> list[dict[str, Any]] | None:
    """The versions that were read, each file's from the latest to the earliest; None if the record is damaged."""
    try:
        entries = json.loads((register.path / FORMAT_1_RECORD).read_bytes())["entries"].values()
        read = [entry for entry in entries if entry["content"]]
        return sorted(read, key=lambda entry: (entry["status"] == "superseded", -entry["written_ns"]))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _orders(entries: list[dict[str, Any]]) -> list[int]:
    """Format 1 ranked by modification time, but within one file by the spans that later versions hid."""
    orders = [entry["written_ns"] for entry in entries]
    present = {entry["name"]: n for n, entry in enumerate(entries) if entry["status"] != "superseded"}
    by_span = defaultdict(list)
    for number, entry in enumerate(entries):
        for site, (_, _, first_us, last_us, _) in entry["sites"].items():
            by_span[entry["name"], site, first_us, last_us].append(number)
    later = [
        {present.get(entry["name"], number)}.union(
            *(by_span[entry["name"], site, *span] for site, hidden in entry["hidden"].items() for span in hidden)
        )
        - {number}
        for number, entry in enumerate(entries)
    ]
    for _ in entries:
        before = list(orders)
        for number, others in enumerate(later):
            orders[number] = min([orders[number], *(orders[other] - 1 for other in others)])
        if orders == before:
            break
    return orders


def convert(register: Register, fleet: Fleet) -> None:
    """Put format 1's versions into an empty register, and discard its files. The caller saves the register."""
    entries, files = _entries(register), Files(register.home.warehouse)
    if entries is None:
        return
    for entry, order in zip(entries, _orders(entries), strict=True):
        name = entry["name"].partition("/")[2] if register.folder else entry["name"]
        version = Version(name, entry["content"], order=order, arrived=date.today().isoformat(), notes=entry["notes"])
        version.remark = _SHOWN_AGAIN if entry["hidden"] else ""
        if version.id in register.versions:
            continue
        copies.relabel(files, register.path / f"{version.content}.gz", version, register.path / version.copy_name)
        rows = register.path / f"{entry['rows']}.rows"
        try:
            version = with_rows(version, fleet, rows)
        except (OSError, pl.exceptions.PolarsError):
            pass  # its copy gives them again
        else:
            with files.replacing(register.path / version.rows_name) as path:
                shutil.copyfile(rows, path)
        register.put(version)
    # Its files go, with those that it had already let go of.
    register.discarded |= {name.partition(".")[0] for name in register.stored if _OWN_FILE.fullmatch(name)}
