"""Moving or deleting all of a site's rows. Either can be repeated after a kill."""

import shutil
from pathlib import Path

import polars as pl

from pvassets.config import Home
from pvassets.warehouse.files import Files
from pvassets.warehouse.frames import schema_of
from pvassets.warehouse.manifest import manifest_path, note_written
from pvassets.warehouse.store import Warehouse, is_readable
from pvassets.warehouse.tables import TABLES

_FLEET_TABLES = [name for name, table in TABLES.items() if table.layout == "fleet" and "site" in schema_of(name)]


def folders(home: Home, site: str) -> list[Path]:
    return [folder for table in TABLES if (folder := home.warehouse / table / site).is_dir()]


def damaged_files(home: Home, site: str | None) -> list[Path]:
    """Of the fleet's tables, and of the site's."""
    paths = [path for table in _FLEET_TABLES for path in Warehouse(home).paths(table)]
    paths += [path for folder in (folders(home, site) if site else []) for path in folder.glob("*.parquet")]
    return [path for path in paths if not is_readable(path)]


def _renamed(rows: pl.LazyFrame, old: str, new: str) -> pl.LazyFrame:
    changes = [pl.col("site").replace(old, new)]
    for name in {"source_file", "file"} & set(rows.collect_schema()):
        below = pl.col(name).str.strip_prefix(f"{old}/")
        changes.append(pl.when(below != pl.col(name)).then(f"{new}/" + below).otherwise(name).alias(name))
    return rows.with_columns(changes)


def rename(home: Home, old: str, new: str) -> None:
    files, warehouse = Files(home.warehouse), Warehouse(home)
    manifest_path(home, old).unlink(missing_ok=True)
    for folder in folders(home, old):
        for path in sorted(folder.glob("*.parquet")):
            target = folder.with_name(new) / path.name
            with files.replacing(target) as moved:
                rows = pl.scan_parquet(path, glob=False, hive_partitioning=False)
                _renamed(rows, old, new).sink_parquet(moved, compression_level=1)
            note_written(home, [target])
            path.unlink()
        shutil.rmtree(folder)
    for table in _FLEET_TABLES:
        warehouse.replace(table, _renamed(warehouse.scan(table), old, new).collect())


def remove(home: Home, site: str) -> None:
    warehouse = Warehouse(home)
    manifest_path(home, site).unlink(missing_ok=True)
    for folder in folders(home, site):
        shutil.rmtree(folder)
    for table in _FLEET_TABLES:
        warehouse.replace(table, warehouse.read(table).filter(pl.col("site").ne_missing(site)))
