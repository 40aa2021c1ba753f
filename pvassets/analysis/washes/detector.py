"""A trained detector: from a day's signals to window scores, and from those to events."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvassets.analysis.washes.classifiers import predict
from pvassets.analysis.washes.guards import without_tracker_jumps
from pvassets.analysis.washes.signals import WINDOW_MINUTES, Daylight
from pvassets.analysis.washes.signature import signature
from pvassets.analysis.washes.windows import window_features

COARSEST_STEP_S = 300
_FINE_STEP_S = 30
_HALF_CLEANING_S = 360
_POOLED_MINUTES = 11


@dataclass(frozen=True)
class Recipe:
    """The paper's choice of signals, step, features and model.

    With `physics` the features of `signature` join the paper's, and the model learns whether a cleaning is centred in
    the window. Without, it learns whether one lies anywhere in it, as in the paper.
    """

    signals: str
    step_s: int
    features: str
    model: str
    physics: bool = True

    def rows(self, day: Daylight, minutes: np.ndarray, components: Mapping[str, np.ndarray]) -> np.ndarray:
        rows = window_features(day, minutes, self.signals, self.step_s, self.features, components)
        return np.hstack([rows, signature(day, "t" in self.signals)[minutes]]) if self.physics else rows


PRESETS = {
    "vit_10s": Recipe("vit", 10, "pca", "forest"),
    "vi_100s": Recipe("vi", 100, "statistics", "forest"),
    "vit_300s": Recipe("vit", 300, "statistics", "forest"),
}


def preset_of(recipe: Recipe) -> str:
    """The preset whose signals and step a recipe uses."""
    return next(name for name, p in PRESETS.items() if (p.signals, p.step_s) == (recipe.signals, recipe.step_s))


def choose_preset(day: Daylight, wanted: str = "auto") -> str:
    """The wanted preset if the day's signals and step allow it, else the best that they do."""
    allowed = ["vi_100s"]
    if day.temp_c is not None:
        allowed += ["vit_300s", "vit_10s"] if day.step_s <= _FINE_STEP_S else ["vit_300s"]
    return wanted if wanted in allowed else allowed[-1]


@dataclass(frozen=True)
class Event:
    start_s: float
    end_s: float
    probability: float


def merge_windows(centres_s: np.ndarray, scores: np.ndarray, threshold: float) -> list[Event]:
    """Windows at or over the threshold that overlap become one event, which spans their centres and a cleaning."""
    hits = np.flatnonzero(scores >= threshold)
    runs = np.split(hits, np.flatnonzero(np.diff(centres_s[hits]) >= 60 * WINDOW_MINUTES) + 1) if len(hits) else []
    return [
        Event(centres_s[run[0]] - _HALF_CLEANING_S, centres_s[run[-1]] + _HALF_CLEANING_S, float(scores[run].max()))
        for run in runs
    ]


@dataclass(frozen=True)
class Detector:
    """`window_threshold` suits balanced windows. `event_thresholds` suit whole days, where cleanings are rare.

    They are pairs of a logging step in seconds and its threshold, since sparse samples raise more false alarms.
    A `guarded` detector has not seen the site's own tracker, and its doubtful events must pass the physical guards.
    """

    recipe: Recipe
    components: Mapping[str, np.ndarray]
    classifier: Mapping[str, np.ndarray]
    window_threshold: float = 0.5
    event_thresholds: tuple[tuple[float, float], ...] = ((60, 0.5),)
    guarded: bool = False

    def event_threshold(self, step_s: float) -> float:
        steps_s, thresholds = np.transpose(self.event_thresholds)
        return float(np.interp(np.log(step_s), np.log(steps_s), thresholds))

    def scores(self, day: Daylight, least: float = 0.0) -> np.ndarray:
        """The model's score at each of `day.centres_s`; 0 where the window is unusable, or surely under `least`."""
        scores, minutes = np.zeros(len(day.centres_s)), np.flatnonzero(day.usable)
        if len(minutes):
            rows = self.recipe.rows(day, minutes, self.components)
            scores[minutes] = predict(self.recipe.model, self.classifier, rows, least)
        return scores

    def anywhere(self, scores: np.ndarray) -> np.ndarray:
        """From `scores`, the score that a cleaning lies anywhere in each window."""
        reach = _POOLED_MINUTES * self.recipe.physics
        return sliding_window_view(np.pad(scores, reach), 2 * reach + 1).max(axis=1)

    def for_events(self, day: Daylight, scores: np.ndarray) -> np.ndarray:
        """From `scores`, those that may make an event."""
        if not self.guarded:
            return scores
        return without_tracker_jumps(day if "t" in self.recipe.signals else replace(day, temp_c=None), scores)

    def events(self, day: Daylight) -> list[Event]:
        threshold = self.event_threshold(day.step_s)
        return merge_windows(day.centres_s, self.for_events(day, self.scores(day, threshold)), threshold)

    def to_arrays(self) -> dict[str, np.ndarray]:
        groups: dict[str, Mapping[str, object]] = {
            "recipe": asdict(self.recipe),
            "components": self.components,
            "classifier": self.classifier,
            "threshold": {"window": self.window_threshold, "event": self.event_thresholds},
        }
        return {f"{group}.{name}": np.asarray(value) for group, part in groups.items() for name, value in part.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Detector":
        def group(prefix: str) -> dict[str, np.ndarray]:
            return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

        recipe = Recipe(**{field.name: arrays[f"recipe.{field.name}"].item() for field in fields(Recipe)})
        thresholds = float(arrays["threshold.window"]), tuple(map(tuple, arrays["threshold.event"].tolist()))
        return cls(recipe, group("components."), group("classifier."), *thresholds)
