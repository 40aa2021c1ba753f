"""A fleet's names in Dagster. A key prefix goes before each, so that fleets and a host project can live together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import dagster as dg

from pvassets.errors import ConfigError

KeyPrefix = str | Sequence[str] | None


@dataclass(frozen=True)
class Names:
    prefix: tuple[str, ...] = ()

    @classmethod
    def of(cls, key_prefix: KeyPrefix) -> "Names":
        parts = key_prefix.split("/") if isinstance(key_prefix, str) else list(key_prefix or ())
        if not all(re.fullmatch(r"\w+", part, re.ASCII) for part in parts):
            raise ConfigError(f"key_prefix is {key_prefix!r}; it also names jobs, so use letters, digits and '_'.")
        return cls(tuple(parts))

    def __call__(self, name: str) -> str:
        """Of a job, op, group, sensor, schedule, resource or set of partitions."""
        return "_".join([*self.prefix, name])

    def key(self, table: str) -> dg.AssetKey:
        return dg.AssetKey([*self.prefix, table])

    def source_key(self, source: str) -> dg.AssetKey:
        return dg.AssetKey([*self.prefix, "sources", source])

    @property
    def fleet(self) -> str:
        """What the fleet's runs are tagged with."""
        return "_".join(self.prefix)


PLAIN = Names()
