"""Reading one version of one file into the warehouse's keeping."""

import gzip
import hashlib
import shutil
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import polars as pl

from pvassets.config import Fleet, site_key
from pvassets.digests import digest
from pvassets.errors import PvassetsError, ReadError, WarehouseError
from pvassets.intake.reading_settings import reading_digest
from pvassets.intake.register import Entry, Extent, Register
from pvassets.readers import read_file
from pvassets.warehouse.files import Files
from pvassets.warehouse.store import schema_of

_COLUMNS = {name: schema_of("raw_telemetry")[name] for name in ("site", "day", "ts", "panel", "signal", "value")}


def content_digest(path: Path, label: str) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError as error:
        raise ReadError(
            f"{label}: cannot be opened ({error.strerror}). Mend its permissions, then `touch` it."
        ) from None


def unknown_site(label: str, site: str) -> str:
    if not site:
        return f"{label}: names no site of fleet.toml. Move it into inbox/<site>/, or give it a `site` column."
    return (
        f"{label}: fleet.toml has no site {site!r}. Add [{site_key(site)}] with a line such as "
        'timezone = "America/Denver" below it.'
    )


def take_in(register: Register, fleet: Fleet, entry: Entry, path: Path) -> Entry:
    """Read `path`, which holds `entry.content`, and store its rows and a copy. Raises ReadError for a bad file."""
    settings = fleet.sites.get(register.folder) if register.folder else fleet.unsorted
    if settings is None:
        raise ReadError(unknown_site(entry.label, register.folder))
    files = Files(register.home.warehouse)
    with files.scratch() as scratch, ThreadPoolExecutor(1) as packer:
        try:
            reading = read_file(path, settings, sites=fleet.sites, name=entry.label)
            copy = register.copy_path(entry)
            copying = None if copy.exists() else packer.submit(_keep_copy, files, path, copy)
            parts, extents = _spool(reading.batches(), scratch)
        except (PvassetsError, MemoryError):
            raise
        except (Exception, pl.exceptions.PanicException) as error:
            raise ReadError(
                f"{entry.label}: could not be read ({type(error).__name__}: {error}). "
                "Save it as a plain CSV with one header row, and report this as a bug."
            ) from error
        if "" in extents:
            raise ReadError(unknown_site(entry.label, ""))
        result = replace(
            entry,
            reason=None,
            notes=list(reading.notes),
            settings=reading_digest(fleet, [register.folder, *extents]),
            sites={site: extent for site, extent in extents.items() if site in fleet.sites or site in fleet.problems},
            strangers=sorted(extents.keys() - fleet.sites.keys() - fleet.problems.keys()),
        )
        result.rows = digest(entry.name, entry.content, entry.written_ns, result.settings)
        with files.replacing(register.rows_path(result)) as rows:
            if len(parts) == 1:
                parts[0].replace(rows)
            else:
                joined = pl.scan_parquet(parts, glob=False, hive_partitioning=False) if parts else None
                (pl.LazyFrame(schema=_COLUMNS) if joined is None else joined).sink_parquet(rows, compression_level=1)
        if copying:
            copying.result()
    return result


def _keep_copy(files: Files, path: Path, target: Path) -> None:
    with files.replacing(target) as copy, path.open("rb") as source, gzip.open(copy, "wb", compresslevel=1) as packed:
        shutil.copyfileobj(source, packed, 1 << 20)


def take_in_again(register: Register, fleet: Fleet, entry: Entry) -> Entry:
    """Read the warehouse's copy of a file that has left the inbox."""
    with Files(register.home.warehouse).scratch() as path:
        with gzip.open(register.copy_path(entry)) as source, path.open("wb") as target:
            shutil.copyfileobj(source, target, 1 << 20)
        return take_in(register, fleet, entry, path)


def _spool(batches: Iterable[pl.DataFrame], scratch: Path) -> tuple[list[Path], dict[str, Extent]]:
    parts: list[Path] = []
    extents: dict[str, Extent] = {}
    for batch in batches:
        rows = batch.select(pl.col(name).cast(kind) for name, kind in _COLUMNS.items())
        parts.append(scratch.with_suffix(f".{len(parts)}"))
        try:
            rows.write_parquet(parts[-1], compression_level=1)
        except (OSError, pl.exceptions.PolarsError) as error:
            raise WarehouseError(f"Cannot write to {scratch.parent}: {error}. Free some space.") from error
        day, instant = pl.col("day"), pl.col("ts").dt.epoch("us")
        summary = rows.group_by("site").agg(a=day.min(), b=day.max(), c=instant.min(), d=instant.max(), n=pl.len())
        for site, first_day, last_day, first_us, last_us, readings in summary.iter_rows():
            new = Extent(first_day.isoformat(), last_day.isoformat(), first_us, last_us, readings)
            old = extents.get(site, new._replace(readings=0))
            extents[site] = Extent(
                min(old.first_day, new.first_day),
                max(old.last_day, new.last_day),
                min(old.first_us, new.first_us),
                max(old.last_us, new.last_us),
                old.readings + new.readings,
            )
    return parts, extents
