"""Reading tables, and replacing a site's rows or days."""

import hashlib
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import polars as pl

from pvassets.analysis.threads import two_at_a_time
from pvassets.config import SITE_ID, Home
from pvassets.errors import WarehouseError
from pvassets.warehouse.catalog import check_format
from pvassets.warehouse.files import Files
from pvassets.warehouse.manifest import note_written
from pvassets.warehouse.schema import Table
from pvassets.warehouse.tables import TABLES

_TYPES: dict[str, pl.DataType] = {
    "VARCHAR": pl.String(),
    "BOOLEAN": pl.Boolean(),
    "INTEGER": pl.Int32(),
    "BIGINT": pl.Int64(),
    "DOUBLE": pl.Float64(),
    "DATE": pl.Date(),
    "TIMESTAMPTZ": pl.Datetime("us", "UTC"),
    "FLOAT[]": pl.List(pl.Float32),
    "DOUBLE[]": pl.List(pl.Float64),
    "BLOB": pl.Binary(),
}
# A larger file is rewritten as a stream, so that memory stays bounded.
_IN_MEMORY_BYTES = 8 << 20


@cache
def schema_of(table: str) -> pl.Schema:
    return pl.Schema({column.name: _TYPES[column.type] for column in TABLES[table].columns})


def empty(table: str) -> pl.DataFrame:
    return pl.DataFrame(schema=schema_of(table))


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


def conform(table: str, rows: pl.DataFrame, site: str | None = None) -> pl.DataFrame:
    """`rows` with the declared columns, types and order. NaN becomes null, which SQL's aggregates skip."""
    if rows.is_empty():
        return empty(table)
    schema = schema_of(table)
    if site is not None:
        rows = rows.with_columns(site=pl.lit(site))
    if missing := [name for name in schema if name not in rows.columns]:
        raise ValueError(f"rows for {table} lack the columns {', '.join(missing)}")

    def typed(name: str, kind: pl.DataType) -> pl.Expr:
        column = pl.col(name).cast(kind)
        if isinstance(kind, pl.List):
            return column.list.eval(pl.element().fill_nan(None))
        return column.fill_nan(None) if kind.is_float() else column

    rows, order = rows.select(typed(name, kind) for name, kind in schema.items()), _order(TABLES[table])
    return rows if rows.is_sorted(order) else rows.sort(order, maintain_order=True)


def _order(table: Table) -> list[str]:
    return list(dict.fromkeys(("day", *table.key) if table.layout == "month" else table.key))


def _months(first: date, last: date) -> Iterator[tuple[date, date]]:
    while first <= last:
        following = (first.replace(day=1) + timedelta(days=32)).replace(day=1)
        yield first, min(last, following - timedelta(days=1))
        first = following


class Warehouse:
    """A fleet's tables. A day lies in one file, and files are replaced whole, so a day is always old or new."""

    def __init__(self, home: Home) -> None:
        check_format(home)
        self.home = home
        self.files = Files(home.warehouse)

    def _path(self, table: str, site: str | None, month: date | None = None) -> Path:
        folder = self.home.warehouse / table
        if TABLES[table].layout == "fleet":
            return folder / "fleet.parquet"
        if site is None or not SITE_ID.fullmatch(site):
            raise WarehouseError(f"{site!r} is no valid site id.")
        return folder / site / (f"{month:%Y-%m}.parquet" if month else "all.parquet")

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
            paths = [
                path for site in sorted(sites) for path in sorted(self._path(table, site).parent.glob("*.parquet"))
            ]
        if layout == "month":
            low, high = (first or date.min).isoformat()[:7], (last or date.max).isoformat()[:7]
            return [path for path in paths if low <= path.stem <= high]
        return paths

    def scan(
        self, table: str, sites: Sequence[str] | None = None, first: date | None = None, last: date | None = None
    ) -> pl.LazyFrame:
        """The rows of some sites (default: all), from day `first` to day `last`."""
        paths, layout = self.paths(table, sites, first, last), TABLES[table].layout
        if not paths:
            return empty(table).lazy()
        # Small files are taken in one read each, since another run may replace another site's file at any moment.
        rows = _scan(table, paths if layout == "month" else [path.read_bytes() for path in paths])
        if layout == "fleet" and sites is not None and "site" in schema_of(table):
            rows = rows.filter(pl.col("site").is_in(list(sites)))
        if (first or last) and "day" in schema_of(table):
            rows = rows.filter(pl.col("day").is_between(first or date.min, last or date.max))
        return rows

    def read(
        self, table: str, sites: Sequence[str] | None = None, first: date | None = None, last: date | None = None
    ) -> pl.DataFrame:
        with self._naming_damage(table, sites):
            return self.scan(table, sites, first, last).collect().rechunk()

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
        with self.files.lock("table", table, site or ""), self._naming_damage(table, [site] if site else None):
            if TABLES[table].layout != "month":
                return self._rewrite(table, self._path(table, site), rows, days)
            months = dict.fromkeys(self.paths(table, [site or ""], *(days or ())), days)
            parts = {}
            if not rows.is_empty():
                for first, last in _months(rows["day"][0], rows["day"][-1]):
                    start, stop = rows["day"].search_sorted(first), rows["day"].search_sorted(last, side="right")
                    parts[self._path(table, site, first)] = rows[start:stop]
            paths = sorted({*months, *parts})
            return any(two_at_a_time(lambda path: self._rewrite(table, path, parts.get(path, rows[:0]), days), paths))

    def _rewrite(self, table: str, path: Path, rows: pl.DataFrame, days: tuple[date, date] | None) -> bool:
        # An emptied file stays, so that a query which has just listed it can still open it.
        if is_new := not path.exists():
            if rows.is_empty():
                return False
        elif days:
            old, day = _scan(table, [path]), pl.col("day")
            merged = pl.concat([old.filter(day < days[0]), rows.lazy(), old.filter(day > days[1])])
            if TABLES[table].layout != "month":
                merged = merged.sort(_order(TABLES[table]), maintain_order=True)
            if path.stat().st_size > _IN_MEMORY_BYTES:
                with self.files.replacing(path) as new:
                    merged.sink_parquet(new, compression_level=1)
                return True
            rows = merged.collect()
        content = io.BytesIO()
        rows.rechunk().write_parquet(content, compression_level=1)
        written = self.files.write(path, content.getvalue())
        if is_new:
            note_written(self.home, [path])
        return written
