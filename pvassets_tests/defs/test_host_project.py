"""pvassets inside another project, on that project's instance with stock storage."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import dagster as dg
import pytest

from pvassets.defs.automation import Automation
from pvassets.defs.jobs import asset_selection, job_name, run_tags
from pvassets.defs.names import Names
from pvassets.defs.partitions import Calendar
from pvassets.errors import ConfigError
from pvassets_tests.fleets import day, drop, energy, make_home, telemetry, wait_for
from pvassets_tests.services import service

pytestmark = [pytest.mark.xdist_group("host"), pytest.mark.processes]
SETTINGS = "telemetry:\n  enabled: false\n"


@pytest.fixture
def host(tmp_path, monkeypatch):
    """The project's folder, outside the package, with its instance and the homes of its two fleets."""
    shutil.copy(Path(__file__).with_name("host_project.py"), tmp_path / "team_project.py")
    (tmp_path / "instance").mkdir()
    (tmp_path / "instance/dagster.yaml").write_text(SETTINGS)
    monkeypatch.setenv("HOST_FOLDER", str(tmp_path))
    monkeypatch.setenv("DAGSTER_HOME", str(tmp_path / "instance"))
    monkeypatch.setenv("DAGSTER_EVENT_BATCH_SIZE", "0")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "team_project", raising=False)
    (tmp_path / "team_jobs.py").write_text(
        "def job(name):\n    from team_project import defs\n\n    return defs.resolve_job_def(name)\n"
    )
    for name in ("north", "south"):
        home = make_home(tmp_path / name, "roof")
        drop(home, "roof/1.csv", telemetry([0, 1], step_minutes=60))
    return tmp_path


def execute(instance, name, **options):
    """As the host's run launcher would: with the job's own executor."""
    job = dg.build_reconstructable_job(
        "team_jobs", "job", (name,), reconstructor_working_directory=os.environ["HOST_FOLDER"]
    )
    with dg.execute_job(
        job, instance, run_config={"loggers": {"console": {"config": {"log_level": "ERROR"}}}}, **options
    ) as result:
        assert result.success
        return result.run_id


def follow_the_sensor(instance, home, prefix, until):
    names, stages = Names.of(prefix), []
    while (works := Automation(home, Calendar.of(home), names).due_work(instance)) and works[0].stage != until:
        sys.modules.pop("team_project", None)  # the code location reloads, and sees the days that came
        work = works[0]
        selection = asset_selection(work, names)
        execute(
            instance, job_name(work.stage, names), tags=run_tags(work, Calendar.of(home)), asset_selection=selection
        )
        stages.append(work.stage)
    return stages


def test_a_stage_under_the_multiprocess_executor_is_done_once_and_leaves_the_other_fleet_alone(host):
    north, south = make_home(host / "north", "roof"), make_home(host / "south", "roof")
    with dg.DagsterInstance.get() as instance:
        assert follow_the_sensor(instance, south, "south", until="refit") == ["scan", "ingest"]
        (run, _) = instance.get_runs()
        assert instance.all_logs(run.run_id, dg.DagsterEventType.STEP_WORKER_STARTED)
        assert instance.get_materialized_partitions(dg.AssetKey(["south", "unit_days"])) >= {f"{day(0)}|roof"}
        assert [work.stage for work in Automation(north, Calendar.of(north), Names.of("north")).due_work(instance)] == [
            "scan"
        ]
    assert not south.dagster.exists()


def test_a_teams_assets_share_a_run_with_ours_and_follow_them_under_the_daemon_late_days_included(host):
    home = make_home(host / "north", "roof")
    with dg.DagsterInstance.get() as instance:
        assert follow_the_sensor(instance, home, "north", until="refit") == ["scan", "ingest"]
        execute(instance, "ingest", tags={"dagster/partition": "roof"})
        assert json.loads((host / "roof.json").read_text()) == len(energy(home, "roof")) == 2

        location = "team_project"
        (host / "workspace.yaml").write_text(f"load_from:\n  - python_module: {location}\n")
        # Only the team's own sensor runs here; test_daemon.py covers ours.
        (host / "team_project.py").write_text(
            (host / "team_project.py").read_text()
            + "defs = dg.Definitions(defs.assets, resources=defs.resources, sensors=[defs.sensors[-1]])\n"
        )
        daemon = [Path(sys.executable).with_name("dagster-daemon"), "run", "-w", host / "workspace.yaml"]
        with service(daemon, host / "daemon.log", cwd=host):
            evaluations = instance.schedule_storage.get_auto_materialize_asset_evaluations
            wait_for(lambda: evaluations(dg.AssetKey("peak"), limit=1), 180, "the first evaluation")
            shutil.copy(Path(__file__).with_name("host_project.py"), host / "team_project.py")
            drop(home, "roof/late.csv", telemetry([3], peak=500, step_minutes=60))
            assert follow_the_sensor(instance, home, "north", until="refit") == ["scan", "ingest"]
            late = host / f"{day(3)}|roof.json"
            wait_for(lambda: late.exists() and late.read_text(), 180, "the late day")
    assert json.loads(late.read_text()) == pytest.approx(500, rel=0.02)
    assert [path.name for path in host.glob("*|roof.json")] == [late.name]


def test_the_component_builds_a_fleet_from_yaml(tmp_path):
    from pvassets.defs import FleetComponent

    component = FleetComponent.resolve_from_yaml(f"home: {json.dumps(str(tmp_path))}\nkey_prefix: solar\n")
    definitions = component.build_defs(dg.ComponentTree.for_test().load_context)
    dg.Definitions.validate_loadable(definitions)
    assert dg.AssetKey(["solar", "work_list"]) in definitions.resolve_all_asset_keys()
    assert list(tmp_path.iterdir()) == []


def test_a_prefix_that_cannot_name_a_job_is_refused():
    with pytest.raises(ConfigError, match="letters, digits"):
        Names.of("my fleet")


def test_importing_reads_no_home_and_writes_nothing(tmp_path):
    code = (
        "import pkgutil, importlib, pvassets.defs, pvassets.config as c\n"
        "c.Home.locate = c.Home.fleet = None\n"
        "for m in pkgutil.walk_packages(pvassets.defs.__path__, 'pvassets.defs.'):\n"
        "    importlib.import_module(m.name)\n"
        "import pvassets.definitions\n"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert list(tmp_path.iterdir()) == []
