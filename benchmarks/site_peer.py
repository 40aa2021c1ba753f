"""Runs Solar Data Tools on one record, in its own process and perhaps its own environment: `site_peer.py IN OUT`."""

import sys

import numpy as np
import pandas as pd
from solardatatools import DataHandler
from solardatatools.algorithms import SoilingAnalysis


def main(source: str, target: str) -> None:
    record = np.load(source)
    handler = DataHandler(pd.DataFrame({"power_w": record["power_w"]}, pd.DatetimeIndex(record["local_ts"])))
    handler.run_pipeline(power_col="power_w", solver="CLARABEL", verbose=False)
    soiling = SoilingAnalysis(handler)
    soiling.run()
    np.savez(
        target,
        day=handler.day_index.to_numpy().astype("datetime64[D]"),
        clear=handler.daily_flags.clear,
        sunrise_h=handler.daytime_analysis.sunrise_estimates,
        soiling_ratio=soiling.correction_factor,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
