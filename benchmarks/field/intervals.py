"""How often the true position and orientation lie inside the ranges of site_profile, on real records.

python -m benchmarks.field intervals

Each record runs whole, and cut off after a quarter, half a year and a year, knowing only its zone.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import polars as pl

from benchmarks.field.planted_limits import series_of
from benchmarks.field.planted_losses import golden
from pvassets.analysis.site.chain import site_tables
from pvassets.config import SiteConfig
from pvassets_tests.shared_data import SHARED_DATA

QUANTITIES = ("latitude", "longitude", "tilt", "azimuth")
CUT_DAYS = (91, 182, 365)
# As their sources state them; None where they do not.
FIELD = {
    "bangkok": (13.74, 100.53, None, None),
    "hebei_4": (39.52, 114.87, 37, 180),
    "hebei_6": (36.90, 114.55, 34, 180),
    "australia_1": (None, None, 36, 38),
    "australia_3": (None, None, 21, 31),
    "kelowna": (49.9, -119.4, None, None),
    "san_diego_1": (32.88, -117.23, None, None),
    "san_diego_2": (32.88, -117.23, None, None),
    "bavaria_strings": (49.34, 11.94, None, None),
}
Truth = tuple[float | None, ...]


def _stations() -> Iterator[tuple[pl.DataFrame, SiteConfig, Truth]]:
    folder, zone = SHARED_DATA / "fleet", "Asia/Shanghai"
    stated = pl.read_csv(folder / "stations.csv").select(
        pl.first(), "Latitude", "Longitude", pl.col("Array_Tilt").str.extract(r"(\d+)").cast(float), azimuth=180
    )
    for name, *truth in stated.rows():
        if (path := folder / f"{name}.csv").exists():
            ts = pl.col("date_time").str.to_datetime(time_zone="UTC")
            series = pl.read_csv(path, columns=["date_time", "power"]).select(
                day=ts.dt.convert_time_zone(zone).dt.date(), ts=ts, step_s=900, power_w=pl.col("power") * 1e6
            )
            yield series, SiteConfig(name, zone), tuple(truth)


def records() -> Iterator[tuple[pl.DataFrame, SiteConfig, Truth]]:
    for name, truth in FIELD.items():
        yield *series_of(name), truth
    yield from _stations()
    system_50 = golden()
    yield system_50.series, system_50.site, (system_50.latitude, system_50.longitude, 45, 158)


def profile_of(series: pl.DataFrame, site: SiteConfig) -> dict:
    tables = site_tables(series, site, degradation=pl.DataFrame())
    for step in ("sun_times", "site_model"):
        tables[step]
    return tables["site_profile"].row(0, named=True)


def judged(profile: dict, quantity: str, truth: float) -> tuple[bool, float, float] | None:
    """Whether the truth is inside the range, the miss and half the range's width; None if nothing is stated."""
    estimate, low, high = (profile[quantity + end] for end in ("", "_low", "_high"))
    if estimate is None:
        return None
    miss = (truth - estimate + 180) % 360 - 180
    return low <= estimate + miss <= high, abs(miss), (high - low) / 2


def main() -> None:
    scores = defaultdict[str, list](list)
    for series, site, truths in records():
        first, last = series["day"].min(), series["day"].max()
        for end in (*(first + timedelta(days) for days in CUT_DAYS if first + timedelta(days + 30) < last), last):
            profile, said = profile_of(series.filter(pl.col("day") <= end), site), []
            for quantity, truth in zip(QUANTITIES, truths, strict=True):
                if truth is not None:
                    scores[quantity].append(score := judged(profile, quantity, truth))
                    stated = (
                        f"{profile[quantity]:.1f} ± {score[2]:.1f}{'' if score[0] else ' MISSED'}"
                        if score
                        else "unknown"
                    )
                    said.append(f"{quantity} {stated} ({truth:.1f})")
            print(f"{site.id} to {end}: {', '.join(said)}", flush=True)
    print("\n| | Inside the 90% range | Unknown | Median miss | Median half range |\n" + "|---" * 5 + "|")
    for quantity in QUANTITIES:
        inside, miss, half = np.array([score for score in scores[quantity] if score]).T
        print(
            f"| {quantity.capitalize()} | {inside.sum():.0f} of {len(inside)} ({inside.mean():.0%}) "
            f"| {scores[quantity].count(None)} | {np.median(miss):.1f}° | {np.median(half):.1f}° |"
        )


if __name__ == "__main__":
    main()
