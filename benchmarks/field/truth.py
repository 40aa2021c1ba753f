"""What is known of a real record, and the verdict that it gives on a row of the work list.

Facts come from the records' README and from plots of the raw data, never from what the product says. They are
model-labelled.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl

SENDS_SOMEBODY = ("clean", "trim", "repair", "inspect")

Tables = Mapping[str, pl.DataFrame]


@dataclass(frozen=True)
class Fact:
    """Rows with one of these actions or problems are true of a record that ends from `first` to `last` (ISO dates).

    With `sure=False` they are undecidable. `panel` and `site` narrow the fact; None is any.
    """

    rows: tuple[str, ...]
    note: str
    first: str = "0001-01-01"
    last: str = "9999-12-31"
    sure: bool = True
    panel: str | None = None
    site: str | None = None

    def covers(self, row: Mapping[str, Any], last_day: date) -> bool:
        return (
            (row["action"] in self.rows or row["problem"] in self.rows)
            and self.first <= last_day.isoformat() <= self.last
            and self.panel in (None, row["panel"])
            and self.site in (None, row["site"])
        )


@dataclass(frozen=True)
class Known:
    """Something that the tables must show, of the whole record or of the record cut off after the day `cut`."""

    claim: str
    holds: Callable[[Tables], bool]
    cut: str | None = None


@dataclass(frozen=True)
class Record:
    """A file and its facts. It is given only its zone and `settings`; a file of many sites, their coordinates too."""

    name: str
    facts: tuple[Fact, ...] = ()
    known: tuple[Known, ...] = ()
    file: str | None = None  # the file's stem, where that is not the name
    without: tuple[str, ...] = ()  # columns to leave out
    timezone: str | None = None  # for a file of dates
    settings: Mapping[str, Any] = field(default_factory=dict)

    def verdict(self, row: Mapping[str, Any], last_day: date) -> tuple[str, str]:
        """true, false or undecidable, and why. A row that sends somebody out is false unless a fact bears it out."""
        facts = sorted((fact for fact in self.facts if fact.covers(row, last_day)), key=lambda fact: not fact.sure)
        if facts:
            return "true" if facts[0].sure else "undecidable", facts[0].note
        if row["action"] in SENDS_SOMEBODY:
            return "false", "nothing of the kind is known or seen"
        return "undecidable", "sends nobody out"


def between(rows: pl.DataFrame, first: str, last: str) -> pl.DataFrame:
    return rows.filter(pl.col("day").is_between(date.fromisoformat(first), date.fromisoformat(last)))


def listed(tables: Tables, *names: str) -> pl.DataFrame:
    """The work list's rows with one of these actions or problems."""
    return tables["work_list"].filter(pl.col("action").is_in(names) | pl.col("problem").is_in(names))
