"""A site's ledger in sum. "Now" is the last day of its record, never today's date."""

from datetime import date, timedelta

import polars as pl

from pvassets.analysis.answers.attribution import CAUSES

RECENT_DAYS = 30
_DIRT_DAYS = 7  # an older reading of the dirt may have been rained off
_LEAST_DAYS = 0.25  # of data, to scale to a year

# What the array would have made with nothing broken, stopped or under snow.
WORKING = pl.sum_horizontal("measured_kwh", "snow_kwh", "fault_kwh", "outage_kwh")


def within(rows: pl.DataFrame, last_day: date, days: int) -> pl.DataFrame:
    return rows.filter(pl.col("day").is_between(last_day - timedelta(days - 1), last_day))


def last_run(days: pl.DataFrame, condition: pl.Expr) -> pl.DataFrame:
    """The rows at the end for which the condition holds."""
    return days.filter(condition.fill_null(False).cast(pl.Int8).cum_min(reverse=True) == 1)


def _dirt_now(days: pl.DataFrame, causes: pl.DataFrame | None) -> float | None:
    """Dirt's share of the last day that can tell. It was reckoned with curtailment and undecided stops put back."""
    judged = within(days, days["day"][-1], _DIRT_DAYS).filter(WORKING > 0).drop_nulls(["soiling_kwh", "outage_kwh"])
    if judged.is_empty():
        return None
    day, dirt, working = judged.select("day", "soiling_kwh", WORKING).row(-1)
    curtailed = 0.0 if causes is None else causes.filter(day=day, cause="curtailment")["kwh"].sum()
    return dirt / (dirt + working + curtailed)


def summarise(ledger: pl.DataFrame, causes: pl.DataFrame | None = None) -> pl.DataFrame:
    """A site's row of site_summary. A record shorter than a year is scaled to one, with no regard to the season."""
    days = ledger.drop_nulls("measured_kwh")
    if days.is_empty():
        return pl.DataFrame()
    last_day = days["day"][-1]
    year = within(days, last_day, 365)
    known = year.drop_nulls("potential_kwh")
    totals = pl.col(f"{name}_kwh" for name in ("potential", "measured", *CAUSES, "unexplained"))
    return (known if known.height else year).select(
        pl.when(totals.count() > 0).then(totals.sum()),
        first_day=pl.lit(days["day"][0]),
        last_day=pl.lit(last_day),
        coverage=pl.lit(within(ledger, last_day, RECENT_DAYS)["coverage"].mean()),
        yearly_kwh=pl.lit(year.select(WORKING.sum() / pl.col("coverage").sum().clip(_LEAST_DAYS) * 365.25).item()),
        soiling_loss=pl.lit(_dirt_now(days, causes), pl.Float64),
    )
