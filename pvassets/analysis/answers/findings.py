"""Stops, drops, unexplained losses and gaps of a whole site."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import polars as pl

from pvassets.analysis.answers.drops import LEAST_DROP
from pvassets.analysis.answers.items import Item, count
from pvassets.analysis.answers.summary import RECENT_DAYS, last_run, within
from pvassets.config import SiteConfig

_LEAST_COVERAGE = 0.8
_TELLING_COVERAGE = 0.3  # of the daylight, for a day to show a stop or a drop
_SNOW_DAYS = 3  # a stop that may be snow gets this long to end by itself
_UNDECIDED_DAYS = 7  # and one that is probably snow this long, before somebody is asked to look
_DROP_DAYS = 3
_REPAIR_DAYS = 14  # after a logged repair, the time to see enough sun to know that it failed
# A sure loss: its least share of the output, the days that it has lasted, and those among them that could tell.
# Smoke and dust in the air take a fifth for a week, and a tenth for a month.
_SURE_LOSSES = ((0.3, 7, 5), (0.2, 14, 6), (0.1, 45, 12))
_LOW_DAYS = 0.75  # the share of the telling days that must be low
_VOTING_DAYS = 5  # a good day among low ones does not end the spell
_FIRST_YEAR_STEP = 0.17  # of the output, within days: no season's shade or haze comes so fast
_STALE_DAYS = 14  # a loss that no day has shown for so long is not known to last
_BLIND_DAYS = 60  # after so long with no day that can tell, it must show anew

_LOGGED = pl.col("stop").is_in(["planned_outage", "curtailed"]).fill_null(False)


def _mended(events: pl.DataFrame, problem: str, last_day: date) -> date:
    """The last day of the site's latest logged repair that may concern the problem."""
    repairs = events.filter(
        pl.col("kind").is_in(["repaired", "replaced"]),
        pl.col("panel").is_null(),
        pl.col("problem").fill_null(problem) == problem,
        pl.col("first_day") <= last_day + timedelta(_REPAIR_DAYS),
    )
    return max(repairs.select(pl.coalesce("last_day", "first_day")).to_series(), default=date.min)


def _closed(since: date, mended: date, summary: dict) -> bool:
    return since <= mended and (summary["last_day"] - mended).days < _REPAIR_DAYS


def _despite(since: date, mended: date) -> str:
    return f", despite the repair logged for {mended}" if since <= mended else ""


def _outage(site: SiteConfig, summary: dict, dead: pl.DataFrame, mended: date) -> Iterator[Item]:
    """`dead` are the days without output at the record's end."""
    since, stops = dead["day"][0], dead.filter(pl.col("day") > mended)["stop"].to_list()
    off = f"The whole site has been off since {since} ({count(dead.height, 'day')} of zero power)"
    if "outage" in stops or stops.count("probable_outage") >= _SNOW_DAYS:
        doubt = "" if "outage" in stops else ", unless it lies under snow"
        step = "Read the inverter's status and error log, then check the AC breaker and the DC isolator."
        evidence = f"{off}{_despite(since, mended)}{doubt}."
        yield Item(site.id, "repair", "outage", evidence, summary["yearly_kwh"], since, next_step=step)
    elif stops.count("undecided") >= _UNDECIDED_DAYS:
        step = "Find out from a camera, a neighbour or the weather whether snow lies; if not, read the inverter's log."
        evidence = f"{off}, when snow is likely; the data cannot tell it from an outage."
        yield Item(site.id, "check_data", "snow_or_outage", evidence, since=since, next_step=step)


def _drop(site: SiteConfig, summary: dict, days: pl.DataFrame, mended: date) -> Iterator[Item]:
    low = last_run(days, pl.col("drop_share") > LEAST_DROP)
    if low.height < _DROP_DAYS or _closed(since := low["day"][0], mended, summary):
        return
    share = low["drop_share"].tail(_DROP_DAYS).to_numpy().mean()
    seen = f"{since} its output has been down by {share:.0%}{_despite(since, mended)}"
    if low["basis"][-1] == "best_days":
        action, evidence = "inspect", f"Since about {seen}, sunny days too; daily totals cannot show why."
        step = "Ask whether the meter or an export limit changed then; if not, see that every inverter and string runs."
    else:
        action, evidence = "repair", f"Since {seen}, as when a string fails."
        step = "See that every inverter runs, then compare the strings' currents and check their fuses and connectors."
    yield Item(site.id, action, "capacity_drop", evidence, share * summary["yearly_kwh"], since, next_step=step)


def _models_error(before: pl.DataFrame, spell: pl.DataFrame, first_day: date) -> bool:
    """Whether the site never reached its model, or slid from it with a season that the model has yet to see twice."""
    earlier, later = before["unexplained_share"].to_numpy(), spell["unexplained_share"].to_numpy()
    if (earlier == 0).sum() < _VOTING_DAYS:
        return True
    step = np.median(later[:_VOTING_DAYS]) - np.median(earlier[-_VOTING_DAYS:])
    return (spell["day"][0] - first_day).days < 365 and step < _FIRST_YEAR_STEP


def _low_output(site: SiteConfig, summary: dict, days: pl.DataFrame, mended: date) -> Iterator[Item]:
    """A loss that cloud cannot explain and no cause has earned, on most of the days that can tell, up to the last."""
    told = days.drop_nulls("unexplained_share")
    lately = told.filter(pl.col("day") >= summary["last_day"] - timedelta(_STALE_DAYS))
    if (told["day"].tail(_VOTING_DAYS).diff() > timedelta(_BLIND_DAYS)).any():
        return
    for least_share, least_span, least_days in _SURE_LOSSES:
        low = pl.col("unexplained_share") >= least_share
        if lately.filter(low).is_empty():
            continue
        spell = last_run(
            told, low | (low.cast(pl.Float64).rolling_mean(_VOTING_DAYS, min_samples=1, center=True) > 0.5)
        )
        if spell.height < least_days or spell.select(low.mean()).item() < _LOW_DAYS:
            continue
        if _models_error(told.head(told.height - spell.height), spell, summary["first_day"]):
            continue
        since, share = spell["day"][0], spell["unexplained_share"].to_numpy().mean()
        if (spell["day"][-1] - since).days + 1 >= least_span and not _closed(since, mended, summary):
            evidence = (
                f"Since {since} it has made {share:.0%} less than its light allows{_despite(since, mended)}, on "
                f"{count(spell.height, 'day')} that can tell, and no known cause fits."
            )
            step = "Read the inverters' logs for limits and errors, then look at the modules and compare the strings."
            yield Item(site.id, "inspect", "low_output", evidence, share * summary["yearly_kwh"], since, next_step=step)
            return


def stoppage(site: SiteConfig, summary: dict, days: pl.DataFrame, events: pl.DataFrame) -> Iterator[Item]:
    """At most one item for what lasts to the record's end: an outage, else a drop, else a loss of unknown cause."""
    days = days.filter(pl.col("coverage") >= _TELLING_COVERAGE)
    mended = {name: _mended(events, name, summary["last_day"]) for name in ("outage", "capacity_drop", "low_output")}
    dead, running = last_run(days, pl.col("dead") & ~_LOGGED), days.filter(~pl.col("dead"), ~_LOGGED)
    items = list(_outage(site, summary, dead, mended["outage"])) if dead.height else []
    if not days.tail(1).select(_LOGGED.any()).item():
        items += _drop(site, summary, running, mended["capacity_drop"])
        items += _low_output(site, summary, running, mended["low_output"])
    yield from items[:1]


def gaps(site: SiteConfig, ledger: pl.DataFrame, summary: dict) -> Iterator[Item]:
    """Much of the last month is missing, and the last week is no better. A record's first and last day may be cut."""
    days = ledger.filter(pl.col("day").is_between(summary["first_day"], summary["last_day"], closed="none"))
    month, week = (within(days, summary["last_day"] - timedelta(1), n)["coverage"].to_numpy() for n in (RECENT_DAYS, 7))
    if len(week) >= 3 and max(month.mean(), week.mean()) < _LEAST_COVERAGE:
        evidence = (
            f"Only {month.mean():.0%} of the daylight in the {len(month)} days before {summary['last_day']} has data."
        )
        step = "Export the missing days again; if the logger lacks them too, check its power and its connection."
        yield Item(site.id, "check_data", "gaps", evidence, next_step=step)


def loss_items(
    site: SiteConfig, summary: dict, loss_ledger: pl.DataFrame, loss_evidence: pl.DataFrame, events: pl.DataFrame
) -> Iterator[Item]:
    days = loss_evidence.join(loss_ledger.select("day", "coverage", "basis"), on="day").sort("day")
    yield from stoppage(site, summary, days, events)
    yield from gaps(site, loss_ledger, summary)
