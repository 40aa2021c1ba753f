"""Where the potential went, in the finest causes that are stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import polars as pl

from pvassets.report.figures import CAUSE_COLOURS, FINER_CAUSE_COLOURS, GREY

LEDGER_CAUSES = [name for name in CAUSE_COLOURS if name != "measured"]
COLOURS = CAUSE_COLOURS | FINER_CAUSE_COLOURS
_YEAR = timedelta(365)  # that of site_summary


@dataclass(frozen=True)
class Cause:
    name: str
    colour: str
    kwh: float | None
    share: float | None


def in_order(names: Any) -> list[str]:
    """What was made comes first, and what nobody can change last."""
    return sorted(names, key=lambda name: ({"measured": 0, "unexplained": 2, "weather": 3}.get(name, 1), name))


def yearly_causes(loss_causes: pl.LazyFrame, site_summary: pl.DataFrame) -> dict[str, dict[str, float]]:
    """Each site's kWh by cause, over the days that its summary covers."""
    days = loss_causes.join(site_summary.lazy().select("site", "last_day"), on="site")
    sums = days.filter(pl.col("day") > pl.col("last_day") - _YEAR).group_by("site", "cause").agg(pl.col("kwh").sum())
    found: dict[str, dict[str, float]] = {}
    for site, cause, kwh in sums.sort("site", "cause").collect().iter_rows():
        found.setdefault(site, {})[cause] = kwh
    return found


def site_amounts(summary: Mapping[str, Any], finer: Mapping[str, float] | None) -> dict[str, float | None]:
    """A site's kWh by where they went; None for a cause that was not assessed. Empty without a potential."""
    if not summary.get("potential_kwh"):
        return {}
    amounts = {name: summary[f"{name}_kwh"] for name in CAUSE_COLOURS}
    if finer:
        amounts |= {name: 0.0 for name in LEDGER_CAUSES if amounts[name] is not None}
        amounts |= {name: kwh for name, kwh in finer.items() if kwh}
    return amounts


def causes_of(*sites: Mapping[str, float | None]) -> list[Cause]:
    """The shares of some sites' summed amounts."""
    totals: dict[str, float | None] = {}
    for name, kwh in (pair for amounts in sites for pair in amounts.items()):
        totals[name] = totals.get(name) if kwh is None else (totals.get(name) or 0) + kwh
    potential = sum(filter(None, totals.values()))
    return [
        Cause(name, COLOURS.get(name, GREY), kwh := totals[name], kwh and kwh / potential)
        for name in in_order(totals)
        if potential
    ]
