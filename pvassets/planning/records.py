"""What is stored of each asset's last computation. All of it is derived: what is missing or damaged is just due."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from pvassets import spans
from pvassets.config import Home
from pvassets.spans import Span
from pvassets.warehouse.files import Files

# Stands for a site where an asset has none. No site id starts with an underscore.
FLEET = "_fleet"
_SPANS = ("span", "failed_days", "writing")
_LONGEST_LOG_BYTES = 12_000


class Outcome(NamedTuple):
    status: str = "ok"  # or "skipped" or "failed", as in analysis_status
    reason: str | None = None

    @property
    def failed(self) -> bool:
        return self.status == "failed"


@dataclass(frozen=True)
class Record:
    """One asset of one site, or of the fleet."""

    fingerprint: str = ""  # of all that made it; empty while it is being written
    version: str = ""  # what its readers take into their own fingerprints
    status: str = "ok"
    reason: str | None = None
    at: float = 0.0
    # Where it has a record for each day:
    span: Span | None = None
    failed_days: Span | None = None
    writing: Span | None = None  # days whose rows may be newer than their records
    revisions: list[int] = field(default_factory=list)  # of its most lately changed days
    # Of a costly asset: its fingerprint without the readings, and the latest revision of each source that it saw.
    recipe: str = ""
    seen: dict[str, int] = field(default_factory=dict)
    # Of a table of the whole fleet that site assets read: a version for each site's rows.
    by_site: dict[str, str] = field(default_factory=dict)

    @property
    def failed(self) -> bool:
        return self.status == "failed"


class Day(NamedTuple):
    """One day of one site's asset."""

    fingerprint: str
    revision: int = 0  # rises with each write that changes some of the asset's days
    content: str = ""  # a digest of its rows, where they can change while its fingerprint does not
    failed: bool = False

    @property
    def version(self) -> str:
        return self.fingerprint + self.content + "!" * self.failed


_DEFAULTS = vars(Record())


def _folder(home: Home, site: str) -> Path:
    return home.warehouse.joinpath("_state", "fingerprints", site)


def _log(home: Home, site: str) -> Path:
    """Lines of records by asset, of which the last one counts. Adding a line costs far less than replacing a file."""
    return _folder(home, site) / "_assets.jsonl"


def _read(path: Path) -> dict[str, Any]:
    """The lines' entries together. A line that a crash or a full disk cut short counts for nothing."""
    entries: dict[str, Any] = {}
    with suppress(FileNotFoundError):
        for line in path.read_text(errors="replace").split("\n"):
            try:
                entries |= json.loads(line)
            except (TypeError, ValueError):
                continue
    return entries


def _line(content: Mapping[str, Any]) -> str:
    return json.dumps(content, separators=(",", ":"), default=str)


def _write(path: Path, content: Mapping[str, Any]) -> None:
    """Not synced: the rows are on disk first, so a power cut can only make work due again."""
    draft = path.with_suffix(".draft")
    with Files.explaining(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(_line(content))
        os.replace(draft, path)


def _as_stored(record: Record) -> dict[str, Any]:
    return {key: value for key, value in vars(record).items() if value != _DEFAULTS[key]}


def load_records(home: Home, site: str) -> dict[str, Record]:
    records = {}
    for name, stored in _read(_log(home, site)).items():
        with suppress(TypeError, ValueError):
            records[name] = Record(**stored | {key: spans.from_text(stored[key]) for key in _SPANS if key in stored})
    return records


def _save_records(home: Home, site: str, records: Mapping[str, Record]) -> None:
    _write(_log(home, site), {name: _as_stored(record) for name, record in records.items()})


def save_record(home: Home, site: str, records: Mapping[str, Record], changed: str) -> None:
    """Store the one that has `changed` among a site's records. The caller holds the site's lock."""
    path = _log(home, site)
    if not path.exists() or path.stat().st_size > _LONGEST_LOG_BYTES:
        return _save_records(home, site, records)
    with Files.explaining(path), path.open("a") as log:
        log.write("\n" + _line({changed: _as_stored(records[changed])}))


def load_days(home: Home, site: str, asset: str) -> dict[date, Day]:
    stored = _read(_folder(home, site) / f"{asset}.json")
    try:
        return {date.fromisoformat(day): Day(*values) for day, values in stored.items()}
    except (TypeError, ValueError):
        return {}


def save_days(home: Home, site: str, asset: str, days: Mapping[date, Day]) -> None:
    content = {day.isoformat(): one if one.content or one.failed else one[:2] for day, one in sorted(days.items())}
    _write(_folder(home, site) / f"{asset}.json", content)


def forget_records(home: Home, site: str, assets: Iterable[str]) -> None:
    """Make these assets due, though nothing that made them has changed."""
    with Files(home.warehouse).lock("site", site):
        records = load_records(home, site)
        forgotten = [name for name in assets if records.pop(name, None)]
        if forgotten:
            _save_records(home, site, records)
        for name in forgotten:
            (_folder(home, site) / f"{name}.json").unlink(missing_ok=True)
