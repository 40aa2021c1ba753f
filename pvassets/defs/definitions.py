"""A fleet's Definitions."""

from pathlib import Path

import dagster as dg

from pvassets.config import Home
from pvassets.defs.automation import Automation
from pvassets.defs.checks import build_checks
from pvassets.defs.history import pruning_schedule
from pvassets.defs.jobs import build_jobs, console_log
from pvassets.defs.lineage import RESOURCE, build_assets
from pvassets.defs.names import PLAIN, KeyPrefix, Names
from pvassets.defs.partitions import Calendar
from pvassets.defs.resources import WarehouseResource
from pvassets.defs.sources import Upstreams, configured_sources, source_asset, sources_sensor


def fleet_definitions(
    home: Home | Path | str, key_prefix: KeyPrefix = None, executor: dg.ExecutorDefinition | None = None
) -> dg.Definitions:
    """The assets, checks, jobs, sensor, schedules and resource of the fleet in `home`, to merge with your own.

    `key_prefix` goes before every asset key, and before the names of all else. `executor` runs the fleet's jobs, each
    of which is otherwise one process.
    """
    home = Home.locate(home)
    return build_definitions(home, Calendar.of(home), configured_sources(home), Names.of(key_prefix), executor)


def build_definitions(
    home: Home,
    calendar: Calendar,
    sources: Upstreams = (),
    names: Names = PLAIN,
    executor: dg.ExecutorDefinition | None = None,
    quiet: bool = False,
) -> dg.Definitions:
    """`quiet` configures the console logger, which a host project may have replaced."""
    pulled = [source_asset(name, upstream, names, names(RESOURCE)) for name, upstream in sources]
    source_keys = [asset.key for asset in pulled]
    config = console_log("ERROR") if quiet else None
    jobs = build_jobs(names, executor, source_keys, config)
    automation = Automation(home, calendar, names, config)
    return dg.Definitions(
        assets=[*pulled, *build_assets(calendar, names, source_keys)],
        asset_checks=[build_checks(names, names(RESOURCE))],
        jobs=list(jobs.values()),
        sensors=[
            automation.sensor(jobs),
            *([sources_sensor(home, names, sources, jobs["pull"], config)] if sources else []),
        ],
        schedules=[*automation.schedules(jobs), pruning_schedule(home, names)],
        resources={names(RESOURCE): WarehouseResource(home=str(home.path))},
    )
