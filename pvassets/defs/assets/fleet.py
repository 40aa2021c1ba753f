"""Soilage by the methods of Martin, Jaskie and Spanias: against a site's own best days, and against its neighbours."""

import polars as pl

from pvassets.analysis.fleet import clusters, losses, regions
from pvassets.config import Fleet, SiteConfig
from pvassets.defs.declare import fleet_asset, site_asset
from pvassets.report import fleet_plots


def _geometry(fleet: Fleet) -> pl.DataFrame:
    angles = dict.fromkeys(("latitude", "longitude", "tilt", "azimuth"), pl.Float64)
    rows = [(site.id, *(getattr(site, name) for name in angles)) for site in fleet.sites.values()]
    return pl.DataFrame(rows, {"site": pl.String, **angles}, orient="row")


@fleet_asset(code_version="1", deps=("site_profile",))
def weather_regions(fleet: Fleet, previous: pl.DataFrame) -> pl.DataFrame:
    ids = dict(previous.drop_nulls("region").select("site", "region").rows())
    return regions.weather_regions(_geometry(fleet), fleet.settings.regions, ids)


@fleet_asset(code_version="2", by_day=True, plot=fleet_plots.soilage_heat_map)
def soilage_clusters(
    fleet: Fleet,
    weather_regions: pl.DataFrame,
    daily_energy: pl.DataFrame,
    site_weather: pl.DataFrame,
    events: pl.DataFrame,
) -> pl.DataFrame:
    sites = _geometry(fleet).join(weather_regions, on="site", how="left")
    return clusters.soilage_clusters(daily_energy, sites, fleet.settings.soilage_method, site_weather, events)


@site_asset(code_version="1")
def soilage_losses(site: SiteConfig, power_matrix: pl.DataFrame) -> pl.DataFrame:
    return losses.soilage_losses(power_matrix, site.soilage_window_days)
