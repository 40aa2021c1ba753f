"""Fitting a detector to days with known cleanings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pvassets.analysis.washes.classifiers import fit_classifier, predict
from pvassets.analysis.washes.detector import Detector, Recipe
from pvassets.analysis.washes.scoring import Scores, score_days, summarise, window_labels, with_thresholds
from pvassets.analysis.washes.signals import Daylight
from pvassets.analysis.washes.windows import fit_components

FALSE_EVENTS_PER_DAY = 1 / 15
_CENTRED_S = 100
_FOLDS = 5


def _positives(day: Daylight, recipe: Recipe) -> np.ndarray:
    if not recipe.physics:
        return window_labels(day)[0]
    centred = np.zeros(len(day.centres_s), bool)
    for start, end in day.cleanings:
        centred |= np.abs(day.centres_s - (start + end) / 2) <= max(_CENTRED_S, (end - start) / 2 - 300)
    return centred & day.usable


def _hardest(scores: np.ndarray, count: int) -> np.ndarray:
    """The highest scores, at most one in any three minutes."""
    blocks = np.pad(scores, (0, -len(scores) % 3)).reshape(-1, 3)
    peaks = 3 * np.arange(len(blocks)) + blocks.argmax(axis=1)
    return peaks[np.argsort(-scores[peaks], kind="stable")[:count]]


def _examples(
    days: Sequence[Daylight],
    recipe: Recipe,
    components: Mapping[str, np.ndarray],
    negatives: int,
    scout: Mapping[str, np.ndarray] | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each day's cleaning windows and some others: at random, or mostly those that fool the `scout` network."""
    rng, rows, labels = np.random.default_rng(0), [], []
    for day in days:
        positive, others = np.flatnonzero(_positives(day, recipe)), np.flatnonzero(window_labels(day)[1])
        chosen = rng.permutation(len(others))[: negatives if scout is None else negatives // 3]
        if scout is None:
            others, chosen = others[chosen], np.arange(len(chosen))
        features = recipe.rows(day, np.concatenate([positive, others]), components)
        cleaning, rest = features[: len(positive)], features[len(positive) :]
        if scout is not None:
            chosen = np.union1d(chosen, _hardest(predict("network", scout, rest), negatives - len(chosen)))
        rows += [cleaning, rest[chosen]]
        labels += [np.ones(len(positive), bool), np.zeros(len(chosen), bool)]
    return np.vstack(rows), np.concatenate(labels)


def fit_detector(recipe: Recipe, batches: Iterable[Sequence[Daylight]], negatives_per_day: int) -> Detector:
    """A detector whose thresholds are yet to be set.

    Nearly all windows are plainly no cleaning. So a quick network learns from the first batch of days, and picks the
    hard negatives of the later ones. Only one batch is in memory at a time.
    """
    parts: list[tuple[np.ndarray, np.ndarray]] = []
    components, scout = {}, None
    for number, days in enumerate(batches):
        if number == 0 and recipe.features == "pca":
            components = fit_components(days, recipe.signals, recipe.step_s)
        if number in (1, 3):
            scout = fit_classifier("network", *map(np.concatenate, zip(*parts, strict=True)))
        parts.append(_examples(days, recipe, components, negatives_per_day, scout))
    return Detector(recipe, components, fit_classifier(recipe.model, *map(np.concatenate, zip(*parts, strict=True))))


def learnable(day: Daylight) -> Daylight:
    """The day with only those of its cleanings that fall in measured daylight."""
    centres_s = day.centres_s[day.usable]
    kept = tuple(span for span in day.cleanings if (np.abs(centres_s - sum(span) / 2) <= 60).any())
    return replace(day, cleanings=kept)


def cross_validate(recipe: Recipe, days: Sequence[Daylight]) -> tuple[Detector, Scores]:
    """A detector fitted to all the days, and its scores with each day held out in turn, in up to five folds.

    Needs `learnable` cleanings on three days or more. Neither the model nor the thresholds that score a day saw it.
    """
    cleaned = np.array([bool(day.cleanings) for day in days])
    count = min(_FOLDS, int(cleaned.sum()))
    fold = np.empty(len(days), int)
    fold[np.argsort(~cleaned, kind="stable")] = np.arange(len(days)) % count
    negatives = max(10, 8000 // len(days))
    scored = []
    for held in range(count):
        model = fit_detector(recipe, [[day for day, f in zip(days, fold, strict=True) if f != held]], negatives)
        scored.append(score_days(model, (day for day, f in zip(days, fold, strict=True) if f == held)))
    detector = fit_detector(recipe, [days], negatives)
    parts = []
    for held, own in enumerate(scored):
        others = [day for part in scored[:held] + scored[held + 1 :] for day in part]
        parts.append(summarise(with_thresholds(detector, others, FALSE_EVENTS_PER_DAY), own))
    scores = Scores(
        float(np.average([part.window_accuracy for part in parts], weights=[part.cleanings for part in parts])),
        len(days),
        sum(part.cleanings for part in parts),
        sum(part.found for part in parts),
        sum(part.false_events for part in parts),
    )
    return with_thresholds(detector, [day for part in scored for day in part], FALSE_EVENTS_PER_DAY), scores
