"""Where a time zone is, by the tz database's own table."""

import re
from functools import cache
from importlib import resources


@cache
def zone_latitude(zone: str) -> float | None:
    """Degrees north of the city that a zone is named for; None for a zone such as UTC."""
    table = resources.files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    place = re.search(rf"\t([-+])(\d\d)(\d\d)\d*[-+]\d+\t{re.escape(zone)}\s", table)
    return float(place[1] + place[2]) + float(place[1] + place[3]) / 60 if place else None
