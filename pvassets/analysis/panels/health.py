"""The table panel_health, which keeps the panels' own troubles out of the site's dirt and shade."""

import polars as pl

from pvassets.analysis.panels import derating, steps

_UNEVEN = 0.005  # of the day's energy: a loss in part of the day that would show in the site's shade
_ALL_DAY = 0.05  # of what a stopped panel lost: with less output than this, it was off all day


def site_health(levels: pl.DataFrame, models: pl.DataFrame, events: pl.DataFrame | None) -> pl.DataFrame:
    """day, working_share and even, from rows as in panel_levels."""
    key, energy, stopped = ["day", "panel"], pl.col("energy_kwh").clip(0), pl.col("stopped_kwh")
    derated = derating.derated_days(levels, levels.clear()).select(*key, derated_kwh="lost_kwh")
    lasting = steps.find_steps(levels.join(derated, on=key, how="anti"), models, events)
    rows = levels.join(derated, on=key, how="left").join(steps.step_days(lasting, levels), on=key, how="left")
    healthy = pl.sum_horizontal(energy, stopped, "derated_kwh", "lost_kwh").sum()
    in_part = pl.sum_horizontal(pl.when(energy > _ALL_DAY * stopped).then(stopped), "derated_kwh").sum()
    by_day = rows.sort(key).group_by("day", maintain_order=True)
    days = by_day.agg(working_share=(energy.sum() / healthy).round(4), even=in_part <= _UNEVEN * healthy)
    return days.with_columns(pl.col("working_share").fill_nan(1.0))
