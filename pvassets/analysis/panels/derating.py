"""A ceiling on one panel that its siblings lack, as when an inverter runs hot."""

import numpy as np
import polars as pl

from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.cube import Axes

MEASURES = ("bright_loss_kwh", "ceiling_w")
_HELD = 0.95  # of the healthy output
_DEEPEST = 0.45  # of the healthy output: a shadow takes the beam, and leaves less than this
_BRIGHT = 0.4  # of the rating: no inverter is hot below it
_DIM = 0.15  # of the rating: below it a ratio is noise
_DAYLIGHT = 0.02  # of the rating
_WELL_BELOW = 0.85  # of the light at which the loss sets in
_RANGE_AND_MIDDLE = (0.15, 0.5, 0.85)
_SHORTEST_S = 3600
_FEWEST_SAMPLES = 3  # without a ceiling: in long means, a tracker that lags behind clouds makes two
_MOSTLY = 0.75  # the share of the samples that must bear a ceiling out
_FLAT = 0.4  # the held output's range over that of the healthy output
_CLIPPING = 0.95  # of the panel's best: a ceiling this high is its inverter's size
_BEST_OF_DAYS = 3  # the panel's best is the output that it reached on this many days
WINDOW_DAYS = 14
_LEAST_DAYS = 3  # within the window: a fan that has failed shows on every bright day


def _share(marked: np.ndarray, among: np.ndarray, otherwise: float) -> np.ndarray:
    return axis_stats.divide((marked & among).sum(-1), among.sum(-1), otherwise)


def measure(axes: Axes, output: np.ndarray, healthy: np.ndarray, rating_w: np.ndarray) -> list[np.ndarray]:
    """Days x panels of MEASURES, from days x times x panels in units of the rating.

    A bright loss takes the afternoon's strongest light and spares the weaker. It has a ceiling if the output stays
    level while the siblings' moves.
    """
    lost_kwh, ceiling_w = np.full((2, len(output), len(rating_w)), np.nan)
    held = (output < _HELD * healthy) & (output > _DEEPEST * healthy) & (healthy > _BRIGHT)
    day, panel = np.nonzero(held.sum(1) >= max(2, axes.samples(_SHORTEST_S)))
    output, healthy, held = output[day, :, panel], healthy[day, :, panel], held[day, :, panel]
    seen, slot = np.isfinite(output + healthy), np.arange(axes.slots)
    noon = axis_stats.mean(np.broadcast_to(slot * 1.0, seen.shape), seen & (healthy > _DAYLIGHT))
    afternoon = seen & (slot >= noon[:, None])
    low = output < _HELD * healthy
    floor, ceiling, roof = axis_stats.quantiles(np.where(held & afternoon, output, np.nan), _RANGE_AND_MIDDLE)
    onset, _, top = axis_stats.quantiles(np.where(held & afternoon, healthy, np.nan), _RANGE_AND_MIDDLE)
    flat = roof - floor < _FLAT * (top - onset)
    # Heat takes time to build, so a ceiling may come down late. Without one, only the light marks the loss.
    since = afternoon & np.where(flat[:, None], held.cumsum(-1) > 0, True)
    above = since & (healthy >= onset[:, None])
    below = since & (healthy > _DIM) & (healthy < np.where(flat, floor, _WELL_BELOW * onset)[:, None])
    found = (
        ((held & afternoon).sum(-1) >= max(2, axes.samples(_SHORTEST_S)))
        & (flat | ((held & afternoon).sum(-1) >= _FEWEST_SAMPLES))
        & (_share(held, above, 0) >= _MOSTLY)
        & (_share(~low, below, 0) >= _MOSTLY)
    )
    limited = (output < healthy) & (output > _DEEPEST * healthy)
    limited &= np.where(flat[:, None], healthy > floor[:, None], held) & (held | (output < roof[:, None] / _HELD))
    kwh = np.where(limited, healthy - output, 0).sum(-1) * rating_w[panel] * axes.step_s / 3.6e6
    lost_kwh[day, panel] = np.where(found, kwh, np.nan)
    ceiling_w[day, panel] = np.where(found & flat, ceiling * rating_w[panel], np.nan)
    return [lost_kwh, ceiling_w]


def derated_days(levels: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """day, panel, lost_kwh and ceiling_w of the rows of panel_levels on which a panel derated.

    A ceiling counts if the panel has shown that it can give more. A bright loss without one looks like fixed shade,
    and counts only soon after a ceiling, or on the days and panels in `new`, where the model did not expect it.
    """
    best = pl.col("peak_w").top_k(_BEST_OF_DAYS).min().over("panel")
    ceiling, key = pl.col("ceiling_w"), ["day", "panel"]
    days = levels.with_columns(best=best).drop_nulls("bright_loss_kwh")
    capped = ceiling < _CLIPPING * pl.col("best")
    since_capped = (pl.col("day") - pl.when(capped).then("day").forward_fill().over("panel")).dt.total_days()
    days = days.sort("panel", "day").join(
        new.select(*key, new=True).unique(), on=key, how="left", maintain_order="left"
    )
    days = days.filter(capped | (ceiling.is_null() & (pl.col("new") | (since_capped < WINDOW_DAYS))))
    # Each day that is one of _LEAST_DAYS in a window.
    closes = (pl.col("day") - pl.col("day").shift(_LEAST_DAYS - 1)).dt.total_days() < WINDOW_DAYS
    recurs = pl.any_horizontal(closes.shift(-lag).over("panel").fill_null(False) for lag in range(_LEAST_DAYS))
    return days.filter(recurs).select(*key, lost_kwh="bright_loss_kwh", ceiling_w=ceiling)
