from itertools import pairwise

import dagster as dg
import polars as pl
import pytest
from pvassets.defs.build import build_definitions

from pvassets.defs.partitions import SITES
from pvassets.defs.registry import DECLARED, parents, sources, stage_assets
from pvassets.warehouse.tables import TABLES
from pvassets_tests.fleets import instance_of, make_home, query

STAGES = ["scan", "ingest", "models", "diagnoses", "answers", "fleet"]


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    definitions = build_definitions(make_home(tmp_path_factory.mktemp("lineage")))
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
    assert sorted(table for declared in DECLARED.values() for table in declared.tables) == sorted(TABLES)


def test_no_asset_reads_from_a_later_stage():
    for declared in DECLARED.values():
        for source in sources(declared):
            assert STAGES.index(DECLARED[source].stage) <= STAGES.index(declared.stage), (declared.name, source)


@pytest.mark.parametrize("stage", [*STAGES, "refit"])
def test_the_edges_drawn_run_each_asset_of_a_job_after_all_that_it_reads(stage):
    in_job = set(stage_assets(stage))

    def before(name):
        direct = set(parents(DECLARED[name])) & in_job
        return direct.union(*map(before, direct))

    for name in in_job:
        assert set(sources(DECLARED[name])) & in_job <= before(name), name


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

    @dg.asset(partitions_def=SITES)
    def mine(daily_energy: pl.DataFrame) -> None:
        seen.append(daily_energy["site"].to_list())

    ours, instance = build_definitions(demo_home), dg.DagsterInstance.ephemeral()
    instance.add_dynamic_partitions("site", [site])
    dg.materialize(
        [*ours.assets, mine], selection=[mine], resources=ours.resources, instance=instance, partition_key=site
    )
    assert seen == [[site] * days]
