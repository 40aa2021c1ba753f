"""A team's own Dagster project, which merges two fleets and feeds assets of its own from one of them."""

import json
import os
from pathlib import Path

import dagster as dg
import polars as pl

from pvassets.defs import fleet_definitions, on_parent_updated, site_day_partitions, site_partitions

FOLDER = Path(os.environ["HOST_FOLDER"])


@dg.asset(
    partitions_def=site_partitions("north"),
    ins={"daily_energy": dg.AssetIn(key_prefix="north")},
    automation_condition=on_parent_updated(),
)
def days_known(context: dg.AssetExecutionContext, daily_energy: pl.DataFrame) -> None:
    (FOLDER / f"{context.partition_key}.json").write_text(json.dumps(daily_energy["energy_kwh"].count()))


@dg.asset(
    partitions_def=site_day_partitions(FOLDER / "north", "north"),
    ins={"site_series": dg.AssetIn(key_prefix="north")},
    automation_condition=on_parent_updated(),
)
def peak(context: dg.AssetExecutionContext, site_series: pl.DataFrame) -> None:
    (FOLDER / f"{context.partition_key}.json").write_text(json.dumps(site_series["power_w"].max()))


class Lake(dg.ConfigurableResource):
    pass


defs = dg.Definitions.merge(
    fleet_definitions(FOLDER / "north", "north"),
    fleet_definitions(FOLDER / "south", "south", dg.multiprocess_executor.configured({"max_concurrent": 2})),
    dg.Definitions(
        assets=[days_known, peak],
        jobs=[
            dg.define_asset_job(
                "ingest",
                dg.AssetSelection.assets(["north", "daily_energy"], "days_known"),
                executor_def=dg.multiprocess_executor,
            )
        ],
        sensors=[
            dg.AutomationConditionSensorDefinition(
                "follow", target="*", minimum_interval_seconds=1, default_status=dg.DefaultSensorStatus.RUNNING
            )
        ],
        resources={"warehouse": Lake()},
    ),
)
