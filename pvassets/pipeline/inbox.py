"""Bringing the ledger up to date with the inbox, and marking the days that this changes."""

import time
from collections import defaultdict
from dataclasses import replace
from fnmatch import fnmatchcase

import polars as pl

from pvassets.config import Fleet, Home
from pvassets.errors import ReadError
from pvassets.pipeline import spans
from pvassets.pipeline.intake import content_digest, take_in, take_in_again, unknown_site
from pvassets.pipeline.ledger import Entry, Ledger
from pvassets.pipeline.progress import FLEET, NO_DAYS, updating_progress
from pvassets.pipeline.settings import apply_settings
from pvassets.pipeline.spans import Span
from pvassets.pipeline.stored_rows import day_digests
from pvassets.pipeline.survey import Stamp, Survey, settings_digests, survey_inbox
from pvassets.warehouse.files import Files
from pvassets.warehouse.store import schema_of

# A long scan saves its ledger this often, so that a crash loses little work.
_SAVE_EVERY_S = 60


class _FolderUpdate:
    """Changes to one folder's ledger, and the days that they touch."""

    def __init__(self, ledger: Ledger, fleet: Fleet) -> None:
        self.ledger, self.fleet = ledger, fleet
        self.wanted = settings_digests(fleet)
        self.touched: dict[str, list[Span]] = defaultdict(list)

    def touch_differences(self, old: Entry | None, new: Entry | None) -> None:
        if old is None and new and all(spans.length(extent.days) <= 2 for extent in new.sites.values()):
            for site, extent in new.sites.items():
                self.touched[site].append(extent.days)
            return
        before, after = day_digests(self.ledger, old), day_digests(self.ledger, new)
        for (site, day), _ in before.items() ^ after.items():
            self.touched[site].append((day, day))

    def read(self, name: str, stamp: Stamp) -> None:
        path, old = self.ledger.home.inbox / name, self.ledger.entries.get(name)
        entry = Entry(name, "read", seen=stamp, written_ns=stamp[1])
        try:
            entry.content = content_digest(path, entry.label)
            if old and old.content == entry.content:
                entry.written_ns = old.written_ns  # touched or put back, not rewritten
                if old.status != "refused" and old.settings == self.wanted(self.ledger.folder, old):
                    self.ledger.entries[name] = replace(old, status="read", seen=stamp)
                    return
            entry = take_in(self.ledger, self.fleet, entry, path)
        except ReadError as error:
            entry = replace(old or Entry(name, "refused"), status="refused", seen=stamp, reason=str(error))
            entry.settings = self.wanted(self.ledger.folder, entry)
        except FileNotFoundError:
            if path.exists():
                raise
        if not path.exists() or (path.stat().st_size, path.stat().st_mtime_ns) != stamp:
            return  # still being written: the next look finds it again
        self.ledger.entries[name] = entry
        if entry.status == "read":
            self.touch_differences(old, entry)
            if old and old.content and old.content != entry.content:
                self._supersede(old, entry)

    def _supersede(self, old: Entry, new: Entry) -> None:
        """Keep of earlier versions only what lies before or after the new one, as a rolling export needs."""
        entries = self.ledger.entries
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
                if not day_digests(self.ledger, entries[key]):
                    del entries[key]
        self._touch_outranked(old, new)

    def _touch_outranked(self, old: Entry, new: Entry) -> None:
        """A rewritten file overtakes others, which changes the days it shares with them."""
        low, high = sorted([old.rank, new.rank])
        for other in self.ledger.entries.values():
            if other.name != new.name and low < other.rank < high:
                for site in other.sites.keys() & new.sites.keys():
                    if shared := spans.overlap(other.sites[site].days, new.sites[site].days):
                        self.touched[site].append(shared)

    def read_again(self, key: str) -> None:
        old = self.ledger.entries[key]
        try:
            entry = take_in_again(self.ledger, self.fleet, old)
            self.touch_differences(old, entry)
        except ReadError as error:
            entry = replace(old, reason=str(error), settings=self.wanted(self.ledger.folder, old))
        self.ledger.entries[key] = entry

    def archive(self, key: str) -> None:
        entry = self.ledger.entries.pop(key)
        if entry.content:
            self.ledger.entries[key] = replace(entry, status="archived", reason=None)

    def save(self) -> None:
        # Marked before, in case of a crash; and after, in case a run cleared the marks using the old ledger.
        self._mark()
        self.ledger.save()
        self._mark()
        self.touched.clear()

    def _mark(self) -> None:
        home = self.ledger.home
        with updating_progress(home, FLEET) as fleet:
            if days := [span for touched in self.touched.values() for span in touched]:
                fleet.span = spans.hull([*days, *filter(None, [fleet.span])])
            fleet.mark("scan", NO_DAYS)  # until the table of files has caught up with the ledger
            fleet.mark("fleet", NO_DAYS)
        for site, touched in self.touched.items():
            with updating_progress(home, site) as progress:
                progress.folders = sorted({*progress.folders, self.ledger.folder})
                progress.span = spans.hull([*touched, *filter(None, [progress.span])])
                for span in spans.merged(touched):
                    progress.mark("ingest", span)


def _update_folder(survey: Survey, fleet: Fleet) -> None:
    update, saved = _FolderUpdate(survey.ledger, fleet), time.monotonic()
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
    apply_settings(home, fleet)
    surveys = survey_inbox(home, fleet, site)
    for survey in surveys:
        if survey.has_work:
            _update_folder(survey, fleet)
    return _listing([survey.ledger for survey in surveys])


def forget_files(home: Home, fleet: Fleet, patterns: list[str]) -> list[Entry]:
    """Drop the stored rows of the files, gone from the inbox, that match; and of matching files' earlier versions."""
    forgotten = []
    with Files(home.warehouse).lock("inbox"):
        for ledger in Ledger.load_all(home).values():
            update = _FolderUpdate(ledger, fleet)
            keys = [
                key
                for key, entry in ledger.entries.items()
                if any(entry.name == pattern or fnmatchcase(entry.name, pattern) for pattern in patterns)
                and (entry.status == "superseded" or not (home.inbox / entry.name).exists())
            ]
            for key in keys:
                forgotten.append(ledger.entries.pop(key))
                update.touch_differences(forgotten[-1], None)
            if keys:
                update.save()
    return forgotten


def read_files_again(home: Home, site: str | None, refused_only: bool) -> None:
    """Have the next scan read files that have not changed, as a newer reader may read them better."""
    with Files(home.warehouse).lock("inbox"):
        for folder, ledger in Ledger.load_all(home).items():
            for entry in ledger.entries.values():
                if (site in (None, folder) or site in entry.sites) and (entry.reason or not refused_only):
                    entry.settings = ""
            ledger.save()


def _listing(ledgers: list[Ledger]) -> pl.DataFrame:
    rows: list[tuple[object, ...]] = []
    for ledger in ledgers:
        folder = ledger.folder.encode(errors="backslashreplace").decode() or None
        for entry in ledger.entries.values():
            notes = " ".join(entry.notes) or None
            for site, extent in entry.sites.items():
                rows.append((entry.label, site, entry.status, entry.reason, notes, *extent.days, extent.readings))
            for site in entry.strangers if entry.status == "read" else []:
                rows.append((entry.label, site, "refused", unknown_site(entry.label, site), notes, None, None, 0))
            if not entry.sites and not (entry.strangers and entry.status == "read"):
                rows.append((entry.label, folder, entry.status, entry.reason, notes, None, None, 0))
    return pl.DataFrame(rows, schema=schema_of("inbox_files"), orient="row")
