"""The tables that the report reads. The asset's lineage comes from these lists, and no other table can be read."""

import hashlib
from collections.abc import Iterable, Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from pvassets.warehouse.store import Warehouse

SITE_TABLES = (
    "daily_energy", "data_checks", "site_summary", "site_profile", "site_kpis", "loss_ledger", "loss_causes",
    "loss_evidence", "site_weather",
    "clock_shifts", "capacity_changes", "clear_sky_power", "daily_performance", "shade_loss", "shade_sun_path",
    "shade_by_hour", "soiling", "soiling_recoveries", "cleaning_history", "cleaning_events", "panel_models",
    "panel_losses", "incidents", "work_payoffs", "power_matrix",
)  # fmt: skip
SAMPLE_TABLES = ("site_series", "expected_power")
FLEET_TABLES = (
    "work_list", "dismissed_work", "work_history", "events", "refused_events", "soilage_clusters", "analysis_status",
    "inbox_files",
)  # fmt: skip
TABLES_READ = (*FLEET_TABLES, *SITE_TABLES, *SAMPLE_TABLES)

Row = dict[str, Any]


def digest(*state: object) -> str:
    return hashlib.sha256(ascii(state).encode()).hexdigest()[:20]


@cache
def code_digest() -> str:
    """Changes with the report's own code, so that pages are written again after an upgrade."""
    folder = Path(__file__).parent
    sources = sorted([*folder.glob("*.py"), *folder.glob("templates/*"), *folder.glob("static/*")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:20]


def _declared(table: str) -> str:
    if table not in TABLES_READ:
        raise KeyError(f"{table} is not among the report's TABLES_READ")
    return table


class Source:
    """The stored rows of some sites; of a table that holds the whole fleet, all rows. Each table is read once."""

    def __init__(self, warehouse: Warehouse, sites: Sequence[str], known: dict[str, pl.DataFrame] | None = None):
        self._warehouse, self._sites, self._known = warehouse, sites, dict(known or {})

    def __getitem__(self, table: str) -> pl.DataFrame:
        if table not in self._known:
            sites = None if table in FLEET_TABLES else self._sites
            self._known[table] = self._warehouse.read(_declared(table), sites)
        return self._known[table]

    def only_row(self, table: str) -> Row:
        return next(self[table].iter_rows(named=True), {})

    def scan(self, table: str, first: date | None = None, last: date | None = None) -> pl.LazyFrame:
        return self._warehouse.scan(_declared(table), self._sites, first, last)

    def file_states(self, tables: Iterable[str]) -> list[tuple[str, str, int, int]]:
        """Each stored file's stem, table, time and size, which change with its rows."""
        paths = [(table, path) for table in tables for path in self._warehouse.paths(_declared(table), self._sites)]
        return [(path.stem, table, (state := path.stat()).st_mtime_ns, state.st_size) for table, path in paths]
