"""Removing what crashed runs and forgotten files left behind. Nothing goes merely because no record names it."""

from contextlib import suppress
from pathlib import Path

from filelock import Timeout

from pvassets.config import Home
from pvassets.intake.register import Register
from pvassets.intake.versions import by_site, outdated_sites
from pvassets.warehouse.files import Files, is_held


def tidy(home: Home) -> None:
    files = Files(home.warehouse)
    files.sweep()
    with suppress(Timeout), files.lock("inbox").acquire(timeout=0):
        remove_unused_files(home)


def remove_discarded_copies(register: Register) -> None:
    """Call once the record is saved: a copy that stayed would bring its version back if the record were lost."""
    for key in register.discarded:
        (register.path / f"{key}.gz").unlink(missing_ok=True)


def _unused(register: Register) -> list[str]:
    def is_unused(name: str) -> bool:
        key = name.partition(".")[0]
        version = register.versions.get(key)
        read_since = version and name != version.rows_name and version.rows_name in register.stored
        return key in register.discarded or bool(read_since and name.endswith(".rows"))

    return [name for name in register.stored if is_unused(name)]


def remove_unused_files(home: Home) -> None:
    """Delete what was discarded, and rows that have been read again. The caller holds the lock "inbox"."""
    files, registers = Files(home.warehouse), Register.load_all(home).values()
    untidy = [(register, unused) for register in registers if (unused := _unused(register)) or register.discarded]
    # Summaries tell a discarded version from a lost one by the record of it.
    if not untidy or outdated_sites(home, by_site(registers)):
        return
    for register, unused in untidy:
        # A step in progress may have loaded the register before it changed.
        sites = {site for version in register.versions.values() for site in version.sites} | {register.folder}
        if not any(is_held(Path(files.lock("site", site).lock_file)) for site in sites):
            for name in unused:
                (register.path / name).unlink(missing_ok=True)
            register.discarded.clear()
            register.save()
