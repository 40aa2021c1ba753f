"""Faulty days joined into incidents."""

import polars as pl

# A dark day can hide a fault from the classifier; a panel seen working on a brighter one has recovered.
_TELLING_SHARE = 0.25


def _working_days(faults: pl.DataFrame, energy: pl.DataFrame) -> pl.DataFrame:
    """day and panel (null: the site) on which a unit that has ever been faulty was seen producing, with no fault."""
    site = energy.group_by("day").agg(pl.col("energy_kwh").sum()).sort("day")
    usual = pl.col("energy_kwh").rolling_max_by("day", "30d")
    telling = site.filter((pl.col("energy_kwh") > 0) & (pl.col("energy_kwh") >= _TELLING_SHARE * usual))
    site_faults = faults.filter(pl.col("panel").is_null())
    bright = telling.join(site_faults, on="day", how="anti").select("day")
    panels = energy.filter(pl.col("energy_kwh") > 0).join(faults, on="panel", how="semi").join(bright, on="day")
    panels = panels.join(faults, on=["day", "panel"], how="anti")
    whole = site.filter(pl.col("energy_kwh") > 0).join(site_faults, on="day", how="anti")
    return pl.concat([panels.select("day", "panel"), whole.select("day", panel=pl.lit(None, pl.String))])


def join_incidents(faults: pl.DataFrame, energy: pl.DataFrame) -> pl.DataFrame:
    """The table incidents: runs of faulty days of one unit, each open until the unit is seen working again.

    `faults` is panel_faults; `energy` has day, panel and energy_kwh. Days on which the unit was silent, the light was
    poor or the whole site was down do not end a run. Neither does one odd day's name: a new cause must hold for two
    days, or be the latest, to start a new incident.
    """
    fault = pl.col("fault")
    days = pl.concat([faults, _working_days(faults, energy)], how="diagonal_relaxed").sort("panel", "day")
    before, after = fault.shift(1).over("panel"), fault.shift(-1).over("panel")
    odd = fault.is_not_null() & (before == after)
    days = days.with_columns(cause=pl.when(odd).then(before).otherwise(fault))
    days = days.with_columns(
        run=pl.struct("panel", "cause").rle_id(), latest=pl.col("day") == pl.col("day").max().over("panel")
    )
    is_open = pl.col("latest").any()
    runs = days.filter(fault.is_not_null()).group_by("run", "panel", "cause")
    return (
        runs.agg(
            start_day=pl.col("day").min(),
            end_day=pl.when(~is_open).then(pl.col("day").max()),
            status=pl.when(is_open).then(pl.lit("open")).otherwise(pl.lit("closed")),
            days=pl.len().cast(pl.Int32),
            lost_kwh=pl.col("lost_kwh").sum().round(5),
            confidence=pl.col("confidence").mean().round(3),
        )
        .drop("run")
        .sort("panel", "start_day")
    )
