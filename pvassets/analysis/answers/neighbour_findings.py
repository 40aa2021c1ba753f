"""What a site's neighbours show to be wrong with it."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from pvassets.analysis.answers.items import DIRTY_LOSS, Item, clean_item
from pvassets.analysis.answers.washing import sawtooth
from pvassets.config import Fleet


def _dirty_by_neighbours(fleet: Fleet, summary: pl.DataFrame, clusters: pl.LazyFrame) -> Iterator[Item]:
    """Sites with no soiling estimate of their own whose latest judged days are dirty."""
    sites = summary.filter(pl.col("soiling_loss").is_null()).select("site", "last_day", "yearly_kwh")
    history = clusters.join(sites.lazy(), on="site").filter(pl.col("day") > pl.col("last_day") - timedelta(800))
    judged = (pl.col("label") != "unknown") & (pl.col("day") > pl.col("last_day") - timedelta(14))
    latest = (
        history.filter(judged)
        .group_by("site")
        .agg(pl.col("label", "label_14d", "relative_yield").sort_by("day").tail(3))
        .filter(
            pl.col("label").list.count_matches("dirty") >= 2,
            pl.col("label").list.last() == "dirty",
            pl.col("label_14d").list.contains("dirty"),
        )
        .select("site", loss=1 - pl.col("relative_yield").list.median())
        .filter(pl.col("loss") >= DIRTY_LOSS)
    )
    for (site,), days in history.join(latest, on="site").sort("site", "day").collect().group_by("site"):
        days = days.upsample("day", every="1d").fill_null(strategy="forward")
        smooth = days["relative_yield"].rolling_median(7, min_samples=1, center=True).fill_null(1).clip(0, 1)
        loss, clean_days = days["loss"][0], days.filter(pl.col("label") == "clean")["day"]
        seen = f"It yields {loss:.0%} less than it should beside the clean sites nearby"
        since = clean_days[-1] + timedelta(1) if len(clean_days) else None
        yield clean_item(
            fleet.sites[site], seen, loss, sawtooth(smooth.to_numpy()), days["yearly_kwh"][0] or 0.0, since
        )


def neighbour_items(
    fleet: Fleet, site_findings: pl.DataFrame, summary: pl.DataFrame, soilage_clusters: pl.LazyFrame
) -> Iterator[Item]:
    # Beside its neighbours, a site with much of its array broken looks dirty too.
    broken = site_findings.filter(action="repair").group_by("site").agg(kwh=pl.col("recoverable_kwh_per_year").sum())
    sound = summary.join(broken, on="site", how="left").filter(
        pl.col("kwh").is_null() | (pl.col("kwh") < DIRTY_LOSS / 2 * pl.col("yearly_kwh"))
    )
    yield from _dirty_by_neighbours(fleet, sound, soilage_clusters)
