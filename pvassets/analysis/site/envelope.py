"""Fitting the clear-sky model to mean clear days that may be shaded.

Each cell is either lit, and then close to the model, or shaded, and then anywhere below it. Neighbouring cells tend
to agree. The fit alternates between weighing those two cases and a Gauss-Newton step on the lit cells, so shade does
not pull the model down, and physical priors carry it across the parts of the sky that are never lit.
"""

from dataclasses import asdict, dataclass, replace

import numpy as np

from pvassets.analysis.robust import row_mean
from pvassets.analysis.site.clear_sky import ClearSky, unclipped_power
from pvassets.analysis.site.matrix import SMEAR_STEPS, day_fractions
from pvassets.analysis.site.solar import Location, sun_vector

# Name: prior standard deviation, lowest and highest value. The prior's mean is the starting model's value.
_SKY = {
    "depth": (0.07, 0.1, 1.0),
    "depth_power": (0.04, 0.4, 1.0),
    "depth_season": (0.06, -0.4, 0.5),
    "diffuse": (0.035, 0.02, 0.3),
    "diffuse_power": (0.2, 0.25, 1.3),
    "reflection": (0.03, 0.04, 0.35),
    "heating": (0.02, -0.05, 0.25),
    "afternoon": (0.008, -0.05, 0.08),
    "summer": (0.02, -0.1, 0.15),
    "threshold": (0.003, 0.0, 0.03),
}
_PLANE = dict.fromkeys(("lean_east", "lean_north"), (0.45, -1.6, 1.6))
_SECOND_PLANE = {"second_share": (0.2, 0.1, 0.9), "second_turn": (2.0, -4.5, 4.5)}
_TRACKER = {"ground_cover": (0.15, 0.05, 0.8), "turn_limit": (0.12, 0.6, 1.4), "lean_north": (0.08, -0.7, 0.7)}
# Misfit is smooth, so a whole year's cells hold about this many independent values.
_INDEPENDENT_CELLS = 150
# In log odds: what a rarer mount must gain, and what a configured orientation may lose.
_MOUNT_EVIDENCE, _TRUST_IN_GIVEN = 35, 25
_LEAST_NOISE, _NOISE, _MOST_NOISE = 0.008, 0.012, 0.025
# The least noise at each step of a fit: first wide, and then as narrow as the data allow.
_NARROWING, _POLISHING = np.geomspace(0.08, _NOISE, 9), np.full(6, _LEAST_NOISE)
_ROUGH_EVIDENCE = 10  # for a tracker in a rough fit, where a plane would make its level tops look like a ceiling
# By their tilt, the log odds against two planes where a tracker would do. Upright fences are built, though.
_A_FRAME_DOUBT = ((40, 45, 60, 75, 85), (0, 35, 150, 150, 35))
_NOON_SD_DEG = 0.8  # of hour angle: how well the ends of the days give noon, on the logger's own clock
_LOOSE, _LOOSE_ROW_SD = 4, 0.1  # how much wider the priors of the sky are where smog or dust has a season
_GIVEN_SD, _HALF_GIVEN_SD = 0.015, 0.06  # radians of lean, with both tilt and azimuth given, and with one
_USUAL_GROUND_COVER = 0.35
_DAY_SD = 0.015  # of one clear day's level, by haze and heat
_SUMMER_LOSS_PER_C, _SUMMER_C_PER_DEG, _MOST_SUMMER_C = 0.0035, 0.22, 10  # the air's warming grows with latitude
_LONGEST_STEP = 0.3  # of any entry of the vector, in one round
_STEEP_DEG = 45  # roofs steeper than this are rare
_HOPELESS_START = 1.5  # a mount that starts with this many times another's misfit does not catch up


@dataclass(frozen=True)
class MeanDays:
    """`power` is declinations by equal parts of the daylight; NaN where unknown. `limit` is on its scale."""

    power: np.ndarray
    declination: np.ndarray
    days: np.ndarray  # behind each row
    location: Location
    step_h: float
    limit: float = np.inf

    @property
    def hour_angle(self) -> np.ndarray:
        return self.location.half_day(self.declination)[:, None] * day_fractions(self.power.shape[1])

    def blur(self) -> np.ndarray:
        """For each row, the matrix that smears a true curve as logging at `step_h` and stretching do."""
        hours = self.hour_angle * 12 / np.pi
        apart = np.abs(hours[:, :, None] - hours[:, None, :])
        width = hours[:, 1:2, None] - hours[:, :1, None]
        reach = SMEAR_STEPS * self.step_h
        kernel = np.maximum(1 - apart / reach, 0)
        beyond = np.arange(-hours.shape[1], hours.shape[1] + 1) * width
        return kernel / np.maximum(1 - np.abs(beyond) / reach, 0).sum(axis=2, keepdims=True)


@dataclass(frozen=True)
class Envelope:
    """A fitted model. `gain` is each row's own level against it, and `lit` the chance that a cell is unshaded."""

    model: ClearSky
    gain: np.ndarray
    expected: np.ndarray
    lit: np.ndarray
    noise: float
    cost: float
    energy_sd: float


def soft_limit(power: np.ndarray, limit: float) -> np.ndarray:
    """Clipping as it looks in a mean over days, some brighter than others."""
    if not np.isfinite(limit):
        return power
    return (power + limit - np.sqrt((power - limit) ** 2 + (0.015 * limit) ** 2 * np.minimum(power / limit, 1))) / 2


def cell_noise(expected: np.ndarray, noise: float, height: np.ndarray) -> np.ndarray:
    """The scatter of a lit cell. `height` is the sine of the sun's elevation.

    Steep flanks have more, since a small error in time or angle shows there. So has a low sun, where skies differ.
    """
    slope = np.abs(np.gradient(expected, axis=1)) * expected.shape[1]
    low_sun = 25 * np.exp(-np.maximum(height, 0) / 0.1)
    return noise * ((0.6 + low_sun) * expected + 0.2 * expected.max() + 0.08 * slope)


def neighbourhood_mean(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, 1, mode="edge")
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / 9


def beside(lit: np.ndarray) -> np.ndarray:
    """The lesser of the cells before and after each."""
    return np.minimum(np.roll(lit, 1, axis=1), np.roll(lit, -1, axis=1))


def weigh_cells(
    power: np.ndarray, expected: np.ndarray, sd: np.ndarray, lit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chance that each cell is lit, given its neighbours' chances, and its negative log likelihood."""
    score = np.nan_to_num((power - expected) / sd)
    if_lit = 0.38 / sd * (1 + score**2 / 8) ** -4.5
    if_shaded = 1 / (1 + np.exp(np.clip(2 * score + 2, -30, 30))) / (0.8 * expected + 2 * sd)
    prior = 0.04 + 0.94 * neighbourhood_mean(lit)
    likelihood = prior * if_lit + (1 - prior) * if_shaded
    return np.where(np.isnan(power), prior, prior * if_lit / likelihood), -np.log(likelihood) * np.isfinite(power)


class _Problem:
    """One mount's free parameters and priors, against one set of mean days."""

    def __init__(self, data: MeanDays, prior: ClearSky, free: dict[str, tuple[float, float, float]], row_sd: float):
        self.data, self.prior, self.names = data, prior, list(free)
        rows = len(data.declination)
        sd, self.low, self.high = (np.array(column) for column in zip(*free.values(), strict=True))
        self.mean = np.concatenate([[getattr(prior, name) for name in free], np.zeros(rows + 1)])
        # The vector holds the free fields, the log of the scale, then the log of each row's gain.
        self.sd = np.concatenate([sd, [1.0], np.hypot(row_sd, _DAY_SD / np.sqrt(np.maximum(data.days, 1)))])
        self.hour_angle = data.hour_angle
        self.height = sun_vector(prior.latitude, data.declination[:, None], self.hour_angle)[2]
        self.blur = data.blur() if data.step_h > 0.3 else None
        self.weight = min(1.0, _INDEPENDENT_CELLS * min(1, 0.25 + np.ptp(data.declination)) / data.power.size)

    def start(self, model: ClearSky) -> np.ndarray:
        vector = np.zeros(len(self.mean))
        vector[: len(self.names)] = [getattr(model, name) for name in self.names]
        vector[len(self.names)] = np.log(model.scale_w / self.prior.scale_w)
        return vector

    def predict(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected cells, and their derivatives by the vector's entries."""
        count, step = len(self.names), 1e-4
        trials = vector[:count] + step * np.eye(count + 1, count, -1)
        fields = asdict(self.prior) | {name: trials[:, at, None, None] for at, name in enumerate(self.names)}
        power = unclipped_power(fields, self.data.declination[:, None], self.hour_angle)
        power = np.concatenate([power, power[:1] * (1 + step)]) * np.exp(vector[count] + vector[count + 1 :, None])
        power = soft_limit(power, self.data.limit)
        if self.blur is not None:
            power = (power.transpose(1, 0, 2) @ self.blur).transpose(1, 0, 2)
        slopes = (power[1:] - power[0]) / step
        by_row = np.eye(power.shape[1])[:, :, None] * slopes[-1]
        return power[0], np.concatenate([slopes, by_row]).reshape(len(vector), -1)

    def solve(self, start: ClearSky, noises: np.ndarray, lit: np.ndarray | None = None) -> Envelope:
        """A step for each noise level. Starting wide and narrowing keeps the fit out of poor local minima."""
        vector, power, count = self.start(start), self.data.power, len(self.names)
        lit = np.full(power.shape, 0.7) if lit is None else lit
        for step, least_noise in enumerate([*noises, noises[-1]]):
            expected, slopes = self.predict(vector)
            gap, unit = np.nan_to_num(power - expected), cell_noise(expected, 1.0, self.height)
            above = (gap / unit)[(gap > 0) & (expected > 0.1 * expected.max())]
            noise = max(least_noise, min(1.5 * float(np.median(above)), _MOST_NOISE) if len(above) else 0)
            sd = noise * unit
            lit, costs = weigh_cells(power, expected, sd, lit)
            weights = self.weight * np.isfinite(power) * lit / (sd**2 + gap**2 / 8)
            # While the noise is wide, shade is told apart only by its sign.
            weights *= np.where(gap < 0, min(1, 2 * _NOISE / least_noise) ** 1.5, 1)
            # A cell that is a little low beside a shadow is likely its soft edge.
            weights *= np.where(gap < 0, 0.35 + 0.65 * beside(lit), 1)
            weighted = slopes * weights.ravel()
            curvature = weighted @ slopes.T + np.diag(self.sd**-2.0)
            if step == len(noises):
                break
            change = np.linalg.solve(curvature, weighted @ gap.ravel() - (vector - self.mean) / self.sd**2)
            vector = vector + change / max(1, np.abs(change).max() / _LONGEST_STEP)
            vector[:count] = vector[:count].clip(self.low, self.high)
        fields = dict(zip(self.names, vector[:count].tolist(), strict=True))
        model = replace(self.prior, **fields, scale_w=self.prior.scale_w * float(np.exp(vector[count])))
        cost = self.weight * costs.sum() + 0.5 * (((vector - self.mean) / self.sd) ** 2).sum()
        energy = slopes.sum(axis=1) / expected.sum()
        energy_sd = float(np.sqrt(energy @ np.linalg.solve(curvature, energy)))
        return Envelope(model, np.exp(vector[count + 1 :]), expected, lit, noise, float(cost), energy_sd)


def _scaled(model: ClearSky, data: MeanDays) -> tuple[ClearSky, float]:
    """The model raised to the data's upper edge, and how badly it then fits."""
    shape = model.power(data.declination[:, None], data.hour_angle)
    bright = np.isfinite(data.power) & (shape > 0.2 * shape.max())
    ratio = max(float(np.quantile(data.power[bright] / shape[bright], 0.8)), 1e-3) if bright.any() else 1.0
    gap = data.power - np.minimum(ratio * shape, data.limit)
    misfit = row_mean(np.where(gap > 0, 4 * gap, -gap).ravel())
    return replace(model, scale_w=model.scale_w * ratio), float(misfit)


def _lean(tilt_deg: float, azimuth_deg: float) -> dict[str, float]:
    tilt, azimuth = np.radians(tilt_deg), np.radians(azimuth_deg)
    return {"lean_east": float(tilt * np.sin(azimuth)), "lean_north": float(tilt * np.cos(azimuth))}


def _priors(data: MeanDays) -> tuple[ClearSky, dict[str, tuple[float, float, float]]]:
    """A level array under a usual sky, and the fields that are free whatever the mount."""
    location = data.location
    prior = ClearSky(
        latitude=float(np.radians(location.latitude)),
        scale_w=float(np.nanmax(data.power)),
        summer=_SUMMER_LOSS_PER_C * min(_SUMMER_C_PER_DEG * abs(location.latitude), _MOST_SUMMER_C),
        limit_w=data.limit,
    )
    sky = _SKY | {
        "latitude": (np.radians(np.clip(location.latitude_sd, 0.05, 10)), -1.55, 1.55),
        # A given longitude leaves open where in its step a reading lies.
        "lag": (np.radians(_NOON_SD_DEG if location.longitude_sd else np.hypot(0.5, 4 * data.step_h)), -0.3, 0.3),
    }
    return prior, sky


def _best_starts(models: list[ClearSky], data: MeanDays) -> list[tuple[ClearSky, float]]:
    return sorted((_scaled(model, data) for model in models), key=lambda start: start[1])


def _planes(prior: ClearSky) -> list[ClearSky]:
    return [replace(prior, **_lean(slope, turn)) for slope in (15, 30, 45) for turn in range(0, 360, 30)]


def _trackers(prior: ClearSky) -> list[ClearSky]:
    return [replace(prior, ground_cover=cover) for cover in (0.1, 0.4)]


def rough_envelope(data: MeanDays, row_sd: float) -> Envelope:
    """One plane or a tracker, in a fraction of the time of `fit_envelope`."""
    prior, sky = _priors(data)
    (plane, plane_misfit), (start, start_misfit) = (
        _best_starts(mounts(prior), data)[0] for mounts in (_planes, _trackers)
    )
    fixed = _Problem(data, prior, sky | _PLANE, row_sd).solve(plane, _NARROWING[:-1])
    if start_misfit > _HOPELESS_START * plane_misfit:
        return fixed
    turned = _Problem(data, replace(prior, ground_cover=_USUAL_GROUND_COVER), sky | _TRACKER, row_sd).solve(
        start, _NARROWING[:-1]
    )
    return turned if turned.cost < fixed.cost - min(_tracker_must_gain(fixed.model), _ROUGH_EVIDENCE) else fixed


def _tracker_must_gain(fixed: ClearSky) -> float:
    """A steep plane that faces the pole mimics a tracker in summer; but nobody builds one."""
    poleward = np.degrees(fixed.lean_north) * np.sign(fixed.latitude)
    return -_MOUNT_EVIDENCE if poleward > _STEEP_DEG else _MOUNT_EVIDENCE


def fit_envelope(
    data: MeanDays, row_sd: float, tilt: float | None = None, azimuth: float | None = None, tracker: bool = True
) -> Envelope:
    """The best of a fixed plane, two planes and, if allowed, a tracker.

    `row_sd` is how far a row's level may stray, by dirt or season. A given tilt and azimuth (degrees) are trusted
    to a few degrees, unless the data plainly say otherwise.
    """
    location, (prior, sky) = data.location, _priors(data)
    plane, narrowing, polishing = sky | _PLANE, _NARROWING, _POLISHING

    equator = 180 if location.latitude >= 0 else 0
    starts = [start for start, _ in _best_starts(_planes(prior), data)]
    usual = _scaled(replace(prior, **_lean(min(abs(location.latitude), 30), equator)), data)[0]
    fixed = _Problem(data, prior, plane, row_sd)
    best = min((fixed.solve(start, narrowing) for start in (starts[0], starts[3], usual)), key=lambda fit: fit.cost)
    best = fixed.solve(best.model, polishing, best.lit)
    single, to_beat = best, best.cost - _MOUNT_EVIDENCE

    if tilt is not None or azimuth is not None:
        lean = _lean(
            best.model.tilt_deg if tilt is None else tilt, best.model.azimuth_deg if azimuth is None else azimuth
        )
        sd = _GIVEN_SD if tilt is not None and azimuth is not None else _HALF_GIVEN_SD
        given = _Problem(data, replace(prior, **lean), sky | dict.fromkeys(lean, (sd, -1.6, 1.6)), row_sd)
        fit = given.solve(_scaled(given.prior, data)[0], np.concatenate([narrowing, polishing]))
        if fit.cost < best.cost + _TRUST_IN_GIVEN:
            best, to_beat = fit, min(fit.cost, best.cost) - _MOUNT_EVIDENCE

    rivals = []
    for first, turn in _plane_pairs(single.model):
        start = replace(prior, **first, second_share=0.5, second_turn=turn)
        two = _Problem(data, replace(start, lean_east=0, lean_north=0), plane | _SECOND_PLANE, row_sd)
        rivals.append((two, two.solve(_scaled(start, data)[0], narrowing[2:])))
    problem, rival = min(rivals, key=lambda pair: pair[1].cost)
    rival = problem.solve(rival.model, polishing, rival.lit)
    if tracker:
        turning = _Problem(data, replace(prior, ground_cover=_USUAL_GROUND_COVER), sky | _TRACKER, row_sd)
        starts = [_scaled(start, data)[0] for start in _trackers(prior)]
        turned = min((turning.solve(start, narrowing[2:]) for start in starts), key=lambda fit: fit.cost)
        turned = turning.solve(turned.model, polishing, turned.lit)
        # Two steep planes, back to back, mimic a tracker; but few such roofs exist.
        two_planes = rival.cost + np.interp(rival.model.tilt_deg, *_A_FRAME_DOUBT)
        if turned.cost < min(to_beat + _MOUNT_EVIDENCE - _tracker_must_gain(best.model), two_planes):
            return turned
    if rival.cost >= to_beat:
        return best
    if rival.model.second_share:
        # Two planes also win where the search for one went astray, and then they show the way.
        halfway = np.degrees(np.arctan2(rival.model.lean_east, rival.model.lean_north) + _mean_turn(rival.model))
        start = replace(rival.model, **_lean(rival.model.tilt_deg, halfway), second_share=0.0)
        again = fixed.solve(start, narrowing[5:], rival.lit)
        again = fixed.solve(again.model, polishing, again.lit)
        if again.cost - _MOUNT_EVIDENCE <= rival.cost:
            return again
    return rival


def under_any_sky(data: MeanDays, fit: Envelope) -> ClearSky:
    """The fitted planes, fitted again with little trust in the usual haze and its season."""
    prior, sky = _priors(data)
    loose = {name: (_LOOSE * sky[name][0], *sky[name][1:]) for name in ("depth", "depth_season", "diffuse", "summer")}
    planes = _PLANE | (_SECOND_PLANE if fit.model.second_share else {})
    prior = replace(prior, second_share=fit.model.second_share, second_turn=fit.model.second_turn)
    problem = _Problem(data, prior, sky | loose | planes, _LOOSE_ROW_SD)
    return problem.solve(fit.model, np.concatenate([_NARROWING[-3:], _POLISHING]), fit.lit).model


def _mean_turn(model: ClearSky) -> float:
    return float(np.angle(1 - model.second_share + model.second_share * np.exp(1j * model.second_turn)))


def _plane_pairs(single: ClearSky) -> list[tuple[dict[str, float], float]]:
    """Two planes that a single one could be the mean of: back to back, and round a corner."""
    return [(_lean(25, 90), np.pi), (_lean(min(1.4 * single.tilt_deg, 50), single.azimuth_deg - 45), np.pi / 2)]
