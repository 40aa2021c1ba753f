"""What planning asks of the register: which readings it holds, as versions that change when they do."""

import uuid
from datetime import date
from pathlib import Path

import polars as pl

from pvassets import spans
from pvassets.config import Home
from pvassets.digests import digest
from pvassets.intake.register import Register
from pvassets.warehouse.files import Files, read_json


def _path(home: Home, site: str) -> Path:
    return home.warehouse / "_state" / "readings" / f"{site}.json"


def note_days(home: Home, site: str, folder: str, touched: list[spans.Span]) -> None:
    known = read_json(_path(home, site)) or {"folders": [], "days": {}}
    known["folders"] = sorted({*known["folders"], folder})
    known["days"] |= {day.isoformat(): uuid.uuid4().hex[:8] for span in touched for day in spans.days_of(span)}
    Files(home.warehouse).write_json(_path(home, site), known)


def folders_of(home: Home, site: str) -> list[str]:
    return read_json(_path(home, site)).get("folders") or list(Register.load_all(home))


def day_versions(home: Home, site: str) -> dict[date, str]:
    """For each day that has or once had readings, text that changes when its rows in raw_telemetry would.

    A day whose readings were all taken back keeps a version. A day that is not named is left as it is stored.
    """
    return {date.fromisoformat(day): version for day, version in read_json(_path(home, site)).get("days", {}).items()}


def site_version(home: Home, site: str) -> str | None:
    """Changes whenever `day_versions` does, and is quick for a long record. None for a site that never had readings."""
    return digest(_path(home, site).read_bytes()) if _path(home, site).exists() else None


def has_counters(home: Home, site: str) -> bool:
    """Whether any of the site's readings are of an energy counter."""
    counter = (pl.col("site") == site) & (pl.col("signal") == "energy_total_wh")
    return any(
        pl.scan_parquet(register.rows_path(entry), glob=False).filter(counter).head(1).collect().height
        for register in (Register.load(home, folder) for folder in folders_of(home, site))
        for entry in register.entries.values()
        if site in entry.sites
    )


def fleet_span(home: Home) -> spans.Span | None:
    """The first and last day of any site's readings."""
    days = [
        extent.days for r in Register.load_all(home).values() for e in r.entries.values() for extent in e.sites.values()
    ]
    return spans.hull(days) if days else None


def register_version(home: Home) -> str:
    """Changes whenever the rows of inbox_files would."""
    return digest([path.read_bytes() for path in sorted((home.warehouse / "_files").glob("*/ledger.json"))])
