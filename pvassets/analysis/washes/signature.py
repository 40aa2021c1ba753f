"""Features that ask whether a cleaning is centred on a minute.

Under even light an array's voltage follows the logarithm of its current and the module temperature, so clouds leave
little voltage unexplained. A cleaner's shadow throws the voltage far below that curve, erratically and for minutes.
Water then cools the module faster than any loss of light could, which lifts the voltage above the curve.
"""

import numpy as np

from pvassets.analysis.washes.signals import Daylight

_REACH = 45
_EARLY, _BEFORE, _DURING, _CORE, _AFTER, _LATE = (-28, -16), (-15, -7), (-6, 6), (-2, 2), (7, 11), (17, 29)
STANDBY = 0.02
_THERMAL_LAG_MINUTES = 7
_VOLTAGE_PER_C = -0.004


def _windows(values: np.ndarray, length: int) -> np.ndarray:
    """As `sliding_window_view` of a contiguous row, without its checks, which cost more than a day's arithmetic."""
    return np.ndarray((len(values) - length + 1, length), values.dtype, values, strides=2 * values.strides)


class _Trace:
    """A value by minute, seen from every minute."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self._padded = values.take(np.arange(-_REACH, len(values) + _REACH), mode="clip")
        self._around = _windows(self._padded, 2 * _REACH + 1)
        self._ranked: dict[int, np.ndarray] = {}

    def over(self, span: tuple[int, int]) -> np.ndarray:
        return self._around[:, _REACH + span[0] : _REACH + span[1] + 1]

    def at(self, offset: int) -> np.ndarray:
        return self._around[:, _REACH + offset]

    def ranked(self, span: tuple[int, int]) -> np.ndarray:
        """Rank x minute, lowest first. Spans of one length share a sort."""
        length, first = span[1] - span[0] + 1, _REACH + span[0]
        if length not in self._ranked:
            self._ranked[length] = np.sort(_windows(self._padded, length), axis=1).T
        return self._ranked[length][:, first : first + len(self.values)]

    def median(self, span: tuple[int, int]) -> np.ndarray:
        return self.ranked(span)[(span[1] - span[0]) // 2]

    def elsewhere(self) -> np.ndarray:
        """The typical and the near-highest value in the surrounding hour and a half."""
        return np.sort(np.hstack([self.over((-_REACH, -9)), self.over((12, _REACH))]), axis=1).T[[35, -5]]


def _by_minute(day: Daylight, values: np.ndarray) -> np.ndarray:
    """The samples within each minute, or the nearest one: sample x minute."""
    count = max(1, round(60 / day.step_s))
    offsets = (np.arange(count) - count // 2) * 60 / count
    return values[day.nearest(day.centres_s + offsets[:, None])]


def _lagged(values: np.ndarray, samples: float) -> np.ndarray:
    kernel = np.exp(-np.arange(int(5 * samples) + 1) / samples)
    return np.convolve(np.pad(values, (len(kernel) - 1, 0), "edge"), kernel / kernel.sum(), "valid")


def _robust_slopes(drivers: np.ndarray, target: np.ndarray, prior: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Regress under a Gaussian prior. Cauchy weights keep a cleaning from explaining itself away."""
    slopes = prior
    for _ in range(4 if len(target) > 10 else 0):
        error = target - drivers @ slopes
        scale = 4 * np.median(np.abs(error)) + 1e-4
        weighted = drivers.T / (scale**2 + error**2)
        precision = np.diag(1 / spread**2)
        slopes = np.linalg.solve(weighted @ drivers + precision, weighted @ target + precision @ prior)
    return slopes.clip(prior - 2 * spread, prior + 2 * spread)


def _light(day: Daylight) -> np.ndarray:
    """The current, as a stand-in for the light; bridged across standby."""
    loaded = np.flatnonzero(day.current > STANDBY)
    if not len(loaded):
        return np.ones(len(day.current))
    return np.interp(np.arange(len(day.current)), loaded, day.current[loaded])


def _unexplained_voltage(day: Daylight, light: np.ndarray, heat: np.ndarray) -> np.ndarray:
    """Log voltage less what light, heating and switching the load do to it."""
    volts, loaded = np.log(day.voltage), day.current > STANDBY
    drivers, gap = np.column_stack([np.log(light), light, heat]), max(1, round(180 / day.step_s))
    both = loaded[gap:] & loaded[:-gap] & (light[gap:] > 0.08)
    slopes = _robust_slopes(
        (drivers[gap:] - drivers[:-gap])[both],
        (volts[gap:] - volts[:-gap])[both],
        prior=np.array([0.04, -0.04, -0.11]),
        spread=np.array([0.015, 0.03, 0.05]),
    )
    left = volts - drivers @ slopes
    jumps = (np.diff(left) * np.diff(1.0 - loaded))[np.diff(loaded) & (light[1:] > 0.08)]
    return left - ~loaded * (np.clip(np.median(jumps), 0, 0.3) if len(jumps) else 0.15)


def _heat(day: Daylight, light: np.ndarray) -> np.ndarray:
    return _lagged(light, _THERMAL_LAG_MINUTES * 60 / day.step_s)


def voltage_residual(day: Daylight) -> np.ndarray:
    """By sample: the log voltage that light, heat and the load do not explain."""
    light = _light(day)
    return _unexplained_voltage(day, light, _heat(day, light))


def _excursions(samples: np.ndarray) -> list[np.ndarray]:
    """How far, and for how long, a signal leaves its level before and after."""
    trace = _Trace(samples.mean(axis=0))
    lowest = _Trace(samples.min(axis=0)) if len(samples) > 1 else trace
    early, before, after, late = (trace.median(span) for span in (_EARLY, _BEFORE, _AFTER, _LATE))
    floor, ranked = np.minimum(before, after), trace.ranked(_DURING)
    return [
        *(floor - ranked[[0, 1, 2, 4]]),
        *(floor - lowest.ranked(_DURING)[[1, 3]]),
        floor - trace.median(_CORE),
        ranked[-2] - np.maximum(before, late),
        after - before,
        after - late,
        late - before,
        before - early,
    ]


def _movement(day: Daylight, values: np.ndarray) -> _Trace:
    return _Trace(_by_minute(day, np.abs(np.diff(values, prepend=values[0]))).mean(axis=0))


def _voltage_features(day: Daylight, residual: np.ndarray) -> list[np.ndarray]:
    samples = _by_minute(day, residual)
    level, movement = _Trace(samples.mean(axis=0)), _movement(day, residual)
    dips, (usual, unusual), moves = _excursions(samples), movement.elsewhere(), movement.ranked(_DURING)
    before, late = level.median(_BEFORE), level.median(_LATE)
    # The cooling shows as a bump over the line that joins the levels before and long after.
    bumps = [level.median((at - 1, at + 1)) - before - (late - before) * (at + 11) / 34 for at in (-4, 0, 3, 6, 9, 13)]
    drift = _Trace(np.abs(level.at(3) - level.at(-3))).elsewhere()
    return [
        *dips,
        *_excursions(_by_minute(day, np.log(day.voltage))),
        *bumps,
        *moves[[-1, -3, -5]],
        usual,
        unusual,
        *drift,
        dips[1] / (unusual + 0.002),
        dips[2] / (usual + 0.002),
        moves[-3] / (unusual + 0.002),
        np.max(bumps[1:5], axis=0) / (drift[1] + 0.002),
        before - level.ranked((-28, -9))[1],
        late - level.ranked((9, 28))[1],
        _Trace(_by_minute(day, day.voltage).mean(axis=0)).median(_BEFORE),
    ]


def _current_features(day: Daylight, residual: np.ndarray) -> list[np.ndarray]:
    logs = np.log(day.current + 0.03)
    current = _Trace(_by_minute(day, day.current).mean(axis=0))
    light, volts = (_Trace(_by_minute(day, values).mean(axis=0)) for values in (logs, residual))
    light_dip, volt_dip = (
        np.minimum(trace.median(_BEFORE), trace.median(_AFTER))[:, None] - trace.over(_DURING)
        for trace in (light, volts)
    )
    depth = volt_dip.clip(0) ** 2
    standby, movement = _Trace(_by_minute(day, day.current <= STANDBY).mean(axis=0)), _movement(day, logs)
    brightest = np.maximum(current.over((-_REACH, _REACH)).max(axis=1), 0.03)
    minutes = np.arange(len(brightest))
    return [
        *_excursions(_by_minute(day, logs)),
        *np.sort(np.minimum(volt_dip, light_dip / 2), axis=1).T[[-1, -2, -3]],
        (depth * light_dip).sum(axis=1) / (depth.sum(axis=1) + 1e-5),
        *(current.median(span) for span in (_BEFORE, _DURING, _AFTER)),
        *(current.median(span) / brightest for span in (_BEFORE, _AFTER)),
        *(standby.over(span).mean(axis=1) for span in (_BEFORE, _DURING, _AFTER, _LATE)),
        *movement.ranked(_DURING)[[-2, -5]],
        *movement.elsewhere(),
        np.minimum(minutes, minutes[::-1]).clip(0, 180),
        np.full(len(minutes), np.log(day.step_s)),
    ]


def _temperature_features(day: Daylight, temp_c: np.ndarray, heat: np.ndarray) -> list[np.ndarray]:
    gap = max(1, round(300 / day.step_s))
    changes = (heat[gap:] - heat[:-gap])[:, None], temp_c[gap:] - temp_c[:-gap]
    gain = _robust_slopes(*changes, prior=np.array([25.0]), spread=np.array([12.0]))[0]
    times = day.start_s + day.step_s * np.arange(len(temp_c))
    temp, left = (
        _Trace(np.interp(day.centres_s, times, values) if day.step_s > 60 else _by_minute(day, values).mean(axis=0))
        for values in (temp_c, temp_c - gain * heat)
    )
    warmth = (temp.at(-7) - np.quantile(temp_c, 0.02)).clip(0)
    features = [warmth]
    for trace in (temp, left):
        coldest = trace.over((-2, 9)).min(axis=1)
        drop, regained = trace.at(-7) - coldest, trace.at(20) - coldest
        features += [trace.at(offset) - trace.at(-7) for offset in (-18, -11, -3, 0, 3, 6, 10, 15, 26)]
        features += [drop, regained, np.minimum(drop, regained), drop / (warmth + 5), regained / (drop.clip(0) + 1)]
        for minutes in (1, 3):
            fall = _Trace(trace.at(-minutes) - trace.at(minutes))
            fastest, (usual, unusual) = fall.over((-5, 4)).max(axis=1), _Trace(np.abs(fall.values)).elsewhere()
            features += [fastest, fastest / (warmth + 5), fastest / (unusual + 0.3), usual]
    return features


def signature(day: Daylight, with_temperature: bool) -> np.ndarray:
    """Minute x feature. The features look up to 45 minutes either side, to learn what is usual just then."""
    light = _light(day)
    heat = _heat(day, light)
    residual = _unexplained_voltage(day, light, heat)
    features = _voltage_features(day, residual) + _current_features(day, residual)
    if with_temperature and day.temp_c is not None:
        features += _temperature_features(day, day.temp_c, heat)
        # Cooling lifts the voltage, and so hides the shadow's dips.
        features += _excursions(_by_minute(day, np.log(day.voltage) - _VOLTAGE_PER_C * day.temp_c))[:8]
    return np.column_stack(features).astype(np.float32)
