"""Cleaning detection: `python -m benchmarks.cleaning`, and with `--grid` the paper's grid of choices."""

import argparse
import itertools
from dataclasses import replace

import numpy as np

from benchmarks.planted_cleanings import REAL_DAYS, STRENGTHS, plant, real_days, string_days
from pvassets.analysis.washes.classifiers import MODELS
from pvassets.analysis.washes.detector import PRESETS, Recipe
from pvassets.analysis.washes.scoring import score_days, summarise, with_thresholds
from pvassets.analysis.washes.signals import daylight
from pvassets.analysis.washes.training import FALSE_EVENTS_PER_DAY, fit_detector
from pvassets.analysis.washes.windows import FEATURE_KINDS
from pvassets.classifiers.washes import shipped_detector
from pvassets.classifiers.washes_rebuild import SCORING, simulated_days
from pvassets.simulate.electrical import SKIES, Plant, log_day, random_day, simulate_day

CASES = (("vit_10s", 10), ("vit_300s", 60), ("vit_300s", 300), ("vi_100s", 10), ("vi_100s", 100))


def prepared(day):
    return daylight(day.seconds, day.voltage_v, day.current_a, day.module_temp_c, day.cleanings)


def pump_days(numbers, step_s, cleanings):
    """Days of one pump like the paper's, in the dry season: half are clear, and one in ten has showers."""
    for number in numbers:
        rng = np.random.default_rng([SCORING, 1, number])
        day = simulate_day(Plant(), rng, sky=rng.choice(SKIES, p=[0.5, 0.3, 0.1, 0.1]), cleanings=cleanings)
        yield prepared(log_day(day, Plant(), step_s, rng))


def drawn_days(numbers, step_s):
    for number in numbers:
        day, rng = random_day([SCORING, 2, number], step_s, 0), np.random.default_rng(number)
        signals = day.seconds, day.voltage_v, day.current_a, day.module_temp_c
        yield daylight(*plant(rng, *signals, STRENGTHS["as in the paper"]))


def cells(detector, days):
    scores = summarise(detector, score_days(detector, days))
    found, false = scores.found / scores.cleanings, 15 * scores.false_events / scores.days
    return f"{scores.window_accuracy:.1%} | {found:.0%} | {false:.1f}"


def shipped(count):
    print("| Preset | Step | Days | Window accuracy | Cleanings found | False events in 15 days |\n" + "|---" * 6 + "|")
    for preset, step_s in CASES:
        sets = {
            "any plant and sky": simulated_days(SCORING, range(count), [step_s], 2),
            "the paper's pump": pump_days(range(count // 2), step_s, 2),
            "drawn cleanings": drawn_days(range(count // 2), step_s),
        }
        for name, days in sets.items():
            print(f"| {preset} | {step_s} s | {name} | {cells(shipped_detector(preset), days)} |", flush=True)


def real(every):
    if not REAL_DAYS.is_dir():
        print("\nThe real files in ../shared/data are absent.")
        return
    detector, days = shipped_detector("vi_100s"), list(real_days())
    print(f"\nEvents on {len(days)} real days: {sum(len(detector.events(daylight(*day))) for day in days)}\n")
    print("| Planted in real days | Window accuracy | Cleanings found | False events in 15 days |\n|---|---|---|---|")
    for name, strength in STRENGTHS.items():
        rng = np.random.default_rng(1)
        print(f"| {name} | {cells(detector, (daylight(*plant(rng, *day, None, strength)) for day in days * 10))} |")
    real_strings(every)


def site_events(detector, strings):
    """The events of a day's strings, of which those that overlap are one."""
    spans = sorted((event.start_s, event.end_s) for day in strings for event in detector.events(day))
    return sum(start > max((end for _, end in spans[:at]), default=-1) for at, (start, _) in enumerate(spans))


def real_strings(every):
    """No cleaning is recorded on these, so each event counts as false. Long records give one day in `every`."""
    detector, rng = shipped_detector("vi_100s"), np.random.default_rng(2)
    print(
        "\n| Real strings | Days | False events in 30 days | Unguarded | Planted found | Unguarded |\n"
        + "|---" * 6
        + "|"
    )
    for name, stride in (("saarland_strings", 1), ("bavaria_strings", every), ("foulum_strings", every)):
        days = list(string_days(name))[stride - 1 :: stride]
        quiet = [list(filter(None, (daylight(*string) for string in strings))) for strings in days]
        busiest = (max(strings, key=lambda string: np.nansum(string[2])) for strings in days)
        planted = [day for one in busiest if (day := daylight(*plant(rng, *one, None, STRENGTHS["as in the paper"])))]
        both = detector, replace(detector, guarded=False)
        false = (f"{30 * sum(site_events(one, day) for day in quiet) / len(days):.1f}" for one in both)
        found = (f"{summarise(one, score_days(one, planted)).found / len(planted):.0%}" for one in both)
        print(f"| {name} | {len(days)} | {' | '.join([*false, *found])} |", flush=True)


def held_out(recipe, days):
    """Fit on 60% of the days, choose the thresholds on 15%, and keep the rest for scoring."""
    learn, choose = len(days) * 60 // 100, len(days) * 75 // 100
    detector = fit_detector(recipe, [days[:learn]], 50)
    return with_thresholds(detector, score_days(detector, days[learn:choose]), FALSE_EVENTS_PER_DAY), days[choose:]


def paper_presets(count):
    print("\n| The paper's features and forest alone | Window accuracy | Cleanings found | False events in 15 days |")
    print("|---|---|---|---|")
    for name, preset in PRESETS.items():
        recipe = Recipe(preset.signals, preset.step_s, preset.features, preset.model, physics=False)
        days = list(pump_days(range(count), preset.step_s, 2))
        print(f"| {name}, the paper's pump | {cells(*held_out(recipe, days))} |")


def grid(count, steps_s):
    print(f"| Signals | Step | Features | {' | '.join(MODELS)} |\n" + "|---" * (3 + len(MODELS)) + "|")
    for step_s in steps_s:
        days = list(pump_days(range(count), step_s, 3))
        for signals, features in itertools.product(("v", "i", "t", "vi", "vit"), FEATURE_KINDS):
            fitted = (held_out(Recipe(signals, step_s, features, model, physics=False), days) for model in MODELS)
            scores = (f"{summarise(model, score_days(model, rest)).window_accuracy:.0%}" for model, rest in fitted)
            print(f"| {signals.upper()} | {step_s} s | {features} | {' | '.join(scores)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", action="store_true", help="window accuracy by signals, step, features and model")
    parser.add_argument("--steps", type=int, nargs="+", default=[10, 100, 300, 600], metavar="S", help="of the grid")
    parser.add_argument("--days", type=int, help="simulated days a row (default: 400, or 40 in the grid)")
    parser.add_argument("--every", type=int, default=4, help="take one day in this many of the long real records")
    args = parser.parse_args()
    if args.grid:
        grid(args.days or 40, args.steps)
    else:
        shipped(args.days or 400)
        real(args.every)
        paper_presets((args.days or 400) // 2)


if __name__ == "__main__":
    main()
