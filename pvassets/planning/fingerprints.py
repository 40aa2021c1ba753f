"""What each asset would be made from now: its code version, its settings and the versions of what it reads."""

from collections.abc import Iterable, Mapping
from datetime import date
from functools import cached_property

from pvassets.config import Fleet, Home
from pvassets.digests import digest
from pvassets.intake import versions
from pvassets.planning.graph import BY_SITE_AND_DAY, FILES, READINGS, SCOPE, AssetFunction, Graph
from pvassets.planning.records import FLEET, Day, Record, load_days, load_records
from pvassets.planning.settings import TrainedModels, stage_settings, trained_models
from pvassets.spans import DAY

MISSING = Record()
_DAY_DIGITS = 12  # enough to tell one day's versions apart, and a record has thousands of days


class FleetState:
    """A fleet's settings and records as they stand now. Sites are loaded when they are first asked for."""

    def __init__(self, graph: Graph, home: Home, fleet: Fleet) -> None:
        self.graph, self.home, self.fleet = graph, home, fleet
        self.records = load_records(home, FLEET)
        self._sites: dict[str, SiteState] = {}

    @cached_property
    def models(self) -> TrainedModels:
        return trained_models(self.home)

    def site(self, site: str) -> "SiteState":
        if site not in self._sites:
            self._sites[site] = SiteState(self, site)
        return self._sites[site]

    def record(self, name: str) -> Record:
        return self.records.get(name, MISSING)

    def fingerprint(self, asset: AssetFunction) -> str:
        """Of an asset that has no sites."""
        outside = asset.outside and asset.outside(self.home, self.fleet)
        if asset.name == FILES:
            outside = versions.register_version(self.home)
        read = [
            self.record(parent).version
            if self.graph[parent].stage in ("scan", "fleet")
            else [self.site(site).version(parent) for site in self.fleet.sites]
            for parent in self.graph.parents[asset.name]
        ]
        return digest(asset.code_version, self._settings, outside, read)

    @cached_property
    def _settings(self) -> str:
        return digest(self.fleet)


class SiteState:
    """One site's records, and the fingerprints that its assets would have if they were computed now."""

    def __init__(self, fleet: FleetState, site: str) -> None:
        self.graph, self.home, self.fleet, self.site = fleet.graph, fleet.home, fleet, site
        self.records = load_records(self.home, site)
        self._days: dict[str, dict[date, Day]] = {}

    def record(self, name: str) -> Record:
        return self.records.get(name, MISSING)

    def days(self, name: str) -> dict[date, Day]:
        if name not in self._days:
            self._days[name] = load_days(self.home, self.site, name) if name in self.records else {}
        return self._days[name]

    @cached_property
    def readings(self) -> str | None:
        """The version of all its readings; None where it never had any."""
        return versions.site_version(self.home, self.site)

    @cached_property
    def _settings(self) -> dict[str, str]:
        return stage_settings(self.fleet.fleet.sites[self.site], self.fleet.models)

    def version(self, name: str) -> str:
        if self.graph[name].stage == "scan":
            return self.fleet.record(name).by_site.get(self.site, "")
        return self.record(name).version

    def _own(self, asset: AssetFunction) -> tuple[object, ...]:
        outside = asset.outside and asset.outside(self.home, self.fleet.fleet)
        return asset.code_version, self._settings[asset.stage], outside

    def _parents(self, asset: AssetFunction) -> list[str]:
        """Less the two that change with every new file, and say nothing of what the rows will be."""
        return [name for name in self.graph.parents[asset.name] if name not in (FILES, SCOPE)]

    def fingerprint(self, asset: AssetFunction) -> str:
        """For an asset with a partition per day, that of all its days together."""
        readings = self.readings if asset.name == READINGS else None
        return digest(self._own(asset), readings, [self.version(name) for name in self._parents(asset)])

    def recipe(self, asset: AssetFunction) -> str:
        """All that makes a costly asset but the days' data: code, settings, events, and which of its inputs failed."""
        parts: list[object] = []
        for name in sorted(self.graph.ancestors[asset.name] - {FILES}):
            above = self.graph[name]
            if above.stage == "scan":
                parts.append(self.version(name))
            else:  # a service that is down leaves its earlier days, which are as good as ever
                parts.append((self._own(above), self.record(name).failed and not above.outside))
        return digest(self._own(asset), parts)

    def sources(self, asset: AssetFunction) -> list[str]:
        """The assets above it through which days of data come in: the readings, and the weather."""
        above = [self.graph[name] for name in sorted(self.graph.ancestors[asset.name])]
        return [one.name for one in above if one.name == READINGS or (one.outside and one.stage != "scan")]

    def changed_days(self, asset: AssetFunction) -> int:
        """How many days have changed since a costly asset was fitted."""
        seen = self.record(asset.name).seen
        counts = [sum(r > seen.get(name, 0) for r in self.record(name).revisions) for name in self.sources(asset)]
        return max(counts, default=0)

    def reach(self, asset: AssetFunction) -> int:
        """How many days on each side a day's readings can change."""
        return asset.reach(self.home, self.site) if asset.reach else 0

    @cached_property
    def _reading_days(self) -> dict[date, str]:
        return versions.day_versions(self.home, self.site)

    def domain(self, asset: AssetFunction) -> set[date]:
        """The days for which a day asset can have rows."""
        if asset.name == READINGS:
            return set(self._reading_days)
        above = [self.graph[name] for name in self._parents(asset)]
        return set().union(*(self.days(one.name) for one in above if one.stage in BY_SITE_AND_DAY))

    def day_fingerprints(self, asset: AssetFunction, days: Iterable[date]) -> dict[date, str]:
        if asset.name == READINGS:
            own = digest(self._own(asset))
            return {day: digest(own, self._reading_days[day])[:_DAY_DIGITS] for day in days}
        whole: list[object] = []
        fits: list[tuple[Mapping[date, Day], Day]] = []
        daily: list[dict[date, str]] = []
        for name in self._parents(asset):
            if self.graph[name].costly:
                fits.append((self.days(name), Day(self.version(name))))
            elif self.graph[name].stage in BY_SITE_AND_DAY or name in self.sources(asset):
                daily.append({day: known.version for day, known in self.days(name).items()})
            else:
                whole.append(self.version(name))
        own = digest(self._own(asset), whole, self.reach(asset))
        window = [DAY * offset for offset in range(-asset.context_days, 1)]
        prints = {}
        for day in days:
            near = [day + offset for offset in window]
            read = [known.get(other, "") for known in daily for other in near]
            fitted = [known.get(day, latest).fingerprint for known, latest in fits]
            prints[day] = digest("|".join([own, *read, *fitted]))[:_DAY_DIGITS]
        return prints
