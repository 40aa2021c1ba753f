"""Which stage a change to `fleet.toml`, or to a trained model, reaches."""

import hashlib
from dataclasses import fields
from functools import cache
from pathlib import Path

from pvassets.config import Home, SiteConfig
from pvassets.digests import digest
from pvassets.planning.graph import SITE_STAGES

# The first stage that uses each key; later stages may use it too. A key that is not listed reaches them all.
FIRST_USE = {
    # These reach the stages through the readings that they change.
    "reading": (
        "id", "also_named", "clock", "columns", "stamps", "date_order", "decimal", "encoding", "sheet", "member",
    ),
    "ingest": ("timezone", "capacity_kw"),
    "models": (
        "latitude", "longitude", "tilt", "azimuth", "reference_panel", "shade_method", "expected_power_method",
        "soilage_window_days", "panels", "panel_kind",
    ),
    "diagnoses": ("anomaly_method", "cleaning_preset"),
    "answers": ("tariff_per_kwh", "cleaning_cost", "stale_after_days", "dc_capacity_kw"),
}  # fmt: skip
_STAGE_OF_KEY = {key: stage for stage, keys in FIRST_USE.items() for key in keys}
_UNSET = SiteConfig("", "")

# The site that a trained model is for ("" for all), and a digest of it.
TrainedModels = list[tuple[str, str]]


@cache
def _content(path: Path, _modified_ns: int) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def trained_models(home: Home) -> TrainedModels:
    return [
        ("" if path.parent == home.models else path.stem, _content(path, path.stat().st_mtime_ns))
        for path in sorted(home.models.rglob("*.npz"))
    ]


def stage_settings(site: SiteConfig, models: TrainedModels) -> dict[str, str]:
    """For each stage, a digest of the settings that it may use. Defaults are left out, so a new key changes none."""
    given = {key.name: getattr(site, key.name) for key in fields(site)}
    given = {key: value for key, value in given.items() if value != getattr(_UNSET, key)}
    used: list[object] = []
    digests: dict[str, str] = {}
    for stage in SITE_STAGES:
        used += [item for item in given.items() if _STAGE_OF_KEY.get(item[0], "ingest") == stage]
        if stage == "diagnoses":
            used += [model for model in models if model[0] in ("", site.id)]
        digests[stage] = digest(used)
    return digests
