"""Each day's hours of daylight with data, and those of them in which the site produced nothing."""

import numpy as np
import polars as pl

_START_WM2 = 50  # inverters wake at 10 to 30 W/m², so in less light than this a zero is no fault
_TWILIGHT = 0.1  # of a clear day's peak: under cloud, that is about the light in which inverters wake
_GOOD_LIGHT = 0.4  # of a clear day's peak: a zero that never reaches it is a late start or an early end
_LEAST_LIGHT = 0.03  # of the year's peak: near the polar night, a whole day may be too dim to start
_OFF = 0.001  # of the site's peak: a stopped plant's meter may show a trickle
_SENSED = 0.9  # share of a day's producing intervals that need irradiance, for the sensor to define its daylight
_DAY_S = 82_800  # a step this long is a whole day, even the one that loses an hour
_SCHEMA = {"day": pl.Date, "daylight_h": pl.Float64, "down_h": pl.Float64}


def _by_sensor(site_series: pl.DataFrame, off_w: float) -> pl.DataFrame:
    power, light, hours = pl.col("power_w"), pl.col("poa_wm2"), pl.col("step_s") / 3600
    lit = light >= _START_WM2
    sensed_days = site_series.drop_nulls("poa_wm2")["day"].unique().implode()
    return (
        site_series.filter(power.is_not_null(), pl.col("day").is_in(sensed_days), pl.col("step_s") < _DAY_S)
        .group_by("day")
        .agg(
            daylight_h=hours.filter(lit).sum(),
            down_h=hours.filter(lit & (power <= off_w)).sum(),
            sensed=(light > 0).fill_null(False).filter(power > off_w).mean().fill_null(1),
        )
        .filter(pl.col("sensed") >= _SENSED, pl.col("daylight_h") > 0)
        .drop("sensed")
    )


def _as_matrix(lists: pl.Series, slots: int) -> np.ndarray:
    matrix, whole = np.full((len(lists), slots), np.nan, np.float32), (lists.list.len() == slots).fill_null(False)
    if whole.any():
        matrix[whole.to_numpy()] = lists.filter(whole).list.to_array(slots).to_numpy()
    return matrix


def _by_clear_sky(power_matrix: pl.DataFrame, clear_sky_power: pl.DataFrame, off_w: float) -> pl.DataFrame:
    """Daylight is when a clear day would give power, with the site's shade; failing a model, when any day did."""
    days = power_matrix.join(clear_sky_power, on="day", how="left", maintain_order="left")
    slots = len(days["power_w"][0])
    power = _as_matrix(days["power_w"], slots)
    clear = _as_matrix(days["shaded_w"].fill_null(days["clear_sky_w"]), slots)
    clear = np.nan_to_num(np.where(np.isnan(clear), np.fmax.reduce(power, axis=0), clear))
    peak, least = clear.max(axis=1, keepdims=True), _LEAST_LIGHT * clear.max()
    daylight = np.isfinite(power) & (clear > np.maximum(_TWILIGHT * peak, least))
    off = daylight & (power <= off_w)
    # The zeros between two producing slots share a number, gaps notwithstanding.
    run = np.cumsum(power > off_w, axis=1) + (slots + 1) * np.arange(len(power))[:, None]
    down = off & np.isin(run, run[off & (clear > _GOOD_LIGHT * peak)])
    hours = {"daylight_h": daylight.sum(axis=1) * 24 / slots, "down_h": down.sum(axis=1) * 24 / slots}
    return pl.DataFrame({"day": days["day"], **hours})


def daylight_hours(
    site_series: pl.DataFrame, power_matrix: pl.DataFrame, clear_sky_power: pl.DataFrame, daily_energy: pl.DataFrame
) -> pl.DataFrame:
    """day, daylight_h, down_h and `whole_day`, which marks a day known only by its energy and counted as 12 hours."""
    peak_w = site_series["power_w"].quantile(0.99) or 0.0
    timed = [pl.DataFrame(schema=_SCHEMA), _by_sensor(site_series, _OFF * peak_w)]
    if power_matrix.height:
        timed.append(_by_clear_sky(power_matrix, clear_sky_power, _OFF * peak_w))
    hours = pl.concat(timed).unique("day", keep="first").with_columns(whole_day=False)
    hours = hours.filter(pl.col("daylight_h") > 0)
    daylight_h = 12.0 * pl.col("coverage")
    rest = daily_energy.drop_nulls("energy_kwh").join(hours, on="day", how="anti")
    rest = rest.select("day", daylight_h=daylight_h, down_h=daylight_h * (pl.col("energy_kwh") <= 0), whole_day=True)
    return pl.concat([hours, rest.filter(pl.col("daylight_h") > 0)]).sort("day")
