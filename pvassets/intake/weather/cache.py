"""A site's weather: from the cache of its cell, which is filled from the service where it lacks days."""

from datetime import UTC, date, datetime
from pathlib import Path

import polars as pl

from pvassets import spans
from pvassets.config import FleetSettings, Home, SiteConfig
from pvassets.digests import digest
from pvassets.errors import NotApplicable, PvassetsError
from pvassets.intake.weather.manners import Calls
from pvassets.intake.weather.services import SERVICES, VALUES, Refused, Request
from pvassets.spans import DAY, Span
from pvassets.variables import redact
from pvassets.warehouse.files import Files

_SCHEMA = {"day": pl.Date, **dict.fromkeys(VALUES, pl.Float64), "asked": pl.Date}
# The services publish a day some days or weeks late. Until it is this old, a day with holes is asked for once a day.
_FINAL_AFTER_DAYS = 90
_DAYS_PER_REQUEST = 366
_BRIDGED_DAYS = 14  # asking for days again costs less than another call


def _cached(path: Path) -> pl.DataFrame:
    try:
        return pl.read_parquet(path.read_bytes())
    except (FileNotFoundError, pl.exceptions.PolarsError):
        return pl.DataFrame(schema=_SCHEMA)


def _lacking(cached: pl.DataFrame, days: Span, today: date) -> list[Span]:
    whole = pl.all_horizontal(pl.col(VALUES).is_not_null())
    given_up = (pl.col("asked") - pl.col("day")).dt.total_days() >= _FINAL_AFTER_DAYS
    known = set(cached.filter(whole | given_up | (pl.col("asked") >= today))["day"])
    stretches = spans.merged(((day, day) for day in spans.days_of(days) if day not in known), _BRIDGED_DAYS)
    return [
        (first, min(last, first + DAY * (_DAYS_PER_REQUEST - 1)))
        for stretch in stretches
        for first in spans.days_of(stretch)[::_DAYS_PER_REQUEST]
        for last in [stretch[1]]
    ]


def site_weather(home: Home, settings: FleetSettings, site: SiteConfig, days: Span) -> pl.DataFrame:
    """The rows of the table, for those of `days` that the service knows anything of."""
    if settings.weather is None:
        raise NotApplicable("needs `weather` under [fleet] in fleet.toml")
    if site.latitude is None or site.longitude is None:
        raise NotApplicable("needs latitude and longitude in fleet.toml")
    service, files, today = SERVICES[settings.weather], Files(home.warehouse), datetime.now(UTC).date()
    if not (wanted := spans.overlap(days, (service.first_day, today - 2 * DAY))):
        raise NotApplicable("has no day yet that has ended everywhere")
    north, east = (
        round(round(angle / service.cell_deg) * service.cell_deg, 2) for angle in (site.latitude, site.longitude)
    )
    folder = home.warehouse / "_weather" / settings.weather
    path = folder / f"{north}_{east}_{digest(site.timezone)[:8]}.cache"
    cached = _cached(path)
    if _lacking(cached, wanted, today):
        with files.lock("weather", settings.weather):
            cached, calls = _cached(path), Calls(files, folder / "calls.json", service)
            for span in _lacking(cached, wanted, today):
                try:
                    rows = calls.fetch(Request(settings.weather_url or service.url, north, east, site.timezone, span))
                except Refused as refusal:
                    cause = redact(str(refusal), settings.weather_url).rstrip(".")
                    raise PvassetsError(
                        f"{settings.weather} gave no weather: {cause}. A later run asks again."
                    ) from None
                asked = pl.DataFrame({"day": spans.days_of(span), "asked": today})
                rows = asked.join(rows, on="day", how="left").select(*_SCHEMA)
                cached = pl.concat([cached.filter(~pl.col("day").is_between(*span)), rows]).sort("day")
                with files.replacing(path) as draft:
                    cached.write_parquet(draft)
    known = pl.col("day").is_between(*wanted) & pl.any_horizontal(pl.col(VALUES).is_not_null())
    return cached.filter(known).with_columns(source=pl.lit(settings.weather))
