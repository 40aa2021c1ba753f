"""The fault classifier in force: the one trained on a user's labels, else the shipped one."""

from pathlib import Path

import numpy as np

from pvassets.analysis.panels.anomalies import INTERVAL_FEATURES
from pvassets.analysis.panels.diagnose import Classifier
from pvassets.analysis.panels.faults import DAY_FEATURES
from pvassets.classifiers.store import find_model, load_arrays
from pvassets.config import Home
from pvassets.errors import PvassetsError

KIND = "faults"


def _checked(path: Path, arrays: dict[str, np.ndarray]) -> Classifier:
    try:
        classifier = Classifier.from_arrays(arrays)
        forests = (classifier.cause, INTERVAL_FEATURES), (classifier.fault, DAY_FEATURES)
        if all(forest.feature_count == features and forest.is_sound() for forest, features in forests):
            return classifier
    except KeyError:
        pass
    raise PvassetsError(
        f"{path} is no fault model of this release. Delete it, or make it again with `pvassets train faults`."
    )


def load_classifier(home: Home | None = None, site: str | None = None) -> Classifier:
    path = find_model(KIND, home, site)
    return _checked(path, load_arrays(path))
