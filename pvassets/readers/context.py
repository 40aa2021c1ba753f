"""What every step of reading shares: the file's name, the settings, and the way to tell the user something."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pvassets.config import SiteConfig, site_key
from pvassets.errors import ReadError


class NoTelemetry(ReadError):
    """Nothing in it looks like readings. As a sheet or a member of an archive, it is passed over."""


class UndecidedTitleDate(ReadError):
    """The only date is an ambiguous one in the title, which the site's zone may yet decide."""


@dataclass(frozen=True)
class Option:
    """Settings under which a file might be read."""

    settings: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    caveat: str = field(default="", compare=False)
    merit: tuple[int, ...] = field(default=(), compare=False)  # how likely, beside the options of other tables
    last_resort: bool = field(default=False, compare=False)  # not tried if an option before it works

    def __or__(self, other: "Option") -> "Option":
        return Option(
            {**self.settings, **other.settings}, {**self.columns, **other.columns}, self.caveat or other.caveat
        )

    @property
    def flags(self) -> str:
        settings = [f"--{key.replace('_', '-')} {shlex.quote(_plain(value))}" for key, value in self.settings.items()]
        mappings = [_plain(f"{header}={name}") for header, name in self.columns.items()]
        # A value that starts with a dash would be taken for a flag.
        return " ".join(settings + [f"--column{'=' if m.startswith('-') else ' '}{shlex.quote(m)}" for m in mappings])

    @property
    def toml(self) -> str:
        def text(value: str) -> str:
            return json.dumps(_plain(value), ensure_ascii=False)

        columns = ", ".join(f"{text(header)} = {text(name)}" for header, name in self.columns.items())
        lines = [f"{key} = {text(value)}" for key, value in self.settings.items()]
        return " and ".join(lines + [f"columns = {{ {columns} }}"] * bool(columns))


class Undecided(ReadError):
    """The file leaves something open. Its `options` are tried, and those that work are added to the message.

    `otherwise` is added if none does. The doubt is `likely` unless nothing in the table speaks of production.
    """

    def __init__(self, message: str, options: Iterable[Option] = (), otherwise: str = "") -> None:
        super().__init__(message)
        self.options, self.otherwise = list(options), otherwise
        self.likely = True
        self.kind = ReadError


class NoProduction(Undecided):
    """Which column is production is open. The options come from a look at the values."""


def _plain(text: str) -> str:
    """With each control character as the wildcard that matches it."""
    return re.sub(r"[\x00-\x1f\x7f]", "?", text)


def quoted(text: object) -> str:
    """A user's text, short and printable, for a message."""
    plain = str(text)
    return repr(plain if len(plain) <= 70 else plain[:67] + "...")


def listed(texts: Iterable[object], most: int = 8) -> str:
    items = list(texts)
    return ", ".join(map(quoted, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@dataclass(frozen=True)
class Context:
    name: str
    settings: SiteConfig
    sites: Mapping[str, SiteConfig]
    notes: list[str] = field(default_factory=list)
    part: str = ""  # the sheet or archive member
    row_word: str = "line"
    members: tuple[str, ...] = ()  # the names of the archive members or the table that hold this part, outermost first
    sheet: str = ""
    in_database: bool = False
    glance: bool = False  # only the first part is read, to try something out

    def inside(self, part: str, *, member: str = "", sheet: str = "") -> "Context":
        members = (*self.members, member) if member else self.members
        return replace(self, part=f"{self.part}, {part}" if self.part else part, members=members, sheet=sheet)

    def trying(self, option: Option) -> "Context":
        changes: dict[str, Any] = {**option.settings, "columns": {**self.settings.columns, **option.columns}}
        return replace(self, settings=replace(self.settings, **changes), notes=[], glance=True)

    def place(self, line: int | None = None) -> str:
        return ", ".join(filter(None, (self.name, self.part, f"{self.row_word} {line}" if line else "")))

    def refusal(self, cause: str, line: int | None = None, kind: type[ReadError] | None = None) -> ReadError:
        return (kind or ReadError)(f"{self.place(line)}: {cause}")

    def doubt(self, cause: str, options: Iterable[Option], line: int | None = None, otherwise: str = "") -> Undecided:
        return Undecided(f"{self.place(line)}: {cause}", options, otherwise)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.part}: {text}" if self.part else text)

    def fix(self, option: Option) -> str:
        """The flags and the `fleet.toml` lines that choose an option."""
        return f"pass {option.flags}, or write {option.toml} under [{site_key(self.settings.id)}] in fleet.toml"

    def setting(self, key: str, value: str) -> str:
        return self.fix(Option({key: value}))

    def mapping(self, header: str, name: str) -> str:
        return self.fix(Option(columns={header: name}))
