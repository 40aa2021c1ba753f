from itertools import pairwise

import dagster as dg
import polars as pl
import pytest

from pvassets.defs import fleet_definitions, site_partitions
from pvassets.defs.registry import ASSETS
from pvassets.warehouse.inputs import tables_of
from pvassets.warehouse.tables import TABLES
from pvassets_tests.fleets import instance_of, make_home, query

STAGES = ["scan", "ingest", "models", "diagnoses", "answers", "fleet"]


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    definitions = fleet_definitions(make_home(tmp_path_factory.mktemp("lineage")))
    dg.Definitions.validate_loadable(definitions)
    return definitions.resolve_asset_graph()


@pytest.mark.parametrize(
    "chain",
    [
        "raw_telemetry clean_telemetry power_matrix clear_days site_model soiling soiling_corrected_power shade_input "
        "shade_components shade_loss work_list fleet_report",
        "shade_components loss_ledger work_list",
        "clean_telemetry site_profile",
        "clean_telemetry daily_energy soilage_clusters",
        "power_matrix sun_times",
        "clean_telemetry panel_models expected_power panel_faults incidents",
        "expected_power anomaly_intervals",
        "weather_regions soilage_clusters analysis_status",
    ],
)
def test_the_lineage_runs_from_files_to_answers(graph, chain):
    for upstream, downstream in pairwise(chain.split()):
        assert dg.AssetKey(upstream) in graph.get_ancestor_asset_keys(dg.AssetKey(downstream)), (upstream, downstream)


def test_every_asset_states_its_grain_columns_and_version_and_every_table_has_a_writer(graph):
    for node in graph.asset_nodes:
        assert node.description.startswith("One row per"), node.key
        assert node.code_version and node.group_name != "default"
        assert all(column.description for column in node.metadata["dagster/column_schema"].columns)
    assert sorted(key.path[-1] for key in graph.get_all_asset_keys()) == sorted(TABLES)


def test_every_read_is_an_edge(graph):
    for asset in ASSETS.values():
        for table in asset.tables:
            parents = {key.path[-1] for key in graph.get(dg.AssetKey(table)).parent_keys}
            assert parents >= set(tables_of(asset.compute)) - set(asset.tables), table


def test_no_asset_reads_from_a_later_stage():
    for asset in ASSETS.values():
        for parent in ASSETS.parents[asset.name]:
            assert STAGES.index(ASSETS[parent].stage) <= STAGES.index(asset.stage), (asset.name, parent)


def test_no_day_asset_reads_a_table_that_would_make_its_whole_history_due_every_day():
    for asset in ASSETS.stage("diagnoses"):
        for parent in (ASSETS[name] for name in ASSETS.parents[asset.name] if name != "diagnosis_scope"):
            assert parent.stage != "models" or parent.costly or parent.outside, (asset.name, parent.name)


def test_every_name_of_the_first_release_is_still_there(tmp_path):
    repository = fleet_definitions(make_home(tmp_path)).get_repository_def()
    jobs = "scan_inbox ingest update_site_models refit_site_models diagnose site_answers fleet_answers"
    assert set(jobs.split()) <= set(repository.job_names)
    automation = {one.name for one in (*repository.sensor_defs, *repository.schedule_defs)}
    assert automation >= {"inbox_sensor", "daily_schedule", "daily_checks", "weekly_refit"}
    checks = {key.to_user_string() for key in repository.asset_graph.asset_check_keys}
    assert checks >= {"clean_telemetry:dark_at_night", "inbox_files:files_read", "raw_telemetry:freshness"}
    assert "warehouse" in repository.get_top_level_resources()


def test_the_demo_shows_row_counts_and_plots(demo_home):
    site, rows = query(demo_home, "SELECT site, count(*) FROM shade_components GROUP BY 1 ORDER BY 1")[0]
    with instance_of(demo_home) as instance:

        def metadata(asset, partitions=None):
            wanted = dg.AssetRecordsFilter(dg.AssetKey(asset), asset_partitions=partitions)
            return instance.fetch_materializations(wanted, limit=1).records[0].asset_materialization.metadata

        assert metadata("shade_components", [site])["dagster/partition_row_count"].value == rows == 47
        for found in (metadata("power_matrix", [site]), metadata("soiling", [site]), metadata("soilage_clusters")):
            assert "data:image/png;base64," in found["plot"].value


def test_a_users_own_asset_gets_its_partitions_rows(demo_home):
    (site, days), *_ = query(demo_home, "SELECT site, count(*) FROM daily_energy GROUP BY 1 ORDER BY 1")
    seen = []

    @dg.asset(partitions_def=site_partitions())
    def mine(daily_energy: pl.DataFrame) -> None:
        seen.append(daily_energy["site"].to_list())

    ours, instance = fleet_definitions(demo_home), dg.DagsterInstance.ephemeral()
    instance.add_dynamic_partitions("site", [site])
    dg.materialize(
        [*ours.assets, mine], selection=[mine], resources=ours.resources, instance=instance, partition_key=site
    )
    assert seen == [[site] * days]
