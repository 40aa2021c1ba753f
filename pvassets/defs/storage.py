"""The event log storage that a home's dagster.yaml names: the batched one where it fits this Dagster, else stock.

Both write the same files, so a home may change from one to the other.
"""

import inspect

import dagster as dg
from dagster._core.storage.event_log import SqliteEventLogStorage  # the path that Dagster documents for dagster.yaml

# The releases, as (major, minor), whose stock storage the batched one has been compared with.
TESTED = ((1, 13),)
# What it overrides or calls of the stock storage, with the parameters that it counts on.
RELIED_ON = {
    "_connect": ["shard"],
    "_check_partitions_table": [],
    "_initdb": ["engine"],
    "_event_to_row": ["event"],
    "_tags_for_asset_event": ["event"],
    "_store_asset_event": ["conn", "event", "event_id"],
    "_store_asset_event_tags": ["conn", "events", "event_ids"],
    "_has_asset_key_index_cols_on_connection": ["conn"],
}


def _has(method: str, parameters: list[str]) -> bool:
    found = getattr(SqliteEventLogStorage, method, None)
    return found is not None and list(inspect.signature(found).parameters)[1 : 1 + len(parameters)] == parameters


def storage_class() -> type:
    release = tuple(int(part) for part in dg.__version__.split(".")[:2] if part.isdigit())
    if release not in TESTED or not all(_has(*item) for item in RELIED_ON.items()):
        return SqliteEventLogStorage
    try:
        from pvassets.defs.batched_storage import BatchedSqliteEventLogStorage
    except ImportError:
        return SqliteEventLogStorage
    return BatchedSqliteEventLogStorage


BatchedSqliteEventLogStorage = storage_class()
