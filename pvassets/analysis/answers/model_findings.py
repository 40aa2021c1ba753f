"""What the site's clock and clear-sky model show: a wrong time, a ceiling, a stuck tracker, a battery."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from pvassets.analysis.answers.items import Item, count
from pvassets.analysis.answers.summary import RECENT_DAYS, last_run, within
from pvassets.config import SiteConfig

_LEAST_MINUTES = 10  # a clock nearer than this moves no result
_DRIFT_MINUTES = 3  # a change from one day to the next that is larger is a jump
_LEAST_LOSS, _LEAST_DAYS = 0.02, 3  # of the last month's energy, and days: less is not worth a call
_FRESH_DAYS = 10  # a ceiling that has not bound for this long has gone, or the season has
_SPELL_GAP_DAYS = 30
_AS_BUILT_DAYS = 90  # a limit on a house's export that shows this early in the record was installed with the array

_CEILINGS = {
    "ceiling": (
        "curtailment",
        "A ceiling has held its output down",
        "Ask the grid operator for its set points, and compare the inverters' active power limit with the contract.",
    ),
    "load": (
        "curtailment",
        "Its output has followed a load in place of the sun",
        "Check the inverter's export limit and its link to the grid meter: a lost link lowers the limit.",
    ),
    "derating": (
        "derating",
        "Its output has sagged in the heat",
        "On a hot afternoon, read the inverters' temperature and log, and check their fans, filters and shade.",
    ),
}


def _clock(site: SiteConfig, clock_shifts: pl.DataFrame) -> Iterator[Item]:
    shift = pl.col("shift_minutes")
    known = clock_shifts.drop_nulls("shift_minutes").sort("day")
    run = last_run(known, (shift.abs() >= _LEAST_MINUTES) & (shift.diff(-1).fill_null(0).abs() <= _DRIFT_MINUTES))
    if run.is_empty():
        return
    since, minutes = run["day"][0], run["shift_minutes"][-1]
    error = f"{abs(minutes):.0f} minutes {'ahead' if minutes > 0 else 'behind'}"
    if known["shift_minutes"].diff().abs().is_between(1, _DRIFT_MINUTES).any() and abs(minutes) < 50:
        evidence = f"The logger's clock drifts, and is now about {error}, if it was right on {known['day'][0]}."
        next_step = "Compare the logger's clock with a phone's, and let it take its time from the network."
    else:
        evidence = (
            f"The logger's clock has run {error} since {since}; "
            "set it, or name its zone with the key clock in fleet.toml."
        )
        next_step = "Compare the logger's time, zone and daylight saving with a phone's."
    yield Item(site.id, "check_data", "clock", evidence, since=since, next_step=next_step)


def _spell_start(days: pl.Series) -> date:
    return days.filter((days.diff() > timedelta(_SPELL_GAP_DAYS)).fill_null(True))[-1]


def _ceilings(site: SiteConfig, summary: dict, days: pl.DataFrame) -> Iterator[Item]:
    """Those that the operator did not log, and that are there now."""
    last_day, month = summary["last_day"], within(days, summary["last_day"], RECENT_DAYS)
    for kind, (problem, seen, next_step) in _CEILINGS.items():
        lost = pl.col(f"{problem}_kwh") * (pl.col("held_by") == kind)
        held = days.filter(lost > 0)
        kwh, recent = month.select(lost.sum()).item(), within(held, last_day, RECENT_DAYS).height
        share = kwh / max(kwh + month["energy_kwh"].sum(), 1e-9)
        if share < _LEAST_LOSS or recent < _LEAST_DAYS or within(held, last_day, _FRESH_DAYS).is_empty():
            continue
        if kind == "load" and held["day"][0] - days["day"][0] < timedelta(_AS_BUILT_DAYS):
            continue
        year = within(days, last_day, 365)
        evidence = (
            f"{seen} on {recent} of the last {count(month.height, 'day')}, "
            f"at a cost of {share:.0%} of their energy ({kwh:,.0f} kWh)."
        )
        # Ceilings come with a season, so a month is no guide to a year; the last year is.
        yearly = year.select(lost.sum()).item() * 365 / year.height
        yield Item(site.id, "inspect", problem, evidence, yearly, _spell_start(held["day"]), next_step=next_step)


def _tracker(site: SiteConfig, summary: dict, days: pl.DataFrame) -> Iterator[Item]:
    stuck = last_run(days, pl.col("held_by") == "tracker")
    if kwh := float(stuck["tracker_kwh"].sum()):
        share, since = kwh / (kwh + float(stuck["energy_kwh"].sum())), stuck["day"][0]
        evidence = (
            f"Since {since} its sunny days have had the shape of a fixed plane and not of a tracker, "
            f"at a cost of {share:.0%} of their energy."
        )
        next_step = (
            "See whether the rows turn in mid-morning, then check the controller's alarms, stow mode and supply."
        )
        yield Item(site.id, "repair", "tracker", evidence, share * summary["yearly_kwh"], since, next_step=next_step)


def _battery(site: SiteConfig, free_power: pl.DataFrame) -> Iterator[Item]:
    if (stored := last_run(free_power, pl.col("held_by") == "battery")).height:
        since = stored["day"][0]
        evidence = (
            "Its meter shows output after dark, as behind a battery, "
            f"so shade, dirt and ageing cannot be judged from {since} on."
        )
        next_step = "Export the array's own power (PV or DC input) from the inverter, in place of its AC output."
        yield Item(site.id, "check_data", "battery", evidence, since=since, next_step=next_step)


def model_items(
    site: SiteConfig,
    summary: dict,
    clock_shifts: pl.DataFrame,
    free_power: pl.LazyFrame,
    limit_losses: pl.LazyFrame,
    daily_energy: pl.DataFrame,
) -> Iterator[Item]:
    yield from _clock(site, clock_shifts)
    held = free_power.select("day", "held_by").collect()
    if held["held_by"].count():
        yield from _battery(site, held)
        losses = limit_losses.select("day", "curtailment_kwh", "derating_kwh", "tracker_kwh").collect()
        days = held.join(losses, on="day").join(daily_energy.select("day", "energy_kwh"), on="day").sort("day")
        yield from _ceilings(site, summary, days)
        yield from _tracker(site, summary, days)
