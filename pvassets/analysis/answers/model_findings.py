"""What the site's clock and clear-sky model show to be wrong."""

from collections.abc import Iterator

import polars as pl

from pvassets.analysis.answers.items import Item
from pvassets.analysis.answers.summary import last_run
from pvassets.config import SiteConfig


def model_items(site: SiteConfig, clock_shifts: pl.DataFrame) -> Iterator[Item]:
    known = clock_shifts.drop_nulls("shift_minutes").sort("day")
    run = last_run(known, pl.col("shift_minutes") == pl.col("shift_minutes").last())
    if run.height and (minutes := run["shift_minutes"][0]):
        since, way = run["day"][0], "ahead" if minutes > 0 else "behind"
        evidence = (
            f"The logger's clock has run {abs(minutes):.0f} minutes {way} since {since}; "
            "set it, or name its zone with the key clock in fleet.toml."
        )
        yield Item(site.id, "check_data", "clock", evidence, since=since)
