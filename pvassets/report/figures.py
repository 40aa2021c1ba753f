"""What the plots for the Dagster UI share: size, colours for colour-blind readers too, and cheap rendering."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito, "Color Universal Design" (2008).
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, YELLOW, BLACK = "#56B4E9", "#CC79A7", "#F0E442", "#222222"
GREY, MISSING = "#8C8C8C", "#DDDDDD"
HEAT, LOSS_HEAT, DIVERGING = "viridis", "magma_r", "PuOr"

CAUSE_COLOURS = {
    "measured": GREEN, "weather": MISSING, "shade": BLUE, "soiling": ORANGE, "snow": SKY,
    "fault": VERMILION, "outage": BLACK, "degradation": PURPLE, "unexplained": GREY,
}  # fmt: skip
FINER_CAUSE_COLOURS = {"curtailment": YELLOW, "derating": "#882255", "tracker": "#332288"}

DPI = 100
WIDTH = 8.0


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float = 3.2,
    width: float = WIDTH,
    left: float = 0.85,
    right: float = 0.25,
    top: float = 0.4,
    bottom: float = 0.6,
    gap: float = 0.75,
    **subplots: Any,
) -> tuple[Figure, Any]:
    """A figure and its axes, as `Figure.subplots` returns them. Sizes and margins are in inches.

    Margins are fixed because a layout engine draws the figure twice. Leave `right=1.1` for `colour_bar`.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), dpi=DPI)
    axes_width = (width - left - right - gap * (columns - 1)) / columns
    axes_height = (height - top - bottom - gap * (rows - 1)) / rows
    figure.subplots_adjust(
        left=left / width,
        right=1 - right / width,
        top=1 - top / height,
        bottom=bottom / height,
        wspace=gap / axes_width,
        hspace=gap / axes_height,
    )
    axes = figure.subplots(rows, columns, **subplots)
    for one in figure.axes:
        if "top" in one.spines:
            one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colour_bar(axes: Axes, image: Any, label: str) -> Any:
    """A labelled colour bar in the margin to the right of `axes`."""
    box = axes.get_position()
    figure: Any = axes.figure
    inch = 1 / figure.get_figwidth()
    return figure.colorbar(
        image, cax=figure.add_axes((box.x1 + 0.1 * inch, box.y0, 0.15 * inch, box.height)), label=label
    )


def date_axis(axes: Axes, label: str = "Date") -> None:
    """Few, short date ticks on the x axis."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel(label)


def plain(text: object, limit: int = 24) -> str:
    """A name from a user's file as a label: shortened in the middle, and never read as mathtext."""
    name = "".join(c if c.isprintable() else " " for c in str(text))
    if len(name) > limit:
        name = f"{name[: limit // 2]}…{name[len(name) - (limit - 1) // 2 :]}"
    return name.replace("$", r"\$")


def png_bytes(figure: Figure) -> bytes:
    """The figure as a PNG; equal figures give equal bytes."""
    import warnings

    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a panel may be named in any script
        figure.savefig(buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
