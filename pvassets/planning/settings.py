"""Which stage a change to `fleet.toml`, or to a trained model, reaches."""

from pvassets.config import Fleet, Home, SiteConfig
from pvassets.digests import digest
from pvassets.planning.progress import FLEET, NO_DAYS, Progress, load_progress, updating_progress

# The first stage that uses each key; later stages follow from it.
STAGE_KEYS = {
    "ingest": ("timezone", "capacity_kw"),
    "refit": (
        "timezone", "capacity_kw", "latitude", "longitude", "tilt", "azimuth", "reference_panel", "shade_method",
        "expected_power_method", "soilage_window_days",
    ),
    "models": ("anomaly_method", "cleaning_preset"),
    "answers": ("tariff_per_kwh", "cleaning_cost", "stale_after_days"),
}  # fmt: skip


def _trained_models(home: Home) -> list[tuple[str, str, int]]:
    """Each model that the user trained: its site ("" for all), its name and its age."""
    return [
        ("" if path.parent == home.models else path.stem, str(path.relative_to(home.models)), path.stat().st_mtime_ns)
        for path in sorted(home.models.rglob("*.npz"))
    ]


def _stage_digests(site: SiteConfig, models: list[tuple[str, str, int]]) -> dict[str, str]:
    values: dict[str, list[object]] = {
        stage: [getattr(site, key) for key in keys] for stage, keys in STAGE_KEYS.items()
    }
    values["models"] += [model for model in models if model[0] in ("", site.id)]
    return {stage: digest(parts) for stage, parts in values.items()}


def changed_settings(home: Home, fleet: Fleet, progress: dict[str, Progress]) -> dict[str, dict[str, str]]:
    """The new digests of each site in `progress` whose settings have changed, and of the fleet."""
    models = _trained_models(home)
    wanted = {site: _stage_digests(fleet.sites[site], models) for site in progress if site != FLEET}
    wanted[FLEET] = {"fleet": digest(fleet)}
    return {site: digests for site, digests in wanted.items() if digests != progress[site].settings}


def apply_settings(home: Home, fleet: Fleet) -> None:
    """Mark the work that changed settings call for."""
    known = {site: load_progress(home, site) for site in [*fleet.sites, FLEET]}
    for site, digests in changed_settings(home, fleet, known).items():
        with updating_progress(home, site) as progress:
            for stage, value in digests.items():
                if site == FLEET:
                    progress.mark("fleet", NO_DAYS)
                elif progress.span and progress.settings.get(stage, value) != value:
                    progress.mark(stage, progress.span)
            progress.settings = digests
