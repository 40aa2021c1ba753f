"""Bringing the register up to date with the inbox, and with files that come from elsewhere."""

import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from pvassets import spans
from pvassets.config import Fleet, Home
from pvassets.digests import digest
from pvassets.errors import WarehouseError
from pvassets.intake import recovery, storing
from pvassets.intake.arrivals import Arrivals, StillWritten, stamp_of
from pvassets.intake.listing import Listing
from pvassets.intake.register import Register, Stamp, Version
from pvassets.intake.summaries import summarise
from pvassets.intake.survey import Survey, survey_folders
from pvassets.intake.tidy import remove_discarded_copies
from pvassets.intake.unfinished import check_nothing_unfinished
from pvassets.intake.versions import (
    Basis,
    Days,
    Held,
    by_site,
    load_days,
    load_head,
    outdated_sites,
    save_register_version,
)
from pvassets.warehouse.catalog import claim_format
from pvassets.warehouse.files import Files

# A long scan saves its registers this often, so that a crash loses little work.
_SAVE_EVERY_S = 60


class Intake:
    """The registers, open for change. The caller holds the lock "inbox", and ends with `commit`."""

    def __init__(self, home: Home, fleet: Fleet) -> None:
        check_nothing_unfinished(home)
        claim_format(home)
        self.home, self.registers = home, Register.load_all(home)
        self._unsaved: set[str] = set()
        self._saved_at = time.monotonic()
        for register in self.registers.values():
            if register.needs_recovery:
                recovery.recover(register, fleet)
        held, accounted, lost = by_site(self.registers.values()), self._accounted(), dict[str, int]()
        for site in outdated_sites(home, held):
            if load_head(home, site):
                lost |= {b.id: b.order for b in (load_days(home, site) or Days()).basis if b.id not in accounted}
                continue
            # Days that are about to lose their readings must first be named, or their stored rows would be left.
            with suppress(WarehouseError):
                summarise(home, site, held.get(site, []), Days())
        self.arrivals = Arrivals(home, fleet, self.registers, lost)

    @property
    def fleet(self) -> Fleet:
        return self.arrivals.fleet

    def changing(self, folder: str) -> Register:
        """A folder's register, which `commit` will save."""
        if time.monotonic() - self._saved_at > _SAVE_EVERY_S:
            self.save()
        self._unsaved.add(folder)
        if folder not in self.registers:
            self.registers[folder] = Register(self.home, folder)
        return self.registers[folder]

    def receive(self, path: Path, name: str, site: str | None, flags: Mapping[str, Any] | None = None) -> Version:
        """Take in a file that is not in the inbox, as the latest version of `name`. Equal content changes nothing.

        `site` is None for a file that names its sites, and `flags` are reading keys of its own. A refused file is
        kept and listed like any other: see the result's `reason`. `path` may be deleted afterwards.
        """
        return self.arrivals.arrive(self.changing(site or ""), name, path, "source", flags or {})

    @staticmethod
    def mark_present(register: Register, version: Version, stamp: Stamp | None) -> None:
        for other in register.history(version.file):
            other.seen = stamp if other.id == version.id else None

    def read_again(self, register: Register, version: Version) -> None:
        result = version if version.origin == "tables" else storing.read_again(register, self.fleet, version)
        if result.rows and (result.reason or result is version) and not recovery.has_sound_rows(register, result):
            result = replace(result, rows="", sites={}, strangers=[])
        result.settings = self.arrivals.wanted(register.folder, result)
        self.changing(register.folder).put(result)
        if not result.rows and not result.seen and not (register.path / result.copy_name).exists():
            register.lose(result)

    def update(self, surveys: list[Survey]) -> None:
        """Do what the surveys found. Files that are found together arrive in the order in which they were written."""
        changed = [(stamp[1], name, stamp, s.register.folder) for s in surveys for name, stamp in s.changed.items()]
        for survey in surveys:
            for key in survey.gone:
                register = self.changing(survey.register.folder)
                register.versions[key].seen = None
                if not register.versions[key].rows:
                    register.discard(register.versions[key])
        for _, name, stamp, folder in sorted(changed):
            register, path = self.changing(folder), self.home.inbox / name
            if stamp_of(path) == stamp:
                with suppress(StillWritten):  # the next look finds it again
                    version = self.arrivals.arrive(register, name.partition("/")[2] if folder else name, path, "inbox")
                    self.mark_present(register, version, stamp)
        for survey in surveys:
            register = survey.register
            for version in filter(None, map(register.versions.get, survey.stale)):
                lacks_rows = version.rows and not (register.path / version.rows_name).exists()
                if lacks_rows or version.settings != self.arrivals.wanted(register.folder, version):
                    self.read_again(register, version)

    def save(self) -> None:
        for folder in sorted(self._unsaved):
            self.registers[folder].save()
            remove_discarded_copies(self.registers[folder])
        self._unsaved.clear()
        self._saved_at = time.monotonic()

    def _salvage(self, site: str, days: Days, accounted: set[str]) -> bool:
        """A version that went with no record of it being let go is lost, and its readings must not go with it."""
        lost: dict[str, list[Basis]] = defaultdict(list)
        for basis in days.basis:
            if basis.id not in accounted:
                lost[basis.label].append(basis)
        for label, versions in lost.items():
            reach = [spans.from_text([basis.first_day, basis.last_day]) for basis in versions]
            recovery.salvage(self.changing(site), self.fleet, label, max(b.order for b in versions), reach)
        return bool(lost)

    def _held(self, site: str) -> Held:
        return by_site(self.registers.values(), site).get(site, [])

    def _accounted(self) -> set[str]:
        kept = {key for register in self.registers.values() for key, v in register.versions.items() if v.rows}
        return kept.union(*(register.discarded for register in self.registers.values()))

    def _summarise(self, site: str, held: Held, accounted: set[str]) -> None:
        days = load_days(self.home, site) or Days()
        summarise(self.home, site, self._held(site) if self._salvage(site, days, accounted) else held, days)

    def commit(self) -> Listing:
        """Save the registers, and bring the sites' summaries up to date with them."""
        self.save()
        held, accounted = by_site(self.registers.values()), self._accounted()
        for site in outdated_sites(self.home, held):
            try:
                self._summarise(site, held.get(site, []), accounted)
            except WarehouseError:
                damaged = [pair for pair in held.get(site, []) if not recovery.has_sound_rows(*pair)]
                if not damaged:
                    raise
                for register, version in damaged:
                    self.read_again(register, version)
                return self.commit()
        listing = Listing(self.home, self.registers.values())
        save_register_version(self.home, digest(listing.frame.hash_rows().sum()))
        return listing


def scan_inbox(home: Home, fleet: Fleet, site: str | None) -> pl.DataFrame:
    """Read what is new or changed, and return the rows of `inbox_files`. The caller holds the lock "inbox"."""
    intake = Intake(home, fleet)
    intake.update(survey_folders(home, fleet, intake.registers, site))
    return intake.commit().frame


def read_files_again(home: Home, site: str | None, refused_only: bool) -> None:
    """Have the next scan read files that have not changed."""
    with Files(home.warehouse).lock("inbox"):
        for folder, register in Register.load_all(home).items():
            for version in register.versions.values():
                if (site in (None, folder) or site in version.sites) and (version.reason or not refused_only):
                    version.settings = ""
            if register.recorded:
                register.save()
