"""Soilage labels against simulated truth, beside the paper's method: `python -m benchmarks.fleet_soilage`."""

import argparse
import time
from functools import partial

import numpy as np
import polars as pl

from benchmarks.sketched_town import sketched_town
from pvassets.analysis.fleet.clusters import soilage_clusters
from pvassets.analysis.fleet.regions import weather_regions
from pvassets.simulate.town import random_town, simulate_town

FIRST_SEED = 1000  # the method was tuned on seeds under 100
FAMILIES = {
    "pvlib towns": lambda seed, **options: simulate_town(random_town(seed, **options), seed),
    "sketched towns": sketched_town,
}
WALLED = {"sketched towns with walls": partial(sketched_town, walls=True)}  # no seed of these was seen in tuning


def labelled(town, method="auto"):
    """The town's soilage_clusters, with the truth and each site's role. Only `auto, roofs given` knows the angles."""
    sites = town.sites.join(weather_regions(town.sites), on="site")
    if method != "auto, roofs given":
        sites = sites.with_columns(tilt=pl.lit(None, pl.Float64), azimuth=pl.lit(None, pl.Float64))
    rows = soilage_clusters(town.daily, sites, method.split(",")[0]).join(
        town.daily["site", "day", "soiling_ratio"], ["site", "day"]
    )
    return rows.join(sites["site", "role"], on="site").sort("site", "day")


def f1(rows, column="label"):
    """Days under 0.93 against days over 0.975. A dirty day labelled unknown counts as missed."""
    called, dirty, clean = rows[column] == "dirty", rows["soiling_ratio"] < 0.93, rows["soiling_ratio"] > 0.975
    right = (called & dirty).sum()
    return 2 * right / max(right + dirty.sum() + (called & clean).sum(), 1)


def judged_f1(rows):
    """Of the days that got a label."""
    return f1(rows.filter(pl.col("label") != "unknown"))


def dirty_share(rows):
    """Of the days that got a label."""
    return (rows["label"] == "dirty").sum() / max((rows["label"] != "unknown").sum(), 1)


def accuracy(count):
    print(
        "| Towns | Days | Method | F1 | F1 by fortnight | Median town | Towns at 0.9 | Shaded dirty | Unknown |", end=""
    )
    print(" Shaded unknown | Lasting at the end |\n" + "|---" * 11 + "|")
    for name, make in (FAMILIES | WALLED).items():
        for group, days in enumerate((120, 240, 365, 730)):
            towns = [make(FIRST_SEED + 100 * group + number, days=days) for number in range(count)]
            for method in ("auto",) if name in WALLED else ("auto", "auto, roofs given", "paper"):
                each = [labelled(town, method) for town in towns]
                rows = pl.concat(each)
                scores = np.array([f1(one) for one in each if (one["soiling_ratio"] < 0.93).sum() >= 50])
                shaded = rows.filter(role="shaded")
                ends = pl.concat(one.group_by("site").last() for one in each)
                print(
                    f"| {name} | {days} | {method} | {f1(rows):.2f} | {f1(rows, 'label_14d'):.2f} "
                    f"| {np.median(scores):.2f} | {(scores >= 0.9).sum()} of {len(scores)} "
                    f"| {dirty_share(shaded):.1%} "
                    f"| {(rows['label'] == 'unknown').mean():.1%} | {(shaded['label'] == 'unknown').mean():.0%} "
                    f"| {ends['lasting_loss'].count()} of {len(ends)} |"
                )


def clean_towns(count):
    print("\n| All-clean towns | Method | Dirty labels | Worst town |\n|---|---|---|---|")
    for name, make in FAMILIES.items():
        towns = [make(FIRST_SEED + 500 + number, all_clean=True) for number in range(count)]
        for method in ("auto", "paper"):
            each = [labelled(town, method) for town in towns]
            print(f"| {name} | {method} | {dirty_share(pl.concat(each)):.1%} | {max(map(dirty_share, each)):.1%} |")


def speed():
    print("\n| Sites, one year | CPU seconds | Against 100 sites |\n|---|---|---|")
    town, seconds = sketched_town(FIRST_SEED, days=365), {}
    for count in (100, 1000, 10_000):
        # Copies of one town, 100 sites to a region.
        sites = town.sites.sample(count, with_replacement=True, seed=0).with_row_index("copy")
        sites = sites.with_columns(longitude=-170.0 + 3 * (pl.col("copy") // 100))
        daily = town.daily.join(sites["site", "copy"], on="site").with_columns(site=pl.col("copy").cast(str))
        sites = sites.with_columns(site=pl.col("copy").cast(str))
        start = time.process_time()
        soilage_clusters(daily, sites.join(weather_regions(sites), on="site"))
        seconds[count] = time.process_time() - start
        print(f"| {count:,} | {seconds[count]:.2f} | {seconds[count] / seconds[100]:.0f}x |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--towns", type=int, default=20, help="towns in each row")
    count = parser.parse_args().towns
    accuracy(count)
    clean_towns(count)
    speed()


if __name__ == "__main__":
    main()
