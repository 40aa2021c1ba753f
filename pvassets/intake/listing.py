"""The rows of `inbox_files`: each version's state, and the readings that it replaced."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from pvassets import spans
from pvassets.config import Home
from pvassets.intake.register import Register, Version, as_text
from pvassets.intake.storing import unknown_site
from pvassets.intake.versions import Held, by_site, load_head
from pvassets.readers.context import counted
from pvassets.warehouse.frames import schema_of

# A second meter differs from the first in all its daylight readings, which are about half of a day's.
_SECOND_METER_SHARE = 0.25
_MOST_FILES_NAMED = 3


class Replacement(NamedTuple):
    earlier: str
    first_day: str
    last_day: str
    readings: int
    differ: int
    production: int


def statuses(register: Register) -> dict[str, str]:
    """Each version's status in inbox_files, by id."""
    found: dict[str, str] = {}
    for file in {version.file for version in register.versions.values()}:
        history = register.history(file)
        current = next((version for version in history if version.seen), history[-1])
        found |= dict.fromkeys((version.id for version in history), "superseded")
        if current.clutter:
            found[current.id] = "ignored"
        elif current.seen or current.origin == "source":
            found[current.id] = "refused" if current.reason else "read"
        else:
            found[current.id] = "archived"
    return found


class Listing:
    def __init__(self, home: Home, registers: Collection[Register]) -> None:
        self._statuses = {register.folder: statuses(register) for register in registers}
        self._held = [(register, version) for register in registers for version in register.versions.values()]
        self._held.sort(key=lambda pair: (pair[1].order, pair[0].label(pair[1]), pair[1].id))
        self._by_id = {version.id: (register, version) for register, version in self._held}
        self._replaced: dict[tuple[str, str], list[Replacement]] = defaultdict(list)
        self._panels: dict[tuple[str, str], str] = {}
        self._whole: dict[str, Held] = {}  # by site, the versions that measure all of its production
        for site, held in by_site(registers).items():
            if head := load_head(home, site):
                self._panels |= {(key, site): panel for key, panel in head.panels.items()}
                for later, *replacement in head.replaced:
                    self._replaced[later, site].append(Replacement(*replacement))
            self._whole[site] = [(r, v) for r, v in held if None in v.producers and (v.id, site) not in self._panels]

    def _name(self, earlier: str, later: Version) -> str:
        if earlier not in self._by_id:
            return "a file that is gone"
        register, version = self._by_id[earlier]
        return "its earlier version" if version.file == later.file else register.label(version)

    def effects(self, version: Version, site: str) -> list[str]:
        """What the version does to the site's other files, as sentences."""
        said, found = [], self._replaced.get((version.id, site), [])
        if panel := self._panels.get((version.id, site)):
            said.append(self._meter_sentence(version, site, panel))
        if not found:
            return said
        names = list(dict.fromkeys(self._name(replacement.earlier, version) for replacement in found))
        more = f" and {len(names) - _MOST_FILES_NAMED:,} more" * (len(names) > _MOST_FILES_NAMED)
        first, last = min(r.first_day for r in found), max(r.last_day for r in found)
        said.append(
            f"Replaced {counted(sum(r.readings for r in found), 'reading')} of {', '.join(names[:_MOST_FILES_NAMED])}"
            f"{more}, {sum(r.differ for r in found):,} of them with other values, "
            f"{f'on {first}' if first == last else f'from {first} to {last}'}."
        )
        if not panel and any(self._may_be_second_meter(version, replacement) for replacement in found):
            said.append(
                "It cannot be told whether this is a correction or a second meter, and it is taken for a correction. "
                "To sum two meters, add each one's file again with its own --panel NAME."
            )
        return said

    def _meter_sentence(self, version: Version, site: str, panel: str) -> str:
        for register, other in self._whole[site]:
            if spans.overlap(other.sites[site].days, version.sites[site].days):
                return (
                    f"It is the meter {panel!r}. On the days of {register.label(other)}, that is taken for the whole "
                    "site; if it is another meter, add it again with --panel NAME."
                )
        doubt = " If it measures the whole site, add it again with --whole-site." * ("panel" not in version.flags)
        return f"It is the meter {panel!r}, and the site is the sum of its meters.{doubt}"

    def _may_be_second_meter(self, version: Version, replacement: Replacement) -> bool:
        if "panel" in version.flags or replacement.earlier not in self._by_id:
            return False
        earlier = self._by_id[replacement.earlier][1]
        same_source = (earlier.file, earlier.meter) == (version.file, version.meter)
        return not same_source and replacement.production >= _SECOND_METER_SHARE * replacement.readings

    def _rows(self, register: Register, version: Version, arrival: int) -> Iterator[tuple[Any, ...]]:
        label, status, reason = register.label(version), self._statuses[register.folder][version.id], version.reason
        notes = [*version.notes, version.remark]
        if reason and not version.rows and status != "refused":
            reason, notes = None, [f"It was never read, and is tried again when its settings change: {reason}"]
        for site, extent in version.sites.items():
            found = self._replaced.get((version.id, site), [])
            counts = sum(r.readings for r in found), sum(r.differ for r in found)
            said = " ".join(filter(None, [*self.effects(version, site), *notes])) or None
            yield label, site, status, reason, said, *extent.days, extent.readings, arrival, *counts
        empty = (" ".join(filter(None, notes)) or None, None, None, 0, arrival, 0, 0)
        strangers = version.strangers if status == "read" else []
        for site in strangers:
            yield label, site, "refused", unknown_site(label, site), *empty
        if not version.sites and not strangers:
            yield label, as_text(register.folder) or None, status, reason, *empty

    @cached_property
    def frame(self) -> pl.DataFrame:
        rows = [row for arrival, held in enumerate(self._held, 1) for row in self._rows(*held, arrival)]
        return pl.DataFrame(rows, schema=schema_of("inbox_files"), orient="row")
