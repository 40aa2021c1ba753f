"""What a shade decomposition costs in a year of clear days: in all, by month and hour, and by the sun's position."""

import numpy as np
import polars as pl

from pvassets.analysis.site.matrix import day_fractions
from pvassets.analysis.site.shade import POINTS, ShadeComponents, declination_bin
from pvassets.analysis.site.solar import Location, declination_and_equation_of_time, sun_vector

_YEAR = np.arange("2021-01-01", "2022-01-01", dtype="datetime64[D]")
_SEASONS = np.array(["winter", "spring", "summer", "autumn"])
_PATCH_DEG = 5
# The range, as calibrated on simulated roofs: a least margin, a share of the loss, and so many of the clear sky's
# standard deviations at no loss and from 7% on. Upwards, a further share of the loss for the hidden sky.
_LEAST_MARGIN, _MARGIN_SHARE, _CLEAR_SKY_SDS, _SKY_SHARE = 0.006, 0.04, ((0, 0.07), (0.48, 1.6)), 0.12
_LEAST_OBSTACLE = 0.005  # of the year's energy: a smaller one cannot be placed
_OBSTACLE_DEG = 30  # either side of an obstacle's middle
_BELOW_TOP = 0.95  # of its loss; the rest is its blurred edge


class ShadedYear:
    """A clear-sky year of 365 days by 256 points. `level` is today's capacity and age, against the first day's."""

    def __init__(self, components: ShadeComponents, location: Location, level: float = 1.0) -> None:
        self.components, self.location = components, location
        self.declination = declination_and_equation_of_time(_YEAR)[0]
        rows, half_day = declination_bin(self.declination), location.half_day(self.declination)[:, None]
        self.hour_angle = half_day * day_fractions(POINTS)
        kwh = level * components.scale_w / 1000 * half_day * 24 / np.pi / POINTS
        self.clear_kwh = components.clear_sky[rows] * kwh
        self.loss_kwh, self.skyline_kwh, self.row_kwh, self.unexplained_kwh = (
            0 - part[rows] * kwh
            for part in (components.shade, components.skyline, components.rows, components.unexplained)
        )
        self.obstacle_kwh = (self.loss_kwh - self.skyline_kwh - self.row_kwh).clip(0)
        east, north, up = sun_vector(np.radians(location.latitude), self.declination[:, None], self.hour_angle)
        self.azimuth = np.degrees(np.arctan2(east, north)) % 360
        self.elevation = np.degrees(np.arcsin(up.clip(0, 0.99999)))

    def _worst_obstacle(self) -> tuple[float | None, float | None]:
        """The azimuth of the obstacle that takes most, and the elevation of its top."""
        if self.obstacle_kwh.sum() <= _LEAST_OBSTACLE * self.clear_kwh.sum():
            return None, None
        by_degree = np.bincount(self.azimuth.astype(int).ravel() % 360, self.obstacle_kwh.ravel(), 360)
        turns = (np.arange(360) - np.arange(360)[:, None] + 180) % 360 - 180
        azimuth = int(((1 - np.abs(turns) / _OBSTACLE_DEG).clip(0) @ by_degree).argmax())
        near = np.abs((self.azimuth - azimuth + 180) % 360 - 180) < _OBSTACLE_DEG
        below = np.bincount(self.elevation[near].astype(int), self.obstacle_kwh[near]).cumsum()
        return float(azimuth), float(np.searchsorted(below, _BELOW_TOP * below[-1]) + 1)

    def total(self) -> pl.DataFrame:
        """The row of shade_loss.

        The range covers the uncertain clear sky. It reaches further up, as obstacles also hide a part of the sky's
        light all day, which looks like a smaller array, and as an unexplained deficit may yet be shade.
        """
        clear, lost = float(self.clear_kwh.sum()), float(self.loss_kwh.sum())
        fraction = lost / clear
        of_clear_sky = self.components.clear_sky_sd * float(np.interp(fraction, *_CLEAR_SKY_SDS))
        margin = _LEAST_MARGIN + _MARGIN_SHARE * fraction + of_clear_sky
        unexplained = float(self.unexplained_kwh.sum()) / clear
        azimuth, elevation = self._worst_obstacle()
        row = {
            "loss_fraction": fraction,
            "loss_low": max(fraction - margin, 0.0),
            "loss_high": min(fraction + margin + _SKY_SHARE * fraction + unexplained, 1.0),
            "loss_kwh_per_year": lost,
            "clear_sky_kwh_per_year": clear,
            "method": self.components.method,
            "obstacle_fraction": float(self.obstacle_kwh.sum()) / clear,
            "skyline_fraction": float(self.skyline_kwh.sum()) / clear,
            "row_fraction": float(self.row_kwh.sum()) / clear,
            "unexplained_fraction": unexplained,
            "obstacle_azimuth": azimuth,
            "obstacle_elevation": elevation,
        }
        return pl.DataFrame([row])

    def _summed(self, **keys: np.ndarray) -> pl.DataFrame:
        first, second = (np.broadcast_to(key, self.clear_kwh.shape).ravel().astype(int) for key in keys.values())
        width = second.max() + 1
        clear, lost = (np.bincount(first * width + second, kwh.ravel()) for kwh in (self.clear_kwh, self.loss_kwh))
        cells = np.flatnonzero(clear > 0)
        columns = dict(zip(keys, np.divmod(cells, width), strict=True))
        sums = {"clear_sky_kwh": clear[cells], "loss_kwh": lost[cells], "loss_fraction": lost[cells] / clear[cells]}
        return pl.DataFrame(columns | sums)

    def by_hour(self) -> pl.DataFrame:
        """The rows of shade_by_hour."""
        month = _YEAR.astype("datetime64[M]").astype(int) % 12 + 1
        sums = self._summed(month=month[:, None], hour=12 + self.hour_angle * 12 / np.pi)
        season = (sums["month"].to_numpy() // 3 + 2 * (self.location.latitude < 0)) % 4
        return sums.with_columns(season=pl.Series(_SEASONS[season]))

    def by_sun_position(self) -> pl.DataFrame:
        """The rows of shade_sun_path."""
        sums = self._summed(sun_azimuth=self.azimuth / _PATCH_DEG, sun_elevation=self.elevation / _PATCH_DEG)
        return sums.with_columns((pl.col("sun_azimuth", "sun_elevation") + 0.5) * _PATCH_DEG)
