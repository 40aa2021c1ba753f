"""Whether a reading of zero is a stop. A coarse meter, or an inverter that wakes late, also reads zero in dim light."""

import numpy as np

from pvassets.analysis.panels import axis_stats
from pvassets.analysis.panels.anomalies import Performance

TELLING_RESOLUTIONS = 2  # a loss or an output nearer than this to the meter's resolution is dim light
_DARKEST_CLOUD, _DARK_DAY = 0.06, 0.2  # of the clear sky: for an hour, and for a whole day
_FEWEST_SAMPLES = 2  # one may be a sibling's wrong reading as it wakes


def _beside_runs(zero: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows x times: the higher of the readings just before and just after each run of `zero`; NaN if it has none."""
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    before, after = (np.take_along_axis(padded, slot + 1, -1) for slot in axis_stats.nearest_marks(~zero))
    return np.asarray(np.fmax(before, after))


def seen_to_stop(performance: Performance, day: np.ndarray, panel: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """For each panel-day, whether there was surely light while it read zero. `measured` marks a pyranometer's days.

    The expected power cannot say, since it is a guess where the siblings read next to nothing too. It takes a sibling
    that plainly works, a fall to zero or a rise from it that is abrupt, or a sun that no cloud could hide so well.
    """
    place, resolution = (day, panel), performance.resolution[panel]
    actual, clear_sky = performance.actual[place], performance.clear_sky[place]
    zero, off = ~(actual > resolution / 2), performance.off[place] & performance.surely_low[place]
    abrupt = _beside_runs(zero, actual) > TELLING_RESOLUTIONS * resolution
    days, row = np.unique(day, return_inverse=True)
    siblings = (performance.actual[days] > TELLING_RESOLUTIONS * performance.resolution).any(1)[row]
    # Dark clouds pass, so a whole day at zero is judged by plain overcast.
    sun = np.where(zero.all(-1, keepdims=True), _DARK_DAY, _DARKEST_CLOUD) * clear_sky > resolution
    lit = siblings | sun | measured[:, None]
    return np.asarray((off & abrupt).any(-1) | ((off & lit).sum(-1) >= _FEWEST_SAMPLES))
