"""Expected power from one measure of the light: a pyranometer, or a reference panel (Gao et al., 2015)."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.panels import axis_stats, peers, seasons
from pvassets.analysis.panels.consensus import LEAST_EDGE_SUN, SHADE_DOUBT, shade_margin, shape_of
from pvassets.analysis.panels.cube import OVERCAST, Axes
from pvassets.analysis.panels.seasons import Knots

_LIGHT_STEPS = np.array([0.01, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.4, 0.55, 0.7, 0.85, 1.0, 1.2])
_GOOD_LIGHT = 0.04
_NIGHT, _BRIGHT, _REFERENCE_LIGHT = 0.005, 0.15, 0.55  # suns
_OUTSET_DAYS, _OUTSET_MODE = 45, (0.06, 0.8)  # the first healthy level: its days, and its width and quantile
_INHERITED, _RISEN = 0.85, 1.15  # a level this far from the last is a loss, or a repair
_FOLLOWED_RANGE, _FOLLOWING_RATE = (0.91, 1.1), 0.12  # dirt and the season move a level so far, in about a week
_NORMAL_DAY, _STOPPED = 0.88, 0.03  # of the healthy level
_UNSHADED, _LEAST_SAMPLES, _LEAST_DAYS = 0.6, 8, 3
_TOP, _PLATEAU_BAND = 0.997, 0.015  # a quantile; and the plateau's width, beside three noises
_PILED_UP, _LEAST_CLIPPED = 2.8, 20  # samples on the plateau over those just below it, and in all
_USUAL_NOISE, _STEP_NOISE_RANGE, _SHADOW_NOISE, _NOISE_RANGE = 0.02, (0.005, 0.08), 0.03, (0.01, 0.1)
_OFFSET = 0.012  # suns: a pyranometer's error in any light


@dataclass(frozen=True)
class SensorModel:
    """`output = drift * scale * light * efficiency(light) * (1 + sun * response)`."""

    drift: np.ndarray  # fitted days
    scale: np.ndarray  # panels
    efficiency: np.ndarray  # at _LIGHT_STEPS
    envelope: np.ndarray  # knots x times: the light under a clear sky
    response: np.ndarray  # knots x times x panels
    noise: np.ndarray  # relative


def _follow(level: np.ndarray, inherited: float) -> np.ndarray:
    """The healthy level by day: it follows dirt and the seasons, rises within days, and never takes a sudden fall."""
    known = level[np.isfinite(level)]
    current = float(axis_stats.upper_mode(known[:_OUTSET_DAYS], *_OUTSET_MODE))
    current = inherited if current < _INHERITED * inherited else current
    ahead = axis_stats.rolling_quantile(level, 3)
    healthy = np.empty(len(level))
    for day, today in enumerate(level):
        if today > _RISEN * current and ahead[day] > _RISEN * current:
            current = float(ahead[day])
        elif today > _FOLLOWED_RANGE[0] * current:
            current += _FOLLOWING_RATE * (min(today, _FOLLOWED_RANGE[1] * current) - current)
        healthy[day] = current
    return healthy


def _efficiency(light: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    known = np.isfinite(ratio)
    step = np.rint(np.interp(light[known], _LIGHT_STEPS, np.arange(len(_LIGHT_STEPS))))
    bins = [ratio[known][step == i] for i in range(len(_LIGHT_STEPS))]
    # Shade only lowers the ratio, so an upper quantile is nearer the unshaded efficiency than the median.
    curve = np.array([np.quantile(values, _UNSHADED) if len(values) >= _LEAST_SAMPLES else np.nan for values in bins])
    return axis_stats.filled(axis_stats.fill_nearest(curve), 1)


def clipping_limits(output: np.ndarray, noise: float) -> np.ndarray:
    """Each panel's plateau, where its highest readings pile up as they do at an inverter's limit; else infinity."""
    flat = output.reshape(-1, output.shape[-1])
    top, band = axis_stats.quantile(flat, _TOP, axis=0), _PLATEAU_BAND + 3 * noise
    at_top = flat > top * (1 - band)
    below = (flat > top * (1 - 2 * band)).sum(0) - at_top.sum(0)
    clipped = (at_top.sum(0) > _PILED_UP * below) & (at_top.sum(0) >= _LEAST_CLIPPED) & (top > 0)
    return np.where(clipped, axis_stats.quantile(np.where(at_top, flat, np.nan), _UNSHADED, axis=0), np.inf).astype(
        np.float32
    )


def fit_sensor(
    axes: Axes, knots: Knots, light: np.ndarray, output: np.ndarray, inherited: float = np.nan
) -> SensorModel | None:
    """Fit days x times x panels of output to days x times of light, in suns. None if they were seldom seen together.

    Days on which the whole site was low against the sensor, and sudden losses, are left out.
    """
    ratio = axis_stats.divide(output, np.where(light > _NIGHT, light, 0)[..., None])
    good = np.where(light > _GOOD_LIGHT, light, np.nan)
    usual = axis_stats.quantile(ratio[np.isfinite(good)], 0.9, axis=0)
    ratio = np.where(ratio > _STOPPED * usual, ratio, np.nan)
    low, high = axis_stats.quantiles(ratio[np.isfinite(good)], (0.3, 0.8), axis=0)
    counts = np.isfinite(ratio).sum((0, 1))
    likest = np.where(counts >= 0.5 * counts.max(), axis_stats.filled(high / low, np.inf), np.inf).argmin()
    guide = ratio[..., likest : likest + 1]

    efficiency = np.ones(len(_LIGHT_STEPS))
    for _ in range(2):
        even = guide / np.interp(axis_stats.filled(light), _LIGHT_STEPS, efficiency)[..., None]
        level = peers.daily_levels(np.where(np.isfinite(good)[..., None], even, np.nan), good, _USUAL_NOISE)[0][:, 0]
        if np.isfinite(level).sum() < _LEAST_DAYS:
            return None
        drift = _follow(level, inherited)
        normal = (level > _NORMAL_DAY * drift)[:, None]
        efficiency = _efficiency(light, np.where(normal, guide[..., 0] / drift[:, None], np.nan))
        efficiency /= np.interp(_REFERENCE_LIGHT, _LIGHT_STEPS, efficiency)
    plain = drift[:, None] * np.interp(axis_stats.filled(light), _LIGHT_STEPS, efficiency)
    ratio = np.where(normal[..., None], ratio / plain[..., None], np.nan).astype(np.float32)

    envelope = seasons.clear_envelope(light, knots, axes)
    clearness = axis_stats.divide(light, knots.at(envelope, axes))
    steady = ratio[..., likest : likest + 1]
    noise = float(
        np.clip(
            axis_stats.MEDIAN_MISS_TO_SD
            * axis_stats.median(np.abs(np.diff(steady[light > _BRIGHT], axis=0)), _USUAL_NOISE),
            *_STEP_NOISE_RANGE,
        )
    )
    lit = light > 2 * _GOOD_LIGHT
    sudden = seasons.sudden_losses(np.where(lit[..., None], steady, np.nan), clearness, axes, min(noise, _SHADOW_NOISE))
    ratio = np.where(sudden, np.nan, ratio)
    scale = axis_stats.quantile(ratio[np.isfinite(good) & (clearness < OVERCAST)], 0.5, axis=0)
    scale = axis_stats.filled(axis_stats.filled(scale, axis_stats.quantile(ratio[np.isfinite(good)], 0.5, axis=0)), 1)
    sun = seasons.sunshine(clearness)
    response = axis_stats.filled(axis_stats.fill_nearest(seasons.sun_response(ratio / scale - 1, sun, knots, noise)))
    miss = (ratio / scale / shape_of(knots.at(response, axes), sun))[light > _BRIGHT] - 1
    noise = float(np.clip(axis_stats.MEDIAN_MISS_TO_SD * axis_stats.median(np.abs(miss), noise), *_NOISE_RANGE))
    return SensorModel(drift, scale, efficiency, envelope, response.astype(np.float16), np.asarray(noise))


def predict_sensor(
    model: SensorModel, knots: Knots, axes: Axes, light: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Days x times x panels: the expected output, its tolerance, and the output under a clear sky."""
    envelope, response = knots.at(model.envelope, axes), knots.at(model.response, axes)
    scale = (knots.latest(model.drift, axes.days)[:, None, None] * model.scale).astype(np.float32)
    sun = seasons.sunshine(axis_stats.divide(light, envelope))

    def unshaded(suns: np.ndarray) -> np.ndarray:
        return scale * (suns * np.interp(axis_stats.filled(suns), _LIGHT_STEPS, model.efficiency))[..., None]

    expected = unshaded(light) * shape_of(response, sun)
    clear = unshaded(envelope) * shape_of(response, np.ones_like(sun))
    unsure = SHADE_DOUBT * np.abs(response) + np.maximum(sun, LEAST_EDGE_SUN)[..., None] * shade_margin(
        response, axes, knots
    )
    tolerance = np.hypot(np.hypot(2 * model.noise * expected, _OFFSET * scale), unsure * unshaded(light))
    return expected.astype(np.float32), tolerance.astype(np.float32), clear.astype(np.float32)
