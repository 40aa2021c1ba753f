"""One site through the assets' own functions, with no Dagster and no files: quick enough to plant many changes."""

import tempfile
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from pathlib import Path

import polars as pl

from pvassets.analysis import quality
from pvassets.config import Fleet, Home, SiteConfig
from pvassets.defs.registry import ASSETS
from pvassets.errors import NotApplicable
from pvassets.planning.graph import SCOPE, AssetFunction
from pvassets.warehouse.frames import conform, empty
from pvassets.warehouse.inputs import call_with_tables
from pvassets.warehouse.store import Warehouse


class Tables(Warehouse):
    """A warehouse in memory. `tables[name]` is a table's rows, and `skipped` says why an asset has none."""

    def __init__(self, rows: Mapping[str, pl.DataFrame]) -> None:
        self.home = Home(Path(tempfile.gettempdir()) / "no-such-fleet")
        self.rows, self.skipped = dict(rows), dict[str, str]()

    def __getitem__(self, table: str) -> pl.DataFrame:
        return self.rows.get(table, empty(table))

    def _rows(self, table: str, sites: Sequence[str] | None, first: date | None, last: date | None) -> pl.DataFrame:
        return self[table]


def _compute(asset: AssetFunction, tables: Tables, given: Mapping[str, object], site: str) -> None:
    try:
        if asset.needs:
            call_with_tables(asset.needs, tables, [site], given)
        result = call_with_tables(asset.compute, tables, [site], given, previous=asset.name)
    except NotApplicable as reason:
        result, tables.skipped[asset.name] = {}, str(reason)
    frames = result if isinstance(result, dict) else {asset.name: result}
    tables.rows |= {table: conform(table, frames.get(table, empty(table)), site) for table in asset.tables}


def analyse(
    raw: pl.DataFrame, site: SiteConfig, targets: Collection[str] = ("site_findings",), **known: pl.DataFrame
) -> Tables:
    """The site's tables up to `targets`. `raw` is as `read_file(...).frame()`; `known` tables are taken as given."""
    clean = quality.clean_telemetry(raw, site)
    ingested = {
        "clean_telemetry": clean,
        "site_series": quality.site_series(clean, site),
        "unit_days": quality.unit_days(clean, site, raw),
    }
    tables = Tables({name: conform(name, rows, site.id) for name, rows in ingested.items()} | known)
    given = {
        "site": site,
        "fleet": Fleet(sites={site.id: site}),
        "home": tables.home,
        "warehouse": tables,
        "days": (raw["day"].min(), raw["day"].max()),
        "failed_days": {},
        "graph": ASSETS,
    }
    needed = {ASSETS.writer[table] for table in targets}
    for name in reversed(list(ASSETS)):
        if name in needed - {SCOPE} and name not in known:
            needed.update(ASSETS.parents[name])
    for name, asset in ASSETS.items():
        if name in needed - {SCOPE} and name not in known and asset.stage in ("models", "diagnoses", "answers"):
            _compute(asset, tables, given, site.id)
    return tables
