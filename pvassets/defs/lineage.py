"""Dagster assets built from the declarations."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pvassets.defs.declare import BY_SITE, Declared
from pvassets.defs.io_manager import KEY
from pvassets.defs.partitions import SITES, Calendar
from pvassets.defs.registry import DECLARED, followers, parents
from pvassets.defs.step import Step
from pvassets.warehouse.inputs import tables_of
from pvassets.warehouse.tables import TABLES

GROUPS = {
    "scan": "ingest",
    "ingest": "ingest",
    "models": "site_models",
    "diagnoses": "diagnoses",
    "answers": "site_answers",
    "fleet": "fleet",
}


def _partitions(declared: Declared, calendar: Calendar) -> dg.PartitionsDefinition | None:
    if declared.stage in ("ingest", "diagnoses"):
        return calendar.site_days
    if declared.stage in BY_SITE:
        return SITES
    return calendar.days if declared.by_day else None


def _description(declared: Declared) -> str:
    paragraphs = [TABLES[declared.name].description]
    if declared.costly:
        paragraphs.append("Refitted weekly, when much history arrives, and on `pvassets run --refit`.")
    if read := tables_of(declared.compute):
        paragraphs.append(f"Reads {', '.join(f'`{table}`' for table in read)}.")
    paragraphs += [f"Also writes `{table}`. {TABLES[table].description}" for table in declared.outs]
    return "\n\n".join(paragraphs)


def _asset(declared: Declared, calendar: Calendar) -> dg.AssetsDefinition:
    columns = [dg.TableColumn(c.name, c.type, c.description) for c in TABLES[declared.name].columns]
    partitions = _partitions(declared, calendar)

    # For each input of a step, Dagster lists every upstream partition to version it, which for one site is every day
    # of its history. Site x day parents never share a run with other assets, so they are in the lineage only.
    inputs = [
        name
        for name in parents(declared)
        if partitions is calendar.site_days or _partitions(DECLARED[name], calendar) is not calendar.site_days
    ]

    @dg.op(
        name=declared.name,
        ins={name: dg.In(dg.Nothing) for name in inputs},
        out=dg.Out(io_manager_key=KEY, code_version=declared.code_version),
        required_resource_keys={KEY},
        tags={"dagster/priority": followers(declared)},  # a slow asset that none waits for must not hold up the rest
    )
    def compute(context: dg.OpExecutionContext) -> Iterator[dg.Output[Any]]:
        step = Step(declared, context)
        yield dg.Output(step.replacements())
        step.finish()

    spec = dg.AssetSpec(
        declared.name,
        deps=[
            dg.AssetDep(name, partition_mapping=dg.AllPartitionMapping() if declared.by_day else None)
            for name in parents(declared)
        ],
        description=_description(declared),
        group_name=GROUPS[declared.stage],
        kinds={"polars", "duckdb"},
        code_version=declared.code_version,
        partitions_def=partitions,
        metadata={"dagster/table_name": declared.name, "dagster/column_schema": dg.TableSchema(columns)},
    )
    return dg.AssetsDefinition(
        node_def=compute,
        specs=[spec],
        keys_by_input_name={name: dg.AssetKey(name) for name in inputs},
        keys_by_output_name={"result": spec.key},
        backfill_policy=dg.BackfillPolicy.single_run() if partitions else None,
    )


def build_assets(calendar: Calendar) -> list[dg.AssetsDefinition]:
    return [_asset(declared, calendar) for declared in DECLARED.values()]
