"""Whether a site should be washed, by its own soiling fit."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import polars as pl

from pvassets.analysis.answers.items import DIRTY_LOSS, Item, clean_item, count
from pvassets.analysis.answers.washing import recoveries
from pvassets.config import SiteConfig


def soiling_doubt(soiling_recoveries: pl.DataFrame, incidents: pl.DataFrame) -> float:
    """How far off the soiling ratio may be where most of its recoveries are in truth repairs of panels.

    Taught by those that the array soils, the fit goes on to read the seasons as dirt.
    """
    jumps = soiling_recoveries.select("day", jump=pl.col("ratio_after") - pl.col("ratio_before"))
    jumps = jumps.filter(pl.col("jump") > 0.03)
    repairs = incidents.filter(pl.col("days") > 7, pl.col("cause") != "snow").drop_nulls(["panel", "end_day"])
    pairs = jumps.join(repairs.select("end_day"), how="cross")
    mistaken = pairs.filter((pl.col("day") - pl.col("end_day")).abs() <= timedelta(7)).unique("day")
    return max(mistaken["jump"]) if 2 * mistaken.height > jumps.height else 0.0


def dirt(
    site: SiteConfig, summary: dict, soiling: pl.DataFrame, cleaning_events: pl.DataFrame, doubt: float = 0.0
) -> Iterator[Item]:
    loss, known = summary["soiling_loss"], soiling.drop_nulls("soiling_ratio").sort("day")
    if loss is None or loss < DIRTY_LOSS + doubt or known.is_empty() or (known["soiling_high"][-1] or 0) > 0.99:
        return
    # The soiling fit shows a wash only some days later.
    if not cleaning_events.filter(pl.col("day") > known["day"][-1] - timedelta(3)).is_empty():
        return
    daily = known.upsample("day", every="1d").fill_null(strategy="forward")
    ratio = daily["soiling_ratio"].to_numpy()
    start = int(max([0, *recoveries(ratio), *np.flatnonzero(ratio > 0.9999)]))
    since = daily["day"][start]
    seen = f"Dirt takes {loss:.1%} of its output, built up over {count((summary['last_day'] - since).days, 'day')}"
    yield clean_item(site, seen, loss, ratio, summary["yearly_kwh"], since)


def dirt_items(
    site: SiteConfig,
    summary: dict,
    soiling: pl.DataFrame,
    soiling_recoveries: pl.DataFrame,
    cleaning_events: pl.DataFrame,
    incidents: pl.DataFrame,
) -> Iterator[Item]:
    return dirt(site, summary, soiling, cleaning_events, soiling_doubt(soiling_recoveries, incidents))
