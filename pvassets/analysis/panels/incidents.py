"""Faulty days joined into incidents."""

from datetime import date

import polars as pl

from pvassets.analysis.panels.derating import WINDOW_DAYS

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


def _runs(days: pl.DataFrame, is_open: pl.Expr) -> pl.DataFrame:
    """A row for each `run` of faulty days."""
    signal = pl.col("lost_signal").drop_nulls().last() if "lost_signal" in days else pl.lit(None, pl.String)
    runs = days.group_by("run", "panel", "cause").agg(
        start_day=pl.col("day").min(),
        end_day=pl.when(~is_open).then(pl.col("day").max()),
        status=pl.when(is_open).then(pl.lit("open")).otherwise(pl.lit("closed")),
        days=pl.len().cast(pl.Int32),
        lost_kwh=pl.col("lost_kwh").sum().round(5),
        confidence=pl.col("confidence").mean().round(3),
        lost_signal=signal,
    )
    return runs.drop("run").sort("panel", "start_day")


def _with_work(days: pl.DataFrame, work: pl.DataFrame | None) -> pl.DataFrame:
    """In order, with a row of no fault after each day of logged work, and `latest` on each unit's last row."""
    rows = [days] if work is None else [days, work.select("day", "panel")]
    days = pl.concat(rows, how="diagonal_relaxed").sort("panel", "day", maintain_order=True)
    return days.with_columns(latest=pl.col("panel").is_last_distinct())


def join_incidents(faults: pl.DataFrame, energy: pl.DataFrame, work: pl.DataFrame | None = None) -> pl.DataFrame:
    """Runs of faulty days of one unit, each open until the unit is seen working again, or `work` is logged on it.

    `faults` is as panel_faults; `energy` has day, panel and energy_kwh. Days on which the unit was silent, the light
    was poor or the whole site was down do not end a run. Neither does one odd day's name: a new cause must hold for
    two days, or be the latest, to start a new incident.
    """
    fault = pl.col("fault")
    days = _with_work(pl.concat([faults, _working_days(faults, energy)], how="diagonal_relaxed"), work)
    before, after = fault.shift(1).over("panel"), fault.shift(-1).over("panel")
    odd = fault.is_not_null() & (before == after)
    days = days.with_columns(cause=pl.when(odd).then(before).otherwise(fault))
    days = days.with_columns(run=pl.struct("panel", "cause").rle_id())
    return _runs(days.filter(fault.is_not_null()), pl.col("latest").any())


def derating_incidents(derated: pl.DataFrame, last_day: date, work: pl.DataFrame) -> pl.DataFrame:
    """Derating shows only on hot or bright days, so it ends with logged work, or a fortnight without one."""
    day, cause = pl.col("day"), pl.col("cause")
    days = _with_work(derated.rename({"fault": "cause"}), work)
    fresh = (day.diff().dt.total_days() >= WINDOW_DAYS) | cause.shift().is_null() | pl.col("panel").is_first_distinct()
    days = days.with_columns(run=fresh.fill_null(True).cum_sum()).drop_nulls("cause")
    return _runs(days, pl.col("latest").any() & ((pl.lit(last_day, pl.Date) - day.max()).dt.total_days() < WINDOW_DAYS))
