"""Trained models as `.npz` files of plain arrays: loading one runs no code."""

import io
import os
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pvassets.config import Home
from pvassets.errors import PvassetsError

FORMAT_VERSION = 1
_VERSION_KEY = "format_version"


def shipped_path(kind: str) -> Path:
    """Where the model that comes with the package lives."""
    return Path(__file__).with_name(f"{kind}.npz")


def user_path(home: Home, kind: str, site: str | None = None) -> Path:
    """Where a user's model lives: for one site, or for the whole fleet."""
    return home.models / kind / f"{site}.npz" if site else home.models / f"{kind}.npz"


def find_model(kind: str, home: Home | None = None, site: str | None = None) -> Path:
    """The model in force: the site's own, else the fleet's, else the shipped one."""
    candidates = [user_path(home, kind, site), user_path(home, kind)] if home else []
    return next((path for path in candidates if path.is_file()), shipped_path(kind))


def save_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Replace `path` atomically. Equal arrays give equal bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, array in sorted({**arrays, _VERSION_KEY: np.asarray(FORMAT_VERSION)}.items()):
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            # A bare ZipInfo has a fixed date, where np.savez would stamp the time of writing.
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED, 9)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
            draft = Path(folder) / "draft"
            with draft.open("wb") as file:
                file.write(content.getvalue())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise PvassetsError(f"{path} cannot be written: {error.strerror}. Check its folder and the disk.") from None


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read a file that `save_arrays` wrote."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        version = int(arrays.pop(_VERSION_KEY))
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise PvassetsError(
            f"{path} is not a readable pvassets model ({error}). Delete it, or make it again with `pvassets train`."
        ) from None
    if version != FORMAT_VERSION:
        raise PvassetsError(
            f"{path} has model format {version}, and this release reads format {FORMAT_VERSION}. "
            "Make it again with `pvassets train`, or use the release that wrote it."
        )
    return arrays
