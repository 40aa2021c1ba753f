"""The rows of `inbox_files`: each version's state, and the readings that it replaced."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from pvassets.config import Home
from pvassets.intake.register import Register, Version, as_text
from pvassets.intake.storing import unknown_site
from pvassets.intake.versions import load_head
from pvassets.readers.context import counted
from pvassets.warehouse.store import schema_of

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


def status_of(register: Register, version: Version) -> str:
    if version.clutter:
        return "ignored"
    history = [] if version.seen else register.history(version.file)
    if version.seen or (version.origin == "source" and history[-1] is version):
        return "refused" if version.reason else "read"
    return "archived" if history[-1] is version and not any(other.seen for other in history) else "superseded"


class Listing:
    def __init__(self, home: Home, registers: Iterable[Register]) -> None:
        self._held = [(register, version) for register in registers for version in register.versions.values()]
        self._held.sort(key=lambda pair: (pair[1].order, pair[0].label(pair[1]), pair[1].id))
        self._by_id = {version.id: (register, version) for register, version in self._held}
        self._replaced: dict[tuple[str, str], list[Replacement]] = defaultdict(list)
        self._panels: dict[tuple[str, str], str] = {}
        for site in {site for _, version in self._held for site in version.sites}:
            if head := load_head(home, site):
                self._panels |= {(key, site): panel for key, panel in head.panels.items()}
                for later, *replacement in head.replaced:
                    self._replaced[later, site].append(Replacement(*replacement))

    def _name(self, earlier: str, later: Version) -> str:
        if earlier not in self._by_id:
            return "a file that is gone"
        register, version = self._by_id[earlier]
        return "its earlier version" if version.file == later.file else register.label(version)

    def effects(self, version: Version, site: str) -> list[str]:
        """What the version does to the site's other files, as sentences."""
        said, found = [], self._replaced.get((version.id, site), [])
        if panel := self._panels.get((version.id, site)):
            doubt = " If it measures the whole site, add it again with --whole-site." * ("panel" not in version.flags)
            said.append(f"It is the meter {panel!r}, and the site is the sum of its meters.{doubt}")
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

    def _may_be_second_meter(self, version: Version, replacement: Replacement) -> bool:
        if "panel" in version.flags or replacement.earlier not in self._by_id:
            return False
        earlier = self._by_id[replacement.earlier][1]
        same_source = (earlier.file, earlier.meter) == (version.file, version.meter)
        return not same_source and replacement.production >= _SECOND_METER_SHARE * replacement.readings

    def _rows(self, register: Register, version: Version, arrival: int) -> Iterator[tuple[Any, ...]]:
        label, status, reason = register.label(version), status_of(register, version), version.reason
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
