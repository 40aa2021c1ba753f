"""The batched storage against Dagster's own."""

import re
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import dagster as dg
import pytest

from pvassets.defs import storage
from pvassets.defs.batched_storage import BatchedSqliteEventLogStorage
from pvassets.defs.instance import open_instance
from pvassets.defs.partitions import RANGE_END, RANGE_START
from pvassets_tests.fleets import KWH_PER_KW, cli, drop, energy, instance_of, keys, make_home, telemetry

DAYS = dg.DailyPartitionsDefinition("2024-06-01", end_date="2024-06-08")
GRID = dg.MultiPartitionsDefinition({"day": DAYS, "site": dg.StaticPartitionsDefinition(["a", "b"])})


@dg.asset(partitions_def=GRID, code_version="1", check_specs=[dg.AssetCheckSpec("fine", asset="first")])
def first(context: dg.AssetExecutionContext):
    for key in context.partition_keys:
        context.add_asset_metadata({"name": str(key)}, partition_key=key)
    return dg.MaterializeResult(check_results=[dg.AssetCheckResult(passed=True)])


@dg.asset(partitions_def=GRID, code_version="1", deps=[first])
def second() -> None:
    raise ValueError("planned, and never materialised")


def everything_stored(folder, overrides):
    folder.mkdir()
    with dg.DagsterInstance.local_temp(
        str(folder), overrides={"telemetry": {"enabled": False}, **overrides}
    ) as instance:
        for low, high in (("01|a", "03|b"), ("03|a", "05|a")):
            tags = {
                f"dagster/asset_partition_range_{end}": f"2024-06-{key}" for end, key in (("start", low), ("end", high))
            }
            dg.materialize([first, second], instance=instance, tags=tags, raise_on_error=False)
        kind, runs = type(instance.event_log_storage), [run.run_id for run in instance.get_runs()]
        records = instance.fetch_materializations(first.key, limit=100).records
        entry = instance.get_asset_records([first.key])[0].asset_entry
        found = {
            "logs": [[e.dagster_event_type for e in instance.all_logs(run) if e.is_dagster_event] for run in runs],
            "planned": sorted(
                e.dagster_event.partition
                for e in instance.all_logs(runs[0], dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED)
            ),
            "metadata": {r.partition_key: r.asset_materialization.metadata["name"].value for r in records},
            "latest": entry.last_materialization_storage_id == records[0].storage_id,
            "last run": entry.last_run_id == runs[0],
            "status": [
                instance.get_status_by_partition(a.key, GRID.get_partition_keys(), GRID) for a in (first, second)
            ],
        }
    with closing(sqlite3.connect(folder / "history/runs/index.db")) as index:
        joined = "event_logs e JOIN asset_event_tags t ON t.event_id = e.id"
        found["tags"] = sorted(index.execute(f"SELECT e.asset_key, e.partition, t.key, t.value FROM {joined}"))
        stamps = "SELECT timestamp AS t FROM event_logs UNION SELECT event_timestamp FROM asset_event_tags"
        found["stamps"] = {re.sub(r"\d", "0", stamp) for (stamp,) in index.execute(stamps)}
        found["events"] = sorted(
            map(str, index.execute("SELECT dagster_event_type, asset_key, partition FROM event_logs"))
        )
    return kind, found


def test_batched_and_stock_storage_hold_the_same(tmp_path, monkeypatch):
    monkeypatch.setenv("DAGSTER_EVENT_BATCH_SIZE", "0")
    stock_kind, stock = everything_stored(tmp_path / "stock", {})
    monkeypatch.setenv("DAGSTER_EVENT_BATCH_SIZE", "4")
    config = {"base_dir": str(tmp_path / "batched/history/runs")}
    ours = {"module": "pvassets.defs.storage", "class": "BatchedSqliteEventLogStorage", "config": config}
    batched_kind, batched = everything_stored(tmp_path / "batched", {"event_log_storage": ours})
    assert batched_kind is BatchedSqliteEventLogStorage is not stock_kind
    assert batched == stock
    assert len(stock["metadata"]) == 8 and all(key == name for key, name in stock["metadata"].items())
    assert stock["latest"] and stock["last run"] and stock["tags"]


def test_events_filled_into_a_pattern_are_stored_as_dagster_would_serialise_them(tmp_path, monkeypatch):
    sites = ["2024-06-02", "a", "a2024-06-01"]  # names that look like the days
    grid = dg.MultiPartitionsDefinition({"day": DAYS, "site": dg.StaticPartitionsDefinition(sites)})

    @dg.asset(partitions_def=grid)
    def noted(context: dg.AssetExecutionContext) -> None:
        notes = {key: {"note": "since 2024-06-01" if key.endswith("|a") else "none"} for key in context.partition_keys}
        for key, note in notes.items():
            context.add_asset_metadata(note, partition_key=key)

    real, checked = BatchedSqliteEventLogStorage._materialised_row, []

    def compared(self, event, patterns):
        stock = self._event_to_row(event)
        stock["timestamp"] = f"{stock['timestamp']:%Y-%m-%d %H:%M:%S.%f}"
        checked.append(real(self, event, patterns) == stock)
        return stock

    monkeypatch.setattr(BatchedSqliteEventLogStorage, "_materialised_row", compared)
    monkeypatch.setenv("DAGSTER_EVENT_BATCH_SIZE", "1000")
    tags = {RANGE_START: f"2024-06-01|{sites[0]}", RANGE_END: f"2024-06-07|{sites[-1]}"}
    with open_instance(make_home(tmp_path)) as instance:
        dg.materialize([noted], instance=instance, tags=tags)
    assert checked == [True] * 21


def test_a_fleet_runs_on_stock_storage(tmp_path):
    home = make_home(tmp_path, "a")
    home.dagster.mkdir()
    (home.dagster / "dagster.yaml").write_text("telemetry:\n  enabled: false\n")
    drop(home, "a/1.csv", telemetry([0]))
    assert cli(home, "run") == 0
    assert energy(home, "a") == {0: pytest.approx(KWH_PER_KW, rel=0.01)}
    with instance_of(home) as instance:
        assert not isinstance(instance.event_log_storage, BatchedSqliteEventLogStorage)
        assert instance.get_materialized_partitions(dg.AssetKey("clean_telemetry")) == keys("a", [0])


@pytest.mark.parametrize("change", ["a later release", "a method gone", "a module gone"])
def test_the_batched_storage_gives_way_to_stock_where_it_does_not_fit(monkeypatch, change):
    assert storage.storage_class() is BatchedSqliteEventLogStorage
    if change == "a later release":
        monkeypatch.setattr(dg, "__version__", "1.99.0")
    elif change == "a method gone":
        monkeypatch.delattr(storage.SqliteEventLogStorage, "_initdb")
    else:
        monkeypatch.setitem(sys.modules, "pvassets.defs.batched_storage", None)
    assert storage.storage_class() is storage.SqliteEventLogStorage


def test_no_other_module_imports_dagsters_private_api():
    sources = Path(storage.__file__).parents[1].rglob("*.py")
    private = {path.name for path in sources if re.search(r"(from|import) dagster\._", path.read_text())}
    assert private == {"storage.py", "batched_storage.py"}


def test_a_home_with_a_percent_sign_in_its_path_works(tmp_path):
    home = make_home(tmp_path / "My%20Fleet", "a")
    drop(home, "a/1.csv", telemetry([0]))
    assert cli(home, "run") == 0
    assert list(energy(home, "a")) == [0]
    assert [path.name for path in tmp_path.iterdir()] == ["My%20Fleet"]
    assert (home.dagster / "history" / "runs.db").exists()


def test_sites_added_or_deleted_here_or_by_another_process_are_seen_at_once(tmp_path):
    home = make_home(tmp_path)
    with open_instance(home) as one, open_instance(home) as other:
        for writer in (one, other):
            assert one.get_dynamic_partitions("sites") == []
            writer.add_dynamic_partitions("sites", ["b", "a"])
            assert one.get_dynamic_partitions("sites") == ["b", "a"]
            assert one.has_dynamic_partition("sites", "a") and not one.has_dynamic_partition("others", "a")
            for site in "ab":
                writer.delete_dynamic_partition("sites", site)
