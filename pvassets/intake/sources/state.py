"""How far each source has been pulled. Losing this costs a download: equal content changes nothing."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pvassets.config import Fleet, Home, SourceConfig
from pvassets.digests import digest
from pvassets.errors import PvassetsError
from pvassets.warehouse.files import Files


class SourceError(PvassetsError):
    """A pull failed. One that is `lasting` will fail again until somebody changes something."""

    def __init__(self, message: str, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting


class Delivery(NamedTuple):
    """A local file for the register, and what to note in `Position.seen` once it is stored there."""

    path: Path
    name: str
    site: str | None
    seen: dict[str, str]
    flags: dict[str, Any]


@dataclass
class Position:
    settings: str = ""  # under others, all is pulled again
    seen: dict[str, str] = field(default_factory=dict)
    last_day: str | None = None  # of the stored readings: a database's watermark


@dataclass
class Health:
    """How the last pull ended. It is kept apart from the position, which may be large."""

    error: str | None = None
    warning: str | None = None
    at: float = 0.0


def _path(home: Home, source: str, kind: str) -> Path:
    return home.warehouse / "_state" / "sources" / f"{source}.{kind}.json"


def _load(path: Path, kind: type) -> Any:
    try:
        return kind(**json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return kind()


def load_position(home: Home, source: SourceConfig) -> Position:
    settings = digest(source.url, source.database, source.query, source.asset, source.site, source.flags)
    position = _load(_path(home, source.name, "position"), Position)
    return position if position.settings == settings else Position(settings)


def load_health(home: Home, source: str) -> Health:
    return _load(_path(home, source, "health"), Health)


def save(home: Home, source: str, state: Position | Health) -> None:
    Files(home.warehouse).write_json(_path(home, source, type(state).__name__.lower()), vars(state))


def pull_again(home: Home, source: str) -> None:
    _path(home, source, "position").unlink(missing_ok=True)


def source_errors(home: Home, fleet: Fleet) -> dict[str, str]:
    """By source, what is wrong in its settings, or why its last pull failed."""
    failed = {name: error for name in fleet.sources if (error := load_health(home, name).error)}
    return {**fleet.source_problems, **failed}
