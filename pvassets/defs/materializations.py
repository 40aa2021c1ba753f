"""Telling Dagster what became of each partition of a step: green, green and skipped with the reason, or red."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import dagster as dg

from pvassets.defs.compute import Result
from pvassets.planning.graph import BY_SITE_AND_DAY, AssetFunction
from pvassets.planning.records import Outcome

# Dagster lists all of a run's partitions for each one that gets metadata of its own, so a long range shares its totals.
_MOST_OWN_METADATA = 32
Metadata = dict[str, Any]


class Materializations:
    """Partitions are keyed as in Dagster, and by None where the asset has none."""

    def __init__(self, context: dg.AssetExecutionContext, asset: AssetFunction) -> None:
        self._context, self._asset = context, asset
        self.keys = list(context.partition_keys) if context.assets_def.partitions_def else []
        prefix = next(iter(context.selected_asset_keys)).path[:-1]
        self._asset_keys = {table: dg.AssetKey([*prefix, table]) for table in asset.tables}
        self._counts: dict[str | None, Mapping[str, int]] = {}
        self._outcomes: dict[str | None, Outcome] = {}
        self._notes: dict[str | None, Metadata] = defaultdict(dict)
        self._failures: list[str] = []

    def add(self, key: str | None, result: Result) -> None:
        if result.outcome.failed:
            return self.fail(key, result)
        self.add_counts(key, result.outcome, {table: rows.height for table, rows in result.rows.items()})
        if (rows := result.rows[self._asset.name]).height == 1:
            figures = rows.row(0, named=True).items()
            self.note(key, {name: value for name, value in figures if isinstance(value, int | float)})

    def add_counts(self, key: str | None, outcome: Outcome, rows_by_table: Mapping[str, int]) -> None:
        self._outcomes[key], self._counts[key] = outcome, rows_by_table

    def note(self, key: str | None, metadata: Metadata) -> None:
        """More metadata, for the function's own table."""
        if metadata:
            self._notes[key].update(metadata)

    def fail(self, site: str | None, result: Result) -> None:
        self._failures.append(f"{site or 'fleet'}: {self._asset.name} failed: {result.outcome.reason}")
        self._context.log.error(f"{self._failures[-1]}\n{result.traceback or ''}".strip())

    def _metadata(self, table: str, key: str | None) -> Metadata:
        status, reason = self._outcomes.get(key, Outcome())
        count = "dagster/partition_row_count" if key else "dagster/row_count"
        metadata: Metadata = {count: self._counts.get(key, {}).get(table, 0)}
        if reason or self._asset.stage not in BY_SITE_AND_DAY:  # a day's event is kept for good, so it says the least
            metadata["status"] = status
        notes = self._notes.get(key, {}) if table == self._asset.name else {}
        return metadata | ({"reason": reason} if reason else {}) | notes

    def _shared_metadata(self, table: str, keys: list[str | None]) -> Metadata | None:
        first = self._metadata(table, keys[0])
        return first if all(self._metadata(table, key) == first for key in keys[1:]) else None

    def _skips(self) -> dict[str, list[str]]:
        """By reason, the sites that were skipped."""
        sites: dict[str, dict[str, None]] = defaultdict(dict)
        for key, outcome in self._outcomes.items():
            if outcome.reason:
                sites[outcome.reason][key.rpartition("|")[2] if key else "the fleet"] = None
        return {reason: list(found) for reason, found in sites.items()}

    def _totals(self, table: str) -> Metadata:
        totals: Metadata = {"rows_of_run": sum(counts[table] for counts in self._counts.values())}
        if len(outcomes := set(self._outcomes.values())) == 1:
            return totals | (outcome._asdict() if (outcome := outcomes.pop()).reason else {})
        return totals | {"skipped": dg.MetadataValue.json(self._skips())}

    def _log(self, table: str, keys: list[str | None]) -> None:
        for key in keys:
            metadata, partition = self._metadata(table, key), self._partition(key)
            self._context.log_event(dg.AssetMaterialization(self._asset_keys[table], None, metadata, partition))

    @staticmethod
    def _partition(key: str | None) -> str | None:
        day, of_site, site = (key or "").partition("|")
        return dg.MultiPartitionKey({"day": day, "site": site}) if of_site else key

    def _beyond_the_run(self) -> list[str | None]:
        """Neighbouring days that changed too; and days that a daemon with older definitions could not aim at."""
        partitions, aimed = self._context.assets_def.partitions_def, set(self.keys)
        if not isinstance(partitions, dg.MultiPartitionsDefinition):
            return []
        first = partitions.time_window_partitions_def.start.date().isoformat()
        return [key for key in self._outcomes if key and key >= first and key not in aimed]

    def events(self) -> Iterator[dg.MaterializeResult]:
        """A result stands for all of the run's partitions. So where some failed, the others are logged one by one."""
        context, beyond = self._context, self._beyond_the_run()
        if skips := self._skips():
            context.log.info("\n".join(f"Skipped {', '.join(sites)}: {reason}" for reason, sites in skips.items()))
        keys: list[str | None] = [*self.keys] or [None]
        few = len(keys) <= _MOST_OWN_METADATA or self._asset.stage in ("models", "answers")
        for table, asset_key in self._asset_keys.items():
            self._log(table, beyond)
            if self._failures or asset_key not in context.selected_asset_keys:  # its rows were written all the same
                self._log(table, [key for key in keys if key in self._outcomes])
            elif few and (shared := self._shared_metadata(table, keys)):
                yield dg.MaterializeResult(asset_key=asset_key, metadata=shared)
            else:
                for key in keys if few else self._notes:
                    context.add_asset_metadata(self._metadata(table, key), asset_key, key)
                yield dg.MaterializeResult(asset_key=asset_key, metadata={} if few else self._totals(table))

    def raise_failures(self) -> None:
        if self._failures:
            raise dg.Failure("\n".join(self._failures), allow_retries=False)
