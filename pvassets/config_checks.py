"""What the values of `fleet.toml` may be. A check returns the value, or raises ValueError with the fix."""

import difflib
import json
import math
import re
from collections.abc import Callable, Iterable
from datetime import date
from functools import cache
from typing import Any
from zoneinfo import available_timezones

COLUMN_NAMES = (
    "timestamp", "date", "time", "site", "panel", "signal", "value",
    "power_w", "power_kw", "power_mw", "panel_power_w", "panel_power_kw",
    "energy_wh", "energy_kwh", "energy_mwh", "energy_total_wh", "energy_total_kwh", "energy_total_mwh",
    "poa_wm2", "poa_kwm2", "air_temp_c", "module_temp_c", "voltage_v", "current_a",
    "rain_mm", "snow_depth_cm", "snow_depth_mm", "ghi_wm2", "power_limit_w", "power_limit_kw", "ignore",
)  # fmt: skip

Check = Callable[[Any], Any]


def suggest(word: Any, known: Iterable[str]) -> str:
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    return f' Did you mean "{by_lower[close[0]]}"?' if close else ""


def number(low: float, high: float = math.inf, *, whole: bool = False) -> Check:
    def check(value: Any) -> float:
        numeric = isinstance(value, int if whole else int | float) and not isinstance(value, bool)
        if not numeric or not math.isfinite(value) or not low <= value <= high:
            span = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
            raise ValueError(f"is {value!r}; write a {'whole ' * whole}number {span}, without quotes.")
        return value if whole else float(value)

    return check


def one_of(*choices: str | int) -> Check:
    def check(value: Any) -> Any:
        if value not in choices:
            raise ValueError(f"is {value!r}; write one of {', '.join(json.dumps(c) for c in choices)}.")
        return value

    return check


def text(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError(f"is {value!r}; write text in quotes.")
    return value


def names(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list):
        raise ValueError(f'is {value!r}; write a list, such as ["Old name"].')
    return tuple(map(text, value))


def url(value: Any) -> str:
    if not re.fullmatch(r"https?://[^\s/]+\S*", text(value)):
        raise ValueError("is no web address; start it with http:// or https://.")
    return value


def encoding(value: Any) -> str:
    try:
        "a".encode(text(value))
    except LookupError:
        raise ValueError(f'is {value!r}, which is no text encoding; write one such as "cp1252".') from None
    return value


@cache
def _zones() -> frozenset[str]:
    return frozenset(available_timezones() - {"localtime", "Factory"})


def zone(value: Any) -> str:
    if text(value) not in _zones():
        hint = suggest(value, _zones()) or ' Write one such as "America/Denver", or "Etc/GMT+7" for a fixed UTC-7.'
        raise ValueError(f"is {value!r}, which is no IANA time zone.{hint}")
    return value


def columns(value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise ValueError('must be a table, such as { "Pac" = "power_w" }.')
    for header, name in value.items():
        if name not in COLUMN_NAMES:
            hint = suggest(name, COLUMN_NAMES)
            raise ValueError(f"maps {header!r} to {name!r}, which is none of {', '.join(COLUMN_NAMES)}.{hint}")
    return dict(value)


def day(value: Any) -> date:
    if type(value) is not date:
        raise ValueError(f"is {value!r}; write a date such as 2024-09-07, without quotes.")
    return value


def table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError('must be a table, such as { endpoint_url = "https://..." }.')
    return value


def query(value: Any) -> str:
    if not re.search(r"(?<!:):since\b|\$\{", text(value)):
        raise ValueError("lacks :since, so every pull would read all rows. Add WHERE timestamp >= :since.")
    return value
