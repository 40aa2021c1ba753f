"""Which site-days can speak about dirt at all, and their yield against the region's."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.fleet import running
from pvassets.analysis.fleet.baselines import OVERCAST, Shapes, clearness, site_shapes
from pvassets.analysis.fleet.faults import Faults, find_faults
from pvassets.analysis.fleet.noise import noise_of
from pvassets.analysis.fleet.region import Region
from pvassets.analysis.fleet.regions import MIN_SITES

REASONS = (
    None,
    "no usable data",
    "too few neighbours",
    "very dark day",
    "outage or fault",
    "record too short",
    "too much scatter",
    "winter shade",
    "logged outage or curtailment",
    "snow or fault",
    "just washed",
)
USABLE, NO_DATA, ALONE, DARK, OUTAGE, SHORT, NOISY, SHADE, EXCUSED, SNOW, WASHED = range(len(REASONS))

_FEWEST_DAYS = 14
_SETTLED_DAYS = 60  # a loss that has lasted this long is sized well enough to judge dirt on top of it
_TOO_HIGH, _HIGH_DAYS = 0.2, (20, 50)  # logs, over the level this many days before and after
_NOISE_DAYS = 4  # either side of a day, for the level that it strays from
_NOISE_HIDDEN = 1.1  # that level follows a tenth of the noise


@dataclass(frozen=True)
class Screened:
    """Site x day: `log_yield` against the region with faults taken out (NaN where unusable), its `scatter` from day to
    day and the `noise` that this shows, and indices into `REASONS`. `clearness` is by day."""

    log_yield: np.ndarray
    scatter: np.ndarray
    noise: np.ndarray
    reasons: np.ndarray
    clearness: np.ndarray
    shapes: Shapes
    faults: Faults


def _median_polish(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each site's level and each day's. Unlike a mean or a maximum, it stands bad readings and late joiners."""
    level = running.median(logs)[:, None]
    for _ in range(3):
        weather = running.median(logs - level, axis=0)
        level = running.median(logs - weather)[:, None]
    return level, weather


def _passing_highs(log_yield: np.ndarray) -> np.ndarray:
    """Spells far above the weeks before and after, as from a meter's error. Dust cannot come back that fast."""
    known, values = np.isfinite(log_yield), np.nan_to_num(log_yield)
    near, far = _HIGH_DAYS
    now, before, after = (
        running.total(values, *span) / np.where((days := running.total(known, *span)) > 1, days, np.nan)
        for span in ((-2, 2), (-far, -near), (near, far))
    )
    return np.minimum(now, values) - np.maximum(before, after) > _TOO_HIGH


def screen(region: Region) -> Screened:
    energy = region.energy
    logs = np.log(np.where((energy > 0) & ~region.excused, energy, np.nan))
    level, weather = _median_polish(logs)
    log_yield, clear = logs - level - weather, clearness(weather, region.days)
    reasons = np.zeros(energy.shape, np.int8)

    def rule_out(reason: int, where: np.ndarray) -> None:
        reasons[(reasons == USABLE) & where] = reason
        log_yield[reasons != USABLE] = np.nan

    reasons[np.isnan(energy)] = NO_DATA
    rule_out(EXCUSED, region.excused)
    rule_out(OUTAGE, energy <= 0)
    rule_out(ALONE, np.isfinite(logs).sum(axis=0) < MIN_SITES)
    rule_out(DARK, clear < OVERCAST)
    scatter = log_yield - running.median(running.windows(log_yield, -_NOISE_DAYS, _NOISE_DAYS))
    noise = _NOISE_HIDDEN * noise_of(scatter, clear)
    shapes = site_shapes(region.days, region.latitude, clear, region.roofs)
    faults = find_faults(region, log_yield, noise, clear, shapes)
    # The size of a loss that is still open, and has been for long, is divided out. Other losses hide their days.
    ended = np.logical_or.accumulate(faults.loss[:, ::-1] != faults.loss[:, -1:], axis=1)[:, ::-1]
    settled = ~ended & ((~ended).sum(axis=1, keepdims=True) >= _SETTLED_DAYS)
    log_yield += faults.loss - faults.capacity
    rule_out(OUTAGE, (faults.loss > 0) & ~settled)
    rule_out(NO_DATA, _passing_highs(log_yield))
    rule_out(SHORT, (reasons == USABLE).sum(axis=1, keepdims=True) < _FEWEST_DAYS)
    rule_out(ALONE, (reasons == USABLE).sum(axis=0) < MIN_SITES - 1)
    return Screened(log_yield, scatter, noise, reasons, clear, shapes, faults)
