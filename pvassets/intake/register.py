"""The register of files: what each inbox folder held, and what was read from it.

Beside each entry the warehouse keeps the file's rows and a compressed copy of the file. So a file can leave the inbox
and still be read again under a new zone or mapping.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pvassets import spans
from pvassets.config import SITE_ID, Home
from pvassets.digests import digest
from pvassets.warehouse.files import Files, read_json


class Extent(NamedTuple):
    """A file's rows for one site: local days as text, instants in microseconds."""

    first_day: str
    last_day: str
    first_us: int
    last_us: int
    readings: int

    @property
    def days(self) -> spans.Span:
        return spans.from_text([self.first_day, self.last_day])


@dataclass
class Entry:
    """One version of one file. A refused version keeps the rows of the last one that could be read."""

    name: str  # the path below the inbox
    status: str  # as in the table inbox_files
    seen: tuple[int, int] = (0, 0)  # size and modification time when last looked at
    settings: str = ""  # digest of the settings that it was last tried with
    reason: str | None = None
    notes: list[str] = field(default_factory=list)
    content: str | None = None  # digest of the version that was read
    written_ns: int = 0  # that version's modification time, which ranks overlapping files
    rows: str | None = None  # id of the stored rows
    sites: dict[str, Extent] = field(default_factory=dict)
    strangers: list[str] = field(default_factory=list)  # sites that it names and fleet.toml lacks
    hidden: dict[str, list[tuple[int, int]]] = field(default_factory=dict)  # by site, what later versions replaced

    @property
    def label(self) -> str:
        """The name as valid text, whatever bytes the file system gave."""
        return self.name.encode(errors="backslashreplace").decode()

    @property
    def rank(self) -> tuple[int, str, bool]:
        return self.written_ns, self.name, self.status != "superseded"


def _entry(record: dict[str, Any]) -> Entry:
    sites = {site: Extent(*extent) for site, extent in record["sites"].items()}
    return Entry(**{**record, "seen": tuple(record["seen"]), "sites": sites})


@dataclass
class Register:
    """The entries of one inbox folder ("" for the inbox itself), by name; earlier versions have a suffix."""

    home: Home
    folder: str
    entries: dict[str, Entry]

    @staticmethod
    def _place(home: Home, folder: str) -> Path:
        key = folder if SITE_ID.fullmatch(folder) else f"_{digest(folder)}"
        # A misspelt folder may differ from a site's by case alone, which some file systems cannot tell apart.
        return home.warehouse / "_files" / (key if key == key.lower() else f"{key}+{digest(key)[:6]}")

    @classmethod
    def load(cls, home: Home, folder: str) -> "Register":
        return cls._from(home, folder, read_json(cls._place(home, folder) / "ledger.json"))

    @classmethod
    def load_all(cls, home: Home) -> dict[str, "Register"]:
        records = [read_json(path) for path in sorted((home.warehouse / "_files").glob("*/ledger.json"))]
        return {record["folder"]: cls._from(home, record["folder"], record) for record in records}

    @classmethod
    def _from(cls, home: Home, folder: str, record: dict[str, Any]) -> "Register":
        return cls(home, folder, {key: _entry(entry) for key, entry in record.get("entries", {}).items()})

    @property
    def path(self) -> Path:
        return self._place(self.home, self.folder)

    def rows_path(self, entry: Entry) -> Path:
        return self.path / f"{entry.rows}.rows"

    def copy_path(self, entry: Entry) -> Path:
        return self.path / f"{entry.content}.gz"

    def save(self) -> None:
        record = {"folder": self.folder, "entries": {key: vars(entry) for key, entry in self.entries.items()}}
        Files(self.home.warehouse).write_json(self.path / "ledger.json", record)

    def unused_files(self) -> list[Path]:
        used = {name for e in self.entries.values() for name in (f"{e.rows}.rows", f"{e.content}.gz")}
        return [path for path in self.path.glob("*") if path.name not in used and path.name != "ledger.json"]
