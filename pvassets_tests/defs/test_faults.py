"""Kills, a full disk and other processes, all real."""

import shutil
import subprocess

import duckdb
import pytest

from pvassets.config import Home
from pvassets.warehouse.catalog import ensure_catalog
from pvassets_tests.crashes import Scene
from pvassets_tests.fleets import drop, energy, make_home, spawn, tables, telemetry

pytestmark = pytest.mark.xdist_group("faults")


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("faults"))


@pytest.mark.parametrize("share", [0.45, 0.6, 0.85])
def test_a_run_killed_as_it_commits_a_file_is_finished_by_the_next(scene, share):
    scene.check_recovery(scene.killed_at_rename(share))


def test_a_run_killed_midway_is_finished_by_the_next(scene):
    scene.check_recovery(scene.killed_in_time(0.55))


def test_a_full_disk_loses_nothing(scene, tmp_path):
    def mount(*options):
        return subprocess.run(["mount", *options, tmp_path], capture_output=True).returncode == 0

    if not shutil.which("mount") or not mount("-t", "tmpfs", "-o", "size=200m", "tmpfs"):
        pytest.skip("needs the right to mount a small tmpfs")
    try:
        home = Home(shutil.copytree(scene.start.path, tmp_path.resolve() / "home"))
        ensure_catalog(home)
        (tmp_path / "ballast").write_bytes(bytes(shutil.disk_usage(tmp_path).free - 1_500_000))
        output = (process := spawn(home, "run")).communicate()[0]
        assert process.returncode == 1
        assert "space" in output and "Traceback" not in output, output
        (tmp_path / "ballast").unlink()
        scene.check_recovery(home)
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_four_runs_at_once_and_an_open_notebook_lose_nothing(scene):
    home = scene.copy("crowded")
    with duckdb.connect(str(ensure_catalog(home))) as notebook:  # read-write, as analysts open it
        runs = [spawn(home, "run", *flags) for flags in ([], [], ["--site", "array"], ["--site", "meter"])]
        for run in runs:
            output = run.communicate()[0]
            assert run.returncode == 0, output
        assert notebook.execute("SELECT count(DISTINCT (site, day)) FROM raw_telemetry").fetchall() == [(16,)]
        query = spawn(home, "sql", "SELECT count(DISTINCT site) FROM daily_energy", "--format", "csv")
        assert query.communicate()[0].split()[-1] == "2"
    assert tables(home) == scene.tables


def test_two_first_runs_share_a_new_home_and_work_in_several_processes(tmp_path):
    home = make_home(tmp_path, *"abcdef")
    for site in "abcdef":
        drop(home, f"{site}/1.csv", telemetry(range(70), step_minutes=60))
    for run in [spawn(home, "run", "--workers", "2"), spawn(home, "run", "--site", "f")]:
        output = run.communicate()[0]
        assert run.returncode == 0, output
    assert [len(energy(home, site)) for site in "abcdef"] == [70] * 6
