"""An asset for each of `fleet.toml`'s sources, and the sensor that has them pulled."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import dagster as dg

from pvassets.config import Fleet, Home, SourceConfig
from pvassets.defs.names import Names
from pvassets.defs.runs import LAUNCHED, SOURCE_TAG, STAGE, fail_dead_runs
from pvassets.errors import ConfigError
from pvassets.intake.sources.pulling import has_news, pull
from pvassets.intake.sources.state import Position, SourceError, load_health, load_position

RETRIES = dg.RetryPolicy(max_retries=2, delay=1, backoff=dg.Backoff.EXPONENTIAL)
# By source, the key of its upstream asset, if it has one. Pairs, so that it can key a cache.
Upstreams = tuple[tuple[str, str | None], ...]
# A tick times out at 60 s. A source that is slower than this to look at is left to a run.
_LOOK_S = 20
_FAILED_POLL_S = 900  # a source that is down costs four red runs an hour, at most
_PAGE = 1000


def configured_sources(home: Home) -> Upstreams:
    try:
        return tuple((name, source.asset) for name, source in home.fleet().sources.items())
    except ConfigError:
        return ()  # the sensor reports the mistake; the lineage still loads


def _new_frames(instance: dg.DagsterInstance, source: SourceConfig, position: Position) -> dict[str, str]:
    """The upstream's partitions that were materialised since the position, each with its latest event, oldest first."""
    after, changed = int(position.seen.get("materialization", -1)), dict[str, str]()
    while True:
        wanted = dg.AssetRecordsFilter(dg.AssetKey.from_user_string(source.asset or ""), after_storage_id=after)
        page = instance.fetch_materializations(wanted, _PAGE, ascending=True)
        for record in page.records:
            changed.pop(record.partition_key or "", None)
            changed[record.partition_key or ""], after = str(record.storage_id), record.storage_id
        if not page.has_more:
            return changed


def source_asset(name: str, upstream: str | None, names: Names, resource: str) -> dg.AssetsDefinition:
    key = upstream and dg.AssetKey.from_user_string(upstream)

    @dg.multi_asset(
        name=names(f"pull_{name.replace('-', '__')}"),
        specs=[
            dg.AssetSpec(
                names.source_key(name),
                deps=[key] if key else [],
                description=f"What is new in [sources.{name}] of fleet.toml, taken into the register of files.",
                group_name=names("sources"),
            )
        ],
        required_resource_keys={resource},
        retry_policy=RETRIES,
    )
    def step(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        home = getattr(context.resources, resource).fleet_home
        fleet = home.fleet()
        if (source := fleet.sources.get(name)) is None:
            raise dg.Failure(
                fleet.source_problems.get(name, f"fleet.toml has no source {name!r}."), allow_retries=False
            )

        def load(partition: str) -> Any:
            return context.load_asset_value(key, partition_key=partition or None)

        try:
            pulled = pull(home, fleet, source, partial(_new_frames, context.instance, source) if key else None, load)
        except SourceError as error:
            raise dg.Failure(str(error), allow_retries=not error.lasting) from None
        if pulled.warning:
            context.log.warning(pulled.warning)
        return dg.MaterializeResult(metadata={"files": pulled.files, "refused": pulled.refused})

    return step


def _has_news(instance: dg.DagsterInstance, home: Home, fleet: Fleet, source: SourceConfig) -> bool:
    if source.asset:
        return bool(_new_frames(instance, source, load_position(home, source)))
    return has_news(home, fleet, source, _LOOK_S)


def sources_to_pull(
    instance: dg.DagsterInstance, home: Home, names: Names, sources: Upstreams, looked: dict[str, float]
) -> list[str]:
    """The sources that have news. `looked` has when each was last looked at, and is brought up to date."""
    fleet, now = home.fleet(), time.time()
    busy = {run.tags.get(SOURCE_TAG) for run in fail_dead_runs(instance, home, names.fleet)}
    due = []
    for source in (fleet.sources[name] for name, _ in sources if name in fleet.sources and name not in busy):
        health = load_health(home, source.name)
        resting = health.error and now - health.at < _FAILED_POLL_S and home.config.stat().st_mtime < health.at
        if not resting and (source.asset or now - looked.get(source.name, 0) >= source.poll_seconds):
            looked[source.name] = now
            due.append(source)
    with ThreadPoolExecutor(max(1, len(due))) as pool:
        news = pool.map(partial(_has_news, instance, home, fleet), due)
        return [source.name for source, found in zip(due, news, strict=True) if found]


def sources_sensor(
    home: Home, names: Names, sources: Upstreams, job: Any, config: dict[str, Any] | None
) -> dg.SensorDefinition:
    @dg.sensor(
        name=names("sources_sensor"),
        job=job,
        minimum_interval_seconds=10,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Looks at each source every `poll_seconds`, and launches a run of its own for each that has news."""
        looked = json.loads(context.cursor or "{}")
        requests = [
            dg.RunRequest(
                None,
                config,
                {LAUNCHED: "true", STAGE: "pull", SOURCE_TAG: name},
                asset_selection=[names.source_key(name)],
            )
            for name in sources_to_pull(context.instance, home, names, sources, looked)
        ]
        return dg.SensorResult(requests, None if requests else "No source has news.", json.dumps(looked))

    return sensor
