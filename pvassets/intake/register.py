"""The register of files: every version of every file that arrived, in order, and what was read from it.

Beside each version the warehouse keeps its rows and a labelled copy. The register can be rebuilt from the copies.
"""

import json
import os
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pvassets import spans
from pvassets.config import SITE_ID, Home
from pvassets.digests import digest
from pvassets.warehouse.files import Files

RECORD, FORMAT_1_RECORD = "register.json", "ledger.json"
# What a copy says of itself. The rest of a version follows from reading it.
LABEL = ("name", "content", "origin", "order", "arrived", "flags", "torn", "without", "remark")

Stamp = tuple[int, int]  # a file's size and modification time
# Put in the inbox by hand, given to `pvassets add`, received from a source, or salvaged from raw_telemetry.
Origin = Literal["inbox", "add", "source", "tables"]


class Extent(NamedTuple):
    """A version's rows for one site, with local days as text."""

    first_day: str
    last_day: str
    readings: int

    @property
    def days(self) -> spans.Span:
        return spans.from_text([self.first_day, self.last_day])


@dataclass(eq=False)
class Version:
    """One content of one file."""

    name: str  # the path below its folder of the inbox, or the name that a source gave it
    content: str  # digest of its bytes
    origin: Origin = "inbox"
    order: int = 0  # of arrival: where readings meet, the higher wins
    arrived: str = ""  # the date, which no reading can follow
    flags: dict[str, Any] = field(default_factory=dict)  # reading keys of its own, and `panel`
    torn: bool = False  # its last line is cut short, and is not read
    without: list[str] = field(default_factory=list)  # removed sites, whose rows in it are left out
    remark: str = ""  # a note that outlasts reading it again

    seen: Stamp | None = None  # set while the inbox holds this version
    settings: str = ""  # digest of the settings that it was last tried with
    reason: str | None = None  # why that try failed; earlier rows stay
    clutter: bool = False  # it is no telemetry at all
    notes: list[str] = field(default_factory=list)
    rows: str = ""  # digest of the stored rows, if any were ever read
    sites: dict[str, Extent] = field(default_factory=dict)
    strangers: list[str] = field(default_factory=list)  # sites that it names and fleet.toml lacks
    signals: list[str] = field(default_factory=list)
    producers: list[str | None] = field(default_factory=list)  # its first few panels; None for the whole site
    meter: str = ""  # what the header of its one production column calls the source: "East roof"

    @property
    def file(self) -> tuple[bool, str]:
        """Equal for the versions of one file."""
        return self.origin in ("inbox", "add"), self.name

    @cached_property
    def id(self) -> str:
        return digest(self.file, self.content)

    @property
    def copy_name(self) -> str:
        return f"{self.id}.gz"

    @property
    def rows_name(self) -> str:
        return f"{self.id}.{self.rows}.rows"


def _version(record: dict[str, Any]) -> Version:
    sites = {site: Extent(*extent) for site, extent in record["sites"].items()}
    return Version(**{**record, "seen": record["seen"] and tuple(record["seen"]), "sites": sites})


def as_text(name: str) -> str:
    """A name as valid text, whatever bytes the file system gave."""
    return name.encode(errors="backslashreplace").decode()


def place_of(home: Home, folder: str) -> Path:
    key = folder if SITE_ID.fullmatch(folder) else f"_{digest(folder)}"
    # A misspelt folder may differ from a site's by case alone, which some file systems cannot tell apart.
    return home.warehouse / "_files" / (key if key == key.lower() else f"{key}+{digest(key)[:6]}")


class Register:
    """The versions of one inbox folder ("" for the inbox itself), by id.

    `discarded` holds the ids of those that were let go on purpose. Only what it names is ever deleted.
    """

    def __init__(self, home: Home, folder: str) -> None:
        self.home, self.folder, self.path = home, folder, place_of(home, folder)
        self.versions: dict[str, Version] = {}
        self.discarded: set[str] = set()
        self.stored: set[str] = set()  # the names in `path` when it was loaded
        self.recorded = False  # whether its record was there, and sound
        self._by_file: dict[tuple[bool, str], dict[str, Version]] = defaultdict(dict)
        self._by_content: dict[str, dict[str, Version]] = defaultdict(dict)

    @classmethod
    def load(cls, home: Home, folder: str) -> "Register":
        return cls._at(home, place_of(home, folder)) or cls(home, folder)

    @classmethod
    def load_all(cls, home: Home) -> dict[str, "Register"]:
        found = (cls._at(home, place) for place in sorted((home.warehouse / "_files").glob("*/")))
        return {register.folder: register for register in found if register}

    @classmethod
    def _at(cls, home: Home, place: Path) -> "Register | None":
        """The place's name gives the folder, so that a site's register moves with one rename."""
        folder = "" if place.name.startswith("_") else place.name.partition("+")[0]
        try:
            record = json.loads((place / RECORD).read_bytes())
            register = cls(home, record["folder"] if place.name.startswith("_") else folder)
            for version in record["versions"]:
                register.put(_version(version))
            register.discarded, register.recorded = set(record["discarded"]), True
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            register = cls(home, folder)
        if register.path != place or not place.is_dir():
            return None
        register.stored = set(os.listdir(place))
        return register

    def save(self) -> None:
        versions = [{**vars(self.versions[key])} for key in sorted(self.versions)]
        for version in versions:
            version.pop("id", None)
        record = {"folder": self.folder, "versions": versions, "discarded": sorted(self.discarded)}
        Files(self.home.warehouse).write_json(self.path / RECORD, record)
        self.recorded = True

    def put(self, version: Version) -> None:
        self.versions[version.id] = version
        self._by_file[version.file][version.id] = self._by_content[version.content][version.id] = version
        self.discarded.discard(version.id)

    def lose(self, version: Version) -> None:
        """Drop a version of which nothing is left. Its readings are then salvaged from the tables."""
        for index in (self.versions, self._by_file[version.file], self._by_content[version.content]):
            del index[version.id]

    def discard(self, version: Version) -> None:
        self.lose(version)
        self.discarded.add(version.id)

    def history(self, file: tuple[bool, str]) -> list[Version]:
        """A file's versions, the earliest first."""
        return sorted(self._by_file.get(file, {}).values(), key=lambda version: (version.order, version.id))

    def with_content(self, content: str) -> list[Version]:
        return list(self._by_content.get(content, {}).values())

    def label(self, version: Version) -> str:
        """The file's name in tables and messages."""
        return as_text(self.inbox_name(version.name) if version.file[0] else version.name)

    def inbox_name(self, name: str) -> str:
        return f"{self.folder}/{name}" if self.folder else name

    def inbox_path(self, name: str) -> Path:
        return self.home.inbox / self.inbox_name(name)

    def unrecorded_copies(self) -> list[str]:
        """Copies that the record does not know: it was lost, or a process died before saving it."""
        ids = (name.removesuffix(".gz") for name in self.stored if name.endswith(".gz"))
        return sorted(f"{key}.gz" for key in ids if key not in self.versions and key not in self.discarded)

    @property
    def needs_recovery(self) -> bool:
        return bool(self.unrecorded_copies()) or (not self.recorded and bool(self.stored & {RECORD, FORMAT_1_RECORD}))
