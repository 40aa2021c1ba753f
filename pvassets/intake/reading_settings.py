"""The settings under which a file is read: its site's, but for the flags that came with it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from pvassets.config import FILE_KEYS, Fleet, SiteConfig
from pvassets.digests import digest
from pvassets.intake.register import Version
from pvassets.readers.limits import READER_VERSION

_READING_KEYS = ("timezone", "also_named", *FILE_KEYS)


def folder_settings(fleet: Fleet, folder: str) -> SiteConfig | None:
    return fleet.sites.get(folder) if folder else fleet.unsorted


def with_flags(site: SiteConfig, flags: Mapping[str, Any]) -> SiteConfig:
    own = {key: value for key, value in flags.items() if key in FILE_KEYS}
    if "columns" in own:
        own["columns"] = {**site.columns, **own["columns"]}
    return replace(site, **own) if own else site


def sites_with_flags(fleet: Fleet, flags: Mapping[str, Any]) -> Mapping[str, SiteConfig]:
    """Of the sites that a file names, only the keys about time are used."""
    if not flags.keys() & {"clock", "stamps"}:
        return fleet.sites
    return {name: with_flags(site, flags) for name, site in fleet.sites.items()}


def settings_digests(fleet: Fleet) -> Callable[[str, Version], str]:
    """A function from a folder and its version to a digest, which changes when that must be read again."""
    other_names = sorted((name, site.id) for site in fleet.sites.values() for name in site.also_named)

    @cache
    def of_sites(has_strangers: bool, *sites: str) -> str:
        configs = [folder_settings(fleet, site) for site in sorted(set(sites))]
        keys = [config and [getattr(config, key) for key in _READING_KEYS] for config in configs]
        return digest(READER_VERSION, keys, has_strangers and other_names)

    return lambda folder, version: of_sites(bool(version.strangers), folder, *version.sites, *version.strangers)
