"""What the report's pages share: templates, number formats, plots and links."""

import base64
import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
import polars as pl
from markupsafe import Markup, escape

from pvassets.errors import WarehouseError
from pvassets.report.figures import CAUSE_COLOURS

_EVIDENCE_SECTIONS = {
    "soiling": "soiling",
    "shade": "shade",
    "shadow": "panels",
    "weak": "panels",
    "outage": "power",
    "capacity_drop": "power",
    "clock": "power",
    "failed_analysis": "skipped",
}


@dataclass(frozen=True)
class Plot:
    caption: str
    png: str | None = None  # base64
    error: str | None = None
    title: str | None = None
    anchor: str | None = None


@dataclass(frozen=True)
class Cause:
    name: str
    colour: str
    kwh: float | None
    share: float | None


def drawn(draw: Callable[[], bytes | None], caption: str, title: str | None = None, anchor: str | None = None) -> Plot:
    """A plot for a page. One that fails is reported in its place, and spoils nothing else."""
    try:
        png = draw()
    except (WarehouseError, OSError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        return Plot(caption, None, f"{type(error).__name__}: {error}"[:300], title, anchor)
    return Plot(caption, base64.b64encode(png).decode() if png else None, None, title, anchor)


def causes_of(totals: Mapping[str, Any]) -> list[Cause]:
    """The shares of a summed ledger; none where it has no potential."""
    potential = totals.get("potential_kwh")
    if not potential:
        return []
    amounts = {name: totals[f"{name}_kwh"] for name in CAUSE_COLOURS}
    return [Cause(name, CAUSE_COLOURS[name], kwh, kwh and kwh / potential) for name, kwh in amounts.items()]


def incident_anchor(panel: str | None, first: object) -> str:
    return "incident-" + hashlib.sha256(ascii((panel, str(first))).encode()).hexdigest()[:10]


def evidence_anchor(item: Mapping[str, Any]) -> str:
    """Where on its site's page a work list item's evidence is."""
    if item["problem"] in ("open_circuit", "occlusion", "intermittent"):
        return incident_anchor(item["panel"], item["since"])
    return _EVIDENCE_SECTIONS.get(item["problem"], "data")


def amount(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{round(value, 1) + 0:,.1f}" if abs(value) < 9.95 and value != round(value) else f"{round(value):,}"


def percent(value: float | None, digits: int = 1) -> str:
    return "–" if value is None else f"{round(value, digits + 2) + 0:.{digits}%}"


def words(name: str) -> str:
    return name.replace("_", " ")


def prose(text: str) -> Markup:
    """Escaped text in which no date breaks across lines."""
    return Markup(re.sub(r"\b\d{4}-\d\d-\d\d\b", r'<span class="day">\g<0></span>', str(escape(text))))


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pvassets.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        auto_reload=False,
    )
    templates.filters.update(amount=amount, percent=percent, words=words, prose=prose)
    return templates


def render(template: str, **values: Any) -> bytes:
    return _templates().get_template(template).render(values).encode(errors="replace")
