"""What a site's neighbours show to be wrong with it."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from pvassets.analysis.answers.items import DIRTY_LOSS, Item, clean_item, count
from pvassets.analysis.answers.washing import sawtooth
from pvassets.analysis.fleet.screening import NOISY, REASONS, SHORT
from pvassets.config import Fleet

_BEHIND_DAYS = 45  # a site that its neighbours have not seen for longer may have been mended or washed since
_RECENT_DAYS = 14
_HISTORY_DAYS = 800  # two dry seasons, for the wait until rain
_LEAST_STEP = 0.06  # one string of twelve, less the error of its size
_LEAST_FADE = 0.12  # without a step to size it by, healthy real arrays drift apart by up to a tenth
_DIRT_ERROR, _FIRST_YEAR_ERROR = 0.02, 0.05  # of the share lost to dirt; before the seasons have come round once
_FIRST_YEAR_DAYS = 400  # a year, and enough of the next to compare
_LEAST_DAYS, _LEAST_DAYS_LOST = 7, 2.0  # a spell of local weather costs less than this many days' energy
_SURVIVED_DAYS = 30  # the fit takes this long to be sure that rain changed nothing
_JUDGED_DAYS, _AROUND_DAYS = 10, 30  # neighbours must have judged this many days, within this many either side
_SCATTER_DAYS = 60  # where scatter hid most of these, the few days that passed are its luckiest
_HALF = 0.5  # of a loss: another row that claims as much is about the same loss

_DAY, _LAST_DAY, _LOSS = pl.col("day"), pl.col("last_day"), pl.col("lasting_loss")
_REASON = pl.col("reason")
_STEPPED = pl.col("lasting_cause").is_in(["step", "meter split"])


def _lasting(clusters: pl.LazyFrame) -> pl.DataFrame:
    """Each site's loss that lasts to its last day, if it is worth a visit."""
    losing = clusters.filter(_LOSS.is_not_null()).select("site")
    year = clusters.join(losing, on="site", how="semi").filter(_DAY.max().over("site") - timedelta(365) < _DAY)
    latest = year.group_by("site").agg(
        pl.col("day", "lasting_loss", "lasting_cause", "lasting_since", "split_to").get(_DAY.arg_max()),
        year_loss=_LOSS.fill_null(0).mean(),
    )
    days = (_DAY - pl.col("lasting_since")).dt.total_days() + 1
    sure = (
        pl.when(_STEPPED)
        .then((_LOSS >= _LEAST_STEP) & (days >= _LEAST_DAYS) & (days * _LOSS >= _LEAST_DAYS_LOST))
        .otherwise((_LOSS >= _LEAST_FADE) & (days >= _SURVIVED_DAYS))
    )
    return latest.filter(sure).with_columns(days=days).collect()


def _lasting_item(loss: dict) -> Item:
    site, since, share = loss["site"], loss["lasting_since"], loss["lasting_loss"]
    if loss["lasting_cause"] == "meter split":
        evidence = (
            f"On {since} it fell by {share:.0%} against its neighbours, and {loss['split_to']} began at the same place "
            "with about that energy: its meter seems to have been split, with nothing lost."
        )
        step = "Check the metering records first; if the meter was split, log `replaced` for that day, and send nobody."
        return Item(site, "inspect", "meter_split", evidence, since=since, next_step=step)
    if loss["lasting_cause"] == "step":
        problem, seen = "lasting_drop", f"On {since} it fell at once against its neighbours, and it is {share:.0%} low"
        step = "See that every inverter runs and compare the strings' currents; ask whether a meter or a limit changed."
    else:
        why = (
            "rain or a wash has left it so" if loss["lasting_cause"] == "survives rain" else "unlike dirt it is steady"
        )
        problem, seen = "lasting_loss", f"It is {share:.0%} low against its neighbours, and {why}"
        step = "Look for new shade or a crust that rain does not lift, then compare the strings' currents and voltages."
    kwh = share * (loss["yearly_kwh"] or 0.0) / max(1 - loss["year_loss"], 1 - share, 0.01)
    return Item(site, "inspect", problem, f"{seen} after {count(loss['days'], 'day')}.", kwh, since, next_step=step)


def _dirty_by_neighbours(fleet: Fleet, summary: pl.DataFrame, clusters: pl.LazyFrame) -> Iterator[Item]:
    """Sites with no soiling estimate of their own whose latest judged days are dirty."""
    sites = summary.filter(pl.col("soiling_loss").is_null()).select("site", "last_day", "yearly_kwh")
    history = clusters.join(sites.lazy(), on="site").filter(_LAST_DAY - timedelta(_HISTORY_DAYS) < _DAY)
    young = _DAY.max() - _DAY.min() < timedelta(_FIRST_YEAR_DAYS)
    error = history.group_by("site").agg(error=pl.when(young).then(_FIRST_YEAR_ERROR).otherwise(_DIRT_ERROR))
    lately = history.filter(_LAST_DAY - timedelta(_SCATTER_DAYS) < _DAY).group_by("site")
    scattered = lately.agg(hidden=_REASON.eq(REASONS[NOISY]).sum() > _REASON.null_count()).filter("hidden")
    latest = (
        history.filter(pl.col("label") != "unknown", _LAST_DAY - timedelta(_RECENT_DAYS) < _DAY)
        .group_by("site")
        .agg(pl.col("label", "label_14d", "relative_yield").sort_by("day").tail(3))
        .join(error, on="site")
        .join(history.filter(reason="just washed"), on="site", how="anti")
        .join(scattered, on="site", how="anti")
        .filter(
            pl.col("label").list.count_matches("dirty") >= 2,
            pl.col("label").list.last() == "dirty",
            pl.col("label_14d").list.contains("dirty"),
        )
        .select("site", "error", loss=1 - pl.col("relative_yield").list.median())
        .filter(pl.col("loss").round(2) >= (DIRTY_LOSS + pl.col("error")).round(2))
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


def not_overruled(site_findings: pl.DataFrame, soilage_clusters: pl.LazyFrame) -> pl.DataFrame:
    """The sites' own findings, less those that their neighbours explain better.

    A split meter is no drop, a step is no dirt, and a fall in daily totals that the neighbours share is weather.
    """
    problem, since, cause = pl.col("problem"), pl.col("since"), pl.col("lasting_cause")
    drop = pl.col("panel").is_null() & problem.is_in(["capacity_drop", "low_output"])
    doubtful = site_findings.with_row_index("row").filter(drop | (problem == "soiling"))
    clusters = soilage_clusters.filter(pl.col("site").is_in(doubtful["site"].implode()))
    began = pl.col("lasting_since")
    explained = doubtful.join(_lasting(clusters), on="site").filter(
        pl.when(drop)
        .then((cause == "meter split") & ((since - began).abs() <= timedelta(_AROUND_DAYS)))
        .otherwise(_STEPPED & (since <= began + timedelta(_LEAST_DAYS)))
    )
    no_drop = (pl.col("label") == "clean") | _REASON.eq_missing(REASONS[SHORT])
    near = no_drop & ((_DAY - since).abs() <= timedelta(_AROUND_DAYS))
    unseen = (
        doubtful.lazy()
        .filter(drop, problem == "capacity_drop", pl.col("action") == "inspect")
        .join(clusters, on="site")
        .group_by("row")
        .agg(before=(near & (since > _DAY)).sum(), after=(near & (since <= _DAY)).sum(), low=_LOSS.max())
        .filter(pl.min_horizontal("before", "after") >= _JUDGED_DAYS, pl.col("low").is_null())
        .collect()
    )
    overruled = pl.concat([explained["row"], unseen["row"]]).implode()
    return site_findings.filter(~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(overruled))


def neighbour_items(
    fleet: Fleet, site_findings: pl.DataFrame, summary: pl.DataFrame, soilage_clusters: pl.LazyFrame
) -> Iterator[Item]:
    """A lasting loss that the site's own findings do not already hold; else dirt."""
    newest = (
        soilage_clusters.group_by("site", "region").agg(_DAY.max()).select("site", newest=_DAY.max().over("region"))
    )
    mending = site_findings.filter(pl.col("action").is_in(["repair", "inspect"]) | (pl.col("problem") == "curtailment"))
    claimed = mending.group_by("site").agg(kwh=pl.col("recoverable_kwh_per_year").sum())
    current = summary.join(newest.collect(), on="site").join(claimed, on="site", how="left")
    current = current.filter(pl.col("newest") - _LAST_DAY <= timedelta(_BEHIND_DAYS))
    lasting = _lasting(soilage_clusters).join(current, on="site")
    unclaimed = pl.col("kwh").is_null() | (pl.col("kwh") < _HALF * _LOSS * pl.col("yearly_kwh"))
    yield from map(_lasting_item, lasting.filter(unclaimed).sort("site").iter_rows(named=True))
    # Beside its neighbours, a site with much of its array broken looks dirty too.
    sound = current.join(lasting, on="site", how="anti").filter(
        pl.col("kwh").is_null() | (pl.col("kwh") < _HALF * DIRTY_LOSS * pl.col("yearly_kwh"))
    )
    yield from _dirty_by_neighbours(fleet, sound, soilage_clusters)
