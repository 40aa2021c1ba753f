"""Plots of one site's power, soiling and shade. Each returns None where its table is empty."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from pvassets.analysis.robust import row_mean
from pvassets.analysis.site.matrix import DayMatrix, from_lists, utc_offsets_s
from pvassets.analysis.site.performance import WHOLE_DAY
from pvassets.config import SiteConfig
from pvassets.report import figures
from pvassets.report.figures import colour_bar, date_axis, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_MOST_COLUMNS = 1200


def _heat(
    axes: Axes, values: np.ndarray, extent: tuple[float, float, float, float], colours: str, low: float, high: float
) -> AxesImage:
    axes.set_facecolor(figures.MISSING)
    return axes.imshow(
        values, colours, aspect="auto", interpolation="nearest", origin="lower", extent=extent, vmin=low, vmax=high
    )


def power_heat_map(power_matrix: pl.DataFrame, site: SiteConfig) -> Figure | None:
    """Power by date and time of day; grey is no data."""
    if power_matrix.is_empty():
        return None
    shown = power_matrix.gather_every(1 + len(power_matrix) // _MOST_COLUMNS)
    kw = from_lists(shown["power_w"]).T / 1000
    days = power_matrix["day"].to_physical()
    top = float(np.quantile(kw[kw > 0], 0.999)) if (kw > 0).any() else 1.0
    grid = DayMatrix.from_frame(power_matrix.tail(1))
    first = (grid.origin_s + min(utc_offsets_s(site.timezone, grid.days[0]))) / 3600
    figure, axes = new_figure(right=1.1)
    colour_bar(axes, _heat(axes, kw, (days[0], days[-1] + 1, first, first + 24), figures.HEAT, 0, top), "Power (kW)")
    date_axis(axes)
    ticks = range(6 * int(np.ceil(first / 6)), int(first) + 25, 6)
    axes.set_yticks(ticks, [f"{hour % 24:02}:00" for hour in ticks])
    axes.set(ylabel="Local standard time", title="Power (grey: no data)")
    return figure


def soiling(soiling: pl.DataFrame, daily_performance: pl.DataFrame, soiling_recoveries: pl.DataFrame) -> Figure | None:
    """The soiling ratio with its interval and recoveries, over the clear days' performance."""
    if soiling.is_empty():
        return None
    figure, axes = new_figure(top=0.6)
    days, ratio = soiling["day"].to_numpy(), 100 * soiling["soiling_ratio"].to_numpy()
    clear = daily_performance.filter(pl.col("grade") == WHOLE_DAY).join(soiling, on="day")
    level = 100 * clear["performance"] / clear["clean_performance"]
    axes.plot(clear["day"].to_numpy(), level, ".", color=figures.GREY, ms=2.5, label="Clear days' output")
    low, high = (100 * soiling[name].to_numpy() for name in ("soiling_low", "soiling_high"))
    axes.fill_between(days, low, high, color=figures.ORANGE, alpha=0.3, lw=0, label="90% interval")
    axes.plot(days, ratio, color=figures.VERMILION, lw=1.2, label="Soiling ratio")
    if len(soiling_recoveries):
        washed = soiling_recoveries["day"].to_numpy()
        axes.plot(washed, np.full(len(washed), 105), "v", color=figures.BLUE, ms=4, label="Recovery")
    axes.set(ylabel="Share of clean output (%)", ylim=(min(88, np.nanmin(ratio) - 4), 107))
    axes.set_title(f"Soiling: {100 - np.nanmean(ratio):.1f}% lost on average", pad=20)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=4, frameon=False, fontsize=8)
    date_axis(axes)
    return figure


def shade_decomposition(shade_components: pl.DataFrame) -> Figure | None:
    """Mean clear days, and their split into clear sky, shade and a residual."""
    if shade_components.is_empty():
        return None
    kw = shade_components["scale_w"][0] / 1000
    parts = {name: kw * from_lists(shade_components[name]) for name in ("power", "clear_sky", "shade", "residual")}
    top = float(parts["clear_sky"].max())
    panels = (
        ("Measured on clear days", parts["power"], figures.HEAT, 0, top),
        ("Clear sky, unshaded", parts["clear_sky"], figures.HEAT, 0, top),
        ("Lost to shade", -parts["shade"], figures.LOSS_HEAT, 0, max(-parts["shade"].min(), 0.2 * top)),
        ("Residual", parts["residual"], figures.DIVERGING, -0.15 * top, 0.15 * top),
    )
    figure, grid = new_figure(2, 2, height=4.8, left=1.1, right=1.0, gap=1.1)
    figure.subplots_adjust(hspace=0.35)
    for place, (axes, (title, values, colours, low, high)) in enumerate(zip(grid.ravel(), panels, strict=True)):
        colour_bar(axes, _heat(axes, values, (0, 1, -23.5, 23.5), colours, low, high), "kW").locator.set_params(nbins=3)
        axes.set_title(title, fontsize=10)
        axes.set_xticks([0, 0.5, 1], ["sunrise", "noon", "sunset"])
        axes.set_yticks([-23, 0, 23] if place % 2 == 0 else [], ["-23 Dec", "0", "23 Jun"] if place % 2 == 0 else [])
        axes.set(ylabel="Declination (°)" if place % 2 == 0 else "", xlabel="Time of day" if place > 1 else "")
    return figure


def sun_path(shade_sun_path: pl.DataFrame) -> Figure | None:
    """The loss by the sun's position, as seen facing the equator: the outline of what casts the shade."""
    if shade_sun_path.is_empty():
        return None
    azimuth, elevation = shade_sun_path["sun_azimuth"].to_numpy(), shade_sun_path["sun_elevation"].to_numpy()
    left = 180 if np.cos(np.radians(azimuth)) @ shade_sun_path["clear_sky_kwh"].to_numpy() > 0 else 0
    sky = np.full((18, 72), np.nan)
    sky[(elevation // 5).astype(int), ((azimuth - left) % 360 // 5).astype(int)] = shade_sun_path["loss_fraction"]
    figure, axes = new_figure(right=1.1)
    colour_bar(axes, _heat(axes, 100 * sky, (0, 360, 0, 90), figures.LOSS_HEAT, 0, 100), "Output lost (%)")
    bearings = [(left + turn) % 360 for turn in range(0, 361, 45)]
    axes.set_xticks(range(0, 361, 45), [f"{_COMPASS[bearing // 45]} {bearing}" for bearing in bearings])
    share = row_mean(shade_sun_path["loss_fraction"].to_numpy(), shade_sun_path["clear_sky_kwh"].to_numpy())
    title = f"Shade by sun position: {share:.1%} of a clear-sky year"
    axes.set(xlabel="Sun's azimuth (°)", ylabel="Sun's elevation (°)", title=title)
    return figure
