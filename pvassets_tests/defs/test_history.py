import dagster as dg

from pvassets.defs import fleet_definitions, site_day_partitions, site_partitions
from pvassets.defs.history import prune
from pvassets.defs.instance import open_instance
from pvassets.defs.names import Names
from pvassets_tests.fleets import cli, drop, keys, make_home, telemetry


def colours(instance, home):
    """Every partition that is not missing."""
    found = {}
    for spec in fleet_definitions(home).resolve_all_asset_specs():
        found[spec.key] = (
            instance.get_materialized_partitions(spec.key),
            bool(instance.fetch_materializations(spec.key, 1).records),
        )
    for asset, partitions in (("unit_days", site_day_partitions(home)), ("soiling", site_partitions())):
        wanted = sorted(found[dg.AssetKey(asset)][0])
        found[asset] = instance.get_status_by_partition(dg.AssetKey(asset), wanted, partitions)
    return found


def test_superseded_runs_go_once_old_and_each_partition_keeps_its_latest_and_no_other_run_goes(tmp_path):
    home = make_home(tmp_path, "a", "b")
    for site in "ab":
        drop(home, f"{site}/1.csv", telemetry(range(8), step_minutes=60))
    for number, sites in ((None, ""), (8, "ab"), (8, "a")):
        for site in sites:
            drop(home, f"{site}/2.csv", telemetry([number], peak=100 * len(sites), step_minutes=60))
        assert cli(home, "run") == 0
    with open_instance(home) as instance:
        by_hand = fleet_definitions(home).resolve_job_def("scan_inbox").execute_in_process(instance=instance)
        hosts = dg.materialize([dg.asset(name="theirs")(lambda: None)], instance=instance)
        before, count = colours(instance, home), instance.get_runs_count()
        assert prune(instance, days=30) == prune(instance, 0, Names.of("another_fleet")) == 0

        assert prune(instance, days=0) == count - instance.get_runs_count() > 0
        assert colours(instance, home) == before
        assert before[dg.AssetKey("unit_days")][0] == keys("a", range(9)) | keys("b", range(9))
        left = instance.get_runs()
        assert {by_hand.run_id, hosts.run_id} <= {run.run_id for run in left}
        stages = [run.tags["pvassets/stage"] for run in left if "pvassets/launched" in run.tags]
        assert (stages.count("scan"), stages.count("answers"), stages.count("ingest")) == (
            2,
            2,
            3,
        )  # the first scan made `events`
        assert len(list((home.dagster / "history/runs").glob("*-*.db"))) == len(left)
