"""What is known of a site's days besides its output: the sun's height, rain, snow, its units and the work done."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pvassets.analysis import climate
from pvassets.analysis.site.from_tables import on_days
from pvassets.analysis.site.performance import Performance
from pvassets.analysis.site.solar import declination_and_equation_of_time

# Under a noon sun lower than this, rows shade each other and the clear-sky model grows rough.
_HIGH_SUN = np.radians(40)
_UNIT_STEP_DAYS = 14  # a step in capacity is dated to the nearest clear day, which may be this far off


@dataclass(frozen=True)
class Circumstances:
    """By day. `low_sun` runs from 0, under a high noon sun, to 1 in polar night."""

    low_sun: np.ndarray
    snowy: np.ndarray
    washed: np.ndarray
    repaired: np.ndarray


def _column(table: pl.DataFrame, name: str, days: np.ndarray) -> np.ndarray:
    return on_days(table, name, days).cast(pl.Float64).to_numpy() if len(table) else np.full(len(days), np.nan)


def _during(events: pl.DataFrame, days: np.ndarray) -> np.ndarray:
    first, last = (events[name].to_numpy()[:, None] for name in ("first_day", "last_day"))
    return ((days >= first) & (days <= np.fmax(first, last))).any(axis=0)


def circumstances(days: np.ndarray, latitude: float, site_weather: pl.DataFrame, events: pl.DataFrame) -> Circumstances:
    noon_height = np.cos(np.radians(latitude) - declination_and_equation_of_time(days)[0])
    kind = pl.col("kind")
    return Circumstances(
        low_sun=np.clip(1 - noon_height / np.sin(_HIGH_SUN), 0, 1) ** 2,
        snowy=climate.snow_chance(days, latitude, weather=site_weather) == climate.LIKELY,
        washed=_during(events.filter(kind == "cleaned", pl.col("panel").is_null()), days),
        repaired=_during(events.filter(kind.is_in(["repaired", "replaced"])), days),
    )


def with_rain(daily: Performance, site_weather: pl.DataFrame) -> Performance:
    """The gauge's rain, and the weather service's where it has none. A gauge that never caught a drop is dead."""
    gauge = daily.rain_mm if (daily.rain_mm > 0).any() else np.full(len(daily.days), np.nan)
    return replace(daily, rain_mm=np.where(np.isnan(gauge), _column(site_weather, "rain_mm", daily.days), gauge))


def working_share(daily: Performance, panel_health: pl.DataFrame) -> np.ndarray:
    """What single units' faults leave of each day's output, beyond what `capacity_ratio` already holds of them.

    NaN on a day when a unit failed for some hours only, which no one share describes.
    """
    share = np.nan_to_num(_column(panel_health, "working_share", daily.days), nan=1).clip(0.01)
    counted = np.ones(len(share))
    for day in np.flatnonzero(np.diff(daily.capacity_ratio)) + 1:
        sides = (share[max(day - 2 * _UNIT_STEP_DAYS, 0) : day], share[day : day + 2 * _UNIT_STEP_DAYS])
        counted[day:] *= np.median(sides[1]) / np.median(sides[0])
    return np.where(_column(panel_health, "even", daily.days) == 0, np.nan, share / counted)


def of_sound_units(daily: Performance, panel_health: pl.DataFrame) -> Performance:
    """The performance that the site would have shown with no unit at fault."""
    share = working_share(daily, panel_health)
    return replace(
        daily, performance=daily.performance / share, brightness=daily.brightness / np.nan_to_num(share, nan=1)
    )
