"""Limits, trackers, batteries and drifting clocks, planted in any series, simulated or real.

A series has day, ts, step_s and power_w, in the order of time. Each function changes it in one known way, so the
truth is `lost_kwh` between the two. `during` limits a change to some rows.
"""

import numpy as np
import polars as pl

from pvassets.simulate.weather import Place

ALWAYS = pl.lit(True)
_CLOUD_LEVEL = 0.3  # output under full cloud, as a share of a clear sky's
_ROUND_TRIP = 0.9  # of the energy put into a battery, the share that comes back


def lost_kwh(before: pl.DataFrame, after: pl.DataFrame) -> float:
    return float(((before["power_w"] - after["power_w"]) * before["step_s"]).sum()) / 3.6e6


def _with_power(series: pl.DataFrame, power_w: np.ndarray, during: pl.Expr) -> pl.DataFrame:
    changed = pl.Series(power_w, nan_to_null=True)
    return series.with_columns(power_w=pl.when(during).then(changed).otherwise("power_w"))


def _hours(series: pl.DataFrame, timezone: str) -> np.ndarray:
    return series["ts"].dt.convert_time_zone(timezone).dt.time().cast(pl.Int64).to_numpy() / 3.6e12


def _day_numbers(series: pl.DataFrame) -> np.ndarray:
    days = series["day"].to_physical().to_numpy()
    return days - days.min()


def with_ceiling(
    series: pl.DataFrame, ceiling_w: float | np.ndarray, during: pl.Expr = ALWAYS, ripple: float = 0.003, seed: int = 0
) -> pl.DataFrame:
    """Power held under a ceiling, one or by row, by a controller that misses it by a share `ripple`."""
    held = ceiling_w * (1 + ripple * np.random.default_rng([seed, 11]).standard_normal(len(series)))
    return _with_power(series, np.minimum(series["power_w"].to_numpy(), held), during)


def daily_ceilings(series: pl.DataFrame, low_w: float, high_w: float, share: float, seed: int = 0) -> np.ndarray:
    """By row: a ceiling drawn anew for a `share` of the days, and infinite on the others."""
    rng, day = np.random.default_rng([seed, 12]), _day_numbers(series)
    count = day.max() + 1
    return np.where(rng.random(count) < share, rng.uniform(low_w, high_w, count), np.inf)[day]


def house_load(series: pl.DataFrame, timezone: str, mean_w: float, seed: int = 0) -> np.ndarray:
    """By row: a base, a morning and an evening peak, busy and quiet days, and appliances that come and go."""
    rng, day, hour = np.random.default_rng([seed, 13]), _day_numbers(series), _hours(series, timezone)
    habit = 0.7 + 0.5 * np.exp(-(((hour - 7.5) / 1.2) ** 2)) + np.exp(-(((hour - 19) / 2) ** 2))
    half_hour = 48 * day + (2 * hour).astype(int)
    appliances = (rng.random(half_hour.max() + 1) < 0.15) * rng.exponential(0.8, half_hour.max() + 1)
    load = habit * rng.lognormal(0, 0.2, day.max() + 1)[day] * rng.lognormal(0, 0.1, len(day)) + appliances[half_hour]
    return mean_w * load / load.mean()


def heat_ceilings(series: pl.DataFrame, rated_w: float, from_c: float, per_degree: float = 0.03) -> np.ndarray:
    """By row: what an inverter can deliver that gives up a share `per_degree` of its rating in air above `from_c`."""
    excess = np.nan_to_num(series["air_temp_c"].to_numpy() - from_c)
    return np.where(excess > 0, rated_w * np.maximum(1 - per_degree * excess, 0.3), np.inf)


def with_battery(series: pl.DataFrame, load_w: np.ndarray, size_kwh: float, during: pl.Expr = ALWAYS) -> pl.DataFrame:
    """The output of a hybrid inverter: the surplus over the load fills a battery, which serves the load later."""
    power, hours = series["power_w"].to_numpy(), series["step_s"].to_numpy() / 3600
    stored, flows = 0.0, []
    for surplus_wh in (np.nan_to_num(power - load_w) * hours).tolist():
        flows.append(min(max(surplus_wh, -stored), 1000 * size_kwh - stored))
        stored += flows[-1]
    flow_w = np.array(flows) / hours
    return _with_power(series, power - flow_w * np.where(flow_w < 0, _ROUND_TRIP, 1), during)


def with_clock_error(series: pl.DataFrame, minutes_ahead: np.ndarray) -> pl.DataFrame:
    """Power as a logger files it whose clock is ahead by these minutes, by day of the record."""
    seconds = series["ts"].dt.epoch("s").to_numpy()
    true_time = seconds - 60 * minutes_ahead[_day_numbers(series)]
    return _with_power(series, np.interp(true_time, seconds, series["power_w"].to_numpy()), ALWAYS)


class Remounted:
    """A fixed array's record as it would be on a level north-south tracker, under the same clouds.

    How far the sun was out is read from the power; cloud light is the same on either mount.
    """

    def __init__(self, series: pl.DataFrame, place: Place, tilt: float, azimuth: float) -> None:
        import pandas as pd
        from pvlib import location

        middle = series["ts"].dt.epoch("s") + series["step_s"] // 2
        times = pd.to_datetime(middle.to_numpy(), unit="s", utc=True)
        spot = location.Location(place.latitude, place.longitude, altitude=0)
        self.series, self.sun = series, spot.get_solarposition(times, method="ephemeris")
        self.sky = spot.get_clearsky(times, "simplified_solis", self.sun)
        power, fixed, level = series["power_w"].to_numpy(), self._light(tilt, azimuth), self.sky["ghi"].to_numpy()
        scale = np.nanquantile(power[fixed > 500] / fixed[fixed > 500], 0.8)
        cloudy = _CLOUD_LEVEL * level
        # Where the sun grazes the fixed plane its power says nothing of the sky, so the nearest telling moment does.
        telling = np.isfinite(power) & (fixed > 2 * cloudy) & (fixed > 150)
        rows = np.arange(len(power))
        sunny = np.interp(rows, rows[telling], ((power / scale - cloudy)[telling] / (fixed - cloudy)[telling]))
        self.sunny, self.fixed, self.cloudy = sunny.clip(0, 1), fixed, cloudy

    def _light(self, tilt: float | np.ndarray, azimuth: float | np.ndarray) -> np.ndarray:
        from pvlib import iam, irradiance

        zenith, bearing = self.sun["apparent_zenith"], self.sun["azimuth"]
        sky = (self.sky[name] for name in ("dni", "ghi", "dhi"))
        plane = irradiance.get_total_irradiance(tilt, azimuth, zenith, bearing, *sky)
        glass = iam.martin_ruiz(irradiance.aoi(tilt, azimuth, zenith, bearing))
        return np.nan_to_num((plane["poa_direct"] * glass + plane["poa_diffuse"]).to_numpy())

    def _on(self, light: np.ndarray) -> np.ndarray:
        new, old = (self.sunny * plane + (1 - self.sunny) * self.cloudy + 5 for plane in (light, self.fixed))
        return self.series["power_w"].to_numpy() * new / old

    def tracking(self, max_angle: float = 55, ground_cover: float = 0.35) -> pl.DataFrame:
        from pvlib import tracking

        sun = self.sun["apparent_zenith"], self.sun["azimuth"]
        turned = tracking.singleaxis(*sun, axis_azimuth=180, max_angle=max_angle, gcr=ground_cover)
        return _with_power(
            self.series, self._on(self._light(turned["surface_tilt"], turned["surface_azimuth"])), ALWAYS
        )

    def stuck(self, tracking: pl.DataFrame, angle: float, during: pl.Expr, share: float = 1.0) -> pl.DataFrame:
        """With a `share` of the rows standing at `angle` degrees, which is positive towards the east."""
        still = self._on(self._light(abs(angle), 90 if angle > 0 else 270))
        return _with_power(tracking, share * still + (1 - share) * tracking["power_w"].to_numpy(), during)
