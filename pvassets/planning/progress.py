"""How far each site has got: one small record per site, and one for the fleet.

Work that is due is a mark: a stage and some days. A stage clears the marks that it saw when it began, and only once
it has finished and marked the next stage. So a crash at any point leaves the work due, and repeating it is harmless.
"""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from pvassets import spans
from pvassets.config import Home
from pvassets.spans import Span
from pvassets.warehouse.files import Files, read_json

# In the order that data flows. `refit` is `models` with the costly ones.
SITE_STAGES = ("ingest", "refit", "models", "diagnoses", "answers")
FLEET = "_fleet"
# The days of a mark that concerns none in particular.
NO_DAYS = (date.min, date.min)


@dataclass(frozen=True)
class Mark:
    """`token` is new whenever the work is, so failed attempts are counted per token."""

    stage: str
    days: Span
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:10])
    since: float = field(default_factory=time.time)


@dataclass(frozen=True)
class Outcome:
    """`days` is set where a failure concerns some days only."""

    status: str
    reason: str | None = None
    days: Span | None = None


@dataclass
class Progress:
    marks: list[Mark] = field(default_factory=list)
    span: Span | None = None  # every day that ever had data
    fitted: Span | None = None  # the span at the last refit
    unfitted: list[Span] = field(default_factory=list)  # days changed since
    folders: list[str] = field(default_factory=list)  # inbox folders whose files hold this site's rows
    settings: dict[str, str] = field(default_factory=dict)  # by stage, a digest of the settings it has been told of
    diagnoses: list[str] = field(default_factory=list)  # the site x day diagnoses that the signals allow
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def due(self, stage: str) -> list[Mark]:
        return [mark for mark in self.marks if mark.stage == stage]

    def mark(self, stage: str, days: Span) -> None:
        joined = [mark for mark in self.due(stage) if len(spans.merged([mark.days, days])) == 1]
        self.marks = [mark for mark in self.marks if mark not in joined]
        since = min((mark.since for mark in joined), default=time.time())
        self.marks.append(Mark(stage, spans.hull([days, *(mark.days for mark in joined)]), since=since))

    def clear(self, seen: list[Mark], days: Span | None = None) -> None:
        """Drop the `seen` marks, or their part within `days`."""
        tokens, kept = {mark.token for mark in seen}, []
        for mark in self.marks:
            if mark.token not in tokens:
                kept.append(mark)
            elif days:
                kept += [replace(mark, days=rest) for rest in spans.without(mark.days, days)]
        self.marks = kept


def _to_json(progress: Progress) -> dict[str, Any]:
    def text(span: Span | None) -> list[str] | None:
        return span and spans.to_text(span)

    return {
        **vars(progress),
        "marks": [{**vars(mark), "days": text(mark.days)} for mark in progress.marks],
        "span": text(progress.span),
        "fitted": text(progress.fitted),
        "unfitted": [text(span) for span in progress.unfitted],
        "outcomes": {name: {**vars(o), "days": text(o.days)} for name, o in progress.outcomes.items()},
    }


def _from_json(record: dict[str, Any]) -> Progress:
    def span(text: list[str] | None) -> Any:
        return text and spans.from_text(text)

    if not record:
        return Progress()
    return Progress(
        **{
            **record,
            "marks": [Mark(**{**mark, "days": span(mark["days"])}) for mark in record["marks"]],
            "span": span(record["span"]),
            "fitted": span(record["fitted"]),
            "unfitted": [span(text) for text in record["unfitted"]],
            "outcomes": {name: Outcome(**{**o, "days": span(o["days"])}) for name, o in record["outcomes"].items()},
        }
    )


def load_progress(home: Home, site: str) -> Progress:
    return _from_json(read_json(home.warehouse / "_state" / "progress" / f"{site}.json"))


@contextmanager
def updating_progress(home: Home, site: str) -> Iterator[Progress]:
    files = Files(home.warehouse)
    with files.lock("progress", site):
        progress = load_progress(home, site)
        yield progress
        files.write_json(home.warehouse / "_state" / "progress" / f"{site}.json", _to_json(progress))
