import os
from datetime import date
from pathlib import Path

import polars as pl

from pvassets.warehouse.decoded import Decoded
from pvassets.warehouse.store import Warehouse
from pvassets_tests.fleets import make_home


def clear_day(score):
    return pl.DataFrame({"day": [date(2024, 6, 1)], "clear": [True], "score": [score]})


def test_another_processes_write_is_seen_though_the_files_time_is_the_same(tmp_path):
    warehouse = Warehouse(make_home(tmp_path))
    warehouse.replace("clear_days", clear_day(0.5), "a")
    [path] = warehouse.paths("clear_days", ["a"])
    rows, before = warehouse.read("clear_days", ["a"]), path.stat()
    rows.with_columns(score=0.75).write_parquet(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert warehouse.read("clear_days", ["a"])["score"].to_list() == [0.75]
    path.unlink()
    assert warehouse.read("clear_days", ["a"]).is_empty()


def test_a_reader_that_changes_its_rows_changes_nobody_elses(tmp_path):
    warehouse = Warehouse(make_home(tmp_path))
    warehouse.replace("clear_days", clear_day(0.5), "a")
    for table in ("clear_days", "soiling"):
        warehouse.read(table, ["a"]).drop_in_place("day")
        assert "day" in warehouse.read(table, ["a"]).columns
    warehouse.read("clear_days", ["a"])[0, "score"] = 0.0
    assert warehouse.read("clear_days", ["a"])["score"].to_list() == [0.5]


def test_what_was_asked_for_longest_ago_makes_room():
    decoded, rows = Decoded(20_000), pl.DataFrame({"x": range(1000)})
    for name in "ab":
        decoded.put(Path(name), b"1", rows)
    decoded.get(Path("a"), b"1")
    decoded.put(Path("c"), b"1", rows)
    assert [name for name in "abc" if decoded.get(Path(name), b"1") is not None] == ["a", "c"]
