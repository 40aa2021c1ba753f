"""Which stage a change to `fleet.toml`, or to a trained model, reaches."""

from pvassets import spans
from pvassets.config import Fleet, Home, SiteConfig
from pvassets.digests import digest
from pvassets.intake.versions import day_versions, register_version
from pvassets.planning.progress import FLEET, NO_DAYS, Progress, load_progress, updating_progress
from pvassets.warehouse.files import Files, read_json

# The first stage that uses each key; later stages follow from it.
STAGE_KEYS = {
    "ingest": ("timezone", "capacity_kw"),
    "refit": (
        "timezone", "capacity_kw", "latitude", "longitude", "tilt", "azimuth", "reference_panel", "shade_method",
        "expected_power_method", "soilage_window_days", "panels", "panel_kind",
    ),
    "models": ("anomaly_method", "cleaning_preset"),
    "answers": ("tariff_per_kwh", "cleaning_cost", "stale_after_days", "dc_capacity_kw"),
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
    wanted[FLEET] = {"fleet": digest(fleet, register_version(home), home.events.exists() and home.events.read_bytes())}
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


def mark_changes(home: Home, fleet: Fleet) -> None:
    """Mark the work that changed readings and settings call for."""
    apply_settings(home, fleet)
    for site in fleet.sites:
        path = home.warehouse / "_state" / "seen" / f"{site}.json"
        seen, now = read_json(path), {day.isoformat(): version for day, version in day_versions(home, site).items()}
        if touched := spans.merged(spans.from_text([day, day]) for day in now if seen.get(day) != now[day]):
            with updating_progress(home, FLEET) as whole:
                whole.span = spans.hull([*touched, *filter(None, [whole.span])])
            with updating_progress(home, site) as progress:
                progress.span = spans.hull([*touched, *filter(None, [progress.span])])
                for span in touched:
                    progress.mark("ingest", span)
            Files(home.warehouse).write_json(path, now)
