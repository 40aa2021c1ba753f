"""`pvassets train cleaning`."""

from __future__ import annotations

import argparse
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from pvassets.config import Home, SiteConfig
from pvassets.errors import ConfigError, NotApplicable, PvassetsError

if TYPE_CHECKING:
    from pvassets.analysis.washes.signals import Daylight

HELP = "fit a site's cleaning detector to its own log of cleanings, and score it on held-out days"

_FEWEST_DAYS = 3
_MOST_QUIET_DAYS = 60


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", required=True, metavar="ID")
    parser.add_argument(
        "--log",
        required=True,
        type=Path,
        metavar="FILE",
        help="CSV with columns start and end, listing every cleaning from its first day to its last",
    )
    parser.add_argument(
        "--preset", choices=("vit_10s", "vi_100s", "vit_300s"), help="default: the best that the signals and step allow"
    )
    parser.add_argument("--features", choices=("series", "statistics", "pca"), help="default: the preset's")
    parser.add_argument("--model", choices=("logistic", "svm", "network", "forest"), help="default: the preset's")
    parser.add_argument(
        "--paper", action="store_true", help="use the paper's features alone, without the physical ones"
    )
    parser.add_argument("--dry-run", action="store_true", help="print the scores, and store no model")


def _site(home: Home, name: str) -> SiteConfig:
    fleet = home.fleet()
    if name not in fleet.sites:
        known = ", ".join(list(fleet.sites)[:10]) or "none yet"
        raise ConfigError(fleet.problems.get(name) or f"{home.config} has no site {name!r}. Use one of: {known}.")
    return fleet.sites[name]


def _logged_days(home: Home, site: SiteConfig, spans: list[tuple[datetime, datetime]]) -> list[Daylight]:
    """The days of the log's cleanings and a spread of those between, each by its best-measured unit."""
    from pvassets.analysis.washes.events import array_days, check_signals
    from pvassets.warehouse.store import Warehouse

    warehouse = Warehouse(home)
    try:
        check_signals(warehouse.read("unit_days", [site.id]))
    except NotApplicable as reason:
        raise PvassetsError(
            f"Site {site.id} {reason}. Add files with voltage_v and current_a, then do `pvassets run`."
        ) from None
    by_day: dict = {}
    for start, end in spans:
        by_day.setdefault(start.astimezone(ZoneInfo(site.timezone)).date(), []).append(
            (start.timestamp(), end.timestamp())
        )
    first, last = min(by_day), max(by_day)
    quiet = [day for n in range((last - first).days) if (day := first + timedelta(n)) not in by_day]
    days = []
    for day in sorted([*by_day, *quiet[:: 1 + len(quiet) // _MOST_QUIET_DAYS]]):
        for _, units in array_days(warehouse.read("clean_telemetry", [site.id], day, day)):
            if units:
                unit = max(units, key=lambda unit: unit.usable.sum())
                days.append(replace(unit, cleanings=tuple(by_day.get(day, ()))))
    return days


def run(args: argparse.Namespace) -> int:
    from pvassets.analysis.washes.detector import PRESETS, choose_preset
    from pvassets.analysis.washes.scoring import score_days, summarise
    from pvassets.analysis.washes.training import cross_validate, learnable
    from pvassets.classifiers.store import save_arrays, user_path
    from pvassets.classifiers.wash_log import read_cleaning_log
    from pvassets.classifiers.washes import shipped_detector

    site = _site(args.home, args.site)
    spans = read_cleaning_log(args.log, site.id, site.timezone)
    days = [learnable(day) for day in _logged_days(args.home, site, spans)]
    allowed = Counter(choose_preset(day, args.preset or site.cleaning_preset) for day in days)
    preset = args.preset or max(allowed, key=allowed.__getitem__, default="vi_100s")
    if allowed and preset not in allowed:
        raise PvassetsError(f"The signals or step of {site.id} do not allow {preset}. Use --preset {min(allowed)}.")
    days = [day for day in days if choose_preset(day, preset) == preset]
    if (cleaned := sum(bool(day.cleanings) for day in days)) < _FEWEST_DAYS:
        raise PvassetsError(
            f"{args.log}: scores split by day need cleanings in measured daylight on {_FEWEST_DAYS} days, and there "
            f"are {cleaned}. Check that the log's times are in {site.timezone} and that `pvassets run` has read those "
            "days, or log more cleanings."
        )
    recipe = PRESETS[preset]
    recipe = replace(
        recipe, features=args.features or recipe.features, model=args.model or recipe.model, physics=not args.paper
    )
    detector, own = cross_validate(recipe, days)
    shipped = summarise(shipped_detector(preset), score_days(shipped_detector(preset), days))

    print(f"{site.id}: {own.cleanings} cleanings on {cleaned} of {own.days} days.")
    if own.cleanings < len(spans):
        print(f"{len(spans) - own.cleanings} more in the log fall outside measured daylight, and were left out.")
    print(f"Preset {preset}, features {recipe.features}{' and physical' * recipe.physics}, model {recipe.model}.")
    print("Scores are split by day: no day is scored by a model that learnt from it.\n")
    print(f"{'':<14}{'window accuracy':>16}{'cleanings found':>17}{'false events':>14}")
    for name, scores in (("your model", own), ("shipped model", shipped)):
        found = f"{scores.found} of {scores.cleanings}"
        print(f"{name:<14}{scores.window_accuracy:>16.1%}{found:>17}{scores.false_events:>14}")
    if own.found - own.false_events < shipped.found - shipped.false_events:
        print("\nThe shipped model does better on these days. A longer log would help yours.")
    if not args.dry_run:
        path = user_path(args.home, "cleaning", site.id)
        save_arrays(path, detector.to_arrays())
        print(f"\nWrote {path}. The next `pvassets run` uses it; delete it to go back to the shipped model.")
    return 0
