"""Enphase Envoy inverter snapshots. They come by the ten thousand, so they bypass the general reader."""

from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from pvassets.readers import limits
from pvassets.readers.context import Context
from pvassets.readers.spool import SCHEMA

COLUMNS = {"serialNumber": "panel", "lastReportDate": "timestamp", "lastReportWatts": "power_w"}
_BATTERY = 11  # devType of an AC battery, which the same list includes


def envoy_snapshot(records: list[dict[str, Any]], context: Context) -> pl.DataFrame | None:
    """The readings of a well-formed snapshot. Anything else is None, and left to the general reader."""
    if not records or len(records) > 5000 or context.settings.stamps == "end":
        return None
    if any(context.settings.columns.get(header, name) != name for header, name in COLUMNS.items()):
        return None
    zone, last = ZoneInfo(context.settings.timezone), date.today().toordinal() + limits.DAYS_AHEAD
    rows = []
    for record in records:
        serial, seconds, watts = (record.get(header) for header in COLUMNS)
        if not serial or type(seconds) is not int or not isinstance(watts, int | float) or not 0 < seconds < 2**32:
            return None
        day = datetime.fromtimestamp(seconds, zone).date()
        if not limits.FIRST_DAY.toordinal() <= day.toordinal() <= last or "site" in record or not abs(watts) < 1e15:
            return None
        if record.get("devType") != _BATTERY:
            rows.append(
                (context.settings.id, day.toordinal() - 719163, seconds * 10**6, str(serial), "power_w", float(watts))
            )
    if not rows:
        return None
    columns = zip(SCHEMA.items(), zip(*rows, strict=True), strict=True)
    return pl.DataFrame([pl.Series(name, values, dtype=kind) for (name, kind), values in columns])
