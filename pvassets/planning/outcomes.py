"""The rows of `analysis_status`, from the assets' records."""

import polars as pl

from pvassets.intake.sources.state import source_errors
from pvassets.planning.fingerprints import FleetState, SiteState
from pvassets.planning.graph import READINGS
from pvassets.planning.records import Outcome
from pvassets.warehouse.frames import schema_of

# Assets that share another's function, and have rows of their own all the same.
_ALSO_LISTED = ("anomaly_intervals",)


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


def _site_outcomes(state: SiteState, excluded: dict[str, Outcome]) -> dict[str, Outcome]:
    if state.readings is None:
        return {READINGS: Outcome("skipped", f"has no data; put its files in inbox/{state.site}/")}
    records = {name: record for name, record in state.records.items() if name in state.graph}
    outcomes = {name: Outcome(record.status, record.reason) for name, record in records.items()} | excluded
    writers = {table: state.graph.writer[table] for table in _ALSO_LISTED}
    return outcomes | {table: outcomes[writer] for table, writer in writers.items() if writer in outcomes}


def status_rows(state: FleetState, scope: pl.DataFrame, regions: pl.DataFrame, clusters: pl.LazyFrame) -> pl.DataFrame:
    rows: list[tuple[str, str, str, str | None]] = [
        (site, "configuration", "failed", problem) for site, problem in state.fleet.problems.items()
    ]
    for name, error in source_errors(state.home, state.fleet).items():
        source = state.fleet.sources.get(name)
        rows.append(((source and source.site) or f"sources.{name}", f"source {name}", "failed", error))
    excluded: dict[str, dict[str, Outcome]] = {site: {} for site in state.fleet.sites}
    for site, analysis, reason in scope.drop_nulls("reason").select("site", "analysis", "reason").iter_rows():
        excluded[site][analysis] = Outcome("skipped", reason)
    of_sites = _fleet_outcomes(regions, clusters)
    absent = {"weather_regions": "needs latitude and longitude in fleet.toml", "soilage_clusters": "needs daily energy"}
    for site in state.fleet.sites:
        outcomes = _site_outcomes(state.site(site), excluded[site])
        for name, reason in absent.items():
            shared = Outcome(state.record(name).status, state.record(name).reason)
            outcomes[name] = of_sites.get((site, name), Outcome("skipped", reason)) if shared.status == "ok" else shared
        rows += [(site, name, *outcome) for name, outcome in outcomes.items()]
    return pl.DataFrame(rows, schema=schema_of("analysis_status"), orient="row")


def failures(state: FleetState, sites: list[str]) -> list[str]:
    """A line for each asset, of these sites and of the fleet, whose last computation failed."""
    records = [*((site, state.site(site).records) for site in sites), ("fleet", state.records)]
    return [
        f"{place}: {name} failed: {record.reason}"
        for place, found in records
        for name, record in found.items()
        if record.failed and name in state.graph
    ]
