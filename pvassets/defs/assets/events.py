"""What the operator logged."""

import polars as pl

from pvassets.config import Fleet, Home
from pvassets.defs.declare import intake_asset
from pvassets.intake.events import read_events


@intake_asset(
    code_version="2",
    outs=("refused_events",),
    outside=lambda home, _: home.events.is_file() and home.events.read_bytes(),
)
def events(home: Home, fleet: Fleet, previous: pl.DataFrame) -> dict[str, pl.DataFrame]:
    return read_events(home, fleet, previous)
