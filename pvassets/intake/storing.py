"""Reading one version of one file into rows that the warehouse keeps."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from pvassets.analysis.quality.overlaps import PRODUCTION
from pvassets.config import Fleet, site_key
from pvassets.errors import PvassetsError, ReadError, WarehouseError
from pvassets.intake import copies, torn
from pvassets.intake.meters import meter_name
from pvassets.intake.reading_settings import folder_settings, sites_with_flags, with_flags
from pvassets.intake.register import Extent, Register, Version
from pvassets.readers import Reading, read_file
from pvassets.readers.context import counted
from pvassets.warehouse.files import Files
from pvassets.warehouse.frames import schema_of

COLUMNS = {name: schema_of("raw_telemetry")[name] for name in ("site", "day", "ts", "panel", "signal", "value")}
# A site's date runs up to a day ahead of this machine's, and a day's total may be stamped with the next.
_DAYS_AHEAD = timedelta(days=2)
# In a file of many sites, a site's rows are found without reading many of the others'.
_SHARED_GROUP_ROWS = 20_000
_PRODUCERS_KEPT = 3  # enough to show how a file names its panels


def unknown_site(label: str, site: str) -> str:
    if not site:
        return f"{label}: names no site of fleet.toml. Move it into inbox/<site>/, or give it a `site` column."
    return (
        f"{label}: fleet.toml has no site {site!r}. Add [{site_key(site)}] with a line such as "
        'timezone = "America/Denver" below it.'
    )


def scan_rows(paths: Path | list[Path]) -> pl.LazyFrame:
    return pl.scan_parquet(paths, glob=False, hive_partitioning=False)


def read_version(register: Register, fleet: Fleet, version: Version, path: Path) -> Reading:
    """What the file at `path` holds, under the version's settings. Raises ReadError for a bad file."""
    label, settings = register.label(version), folder_settings(fleet, register.folder)
    if settings is None:
        raise ReadError(unknown_site(label, register.folder))
    settings, sites = with_flags(settings, version.flags), sites_with_flags(fleet, version.flags)
    if list(version.sites) == [register.folder] and not version.strangers:
        # Its one site stays its site, though the fleet may since have gained the one that its site column names.
        reading = read_file(path, settings, name=label)
        if all((batch["site"] == register.folder).all() for batch in reading.batches()):
            return reading
    return read_file(path, settings, sites=sites, name=label)


def read_copy(register: Register, fleet: Fleet, version: Version, copy: Path) -> Reading:
    with Files(register.home.warehouse).scratch() as path:
        try:
            copies.unpack(copy, path)
        except copies.DAMAGED as error:
            if getattr(error, "errno", None) and copy.exists():
                raise  # the disk is at fault
            raise ReadError(
                f"{register.label(version)}: its copy {copy} is damaged or missing, so it cannot be read again. "
                "Add the file once more."
            ) from None
        if version.torn:
            torn.drop_last_line(path)
        reading = read_version(register, fleet, version, path)
    if version.torn:
        reading.notes.append("Its last line is cut short, as in a file that is still being copied, and is set aside.")
    return reading


def _until(batches: Iterable[pl.DataFrame], last: date, ahead: list[pl.Series]) -> Iterator[pl.DataFrame]:
    for batch in batches:
        if (late := batch["day"] > last).any():
            ahead.append(batch["day"].filter(late))
            batch = batch.filter(~late)
        yield batch


def with_reading(register: Register, fleet: Fleet, version: Version, reading: Reading, rows: Path) -> Version:
    """The version with what `reading` holds, whose rows are written to the scratch path `rows`.

    A result with a `reason` keeps the rows that it had.
    """
    label, ahead = register.label(version), list[pl.Series]()
    try:
        write_rows(_until(reading.batches(), date.fromisoformat(version.arrived) + _DAYS_AHEAD, ahead), rows)
    except (PvassetsError, MemoryError, OSError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        raise ReadError(
            f"{label}: could not be read ({type(error).__name__}: {error}). "
            "Save it as a plain CSV with one header row, and report this as a bug."
        ) from error
    result = replace(with_rows(version, fleet, rows), notes=list(reading.notes), meter=meter_name(reading))
    if "" in result.strangers:
        raise ReadError(unknown_site(label, ""))
    dropped = sorted(site for site in version.sites.keys() - result.sites.keys() if site in fleet.sites)
    if dropped and result.strangers:
        reason = (
            f"{label}: what was stored as the site {dropped[0]!r} now reads as {result.strangers[0]!r}, so its earlier "
            f'rows stay. If they are one site, write also_named = ["{result.strangers[0]}"] under '
            f"[{site_key(dropped[0])}] in fleet.toml; else add the new site there."
        )
        return replace(version, reason=reason, strangers=result.strangers)
    if ahead:
        days = pl.concat(ahead)
        cause = (
            f"dated {days.min()!s} to {days.max()!s}, after the file arrived on {version.arrived}. "
            "Check the logger's clock and the order of day and month."
        )
        if not result.sites and not result.strangers:
            raise ReadError(f"{label}: all its readings are {cause}")
        result.notes.append(f"Set aside {counted(len(days), 'reading')} {cause}")
    return result


def write_rows(batches: Iterable[pl.DataFrame], target: Path) -> None:
    """Write frames as one file, in bounded memory. `target` is a scratch path."""
    parts: list[Path] = []
    sites: set[str] = set()
    for batch in batches:
        parts.append(target.with_name(f"{target.name}.{len(parts)}"))
        rows = batch.select(pl.col(name).cast(kind) for name, kind in COLUMNS.items())
        if len(named := rows["site"].unique()) > 1:
            rows = rows.sort("site", maintain_order=True)
        sites.update(named)
        _sink(rows.lazy(), parts[-1], len(sites) > 1)
    if len(parts) == 1:
        parts[0].replace(target)
    else:
        _sink(scan_rows(parts) if parts else pl.LazyFrame(schema=COLUMNS), target, len(sites) > 1)


def _sink(rows: pl.LazyFrame, target: Path, shared: bool) -> None:
    try:
        rows.sink_parquet(target, compression_level=1, row_group_size=_SHARED_GROUP_ROWS if shared else None)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise WarehouseError(f"Cannot write to {target.parent}: {error}. Free some space.") from error


def with_rows(version: Version, fleet: Fleet, rows: Path) -> Version:
    """The version with what a file of rows says of itself."""
    day = pl.col("day")
    summary = scan_rows(rows).group_by("site").agg(first=day.min(), last=day.max(), count=pl.len())
    series = scan_rows(rows).select("signal", "panel").unique()
    summary_rows, series_rows = pl.collect_all([summary, series], engine="streaming")
    producers = series_rows.filter(pl.col("signal").is_in([*PRODUCTION, "energy_day_wh"]))["panel"]
    extents = {
        site: Extent(first.isoformat(), last.isoformat(), count)
        for site, first, last, count in summary_rows.iter_rows()
        if site not in version.without
    }
    known = {site for site in extents if site in fleet.sites or site in fleet.problems}
    return replace(
        version,
        reason=None,
        rows=copies.digest_of(rows)[:16],
        sites={site: extents[site] for site in sorted(known)},
        strangers=sorted(extents.keys() - known),
        signals=sorted(set(series_rows["signal"])),
        producers=producers.unique().sort().head(_PRODUCERS_KEPT).to_list(),
    )


def read_again(register: Register, fleet: Fleet, version: Version) -> Version:
    """Read a version from its copy. If that fails, its rows stay as they are."""
    files = Files(register.home.warehouse)
    with files.scratch() as rows, files.explaining(register.path):
        try:
            reading = read_copy(register, fleet, version, register.path / version.copy_name)
            result = with_reading(register, fleet, version, reading, rows)
        except ReadError as error:
            return replace(version, reason=str(error))
        if not result.reason:
            files.install(rows, register.path / result.rows_name)
    return result
