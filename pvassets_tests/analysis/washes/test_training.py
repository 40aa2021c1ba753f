from datetime import UTC, date, datetime
from functools import cache

import numpy as np
import pytest

from pvassets.analysis.washes.classifiers import MODELS, fit_classifier, predict
from pvassets.analysis.washes.detector import Detector, Recipe
from pvassets.analysis.washes.scoring import ScoredDay, score_days, summarise, window_labels, with_thresholds
from pvassets.analysis.washes.training import fit_detector
from pvassets.analysis.washes.windows import FEATURE_KINDS
from pvassets.classifiers.store import load_arrays, save_arrays
from pvassets.classifiers.wash_log import read_cleaning_log
from pvassets.classifiers.washes_rebuild import build, simulated_days
from pvassets.errors import ReadError
from pvassets.simulate.electrical import Plant, simulate_electrical
from pvassets_tests.fleets import cli, drop, make_home, query


@cache
def days():
    return list(simulated_days(90, range(50), [100], 3))


@pytest.mark.parametrize("model", MODELS)
def test_only_the_linear_model_fails_on_a_ring(model):
    rows = np.random.default_rng(0).normal(size=(900, 2))
    inside = np.hypot(*rows.T) < 1.18
    right = (predict(model, fit_classifier(model, rows[:600], inside[:600]), rows[600:]) > 0.5) == inside[600:]
    assert right.mean() < 0.7 if model == "logistic" else right.mean() > 0.9


@pytest.mark.parametrize("features", FEATURE_KINDS)
def test_each_of_the_papers_features_learns_and_is_stored_as_data(features, tmp_path):
    detector = fit_detector(Recipe("vit", 100, features, "svm", physics=False), [days()[:35]], 60)
    save_arrays(tmp_path / "model.npz", detector.to_arrays())
    stored = Detector.from_arrays(load_arrays(tmp_path / "model.npz"))
    assert np.array_equal(stored.scores(days()[40]), detector.scores(days()[40]))
    assert summarise(stored, score_days(stored, days()[35:])).window_accuracy > 0.65


def test_the_rebuild_runs_end_to_end_on_a_few_days():
    detector = build("vit_300s", batches=2, batch_days=15)
    assert summarise(detector, score_days(detector, days()[:15])).window_accuracy > 0.8


def test_a_window_is_a_cleaning_only_if_it_holds_all_of_one():
    day = days()[0]
    holds, clear = window_labels(day)
    assert holds.any()
    for centre, held, is_clear in zip(day.centres_s[day.usable], holds[day.usable], clear[day.usable], strict=True):
        assert held == any(centre - 900 <= start and end <= centre + 900 for start, end in day.cleanings)
        assert is_clear == all(end <= centre - 900 or centre + 900 <= start for start, end in day.cleanings)


def test_thresholds_part_the_classes_and_rise_over_false_events():
    scores = np.zeros(300)
    scores[[50, 200]] = 0.95, 0.7
    day = ScoredDay(60, 60.0 * np.arange(300), scores, ((2900, 3200),), np.array([0.4, 0.9]), np.array([0.1, 0.3]))
    detector = with_thresholds(Detector(Recipe("vi", 100, "pca", "svm"), {}, {}), [day], 0)
    assert 0.3 < detector.window_threshold <= 0.4
    assert 0.7 < detector.event_threshold(60) <= 0.95


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2024-05-03 09:10,2024-05-03 09:20\n",
        "\ufeffStart;End;Who\n\n2024-05-03T07:10Z;2024-05-03T09:20+02:00;Awa\n",
        "date,start,end\n2024-05-03,9:10,9:20\n",
        "site,start\nother,2024-01-01 10:00\n007,2024-05-03 09:10\n",
    ],
)
def test_a_log_is_read_in_its_usual_forms(text, tmp_path):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    spans = read_cleaning_log(tmp_path / "log.csv", "007", "Europe/Paris")
    assert spans == [(datetime(2024, 5, 3, 7, 10, tzinfo=UTC), datetime(2024, 5, 3, 7, 20, tzinfo=UTC))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column named start"),
        ("start,end\n", "lists no cleaning"),
        ("start\n03/04/2024 09:10\n", "line 2: '03/04/2024 09:10' is no date and time"),
        ("start\n2024-05-03\n", "line 2: .* is no date and time"),
        ("start,end\n2024-05-03 09:10,2024-05-03 09:00\n", "line 2: the end must follow"),
        ("start\n2024-10-27 02:30\n", "clocks changed"),
    ],
)
def test_a_bad_log_is_refused_with_the_line(text, message, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(ReadError, match=message):
        read_cleaning_log(tmp_path / "log.csv", "a", "Europe/Paris")


def test_a_users_log_trains_the_model_that_the_next_run_uses(tmp_path, capsys):
    cleanings = {day: [(9.5 + day / 5, 8), (13 + day / 7, 10)] for day in range(5)}
    log, truth = simulate_electrical(
        Plant(), date(2024, 3, 1), 6, "UTC", cleanings=cleanings, skies=["clear", "broken"]
    )
    home, own_log = make_home(tmp_path, "pump"), tmp_path / "log.csv"
    drop(home, "pump/log.csv", log.drop("day").rename({"ts": "timestamp"}).write_csv())
    assert cli(home, "run") == 0
    events = "SELECT trained_on, count(*) FROM cleaning_events GROUP BY 1"
    assert query(home, events) == [("simulation", 10)]
    assert query(home, "SELECT days_since_cleaning FROM cleaning_history ORDER BY day") == [(0,)] * 5 + [(1,)]

    truth[:4].write_csv(own_log)
    assert cli(home, "train", "cleaning", "--site", "pump", "--log", own_log) == 1
    assert "on 3 days, and there are 2" in capsys.readouterr().err
    assert not home.models.exists()

    truth.write_csv(own_log)
    assert cli(home, "train", "cleaning", "--site", "pump", "--log", own_log, "--model", "logistic") == 0
    assert "10 cleanings on 5 of 5 days" in capsys.readouterr().out
    assert cli(home, "run") == 0
    assert query(home, events) == [("log", 10)]
