"""What the operator logged."""

import polars as pl

from pvassets.config import Fleet, Home
from pvassets.defs.declare import intake_asset
from pvassets.warehouse.store import empty


@intake_asset(code_version="1", watches=lambda home: home.events)
def events(home: Home, fleet: Fleet) -> pl.DataFrame:
    return empty("events")
