"""Plots of the per-panel diagnoses."""

from __future__ import annotations

from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from pvassets.report import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STATES = {
    "no data": "#FFFFFF",
    "no fault": figures.MISSING,
    "snow": figures.SKY,
    "occlusion": figures.ORANGE,
    "open_circuit": figures.VERMILION,
    "outage": figures.BLACK,
}
_MOST_LABELS = 40
_GRID_DAYS = 366


def _label_rows(axes: Axes, names: list[str | None]) -> None:
    every = -(-len(names) // _MOST_LABELS)
    labels = [figures.plain(name or "whole site", 18) for name in names[::every]]
    axes.set_yticks(range(0, len(names), every), labels, fontsize=7)
    axes.set_ylabel("Panel")


def _height(rows: int) -> float:
    return 1.5 + 0.125 * min(max(rows, 4), _MOST_LABELS)


def fault_grid(panel_faults: pl.DataFrame, panel_models: pl.DataFrame, unit_days: pl.DataFrame) -> Figure | None:
    """Panels by days over the last year, coloured by fault. A site-wide fault fills its column."""
    from matplotlib.colors import ListedColormap
    from matplotlib.dates import date2num
    from matplotlib.patches import Patch

    names = panel_models["panel"].sort().to_list()
    rows = pl.DataFrame({"panel": names}, schema={"panel": pl.String}).with_row_index("row")
    seen = unit_days.filter(pl.col("signal") == "power_w", pl.col("valid") > 0).join(rows, on="panel", nulls_equal=True)
    if seen.is_empty():
        return None
    last = seen.select(pl.col("day").max()).item()
    first = max(seen.select(pl.col("day").min()).item(), last - timedelta(_GRID_DAYS - 1))
    column, shown = (pl.col("day") - first).dt.total_days(), pl.col("day").is_between(first, last)
    grid = np.zeros((len(names), (last - first).days + 1), np.uint8)
    grid[*seen.filter(shown).select("row", column).to_numpy().T] = 1
    for code, fault in list(enumerate(_STATES))[2:]:
        whole = panel_faults.filter(shown, pl.col("fault") == fault, pl.col("panel").is_null())
        grid[:, whole.select(column).to_series().to_numpy()] = code
    for code, fault in list(enumerate(_STATES))[2:]:
        own = panel_faults.filter(shown, pl.col("fault") == fault).join(rows, on="panel")
        grid[*own.select("row", column).to_numpy().T] = code

    figure, axes = figures.new_figure(height=_height(len(names)), left=1.45, top=0.65)
    extent = (date2num(first), date2num(last) + 1, len(names) - 0.5, -0.5)
    colours = ListedColormap(list(_STATES.values()))
    axes.imshow(grid, colours, vmin=0, vmax=len(_STATES) - 1, extent=extent, aspect="auto", interpolation="nearest")
    _label_rows(axes, names)
    figures.date_axis(axes)
    keys = [Patch(facecolor=c, edgecolor=figures.GREY, label=name.replace("_", " ")) for name, c in _STATES.items()]
    axes.legend(handles=keys, ncols=len(keys), loc="lower left", bbox_to_anchor=(-0.01, 1), frameon=False, fontsize=8)
    axes.set_title("Faults by panel and day", loc="left", pad=24)
    return figure


def relative_yield(panel_models: pl.DataFrame) -> Figure | None:
    """How far each panel's healthy output is from that of its like-facing peers."""
    rows = panel_models.drop_nulls("relative_yield").sort("panel")
    if rows.is_empty():
        return None
    percent, weak = 100 * (rows["relative_yield"].to_numpy() - 1), rows["weak"].to_numpy()
    place = np.arange(len(rows))
    figure, axes = figures.new_figure(height=_height(len(rows)), left=1.45)
    axes.axvline(0, color=figures.GREY, linewidth=0.8)
    axes.hlines(place, 0, percent, color=figures.MISSING)
    axes.plot(percent[~weak], place[~weak], "o", color=figures.BLUE, markersize=4)
    if weak.any():
        axes.plot(percent[weak], place[weak], "D", color=figures.VERMILION, markersize=5, label="weak")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), frameon=False, fontsize=8)
    reach = max(12, 1.1 * np.abs(percent).max())
    axes.set(xlim=(-reach, reach), ylim=(len(rows) - 0.5, -0.5), xlabel="Output above like-facing peers (%)")
    _label_rows(axes, rows["panel"].to_list())
    axes.set_title("Relative yield", loc="left")
    return figure
