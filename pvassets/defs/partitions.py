"""Partitions: dynamic sites, days from the fleet's earliest data, and the two crossed."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from pathlib import Path

import dagster as dg

from pvassets.config import Fleet, Home
from pvassets.defs.instance import open_instance
from pvassets.defs.names import PLAIN, KeyPrefix, Names
from pvassets.errors import ConfigError
from pvassets.intake.versions import fleet_span
from pvassets.planning.due import Work
from pvassets.spans import Span

RANGE_START, RANGE_END = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
# Days before the first partition have none of their own; a run that serves them names them in this tag.
EARLIER_DAYS = "pvassets/days"


def utc_today() -> date:
    return datetime.now(UTC).date()


@dataclass(frozen=True)
class Calendar:
    """The day partitions. A key is a site's local date; the partitions' own zone only sets how far they reach."""

    first: date
    end_offset: int = 2  # the local date runs up to 14 hours ahead of UTC

    @classmethod
    def of(cls, home: Home) -> "Calendar":
        today = utc_today()
        first, last = fleet_span(home) or (today, today)
        try:
            window = home.fleet().settings.partition_window_days
        except ConfigError:
            window = None  # the sensor reports the mistake; the lineage still loads
        if window:
            first = max(first, (today - timedelta(days=window)).replace(day=1))
        return cls(min(first, today - timedelta(days=2)), max(2, (last - today).days + 1))

    @cached_property
    def days(self) -> dg.DailyPartitionsDefinition:
        return dg.DailyPartitionsDefinition(start_date=self.first.isoformat(), end_offset=self.end_offset)

    def site_days(self, names: Names = PLAIN) -> dg.MultiPartitionsDefinition:
        return dg.MultiPartitionsDefinition({"site": site_partitions(names.prefix), "day": self.days})

    def range_tags(self, work: Work) -> dict[str, str]:
        """The run tags that aim a run at its partitions."""
        if work.days is None:
            return {RANGE_START: work.sites[0], RANGE_END: work.sites[-1]} if work.sites else {}
        first, last = (max(day, self.first).isoformat() for day in work.days)
        tags = {EARLIER_DAYS: "/".join(map(str, work.days))} if work.days[0] < self.first else {}
        if work.sites:
            first, last = site_day_key(work.sites[0], first), site_day_key(work.sites[-1], last)
        return {**tags, RANGE_START: str(first), RANGE_END: str(last)}


def site_partitions(key_prefix: KeyPrefix = None) -> dg.DynamicPartitionsDefinition:
    """The partitions of the assets that have one per site."""
    return dg.DynamicPartitionsDefinition(name=Names.of(key_prefix)("site"))


def day_partitions(home: Home | Path | str) -> dg.DailyPartitionsDefinition:
    """The fleet's days, from its earliest data."""
    return Calendar.of(Home.locate(home)).days


def site_day_partitions(home: Home | Path | str, key_prefix: KeyPrefix = None) -> dg.MultiPartitionsDefinition:
    """The partitions of the assets that have one per site and day."""
    return Calendar.of(Home.locate(home)).site_days(Names.of(key_prefix))


def site_day_key(site: str, day: str) -> str:
    return f"{day}|{site}"  # Dagster joins the dimensions in the order of their names


def split_keys(keys: Sequence[str]) -> tuple[list[str], Span]:
    """The sites and the days of a range of site x day keys."""
    days, sites = zip(*(key.split("|") for key in keys), strict=True)
    return list(dict.fromkeys(sites)), (date.fromisoformat(min(days)), date.fromisoformat(max(days)))


def register_sites(instance: dg.DagsterInstance, fleet: Fleet, names: Names = PLAIN) -> Sequence[str]:
    """Give each configured site its partition, and return all sites in partition order."""
    known = instance.get_dynamic_partitions(names("site"))
    if new := fleet.sites.keys() - set(known):
        # Sites of one zone get their days together, and only neighbours can share a run.
        instance.add_dynamic_partitions(names("site"), sorted(new, key=lambda site: (fleet.sites[site].timezone, site)))
        return instance.get_dynamic_partitions(names("site"))
    return known


def drop_site_partition(home: Home, site: str) -> None:
    """For a site that is gone. A host project's instance is its own to tidy."""
    if home.dagster.is_dir():
        with open_instance(home) as instance:
            instance.delete_dynamic_partition("site", site)
