"""Kills, a full disk and other processes, all real."""

import os
import shutil
import signal
import subprocess

import duckdb
import pytest

from pvassets.config import Home
from pvassets.warehouse.catalog import ensure_catalog
from pvassets.warehouse.files import Files
from pvassets_tests import fleets
from pvassets_tests.crashes import Scene
from pvassets_tests.fleets import drop, energy, leftovers, make_home, spawn, tables, telemetry, wait_for

pytestmark = [pytest.mark.xdist_group("faults"), pytest.mark.processes]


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
    # A run of one site may have been the first to see its file, so the order of arrival may differ.
    files = "SELECT * EXCLUDE (arrival) FROM inbox_files ORDER BY ALL"
    assert fleets.query(home, files) == fleets.query(Home(scene.folder / "undisturbed"), files)
    assert tables(home) | {"inbox_files": None} == scene.tables | {"inbox_files": None}


def test_two_first_runs_share_a_new_home(tmp_path):
    home = make_home(tmp_path, "a", "b")
    for site in "ab":
        drop(home, f"{site}/1.csv", telemetry([0], step_minutes=60))
    for run in [spawn(home, "run"), spawn(home, "run", "--site", "b")]:
        output = run.communicate()[0]
        assert run.returncode == 0, output
    assert [len(energy(home, site)) for site in "ab"] == [1, 1]


def test_ctrl_c_stops_a_run_and_its_workers_with_one_line_and_the_next_run_finishes(tmp_path):
    home = make_home(tmp_path, *"abcdef")
    for site in "abcdef":
        drop(home, f"{site}/1.csv", telemetry(range(70), step_minutes=60))
    # A held lock keeps a worker inside its step, so that the signal is sure to land midway.
    with Files(home.warehouse).lock("site", "f"):
        run = spawn(home, "run", "--workers", "2", stderr=subprocess.PIPE)
        wait_for(lambda: list(home.warehouse.glob("raw_telemetry/a/*")), 120, "the first rows")
        os.killpg(run.pid, signal.SIGINT)
        errors = run.communicate(timeout=60)[1]  # ends when the workers, which share the pipe, have gone too
    assert (run.returncode, errors) == (130, "Stopped. The next run finishes the work.\n")
    for run in [spawn(home, "run", "--workers", "2"), spawn(home, "run", "--site", "f")]:
        output = run.communicate()[0]
        assert run.returncode == 0, output
    assert [len(energy(home, site)) for site in "abcdef"] == [70] * 6
    assert leftovers(home) == []
