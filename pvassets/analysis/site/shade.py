"""Shade from power alone: mean clear days by declination, split into clear sky, shade and a residual.

The layout is that of Meyers and Florez Rodriguez, "Estimation of Shade Losses in Unlabeled PV Data", 2022.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from pvassets.analysis.robust import divide, filled, row_mean, running_quantile
from pvassets.analysis.site.envelope import MeanDays, cell_noise, fit_envelope, neighbourhood_mean, soft_limit
from pvassets.analysis.site.matrix import SMEAR_STEPS, DayMatrix, as_lists, day_fractions, from_lists, stretch
from pvassets.analysis.site.performance import at_first_capacity
from pvassets.analysis.site.solar import Location, sun_vector
from pvassets.errors import NotApplicable

DECLINATIONS_DEG = np.arange(-23.0, 24.0)
DECLINATIONS = np.radians(DECLINATIONS_DEG)
POINTS = 256
LEAST_DAYS, _LEAST_LOGGED_DAYS = 330, 240
_WIDEST_HOLE_DEG = 21
_FIT_POINTS = 32
_FIT_ROWS = 3
_NEXT_DAYS = 4  # a shadow hardly moves in so many
_PARTS = ("skyline", "rows", "unexplained")
_ROW_SD = 0.008  # how far a row's level may stray, with dirt and ageing out
_LEAST_NOISE = 0.01
_MOST_HAZE, _LEAST_LIT = 0.1, 0.05  # of a row's level; and the lit share of it that earns half the trust
# In units of the noise: a deficit from none to surely shade, and the least of a shadow's fringe.
_CORE, _FRINGE = (2.5, 4.5), 0.3
_FRINGE_POINTS = 12  # about half an hour


def _no_cells() -> np.ndarray:
    return np.zeros((len(DECLINATIONS), POINTS))


def _cells(frame: pl.DataFrame, column: str, otherwise: float) -> np.ndarray:
    """A column that an earlier version did not store is null."""
    return from_lists(frame[column]) if frame[column].count() else np.full((len(frame), POINTS), otherwise)


@dataclass(frozen=True)
class ShadeInput:
    """`power` is 47 declinations by 256 points of the daylight, in units of `scale_w`; NaN rows have no clear day.

    `change` is how far clear days differ from the next, likewise; NaN where none follows soon.
    """

    power: np.ndarray
    clear_days: np.ndarray
    scale_w: float
    limit: float
    change: np.ndarray

    def to_frame(self) -> pl.DataFrame:
        columns = {"declination_deg": DECLINATIONS_DEG, "power": as_lists(self.power), "clear_days": self.clear_days}
        limit = pl.lit(self.limit if np.isfinite(self.limit) else None, pl.Float64)
        return pl.DataFrame(columns).with_columns(scale_w=self.scale_w, limit=limit, change=as_lists(self.change))

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> "ShadeInput":
        power, days = from_lists(frame["power"]), frame["clear_days"].to_numpy()
        return cls(power, days, frame["scale_w"][0], frame["limit"][0] or np.inf, _cells(frame, "change", np.nan))


@dataclass(frozen=True)
class ShadeComponents:
    """power = clear_sky + shade + residual, each 47 by 256 in units of `scale_w`. Shade is zero or negative.

    `skyline` and `rows` are parts of the shade. `unexplained` is a part of the residual: a deficit, but no shade.
    """

    power: np.ndarray
    clear_sky: np.ndarray
    shade: np.ndarray
    scale_w: float
    method: str
    clear_sky_sd: float
    skyline: np.ndarray = field(default_factory=_no_cells)
    rows: np.ndarray = field(default_factory=_no_cells)
    unexplained: np.ndarray = field(default_factory=_no_cells)

    @property
    def residual(self) -> np.ndarray:
        return self.power - self.clear_sky - self.shade

    def to_frame(self) -> pl.DataFrame:
        lists = {name: as_lists(getattr(self, name)) for name in ("power", "clear_sky", "shade", "residual")}
        parts = {name: as_lists(getattr(self, name)) for name in _PARTS}
        return pl.DataFrame({"declination_deg": DECLINATIONS_DEG, **lists}).with_columns(
            scale_w=self.scale_w, method=pl.lit(self.method), clear_sky_sd=self.clear_sky_sd, **parts
        )

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> "ShadeComponents":
        power, clear_sky, shade = (from_lists(frame[name]) for name in ("power", "clear_sky", "shade"))
        parts = {name: _cells(frame, name, 0.0) for name in _PARTS}
        return cls(power, clear_sky, shade, frame["scale_w"][0], frame["method"][0], frame["clear_sky_sd"][0], **parts)


def declination_bin(declination: np.ndarray) -> np.ndarray:
    return np.round(np.degrees(declination)).astype(int).clip(-23, 23) + 23


def require_a_year(logged: np.ndarray) -> None:
    """`logged` tells for each day of the record whether it has data."""
    at = np.flatnonzero(logged)
    days = len(at) if len(at) < _LEAST_LOGGED_DAYS else int(np.ptp(at)) + 1
    if days < LEAST_DAYS:
        raise NotApplicable(f"needs a year of data, has {days} day{'s' * (days != 1)}")


def shade_input(
    matrix: DayMatrix,
    location: Location,
    clear: np.ndarray,
    level: np.ndarray | None = None,
    limit_w: np.ndarray | None = None,
) -> ShadeInput:
    """Clear days, stretched from sunrise to sunset and averaged in one-degree bins of declination.

    `matrix` should be free of soiling. By day, `level` is divided out (capacity and age), and `limit_w` is where
    the inverter clips.
    """
    require_a_year(np.isfinite(matrix.values).any(axis=1))
    rows = np.flatnonzero(clear)
    bins = declination_bin(location.sun(matrix.days[rows], matrix.origin_s)[0])
    counts = np.bincount(bins, minlength=len(DECLINATIONS))
    hole = int(np.diff(np.flatnonzero(np.concatenate([[1], counts, [1]]))).max()) - 1
    if hole > _WIDEST_HOLE_DEG:
        raise NotApplicable(f"needs clear days in every season, has none over {hole} of the sun's 47 degrees")
    level = np.ones(len(clear)) if level is None else level
    limit_w = np.full(len(clear), np.inf) if limit_w is None else limit_w
    curves, limit = at_first_capacity(stretch(matrix, location, POINTS, rows).clip(0), level[rows], limit_w[rows])
    power = np.array([row_mean(curves[bins == one], axis=0) for one in range(len(counts))])
    changes = np.where(np.diff(rows)[:, None] <= _NEXT_DAYS, np.abs(np.diff(curves, axis=0)), np.nan)
    change = np.array([row_mean(changes[bins[1:] == one], axis=0) for one in range(len(counts))])
    scale = float(np.nanmax(power))
    return ShadeInput(power / scale, counts, scale, limit / scale, change / scale)


def _pooled(data: ShadeInput, location: Location, step_h: float) -> MeanDays:
    """Few enough cells for a quick fit, and enough for any shadow that matters."""
    power = row_mean(data.power.reshape(len(DECLINATIONS), _FIT_POINTS, -1))
    groups = [
        rows for rows in np.array_split(np.arange(len(power)), 47 // _FIT_ROWS + 1) if data.clear_days[rows].any()
    ]
    return MeanDays(
        np.array([row_mean(power[rows].T, data.clear_days[rows]) for rows in groups]),
        np.array([np.average(DECLINATIONS[rows], weights=data.clear_days[rows]) for rows in groups]),
        np.array([data.clear_days[rows].sum() for rows in groups]),
        location,
        step_h,
        data.limit,
    )


def _as_logged(power: np.ndarray, location: Location, step_h: float) -> np.ndarray:
    """Curves smeared as logging at this step and stretching smear them."""
    widths = location.half_day(DECLINATIONS) * 24 / np.pi / POINTS
    offsets = np.arange(-POINTS // 2 + 1, POINTS // 2)
    kernels = np.maximum(1 - np.abs(offsets) * widths[:, None] / (SMEAR_STEPS * step_h), 0)
    return np.array([np.convolve(row, k / k.sum(), "same") for row, k in zip(power, kernels, strict=True)])


def _shade_chance(deficit: np.ndarray) -> np.ndarray:
    """How surely each cell is shaded, from its deficit in units of the noise.

    A shallow deficit counts only next to a deep one, as the fringe of a shadow; alone it is the model's misfit.
    """
    smooth = neighbourhood_mean(deficit)
    core = np.interp(smooth, _CORE, (0, 1))
    fringe = np.clip(np.maximum(smooth, deficit) - _FRINGE, 0, 1)
    for _ in range(_FRINGE_POINTS):
        padded = np.pad(core, ((0, 0), (1, 1)))
        core = np.maximum(core, np.minimum(np.maximum(padded[:, :-2], padded[:, 2:]), fringe))
    return core


def decompose(
    data: ShadeInput, location: Location, step_h: float, tilt: float | None = None, azimuth: float | None = None
) -> ShadeComponents:
    """Clear sky is a physical model fitted to the unshaded cells. Shade is what falls clearly short of it."""
    pooled = _pooled(data, location, step_h)
    fit = fit_envelope(pooled, _ROW_SD, tilt, azimuth, tracker=False)
    hour_angle = location.half_day(DECLINATIONS)[:, None] * day_fractions(POINTS)
    unclipped = fit.model.power(DECLINATIONS[:, None], hour_angle)
    unclipped *= np.interp(DECLINATIONS, pooled.declination, fit.gain)[:, None]
    clear_sky = _as_logged(soft_limit(unclipped, data.limit), location, step_h)

    # A row of few days has its own haze, which is weather and not shade.
    lit = np.column_stack([np.interp(DECLINATIONS, pooled.declination, column) for column in fit.lit.T])
    weights = np.repeat(lit, POINTS // _FIT_POINTS, axis=1) * clear_sky**2
    ratio = np.clip(divide(data.power, clear_sky), 1 - _MOST_HAZE, 1 + _MOST_HAZE)
    trust = weights.sum(axis=1) / (weights.sum(axis=1) + _LEAST_LIT * (clear_sky**2).sum(axis=1) + 1e-12)
    weather = 1 + np.nan_to_num((row_mean(ratio, weights) - 1) * trust)
    deficit = clear_sky - data.power / weather[:, None]
    share = np.column_stack([filled(column, 0) for column in divide(deficit, clear_sky).clip(-1, 1).T])
    # A shadow carries on through the neighbouring declinations. A cloud that passed for clear does not.
    deficit = running_quantile(share.T, 2).T * clear_sky
    height = sun_vector(fit.model.latitude, DECLINATIONS[:, None], hour_angle)[2]
    chance = _shade_chance(deficit / cell_noise(clear_sky, max(fit.noise, _LEAST_NOISE), height))
    return ShadeComponents(data.power, clear_sky, -chance * deficit.clip(0), data.scale_w, "auto", fit.energy_sd)
