"""The note that a site is being renamed or removed. That takes many steps, so a later command can finish it."""

from pathlib import Path

from pvassets.config import Home
from pvassets.errors import WarehouseError


def note_path(home: Home) -> Path:
    return home.warehouse / "_files" / "unfinished.json"


def check_nothing_unfinished(home: Home) -> None:
    if note_path(home).exists():
        raise WarehouseError("Renaming or removing a site was cut short. Run `pvassets run` to finish it.")
