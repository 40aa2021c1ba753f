"""`pvassets ui`, with the real daemon and webserver. The tests are steps of one story, and share one server."""

import sys
from types import SimpleNamespace

import dagster as dg
import pytest

from pvassets.defs.runs import failure_message
from pvassets.warehouse.tables import TABLES
from pvassets_tests.fleets import (
    KWH_PER_KW,
    Materialised,
    cli,
    day,
    drop,
    energy,
    instance_of,
    keys,
    make_home,
    telemetry,
    wait_for,
)
from pvassets_tests.services import free_port, graphql, is_idle, service

pytestmark = [pytest.mark.xdist_group("daemon"), pytest.mark.processes]
PARTITIONS = "query($key: String!) { assetNodeOrError(assetKey: {path: [$key]}) { ... on AssetNode { partitionStats { numMaterialized } } } }"  # noqa: E501


def settle(home):
    with instance_of(home) as instance:

        def settled():
            idle, runs = is_idle(home), instance.get_runs()
            assert [failure_message(instance, run.run_id) for run in runs if run.is_failure] == []
            return idle and all(run.is_finished for run in runs)

        wait_for(settled, 300, "the daemon")


@pytest.fixture(scope="module")
def ui(tmp_path_factory):
    """A daemon that started on an empty fleet, and then got a new site and its file."""
    folder = tmp_path_factory.mktemp("daemon")
    home, port = make_home(folder / "home"), free_port()
    with service([sys.executable, "-m", "pvassets", "ui", "--home", home.path, "--port", port], folder / "ui.log"):
        wait_for(lambda: "The Dagster UI is at" in (folder / "ui.log").read_text(), 180, "the UI")
        make_home(home.path, "new", "other")
        drop(home, "new/june.csv", telemetry(range(6), panels=4))
        settle(home)
        yield SimpleNamespace(home=home, port=port, materialised=Materialised(home))


def test_a_file_for_a_new_site_goes_through_every_stage(ui):
    found = ui.materialised()
    assert set(found) == set(TABLES) - {"cleaning_events"}
    assert found["clean_telemetry"] == found["panel_faults"] == keys("new", range(6))
    assert energy(ui.home, "new") == dict.fromkeys(range(6), pytest.approx(KWH_PER_KW, rel=0.01))
    assert (
        graphql(ui.port, PARTITIONS, key="panel_faults")["assetNodeOrError"]["partitionStats"]["numMaterialized"] == 6
    )


def test_the_asset_graph_opens_in_a_browser(ui, page):
    page.goto(f"http://127.0.0.1:{ui.port}/locations/pvassets/asset-groups/ingest")
    page.get_by_text("raw_telemetry", exact=True).first.wait_for(timeout=90_000)
    page.get_by_role("tab", name="List").click()  # the graph draws only what is in view
    for asset in ("clean_telemetry", "site_series", "unit_days"):
        page.get_by_text(asset, exact=True).first.wait_for(timeout=90_000)
    page.goto(f"http://127.0.0.1:{ui.port}/assets/power_matrix")
    page.get_by_text("One row per").first.wait_for(timeout=90_000)
    assert page.get_by_text("power_w").count()


def test_a_backfill_over_two_sites_and_a_single_partition_launch_from_the_ui(ui):
    ui.materialised()
    wanted = keys("new", [1, 2]) | keys("other", [1, 2])
    backfill = {
        "assetSelection": [{"path": ["raw_telemetry"]}, {"path": ["clean_telemetry"]}],
        "partitionNames": sorted(wanted),
    }
    launch = "mutation($p: LaunchBackfillParams!) { launchPartitionBackfill(backfillParams: $p) { __typename } }"
    assert graphql(ui.port, launch, p=backfill)["launchPartitionBackfill"]["__typename"] == "LaunchBackfillSuccess"
    selector = {"repositoryLocationName": "pvassets", "repositoryName": "__repository__", "jobName": "__ASSET_JOB"}
    single = {
        "selector": {**selector, "assetSelection": [{"path": ["panel_faults"]}], "assetCheckSelection": []},
        "executionMetadata": {"tags": [{"key": "dagster/partition", "value": f"{day(3)}|new"}]},
    }
    launch = "mutation($p: ExecutionParams!) { launchRun(executionParams: $p) { __typename } }"
    assert graphql(ui.port, launch, p=single)["launchRun"]["__typename"] == "LaunchRunSuccess"
    with instance_of(ui.home) as instance:
        last = dg.AssetKey("clean_telemetry")
        wait_for(lambda: instance.get_materialized_partitions(last) >= wanted, 300, "the backfill")
    settle(ui.home)
    found = ui.materialised()
    assert found["raw_telemetry"] == found["clean_telemetry"] == wanted
    assert found["panel_faults"] == keys("new", [3])
    assert len(energy(ui.home, "new")) == 6


def test_the_command_line_works_beside_the_daemon(ui):
    drop(ui.home, "other/june.csv", telemetry(range(3)))
    assert cli(ui.home, "run") == 0
    assert list(energy(ui.home, "other")) == [0, 1, 2]
    settle(ui.home)
    assert (
        graphql(ui.port, PARTITIONS, key="daily_energy")["assetNodeOrError"]["partitionStats"]["numMaterialized"] == 2
    )
