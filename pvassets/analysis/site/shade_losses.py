"""What a shade decomposition costs in a year of clear days: in all, by month and hour, and by the sun's position."""

import numpy as np
import polars as pl

from pvassets.analysis.site.matrix import day_fractions
from pvassets.analysis.site.shade import POINTS, ShadeComponents, declination_bin
from pvassets.analysis.site.solar import Location, declination_and_equation_of_time, sun_vector

_YEAR = np.arange("2021-01-01", "2022-01-01", dtype="datetime64[D]")
_SEASONS = np.array(["winter", "spring", "summer", "autumn"])
_PATCH_DEG = 5


class ShadedYear:
    """A clear-sky year of 365 days by 256 points. `level` is today's capacity and age, against the first day's."""

    def __init__(self, components: ShadeComponents, location: Location, level: float = 1.0) -> None:
        self.components, self.location = components, location
        self.declination = declination_and_equation_of_time(_YEAR)[0]
        rows, half_day = declination_bin(self.declination), location.half_day(self.declination)[:, None]
        self.hour_angle = half_day * day_fractions(POINTS)
        kwh = level * components.scale_w / 1000 * half_day * 24 / np.pi / POINTS
        self.clear_kwh, self.loss_kwh = components.clear_sky[rows] * kwh, 0 - components.shade[rows] * kwh

    def total(self) -> pl.DataFrame:
        """The row of shade_loss.

        The range covers the uncertain clear sky. It reaches further up, as obstacles also hide a part of the sky's
        light all day, which looks like a smaller array.
        """
        clear, lost = float(self.clear_kwh.sum()), float(self.loss_kwh.sum())
        fraction = lost / clear
        margin = 0.006 + 0.04 * fraction + 1.6 * self.components.clear_sky_sd * min(1, 0.3 + 10 * fraction)
        row = {
            "loss_fraction": fraction,
            "loss_low": max(fraction - margin, 0.0),
            "loss_high": min(fraction + margin + 0.12 * fraction, 1.0),
            "loss_kwh_per_year": lost,
            "clear_sky_kwh_per_year": clear,
            "method": self.components.method,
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
        east, north, up = sun_vector(np.radians(self.location.latitude), self.declination[:, None], self.hour_angle)
        azimuth, elevation = np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arcsin(up.clip(0, 0.99999)))
        sums = self._summed(sun_azimuth=azimuth / _PATCH_DEG, sun_elevation=elevation / _PATCH_DEG)
        return sums.with_columns((pl.col("sun_azimuth", "sun_elevation") + 0.5) * _PATCH_DEG)
