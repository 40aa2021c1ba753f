"""The report's folder, in which only what pvassets wrote is ever replaced or removed.

Each of its files starts with a mark that holds the file's own path, so a user's copy under another name is theirs.
"""

import os
import re
from collections.abc import Collection
from itertools import count
from pathlib import Path, PurePosixPath

from pvassets.config import Home
from pvassets.warehouse.files import Files

INDEX = "index.html"
_HEAD_BYTES = 400  # enough for a mark, with the longest site id
_MARKS = {".html": "<!doctype html>\n<!-- pvassets wrote {}: {} -->\n", ".js": "// pvassets wrote {}: {} //\n"}


def _is_earlier_page(path: Path, name: str, head: str) -> bool:
    """Whether version 0.1.0 wrote it, whose marks held no path."""
    if name == INDEX:
        ours = re.match(r'<!doctype html>\s+<html lang="en">.*<title>Fleet · pvassets</title>', head, re.DOTALL)
        return bool(ours) and b"<footer>Written by pvassets from the tables" in path.read_bytes()
    stamped = head.startswith("<!doctype html>\n<!-- pvassets site page ")
    return stamped and name == f"sites/{path.stem}.html" and f"<title>{path.stem} · pvassets</title>" in head


class Folder:
    """Names are paths below the folder, with forward slashes."""

    def __init__(self, home: Home) -> None:
        self.path, self._files = home.report, Files(home.warehouse)

    def stamp(self, name: str) -> str | None:
        """What the file was made from, as given to `write`; None if it is absent or not ours."""
        path = self.path / name
        if path.suffix not in _MARKS or path.is_symlink() or not path.is_file():
            return None
        try:
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES).decode(errors="replace")
        except PermissionError:
            return None
        opening, closing = _MARKS[path.suffix].format(name, "\0").split("\0")
        if head.startswith(opening):
            return head.removeprefix(opening).partition(closing)[0]
        return "" if _is_earlier_page(path, name, head) else None

    def place(self, wanted: str) -> tuple[str, str | None]:
        """The name to write under, and its stamp. Beside a user's `index.html` that is `index~2.html`."""
        path = PurePosixPath(wanted)
        for number in count(1):
            name = wanted if number == 1 else str(path.with_stem(f"{path.stem}~{number}"))
            if (stamp := self.stamp(name)) is not None or not os.path.lexists(self.path / name):
                break
        return name, stamp

    def write(self, name: str, stamp: str, content: bytes) -> None:
        """`name` comes from `place`."""
        self._files.write(self.path / name, _MARKS[Path(name).suffix].format(name, stamp).encode() + content)

    def names(self, folder: str) -> list[str]:
        try:
            return [f"{folder}/{name}".lstrip("/") for name in sorted(os.listdir(self.path / folder))]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def tidy(self, folder: str, keep: Collection[str] = ()) -> None:
        """Remove our other files from one folder, and the folder if they were all that it held."""
        names = self.names(folder)
        spent = [name for name in names if name not in keep and self.stamp(name) is not None]
        for name in spent:
            (self.path / name).unlink()
        if spent and spent == names and not (self.path / folder).is_symlink():
            (self.path / folder).rmdir()
