"""Whether a site should be washed, by its own soiling fit."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from pvassets.analysis.answers.items import DIRTY_LOSS, Item, clean_item, count
from pvassets.analysis.answers.washing import recoveries
from pvassets.analysis.site.drops import FASTEST_DIRT
from pvassets.config import SiteConfig

# Any dull day may have rained, so the fit is sure of dirt only up to the last sunshine. That may be this long ago.
_SURE_DAYS, _SURELY_DIRTY = 14, 0.99
_STILL_DIRTY = 0.75  # the least chance that those days have left it
_RINSING_DAYS, _HAZY_DAYS = 60, 21
_WASH_SHOWS = timedelta(3)  # the fit shows a wash that was not logged only this much later
_NEXT_STEP = "Wipe one panel and compare it with the next. If it was dirty, wash the array and log the wash."


def _last_clean(ratio: np.ndarray) -> int:
    """The day from which the present dirt gathered. A shower that left over a third of it was no new start."""
    starts = np.array([0, *recoveries(ratio), *np.flatnonzero(ratio > 0.9999)])
    return int(starts[1 - ratio[starts] <= (1 - ratio[-1]) / 3].max(initial=0))


def dirt_items(
    site: SiteConfig, summary: dict, soiling: pl.DataFrame, cleaning_events: pl.DataFrame, events: pl.DataFrame
) -> Iterator[Item]:
    loss, known = summary["soiling_loss"], soiling.drop_nulls("soiling_ratio").sort("day")
    if loss is None or loss < DIRTY_LOSS or not (known["soiling_high"].tail(_SURE_DAYS) <= _SURELY_DIRTY).any():
        return
    if (known["dirty_chance"].tail(1) < _STILL_DIRTY).any():
        return
    logged = events.filter(pl.col("kind") == "cleaned", pl.col("panel").is_null())
    last_sure = known.filter(pl.col("soiling_high") <= _SURELY_DIRTY)["day"][-1]
    if any(day > last_sure - _WASH_SHOWS for day in (*cleaning_events["day"], *logged["last_day"])):
        return
    daily = known.upsample("day", every="1d").fill_null(strategy="forward")
    ratio = daily["soiling_ratio"].to_numpy()
    start = _last_clean(ratio)
    if 1 - ratio[-1] < (1 - ratio[start:][-_RINSING_DAYS:].min()) / 2:
        return  # the rains have begun, and are taking it bit by bit
    age = len(ratio) - 1 - start
    if age < _HAZY_DAYS and ratio[start] - ratio[-1] > FASTEST_DIRT * age:
        return  # haze comes this fast, and may yet lift
    since = daily["day"][start]
    seen = f"Dirt takes {loss:.1%} of its output, built up over {count((summary['last_day'] - since).days, 'day')}"
    yield replace(clean_item(site, seen, loss, ratio, summary["yearly_kwh"], since), next_step=_NEXT_STEP)
