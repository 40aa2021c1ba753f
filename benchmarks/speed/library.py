"""Times the site analysis as library calls on one CSV file, as peer.py times Solar Data Tools."""

import json
import sys
import time

import polars as pl

from pvassets.analysis.site.chain import analyse_shade, analyse_site
from pvassets.config import SiteConfig


def main(path: str, zone: str) -> None:
    rows = pl.read_csv(path, schema={"timestamp": pl.Datetime("us", "UTC"), "power_w": pl.Float64})
    began, stamp = time.perf_counter(), pl.col("timestamp")
    step_s = stamp.diff().median().dt.total_seconds()
    series = rows.select("power_w", day=stamp.dt.convert_time_zone(zone).dt.date(), ts=stamp, step_s=step_s)
    analysis = analyse_site(series, SiteConfig("roof", zone))
    middle = time.perf_counter()
    analyse_shade(analysis).total()
    print(json.dumps({"site": middle - began, "shade": time.perf_counter() - middle}))


if __name__ == "__main__":
    main(*sys.argv[1:])
