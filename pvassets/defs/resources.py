"""The resource through which assets reach a fleet's home, and which loads its tables for users' own assets."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path

import dagster as dg
import polars as pl

from pvassets.config import Home
from pvassets.defs.partitions import split_keys
from pvassets.defs.runs import STAGE, lease
from pvassets.warehouse.catalog import ensure_catalog
from pvassets.warehouse.store import Warehouse


class WarehouseResource(dg.ConfigurableIOManager):
    """Parquet files under the fleet's warehouse folder, seen through fleet.duckdb."""

    home: str

    @property
    def fleet_home(self) -> Home:
        return Home.locate(self.home)

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator["WarehouseResource"]:
        home, run = self.fleet_home, context.run
        with ExitStack() as stack:
            # A host project's own runs are not ours to watch.
            if run and context.instance and (STAGE in run.tags or _lives_in(context.instance, home)):
                stack.enter_context(lease(home, run.run_id))
            ensure_catalog(home)
            yield self

    def handle_output(self, context: dg.OutputContext, obj: object) -> None:
        raise TypeError("The warehouse holds pvassets' tables only. Give your own asset another IO manager.")

    def load_input(self, context: dg.InputContext) -> pl.DataFrame | pl.LazyFrame:
        """The table's rows for the partitions that are asked for."""
        sites: list[str] | None = None
        days: tuple[date | None, date | None] = (None, None)
        if context.has_asset_partitions:
            keys, kind = list(context.asset_partition_keys), context.asset_partitions_def
            if not keys or isinstance(kind, dg.DynamicPartitionsDefinition):
                sites = keys
            elif isinstance(kind, dg.MultiPartitionsDefinition):
                sites, days = split_keys(keys)
            else:
                days = date.fromisoformat(min(keys)), date.fromisoformat(max(keys))
        rows = Warehouse(self.fleet_home).scan(context.asset_key.path[-1], sites, *days)
        return rows if context.dagster_type.typing_type is pl.LazyFrame else rows.collect()


def _lives_in(instance: dg.DagsterInstance, home: Home) -> bool:
    return not instance.is_ephemeral and Path(instance.root_directory).resolve() == home.dagster
