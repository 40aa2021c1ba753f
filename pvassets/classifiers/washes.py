"""The cleaning detectors in force: the shipped ones, and those trained on a site's own log."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from pvassets.analysis.washes.detector import Detector
from pvassets.classifiers.store import load_arrays, shipped_path, user_path
from pvassets.config import Home
from pvassets.errors import PvassetsError


def _load(path: Path) -> Detector:
    try:
        return Detector.from_arrays(load_arrays(path))
    except KeyError:
        raise PvassetsError(
            f"{path} is no cleaning model. Delete it, or make it again with `pvassets train cleaning`."
        ) from None


def preset_path(preset: str) -> Path:
    return shipped_path(f"cleaning_{preset}")


@cache
def shipped_detector(preset: str) -> Detector:
    """A preset's detector, trained on simulation alone."""
    return replace(_load(preset_path(preset)), guarded=True)


def own_detector(home: Home, site: str) -> Detector | None:
    """The detector that `pvassets train cleaning` made for this site, if any."""
    path = user_path(home, "cleaning", site)
    return _load(path) if path.is_file() else None
