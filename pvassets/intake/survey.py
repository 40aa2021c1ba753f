"""Comparing the inbox with the register, without opening a file: quick enough for a sensor's tick."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from pvassets.config import Fleet, Home
from pvassets.intake.reading_settings import settings_digests
from pvassets.intake.register import Register, Stamp, Version
from pvassets.intake.versions import by_site, outdated_sites

_UNFINISHED = (".part", ".partial", ".crdownload", ".download", ".filepart", ".tmp", ".swp", "~")
_DESKTOP_FILES = ("thumbs.db", "desktop.ini")


@dataclass
class Survey:
    """What differs in one folder. `changed` and `unsettled` are by path below the inbox; the others hold ids.

    `stale` versions must be read again from their copies. `behind` says that a record or a summary must be rebuilt.
    """

    register: Register
    changed: dict[str, Stamp] = field(default_factory=dict)
    unsettled: dict[str, Stamp] = field(default_factory=dict)
    gone: list[str] = field(default_factory=list)
    stale: list[str] = field(default_factory=list)
    behind: bool = False

    @property
    def has_work(self) -> bool:
        return bool(self.changed or self.gone or self.stale or self.behind)


def is_ignored(name: str) -> bool:
    """Hidden files, unfinished downloads and what desktops leave lying about."""
    return name.startswith((".", "~$")) or name.lower().endswith(_UNFINISHED) or name.lower() in _DESKTOP_FILES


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


def _survey(
    register: Register, present: dict[str, Stamp], wanted: Callable[[str, Version], str], settle_seconds: float
) -> Survey:
    survey, now_ns = Survey(register, behind=register.needs_recovery), time.time_ns()
    unread = dict(present)
    for key, version in register.versions.items():
        name = register.inbox_name(version.name)
        lacks_rows = bool(version.rows) and version.rows_name not in register.stored
        outdated = version.settings != wanted(register.folder, version)
        stale = lacks_rows or (outdated and version.origin != "tables")
        if version.seen and name not in present:
            survey.gone.append(key)
        # A file that the inbox still holds is read from there, which also mends its copy.
        if version.seen and present.get(name) == version.seen and not stale:
            unread.pop(name, None)
        elif stale:
            survey.stale.append(key)
    for name, stamp in unread.items():
        (survey.unsettled if abs(now_ns - stamp[1]) < settle_seconds * 1e9 else survey.changed)[name] = stamp
    return survey


def survey_folders(home: Home, fleet: Fleet, registers: dict[str, Register], site: str | None) -> list[Survey]:
    """Every folder's differences; with `site`, leaving out the other sites' folders."""
    listing: dict[str, dict[str, Stamp]] = {}
    for name, stamp in _walk(str(home.inbox)):
        listing.setdefault(name.partition("/")[0] if "/" in name else "", {})[name] = stamp
    wanted, surveys = settings_digests(fleet), []
    for folder in sorted(listing.keys() | registers.keys()):
        register = registers.get(folder) or Register(home, folder)
        feeds_site = site is None or folder in (site, "") or any(site in v.sites for v in register.versions.values())
        if folder in fleet.problems or not feeds_site:
            surveys.append(Survey(register))
        else:
            surveys.append(_survey(register, listing.get(folder, {}), wanted, fleet.settings.settle_seconds))
    return surveys


def survey_inbox(home: Home, fleet: Fleet, site: str | None = None) -> list[Survey]:
    """All that a scan would do."""
    registers = Register.load_all(home)
    surveys = survey_folders(home, fleet, registers, site)
    if any(site in (None, outdated) for outdated in outdated_sites(home, by_site(registers.values()))):
        surveys.append(Survey(Register(home, ""), behind=True))
    return surveys
