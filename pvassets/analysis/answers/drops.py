"""Lasting drops of a whole site: those too new for its model, those that its panels share, and those that are snow."""

from dataclasses import replace

import numpy as np

from pvassets.analysis import climate
from pvassets.analysis.answers import daily_drops, day_curves, light
from pvassets.analysis.answers.record import Record, days_since, known_or, kwh, runs_with
from pvassets.analysis.answers.stops import EVEN_GAIN, Stops
from pvassets.analysis.robust import divide, row_quantile

LEAST_DROP = 0.05
_FRESH_DAYS = 45  # by then the site's model has seen enough clear days
_FRESH_DROP = 0.15  # smoke and haze take less
_SURE_DAYS = 3
_STEADY, _BRIGHTER = 0.05, 0.08  # of clear-sky output: how far days at one level differ, and a day above it
_STEADY_GAIN = 0.12  # the same, of what the measured light should make
_WINTER_WAIT_DAYS = 21  # for a drop that may be a strip of snow along the frames
_DATING_DAYS, _STAYED_DAYS = 7, 21  # a dull spell blurs the day of a drop; a repair would have shown by then
_SHARE_DAYS, _GAIN_DAYS = 14, 30  # on either side of a step


def _rescaled(record: Record, scale: np.ndarray) -> Record:
    return replace(
        record,
        clear_sky=record.clear_sky * scale[:, None],
        shaded=record.shaded * scale[:, None],
        capacity_ratio=known_or(record.capacity_ratio, 1) * scale,
        capacity_left=known_or(record.capacity_left, 1) * scale,
    )


def _fresh_drop(level: np.ndarray, sunny: np.ndarray) -> np.ndarray:
    """Cloud does not give three cloudless curves at one low level with no brighter day since.

    Smog and dirt do, but bit by bit, so the level must have fallen as far from the cloudless days just before.
    """
    scale, start = np.ones(len(level)), max(len(level) - _FRESH_DAYS, 0)
    days = start + np.flatnonzero((sunny & (level > light.LEAST_CLOUDLESS_LEVEL))[start:])
    if len(days) >= _SURE_DAYS and (low := np.median(level[days[-_SURE_DAYS:]])) < 1 - _FRESH_DROP:
        first = np.flatnonzero(level > low + _BRIGHTER).max(initial=-1) + 1
        before = level[:first][sunny[:first]][-_SURE_DAYS:]
        abrupt = not len(before) or low < (1 - _FRESH_DROP) * np.median(before)
        if abrupt and start < first <= days[-_SURE_DAYS] and np.ptp(level[days[days >= first]]) < _STEADY:
            scale[first:] = low
    return scale


def _fresh_recovery(level: np.ndarray, sunny: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Two days too bright for the smaller array, or a cloudless one, end a drop that the model still holds."""
    scale, at = np.ones(len(level)), np.arange(len(level))
    if left[-1] < 1 - LEAST_DROP:
        above = level * left > np.maximum((1 + left) / 2, left * (1 + _BRIGHTER))
        since = max(len(level) - _FRESH_DAYS, *at[(sunny & ~above) | (left != left[-1])], 0)
        days = at[above & (at > since)]
        if len(days) >= 2 or sunny[days].any():
            scale[days[0] :] = 1 / left[-1]
    return scale


def with_fresh_changes(record: Record) -> Record:
    """The record with a drop, or the end of one, that is too new for the site's model."""
    level = divide(kwh(record.power) + record.panel_kwh, kwh(record.expected))
    sunny = light.cloudless(record, level) & np.isfinite(level)
    scale = _fresh_recovery(level, sunny, known_or(record.capacity_left, 1))
    if (scale == 1).all() and np.isnan(record.panel_fault).all():
        scale = _fresh_drop(level, sunny)
    return _rescaled(record, scale) if (scale != 1).any() else record


def without_replacements(record: Record) -> Record:
    """A drop that came with a logged replacement, and stayed, is the site's new size."""
    left, at = record.capacity_left.copy(), np.arange(len(record.days))
    for day in np.flatnonzero(np.diff(left) < 0) + 1:
        low = runs_with(at == day, (left < left[day - 1]) & (at >= day))
        if record.replaced[np.abs(at - day) <= _DATING_DAYS].any() and low.sum() > _STAYED_DAYS:
            left[low] = np.minimum(left[low] * left[day - 1] / left[day], 1)
    return replace(record, capacity_left=left)


def shared_capacity(capacity: np.ndarray, panel_shares: np.ndarray) -> np.ndarray:
    """The capacity with only those steps that the panels took together. Shares are days by panel, of the site's energy.

    When one panel fails, the others' shares rise by just as much as the site falls.
    """
    steps = np.ones(len(capacity))
    for day in np.flatnonzero(np.abs(np.diff(capacity)) > 0) + 1:
        before, after = panel_shares[max(day - _SHARE_DAYS, 0) : day], panel_shares[day : day + _SHARE_DAYS]
        own = divide(row_quantile(after.T, 0.5), row_quantile(before.T, 0.5)) * capacity[day] / capacity[day - 1]
        if len(own := own[own > 0]):
            least = own[np.abs(np.log(own)).argmin()]
            steps[day] = least if abs(least - 1) > LEAST_DROP else 1
    return np.cumprod(steps)


def steady_shortfall(record: Record, stops: Stops, level: np.ndarray) -> np.ndarray:
    """Days in a row that lack one share of the measured light, in dim hours as in bright: a lost string's mark."""
    gain = divide(level, stops.light.sky)
    short = stops.light.by_pyranometer & (level < stops.light.least_sky) & (record.bright_gain > EVEN_GAIN)
    short &= ~stops.patchy & ~record.frost
    steady = short & (np.abs(np.diff(gain, prepend=np.nan)) < _STEADY_GAIN)
    return runs_with(days_since(~(steady & np.roll(short, 1))) >= _SURE_DAYS - 1, short)


def left_in_bright_hours(record: Record, stops: Stops) -> np.ndarray:
    """The share that is left after a drop that the model missed for want of clear days; its cause is not known."""
    if not record.shaped.any() or np.isfinite(record.panel_fault).any():
        return np.ones(len(record.days))
    blind = (record.snow_chance == climate.LIKELY) | stops.patchy | stops.off.any(axis=1) | ~record.shaped
    blind |= record.planned | record.curtailed | record.in_shade
    # As energy, so that the season is fitted anew: the model's own may have bent to the drop. Unshaded, since the
    # start of a shaded season is as steep as a drop.
    sunny_kwh = kwh(record.clear_sky) / known_or(record.capacity_ratio, 1)
    sunny_kwh *= day_curves.brightest_level(record.power, record.expected)
    left = daily_drops.capacity_left(record.days, np.where(blind, np.nan, sunny_kwh), record.latitude)
    # Where a pyranometer saw the light fall too, it was the air.
    gain = divide(kwh(record.power), record.insolation * record.wear * known_or(record.capacity_ratio, 1))
    gain[blind | ~stops.light.by_pyranometer] = np.nan
    for first in np.flatnonzero(np.diff(left) < 0) + 1:
        days = runs_with(np.arange(len(left)) == first, left == left[first])
        sides = gain[:first][-_GAIN_DAYS:], gain[days][:_GAIN_DAYS]
        if row_quantile(sides[1], 0.5) > (1 + left[first]) / 2 * row_quantile(sides[0], 0.5):
            left[days] = 1
    return np.where(stops.patchy, 1, left)


def is_fault(record: Record, stops: Stops) -> np.ndarray:
    """The days of drops that have outlasted the doubt that they are snow."""
    low = record.capacity_left < 1
    waited = (record.snow_chance < climate.LIKELY) | (days_since(~low) > _WINTER_WAIT_DAYS)
    return runs_with(waited & ~stops.patchy & (kwh(record.expected) > 0), low)
