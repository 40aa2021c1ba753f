"""`fleet.toml`: its keys, their validation, and the layout of a fleet's home."""

import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

from pvassets import config_checks as checks
from pvassets.config_checks import COLUMN_NAMES as COLUMN_NAMES
from pvassets.config_checks import Check
from pvassets.errors import ConfigError
from pvassets.variables import expand, redact, variables_in

SITE_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,99}")


def _key(check: Check, default: Any = None) -> Any:
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True)
class PanelConfig:
    """One `[sites.ID.panels.NAME]` table."""

    capacity_kw: float | None = _key(checks.number(0.001))
    retired: date | None = field(default=None, metadata={"check": checks.day})


def _panels(value: Any) -> dict[str, PanelConfig]:
    if not isinstance(value, dict):
        raise ValueError("must be tables; write [sites.ID.panels.NAME] for each panel.")
    panels = {}
    for name, table in value.items():
        try:
            panels[name] = PanelConfig(**_checked(PanelConfig, table, _toml_key(name)))
        except ConfigError as error:
            raise ValueError(f"has a wrong entry: {str(error).removeprefix('fleet.toml: ')}") from None
    return panels


@dataclass(frozen=True)
class SiteConfig:
    """One `[sites.ID]` table; docs/configuration.md explains each key."""

    id: str
    timezone: str = field(metadata={"check": checks.zone})
    clock: str | None = _key(checks.zone)
    columns: Mapping[str, str] = field(default_factory=dict, metadata={"check": checks.columns})
    stamps: str = _key(checks.one_of("start", "end"), "start")
    date_order: str | None = _key(checks.one_of("dmy", "mdy", "ymd"))
    decimal: str | None = _key(checks.one_of(".", ","))
    encoding: str | None = _key(checks.encoding)
    sheet: str | None = _key(checks.text)
    latitude: float | None = _key(checks.number(-90, 90))
    longitude: float | None = _key(checks.number(-180, 180))
    tilt: float | None = _key(checks.number(0, 90))
    azimuth: float | None = _key(checks.number(0, 360))
    capacity_kw: float | None = _key(checks.number(0.001))
    reference_panel: str | None = _key(checks.text)
    shade_method: str = _key(checks.one_of("auto", "paper"), "auto")
    expected_power_method: str = _key(
        checks.one_of("auto", "mean", "linear", "forest", "pyranometer", "reference_panel"), "auto"
    )
    anomaly_method: str = _key(checks.one_of("auto", "gao"), "auto")
    cleaning_preset: str = _key(checks.one_of("auto", "vit_10s", "vi_100s", "vit_300s"), "auto")
    soilage_window_days: int = _key(checks.one_of(10, 20), 20)
    tariff_per_kwh: float | None = _key(checks.number(0))
    cleaning_cost: float | None = _key(checks.number(0))
    stale_after_days: int = _key(checks.number(1, whole=True), 3)
    member: str | None = _key(checks.text)
    also_named: tuple[str, ...] = _key(checks.names, ())
    dc_capacity_kw: float | None = _key(checks.number(0.001))
    panel_kind: str | None = _key(checks.one_of("panel", "string", "inverter"))
    panels: Mapping[str, PanelConfig] = field(default_factory=dict, metadata={"check": _panels})

    @property
    def clock_zone(self) -> str:
        """The zone of stamps that carry none."""
        return self.clock or self.timezone


@dataclass(frozen=True)
class FleetSettings:
    """The `[fleet]` table."""

    regions: int | None = _key(checks.number(1, whole=True))
    soilage_method: str = _key(checks.one_of("auto", "paper"), "auto")
    currency: str | None = _key(checks.text)
    webhook_url: str | None = _key(checks.url)
    settle_seconds: float = _key(checks.number(0, 3600), 2.0)
    partition_window_days: int | None = _key(checks.number(7, whole=True))
    weather: str | None = _key(checks.one_of("open-meteo", "nasa-power"))
    history_days: float = _key(checks.number(0), 30.0)
    weather_url: str | None = _key(checks.url)


# The reading keys that a file, or a source, may have of its own. The zone defines the site's days, so it is not one.
FILE_KEYS = ("clock", "columns", "stamps", "date_order", "decimal", "encoding", "sheet", "member")
# These hold their `${NAME}`s until the source is pulled, so that no secret is ever part of the settings.
_FILLED_IN_LATE = ("url", "database", "query", "options")


@dataclass(frozen=True)
class SourceConfig:
    """One `[sources.NAME]` table; docs/sources.md explains each key. `flags` has its FILE_KEYS."""

    name: str
    url: str | None = _key(checks.text)
    database: str | None = _key(checks.text)
    query: str | None = _key(checks.query)
    asset: str | None = _key(checks.text)
    site: str | None = _key(checks.text)
    options: Mapping[str, Any] = field(default_factory=dict, metadata={"check": checks.table})
    lookback_days: int = _key(checks.number(0, 3660, whole=True), 3)
    poll_seconds: float = _key(checks.number(1), 60.0)
    timeout_seconds: float = _key(checks.number(0.1), 120.0)
    flags: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Fleet:
    """A whole `fleet.toml`. A site with a wrong key is in `problems` and not in `sites`, so the others go on.

    `unsorted` holds the defaults, which read the files that lie in no site's folder.
    """

    settings: FleetSettings = field(default_factory=FleetSettings)
    sites: Mapping[str, SiteConfig] = field(default_factory=dict)
    problems: Mapping[str, str] = field(default_factory=dict)
    unsorted: SiteConfig = field(default_factory=lambda: SiteConfig("", "UTC"))
    sources: Mapping[str, SourceConfig] = field(default_factory=dict)
    source_problems: Mapping[str, str] = field(default_factory=dict)


def _checked(kind: type, table: Any, place: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ConfigError(f"fleet.toml: {place} must be a table; write [{place}] with its keys below it.")
    known = {f.name: f.metadata["check"] for f in fields(kind) if f.metadata}
    values = {}
    for key, value in table.items():
        if key not in known:
            hint = checks.suggest(key, known) or f" Remove it, or use one of {', '.join(known)}."
            if isinstance(value, dict):
                hint += ' A site id with a dot needs quotes: [sites."a.b"].'
            raise ConfigError(f"fleet.toml: {place}.{key} is not a known key.{hint}")
        try:
            values[key] = known[key](value if kind is SourceConfig and key in _FILLED_IN_LATE else expand(value))
        except ValueError as error:
            raise ConfigError(f"fleet.toml: {place}.{key} {redact(str(error), {key: value})}") from None
    return values


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name)


def site_key(site: str) -> str:
    """A site's table name as `fleet.toml` spells it."""
    return f"sites.{_toml_key(site)}"


def parse_site(site: str, table: Any, defaults: Mapping[str, Any] | None = None) -> SiteConfig:
    """Validate one site's table."""
    place = site_key(site)
    if not SITE_ID.fullmatch(site):
        raise ConfigError(
            f"fleet.toml: {place} is no valid site id. Start with a letter or digit, "
            "then use at most 99 letters, digits, '_', '.' and '-'."
        )
    values = {**(defaults or {}), **_checked(SiteConfig, table, place)}
    if "timezone" not in values:
        raise ConfigError(
            f"fleet.toml: {place}.timezone is missing; it defines the site's days. "
            f'Under [{place}] add a line such as timezone = "America/Denver".'
        )
    if values.get("expected_power_method") == "reference_panel" and "reference_panel" not in values:
        raise ConfigError(f"fleet.toml: {place}.reference_panel is missing; name the panel to compare with.")
    return SiteConfig(id=site, **values)


def _parse_source(name: str, table: Any) -> SourceConfig:
    place = f"sources.{_toml_key(name)}"
    if not re.fullmatch(r"[A-Za-z0-9_]{1,64}", name.replace("-", "_")):
        raise ConfigError(f"fleet.toml: {place} is no valid name. Use at most 64 letters, digits, '_' and '-'.")
    flags = {key: table[key] for key in FILE_KEYS if isinstance(table, dict) and key in table}
    own = {key: value for key, value in table.items() if key not in flags} if flags else table
    source = SourceConfig(name, **_checked(SourceConfig, own, place), flags=_checked(SiteConfig, flags, place))
    if sum(map(bool, (source.url, source.database, source.asset))) != 1 or bool(source.database) != bool(source.query):
        raise ConfigError(
            f"fleet.toml: {place} needs a url, or a database with a query, or an asset; only one of them."
        )
    return source


def _parse_sources(tables: Any) -> tuple[dict[str, SourceConfig], dict[str, str]]:
    if not isinstance(tables, dict):
        raise ConfigError("fleet.toml: sources must be tables; write [sources.NAME] for each source.")
    sources, problems = {}, {}
    for name, table in tables.items():
        try:
            sources[name] = _parse_source(name, table)
        except ConfigError as error:
            problems[name] = str(error)
    return sources, problems


def parse_fleet(text: str) -> Fleet:
    """Validate the text of a `fleet.toml`."""
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"fleet.toml is not valid TOML: {error}. Mend that line; text needs quotes.") from None
    sections = ("sites", "defaults", "fleet", "sources")
    for key in document.keys() - set(sections):
        raise ConfigError(
            f"fleet.toml: {key} is not a known table; use [sites.ID], [defaults], [fleet] or [sources.NAME]."
            f"{checks.suggest(key, sections)}"
        )
    settings = FleetSettings(**_checked(FleetSettings, document.get("fleet", {}), "fleet"))
    defaults = _checked(SiteConfig, document.get("defaults", {}), "defaults")
    tables = document.get("sites", {})
    if not isinstance(tables, dict):
        raise ConfigError("fleet.toml: sites must be tables; write [sites.ID] for each site.")
    spellings = Counter(site.lower() for site in tables)
    sites, problems = {}, {}
    for site, table in tables.items():
        try:
            if spellings[site.lower()] > 1:
                raise ConfigError(f"fleet.toml: {site_key(site)} differs from another site by case alone. Rename one.")
            sites[site] = parse_site(site, table, defaults)
        except ConfigError as error:
            problems[site] = str(error)
    unsorted = SiteConfig(**{"id": "", "timezone": "UTC", **defaults})
    return Fleet(settings, sites, problems, unsorted, *_parse_sources(document.get("sources", {})))


@lru_cache(maxsize=4)
def _parsed(text: str, *_values_of_variables: str | None) -> Fleet:
    """Every step asks for the settings, and a large fleet's take a tenth of a second to parse."""
    return parse_fleet(text)


@dataclass(frozen=True)
class Home:
    """The folder that a fleet lives in."""

    path: Path

    @classmethod
    def locate(cls, path: "str | Path | Home | None" = None) -> "Home":
        """The given folder, else `PVASSETS_HOME`, else the current one."""
        path = path.path if isinstance(path, Home) else path
        return cls(Path(path or os.environ.get("PVASSETS_HOME") or ".").expanduser().resolve())

    @property
    def config(self) -> Path:
        return self.path / "fleet.toml"

    @property
    def inbox(self) -> Path:
        return self.path / "inbox"

    @property
    def warehouse(self) -> Path:
        return self.path / "warehouse"

    @property
    def report(self) -> Path:
        return self.path / "report"

    @property
    def events(self) -> Path:
        return self.path / "events.csv"

    @property
    def models(self) -> Path:
        return self.path / "models"

    @property
    def dagster(self) -> Path:
        return self.path / "dagster"

    def config_text(self) -> str:
        try:
            return self.config.read_text(encoding="utf-8-sig")
        except (FileNotFoundError, NotADirectoryError):
            raise ConfigError(
                f"{self.config} does not exist. Start a fleet with `pvassets add FILE --site ID --timezone ZONE`, "
                "or name its folder with --home."
            ) from None
        except UnicodeDecodeError as error:
            raise ConfigError(f"{self.config}: byte {error.start} is not UTF-8. Save the file as UTF-8.") from None

    def fleet(self) -> Fleet:
        text = self.config_text()
        return _parsed(text, *(os.environ.get(name) for name in variables_in(text)))
