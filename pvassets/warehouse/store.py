"""Reading tables, and replacing a site's rows or days."""

import hashlib
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

import polars as pl

from pvassets.analysis.threads import two_at_a_time
from pvassets.config import SITE_ID, Home
from pvassets.errors import WarehouseError
from pvassets.warehouse.catalog import check_format
from pvassets.warehouse.decoded import LARGEST_FILE_BYTES, Decoded
from pvassets.warehouse.files import Files
from pvassets.warehouse.frames import by_month, conform, empty, merged, schema_of
from pvassets.warehouse.manifest import note_written
from pvassets.warehouse.tables import TABLES

# A larger file is rewritten as a stream, so that memory stays bounded.
_IN_MEMORY_BYTES = 8 << 20
_DECODED = Decoded()
Rows = pl.DataFrame | pl.LazyFrame


def _scan(table: str, sources: list[Path] | list[bytes]) -> pl.LazyFrame:
    """A column that was declared after a file was written reads as null."""
    return pl.scan_parquet(
        sources, glob=False, hive_partitioning=False, schema=schema_of(table), missing_columns="insert"
    )


def is_readable(path: Path) -> bool:
    """Whether every value of a Parquet file can be decoded."""
    try:
        rows = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        rows.select(pl.all().hash().sum()).collect(engine="streaming")
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return False
    return True


def _stored(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def _parquet_files(folder: Path) -> list[Path]:
    with suppress(FileNotFoundError, NotADirectoryError):
        return [folder / name for name in sorted(os.listdir(folder)) if name.endswith(".parquet")]
    return []


class Warehouse:
    """A fleet's tables. A day lies in one file, and files are replaced whole, so a day is always old or new."""

    def __init__(self, home: Home) -> None:
        check_format(home)
        self.home = home
        self.files = Files(home.warehouse)

    def _path(self, table: str, site: str | None, month: date | None = None) -> Path:
        if TABLES[table].layout == "fleet":
            return self.files.root.joinpath(table, "fleet.parquet")
        if site is None or not SITE_ID.fullmatch(site):
            raise WarehouseError(f"{site!r} is no valid site id.")
        return self.files.root.joinpath(table, site, f"{month:%Y-%m}.parquet" if month else "all.parquet")

    def paths(
        self, table: str, sites: Sequence[str] | None = None, first: date | None = None, last: date | None = None
    ) -> list[Path]:
        """The files that may hold these rows."""
        layout = TABLES[table].layout
        if layout == "fleet":
            return [path for path in [self._path(table, None)] if path.exists()]
        if sites is None:
            paths = sorted((self.home.warehouse / table).glob("*/*.parquet"))
        else:
            paths = [path for site in sorted(sites) for path in _parquet_files(self._path(table, site).parent)]
        if layout == "month":
            low, high = (first or date.min).isoformat()[:7], (last or date.max).isoformat()[:7]
            return [path for path in paths if low <= path.stem <= high]
        return paths

    def scan(
        self, table: str, sites: Sequence[str] | None = None, first: date | None = None, last: date | None = None
    ) -> pl.LazyFrame:
        """The rows of some sites (default: all), from day `first` to day `last`."""
        return self._rows(table, sites, first, last).lazy()

    def read(
        self, table: str, sites: Sequence[str] | None = None, first: date | None = None, last: date | None = None
    ) -> pl.DataFrame:
        rows = self._rows(table, sites, first, last)
        with self._naming_damage(table, sites):
            return rows.collect().rechunk() if isinstance(rows, pl.LazyFrame) else rows

    def _rows(self, table: str, sites: Sequence[str] | None, first: date | None, last: date | None) -> Rows:
        layout = TABLES[table].layout
        if layout == "fleet" or (layout != "month" and sites is not None and len(sites) == 1):
            with self._naming_damage(table, sites):
                rows = self._of_file(table, self._path(table, sites[0] if sites else None))
        elif paths := self.paths(table, sites, first, last):
            # Small files are taken in one read each, since another run may replace another site's file at any moment.
            rows = _scan(table, paths if layout == "month" else [path.read_bytes() for path in paths])
        else:
            return empty(table)
        if layout == "fleet" and sites is not None and "site" in schema_of(table):
            rows = rows.filter(pl.col("site").is_in(list(sites)))
        if (first or last) and "day" in schema_of(table):
            rows = rows.filter(pl.col("day").is_between(first or date.min, last or date.max))
        return rows

    @staticmethod
    def _of_file(table: str, path: Path) -> Rows:
        if (content := _stored(path)) is None:
            return empty(table)
        if len(content) > LARGEST_FILE_BYTES:
            return _scan(table, [content])
        if (rows := _DECODED.get(path, content)) is None:
            rows = _scan(table, [content]).collect().rechunk()
            _DECODED.put(path, content, rows)
        return rows

    @contextmanager
    def _naming_damage(self, table: str, sites: Sequence[str] | None) -> Iterator[None]:
        try:
            yield
        except pl.exceptions.PolarsError as error:
            for path in self.paths(table, sites):
                try:
                    pl.read_parquet_schema(path.read_bytes())
                except pl.exceptions.PolarsError:
                    raise WarehouseError(f"{path} is damaged. Run `pvassets verify --repair`.") from error
            raise WarehouseError(f"Cannot use {self.home.warehouse / table}: {error}. Is the disk full?") from error

    def fingerprint(self, tables: Iterable[str], sites: Sequence[str] | None = None) -> str:
        """Changes whenever these tables' rows do."""
        states = [(str(path), path.stat()) for table in tables for path in self.paths(table, sites)]
        return hashlib.sha256(repr([(p, s.st_mtime_ns, s.st_size) for p, s in states]).encode()).hexdigest()

    def replace(
        self, table: str, rows: pl.DataFrame, site: str | None = None, days: tuple[date, date] | None = None
    ) -> bool:
        """Put `rows` in place of a site's rows, or of those within `days`. True if anything changed."""
        return self.replace_conformed(table, conform(table, rows, site), site, days)

    def replace_conformed(
        self, table: str, rows: pl.DataFrame, site: str | None, days: tuple[date, date] | None
    ) -> bool:
        if days:
            rows = rows.filter(pl.col("day").is_between(*days))
        elif rows.is_empty() and not self.paths(table, [site or ""]):
            return False
        with self.files.lock("table", table, site or ""), self._naming_damage(table, [site] if site else None):
            if TABLES[table].layout != "month":
                return self._rewrite(table, self._path(table, site), rows, days)
            months = dict.fromkeys(self.paths(table, [site or ""], *(days or ())), days)
            parts = {self._path(table, site, first): part for first, part in by_month(rows)}
            paths = sorted({*months, *parts})
            return any(two_at_a_time(lambda path: self._rewrite(table, path, parts.get(path, rows[:0]), days), paths))

    def _rewrite(self, table: str, path: Path, rows: pl.DataFrame, days: tuple[date, date] | None) -> bool:
        # An emptied file stays, so that a query which has just listed it can still open it.
        if is_new := not path.exists():
            if rows.is_empty():
                return False
        elif days:
            old = _scan(table, [path])
            if path.stat().st_size > _IN_MEMORY_BYTES:
                with self.files.replacing(path) as new:
                    merged(table, old, rows.lazy(), days).sink_parquet(new, compression_level=1)
                return True
            rows = merged(table, old.collect(), rows, days)
        rows, content = rows.rechunk(), io.BytesIO()
        rows.write_parquet(content, compression_level=1)
        written = self.files.write(path, content.getvalue())
        if TABLES[table].layout != "month":
            _DECODED.put(path, content.getvalue(), rows)
        if is_new:
            note_written(self.home, [path])
        return written
