"""An item of work, and the one on dirt that a site's own data and its neighbours can both raise."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from pvassets.analysis.answers.washing import plan_wash
from pvassets.config import SiteConfig

DIRTY_LOSS = 0.04  # of the output: a clear day shows this much beyond doubt
_WASH_STEP = "Check the forecast for rain, and wipe one module to see that the film comes off before washing the rest."

_SCHEMA = {
    "site": pl.String,
    "action": pl.String,
    "problem": pl.String,
    "evidence": pl.String,
    "recoverable_kwh_per_year": pl.Float64,
    "since": pl.Date,
    "panel": pl.String,
    "wash_pays_now": pl.Boolean,
    "best_interval_days": pl.Int32,
    "next_step": pl.String,
}


@dataclass(frozen=True)
class Item:
    site: str
    action: str
    problem: str
    evidence: str
    recoverable_kwh_per_year: float = 0.0
    since: date | None = None
    panel: str | None = None
    wash_pays_now: bool | None = None
    best_interval_days: int | None = None
    next_step: str | None = None


def item_rows(items: Iterable[Item]) -> pl.DataFrame:
    return pl.DataFrame([astuple(item) for item in items], schema=_SCHEMA, orient="row")


def count(number: float, noun: str) -> str:
    """For example "1 day" or "1,200 days"."""
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"


def clean_item(
    site: SiteConfig, seen: str, loss: float, soiling_ratio: np.ndarray, yearly_kwh: float, since: date | None
) -> Item:
    """`seen` opens the sentence; a verdict on washing ends it, where the site has a tariff and a cleaning cost."""
    clean_kwh = yearly_kwh / max(float(soiling_ratio[-365:].mean()), 0.3)
    item = Item(site.id, "clean", "soiling", f"{seen}.", loss * clean_kwh, since, next_step=_WASH_STEP)
    if site.tariff_per_kwh is None or site.cleaning_cost is None:
        return item
    plan = plan_wash(loss, soiling_ratio, clean_kwh / 365.25 * site.tariff_per_kwh, site.cleaning_cost)
    if plan.pays_now:
        verdict = f"a wash pays now, earning its cost in {count(max(plan.payback_days, 1), 'day')}"
    elif plan.payback_days > 365:
        verdict = "a wash does not pay now, needing over a year to earn its cost"
    else:
        verdict = (
            f"a wash does not pay now, needing {count(plan.payback_days, 'day')} to earn its cost "
            f"when the dirt should be gone in {plan.wait_days:.0f}"
        )
    if plan.best_interval_days:
        verdict += f", and the best interval in dry weather is {count(plan.best_interval_days, 'day')}"
    return replace(
        item, evidence=f"{seen}; {verdict}.", wash_pays_now=plan.pays_now, best_interval_days=plan.best_interval_days
    )
