"""Bringing the register up to date with the inbox."""

import time
from collections import defaultdict
from dataclasses import replace
from fnmatch import fnmatchcase

import polars as pl

from pvassets import spans
from pvassets.config import Fleet, Home
from pvassets.errors import ReadError
from pvassets.intake.register import Entry, Register
from pvassets.intake.stored_rows import day_digests
from pvassets.intake.storing import content_digest, take_in, take_in_again, unknown_site
from pvassets.intake.survey import Stamp, Survey, settings_digests, survey_inbox
from pvassets.intake.versions import note_days
from pvassets.spans import Span
from pvassets.warehouse.files import Files
from pvassets.warehouse.store import schema_of

# A long scan saves its register this often, so that a crash loses little work.
_SAVE_EVERY_S = 60


class _FolderUpdate:
    """Changes to one folder's register, and the days that they touch."""

    def __init__(self, register: Register, fleet: Fleet) -> None:
        self.register, self.fleet = register, fleet
        self.wanted = settings_digests(fleet)
        self.touched: dict[str, list[Span]] = defaultdict(list)

    def touch_differences(self, old: Entry | None, new: Entry | None) -> None:
        if old is None and new and all(spans.length(extent.days) <= 2 for extent in new.sites.values()):
            for site, extent in new.sites.items():
                self.touched[site].append(extent.days)
            return
        before, after = day_digests(self.register, old), day_digests(self.register, new)
        for (site, day), _ in before.items() ^ after.items():
            self.touched[site].append((day, day))

    def read(self, name: str, stamp: Stamp) -> None:
        path, old = self.register.home.inbox / name, self.register.entries.get(name)
        entry = Entry(name, "read", seen=stamp, written_ns=stamp[1])
        try:
            entry.content = content_digest(path, entry.label)
            if old and old.content == entry.content:
                entry.written_ns = old.written_ns  # touched or put back, not rewritten
                if old.status != "refused" and old.settings == self.wanted(self.register.folder, old):
                    self.register.entries[name] = replace(old, status="read", seen=stamp)
                    return
            entry = take_in(self.register, self.fleet, entry, path)
        except ReadError as error:
            entry = replace(old or Entry(name, "refused"), status="refused", seen=stamp, reason=str(error))
            entry.settings = self.wanted(self.register.folder, entry)
        except FileNotFoundError:
            if path.exists():
                raise
        if not path.exists() or (path.stat().st_size, path.stat().st_mtime_ns) != stamp:
            return  # still being written: the next look finds it again
        self.register.entries[name] = entry
        if entry.status == "read":
            self.touch_differences(old, entry)
            if old and old.content and old.content != entry.content:
                self._supersede(old, entry)

    def _supersede(self, old: Entry, new: Entry) -> None:
        """Keep of earlier versions only what lies before or after the new one, as a rolling export needs."""
        entries = self.register.entries
        entries[f"{old.name}\0{old.rows}"] = replace(old, status="superseded", reason=None, strangers=[])
        for key, earlier in [(k, e) for k, e in entries.items() if e.name == new.name and e.status == "superseded"]:
            hidden = {site: list(instants) for site, instants in earlier.hidden.items()}
            for site, extent in new.sites.items():
                own = earlier.sites.get(site)
                if own and own.first_us <= extent.last_us and extent.first_us <= own.last_us:
                    hidden.setdefault(site, []).append((extent.first_us, extent.last_us))
            if hidden != earlier.hidden:
                entries[key] = replace(earlier, hidden=hidden)
                if earlier.rows != old.rows:
                    self.touch_differences(earlier, entries[key])
                if not day_digests(self.register, entries[key]):
                    del entries[key]
        self._touch_outranked(old, new)

    def _touch_outranked(self, old: Entry, new: Entry) -> None:
        """A rewritten file overtakes others, which changes the days it shares with them."""
        low, high = sorted([old.rank, new.rank])
        for other in self.register.entries.values():
            if other.name != new.name and low < other.rank < high:
                for site in other.sites.keys() & new.sites.keys():
                    if shared := spans.overlap(other.sites[site].days, new.sites[site].days):
                        self.touched[site].append(shared)

    def read_again(self, key: str) -> None:
        old = self.register.entries[key]
        try:
            entry = take_in_again(self.register, self.fleet, old)
            self.touch_differences(old, entry)
        except ReadError as error:
            entry = replace(old, reason=str(error), settings=self.wanted(self.register.folder, old))
        self.register.entries[key] = entry

    def archive(self, key: str) -> None:
        entry = self.register.entries.pop(key)
        if entry.content:
            self.register.entries[key] = replace(entry, status="archived", reason=None)

    def save(self) -> None:
        self.register.save()
        for site in {site for entry in self.register.entries.values() for site in entry.sites} | set(self.touched):
            note_days(self.register.home, site, self.register.folder, self.touched.get(site, []))
        self.touched.clear()


def _update_folder(survey: Survey, fleet: Fleet) -> None:
    update, saved = _FolderUpdate(survey.register, fleet), time.monotonic()
    for key in survey.gone:
        update.archive(key)
    for key in survey.stale:
        update.read_again(key)
    for name, stamp in sorted(survey.changed.items()):
        update.read(name, stamp)
        if time.monotonic() - saved > _SAVE_EVERY_S:
            update.save()
            saved = time.monotonic()
    update.save()


def scan_inbox(home: Home, fleet: Fleet, site: str | None) -> pl.DataFrame:
    """Read what is new or changed, and return the rows of `inbox_files`. The caller holds the inbox lock."""
    surveys = survey_inbox(home, fleet, site)
    for survey in surveys:
        if survey.has_work:
            _update_folder(survey, fleet)
    return _listing([survey.register for survey in surveys])


def forget_files(home: Home, fleet: Fleet, patterns: list[str]) -> list[Entry]:
    """Drop the stored rows of the files, gone from the inbox, that match; and of matching files' earlier versions."""
    forgotten = []
    with Files(home.warehouse).lock("inbox"):
        for register in Register.load_all(home).values():
            update = _FolderUpdate(register, fleet)
            keys = [
                key
                for key, entry in register.entries.items()
                if any(entry.name == pattern or fnmatchcase(entry.name, pattern) for pattern in patterns)
                and (entry.status == "superseded" or not (home.inbox / entry.name).exists())
            ]
            for key in keys:
                forgotten.append(register.entries.pop(key))
                update.touch_differences(forgotten[-1], None)
            if keys:
                update.save()
    return forgotten


def read_files_again(home: Home, site: str | None, refused_only: bool) -> None:
    """Have the next scan read files that have not changed, as a newer reader may read them better."""
    with Files(home.warehouse).lock("inbox"):
        for folder, register in Register.load_all(home).items():
            for entry in register.entries.values():
                if (site in (None, folder) or site in entry.sites) and (entry.reason or not refused_only):
                    entry.settings = ""
            register.save()


def _listing(registers: list[Register]) -> pl.DataFrame:
    rows: list[tuple[object, ...]] = []
    for register in registers:
        folder = register.folder.encode(errors="backslashreplace").decode() or None
        for entry in register.entries.values():
            notes = " ".join(entry.notes) or None
            for site, extent in entry.sites.items():
                rows.append((entry.label, site, entry.status, entry.reason, notes, *extent.days, extent.readings))
            for site in entry.strangers if entry.status == "read" else []:
                rows.append((entry.label, site, "refused", unknown_site(entry.label, site), notes, None, None, 0))
            if not entry.sites and not (entry.strangers and entry.status == "read"):
                rows.append((entry.label, folder, entry.status, entry.reason, notes, None, None, 0))
    return pl.DataFrame(rows, schema=schema_of("inbox_files"), orient="row")
