"""What is known of one weather region, as site x day matrices."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pvassets.analysis.climate import LIKELY, snow_chance
from pvassets.analysis.fleet.regions import to_cartesian

_AHEAD_DAYS = 14  # later work is a plan, or concerns a record that has stopped


@dataclass(frozen=True)
class Region:
    """`energy` is NaN on days not fully measured, and `rain_mm` where it is unknown. `snowy` is by day alone.

    `roofs` is site x (tilt, azimuth), NaN if unknown, and `places` site x 3 in km. The operator logged the rest:
    `excused` outages and curtailment, `washed` days, and the days of a `repaired` or `replaced` part.
    """

    names: pl.Series
    days: np.ndarray
    latitude: float
    places: np.ndarray
    roofs: np.ndarray
    energy: np.ndarray
    rain_mm: np.ndarray
    snowy: np.ndarray
    excused: np.ndarray
    washed: np.ndarray
    repaired: np.ndarray
    replaced: np.ndarray

    def cells(self, rows: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Where rows with a site and a day lie in the matrices."""
        return _cells(self.names, self.days, rows)


def _cells(names: pl.Series, days: np.ndarray, rows: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    site = rows["site"].cast(pl.Enum(names)).to_physical().to_numpy().astype(int)
    return site, (rows["day"].to_numpy() - days[0]).astype(int)


def _logged(names: pl.Series, days: np.ndarray, events: pl.DataFrame, *kinds: str) -> np.ndarray:
    marked = np.zeros((len(names), len(days)), bool)
    for site, first, last in events.filter(pl.col("kind").is_in(kinds)).select("site", "first_day", "last_day").rows():
        marked[names.index_of(site)] |= (days >= np.datetime64(first)) & (days <= np.datetime64(last or first))
    return marked


def region_of(rows: pl.DataFrame, sites: pl.DataFrame, weather: pl.DataFrame, events: pl.DataFrame) -> Region:
    """`rows` has site, day and energy_kwh; the other tables hold those sites and no others."""
    sites, dates = sites.sort("site"), rows["day"].to_numpy()
    names, days = sites["site"], np.arange(dates.min(), dates.max() + 1)
    latitude = float(np.median(sites["latitude"].to_numpy()))
    energy, rain_mm = np.full((2, len(names), len(days)), np.nan)
    energy[_cells(names, days, rows)] = rows["energy_kwh"].to_numpy()
    rain = weather.filter(pl.col("day").is_between(days[0].item(), days[-1].item()))
    rain_mm[_cells(names, days, rain)] = rain["rain_mm"].to_numpy()
    shared_weather = weather.group_by("day").agg(pl.col("air_temp_c", "snowfall_cm").median())
    # Work is often logged before the data of its day arrive.
    last_day, done = days[-1].item(), pl.col("kind").is_in(["cleaned", "repaired", "replaced"])
    early = done & (pl.col("first_day") - last_day).dt.total_days().is_between(1, _AHEAD_DAYS)
    events = events.with_columns(first_day=pl.when(early).then(last_day).otherwise("first_day"))
    return Region(
        names,
        days,
        latitude,
        places=to_cartesian(sites["latitude"].to_numpy(), sites["longitude"].to_numpy()),
        roofs=sites.select(pl.col("tilt", "azimuth").cast(pl.Float64)).to_numpy(),
        energy=energy,
        rain_mm=rain_mm,
        snowy=snow_chance(days, latitude, weather=shared_weather) == LIKELY,
        excused=_logged(names, days, events, "planned_outage", "curtailed"),
        # The wash of one string says little about the site.
        washed=_logged(names, days, events.filter(pl.col("panel").is_null()), "cleaned"),
        repaired=_logged(names, days, events, "repaired", "replaced"),
        replaced=_logged(names, days, events, "replaced"),
    )
