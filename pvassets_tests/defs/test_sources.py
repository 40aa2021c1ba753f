"""Sources in Dagster: the lineage, the sensor, and a team's own frame."""

import io

import dagster as dg
import pandas as pd
import polars as pl
import pytest

from pvassets.defs import fleet_definitions
from pvassets.defs.instance import open_instance
from pvassets_tests.fleets import JUNE, make_home, telemetry
from pvassets_tests.intake.sources.pulls import peaks


def tick_and_run(definitions, instance, sensor="sources_sensor", cursor=None):
    context = dg.build_sensor_context(instance, cursor, definitions=definitions)
    result = definitions.resolve_sensor_def(sensor).evaluate_tick(context)
    job = definitions.resolve_job_def(sensor.replace("sources_sensor", "pull_sources"))
    for request in result.run_requests:
        assert job.execute_in_process(request.run_config, instance, asset_selection=request.asset_selection).success
    return [key.path[-1] for request in result.run_requests for key in request.asset_selection], result.cursor


def test_the_sensor_launches_a_run_only_for_a_source_with_news_and_looks_no_sooner_than_asked(tmp_path):
    home = make_home(
        tmp_path, "a", toml='[sources.one]\nurl = "one/{site}.csv"\n[sources.t-2]\nurl = "two/{site}.csv"\n'
    )
    (tmp_path / "two").mkdir()
    definitions, instance = fleet_definitions(home), open_instance(home)
    assert tick_and_run(definitions, instance)[0] == ["one", "t-2"]
    pulled, cursor = tick_and_run(definitions, instance)
    (tmp_path / "two/a.csv").write_text(telemetry([0]))
    assert pulled == tick_and_run(definitions, instance, cursor=cursor)[0] == []
    assert tick_and_run(definitions, instance)[0] == ["t-2"]
    assert list(peaks(home, "a")) == [0]


@pytest.mark.parametrize("partitioned", [False, True])
def test_a_teams_frame_feeds_raw_telemetry_with_the_edge_in_the_lineage(tmp_path, partitioned):
    days = dg.DailyPartitionsDefinition(JUNE.isoformat(), end_date="2024-06-05") if partitioned else None
    todays = iter(range(3))

    @dg.asset(key_prefix="lake", partitions_def=days, io_manager_key="lake")
    def readings():
        text = telemetry([next(todays)], step_minutes=60)
        if partitioned:
            return pl.read_csv(text.encode(), try_parse_dates=True).with_columns(site=pl.lit("a"))
        return pd.read_csv(io.StringIO(text), index_col=0, parse_dates=True).assign(site="a")

    home = make_home(tmp_path / "home", "a", toml='[sources.team]\nasset = "lake/readings"\n')
    lake = {"lake": dg.FilesystemIOManager(base_dir=str(tmp_path / "lake"))}
    definitions = dg.Definitions.merge(fleet_definitions(home, "pv"), dg.Definitions([readings], resources=lake))
    assert readings.key in definitions.resolve_asset_graph().get_ancestor_asset_keys(
        dg.AssetKey(["pv", "raw_telemetry"])
    )
    instance = dg.DagsterInstance.ephemeral()
    for batch in ([0], [1, 2]) if partitioned else ([0], [1]):
        assert tick_and_run(definitions, instance, "pv_sources_sensor")[0] == []
        for number in batch:
            key = f"2024-06-0{number + 1}" if partitioned else None
            dg.materialize([readings], instance=instance, resources=lake, partition_key=key)
        assert tick_and_run(definitions, instance, "pv_sources_sensor")[0] == ["team"]
    assert peaks(home, "a") == dict.fromkeys(range(batch[-1] + 1), (24, 1000))
