"""A file's arrival: its place in the order, its copy and its rows, and which earlier versions it makes needless."""

import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from pvassets.config import Fleet, Home
from pvassets.errors import ReadError, WarehouseError
from pvassets.intake import copies, storing, torn
from pvassets.intake.clutter import is_clutter, is_never_data
from pvassets.intake.reading_settings import folder_settings, settings_digests
from pvassets.intake.register import Origin, Register, Stamp, Version
from pvassets.readers import Reading
from pvassets.warehouse.files import Files

_LINE_ENDS = (b"\n", b"\r")


class StillWritten(ReadError):
    """The file changed or went while it was read. Nothing of it was kept."""


def stamp_of(path: Path) -> Stamp | None:
    try:
        stat = path.stat()
    except FileNotFoundError:
        return None
    return stat.st_size, stat.st_mtime_ns


class Arrivals:
    """Takes files into the registers, which the caller saves."""

    def __init__(self, home: Home, fleet: Fleet, registers: Mapping[str, Register], lost: Mapping[str, int]) -> None:
        """`lost` has the order of versions that the registers have lost, in case they arrive again."""
        self._lost = lost
        self.files, self.fleet = Files(home.warehouse), fleet
        self.wanted = settings_digests(fleet)
        self._latest = max([0, *lost.values(), *(v.order for r in registers.values() for v in r.versions.values())])

    def use(self, fleet: Fleet) -> None:
        self.fleet, self.wanted = fleet, settings_digests(fleet)

    def _next_order(self) -> int:
        """The clock keeps the order even with a register that is missing just now; it is never let run backwards."""
        self._latest = max(self._latest + 1, time.time_ns())
        return self._latest

    def arrive(
        self,
        register: Register,
        name: str,
        path: Path,
        origin: Origin,
        flags: Mapping[str, Any] | None = None,
        reading: Reading | None = None,
    ) -> Version:
        """Take in the file at `path`, refused or not. `reading` is what it holds under `flags`, if that is known.

        Without `flags` it keeps those that its content came with before; a file rewritten in the inbox keeps its own.
        """
        stamp = stamp_of(path)
        try:
            content = copies.digest_of(path)
        except OSError as error:
            return self._unopened(register, Version(name, "", origin), stamp, error)
        version = Version(name, content, origin, arrived=date.today().isoformat())
        history = register.history(version.file)
        unfinished, version.torn = self._unfinished(register, version, history, path)
        earlier = [old for old in history if old not in unfinished and (old.rows or old.id == version.id)]
        known = register.versions.get(version.id)
        twin = None if known else next((v for v in register.with_content(content) if v.file[0] and v.rows), None)

        if like := known or twin or (history[-1] if history and origin == "inbox" else None):
            version.flags, version.without = like.flags, like.without
        if flags is not None:
            version.flags = dict(flags)
        if origin == "inbox" and (like := known or twin):
            version.arrived, version.torn = like.arrived, like.torn
        if known and earlier[-1] is known:  # touched, restored or added twice
            version.order = known.order
        elif twin and origin == "inbox" and all(old.order < twin.order for old in earlier):  # renamed or copied
            version.order = twin.order
        else:
            version.order = (not known and self._lost.get(version.id)) or self._next_order()

        if known and origin != "add" and self._serves(register, known, version):
            version = self._relabelled(register, known, version)
        else:
            own_reading = reading if version.flags == (flags or {}) else None
            version = self._stored(register, known, version, path, stamp, own_reading)
        register.put(version)

        for old in history:
            replaced = old in unfinished and (version.rows or not old.rows)
            if old.id != version.id and (replaced or not (old.rows or (register.path / old.copy_name).exists())):
                register.discard(old)
        for other in register.with_content(content) if origin == "inbox" and version.rows else ():
            renamed = other is not version and (other is twin or other.order == version.order)
            if renamed and not register.inbox_path(other.name).exists():
                register.discard(other)
        self._thin(register, version)
        return version

    def _unopened(self, register: Register, version: Version, stamp: Stamp | None, error: OSError) -> Version:
        label = register.label(version)
        if stamp is None:
            raise StillWritten(f"{label}: it is gone. Put it back, and try again.")
        version.order = self._next_order()
        version.reason = f"{label}: cannot be opened ({error.strerror}). Mend its permissions, then `touch` it."
        version.settings = self.wanted(register.folder, version)
        register.put(version)
        return version

    @staticmethod
    def _unfinished(
        register: Register, version: Version, history: list[Version], path: Path
    ) -> tuple[list[Version], bool]:
        """The latest versions that are only the start of this one; and whether this one ends in a torn line."""
        unfinished: list[Version] = []
        for old in reversed(history):
            cut = None if old.id == version.id else copies.find_cut(register.path / old.copy_name, path)
            if cut and not cut.copy_is_shorter:
                return unfinished, cut.after not in _LINE_ENDS and torn.ends_inside_a_row(path)
            # What `add` brought whole stays a version of its own, so that `forget --last` can return to it.
            if not cut or (old.origin == "add" and old.rows and {cut.before, cut.after} & set(_LINE_ENDS)):
                break
            unfinished.append(old)
        return unfinished, torn.looks_torn(path)

    def _serves(self, register: Register, known: Version, version: Version) -> bool:
        """Whether what is stored of this content is whole, and is what reading it now would give."""
        return (
            not known.reason
            and (known.flags, known.torn, known.settings)
            == (version.flags, version.torn, self.wanted(register.folder, known))
            and all((register.path / name).exists() for name in (known.copy_name, known.rows_name))
        )

    def _relabelled(self, register: Register, known: Version, version: Version) -> Version:
        result = replace(known, order=version.order)
        if result.order != known.order:
            copy = register.path / known.copy_name
            copies.relabel(self.files, copy, result, copy)
        return result

    def _stored(
        self,
        register: Register,
        known: Version | None,
        version: Version,
        path: Path,
        stamp: Stamp | None,
        reading: Reading | None,
    ) -> Version:
        """Read the file, and keep its copy and its rows. A refused one keeps any rows that it had."""
        if known:
            labels = {key: getattr(version, key) for key in ("order", "arrived", "flags", "torn")}
            version = replace(known, **labels, origin="add" if version.origin == "add" else known.origin)
        if is_never_data(version.name) and not version.rows:
            return replace(version, clutter=True, settings=self.wanted(register.folder, version))
        if folder_settings(self.fleet, register.folder) is None:
            reason = storing.unknown_site(register.label(version), register.folder)
            return replace(version, reason=reason, settings=self.wanted(register.folder, version))
        with self.files.scratch() as rows, self.files.explaining(register.path):
            copy = rows.with_suffix(".gz")
            try:
                result = self._read_and_pack(register, version, path, reading, rows, copy)
            except (OSError, WarehouseError):
                if stamp_of(path) == stamp:
                    raise
            if stamp_of(path) != stamp:
                raise StillWritten(f"{register.label(version)}: it is still being written. Try again when it is whole.")
            # The copy goes first: a register can be rebuilt from it, and rows alone say nothing.
            if not result.clutter:
                self.files.install(copy, register.path / result.copy_name)
            if not result.clutter and not result.reason:
                self.files.install(rows, register.path / result.rows_name)
        return replace(result, settings=self.wanted(register.folder, result))

    def _read_and_pack(
        self, register: Register, version: Version, path: Path, reading: Reading | None, rows: Path, copy: Path
    ) -> Version:
        with ThreadPoolExecutor(1) as packer:
            packing = packer.submit(copies.pack, path, version, copy)
            try:
                if version.torn:
                    packing.result()
                    reading = storing.read_copy(register, self.fleet, version, copy)
                reading = reading or storing.read_version(register, self.fleet, version, path)
                result = replace(storing.with_reading(register, self.fleet, version, reading, rows), clutter=False)
            except ReadError as error:
                had_rows = any(old.rows for old in register.history(version.file))
                clutter = not had_rows and is_clutter(path, version.name, error)
                result = replace(version, reason=None if clutter else str(error), clutter=clutter)
            packing.result()
        return result

    @staticmethod
    def _thin(register: Register, version: Version) -> None:
        """Let the version before the last go if the last repeats all of it, or a polled export would fill the disk."""
        read = [old for old in register.history(version.file) if old.rows]
        if len(read) < 3 or read[-1] is not version:
            return
        old, later = read[-3:-1]
        alike = all(getattr(old, key) == getattr(later, key) for key in ("flags", "meter", "settings"))
        if old.origin == "add" or not alike or not (register.path / later.copy_name).exists():
            return
        old_rows, later_rows = (storing.scan_rows(register.path / v.rows_name) for v in (old, later))
        try:
            own = old_rows.join(later_rows, on=list(storing.COLUMNS), how="anti", nulls_equal=True)
            if own.head(1).collect(engine="streaming").is_empty():
                register.discard(old)
        except (OSError, pl.exceptions.PolarsError):
            return  # damaged rows are mended elsewhere, and then prove nothing
