"""Plots of soilage across the fleet."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from pvassets.report.figures import MISSING, SKY, VERMILION, date_axis, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"clean": SKY, "dirty": VERMILION, "unknown": MISSING}
_MOST_NAMES = 40
_MOST_ROWS = 240


def soilage_heat_map(soilage_clusters: pl.DataFrame) -> Figure | None:
    """Site by day, daily and by fortnight. Sites go by region, dirtiest first; a big fleet shows its dirtiest."""
    if soilage_clusters.is_empty() or (soilage_clusters["label"] == "unknown").all():
        return None
    from matplotlib.colors import ListedColormap
    from matplotlib.dates import date2num
    from matplotlib.patches import Patch

    every = soilage_clusters.group_by("site").agg(
        pl.col("region").first(), dirty=(pl.col("label") == "dirty").mean(), judged=(pl.col("label") != "unknown").any()
    )
    every = every.filter("judged").sort("dirty", "site", descending=[True, False])
    sites = every.head(_MOST_ROWS).sort("region", maintain_order=True).with_row_index("row")
    cells = soilage_clusters.join(sites.select("site", "row"), on="site")
    days = cells["day"].to_numpy()
    first, span = days.min(), int((days.max() - days.min()).astype(int)) + 1
    named = len(sites) <= _MOST_NAMES
    height = 1.3 + float(np.clip(0.17 * len(sites), 0.9, 6.8))
    figure, panels = new_figure(1, 2, height=height, left=1.95 if named else 0.85, top=0.7, gap=0.35, sharey=True)
    for axes, column, title in zip(panels, ("label", "label_14d"), ("By day", "By fortnight"), strict=True):
        grid = np.full((len(sites), span), np.nan, np.float32)
        codes = cells[column].replace_strict(list(_COLOURS), range(len(_COLOURS)))
        grid[cells["row"].to_numpy(), (days - first).astype(int)] = codes.to_numpy()
        axes.imshow(
            grid,
            cmap=ListedColormap(list(_COLOURS.values())),
            vmin=-0.5,
            vmax=len(_COLOURS) - 0.5,
            aspect="auto",
            interpolation="nearest",
            extent=(date2num(first), date2num(first) + span, len(sites) - 0.5, -0.5),
        )
        borders = np.flatnonzero(np.diff(sites["region"].to_numpy())) + 0.5
        axes.hlines(borders, date2num(first), date2num(first) + span, color="black", linewidth=0.8)
        axes.set_title(title, fontsize=10)
        date_axis(axes)
        axes.tick_params(labelsize=8, left=False)
    if named:
        panels[0].set_yticks(range(len(sites)), [f"{plain(s, 18)} ({r})" for s, r in sites["site", "region"].rows()])
        panels[0].set_ylabel("Site (region)")
    else:
        panels[0].set_ylabel(f"The {len(sites)} dirtiest of {len(every)} sites" if len(every) > len(sites) else "Site")
    handles = [Patch(color=colour, label=label) for label, colour in _COLOURS.items()]
    figure.legend(handles=handles, loc="upper center", ncols=3, frameon=False)
    return figure
