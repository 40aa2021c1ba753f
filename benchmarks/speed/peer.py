"""Times Solar Data Tools on one CSV file, in its own process and perhaps its own environment."""

import json
import sys
import time

import pandas as pd
from solardatatools import DataHandler
from solardatatools.algorithms import ShadeAnalysis, SoilingAnalysis


def main(path: str, zone: str, with_shade: str) -> None:
    rows = pd.read_csv(path)
    stamps = pd.DatetimeIndex(pd.to_datetime(rows["timestamp"], utc=True)).tz_convert(zone)
    standard = stamps[0].utcoffset() - stamps[0].dst()
    rows = pd.DataFrame({"power_w": rows["power_w"].to_numpy()}, stamps.tz_convert(None) + standard)
    began = time.perf_counter()
    handler = DataHandler(rows)
    handler.run_pipeline(power_col="power_w", fix_shifts=True, solver="CLARABEL", verbose=False)
    SoilingAnalysis(handler).run()
    seconds = {"site": time.perf_counter() - began}
    if with_shade == "True":
        began = time.perf_counter()
        ShadeAnalysis(handler).run(solver="CLARABEL")
        seconds["shade"] = time.perf_counter() - began
    print(json.dumps(seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])
