import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from pvassets.analysis.forest import Forest
from pvassets.classifiers import store
from pvassets.config import Home
from pvassets.errors import PvassetsError


@pytest.mark.parametrize("seed", range(3))
def test_a_stored_forest_predicts_as_scikit_learn_does(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rows, unseen = np.where(rng.random((2, 300, 4)) < 0.1, np.nan, rng.normal(size=(2, 300, 4)).round(seed + 1))
    target = np.nansum(rows, 1)
    classifier = RandomForestClassifier(5, random_state=0).fit(rows, np.where(target > 0, "up", "down").astype(object))
    regressor = RandomForestRegressor(5, random_state=0).fit(rows, target)
    store.save_arrays(
        tmp_path / "m.npz", Forest.from_sklearn(classifier).to_arrays("c_") | Forest.from_sklearn(regressor).to_arrays()
    )
    arrays = store.load_arrays(tmp_path / "m.npz")
    assert Forest.from_arrays(arrays, "c_").classes.tolist() == ["down", "up"]
    assert Forest.from_arrays(arrays, "c_").predict(unseen) == pytest.approx(classifier.predict_proba(unseen), abs=1e-6)
    assert Forest.from_arrays(arrays).predict(unseen)[:, 0] == pytest.approx(regressor.predict(unseen), abs=1e-5)


def test_a_sites_model_overrides_the_fleets_which_overrides_the_shipped_one(tmp_path):
    home = Home(tmp_path)
    assert store.find_model("faults", home, "a") == store.shipped_path("faults")
    for site in (None, "a"):
        store.save_arrays(store.user_path(home, "faults", site), {})
    assert store.find_model("faults", home, "a") == tmp_path / "models" / "faults" / "a.npz"
    assert store.find_model("faults", home, "b") == tmp_path / "models" / "faults.npz"


def test_damaged_pickled_and_newer_files_are_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes(store.shipped_path("faults").read_bytes()[:5000])
    np.savez(tmp_path / "pickled.npz", format_version=1, roots=np.array([{}], object))
    np.savez(tmp_path / "newer.npz", format_version=2)
    for name, message in (("cut", "not a readable"), ("pickled", "not a readable"), ("newer", "model format 2")):
        with pytest.raises(PvassetsError, match=f"{name}.npz.*{message}"):
            store.load_arrays(tmp_path / f"{name}.npz")
