"""The plot of the ledger."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from pvassets.report.figures import CAUSE_COLOURS, date_axis, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def losses_over_time(loss_ledger: pl.DataFrame) -> Figure | None:
    """Potential energy stacked by where it went: by day, week or month, as the record's length allows."""
    days = loss_ledger.drop_nulls("potential_kwh").sort("day")
    if days.is_empty():
        return None
    span = (days["day"][-1] - days["day"][0]).days
    every, title = ("1d", "day") if span < 100 else ("1w", "week") if span < 550 else ("1mo", "month")
    names = [name for name in CAUSE_COLOURS if name != "weather" and days[f"{name}_kwh"].count()] + ["weather"]
    means = days.group_by_dynamic("day", every=every).agg(pl.col("^.*_kwh$").fill_null(0).mean())
    means = means.upsample("day", every=every).fill_null(0)
    edges = np.append(means["day"].to_numpy(), means["day"].dt.offset_by(every).to_numpy()[-1])
    unit, scale = ("MWh", 1e-3) if means["potential_kwh"].to_numpy().max() > 5000 else ("kWh", 1.0)
    layers = {name: np.append(means[f"{name}_kwh"].to_numpy().clip(0), 0) * scale for name in names}
    figure, axes = new_figure(height=3.3, top=0.7)
    colours = [CAUSE_COLOURS[name] for name in names]
    axes.stackplot(edges, *layers.values(), colors=colours, labels=names, step="post", linewidth=0)
    axes.set(xlim=(edges[0], edges[-1]), ylabel=f"Energy ({unit} a day)")
    axes.set_title(f"Where the potential went, by {title}", loc="left", pad=24)
    axes.legend(
        ncols=len(names), loc="lower left", bbox_to_anchor=(-0.01, 1), frameon=False, fontsize=8,
        handlelength=0.9, handletextpad=0.4, columnspacing=1,
    )  # fmt: skip
    date_axis(axes)
    return figure
