"""Finding the damaged and the missing parts of a warehouse, and mending those that the rest can give back."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from pvassets.config import Fleet, Home
from pvassets.intake import copies, recovery
from pvassets.intake.inbox import Intake
from pvassets.intake.register import FORMAT_1_RECORD, RECORD, Register, Version, place_of
from pvassets.intake.survey import survey_folders
from pvassets.intake.versions import day_versions, load_days, load_head, summarised_sites, summary_path
from pvassets.warehouse import manifest
from pvassets.warehouse.catalog import (
    EMPTY_FILE,
    catalog_is_sound,
    check_format,
    claim_format,
    ensure_catalog,
    has_current_views,
)
from pvassets.warehouse.store import Warehouse, is_readable
from pvassets.warehouse.tables import TABLES


@dataclass(frozen=True)
class Fault:
    """`site` is the one whose work must be done again once `path` is gone (`manifest.FLEET` for the fleet's)."""

    path: Path
    what: str
    derived: bool = False  # the file can be deleted, and made again
    site: str | None = None


def _state(path: Path) -> str:
    return "is damaged" if path.exists() else "is missing"


def _is_json(path: Path) -> bool:
    try:
        return isinstance(json.loads(path.read_bytes()), dict | list)
    except (OSError, ValueError):
        return False


def _has_sound_copy(register: Register, version: Version) -> bool:
    copy = register.path / version.copy_name
    return copies.packed_digest(copy) == version.content and getattr(copies.label_of(copy), "id", "") == version.id


def _format_1_faults(register: Register) -> Iterator[Fault]:
    for path in sorted(register.path.iterdir()):
        checks = {".json": _is_json, ".rows": is_readable, ".gz": copies.packed_digest}
        if path.suffix in checks and not checks[path.suffix](path):
            yield Fault(path, "is damaged")


def _register_faults(register: Register) -> Iterator[Fault]:
    if not register.recorded and FORMAT_1_RECORD in register.stored:
        yield from _format_1_faults(register)
    elif not register.recorded and register.needs_recovery:
        yield Fault(register.path / RECORD, f"{_state(register.path / RECORD)}: the record of the folder's files")
    elif unrecorded := register.unrecorded_copies():
        yield Fault(register.path / RECORD, f"lacks {len(unrecorded)} of the files that are stored beside it")
    for version in register.versions.values():
        label, copy, rows = (
            register.label(version),
            register.path / version.copy_name,
            register.path / version.rows_name,
        )
        if version.rows and version.origin != "tables" and not _has_sound_copy(register, version):
            yield Fault(copy, f"{_state(copy)}: the copy of {label}")
        if version.rows and not recovery.has_sound_rows(register, version):
            yield Fault(rows, f"{_state(rows)}: the readings of {label}")


def _table_faults(home: Home) -> Iterator[Fault]:
    for path in [
        *manifest.missing_files(home),
        *(path for path in manifest.table_files(home) if not is_readable(path)),
    ]:
        table = path.relative_to(home.warehouse).parts[0]
        yield Fault(path, f"{_state(path)}: rows of the table {table}", True, manifest.site_of(home, path))
    catalog = home.warehouse / "fleet.duckdb"
    if (home.warehouse / "_state" / "catalog.json").exists():
        empties = [home.warehouse / table / EMPTY_FILE for table in TABLES]
        empties = empties if has_current_views(home) else [path for path in empties if path.parent.is_dir()]
        for path in [catalog] * (not catalog_is_sound(catalog)) + [path for path in empties if not is_readable(path)]:
            yield Fault(path, f"{_state(path)}: a part of the catalog", True)


def _state_faults(home: Home, registers: dict[str, Register]) -> Iterator[Fault]:
    for path in sorted((home.warehouse / "_state").rglob("*.json")):
        if not _is_json(path):
            site = path.parent.name if path.parent.parent.name == "fingerprints" else None
            yield Fault(path, "is damaged: a record of work done", True, site)
    known = set[str]().union(*(register.versions.keys() | register.discarded for register in registers.values()))
    for site in summarised_sites(home):
        head, days = load_head(home, site), load_days(home, site)
        if head is None or days is None:
            yield Fault(summary_path(home, site), f"is damaged: the summary of {site}'s readings", True)
        elif not any(folder in registers and registers[folder].needs_recovery for folder in head.folders):
            for label in sorted({basis.label for basis in days.basis if basis.id not in known}):
                yield Fault(place_of(home, head.folders[0]), f"has lost the record and the copy of {label}")


def _unregistered_days(home: Home, site: str, registers: dict[str, Register]) -> pl.DataFrame:
    """The days and source files of the stored readings that neither the register nor the site's summary knows."""
    days = pl.Series(list(day_versions(home, site)), dtype=pl.Date)
    rows = Warehouse(home).scan("raw_telemetry", [site]).filter(~pl.col("day").is_in(days.implode()))
    for register in registers.values() if days.is_empty() else ():
        for version in register.versions.values():
            if site in version.sites:
                rows = rows.filter(~pl.col("day").is_between(*version.sites[site].days))
    return rows.select("source_file", "day").unique().collect(engine="streaming")


def find_faults(home: Home, fleet: Fleet) -> list[Fault]:
    """Reads every stored file, and changes none. The caller holds the lock "inbox"."""
    version = home.warehouse / "format.json"
    if not _is_json(version) and (version.exists() or manifest.table_files(home)):
        faults = [Fault(version, f"{_state(version)}: the format's version", True)]
    else:
        check_format(home)
        faults = []
    registers = Register.load_all(home)
    faults += [fault for register in registers.values() for fault in _register_faults(register)]
    faults += [*_table_faults(home), *_state_faults(home, registers)]
    if not any(register.needs_recovery for register in registers.values()) and (_is_json(version) or not faults):
        for site in fleet.sites.keys() - {fault.site for fault in faults}:
            if labels := sorted(set(_unregistered_days(home, site, registers)["source_file"])):
                faults.append(Fault(place_of(home, site), f"has lost the record and the copy of {', '.join(labels)}"))
    return faults


def _mend_copy(intake: Intake, register: Register, version: Version) -> None:
    """A label is written again from the record, and a file's content from the inbox if that still holds it."""
    files, copy, original = intake.arrivals.files, register.path / version.copy_name, register.inbox_path(version.name)
    if copies.packed_digest(copy) == version.content:
        copies.relabel(files, copy, version, copy)
    elif version.file[0] and original.is_file() and copies.digest_of(original) == version.content:
        with files.replacing(copy) as path:
            copies.pack(original, version, path)


def repair(home: Home, fleet: Fleet, faults: list[Fault]) -> None:
    """Mend the register and the catalog, and delete what the next run can make again. The caller holds "inbox"."""
    for fault in faults:
        if fault.derived:
            fault.path.unlink(missing_ok=True)
    claim_format(home)
    manifest.strike_missing(home)
    ensure_catalog(home, anew=True)
    intake = Intake(home, fleet)
    for register in list(intake.registers.values()):
        for version in [version for version in register.versions.values() if version.rows]:
            if version.origin != "tables" and not _has_sound_copy(register, version):
                _mend_copy(intake, register, version)
            if not recovery.has_sound_rows(register, version):
                intake.read_again(register, version)
    intake.update(survey_folders(home, fleet, intake.registers, None))
    intake.commit()
    for site in fleet.sites:
        for (label,), rows in _unregistered_days(home, site, intake.registers).group_by("source_file"):
            recovery.salvage(intake.changing(site), fleet, str(label), 0, [(day, day) for day in rows["day"]])
    intake.commit()
