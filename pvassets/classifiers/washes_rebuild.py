"""Rebuild the shipped cleaning models from simulation: `python -m pvassets.classifiers.washes_rebuild [PRESET...]`."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pvassets.analysis.washes.classifiers import BLEND
from pvassets.analysis.washes.detector import PRESETS, Detector
from pvassets.analysis.washes.scoring import score_days, with_thresholds
from pvassets.analysis.washes.signals import Daylight, daylight
from pvassets.analysis.washes.training import fit_detector
from pvassets.classifiers.store import save_arrays
from pvassets.classifiers.washes import preset_path
from pvassets.simulate.electrical import random_day

TRAINING, THRESHOLDS, SCORING = 1, 2, 3  # separate streams of seeds
# A preset learns every step at which it may be chosen.
_STEPS_S = {
    "vit_10s": (10, 10, 20, 30),
    "vi_100s": (10, 30, 60, 60, 60, 100, 120, 300),
    "vit_300s": (20, 60, 60, 120, 180, 300, 300, 300),
}
# Days between false events. At 300 s a stricter rate would cost many cleanings; at 10 s it costs few.
_QUIET_DAYS = {"vit_10s": 45, "vi_100s": 30, "vit_300s": 15}
_BATCHES, _BATCH_DAYS = 8, 500


def simulated_days(stream: int, numbers: range, steps_s: Sequence[int], cleanings: int) -> Iterator[Daylight]:
    """Days of random plants and skies, each with up to `cleanings` cleanings."""
    for number in numbers:
        day = random_day([stream, number], steps_s[number % len(steps_s)], cleanings)
        prepared = daylight(day.seconds, day.voltage_v, day.current_a, day.module_temp_c, day.cleanings)
        if prepared is not None and prepared.temp_c is not None:
            yield prepared


def build(preset: str, batches: int = _BATCHES, batch_days: int = _BATCH_DAYS) -> Detector:
    steps_s, recipe = _STEPS_S[preset], replace(PRESETS[preset], model=BLEND)
    spans = (range(batch * batch_days, (batch + 1) * batch_days) for batch in range(batches))
    detector = fit_detector(recipe, (list(simulated_days(TRAINING, span, steps_s, 3)) for span in spans), 15)
    ends_s = sorted({min(steps_s), min(max(steps_s), 60), max(steps_s)})
    held_out = score_days(detector, simulated_days(THRESHOLDS, range(len(ends_s) * batch_days), ends_s, 1))
    return with_thresholds(detector, held_out, 1 / _QUIET_DAYS[preset])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", metavar="PRESET", help=f"any of {', '.join(PRESETS)} (default: all)")
    presets = parser.parse_args().presets or list(PRESETS)
    if unknown := [preset for preset in presets if preset not in PRESETS]:
        parser.error(f"{unknown[0]} is none of {', '.join(PRESETS)}")
    for preset in presets:
        save_arrays(preset_path(preset), build(preset).to_arrays())
        print(f"Wrote {preset_path(preset)}")


if __name__ == "__main__":
    main()
