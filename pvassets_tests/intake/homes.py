"""Homes whose readings are looked at below Dagster, which is a hundred times quicker than a run."""

import itertools
import os
import shutil
from datetime import date
from functools import partial
from unittest.mock import patch

import polars as pl

from pvassets.analysis.quality import resolve_overlaps
from pvassets.config import Home
from pvassets.intake.inbox import scan_inbox
from pvassets.intake.stored_rows import SiteFiles
from pvassets.intake.tidy import tidy
from pvassets.intake.versions import day_versions
from pvassets.warehouse.frames import empty
from pvassets.warehouse.store import Warehouse
from pvassets_tests.fleets import JUNE, cli, make_home, telemetry

ALWAYS = (date(2000, 1, 1), date(2100, 1, 1))
AT_ONCE = "[fleet]\nsettle_seconds = 0\n"


def new_home(path, *sites):
    home = make_home(path / "home", *sites)
    home.config.write_text(AT_ONCE + home.config.read_text())
    return home


def flat(days, value, header="power_w"):
    """CSV text with one value in each hour of these days."""
    stamps = [line.partition(",")[0] for line in telemetry(days, step_minutes=60).splitlines()[1:]]
    return f"timestamp,{header}\n" + "".join(f"{stamp},{value}\n" for stamp in stamps)


def add(home, name, text, *flags, site="roof"):
    """Download a file, and add it."""
    path = home.path.parent / "downloads" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return cli(home, "add", path, *(["--site", site] if site else []), *flags)


def scan(home):
    listing = scan_inbox(home, home.fleet(), None)
    tidy(home)
    return listing


def statuses(home):
    return sorted(scan(home).select("file", "status").unique().rows())


def rows(home, site="roof"):
    """What raw_telemetry would hold."""
    found = SiteFiles(home, site).read(ALWAYS)
    found = empty("raw_telemetry") if found is None or found.is_empty() else resolve_overlaps(found).drop("rank")
    return found.sort("ts", "signal", "panel")


def values(home, site="roof", signal="power_w"):
    """After a scan, each day's distinct values by day number."""
    scan(home)
    days = rows(home, site).filter(signal=signal).group_by("day").agg(pl.col("value").unique().sort())
    return {(day - JUNE).days: found[0] if len(found) == 1 else found for day, found in days.rows()}


def ingest(home, site="roof"):
    """Store raw_telemetry as a run would: the days that the register names."""
    scan(home)
    found = rows(home, site)
    for day in day_versions(home, site):
        Warehouse(home).replace("raw_telemetry", found, site, (day, day))


class Killed(BaseException):
    """Stands for `kill -9`, which no `except Exception` sees."""


def each_kill(start, action, every=1):
    """Copies of the home `start`, in which `action` died just before one of the renames that commit its files."""
    for number in itertools.count(0, every):
        home = Home(shutil.copytree(start.path, start.path.with_name(f"killed-{number}")))
        renames = itertools.count()

        def dying(rename, *paths, renames=renames, number=number):
            if next(renames) >= number:
                raise Killed
            rename(*paths)

        try:
            with patch("os.replace", partial(dying, os.replace)), patch("os.rename", partial(dying, os.rename)):
                action(home)
        except Killed:
            yield home
        else:
            assert number > 2 * every
            return
