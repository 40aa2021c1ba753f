"""Which analyses a site's data allows, which ran, and why the others did not."""

import polars as pl

from pvassets.config import Fleet, Home, SiteConfig
from pvassets.defs.declare import fleet_asset, site_asset
from pvassets.errors import NotApplicable
from pvassets.intake.sources.state import source_errors
from pvassets.planning.fingerprints import FleetState
from pvassets.planning.graph import Graph
from pvassets.planning.outcomes import status_rows
from pvassets.warehouse.inputs import call_with_tables
from pvassets.warehouse.store import Warehouse


@site_asset(code_version="1")
def diagnosis_scope(site: SiteConfig, home: Home, warehouse: Warehouse, graph: Graph) -> pl.DataFrame:
    rows: list[tuple[str, str | None]] = []
    for asset in graph.values():
        if asset.needs:
            try:
                call_with_tables(asset.needs, warehouse, [site.id], {"site": site, "home": home})
                rows.append((asset.name, None))
            except NotApplicable as reason:
                rows.append((asset.name, str(reason)))
    return pl.DataFrame(rows, schema={"analysis": pl.String, "reason": pl.String}, orient="row")


@fleet_asset(code_version="2", outside=source_errors)
def analysis_status(
    home: Home,
    fleet: Fleet,
    graph: Graph,
    diagnosis_scope: pl.DataFrame,
    weather_regions: pl.DataFrame,
    soilage_clusters: pl.LazyFrame,
) -> pl.DataFrame:
    return status_rows(FleetState(graph, home, fleet), diagnosis_scope, weather_regions, soilage_clusters)
