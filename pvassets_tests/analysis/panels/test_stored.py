"""Through the command line and the warehouse: diagnoses, plots, and training on labels."""

import shutil
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.panels.diagnose import Classifier
from pvassets.classifiers import faults_simulated
from pvassets.classifiers.faults import load_classifier
from pvassets.classifiers.faults_labelled import read_labels
from pvassets.classifiers.store import save_arrays, user_path
from pvassets.config import Home
from pvassets.errors import PvassetsError
from pvassets.report import figures, panel_plots
from pvassets.simulate.array import Fault, Panel
from pvassets.warehouse.store import Warehouse
from pvassets_tests.analysis.panels.scenes import SPRING, roof, simulate
from pvassets_tests.fleets import cli, drop, query
from pvassets_tests.shared_data import shared

ODD_NAME = "^a$4$"


def new_home(path, toml):
    home = Home(path.resolve())
    home.config.write_text(toml)
    return home


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = new_home(tmp_path_factory.mktemp("panels"), '[sites.roof]\ntimezone = "America/Denver"\n')
    faults = Fault("occlusion", (ODD_NAME,), 4, 12, depth=0.4), Fault("open_circuit", ("b2",), 13, 16)
    simulated = simulate(
        *faults, panels=roof(each=4, a4={"name": ODD_NAME}, b3={"strength": 0.88}), days=16, step_s=1800
    )
    drop(
        home,
        "roof/power.csv",
        simulated.long(power_w=simulated.power_w).drop("day").rename({"ts": "timestamp"}).write_csv(),
    )
    assert cli(home, "run") == 0
    return home


def test_incidents_and_the_weak_panel_reach_the_warehouse(home):
    assert query(home, "SELECT panel, cause, start_day, end_day, status FROM incidents ORDER BY start_day") == [
        (ODD_NAME, "occlusion", SPRING + timedelta(4), SPRING + timedelta(11), "closed"),
        ("b2", "open_circuit", SPRING + timedelta(13), None, "open"),
    ]
    assert query(home, "SELECT panel FROM panel_models WHERE weak") == [("b3",)]


def test_plots_show_the_stored_faults(home):
    read = Warehouse(home).read
    grid = panel_plots.fault_grid(read("panel_faults"), read("panel_models"), read("unit_days"))
    assert np.unique(grid.axes[0].images[0].get_array(), return_counts=True)[1].tolist() == [8 * 16 - 11, 8, 3]
    for figure in (grid, panel_plots.relative_yield(read("panel_models"))):
        assert figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel()
        assert figures.png_bytes(figure).startswith(b"\x89PNG")


def test_own_labels_are_scored_on_held_out_days_and_then_name_the_faults(home, tmp_path, capsys):
    own = Home(shutil.copytree(home.path, tmp_path / "home"))
    labels = tmp_path / "labels.csv"
    lines = [f"2023-04-05,2023-04-12,{ODD_NAME},Open circuit", "2023-04-02,,,normal", "2020-01-01,,a1,snow"]
    labels.write_text("\n".join(["day,last_day,panel,fault", *lines]))
    assert cli(own, "train", "faults", "--labels", labels) == 0
    printed = capsys.readouterr().out
    assert "lines 4" in printed
    _, count, held_out, _, shipped = next(
        line for line in printed.splitlines() if line.startswith("open_circuit")
    ).split()
    assert (count, shipped) == ("8", "0.0%") and float(held_out[:-1]) >= 50
    assert cli(own, "run") == 0
    assert query(own, "SELECT DISTINCT fault FROM panel_faults") == [("open_circuit",)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,panel\n", "line 1: there is no column fault"),
        ("day,panel,fault\n", "has no labels"),
        ("day,panel,fault\n03/04/2023,a1,snow\n", "line 2: '03/04/2023' is no date"),
        ("day;panel;fault\n\n2023-04-03;a1;hail\n", "line 3: fault 'hail' is unknown"),
        ("site,day,panel,fault\nshed,2023-04-03,a1,snow\n", "line 2: site 'shed' is not in fleet.toml"),
        ("day,last_day,panel,fault\n2023-04-03,2023-04-01,a1,snow\n", "line 2: last_day"),
        ("day,panel,fault\n2023-04-03,a1,snow\n2023-04-03,a1,ok\n", "lines 2 and 3: two labels"),
    ],
)
def test_bad_labels_are_refused_with_their_line(tmp_path, text, message):
    (tmp_path / "labels.csv").write_text(text)
    with pytest.raises(PvassetsError, match=message):
        read_labels(tmp_path / "labels.csv", ["roof"])


def test_labels_of_healthy_days_alone_train_nothing(home, tmp_path, capsys):
    (tmp_path / "labels.csv").write_text("day,panel,fault\n2023-04-02,a2,snow\n")
    assert cli(home, "train", "faults", "--labels", tmp_path / "labels.csv") == 1
    assert "nothing to learn" in capsys.readouterr().err and not home.models.exists()


def test_the_rebuild_makes_a_model_of_the_shipped_form(tmp_path, monkeypatch):
    monkeypatch.setattr(faults_simulated, "ARRAYS", 6)
    home = new_home(tmp_path, "")
    assert cli(home, "train", "faults", "--simulate") == 0
    rebuilt, shipped = load_classifier(home), load_classifier()
    assert len(rebuilt.fault.feature) < len(shipped.fault.feature)
    assert set(rebuilt.fault.classes) <= set(shipped.fault.classes)


def test_a_model_with_other_features_is_refused(tmp_path):
    shipped = load_classifier()
    save_arrays(user_path(Home(tmp_path), "faults"), Classifier(shipped.fault, shipped.cause).to_arrays())
    with pytest.raises(PvassetsError, match="no fault model of this release"):
        load_classifier(Home(tmp_path))


def test_a_forest_with_a_loop_is_refused(tmp_path):
    arrays = load_classifier().to_arrays()
    arrays["fault_children"][0] = 0
    save_arrays(user_path(Home(tmp_path), "faults"), arrays)
    with pytest.raises(PvassetsError, match="no fault model of this release"):
        load_classifier(Home(tmp_path))


def test_a_site_that_logs_only_currents_gets_its_rows_without_any_kwh(tmp_path):
    home = new_home(tmp_path, '[sites.field]\ntimezone = "America/Denver"\n')
    faults = Fault("open_circuit", ("s1",), 9, 12), Fault("occlusion", ("s2",), 7, 12, depth=0.08)
    made = simulate(*faults, panels=tuple(Panel(f"s{n}", rated_w=5000) for n in range(4)), days=12, step_s=1800)
    drop(
        home, "field/a.csv", made.long(current_a=made.power_w / 550).drop("day").rename({"ts": "timestamp"}).write_csv()
    )
    assert cli(home, "run") == 0
    rows = query(home, "SELECT panel, problem, evidence FROM work_list WHERE panel IS NOT NULL ORDER BY panel")
    assert [row[:2] for row in rows] == [("s1", "open_circuit"), ("s2", "current_loss")]
    assert all(evidence.startswith("String") and "kWh" not in evidence for *_, evidence in rows)


def test_the_snow_of_7_and_8_january_is_found_in_the_sandia_file(tmp_path):
    home = new_home(tmp_path, '[sites.sandia]\ntimezone = "America/New_York"\n')
    drop(home, "sandia/snow.csv", shared("siblings/sandia_snow.csv").read_text())
    assert cli(home, "run") == 0
    rows = query(home, "SELECT day, panel, fault FROM panel_faults WHERE day <= '2022-01-08' ORDER BY day")
    assert rows == [(date(2022, 1, 7), None, "snow"), (date(2022, 1, 8), None, "snow")]


def test_the_real_plants_midday_stops_are_found(tmp_path):
    toml = '[sites.plant]\ntimezone = "Asia/Kolkata"\ncolumns = { AC_POWER = "power_kw", SOURCE_KEY = "panel" }\n'
    home, path = new_home(tmp_path, toml), shared("siblings/Plant_2_Generation_Data.csv")
    drop(home, "plant/power.csv", path.read_text())
    assert cli(home, "run") == 0
    readings, when = pl.read_csv(path, try_parse_dates=True, infer_schema_length=None), pl.col("DATE_TIME")
    zeros = readings.filter(when.dt.hour().is_between(9, 14)).group_by(day=when.dt.date(), panel="SOURCE_KEY")
    days = zeros.agg(zeros=(pl.col("AC_POWER") == 0).sum()).join(
        Warehouse(home).read("panel_faults"), ["day", "panel"], "left"
    )
    stopped, running = days.filter(pl.col("zeros") >= 4), days.filter(pl.col("zeros") == 0)
    assert len(stopped) > 200 and (stopped["fault"] == "open_circuit").sum() >= 0.97 * len(stopped)
    assert running["fault"].count() <= 0.03 * len(running)
