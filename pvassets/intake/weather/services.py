"""Open-Meteo's archive and NASA POWER, as their documentation describes them."""

import json
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import polars as pl

from pvassets.spans import DAY, Span

VALUES = ("ghi_kwh_m2", "air_temp_c", "air_temp_min_c", "air_temp_max_c", "rain_mm", "snowfall_cm")
TIMEOUT_S = 60
_MJ_PER_KWH = 3.6
_SNOW_CM_PER_MM = 0.7  # the ratio that Open-Meteo uses
_SNOWS_BELOW_C = 1.0  # about where half of all precipitation falls as snow
_FULL_DAY_HOURS = 23  # a day on which the clocks go forward


class Refused(Exception):
    """The service answered with an error. `wait_s` is set where it may well succeed later."""

    def __init__(self, message: str, wait_s: float | None = None) -> None:
        super().__init__(message)
        self.wait_s = wait_s


@dataclass(frozen=True)
class Request:
    url: str
    latitude: float
    longitude: float
    timezone: str
    days: Span


@dataclass(frozen=True)
class Service:
    fetch: Callable[[Request], pl.DataFrame]
    url: str
    cell_deg: float  # about its own grid: sites in one cell share their weather, and only the cell is sent
    first_day: date
    days_per_call: int  # a longer request counts as several calls
    calls_per_seconds: tuple[tuple[int, int], ...]


def _refusal(error: urllib.error.HTTPError) -> Refused:
    with error:
        try:
            reason = json.load(error)["reason"]
        except (ValueError, KeyError, TypeError):
            reason = error.reason
    asked = error.headers.get("Retry-After", "")
    wait_s = float(asked) if asked.isdigit() else 60.0 if error.code == 429 else 0.0
    return Refused(f"HTTP {error.code}: {reason}", wait_s if error.code == 429 or error.code >= 500 else None)


def _open_meteo(request: Request) -> pl.DataFrame:
    names = ("shortwave_radiation_sum", "temperature_2m_mean", "temperature_2m_min", "temperature_2m_max")
    names_by_column = dict(zip(VALUES, (*names, "rain_sum", "snowfall_sum"), strict=True))
    query = {
        "latitude": request.latitude,
        "longitude": request.longitude,
        "start_date": request.days[0],
        "end_date": request.days[1],
        "daily": ",".join(names_by_column.values()),
        "timezone": request.timezone,
    }
    url = request.url + ("&" if "?" in request.url else "?") + urllib.parse.urlencode(query)
    try:
        with urllib.request.urlopen(
            urllib.request.Request(url, headers={"User-Agent": "pvassets"}), timeout=TIMEOUT_S
        ) as answer:
            daily = json.load(answer)["daily"]
    except urllib.error.HTTPError as error:
        raise _refusal(error) from None
    columns = {
        column: pl.Series(daily[name], dtype=pl.Float64, strict=False) for column, name in names_by_column.items()
    }
    rows = pl.DataFrame({"day": pl.Series(daily["time"], dtype=pl.String).str.to_date("%Y-%m-%d"), **columns})
    return rows.with_columns(pl.col("ghi_kwh_m2") / _MJ_PER_KWH)


def _nasa_power(request: Request) -> pl.DataFrame:
    """pvlib asks for hours in UTC, which are summed here into the site's own days."""
    from pvlib.iotools import get_nasa_power

    first, last = request.days[0] - DAY, request.days[1] + DAY
    parameters = ["ghi", "temp_air", "PRECTOTCORR"]
    hours, about = get_nasa_power(request.latitude, request.longitude, first, last, parameters, url=request.url)
    unit = about["parameters"]["PRECTOTCORR"]["units"]
    if unit not in ("mm/hour", "mm/day"):
        raise Refused(f"it gave precipitation in {unit!r}, which is not a unit that pvassets knows")
    rows = pl.DataFrame(
        {"day": hours.index.tz_convert(request.timezone).tz_localize(None).to_numpy().astype("datetime64[D]")}
        | {name: hours[name].to_numpy(float) for name in parameters},
        nan_to_null=True,
    )
    air, fallen = pl.col("temp_air"), pl.col("PRECTOTCORR") / (24 if unit == "mm/day" else 1)
    snow = fallen * (air < _SNOWS_BELOW_C)
    daily = (
        (pl.col("ghi"), pl.col("ghi").sum() / 1000),
        (air, air.mean()),
        (air, air.min()),
        (air, air.max()),
        (snow, (fallen - snow).sum()),
        (snow, snow.sum() * _SNOW_CM_PER_MM),
    )
    return rows.group_by("day").agg(
        pl.when(hourly.count() >= pl.max_horizontal(pl.len(), _FULL_DAY_HOURS)).then(value).alias(name)
        for name, (hourly, value) in zip(VALUES, daily, strict=True)
    )


SERVICES = {
    # Its terms allow 600 calls a minute, 5,000 an hour and 10,000 a day, and count two weeks of data as one.
    "open-meteo": Service(
        _open_meteo,
        "https://archive-api.open-meteo.com/v1/archive",
        0.1,
        date(1940, 1, 1),
        14,
        ((600, 60), (5000, 3600), (10_000, 86_400)),
    ),
    # It states no number, and asks that a cell of its grid is not requested over and over.
    "nasa-power": Service(
        _nasa_power, "https://power.larc.nasa.gov/api/temporal/hourly/point", 0.5, date(2001, 1, 2), 366, ((30, 60),)
    ),
}
