"""Removing what crashed runs and replaced files left behind."""

from contextlib import suppress
from pathlib import Path

from filelock import Timeout

from pvassets.config import Home
from pvassets.intake.register import Register
from pvassets.warehouse.files import Files, is_held


def tidy(home: Home) -> None:
    files = Files(home.warehouse)
    files.sweep()
    with suppress(Timeout), files.lock("inbox").acquire(timeout=0):
        remove_unused_files(home)


def remove_unused_files(home: Home) -> None:
    """Delete stored rows and copies that no register names. The caller holds the inbox lock."""
    files = Files(home.warehouse)
    for register in Register.load_all(home).values():
        if unused := register.unused_files():
            # A run in progress may have loaded the register before it changed.
            sites = {site for entry in register.entries.values() for site in entry.sites}
            if not any(is_held(Path(files.lock("site", site).lock_file)) for site in sites):
                for path in unused:
                    path.unlink(missing_ok=True)
