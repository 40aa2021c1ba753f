"""A record through the product, whole or cut off: by its public commands, or in memory."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import tomlkit

from benchmarks.field.truth import Record, Tables
from benchmarks.in_memory import analyse
from pvassets import cli
from pvassets.config import Home, SiteConfig
from pvassets.readers.reading import read_file
from pvassets.warehouse.store import Warehouse
from pvassets_tests.shared_data import SHARED_DATA

FIELD = SHARED_DATA / "field"


def _day(rows: pl.DataFrame) -> pl.Series:
    return rows["timestamp"].dt.date() if "timestamp" in rows.columns else rows["date"].str.to_date()


def load(record: Record, cut: date | None = None) -> pl.DataFrame:
    """The file's rows, up to and with the day `cut`."""
    rows = pl.read_parquet(FIELD / f"{record.file or record.name}.parquet").drop(record.without)
    return rows if cut is None else rows.filter(_day(rows) <= cut)


def zone_of(record: Record, rows: pl.DataFrame) -> str:
    return record.timezone or rows["timestamp"].dtype.time_zone


def last_days(record: Record) -> list[date]:
    """Each quarter's end that follows new data, and the record's own end."""
    days = _day(load(record))
    ends = (days.dt.truncate("1q").dt.offset_by("1q") - timedelta(1)).unique().sort()
    return [*ends.filter(ends < days.max()), days.max()]


def as_read(rows: pl.DataFrame, site: SiteConfig) -> pl.DataFrame:
    """The rows as the readers give them."""
    with tempfile.TemporaryDirectory() as folder:
        rows.write_parquet(path := Path(folder) / "record.parquet")
        return read_file(path, site).frame()


def in_memory(rows: pl.DataFrame, site: SiteConfig, **known: pl.DataFrame) -> Tables:
    """One site's tables. Its own findings stand for the work list, which adds only what a fleet shows."""
    tables = analyse(as_read(rows, site), site, ("site_findings", "site_profile"), **known)
    tables.rows["work_list"] = tables["site_findings"]
    return tables


class _Stored(dict):
    def __init__(self, home: Home) -> None:
        self.warehouse = Warehouse(home)

    def __missing__(self, table: str) -> pl.DataFrame:
        return self.warehouse.read(table)


@contextlib.contextmanager
def _published(record: Record, rows: pl.DataFrame) -> Iterator[Tables]:
    settings = {"timezone": zone_of(record, rows), **record.settings}
    sites = {record.name: (rows, settings)}
    if "site" in rows.columns:
        place = ["latitude", "longitude"]
        sites = {
            name: (own.drop("site", *place), settings | own.select(place).row(0, named=True))
            for (name,), own in rows.group_by("site", maintain_order=True)
        }
    with tempfile.TemporaryDirectory() as folder:
        home = Home.locate(folder)
        for name, (own, _) in sites.items():
            (home.inbox / name).mkdir(parents=True)
            own.write_parquet(home.inbox / name / "record.parquet")
        home.config.write_text(tomlkit.dumps({"sites": {name: keys for name, (_, keys) in sites.items()}}))
        with contextlib.redirect_stdout(io.StringIO()) as said:
            if cli.main(["run", "--home", folder, "--workers", "1"]):
                raise RuntimeError(f"pvassets run failed on {record.name}:\n{said.getvalue()}")
        yield _Stored(home)


def run(record: Record, cut: date | None, quick: bool) -> contextlib.AbstractContextManager[Tables]:
    """The record's tables, from a new home. `quick` works in memory, which a file of many sites cannot."""
    rows = load(record, cut)
    if quick and "site" not in rows.columns:
        site = SiteConfig(record.name, zone_of(record, rows), **record.settings)
        return contextlib.nullcontext(in_memory(rows, site))
    return _published(record, rows)
