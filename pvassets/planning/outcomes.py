"""The rows of `analysis_status`, from what the runs noted."""

import polars as pl

from pvassets.config import Fleet, Home
from pvassets.planning.progress import FLEET, Outcome, load_progress
from pvassets.warehouse.store import schema_of


def _fleet_outcomes(regions: pl.DataFrame, clusters: pl.LazyFrame) -> dict[tuple[str, str], Outcome]:
    """The fleet analyses run once for all, so what they did for each site is read off their rows."""
    outcomes = {
        (site, "weather_regions"): Outcome("ok") for site in regions.filter(pl.col("region").is_not_null())["site"]
    }
    labelled = (pl.col("label") != "unknown").any()
    commonest = pl.col("reason").drop_nulls().mode().min()
    for site, any_label, reason in clusters.group_by("site").agg(labelled, commonest).collect().iter_rows():
        outcomes[site, "soilage_clusters"] = Outcome("ok") if any_label else Outcome("skipped", reason)
    return outcomes


def status_rows(home: Home, fleet: Fleet, regions: pl.DataFrame, clusters: pl.LazyFrame) -> pl.DataFrame:
    rows: list[tuple[str, str, str, str | None]] = [
        (site, "configuration", "failed", problem) for site, problem in fleet.problems.items()
    ]
    of_fleet, of_sites = load_progress(home, FLEET).outcomes, _fleet_outcomes(regions, clusters)
    absent = {"weather_regions": "needs latitude and longitude in fleet.toml", "soilage_clusters": "needs daily energy"}
    for site in fleet.sites:
        progress = load_progress(home, site)
        outcomes = dict(progress.outcomes)
        if progress.span is None:
            outcomes["raw_telemetry"] = Outcome("skipped", f"has no data; put its files in inbox/{site}/")
        for name, reason in absent.items():
            shared = of_fleet.get(name, Outcome("ok"))
            outcomes[name] = of_sites.get((site, name), Outcome("skipped", reason)) if shared.status == "ok" else shared
        rows += [(site, name, outcome.status, outcome.reason) for name, outcome in outcomes.items()]
    return pl.DataFrame(rows, schema=schema_of("analysis_status"), orient="row")
