"""A fleet's Definitions."""

import dagster as dg

from pvassets.config import Home
from pvassets.defs.automation import build_schedules, build_sensor
from pvassets.defs.checks import fleet_checks
from pvassets.defs.io_manager import KEY, warehouse_io_manager
from pvassets.defs.jobs import JOBS
from pvassets.defs.lineage import build_assets
from pvassets.defs.partitions import Calendar


def build_definitions(home: Home, calendar: Calendar | None = None) -> dg.Definitions:
    calendar = calendar or Calendar.of(home)
    return dg.Definitions(
        assets=build_assets(calendar),
        asset_checks=[fleet_checks],
        jobs=list(JOBS.values()),
        sensors=[build_sensor(home, calendar)],
        schedules=build_schedules(home, calendar),
        resources={KEY: warehouse_io_manager(home)},
        # A run holds its sites' locks from step to step, and a process per step would cost more than most steps do.
        executor=dg.in_process_executor,
    )
