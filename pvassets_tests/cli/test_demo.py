import re
import shutil
from pathlib import Path

import pytest

from pvassets.cli.demo import compare, write_demo
from pvassets.config import Home
from pvassets.errors import PvassetsError
from pvassets.simulate.demo import Planted
from pvassets_tests.fleets import drop, make_home, query

QUERIES = re.findall(
    r"## (.+)\n(?s:.*?)```sql\n((?s:.*?))```", (Path(__file__).parents[2] / "docs/queries.md").read_text()
)


def test_the_work_list_holds_every_planted_problem_and_no_other(demo_home):
    assert set(query(demo_home, "SELECT site, panel, action, problem FROM work_list")) == {
        ("oak-lane", None, "trim", "shade"),
        ("quarry-road", None, "clean", "soiling"),
        ("town-unwashed", None, "clean", "soiling"),
        ("school", "p07", "repair", "open_circuit"),
        ("school", "p03", "repair", "occlusion"),
        ("depot", None, "check_data", "clock"),
    }


def test_the_demo_prints_its_findings_beside_what_was_planted(demo_home):
    output = (demo_home.path.parent / "output.txt").read_text()
    assert "panel p07 dead since 2025-08-27" in output and "Panel p07 has been dead since 2025-08-27" in output
    assert "8 found, 0 missed, 0 invented." in output


def test_the_comparison_owns_up_to_misses_and_inventions(demo_home):
    planted = (Planted("hilltop", "a tree", "shade"), Planted("oak-lane", "nothing"))
    assert [row[:2] for row in compare(demo_home, planted)] == [("hilltop", "MISSED"), ("oak-lane", "INVENTED")]


def test_the_stored_ledger_adds_up_and_agrees_with_daily_energy(demo_home):
    ((days, imbalance, mismatch),) = query(
        demo_home,
        """SELECT count(potential_kwh),
                  max(abs(potential_kwh - list_sum([measured_kwh, weather_kwh, shade_kwh, soiling_kwh, snow_kwh,
                                                    fault_kwh, outage_kwh, degradation_kwh, unexplained_kwh]))),
                  max(abs(measured_kwh - energy_kwh))
           FROM loss_ledger JOIN daily_energy USING (site, day)""",
    )
    assert days > 2500 and imbalance < 1e-9 and mismatch == 0


def test_a_second_demo_changes_no_file_and_keeps_the_users_edits(demo_home, tmp_path):
    home = Home(tmp_path)
    shutil.copytree(demo_home.inbox, home.inbox)
    home.config.write_text(demo_home.config.read_text() + "\n[sites.mine]\n")
    before = {path: path.stat().st_mtime_ns for path in [home.config, *home.inbox.rglob("*.csv")]}
    assert len(write_demo(home)) == 10
    assert before == {path: path.stat().st_mtime_ns for path in [home.config, *home.inbox.rglob("*.csv")]}


@pytest.mark.parametrize("configured", [True, False])
def test_the_demo_never_writes_into_a_real_fleet(tmp_path, configured):
    home = make_home(tmp_path, "mine")
    drop(home, "mine/power.csv", "timestamp,power_w\n")
    if not configured:
        home.config.unlink()
    before = set(tmp_path.rglob("*"))
    with pytest.raises(PvassetsError, match="--home"):
        write_demo(home)
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("sql", [pytest.param(sql, id=title) for title, sql in QUERIES])
def test_each_documented_query_finds_rows_in_the_demo(demo_home, sql):
    assert query(demo_home, sql)
