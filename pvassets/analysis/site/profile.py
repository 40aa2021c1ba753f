"""What a site is, as far as its configuration and its data tell."""

from typing import Any

import numpy as np
import polars as pl

from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.doubt import Z_90
from pvassets.analysis.site.matrix import DayMatrix, peak_power
from pvassets.analysis.site.performance import WHOLE_DAY, Performance
from pvassets.analysis.site.solar import Location
from pvassets.config import SiteConfig

_MOST_LATITUDE_SD, _LOCATION_DAYS = 4.0, 5
_MOST_TILT_SD, _MOST_AZIMUTH_SD = 15.0, 40.0  # degrees; a range any wider tells nothing
# Tilt shows only in how the day's curve changes with the season.
_ORIENTATION_DAYS, _ORIENTATION_CLEAR_DAYS, _MOUNT_CLEAR_DAYS = 90, 15, 5


def _sourced(name: str, given: float | None, estimate: float | None, source: str | None = None) -> dict[str, Any]:
    value = estimate if given is None else given
    return {
        name: value,
        source or f"{name}_source": None if value is None else "estimated" if given is None else "configured",
    }


def _range(name: str, estimate: float | None, sd: float, low: float = -np.inf, high: float = np.inf) -> dict[str, Any]:
    """The 90% range of an estimate; nothing for a configured or an unknown value."""
    known = estimate is not None and 0 < sd < np.inf
    ends = (
        np.clip((estimate or 0) + Z_90 * sd * np.array([-1, 1]), low, high).round(1).tolist() if known else [None] * 2
    )
    return dict(zip((f"{name}_low", f"{name}_high"), ends, strict=True))


def _capacity(matrix: DayMatrix | None, daily: Performance | None) -> dict[str, Any]:
    found: dict[str, Any] = dict.fromkeys(("capacity_kw", "capacity_changes", "clipping_kw", "clipped_day_share"))
    if matrix is None:
        return found
    found["capacity_kw"] = peak_power(matrix.values) / 1000 or None
    if daily is None:
        return found
    highest = np.fmax.reduce(matrix.values, axis=1)
    peak = peak_power((highest / daily.capacity_ratio)[:, None]) * daily.capacity_ratio[-1]
    found["capacity_kw"] = float(min(peak, daily.limit_w[-1])) / 1000
    found["clipped_day_share"] = float((highest > 0.98 * daily.limit_w).sum() / max((highest > 0).sum(), 1))
    if np.isfinite(daily.limit_w[-1]):
        found["clipping_kw"] = float(daily.limit_w[-1]) / 1000
    if len(daily.days) >= _ORIENTATION_DAYS:
        found["capacity_changes"] = len(daily.capacity_changes())
    return found


def _orientation(site: SiteConfig, model: ClearSky | None, daily: Performance | None, located: bool) -> dict[str, Any]:
    mount = tilt = azimuth = None
    tilt_sd, azimuth_sd = (np.inf, np.inf) if model is None else np.degrees([model.tilt_sd, model.azimuth_sd])
    if model is not None and daily is not None:
        clear = np.flatnonzero((daily.grade == WHOLE_DAY) & np.isfinite(daily.performance))
        mount = model.mount if len(clear) >= _MOUNT_CLEAR_DAYS else None
        seasons_seen = len(clear) >= _ORIENTATION_CLEAR_DAYS and np.ptp(clear) >= _ORIENTATION_DAYS
        if mount != "tracker" and located and seasons_seen:
            tilt = round(model.tilt_deg, 1) if site.tilt is None and tilt_sd <= _MOST_TILT_SD else None
            told = site.azimuth is None and azimuth_sd <= _MOST_AZIMUTH_SD
            azimuth = round(model.azimuth_deg, 1) % 360 if told else None
    ranges = _range("tilt", tilt, tilt_sd, 0, 90) | _range("azimuth", azimuth, azimuth_sd)
    source = "configured" if None not in (site.tilt, site.azimuth) else None if tilt is azimuth is None else "estimated"
    tilt, azimuth = (tilt if site.tilt is None else site.tilt), (azimuth if site.azimuth is None else site.azimuth)
    return {"mount": mount, "tilt": tilt, "azimuth": azimuth, "orientation_source": source, **ranges}


def _limits(model: ClearSky | None, held_by: np.ndarray | None) -> dict[str, Any]:
    limit = np.inf if model is None else model.export_limit_w
    return {
        "battery": None if held_by is None else bool(held_by[-1] == "battery"),
        "export_limit_kw": limit / 1000 if np.isfinite(limit) else None,
    }


def site_profile(
    site: SiteConfig,
    days: pl.DataFrame,
    matrix: DayMatrix | None = None,
    location: Location | None = None,
    model: ClearSky | None = None,
    daily: Performance | None = None,
    degradation: tuple[float, float, float] | None = None,
    held_by: np.ndarray | None = None,
) -> pl.DataFrame:
    """The row of the table site_profile. `days` has day and step_s for the days with data; None is what is unknown."""
    if matrix is None or len(matrix.days) < _LOCATION_DAYS:
        location = None
    latitude = round(location.latitude, 2) if location and location.latitude_sd <= _MOST_LATITUDE_SD else None
    longitude = round(location.longitude, 2) if location else None
    steps = days["step_s"].drop_nulls()
    capacity = _capacity(matrix, daily)
    row = {
        "first_day": days["day"].min(),
        "last_day": days["day"].max(),
        "step_s": steps.mode().min() if len(steps) else None,
        **capacity,
        **_sourced("capacity_kw", site.capacity_kw, capacity["capacity_kw"], "capacity_source"),
        **_sourced("latitude", site.latitude, latitude),
        **_sourced("longitude", site.longitude, longitude),
        **_range("latitude", latitude, location.latitude_sd if location else 0, -90, 90),
        **_range("longitude", longitude, location.longitude_sd if location else 0),
        **_orientation(site, model, daily, latitude is not None),
        **dict(
            zip(("degradation_per_year", "degradation_low", "degradation_high"), degradation or [None] * 3, strict=True)
        ),
        **_limits(model, held_by),
    }
    if row["export_limit_kw"]:
        row |= {"clipping_kw": None, "clipped_day_share": 0.0}
    return pl.DataFrame([row])
