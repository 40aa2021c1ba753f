"""The asset functions as Dagster assets: every table an asset, and every read an edge."""

from collections.abc import Iterator, Sequence

import dagster as dg

from pvassets.defs.names import Names
from pvassets.defs.partitions import Calendar, site_partitions
from pvassets.defs.registry import ASSETS
from pvassets.defs.steps import materialize
from pvassets.planning.graph import BY_SITE_AND_DAY, FILES, AssetFunction
from pvassets.warehouse.tables import TABLES

GROUPS = {
    "scan": "ingest",
    "ingest": "ingest",
    "models": "site_models",
    "diagnoses": "diagnoses",
    "answers": "site_answers",
    "fleet": "fleet",
}
RESOURCE = "warehouse"
_COSTLY = "\n\nRefitted weekly, when much history arrives, and on `pvassets run --refit`."


def _spec(
    asset: AssetFunction,
    table: str,
    partitions: dg.PartitionsDefinition | None,
    names: Names,
    sources: Sequence[dg.AssetKey],
) -> dg.AssetSpec:
    columns = [dg.TableColumn(column.name, column.type, column.description) for column in TABLES[table].columns]
    every_site = dg.AllPartitionMapping() if asset.by_day else None
    # A function's other tables come out of its first, so that selecting all below that one reaches their readers.
    reads = asset.reads if table == asset.name else (asset.name, *asset.reads)
    return dg.AssetSpec(
        names.key(table),
        deps=[*(dg.AssetDep(names.key(read), partition_mapping=every_site) for read in reads), *sources],
        description=TABLES[table].description + _COSTLY * asset.costly,
        group_name=names(GROUPS[asset.stage]),
        kinds={"polars", "duckdb"},
        code_version=asset.code_version,
        partitions_def=partitions,
        metadata={"dagster/table_name": table, "dagster/column_schema": dg.TableSchema(columns)},
    )


def _waits_for(asset: AssetFunction) -> list[str]:
    """The tables whose steps must come first in a run. The others never share one with it, and are edges only.

    For each input of a step, Dagster lists every upstream partition, which for one site is every day of its history.
    """
    if asset.stage in BY_SITE_AND_DAY:
        return list(asset.reads)
    return [table for table in asset.reads if ASSETS[ASSETS.writer[table]].stage not in BY_SITE_AND_DAY]


def _multi_asset(
    asset: AssetFunction, partitions: dg.PartitionsDefinition | None, names: Names, sources: Sequence[dg.AssetKey]
) -> dg.AssetsDefinition:
    inputs = {table: names.key(table) for table in _waits_for(asset)}
    inputs |= {f"source_{number}": key for number, key in enumerate(sources)}
    resource = names(RESOURCE)

    @dg.op(
        name=names(asset.name),
        ins={name: dg.In(dg.Nothing) for name in inputs},
        out={
            table: dg.Out(io_manager_key=resource, code_version=asset.code_version, is_required=False)
            for table in asset.tables
        },
        required_resource_keys={resource},
    )
    def step(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult]:
        yield from materialize(context, asset, getattr(context.resources, resource).fleet_home)

    return dg.AssetsDefinition(
        node_def=step,
        specs=[_spec(asset, table, partitions, names, sources) for table in asset.tables],
        keys_by_input_name=inputs,
        keys_by_output_name={table: names.key(table) for table in asset.tables},
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run() if partitions else None,
    )


def build_assets(calendar: Calendar, names: Names, sources: Sequence[dg.AssetKey]) -> list[dg.AssetsDefinition]:
    sites, site_days = site_partitions(names.prefix), calendar.site_days(names)
    by_stage = {"ingest": site_days, "models": sites, "diagnoses": site_days, "answers": sites}
    return [
        _multi_asset(
            asset,
            calendar.days if asset.by_day else by_stage.get(asset.stage),
            names,
            sources if asset.name == FILES else (),
        )
        for asset in ASSETS.values()
    ]
