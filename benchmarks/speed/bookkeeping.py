"""Prints Dagster's cost per asset partition, in seconds, on the stock or the batched storage."""

import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import dagster as dg

from pvassets.config import Home
from pvassets.defs.instance import open_instance
from pvassets.defs.partitions import Calendar
from pvassets.planning.due import Work

CALENDAR = Calendar(date(2020, 1, 1))


@dg.asset(partitions_def=CALENDAR.site_days(), code_version="1")
def nothing() -> dg.MaterializeResult:
    return dg.MaterializeResult(metadata={"status": "ok"})


def main(storage: str, days: int = 365) -> None:
    with tempfile.TemporaryDirectory() as folder:
        home = Home(Path(folder))
        if storage == "stock":
            home.dagster.mkdir()
            (home.dagster / "dagster.yaml").write_text("telemetry:\n  enabled: false\n")
        with open_instance(home) as instance:
            instance.add_dynamic_partitions("site", ["a"])

            def seconds(count: int) -> float:
                tags = CALENDAR.range_tags(Work("ingest", ("a",), (CALENDAR.first, CALENDAR.first + timedelta(count))))
                quiet, began = {"loggers": {"console": {"config": {"log_level": "ERROR"}}}}, time.perf_counter()
                dg.materialize([nothing], instance=instance, tags=tags, run_config=quiet)
                return time.perf_counter() - began

            seconds(0)
            print((seconds(days) - seconds(0)) / days)


if __name__ == "__main__":
    main(sys.argv[1])
