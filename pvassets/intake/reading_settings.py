"""The settings under which a file is read."""

from collections.abc import Iterable

from pvassets.config import Fleet
from pvassets.digests import digest

_READING = ("timezone", "clock", "columns", "stamps", "date_order", "decimal", "encoding", "sheet")


def reading_digest(fleet: Fleet, sites: Iterable[str]) -> str:
    """Changes when a file that concerns these sites must be read again."""
    configs = [fleet.sites.get(site) if site else fleet.unsorted for site in sorted(set(sites))]
    return digest([config and [getattr(config, key) for key in _READING] for config in configs])
