import errno
import json
import random
import shutil
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import duckdb
import polars as pl
import pytest

from pvassets.errors import WarehouseError
from pvassets.warehouse import store
from pvassets.warehouse.catalog import ensure_catalog
from pvassets.warehouse.frames import schema_of
from pvassets.warehouse.store import Warehouse
from pvassets.warehouse.tables import TABLES
from pvassets_tests.fleets import cli, leftovers, make_home, query

START = date(2024, 1, 20)


def put(warehouse, site, first, last, values):
    """Replace days `first` to `last` of raw_telemetry with one reading on each day in `values`."""
    rows = [
        {
            **dict.fromkeys(schema_of("raw_telemetry")),
            "day": START + timedelta(days=number),
            "ts": datetime(2024, 1, 20, tzinfo=UTC) + timedelta(days=number),
            "value": value,
        }
        for number, value in values.items()
    ]
    days = (START + timedelta(days=first), START + timedelta(days=last))
    return warehouse.replace("raw_telemetry", pl.DataFrame(rows), site, days)


@pytest.mark.parametrize("in_memory_bytes", [8 << 20, 0], ids=["in memory", "streamed"])
def test_any_sequence_of_replacements_leaves_what_a_dictionary_would(tmp_path, monkeypatch, in_memory_bytes):
    monkeypatch.setattr(store, "_IN_MEMORY_BYTES", in_memory_bytes)
    warehouse, model, rng = Warehouse(make_home(tmp_path)), {}, random.Random(1)
    for _ in range(25):
        site, first = rng.choice(["a", "007"]), rng.randrange(70)
        last = first + rng.randrange(45)
        values = {number: rng.random() for number in range(first, last + 1) if rng.random() < 0.5}
        put(warehouse, site, first, last, values)
        model = {key: v for key, v in model.items() if not (key[0] == site and first <= key[1] <= last)}
        model |= {(site, number): value for number, value in values.items()}
    stored = query(warehouse.home, "SELECT site, day - ?, value FROM raw_telemetry", START)
    assert sorted(stored) == sorted((*key, value) for key, value in model.items())


def test_equal_rows_are_not_written_again(tmp_path):
    warehouse = Warehouse(make_home(tmp_path))
    assert put(warehouse, "a", 0, 3, {0: 1.0, 2: 2.0})
    assert not put(warehouse, "a", 2, 2, {2: 2.0})
    assert put(warehouse, "a", 2, 2, {2: 2.5})


def test_a_file_older_than_a_column_reads_it_as_null_and_can_be_rewritten(tmp_path):
    warehouse = Warehouse(make_home(tmp_path))
    put(warehouse, "a", 0, 20, {0: 1.0, 1: 2.0, 20: 3.0})
    january = warehouse.paths("raw_telemetry")[0]
    pl.read_parquet(january.read_bytes()).drop("span_s").write_parquet(january)
    stored = [(1.0, None), (2.0, None), (3.0, None)]
    assert warehouse.read("raw_telemetry").select("value", "span_s").rows() == stored
    assert query(warehouse.home, "SELECT value, span_s FROM raw_telemetry ORDER BY day") == stored
    put(warehouse, "a", 1, 1, {1: 5.0})
    assert warehouse.read("raw_telemetry")["value"].to_list() == [1.0, 5.0, 3.0]


def test_every_table_is_there_when_empty_with_its_declared_columns(tmp_path):
    home = make_home(tmp_path)
    found = query(
        home,
        "SELECT table_name, list(column_name ORDER BY column_index) FROM duckdb_columns GROUP BY 1",
    )
    assert dict(found) == {name: [column.name for column in table.columns] for name, table in TABLES.items()}
    assert query(home, "SELECT count(*) FROM shade_loss") == [(0,)]


def test_a_moved_home_with_an_awkward_name_is_repaired(tmp_path):
    home = make_home(tmp_path / "first")
    ensure_catalog(home)
    put(Warehouse(home), "a", 0, 0, {0: 4.0})
    moved = type(home)(Path(shutil.move(home.path, tmp_path / "it's [site=x] *")))
    assert query(moved, "SELECT site, value FROM raw_telemetry") == [("a", 4.0)]


def test_a_failed_write_keeps_the_old_day_and_leaves_no_file(tmp_path, monkeypatch):
    warehouse = Warehouse(make_home(tmp_path))
    put(warehouse, "a", 0, 0, {0: 4.0})

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(WarehouseError, match=r"2024-01\.parquet: No space left"):
        patch.setattr("os.fsync", full)
        put(warehouse, "a", 0, 0, {0: 5.0})
    assert query(warehouse.home, "SELECT value FROM raw_telemetry") == [(4.0,)]
    assert leftovers(warehouse.home) == []


@pytest.mark.parametrize("command", [["run"], ["sql", "SELECT 1"], ["status"], ["export", "out.duckdb"], ["report"]])
def test_a_newer_format_is_refused_untouched(tmp_path, capsys, command):
    home = make_home(tmp_path, "a")
    home.warehouse.mkdir()
    (home.warehouse / "format.json").write_text(json.dumps({"format": 3}))
    assert cli(home, *command) == 1
    assert "format 3, written by a newer pvassets" in capsys.readouterr().err
    assert [path.name for path in home.warehouse.iterdir()] == ["format.json"]


def test_an_export_outlives_its_home(tmp_path):
    home = make_home(tmp_path / "home", "a")
    put(Warehouse(home), "a", 0, 1, {0: 4.0, 1: 5.0})
    assert cli(home, "export", tmp_path / "out.duckdb") == 0
    assert cli(home, "export", home.config) == 1
    shutil.rmtree(home.path)
    with duckdb.connect(str(tmp_path / "out.duckdb")) as connection:
        assert connection.execute("SELECT sum(value) FROM raw_telemetry").fetchall() == [(9.0,)]
        assert connection.execute("SELECT count(*) FROM duckdb_tables()").fetchall() == [(len(TABLES),)]
