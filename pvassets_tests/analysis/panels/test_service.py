"""Wiring and kinds, from the days' peaks."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.panels.kinds import panel_kind
from pvassets.analysis.panels.service import find_service
from pvassets.config import SiteConfig

SITE, START = SiteConfig("a", "UTC"), date(2024, 5, 1)
# A day's peak and voltage: working, half the size, no voltage, its sibling's voltage, open circuit, not logged.
MARKS = {"#": (3000, 590.0), "h": (1500, 590.0), "0": (0, 0.0), "=": (30, 600.0), "v": (0, 750.0), "?": (0, None)}


def service(kind="string", **days):
    """{panel: (status, first day, day of retirement)}, beside a sibling that always works."""
    peaks = [(START + timedelta(n), "sibling", 3000, 600.0) for n in range(14)]
    peaks += [
        (START + timedelta(n), name, *MARKS[mark]) for name, marks in days.items() for n, mark in enumerate(marks)
    ]
    found = find_service(SITE, pl.DataFrame(peaks, ["day", "panel", "peak_w", "voltage_v"], orient="row"), kind)
    return {
        name: (status, *(day and (day - START).days for day in span))
        for name, status, *span in found.rows()
        if status or any(span)
    }


@pytest.mark.parametrize(("mark", "status"), [("0", "unused"), ("=", "idle"), ("?", "idle"), ("v", None)])
def test_a_string_that_never_gave_anything_is_judged_by_its_voltage(mark, status):
    assert service(a=mark * 14) == ({"a": (status, None, None)} if status else {})
    assert service("inverter", a=mark * 14) == {}


def test_an_input_is_wired_late_unless_its_string_was_there_all_along():
    assert service(a="0000000000####", b="vvvvvvvvvv####", c="00############") == {"a": (None, 11, None)}


def test_a_string_has_moved_only_if_one_of_its_size_begins_as_it_stops():
    assert service(a="#####=========", b="00000#########") == {"a": ("moved", None, 4), "b": (None, 6, None)}
    assert service(a="#####=========", b="00000hhhhhhhhh") == {}
    assert "a" not in service(a="##============", b="0000000000####")


@pytest.mark.parametrize(
    ("name", "rating_w", "voltage_v", "kind"),
    [
        ("inv7", 300, 240, "panel"),
        ("INV 7", 9000, 600, "inverter"),
        ("inv07-2", 3000, 600, "string"),
        ("WR1 String 2", 3000, np.nan, "string"),
        ("4UPUqMRk", 1e6, np.nan, "inverter"),
        ("garage", 3000, np.nan, None),
    ],
)
def test_the_kind_follows_from_names_size_and_voltage_unless_it_is_configured(name, rating_w, voltage_v, kind):
    assert panel_kind(SITE, [name], rating_w, voltage_v) == kind
    assert panel_kind(SiteConfig("a", "UTC", panel_kind="string"), [name], rating_w, voltage_v) == "string"
