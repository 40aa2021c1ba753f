"""Whatever is written in any usual way is read back as it was, and no damage gives anything but a ReadError."""

import csv
import gzip
import io
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pvassets.errors import ReadError
from pvassets_tests.readers.files import read
from pvassets_tests.readers.test_vendor_layouts import LAYOUTS

SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
SPELLINGS = {
    "iso": lambda t: f"{t:%Y-%m-%d %H:%M:%S}",
    "offset": lambda t: t.isoformat(),
    "zulu": lambda t: f"{t.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
    "epoch": lambda t: f"{t.timestamp():.0f}",
    "milliseconds": lambda t: f"{t.timestamp() * 1000:.0f}",
    "serial": lambda t: f"{(t.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1):.8f}",
    "dotted": lambda t: f"{t:%d.%m.%Y %H:%M:%S}",
    "day first": lambda t: f"{t:%d/%m/%Y %H:%M:%S}",
    "month first": lambda t: f"{t.month}/{t.day}/{t:%y %I:%M:%S %p}",
    "month name": lambda t: f"{t:%b %d, %Y %H:%M:%S}",
}
MARKS = {"point": ("", "."), "comma": ("", ","), "english": (",", "."), "german": (".", ","), "french": (" ", ",")}


@settings(SEEDED, max_examples=150)
@given(
    zone=st.sampled_from(["UTC", "Europe/Berlin", "America/Denver", "Asia/Kolkata", "Australia/Lord_Howe"]),
    start=st.sampled_from([(2024, 1, 20), (2023, 10, 28), (2024, 3, 30), (2021, 3, 14), (2019, 12, 31)]),
    step_s=st.sampled_from([1, 60, 300, 900, 3600]),
    watts=st.lists(st.none() | st.integers(0, 10**8).map(lambda n: n / 100), min_size=1, max_size=40),
    panels=st.sampled_from([(None,), ("007", "Süd, left")]),
    unit=st.sampled_from([("power_w", 1), ("AC Power (kW)", 1e3), ("Leistung [W]", 1)]),
    spelling=st.sampled_from(list(SPELLINGS)),
    marks=st.sampled_from(list(MARKS)),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    title=st.sampled_from([[], [["Plant report"], []], [["Exported", "2025-01-15 08:00"]]]),
    backwards=st.booleans(),
    packed=st.booleans(),
    columns=st.permutations(range(3)),
)
def test_a_table_reads_back(
    tmp_path, zone, start, step_s, watts, panels, unit, spelling, marks, separator, quoting, line_end, encoding,
    title, backwards, packed, columns
):  # fmt: skip
    def number(value):
        digits = f"{value / unit[1]:,.{5 if unit[1] > 1 else 2}f}"
        return digits.translate(dict(zip(map(ord, ",."), MARKS[marks], strict=True)))

    instants = [datetime(*start, 12, tzinfo=UTC) + timedelta(seconds=step_s * n) for n in range(len(watts))]
    truth = [(t, panel, w) for t, w in zip(instants, watts, strict=True) for panel in panels]
    cells = [
        [SPELLINGS[spelling](t.astimezone(ZoneInfo(zone))), panel, "" if w is None else number(w)]
        for t, panel, w in truth
    ]
    table = [["Time", "Inverter", unit[0]], *cells[:: -1 if backwards else 1]]
    text = io.StringIO(newline="")
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end).writerows(
        [*title, *([row[column] for column in columns] for row in table)]
    )
    content = text.getvalue().encode(encoding)

    frame = read(tmp_path, gzip.compress(content) if packed else content, timezone=zone).frame().sort("ts", "panel")
    expected = [(t, panel, pytest.approx(w)) for t, panel, w in truth if w is not None]
    assert frame.select("ts", "panel", "value").rows() == expected
    assert frame["day"].equals(frame["ts"].dt.convert_time_zone(zone).dt.date())


@pytest.mark.parametrize("seed", range(4))
def test_damage_is_read_or_refused_for_a_stated_cause(tmp_path, seed):
    chance = random.Random(seed)
    for _ in range(40):
        content = bytearray(
            "".join(chance.choice(list(LAYOUTS.values())).splitlines(True)[: chance.randint(1, 30)]).encode()
        )
        for _ in range(chance.randint(1, 6)):
            at = chance.randrange(len(content) + 1)
            content[at : at + chance.choice([0, 1, 1, 9, 60])] = chance.choices(
                b'\n\n,,;"":.-/ 019eT\xe4\0', k=chance.randint(0, 3)
            )
        try:
            frame = read(tmp_path, bytes(content)).frame()
        except ReadError as error:
            assert error.__cause__ is None, content
        else:
            assert frame.select(pl.exclude("panel").null_count()).sum_horizontal().item() == 0
