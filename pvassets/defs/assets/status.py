"""Which analyses ran for each site, and why the others did not."""

import polars as pl

from pvassets.config import Fleet, Home
from pvassets.defs.declare import fleet_asset
from pvassets.planning.outcomes import status_rows


@fleet_asset(code_version="1", deps=("site_findings", "cleaning_history", "soilage_losses"))
def analysis_status(
    home: Home, fleet: Fleet, weather_regions: pl.DataFrame, soilage_clusters: pl.LazyFrame
) -> pl.DataFrame:
    return status_rows(home, fleet, weather_regions, soilage_clusters)
