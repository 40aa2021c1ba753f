"""Small files written on the spot, and what the product makes of them."""

import math
import re
import shlex
from datetime import datetime, timedelta

import polars as pl
import pytest

from pvassets.analysis.quality import clean_telemetry, daily_energy, site_series
from pvassets.config import SiteConfig
from pvassets.errors import ReadError
from pvassets.readers import read_file
from pvassets.readers.summary import summarise

# Two days at 30 minutes, from a site that peaks at 4 kW.
STAMPS = [datetime(2024, 6, 13) + timedelta(minutes=30 * step) for step in range(96)]
WATTS = [round(4000 * max(0, math.sin((t.hour + t.minute / 60 - 5.9) / 14 * math.pi)) ** 1.5) for t in STAMPS]
KWH = sum(WATTS) / 2000


def site(timezone="Europe/Berlin", **keys):
    return SiteConfig("roof", timezone, **keys)


def read(tmp_path, content, name="data.csv", sites=None, **keys):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(path, site(**keys), sites=sites or {})


def daily(raw, config):
    return daily_energy(site_series(clean_telemetry(raw, config), config), config)


def kwh(reading, **keys):
    return daily(reading.frame(), site(**keys))["energy_kwh"].sum()


def total_kwh(reading, **keys):
    """Of all its sites."""
    return sum(summary.energy_kwh for summary in summarise(reading, site(**keys), {}))


def offers(message):
    """Each piece of advice in a message: the energy that it promises, and its flags as a shell would split them."""
    found = re.findall(r"For ([\d,.]+) kWh.*? pass (--.*?)(?:, or write | instead\.)", message)
    return [(float(energy.replace(",", "")), shlex.split(flags)) for energy, flags in found]


def refusal(tmp_path, content, name="data.csv", **keys):
    with pytest.raises(ReadError) as caught:
        read(tmp_path, content, name, **keys)
    return str(caught.value)


def utc(reading):
    return reading.frame().sort("ts").select(pl.col("ts").dt.to_string("%Y-%m-%d %H:%M:%S")).to_series().to_list()


def rows(line, steps=range(96)):
    """`line` filled in for each step: t is the stamp, w and kw the power, wh and kwh the interval's energy, and
    today and total the counters in kWh at the stamp."""
    lines = []
    for step in steps:
        watts, today = WATTS[step], sum(WATTS[step // 48 * 48 : step]) / 2000
        total = 12345 + sum(WATTS[:step]) / 2000
        cells = {"w": watts, "kw": watts / 1000, "wh": watts / 2, "kwh": watts / 2000, "half": watts / 2}
        lines.append(line.format(t=STAMPS[step], today=today, total=total, other=300 + step * 37 % 900, **cells))
    return "\n".join(lines) + "\n"


def german(text):
    """Decimal commas, where `rows` wrote points; a date's points are written as ~ until then."""
    return text.replace(".", ",").replace("~", ".")
