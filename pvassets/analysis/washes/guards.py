"""What a tracker does on a partly shaded string, which a model trained on simulation takes for a cleaner's shadow.

Shade gives the power curve several peaks, and the tracker jumps between them: it trades voltage for current, most
often as the sun comes out. A cleaner's shadow takes voltage from a string that was sound, and gives no current back.
"""

import numpy as np

from pvassets.analysis.washes.signals import Daylight
from pvassets.analysis.washes.signature import STANDBY, voltage_residual

_CANDIDATE, _UNMISTAKABLE = 0.5, 0.95  # scores: no threshold is lower; real trackers' jumps stay under the second
_DURING_S, _AROUND_S = 420, 1080  # either side of an event's middle: the longest cleaning, and the levels beside it
_LIT, _CURRENT_FLOOR = 0.1, 0.03  # of the day's highest current: the tracker works well; a sensor's offset
_OPEN_CIRCUIT = 0.97  # of the day's median voltage; no current at less is gloom
# In logs.
_LEAST_DIP = 0.06  # of voltage: a healthy tracker wanders less
_SUNBURST, _GLOOM = -0.5, 1.2  # dips of current: the sun came out; the light went, by more than a person can hide
_ALREADY_SHADED = 0.04  # of voltage, under the day's usual, before the event

_SPARSE_S = 150  # at a longer step a cleaning is a sample or two, with no shape to know it by
_COOLED_C = 2.0  # water's own evidence, which no tracker gives


def _is_a_cleaner(day: Daylight, residual: np.ndarray, centre_s: float) -> bool:
    offset_s = day.start_s + day.step_s * np.arange(len(residual)) - centre_s
    during, near = np.abs(offset_s) <= _DURING_S, np.abs(offset_s) <= _AROUND_S
    before, after = near & ~during & (offset_s < 0), near & ~during & (offset_s > 0)
    # With the load off there is no tracker, and little to see of a shadow.
    standby = near & (day.current <= STANDBY) & (day.voltage > _OPEN_CIRCUIT)
    if standby.any() or not (before.any() and after.any()):
        return True
    if day.temp_c is not None and np.median(day.temp_c[before]) - day.temp_c[during | after].min() > _COOLED_C:
        return True
    light = np.log(day.current + _CURRENT_FLOOR)
    voltage_dip = (min(np.median(residual[before]), np.median(residual[after])) - residual[during]).clip(0)
    current_dip = (np.median(light[before]) + np.median(light[after])) / 2 - light[during]
    with_it = np.average(current_dip, weights=voltage_dip**2 + 1e-9)
    if day.step_s > _SPARSE_S and (voltage_dip.max() < _LEAST_DIP or with_it <= 0):
        return False
    usual = np.median(residual[day.current >= min(_LIT, day.current.max())])
    return _SUNBURST < with_it < _GLOOM and np.median(residual[before]) > usual - _ALREADY_SHADED


def without_tracker_jumps(day: Daylight, scores: np.ndarray) -> np.ndarray:
    """The `scores` at `day.centres_s`, with 0 around each doubtful peak that lacks a cleaner's signature."""
    kept, left = scores.copy(), np.where(scores >= _CANDIDATE, scores, 0)
    residual = voltage_residual(day) if left.any() else left
    while left.any():
        peak = int(left.argmax())
        near = np.abs(day.centres_s - day.centres_s[peak]) <= _AROUND_S
        if scores[peak] < _UNMISTAKABLE and not _is_a_cleaner(day, residual, day.centres_s[peak]):
            kept[near & (left > 0)] = 0
        left[near] = 0
    return kept
