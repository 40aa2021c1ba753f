"""One day's electrical signals, cut to daylight and scaled so that arrays of any size look alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

FINEST_STEP_S = 10
WINDOW_MINUTES = 30


@dataclass(frozen=True)
class Daylight:
    """Evenly spaced samples from `start_s` on, with gaps bridged.

    `voltage` is over the day's median and `current` over its near-highest; `temp_c` may be absent.
    `cleanings` are known (start, end) spans, for training and scoring, on the same clock as `start_s`.
    """

    start_s: float
    step_s: float
    voltage: np.ndarray
    current: np.ndarray
    temp_c: np.ndarray | None
    measured: np.ndarray
    cleanings: tuple[tuple[float, float], ...] = ()

    @cached_property
    def centres_s(self) -> np.ndarray:
        """The middle of each window; windows are a minute apart."""
        return self.start_s + 60 * np.arange(int((len(self.voltage) - 1) * self.step_s // 60) + 1)

    def nearest(self, seconds: np.ndarray) -> np.ndarray:
        return np.rint((seconds - self.start_s) / self.step_s).astype(int).clip(0, len(self.voltage) - 1)

    @cached_property
    def usable(self) -> np.ndarray:
        """The windows that lie in daylight and were mostly measured."""
        half, measured = WINDOW_MINUTES // 2, self.measured[self.nearest(self.centres_s)].astype(float)
        whole, middle = (np.convolve(measured, np.ones(n) / n, "same") for n in (2 * half + 1, 11))
        # No current at a low voltage is deep gloom, in which the tracker is lost. Standby has a high voltage.
        dark = ((self.current < 0.05) & (self.voltage < 0.9))[self.nearest(self.centres_s)]
        usable = (whole >= 0.6) & (middle >= 0.5) & (np.convolve(dark, np.ones(21) / 21, "same") < 0.6)
        usable[:half] = usable[-half:] = False
        return usable


def _on_grid(seconds: np.ndarray, values: np.ndarray, start_s: float, step_s: float, count: int) -> np.ndarray:
    slot = np.floor((seconds - start_s) / step_s + 1e-6).astype(int)
    keep = np.isfinite(values) & (slot >= 0) & (slot < count)
    with np.errstate(invalid="ignore"):
        return np.bincount(slot[keep], values[keep], count) / np.bincount(slot[keep], minlength=count)


def _bridged(values: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _scaled_current(current: np.ndarray) -> np.ndarray:
    current = current * (-1 if np.nanmean(current) < 0 else 1)
    high = np.nanquantile(current, 0.98)
    if high <= 0:
        return np.zeros(len(current))
    scaled = _bridged(np.where(current > 3 * high, np.nan, current / high)).clip(0)
    # A load that rests all day leaves only the sensor's white noise, which must not be scaled up into a current.
    return scaled if np.mean(np.diff(scaled) ** 2) < 1.5 * scaled.var() else np.zeros(len(current))


def _plausible_temperature(temp_c: np.ndarray, step_s: float) -> np.ndarray | None:
    temp_c = np.where((temp_c > -45) & (temp_c < 110), temp_c, np.nan)
    if np.isfinite(temp_c).mean() < 0.6 or np.nanmax(temp_c) - np.nanmin(temp_c) < 1:
        return None
    temp_c = _bridged(temp_c)
    if step_s <= 60:  # a module cannot cool and warm again within two samples
        temp_c[1:-1] = np.median([temp_c[:-2], temp_c[1:-1], temp_c[2:]], axis=0)
    return temp_c


def daylight(
    seconds: np.ndarray,
    voltage_v: np.ndarray,
    current_a: np.ndarray,
    module_temp_c: np.ndarray | None = None,
    cleanings: tuple[tuple[float, float], ...] = (),
) -> Daylight | None:
    """Prepare one day; None if it has under an hour of daylight readings.

    `seconds` ascend, and NaN marks a missing reading. Daylight is the span in which the array holds a voltage, so no
    coordinates are needed. Samples finer than 10 s are averaged, and a dead temperature sensor is dropped.
    """
    live = np.isfinite(voltage_v) & (voltage_v > 0)
    if live.sum() < 10:
        return None
    level = np.quantile(voltage_v[live], 0.85)
    lit = seconds[live & (voltage_v > 0.5 * level)]
    step_s = max(float(np.median(np.diff(seconds[live]))), FINEST_STEP_S)
    if len(lit) < 10 or lit[-1] - lit[0] < 3600:
        return None
    grid = lit[0], step_s, int((lit[-1] - lit[0]) // step_s) + 1
    sound = (voltage_v > 0.15 * level) & (voltage_v < 1.45 * level)
    voltage = _on_grid(seconds, np.where(sound, voltage_v, np.nan), *grid)
    current = _on_grid(seconds, current_a, *grid)
    measured = np.isfinite(voltage) & np.isfinite(current)
    if measured.sum() < 10:
        return None
    temp_c = None if module_temp_c is None else _plausible_temperature(_on_grid(seconds, module_temp_c, *grid), step_s)
    voltage = _bridged(voltage / np.nanmedian(voltage))
    return Daylight(float(lit[0]), step_s, voltage, _scaled_current(current), temp_c, measured, cleanings)
