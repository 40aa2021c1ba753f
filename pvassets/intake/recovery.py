"""Rebuilding what is lost: a register from its copies, and a file's rows from raw_telemetry."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path

import polars as pl

from pvassets import spans
from pvassets.config import Fleet
from pvassets.intake import copies, format_1
from pvassets.intake.register import FORMAT_1_RECORD, Register, Version
from pvassets.intake.stored_rows import table_chunks
from pvassets.intake.storing import with_rows, write_rows
from pvassets.warehouse.files import Files
from pvassets.warehouse.store import Warehouse

_UNNAMED = "Its record was lost, and with it its name; it was recovered from the warehouse's copy."
_SALVAGED = (
    "The warehouse's copy of this file was lost. These are its readings as raw_telemetry held them, and they cannot "
    "follow a change of zone or mapping. If you have the file, forget this one and add it again."
)


def _unlabelled(register: Register, copy: Path) -> Version | None:
    """A copy of format 1 says nothing of itself but its content, and when it was made."""
    content = copies.packed_digest(copy)
    if content is None:
        return None
    if not register.with_content(content):
        order, today = copy.stat().st_mtime_ns, date.today().isoformat()
        version = Version(f"recovered-{content[:8]}", content, order=order, arrived=today, remark=_UNNAMED)
        copies.relabel(Files(register.home.warehouse), copy, version, register.path / version.copy_name)
        return version
    return register.with_content(content)[0]


def recover(register: Register, fleet: Fleet) -> None:
    """Give each copy that the record lacks its version back, with any rows that are left of it."""
    if not register.recorded and FORMAT_1_RECORD in register.stored:
        format_1.convert(register, fleet)
    rows_of = {name.partition(".")[0]: name for name in sorted(register.stored) if name.endswith(".rows")}
    labels = {name: copies.label_of(register.path / name) for name in register.unrecorded_copies()}
    for name in sorted(labels, key=lambda name: labels[name] is None):
        version = labels[name] or _unlabelled(register, register.path / name)
        if version is None:
            (register.path / name).replace(register.path / f"{name}.damaged")
            continue
        if version.copy_name != name:
            copies.relabel(
                Files(register.home.warehouse), register.path / name, version, register.path / version.copy_name
            )
            register.discarded.add(name.removesuffix(".gz"))
        if version.id in rows_of and not version.rows:
            with suppress(OSError, pl.exceptions.PolarsError):
                found = with_rows(version, fleet, register.path / rows_of[version.id])
                version = found if found.rows_name == rows_of[version.id] else version
        register.put(version)
    register.save()
    if FORMAT_1_RECORD.partition(".")[0] in register.discarded:
        (register.path / FORMAT_1_RECORD).unlink(missing_ok=True)
    register.stored = {path.name for path in register.path.iterdir()}


def has_sound_rows(register: Register, version: Version) -> bool:
    path = register.path / version.rows_name
    return path.exists() and copies.digest_of(path).startswith(version.rows)


def salvage(register: Register, fleet: Fleet, label: str, order: int, days: list[spans.Span]) -> None:
    """Keep the readings that raw_telemetry holds of a lost file, for the register's site, as a version of their own."""
    warehouse, site = Warehouse(register.home), register.folder

    def batches() -> Iterator[pl.DataFrame]:
        for span in spans.merged(days):
            for chunk in table_chunks(warehouse, "raw_telemetry", site, span):
                yield warehouse.read("raw_telemetry", [site], *chunk).filter(source_file=label)

    with warehouse.files.scratch() as rows, warehouse.files.explaining(register.path):
        write_rows(batches(), rows)
        version = Version(label, copies.digest_of(rows), "tables", order, date.today().isoformat(), remark=_SALVAGED)
        if (version := with_rows(version, fleet, rows)).sites:
            warehouse.files.install(rows, register.path / version.rows_name)
            register.put(version)
            register.save()
