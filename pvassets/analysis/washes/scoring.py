"""How well a detector does on days with known cleanings: by balanced windows as in the paper, and by whole events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvassets.analysis.washes.detector import Detector, merge_windows
from pvassets.analysis.washes.signals import WINDOW_MINUTES, Daylight

_CANDIDATES = 1 / (1 + np.exp(-np.linspace(-7, 9, 321)))


def window_labels(day: Daylight) -> tuple[np.ndarray, np.ndarray]:
    """The usable windows that hold a whole cleaning (or lie within a long one), and those that touch none."""
    holds, touches = np.zeros((2, len(day.centres_s)), bool)
    half = 30 * WINDOW_MINUTES
    for start, end in day.cleanings:
        distance = np.abs(day.centres_s - (start + end) / 2)
        holds |= distance <= max(abs(half - (end - start) / 2), 60)
        touches |= distance < half + (end - start) / 2
    return holds & day.usable, ~touches & day.usable


@dataclass(frozen=True)
class ScoredDay:
    """What scoring needs of a day, without its signals."""

    step_s: float
    centres_s: np.ndarray
    scores: np.ndarray
    cleanings: tuple[tuple[float, float], ...]
    positives: np.ndarray
    negatives: np.ndarray

    def count(self, threshold: float) -> tuple[int, int]:
        """Cleanings that an event overlaps, and events that overlap no cleaning."""
        events = merge_windows(self.centres_s, self.scores, threshold)
        overlaps = np.array([[e.start_s < end and e.end_s > start for start, end in self.cleanings] for e in events])
        overlaps = overlaps.reshape(len(events), len(self.cleanings))
        return int(overlaps.any(axis=0).sum()), int((~overlaps.any(axis=1)).sum())


@dataclass(frozen=True)
class Scores:
    """`window_accuracy` weighs windows with and without a cleaning equally."""

    window_accuracy: float
    days: int
    cleanings: int
    found: int
    false_events: int


def score_days(detector: Detector, days: Iterable[Daylight]) -> list[ScoredDay]:
    scored = []
    for day in days:
        scores, (holds, clear) = detector.scores(day), window_labels(day)
        anywhere, scores = detector.anywhere(scores), detector.for_events(day, scores)
        scored.append(ScoredDay(day.step_s, day.centres_s, scores, day.cleanings, anywhere[holds], anywhere[clear]))
    return scored


def _rates(days: Sequence[ScoredDay], thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of cleaning windows missed, and of other windows flagged."""
    positives = np.sort(np.concatenate([day.positives for day in days]))
    negatives = np.sort(np.concatenate([day.negatives for day in days]))
    missed = np.searchsorted(positives, thresholds) / max(len(positives), 1)
    return missed, 1 - np.searchsorted(negatives, thresholds) / max(len(negatives), 1)


def _event_threshold(days: Sequence[ScoredDay], false_events_per_day: float) -> float:
    """The lowest that keeps to the rate of false events, raised halfway to the highest that finds as many cleanings."""
    best, most = [_CANDIDATES[-1]], 0
    for threshold in _CANDIDATES[_CANDIDATES >= 0.3][::-1]:
        found, false = np.sum([day.count(threshold) for day in days], axis=0)
        if false > false_events_per_day * len(days):
            break
        best, most = ([threshold], found) if found > most else ([*best, threshold], most)
    return float((best[0] + best[-1]) / 2)


def with_thresholds(detector: Detector, days: Sequence[ScoredDay], false_events_per_day: float) -> Detector:
    """Set the thresholds from held-out days. For windows it is the paper's: the ROC point nearest the corner."""
    window = float(_CANDIDATES[np.hypot(*_rates(days, _CANDIDATES)).argmin()])
    events = tuple(
        (step_s, _event_threshold([day for day in days if day.step_s == step_s], false_events_per_day))
        for step_s in sorted({day.step_s for day in days if day.cleanings})
    )
    return replace(detector, window_threshold=window, event_thresholds=events)


def summarise(detector: Detector, days: Sequence[ScoredDay]) -> Scores:
    missed, flagged = _rates(days, np.array([detector.window_threshold]))
    found, false = np.sum([day.count(detector.event_threshold(day.step_s)) for day in days], axis=0)
    accuracy = 1 - float(missed[0] + flagged[0]) / 2
    return Scores(accuracy, len(days), sum(len(day.cleanings) for day in days), int(found), int(false))
