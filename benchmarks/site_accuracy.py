"""Accuracy of the site analysis, beside Solar Data Tools: `python -m benchmarks.site_accuracy`.

The roofs' seeds start at 7000; the methods were tuned on lower ones.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from benchmarks.field import planted_losses
from benchmarks.site_sketch import Case, sketched_roof
from pvassets.analysis.site.chain import analyse_shade, analyse_site
from pvassets.config import SiteConfig
from pvassets.errors import NotApplicable
from pvassets.simulate.roof import SENSORS, coarsen, random_roof

FIRST_SEED = 7000
POWER = ("day", "ts", "step_s", "power_w")


def package_roof(seed: int) -> Case:
    """Every other one has outages, gaps and snow."""
    roof = random_roof(seed, troubles=seed % 2 == 1, sensors=SENSORS)
    spoilt = pl.col("outage_kwh") + pl.col("snow_kwh") > 0.01 * pl.col("potential_kwh")
    truth = roof.truth.select("day", "soiling_ratio", "clear", "sunrise", judged=(pl.col("coverage") > 0.95) & ~spoilt)
    place = roof.weather.place
    facts = {"latitude": place.latitude, "longitude": place.longitude, "tilt": roof.roof.tilt}
    facts |= {"azimuth": roof.roof.azimuth, "degradation": roof.roof.degradation_per_year}
    return Case(roof.series, place.timezone, truth, roof.shade_loss, facts)


def daily_scores(case: Case, found: pl.DataFrame) -> dict[str, float]:
    """`found` has day, clear, sunrise and soiling_ratio."""
    days = case.truth.join(found, on="day", suffix="_found")
    clear, called = (days.filter("judged")[name].to_numpy() for name in ("clear", "clear_found"))
    kind = "dusty" if days["soiling_ratio"].min() < 1 else "clean"
    return {
        kind: (days["soiling_ratio"] - days["soiling_ratio_found"]).abs().mean(),
        "f1": 2 * (clear & called).sum() / (clear.sum() + called.sum()),
        "sunrise": (days["sunrise"] - days["sunrise_found"]).dt.total_seconds().abs().mean() / 60,
    }


def ours(case: Case, informed: bool = False) -> dict[str, float]:
    given = {name: case.facts[name] for name in ("latitude", "longitude", "tilt", "azimuth") if informed}
    found = analyse_site(
        case.series if informed else case.series.select(POWER), SiteConfig("roof", case.timezone, **given)
    )
    assert found.soiling is not None
    scores = daily_scores(
        case, found.clear_days.join(found.sun_times, on="day").join(found.soiling.to_frame(), on="day")
    )
    scores |= {
        "latitude": abs(found.location.latitude - case.facts["latitude"]),
        "tilt": abs(found.model.tilt_deg - case.facts["tilt"]),
        "false_shifts": float((found.clock_shifts["shift_minutes"] != 0).mean()),
        "false_limits": float(found.tables["free_power"]["held_by"].count() > 0),
        "false_changes": len(found.performance.capacity_changes()),
    }
    if found.degradation:
        rate, low, high = found.degradation
        scores |= {"ageing": 100 * abs(rate - case.facts["degradation"])}
        scores |= {"ageing_inside": float(low <= case.facts["degradation"] <= high)}
    try:
        shade = analyse_shade(found).total().row(0, named=True)
    except NotApplicable:
        return scores | {"skipped": 1}
    scores |= {"shade": 100 * abs(shade["loss_fraction"] - case.shade_loss), "skipped": 0}
    if abs(np.sin(np.radians(case.facts["azimuth"]))) > 0.8:
        scores["sideways"] = scores["shade"]
    return scores | {"shade_inside": float(shade["loss_low"] <= case.shade_loss <= shade["loss_high"])}


def peer(case: Case, python: str) -> dict[str, float]:
    offset = ZoneInfo(case.timezone).utcoffset(datetime(2021, 1, 1))
    local = case.series["ts"].dt.replace_time_zone(None) + offset
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(source, local_ts=local.to_numpy().astype("datetime64[ns]"), power_w=case.series["power_w"].to_numpy())
        subprocess.run(
            [python, Path(__file__).with_name("site_peer.py"), source, target], check=True, stdout=sys.stderr
        )
        found = pl.DataFrame(dict(np.load(target)), nan_to_null=True)
    sunrise = pl.col("day").cast(pl.Datetime("us", "UTC")) + pl.duration(seconds=pl.col("sunrise_h") * 3600) - offset
    return daily_scores(case, found.with_columns(sunrise=sunrise))


# Label, score, how the roofs' scores are pooled, format, target.
ROWS: list[tuple[str, str, Callable[[list[float]], float], str, str]] = [
    ("Yearly shade loss, mean absolute error (points)", "shade", np.mean, ".1f", "2.5"),
    ("The same, worst", "shade", np.max, ".1f", "6"),
    ("The same, mean of east and west roofs", "sideways", np.mean, ".1f", "2.5"),
    ("Roofs whose shade was not assessed", "skipped", np.sum, ".0f", ""),
    ("True shade loss within the range", "shade_inside", np.mean, ".0%", ""),
    ("Daily soiling ratio, mean absolute error, dusty roofs", "dusty", np.mean, ".4f", "0.010"),
    ("The same, clean roofs", "clean", np.mean, ".4f", "0.003"),
    ("Clear days, mean F1", "f1", np.mean, ".3f", "0.99"),
    ("Sunrise, mean absolute error (minutes)", "sunrise", np.mean, ".1f", "7"),
    ("Latitude, mean absolute error (degrees)", "latitude", np.mean, ".1f", ""),
    ("Tilt, mean absolute error (degrees)", "tilt", np.mean, ".1f", ""),
    ("Degradation, mean absolute error (points a year)", "ageing", np.mean, ".2f", ""),
    ("True degradation within the 95% interval", "ageing_inside", np.mean, ".0%", ""),
    ("Days with a false clock shift", "false_shifts", np.mean, ".2%", ""),
    ("Roofs with a false limit, stuck tracker or battery", "false_limits", np.sum, ".0f", ""),
    ("False capacity changes", "false_changes", np.sum, ".0f", ""),
]


def print_table(columns: dict[str, list[dict[str, float]]]) -> None:
    print(f"| | Target | {' | '.join(f'{name} ({len(roofs)})' for name, roofs in columns.items())} |")
    print("|---" * (len(columns) + 2) + "|")
    for label, score, pool, form, target in ROWS:
        values = [[roof[score] for roof in roofs if score in roof] for roofs in columns.values()]
        if any(values):
            print(f"| {label} | {target} | {' | '.join(format(pool(v), form) if v else '' for v in values)} |")
    print(flush=True)


def first_year(case: Case) -> Case:
    return replace(case, series=case.series.filter(pl.col("day") < case.truth["day"][365]))


def print_real_clock() -> None:
    record = planted_losses.golden()
    found = analyse_site(record.series, record.site)
    noon = (pl.col("day").cast(pl.Datetime("us")) + pl.duration(hours=12)).dt.replace_time_zone(record.site.timezone)
    right = found.clock_shifts.select(pl.col("shift_minutes") == noon.dt.dst_offset().dt.total_minutes()).mean().item()
    print(
        f"\nSystem 50: the clock shift is right on {right:.1%} of days; latitude {found.location.latitude:.1f}, "
        f"longitude {found.location.longitude:.1f} (true {record.latitude}, {record.longitude})."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--roofs", type=int, default=40, help="three-year roofs from each simulator")
    parser.add_argument("--peer-roofs", type=int, default=0, help="how many Solar Data Tools gets; a minute each")
    parser.add_argument("--peer-python", default=sys.executable, help="an interpreter that has Solar Data Tools")
    parser.add_argument(
        "--variants", action="store_true", help="also hourly data, one year, and with all that is known"
    )
    parser.add_argument("--no-real", action="store_true", help="leave out the real records")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    args = parser.parse_args()
    seeds = range(args.first_seed, sys.maxsize)
    if args.roofs:
        variants: dict[str, Callable[[Case], dict[str, float]]] = {"Power alone": ours}
        if args.variants:
            variants["Hourly"] = lambda case: ours(replace(case, series=coarsen(case.series, 3600)))
            variants["One year"] = lambda case: ours(first_year(case))
            variants["Geometry and sensors given"] = lambda case: ours(case, informed=True)
        scores = [[score(case) for score in variants.values()] for case in map(package_roof, seeds[: args.roofs])]
        columns = {name: list(column) for name, column in zip(variants, zip(*scores, strict=True), strict=True)}
        print_table(columns | {"Second simulator": [ours(sketched_roof(seed)) for seed in seeds[: args.roofs]]})
    if args.peer_roofs:
        cases = [package_roof(seed) for seed in seeds[: args.peer_roofs]]
        print_table(
            {"Solar Data Tools": [peer(case, args.peer_python) for case in cases], "pvassets": [*map(ours, cases)]}
        )
    if not args.no_real:
        print_real_clock()


if __name__ == "__main__":
    main()
