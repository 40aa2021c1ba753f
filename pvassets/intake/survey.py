"""Comparing the inbox with the register, without opening a file: quick enough for a sensor's tick."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache

from pvassets.config import Fleet, Home
from pvassets.intake.reading_settings import reading_digest
from pvassets.intake.register import Entry, Register

_UNFINISHED = (".part", ".partial", ".crdownload", ".download", ".filepart", ".tmp", ".swp", "~")
_CLUTTER = ("thumbs.db", "desktop.ini")

Stamp = tuple[int, int]


@dataclass
class Survey:
    """What differs in one folder. `stale` entries must be read again from the warehouse's copy."""

    register: Register
    changed: dict[str, Stamp] = field(default_factory=dict)
    unsettled: dict[str, Stamp] = field(default_factory=dict)
    gone: list[str] = field(default_factory=list)
    stale: list[str] = field(default_factory=list)

    @property
    def has_work(self) -> bool:
        return bool(self.changed or self.gone or self.stale)


def is_ignored(name: str) -> bool:
    """Hidden files, unfinished downloads and what desktops leave lying about."""
    return name.startswith((".", "~$")) or name.lower().endswith(_UNFINISHED) or name.lower() in _CLUTTER


def _walk(folder: str, prefix: str = "") -> Iterator[tuple[str, Stamp]]:
    try:
        items = list(os.scandir(folder))
    except OSError:
        return
    for item in items:
        if is_ignored(item.name) and (prefix or item.name.startswith(".") or not item.is_dir()):
            continue
        try:
            if item.is_dir(follow_symlinks=not prefix):
                yield from _walk(item.path, f"{prefix}{item.name}/")
            elif item.is_file():
                stat = item.stat()
                yield prefix + item.name, (stat.st_size, stat.st_mtime_ns)
        except FileNotFoundError:
            continue


def settings_digests(fleet: Fleet) -> Callable[[str, Entry], str]:
    """A function from a folder and its entry to the digest of the settings that would read it now."""
    of_sites = cache(lambda *sites: reading_digest(fleet, sites))
    return lambda folder, entry: of_sites(folder, *entry.sites, *entry.strangers)


def survey_inbox(home: Home, fleet: Fleet, site: str | None = None) -> list[Survey]:
    """Every folder's differences; with `site`, leaving out the other sites' folders."""
    listing: dict[str, dict[str, Stamp]] = {}
    for name, stamp in _walk(str(home.inbox)):
        listing.setdefault(name.partition("/")[0] if "/" in name else "", {})[name] = stamp
    registers, wanted = Register.load_all(home), settings_digests(fleet)
    now_ns, settle_ns = time.time_ns(), fleet.settings.settle_seconds * 1e9
    surveys = []
    for folder in sorted(listing.keys() | registers.keys()):
        survey = Survey(registers.get(folder) or Register(home, folder, {}))
        entries, present = survey.register.entries, listing.get(folder, {})
        surveys.append(survey)
        feeds_site = site is None or folder in (site, "") or any(site in entry.sites for entry in entries.values())
        if folder in fleet.problems or not feeds_site:
            continue
        for name, stamp in present.items():
            entry = entries.get(name)
            if (
                not entry
                or entry.status == "archived"
                or (entry.seen, entry.settings) != (stamp, wanted(folder, entry))
            ):
                (survey.unsettled if abs(now_ns - stamp[1]) < settle_ns else survey.changed)[name] = stamp
        for key, entry in entries.items():
            if key not in present:
                if entry.status in ("read", "refused"):
                    survey.gone.append(key)
                if entry.content and entry.settings != wanted(folder, entry):
                    survey.stale.append(key)
    return surveys
