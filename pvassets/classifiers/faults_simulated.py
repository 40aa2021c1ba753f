"""Training the shipped fault classifier on simulated arrays, passed through the same steps as a user's data."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from pvassets.analysis.forest import Forest
from pvassets.analysis.panels import anomalies, faults
from pvassets.analysis.panels.anomalies import Intervals, Performance
from pvassets.analysis.panels.diagnose import Classifier, performances, shadow_chance
from pvassets.analysis.panels.expected import expected_power
from pvassets.analysis.panels.fit import fit_panel_models
from pvassets.analysis.panels.model import stored_latitude
from pvassets.config import SiteConfig
from pvassets.errors import NotApplicable
from pvassets.simulate.array import SimulatedArray
from pvassets.simulate.array_scenes import random_array

# Benchmarks and tests use seeds below this one.
FIRST_SEED = 1_000_000
ARRAYS = 1000
# A smaller loss is too slight to call the day faulty, and too real to call it healthy.
FAULTY_LOSS = 0.05
_KEPT_EXAMPLES = 500


@dataclass(frozen=True)
class Scene:
    """A simulated array as the classifier meets it. `lost` holds W by kind, laid out like `performance`."""

    performance: Performance
    intervals: Intervals
    sensors: pl.DataFrame
    latitude: float
    lost: dict[str, np.ndarray]


def training_array(seed: int) -> SimulatedArray:
    """Mostly roofs of 12 to 24 panels; also a few inverters, single meters with a pyranometer, and hourly data."""
    rng = np.random.default_rng([seed, 8])
    panels = int(rng.choice([1, int(rng.integers(2, 9)), int(rng.integers(12, 25)), 36], p=[0.12, 0.15, 0.68, 0.05]))
    step_s = int(rng.choice([300, 600, 900, 1800, 3600], p=[0.3, 0.08, 0.52, 0.05, 0.05]))
    days = int(rng.integers(25, 90)) * (3 if panels == 1 else 1)
    sensors = ("poa_wm2", *(name for name in ("air_temp_c", "snow_depth_cm") if rng.random() < 0.5))
    options: dict[str, Any] = {"sensors": sensors} if panels < 5 and (panels == 1 or rng.random() < 0.5) else {}
    return random_array(
        seed, days=days, step_s=step_s, panels=panels, snow_patches=panels > 8 and seed % 3 > 0, **options
    )


def prepare(simulated: SimulatedArray) -> Scene:
    site = SiteConfig("simulated", simulated.weather.place.timezone)
    rows = simulated.long(value=simulated.power_w, **simulated.lost_w)
    sensors = simulated.wide().select("day", "ts", *simulated.sensors)
    model = fit_panel_models(site, rows, sensors).panel_model_data
    performance = max(performances(expected_power(rows, sensors, model), site.timezone), key=lambda p: len(p.axes.days))
    losses = performance.axes.by_panel(rows, *simulated.lost_w)
    lost = {
        kind: np.nan_to_num(values.transpose(0, 2, 1)) for kind, values in zip(simulated.lost_w, losses, strict=True)
    }
    return Scene(performance, anomalies.find_intervals(performance), sensors, stored_latitude(model), lost)


def cause_examples(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """An interval that no cover explains is a shadow: a planted one, a cloud's, or fixed shade that was misjudged."""
    intervals = scene.intervals
    covered = sum(
        (intervals.total(lost) for kind, lost in scene.lost.items() if kind != "shadow"), np.zeros(len(intervals.day))
    )
    shadowed = intervals.total(scene.lost["shadow"]) if "shadow" in scene.lost else 0
    cover = (covered > shadowed) & (covered > 0.3 * intervals.total(scene.performance.lost))
    return anomalies.interval_features(scene.performance, intervals), np.where(cover, "cover", "shadow")


def fault_examples(scene: Scene, cause: Forest) -> tuple[np.ndarray, np.ndarray]:
    performance = scene.performance
    shadow = shadow_chance(cause, performance, scene.intervals)
    found = faults.candidates(performance, scene.intervals, shadow, scene.sensors, scene.latitude)
    day, panel, features = found.day, found.panel, found.features.to_numpy()
    logged = np.isfinite(performance.actual[day, panel])
    lost = np.stack(
        [(scene.lost[kind][day, panel] * logged).sum(-1) if kind in scene.lost else 0 * day for kind in faults.FAULTS]
    )
    share = lost.sum(0) / (lost.sum(0) + np.nansum(performance.actual[day, panel], -1) + 1e-9)
    labels = np.where(share > 0, np.array(faults.FAULTS)[lost.argmax(0)], faults.NORMAL)
    # A site-wide day gives a row for every panel, and would drown the others; three of them stand for it.
    crowd = np.bincount(day)[day]
    shared = np.isin(labels, ("snow", "outage")) & (crowd > 0.6 * len(performance.axes.panels))
    sampled = np.random.default_rng(len(day)).random(len(day)) < np.where(shared, 5 / crowd, 1)
    keep = sampled & ((share == 0) | (share >= FAULTY_LOSS / 2))
    return features[keep], labels[keep]


def grow_forest(features: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> Forest:
    """A random forest small enough to ship."""
    from sklearn.ensemble import RandomForestClassifier

    forest = RandomForestClassifier(40, min_samples_leaf=3, max_features=0.25, max_leaf_nodes=500, random_state=0)
    return Forest.from_sklearn(forest.fit(features, labels, sample_weight=weights))


def _stacked(examples: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    features, labels = zip(*examples, strict=True)
    return np.concatenate(features), np.concatenate(labels)


def _scenes(seeds: range, progress: Callable[[int], None]) -> Iterable[Scene]:
    for seed in seeds:
        progress(seed - FIRST_SEED)
        try:
            yield prepare(training_array(seed))
        except NotApplicable:
            continue


def train_on_simulation(
    arrays: int = ARRAYS, progress: Callable[[int], None] = lambda _: None
) -> dict[str, np.ndarray]:
    """The arrays of a model file: the classifier, and some of its examples for a later fit to a user's labels.

    The fault forest reads the cause forest's verdicts, so it learns from arrays that this one has not seen.
    """
    middle = FIRST_SEED + arrays // 3
    cause = grow_forest(*_stacked(map(cause_examples, _scenes(range(FIRST_SEED, middle), progress))))
    scenes = _scenes(range(middle, FIRST_SEED + arrays), progress)
    features, labels = _stacked(fault_examples(scene, cause) for scene in scenes)
    order = np.random.default_rng(0).permutation(len(labels))
    kept = np.concatenate([order[labels[order] == label][:_KEPT_EXAMPLES] for label in np.unique(labels)])
    examples = {"example_features": features[kept].clip(-6e4, 6e4).astype(np.float16), "example_labels": labels[kept]}
    return Classifier(cause, grow_forest(features, labels)).to_arrays() | examples
