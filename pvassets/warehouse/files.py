"""Locks and atomic writes. The kernel frees a lock when its process dies, so none goes stale."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from pvassets.errors import WarehouseError


def is_held(lock_file: Path) -> bool:
    """Whether a live process holds this lock."""
    try:
        with FileLock(lock_file, timeout=0):
            return False
    except Timeout:
        return True


def _flush(path: Path) -> None:
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def read_json(path: Path) -> Any:
    """The file's content, or an empty dict where there is no file."""
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    except ValueError as error:
        raise WarehouseError(f"{path} is damaged ({error}). Run `pvassets verify --repair`.") from None


@dataclass(frozen=True)
class Files:
    """Safe writing under one warehouse folder."""

    root: Path

    @property
    def lease_folder(self) -> Path:
        return self.root / "_state" / "running"

    def leases(self) -> list[Path]:
        """Of runs, live or dead. A hidden one is still being taken."""
        return list(self.lease_folder.glob("[!.]*"))

    def lock(self, *scope: str) -> BaseFileLock:
        folder = self.root / "_state" / "locks"
        folder.mkdir(parents=True, exist_ok=True)
        return FileLock(folder / "+".join(scope))

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A free path. It, and any path that starts with it, is removed afterwards, or by `sweep` after a crash."""
        path = self.root / "_tmp" / uuid.uuid4().hex
        path.parent.mkdir(parents=True, exist_ok=True)
        owner = path.with_suffix(".owner")
        try:
            with FileLock(owner):
                yield path
        finally:
            self._discard(owner)

    @staticmethod
    def _discard(owner: Path) -> None:
        for name in os.listdir(owner.parent):
            if name.startswith(owner.stem) and name != owner.name:
                owner.with_name(name).unlink(missing_ok=True)
        owner.unlink(missing_ok=True)

    def sweep(self) -> None:
        """Remove what dead writers left."""
        for owner in (self.root / "_tmp").glob("*.owner"):
            if not is_held(owner):
                self._discard(owner)

    @contextmanager
    def replacing(self, target: Path) -> Iterator[Path]:
        """A path to write to, which then takes the place of `target` at one stroke."""
        with self.explaining(target), self.scratch() as path:
            yield path
            self.install(path, target)

    @staticmethod
    @contextmanager
    def explaining(target: Path) -> Iterator[None]:
        """Turn a failure to write into a message for the user."""
        try:
            yield
        except OSError as error:
            raise WarehouseError(
                f"Cannot write {target}: {error.strerror or error}. Nothing stored is lost; "
                "free some space or mend the permissions, then run again."
            ) from error

    @staticmethod
    def install(finished: Path, target: Path) -> None:
        _flush(finished)
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(finished, target)
        _flush(target.parent)

    def write(self, target: Path, content: bytes) -> bool:
        """Store `content`; false if the file already held it."""
        with suppress(FileNotFoundError):
            if target.stat().st_size == len(content) and target.read_bytes() == content:
                return False
        with self.replacing(target) as path:
            path.write_bytes(content)
        return True

    def write_json(self, target: Path, content: Any) -> None:
        self.write(target, json.dumps(content, sort_keys=True, separators=(",", ":")).encode())
