"""Cheaper bookkeeping, on Dagster's private API. Only storage.py imports this, and does without it where it must.

Stock SQLite storage builds a database engine for every event and ignores batches, and each asset partition writes two
events. The subclass here writes the same rows to the same files, so either class opens what the other wrote.
"""

import json
import os
import re
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from operator import itemgetter
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as db
from dagster._core.events import ASSET_CHECK_EVENTS, ASSET_EVENTS, AssetMaterializationPlannedData
from dagster._core.storage.event_log.schema import AssetEventTagsTable, SqlEventLogStorageTable
from dagster._core.storage.event_log.sqlite.sqlite_event_log import INDEX_SHARD_NAME, SqliteEventLogStorage
from sqlalchemy.pool import StaticPool

_PLANNED = dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_PARTITIONS = "SELECT partition FROM dynamic_partitions WHERE partitions_def_name = ? ORDER BY id"
_OPEN_SHARDS = 4
_RUN_PAGE_BYTES = 1024  # a run's file has two dozen empty tables and indexes, and each takes a page
_BUSY_TIMEOUT_S = 120


def _insert(connection: db.Connection, table: db.Table, rows: list[dict[str, Any]]) -> None:
    """Rows straight to the driver. SQLAlchemy would take as long again to convert each value."""
    names = list(rows[0])
    statement = f"INSERT INTO {table.name} ({', '.join(map(json.dumps, names))}) VALUES ({', '.join('?' * len(names))})"
    connection.exec_driver_sql(statement, list(map(itemgetter(*names), rows)))


def _time_text(event: dg.EventLogEntry) -> str:
    """As SQLAlchemy stores a time in SQLite."""
    return datetime.fromtimestamp(event.timestamp, UTC).isoformat(" ", "microseconds").removesuffix("+00:00")


class BatchedSqliteEventLogStorage(SqliteEventLogStorage):
    """Keeps its connections open, and stores a batch of events in one transaction."""

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        os.environ.setdefault("DAGSTER_EVENT_BATCH_SIZE", "1000")  # Dagster sends no batches without it
        self._engines: OrderedDict[str, db.Engine] = OrderedDict()
        self._pid = os.getpid()
        self._tables: set[str] = set()
        self._has_index_columns = False
        self._partitions: tuple[object, dict[str, None]] = (None, {})
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "BatchedSqliteEventLogStorage":
        return cls(inst_data=inst_data, **config_value)

    def _engine(self, shard: str) -> db.Engine:
        if self._pid != os.getpid():  # a connection must not cross a fork
            self._engines, self._pid = OrderedDict(), os.getpid()
        if shard not in self._engines or not os.path.exists(self.path_for_shard(shard)):
            self._close(shard)
            arguments = {"timeout": _BUSY_TIMEOUT_S, "check_same_thread": False}
            engine = db.create_engine(self.conn_string_for_shard(shard), poolclass=StaticPool, connect_args=arguments)
            if shard != INDEX_SHARD_NAME and not os.path.exists(self.path_for_shard(shard)):
                self._copy_schema(engine)
            self._prepare(engine)
            self._engines[shard] = engine
            for old in [name for name in self._engines if name != INDEX_SHARD_NAME][:-_OPEN_SHARDS]:
                self._close(old)
        self._engines.move_to_end(shard)
        return self._engines[shard]

    def _copy_schema(self, engine: db.Engine) -> None:
        """Give a new run's file the index's tables in one transaction, where the stock code takes dozens."""
        with self._engine(INDEX_SHARD_NAME).begin() as index:
            own = "sql IS NOT NULL AND name NOT LIKE 'sqlite%'"
            statements = (
                index.exec_driver_sql(f"SELECT sql FROM sqlite_master WHERE {own} ORDER BY rowid").scalars().all()
            )
            revision = index.exec_driver_sql("SELECT version_num FROM alembic_version").scalar_one()
        with engine.begin() as connection:
            for pragma in (f"page_size={_RUN_PAGE_BYTES}", "synchronous=NORMAL", "journal_mode=WAL"):
                connection.exec_driver_sql(f"PRAGMA {pragma}")
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            # Another process may have been first.
            if not connection.exec_driver_sql("SELECT 1 FROM sqlite_master").first():
                for statement in statements:
                    connection.exec_driver_sql(statement)
                connection.exec_driver_sql("INSERT INTO alembic_version VALUES (?)", (revision,))

    def _prepare(self, engine: db.Engine) -> None:
        with engine.connect() as connection:
            # In WAL mode this survives a crash; a power cut may lose the last events, but damages nothing.
            connection.exec_driver_sql("PRAGMA synchronous=NORMAL")
            stamped = connection.exec_driver_sql("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").first()
            stamped = stamped and connection.exec_driver_sql("SELECT 1 FROM alembic_version").first()
        if not stamped:
            self._initdb(engine)

    def _close(self, shard: str) -> None:
        if engine := self._engines.pop(shard, None):
            engine.dispose()

    @contextmanager
    def _connect(self, shard: str) -> Iterator[db.Connection]:
        with self._db_lock, self._engine(shard).begin() as connection:
            yield connection

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    def _has_asset_key_index_cols_on_connection(self, conn: db.Connection) -> bool:
        self._has_index_columns = self._has_index_columns or super()._has_asset_key_index_cols_on_connection(conn)
        return self._has_index_columns

    @property
    def supports_partition_subset_in_asset_materialization_planned_events(self) -> bool:
        return True  # Dagster then sends one event per asset, which `_planned_rows` spreads over the partitions

    def _row(self, event: dg.EventLogEntry) -> dict[str, Any]:
        return self._event_to_row(event) | {"timestamp": _time_text(event)}

    def _planned_rows(self, event: dg.EventLogEntry) -> list[dict[str, Any]]:
        """A row per planned partition, as the UI needs them. They differ in the key alone, so one is serialised."""
        planned = event.get_dagster_event()
        data = planned.asset_materialization_planned_data
        if data.partitions_subset is None:
            return [self._row(event)]
        blank = AssetMaterializationPlannedData(data.asset_key, partition="\0", partitions_subset=None)
        row = self._row(event._replace(dagster_event=planned._replace(event_specific_data=blank)))
        before, after = row["event"].split(json.dumps("\0"))
        keys = map(str, data.partitions_subset.get_partition_keys())
        return [{**row, "partition": key, "event": before + json.dumps(key) + after} for key in keys]

    def _materialised_row(self, event: dg.EventLogEntry, patterns: dict[str, dict[str, Any]]) -> dict[str, Any]:
        """One output's events differ in little but day and time, so equal ones are filled into one serialised text."""
        outer = event.get_dagster_event()
        if not outer.is_step_materialization:
            return self._row(event)
        inner = outer.step_materialization_data.materialization
        day, tags = str(inner.partition)[:10], inner.tags or {}
        if not _DAY.fullmatch(day):
            return self._row(event)
        shape = repr((event.step_key, event.message, inner.asset_key, inner.description, inner.partition, tags))
        shape = shape.replace(day, "\0") + repr(inner.metadata)
        if shape not in patterns:
            patterns[shape] = {"row": self._row(event), "day": day, "time": event.timestamp}
            return patterns[shape]["row"]
        row, first_day, first_time = patterns[shape].values()
        if first_day in repr(inner.metadata):
            return self._row(event)
        text = row["event"].replace(first_day, day)
        text = text.replace(f'"timestamp": {first_time!r},', f'"timestamp": {event.timestamp!r},')
        return {**row, "event": text, "partition": inner.partition, "timestamp": _time_text(event)}

    def _store_asset_event_tags(
        self, conn: db.Connection, events: Sequence[dg.EventLogEntry], event_ids: Sequence[int]
    ) -> None:
        """As the stock one, which works out the asset's name and the time again for every tag."""
        rows = []
        for event, event_id in zip(events, event_ids, strict=True):
            if tags := self._tags_for_asset_event(event):
                asset, time = event.get_dagster_event().asset_key, _time_text(event)
                shared = {"event_id": event_id, "asset_key": asset and asset.to_string(), "event_timestamp": time}
                rows += [{**shared, "key": key, "value": value} for key, value in tags.items()]
        if rows and self.has_table(AssetEventTagsTable.name):
            _insert(conn, AssetEventTagsTable, rows)

    def store_event(self, event: dg.EventLogEntry) -> None:
        if event.dagster_event_type == _PLANNED:
            return self._store_asset_events([event])
        super().store_event(event)
        self._announce(event.run_id)

    def _announce(self, run_id: str) -> None:
        """The UI follows a run by watching this file, which an open connection leaves alone until it closes."""
        os.utime(self.path_for_shard(run_id))

    def store_event_batch(self, events: Sequence[dg.EventLogEntry]) -> None:
        kinds = {event.dagster_event_type for event in events}
        if not kinds <= ASSET_EVENTS | ASSET_CHECK_EVENTS or len({event.run_id for event in events}) > 1:
            return super().store_event_batch(events)
        start = 0
        for index, event in enumerate(events):
            if event.dagster_event_type not in ASSET_EVENTS:
                self._store_asset_events(events[start:index])
                self.store_event(event)
                start = index + 1
        self._store_asset_events(events[start:])

    def _store_asset_events(self, events: Sequence[dg.EventLogEntry]) -> None:
        rows, ends, table = [], [], SqlEventLogStorageTable
        patterns: dict[str, dict[str, Any]] = {}
        for event in events:
            planned = event.dagster_event_type == _PLANNED
            rows += self._planned_rows(event) if planned else [self._materialised_row(event, patterns)]
            ends.append(len(rows))
        if not rows:
            return
        self.has_table(AssetEventTagsTable.name)
        with self.run_connection(events[0].run_id) as connection:
            _insert(connection, table, rows)
        with self.index_connection() as connection:
            _insert(connection, table, rows)
            # The transaction holds the only write lock, so the new ids are the last ones, and in order.
            last = connection.execute(db.select(db.func.max(table.c.id))).scalar_one()
            ids = [last - len(rows) + end for end in ends]
            self._store_asset_event_tags(connection, events, ids)
            # An asset's summary row depends only on the last event of each kind.
            latest = {
                (rows[end - 1]["asset_key"], rows[end - 1]["dagster_event_type"]): i for i, end in enumerate(ends)
            }
            for index in sorted(latest.values()):
                self._store_asset_event(connection, events[index], ids[index])
        self._announce(events[0].run_id)

    def _partition_keys(self, partitions_def_name: str) -> dict[str, None]:
        """Dagster asks three times for each partition's metadata, so they are read again only after a write."""
        self._check_partitions_table()
        with self._db_lock:
            driver = self._engine(INDEX_SHARD_NAME).pool.connection.driver_connection  # type: ignore[attr-defined]
            others_writes = driver.execute("PRAGMA data_version").fetchall()
            state = (partitions_def_name, driver, driver.total_changes, others_writes)
            if state != self._partitions[0]:
                keys = driver.execute(_PARTITIONS, (partitions_def_name,))
                self._partitions = (state, dict.fromkeys(key for (key,) in keys))
            return self._partitions[1]

    def get_dynamic_partitions(self, partitions_def_name: str) -> list[str]:
        return list(self._partition_keys(partitions_def_name))

    def has_dynamic_partition(self, partitions_def_name: str, partition_key: str) -> bool:
        return partition_key in self._partition_keys(partitions_def_name)

    def delete_events(self, run_id: str) -> None:
        """The stock one empties the run's file, which keeps its size."""
        super().delete_events(run_id)
        with self._db_lock:
            self._close(run_id)
            for suffix in ("", "-wal", "-shm"):
                Path(self.path_for_shard(run_id) + suffix).unlink(missing_ok=True)

    def _close_all(self) -> None:
        with self._db_lock:
            for shard in list(self._engines):
                self._close(shard)

    def wipe(self) -> None:
        super().wipe()
        self._close_all()

    def dispose(self) -> None:
        self._close_all()
        super().dispose()
