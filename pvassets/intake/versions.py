"""What planning asks of the register: which readings it holds, as versions that change when they do.

The answers come from a summary of each site, which `summaries` derives from the registers. It is two lines of JSON,
so that the short first one can be read alone.
"""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from pvassets import spans
from pvassets.config import Home
from pvassets.digests import digest
from pvassets.intake.register import Register, Version
from pvassets.warehouse.files import Files

NO_READINGS = "none"  # the version of a day whose readings were all taken back


@dataclass(frozen=True)
class Head:
    basis: str  # the `basis_digest` of the files that were summarised
    version: str
    span: list[str] | None
    folders: list[str]
    signals: list[str]
    panels: dict[str, str]  # by version id, the panel that a meter's file stands for
    replaced: list[list[Any]]  # the later and the earlier version's id, first and last day, and three counts


class Basis(NamedTuple):
    """What a summary knows of a version: all that its rows in raw_telemetry depend on."""

    id: str
    order: int
    rows: str
    label: str
    panel: str | None
    first_day: str
    last_day: str


@dataclass
class Days:
    versions: dict[str, str] = field(default_factory=dict)
    replaced: dict[str, list[list[Any]]] = field(default_factory=dict)  # by day: two ids and three counts
    basis: list[Basis] = field(default_factory=list)


Held = list[tuple[Register, Version]]


def _folder(home: Home) -> Path:
    return home.warehouse / "_state" / "readings"


def summary_path(home: Home, site: str) -> Path:
    return _folder(home) / f"{site}.jsonl"


def summarised_sites(home: Home) -> list[str]:
    names = os.listdir(_folder(home)) if _folder(home).is_dir() else []
    return sorted(name.removesuffix(".jsonl") for name in names if name.endswith(".jsonl"))


def load_head(home: Home, site: str) -> Head | None:
    """None where the summary is missing or damaged. The next scan makes it again."""
    try:
        with summary_path(home, site).open("rb") as file:
            size, head = json.loads(file.readline())
            return Head(**head) if size == os.fstat(file.fileno()).st_size - file.tell() else None
    except (FileNotFoundError, ValueError, TypeError):
        return None


def load_days(home: Home, site: str) -> Days | None:
    try:
        days = json.loads(summary_path(home, site).read_bytes().partition(b"\n")[2])
        return Days(days["versions"], days["replaced"], [Basis(*basis) for basis in days["basis"]])
    except (FileNotFoundError, ValueError, TypeError, KeyError):
        return None


def save_summary(home: Home, site: str, head: Head, days: Days) -> None:
    body = json.dumps(vars(days), sort_keys=True, separators=(",", ":")).encode()
    first_line = json.dumps([len(body), vars(head)], sort_keys=True).encode()
    Files(home.warehouse).write(summary_path(home, site), first_line + b"\n" + body)


def by_site(registers: Iterable[Register], only: str | None = None) -> dict[str, Held]:
    """The versions that hold readings of each site, from the earliest to the latest."""
    ordered = sorted(
        ((register, version) for register in registers for version in register.versions.values()),
        key=lambda pair: (pair[1].order, pair[0].label(pair[1]), pair[1].id),
    )
    held: dict[str, Held] = {}
    for register, version in ordered:
        for site in version.sites if only is None else version.sites.keys() & {only}:
            held.setdefault(site, []).append((register, version))
    return held


def basis_digest(held: Held) -> str:
    return digest([(r.folder, v.id, v.order, v.rows, v.meter, v.producers, v.flags.get("panel")) for r, v in held])


def outdated_sites(home: Home, held: dict[str, Held]) -> list[str]:
    """The sites whose summaries are behind the registers."""
    heads = {site: load_head(home, site) for site in sorted({*held, *summarised_sites(home)})}
    return [site for site, head in heads.items() if not head or head.basis != basis_digest(held.get(site, []))]


def day_versions(home: Home, site: str) -> dict[date, str]:
    """For each day that has or once had readings, text that changes when its rows in raw_telemetry would.

    A day whose readings were all taken back keeps a version. A day that is not named is left as it is stored.
    """
    return {date.fromisoformat(day): text for day, text in (load_days(home, site) or Days()).versions.items()}


def site_version(home: Home, site: str) -> str | None:
    """Changes whenever `day_versions` does, and is quick for a long record. None for a site that never had readings."""
    head = load_head(home, site)
    return head.version if head else None


def has_counters(home: Home, site: str) -> bool:
    """Whether a file of the site holds energy counts, which make a day depend on its neighbours."""
    head = load_head(home, site)
    return bool(head and {"energy_total_wh", "energy_wh"} & set(head.signals))


def fleet_span(home: Home) -> spans.Span | None:
    """The first and last of the days that `day_versions` names, for any site."""
    heads = (load_head(home, site) for site in summarised_sites(home))
    found = [spans.from_text(head.span) for head in heads if head and head.span]
    return spans.hull(found) if found else None


def register_version(home: Home) -> str:
    """The version of the rows of inbox_files, as of the last change to any register."""
    path = _folder(home) / "listing"
    return path.read_text(errors="replace") if path.exists() else ""


def save_register_version(home: Home, version: str) -> None:
    Files(home.warehouse).write(_folder(home) / "listing", version.encode())
