"""The IO manager: stores what assets yield, by the declared schemas, and loads tables for users' own assets."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from datetime import date

import dagster as dg
import polars as pl

from pvassets.config import Home
from pvassets.defs.attempt import Replacement
from pvassets.defs.partitions import split_keys
from pvassets.defs.runs import take_lease
from pvassets.defs.session import Session
from pvassets.spans import Span

KEY = "warehouse"
_WRITES_AHEAD = 3  # one piece of clean_telemetry, with its side tables


class WarehouseIOManager(dg.IOManager):
    """An asset's output is a stream of replacements, so a run of many sites holds only a few in memory."""

    def __init__(self, session: Session) -> None:
        self.session = session

    def handle_output(self, context: dg.OutputContext, obj: Iterable[Replacement]) -> None:
        # Days are written while the next ones are computed. Whole tables are waited for, as their plots read them.
        with ThreadPoolExecutor(1) as writer:
            writing: deque[Future[None]] = deque()
            for replacement in obj:
                writing.append(writer.submit(self._store, *replacement))
                while len(writing) > (_WRITES_AHEAD if replacement.days else 0):
                    writing.popleft().result()
            for write in writing:
                write.result()

    def _store(self, table: str, rows: pl.DataFrame, site: str | None, days: Span | None) -> None:
        if self.session.warehouse.replace_conformed(table, rows, site, days) and site and days:
            self.session.note_change(site, days)

    def load_input(self, context: dg.InputContext) -> pl.DataFrame | pl.LazyFrame:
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
        rows = self.session.warehouse.scan(context.asset_key.path[-1], sites, *days)
        return rows if context.dagster_type.typing_type is pl.LazyFrame else rows.collect()


def warehouse_io_manager(home: Home) -> dg.IOManagerDefinition:
    @dg.io_manager(description="Parquet files under the fleet's warehouse folder, seen through fleet.duckdb.")  # type: ignore[arg-type]
    def warehouse(context: dg.InitResourceContext) -> Iterator[WarehouseIOManager]:
        with closing(Session(home)) as session:
            if context.run:
                take_lease(home, context.run.run_id)
            yield WarehouseIOManager(session)

    return warehouse
