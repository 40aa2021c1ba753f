"""A fleet as a component of a `dg` project."""

from pathlib import Path
from typing import Literal

import dagster as dg

from pvassets.defs.definitions import fleet_definitions


class FleetComponent(dg.Component, dg.Model, dg.Resolvable):
    """A pvassets fleet: its assets, checks, jobs, sensor and schedules.

    `home` is the fleet's folder, which may be relative to this component's.
    """

    home: str
    key_prefix: str | None = None
    executor: Literal["in_process", "multiprocess"] = "in_process"

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        executor = dg.multiprocess_executor if self.executor == "multiprocess" else None
        return fleet_definitions(context.path / Path(self.home).expanduser(), self.key_prefix, executor)
