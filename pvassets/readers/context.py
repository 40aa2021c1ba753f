"""What every step of reading shares: the file's name, the settings, and the way to tell the user something."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from pvassets.config import SiteConfig, site_key
from pvassets.errors import ReadError


class NoTelemetry(ReadError):
    """Nothing in it looks like readings. As a sheet or a member of an archive, it is passed over."""


class UndecidedTitleDate(ReadError):
    """The only date is an ambiguous one in the title, which the site's zone may yet decide."""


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

    def inside(self, part: str) -> "Context":
        return replace(self, part=f"{self.part}, {part}" if self.part else part)

    def place(self, line: int | None = None) -> str:
        return ", ".join(filter(None, (self.name, self.part, f"{self.row_word} {line}" if line else "")))

    def refusal(self, cause: str, line: int | None = None, kind: type[ReadError] = ReadError) -> ReadError:
        return kind(f"{self.place(line)}: {cause}")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.part}: {text}" if self.part else text)

    def setting(self, key: str, value: str) -> str:
        """The flag and the `fleet.toml` line that set a key."""
        flag = f"--{key.replace('_', '-')} {shlex.quote(value)}"
        line = f"{key} = {json.dumps(value, ensure_ascii=False)}"
        return f"pass {flag}, or write {line} under [{site_key(self.settings.id)}] in fleet.toml"

    def mapping(self, header: str, name: str) -> str:
        """The flag and the `fleet.toml` line that map a header."""
        header = re.sub(r"[\x00-\x1f\x7f]", "?", header)
        line = f'columns = {{ {json.dumps(header, ensure_ascii=False)} = "{name}" }}'
        flag = f"--column {shlex.quote(f'{header}={name}')}"
        return f"pass {flag}, or write {line} under [{site_key(self.settings.id)}] in fleet.toml"
