"""The open problems of a whole site. "Now" is the last day of its record, never today's date."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import polars as pl

from pvassets.analysis.answers.attribution import CAUSES
from pvassets.analysis.answers.items import DIRTY_LOSS, Item, clean_item, count
from pvassets.analysis.answers.washing import recoveries
from pvassets.config import SiteConfig

TRIM_LOSS = 0.04
RECENT_DAYS = 30
_LEAST_COVERAGE = 0.8
_SNOW_DAYS = 3  # a stop that may be snow gets this long to end by itself
_SHADE_GONE = 0.3  # of the modelled shade, on the latest clear days

# What the array would have made with nothing broken, stopped or under snow.
WORKING = pl.sum_horizontal("measured_kwh", "snow_kwh", "fault_kwh", "outage_kwh")


def within(rows: pl.DataFrame, last_day: date, days: int) -> pl.DataFrame:
    return rows.filter(pl.col("day").is_between(last_day - timedelta(days - 1), last_day))


def summarise(ledger: pl.DataFrame) -> pl.DataFrame:
    """A site's row of site_summary. A record shorter than a year is scaled to one, with no regard to the season."""
    days = ledger.drop_nulls("measured_kwh")
    if days.is_empty():
        return pl.DataFrame()
    last_day = days["day"][-1]
    year = within(days, last_day, 365)
    known = year.drop_nulls("potential_kwh")
    totals = pl.col(f"{name}_kwh" for name in ("potential", "measured", *CAUSES, "unexplained"))
    judged = within(days, last_day, 7).filter(WORKING > 0, pl.col("soiling_kwh").is_not_null())
    dirt = judged.select(pl.col("soiling_kwh") / (pl.col("soiling_kwh") + WORKING)).to_series()
    return (known if known.height else year).select(
        pl.when(totals.count() > 0).then(totals.sum()),
        first_day=pl.lit(days["day"][0]),
        last_day=pl.lit(last_day),
        coverage=pl.lit(within(ledger, last_day, RECENT_DAYS)["coverage"].mean()),
        yearly_kwh=pl.lit(year.select(WORKING.sum() / pl.col("coverage").sum().clip(0.25) * 365.25).item()),
        soiling_loss=pl.lit(dirt[-1] if len(dirt) else None, pl.Float64),
    )


def soiling_doubt(soiling_recoveries: pl.DataFrame, incidents: pl.DataFrame) -> float:
    """How far off the soiling ratio may be where most of its recoveries are in truth repairs of panels.

    Taught by those that the array soils, the fit goes on to read the seasons as dirt.
    """
    jumps = soiling_recoveries.select("day", jump=pl.col("ratio_after") - pl.col("ratio_before"))
    jumps = jumps.filter(pl.col("jump") > 0.03)
    repairs = incidents.filter(pl.col("days") > 7, pl.col("cause") != "snow").drop_nulls(["panel", "end_day"])
    pairs = jumps.join(repairs.select("end_day"), how="cross")
    mistaken = pairs.filter((pl.col("day") - pl.col("end_day")).abs() <= timedelta(7)).unique("day")
    return max(mistaken["jump"]) if 2 * mistaken.height > jumps.height else 0.0


def dirt(
    site: SiteConfig, summary: dict, soiling: pl.DataFrame, cleaning_events: pl.DataFrame, doubt: float = 0.0
) -> Iterator[Item]:
    loss, known = summary["soiling_loss"], soiling.drop_nulls("soiling_ratio").sort("day")
    if loss is None or loss < DIRTY_LOSS + doubt or known.is_empty() or (known["soiling_high"][-1] or 0) > 0.99:
        return
    # The soiling fit shows a wash only some days later.
    if not cleaning_events.filter(pl.col("day") > known["day"][-1] - timedelta(3)).is_empty():
        return
    daily = known.upsample("day", every="1d").fill_null(strategy="forward")
    ratio = daily["soiling_ratio"].to_numpy()
    start = int(max([0, *recoveries(ratio), *np.flatnonzero(ratio > 0.9999)]))
    since = daily["day"][start]
    seen = f"Dirt takes {loss:.1%} of its output, built up over {count((summary['last_day'] - since).days, 'day')}"
    yield clean_item(site, seen, loss, ratio, summary["yearly_kwh"], since)


def _shade_is_gone(ledger: pl.DataFrame, clear_sky_power: pl.DataFrame, clear_days: pl.DataFrame) -> bool:
    """Whether the latest clear days on which the model expects shade have hardly any."""
    modelled = clear_sky_power.drop_nulls("shaded_w").select(
        "day", modelled=1 - pl.col("shaded_w").list.sum() / pl.col("clear_sky_w").list.sum()
    )
    latest = (
        ledger.filter(pl.col("coverage") > 0.9, pl.col("potential_kwh") > 0)
        .join(clear_days.filter("clear"), on="day", how="semi")
        .join(modelled.filter(pl.col("modelled") > 0.03), on="day")
        .sort("day")
        .tail(5)
    )
    share = latest["shade_kwh"] / latest["potential_kwh"] / latest["modelled"]
    return len(share) == 5 and (share < _SHADE_GONE).sum() >= 4


def shade(
    site: SiteConfig,
    ledger: pl.DataFrame,
    summary: dict,
    shade_loss: pl.DataFrame,
    clear_sky_power: pl.DataFrame,
    clear_days: pl.DataFrame,
) -> Iterator[Item]:
    loss = shade_loss["loss_fraction"][0] if shade_loss.height else None
    if loss is None or loss < TRIM_LOSS or _shade_is_gone(ledger, clear_sky_power, clear_days):
        return
    year = within(ledger, summary["last_day"], 365).drop_nulls("shade_kwh")
    if year.is_empty():
        kwh, worst = summary["yearly_kwh"] * loss, ""
    else:
        kwh = year.select(pl.col("shade_kwh").sum() / pl.col("coverage").sum().clip(0.25) * 365.25).item()
        months = year.group_by(month=pl.col("day").dt.strftime("%B")).agg(pl.col("shade_kwh", "potential_kwh").sum())
        month = months.sort(pl.col("shade_kwh") / pl.col("potential_kwh").clip(1e-9), "month")["month"][-1]
        worst = f", most of all in {month}"
    yield Item(site.id, "trim", "shade", f"Shade takes {loss:.1%} of a clear-sky year's energy{worst}.", kwh)


def _last_run(days: pl.DataFrame, condition: pl.Expr) -> pl.DataFrame:
    """The rows at the end for which the condition holds."""
    return days.filter(condition.fill_null(False).cast(pl.Int8).cum_min(reverse=True) == 1)


def stoppage(site: SiteConfig, ledger: pl.DataFrame, summary: dict, by_panel: bool) -> Iterator[Item]:
    """An outage that lasts to the end of the record, or a single meter's lasting drop."""
    days = ledger.filter(pl.col("measured_kwh").is_not_null(), pl.col("coverage") >= 0.3)
    nothing = pl.col("measured_kwh") <= 0.05 * pl.col("outage_kwh")
    dead = _last_run(days, nothing & (pl.col("outage_kwh") > 0))
    perhaps_snow = dead["snow_kwh"].has_nulls()
    if dead.height >= (_SNOW_DAYS if perhaps_snow else 1):
        since, doubt = dead["day"][0], ", unless it lies under snow" * perhaps_snow
        evidence = f"The whole site has been off since {since} ({count(dead.height, 'day')} of zero power){doubt}."
        yield Item(site.id, "repair", "outage", evidence, summary["yearly_kwh"], since)
    elif not by_panel and (low := _last_run(days, pl.col("fault_kwh") > 0.05 * WORKING)).height >= 3:
        share, since = low.select(pl.col("fault_kwh").sum() / WORKING.sum()).item(), low["day"][0]
        evidence = f"Since {since} its output has been down by {share:.0%}, as when a string fails."
        yield Item(site.id, "repair", "capacity_drop", evidence, share * summary["yearly_kwh"], since)


def gaps(site: SiteConfig, ledger: pl.DataFrame, summary: dict) -> Iterator[Item]:
    """Much of the last month is missing, and the last week is no better. A record's first and last day may be cut."""
    days = ledger.filter(pl.col("day").is_between(summary["first_day"], summary["last_day"], closed="none"))
    month, week = (within(days, summary["last_day"] - timedelta(1), n)["coverage"].to_numpy() for n in (RECENT_DAYS, 7))
    if len(week) >= 3 and max(month.mean(), week.mean()) < _LEAST_COVERAGE:
        evidence = (
            f"Only {month.mean():.0%} of the daylight in the {len(month)} days before {summary['last_day']} has data."
        )
        yield Item(site.id, "check_data", "gaps", evidence)


def clock(site: SiteConfig, clock_shifts: pl.DataFrame) -> Iterator[Item]:
    known = clock_shifts.drop_nulls("shift_minutes").sort("day")
    run = _last_run(known, pl.col("shift_minutes") == pl.col("shift_minutes").last())
    if run.height and (minutes := run["shift_minutes"][0]):
        since, way = run["day"][0], "ahead" if minutes > 0 else "behind"
        evidence = (
            f"The logger's clock has run {abs(minutes):.0f} minutes {way} since {since}; "
            "set it, or name its zone with the key clock in fleet.toml."
        )
        yield Item(site.id, "check_data", "clock", evidence, since=since)
