"""What a site's panels are: modules, strings or inverters; how finely they are metered; which are weak or smaller."""

import re
from collections.abc import Sequence

import numpy as np

from pvassets.analysis.panels import axis_stats
from pvassets.config import SiteConfig

MODULE = "panel"
_LARGEST_MODULE_W = 800
_HIGHEST_MODULE_V = 280  # a micro-inverter may log the grid's voltage
_SMALLEST_STRING_W, _LARGEST_STRING_W = 1000, 25_000  # one that shows less has not yet seen the sun
_STRING_NAME = re.compile(r"(?<![a-z])(s|str|string|strang|pv|mppt?|dc|cb|scb|combiner|input)[\W_]*\d|string", re.I)
_INVERTER_NAME = re.compile(r"(inv|inverter|wr|wechselrichter|onduleur|inversor|pcs)[\W_]*[a-z]?\d*$", re.I)

_METER_ERROR = 0.03  # of the rating: about where an inverter starts, and what its DC meter may be off by
_MOST_RESOLUTION = 0.1  # of the rating
_ASLEEP = 0.12  # of the best like-facing sibling's output: less than shade leaves
_WAKING_MARGIN = 1.5  # over the usual waking level, which varies from day to day
_COARSEST = 0.4  # of the rating: a higher reading that repeats is a limit, and no step of the meter
_FINE_DAYS = 0.4  # a quantile of the days: on some, the first reading comes late
_HELD_DAYS = 3  # a fine meter repeats a reading by chance, but not the same one on so many days

_WEAK_RANGE = (0.06, 0.085)  # below the peers: the least, and the most that their scatter excuses
_FEW_PEERS = 2  # their median may be one strong peer's doing, so it must be low against each
_SCATTER_PANELS = 6  # fewer show no scatter of their own
_AGREEING = 0.04  # peers this close are of one size
_FAR_LOWER = 0.75  # a module this low needs a third peer's word
_SMALLER = 0.8  # a string or inverter that was always this low has a string in five, or its modules, fewer
_BY_LENGTH = 0.7  # the share of a shortfall that the voltage must explain for a string to be just shorter


def panel_kind(site: SiteConfig, names: Sequence[str], rating_w: float, voltage_v: float) -> str | None:
    """The configured kind, else what the names, the usual rating and voltage show; None if they leave it open."""

    def named(pattern: re.Pattern[str]) -> bool:
        return 2 * sum(bool(pattern.search(name)) for name in names) > len(names)

    if site.panel_kind:
        return site.panel_kind
    if rating_w < _LARGEST_MODULE_W and not voltage_v > _HIGHEST_MODULE_V:
        return MODULE
    if named(_STRING_NAME):
        return "string"
    if named(_INVERTER_NAME) or rating_w > _LARGEST_STRING_W:
        return "inverter"
    return "string" if voltage_v > _HIGHEST_MODULE_V else None


def _least_reading(output: np.ndarray) -> np.ndarray:
    """For each panel, its meter's first step above zero: the day's lowest reading, or the lowest that it dwells on.

    A mean over several readings can lie between two steps, but only one on a step repeats exactly.
    """
    low = np.where((output > 0) & (output < _COARSEST), output, np.nan)
    lowest = np.where((output <= 0).any(1), np.fmin.reduce(low, 1), np.nan)
    held = np.fmin.reduce(np.where(low[:, 1:] == low[:, :-1], low[:, 1:], np.nan), 1, initial=np.nan)
    usual = axis_stats.quantile(held, _FINE_DAYS, axis=0)
    recurs = (held == usual).sum(0) >= np.maximum(_HELD_DAYS, np.isfinite(held).sum(0) / 2)
    return axis_stats.filled(np.fmax(axis_stats.quantile(lowest, _FINE_DAYS, axis=0), np.where(recurs, usual, 0)))


def resolution_w(power_w: np.ndarray, rating_w: np.ndarray, plane: np.ndarray, kind: str | None) -> np.ndarray:
    """For each panel, the loss that means nothing, from days x times x panels.

    Inverters wake at different light, and meters have offsets and steps. All of these show at dawn and dusk, as what
    one panel gives while its sibling still gives nothing.
    """
    output, waking = power_w / rating_w, np.zeros(len(plane))
    for mates in (plane == p for p in np.unique(plane)):
        own = output[..., mates]
        best = np.fmax.reduce(own, -1, keepdims=True)
        awake = own >= np.maximum(_ASLEEP * best, 1e-9)
        works = (awake & (best > _MOST_RESOLUTION / 2)).any(1, keepdims=True)
        gaps = np.where(works & ~awake & np.isfinite(own) & (best < _MOST_RESOLUTION), best, 0).max((1, 2))
        waking[mates] = _WAKING_MARGIN * axis_stats.median(gaps[works.any((1, 2))], 0)
    waking_w = waking.clip(0, _MOST_RESOLUTION) * rating_w
    if kind == MODULE:
        return waking_w
    error_w = _METER_ERROR * rating_w.clip(_SMALLEST_STRING_W if kind else 0)
    return np.maximum.reduce([waking_w, error_w, _least_reading(output) * rating_w])


def nameplates(site: SiteConfig, names: Sequence[str]) -> np.ndarray:
    """Each panel's configured size, or NaN. The site's nameplate is shared among the panels that have none."""
    sizes = np.array([getattr(site.panels.get(name), "capacity_kw", None) for name in names], float)
    left = (site.dc_capacity_kw or 0) - np.nansum(sizes)
    share = np.isfinite(sizes).any() and np.isnan(sizes).any() and left > 0
    return axis_stats.filled(sizes, left / np.isnan(sizes).sum()) if share else sizes


def relative_yields(
    gain: np.ndarray, plane: np.ndarray, nameplate: np.ndarray, voltage: np.ndarray, kind: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each panel's gain over the median of its peers, their number, and whether it is weak.

    Peers face alike, and either all have a nameplate or none has. Without one, a panel is weak only beside peers that
    agree with each other, and a string that is far lower, or lower by its voltage, is taken to be built so.
    """
    rated = np.isfinite(nameplate)
    gain = gain / axis_stats.filled(nameplate, 1)
    relative, length, against_lowest = np.full((3, len(gain)), np.nan)
    peers, agreeing = np.zeros((2, len(gain)), int)
    for panel in np.flatnonzero(np.isfinite(gain)):
        others = (plane == plane[panel]) & (rated == rated[panel]) & (np.arange(len(gain)) != panel) & np.isfinite(gain)
        usual = axis_stats.median(gain[others])
        relative[panel], peers[panel] = gain[panel] / usual, others.sum()
        agreeing[panel] = (np.abs(gain[others] / usual - 1) < _AGREEING).sum()
        against_lowest[panel] = gain[panel] / gain[others].min(initial=np.inf) if others.any() else np.nan
        length[panel] = voltage[panel] / axis_stats.median(voltage[others])
    scatter = (
        axis_stats.MEDIAN_MISS_TO_SD * axis_stats.median(np.abs(relative - 1), 0)
        if np.isfinite(relative).sum() >= _SCATTER_PANELS
        else 0
    )
    low = relative < 1 - np.clip(3 * scatter, *_WEAK_RANGE)
    low &= (peers > _FEW_PEERS) | (against_lowest < 1 - _WEAK_RANGE[0])
    if kind == MODULE:
        alike = agreeing >= np.where(relative > _FAR_LOWER, 2, 3)
    else:
        alike = (agreeing >= 2) & (relative > _SMALLER) & ~(1 - length > _BY_LENGTH * (1 - relative))
    return relative, peers, low & (alike | rated)
