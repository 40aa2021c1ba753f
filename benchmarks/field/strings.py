"""The facts about the records of strings and inverters; their false flags; and changes planted in them."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, partial

import numpy as np
import polars as pl

from benchmarks.field.string_changes import DAY, SITES, day_by_day, derated, diagnosed, items, readings, stepped
from benchmarks.field.truth import SENDS_SOMEBODY, Fact, Known, Record, Tables, listed
from benchmarks.panel_cases import real_plant
from benchmarks.panels import print_table

_BROKEN, PANEL = ("repair", "inspect"), pl.col("panel")
FOULUM_STOPS = {
    "2025-02-07": "vbf",
    "2025-02-16": "vbf",
    "2026-02-13": "tbf",
    "2026-02-18": "tbf",
    "2026-02-19": "tbf",
}
_STOPPED = ("inv01", "inv03", "inv09")
_STOPPED_STRINGS = tuple(f"{inverter}-{n}" for inverter in _STOPPED for n in (1, 2, 3))


def _shutdown(day: str, inverter: str) -> Known:
    def holds(tables: Tables) -> bool:
        stops = tables["panel_faults"].filter(day=date.fromisoformat(day), fault="open_circuit")
        return stops["panel"].str.slice(0, 3).to_list() == [inverter] * 4

    return Known(f"the four strings of {inverter} stop on {day}", holds)


def _rewired(tables: Tables) -> bool:
    faults = tables["panel_faults"].filter(fault="open_circuit")
    vacated = PANEL.is_in(["tbf-pv2", "tbf-pv4"]) & (date(2024, 9, 7) <= DAY)
    return faults.filter(vacated | (PANEL.is_in(["tbf-pv5", "tbf-pv7"]) & (date(2024, 9, 7) > DAY))).is_empty()


def _italy(name: str, stopped: tuple[str, ...]) -> Record:
    return Record(
        name,
        tuple(Fact(_BROKEN, "stopped, by its error code", panel=panel) for panel in stopped),
        (
            *(
                Known(
                    f"{name} is listed", lambda t, name=name: listed(t, "repair")["panel"].str.starts_with(name).any()
                )
                for name in _STOPPED
            ),
            Known("inv13 is smaller, not weak", lambda t: not t["panel_models"]["weak"].any()),
        ),
    )


RECORDS = (
    Record(
        "bavaria_strings",
        known=(Known("nobody is sent for snow", lambda t: listed(t, *SENDS_SOMEBODY).is_empty(), "2010-12-27"),),
    ),
    Record(
        "foulum_strings",
        tuple(
            Fact(_BROKEN, "its inverter shut down three times in a week", "2026-02-13", panel=f"tbf-pv{n}")
            for n in (1, 3, 5, 7)
        ),
        (*(_shutdown(*stop) for stop in FOULUM_STOPS.items()), Known("moved inputs are no faults", _rewired)),
    ),
    _italy("italy_inverters", _STOPPED),
    _italy("italy_strings", _STOPPED_STRINGS),
    Record("saarland_strings", (Fact(("trim",), "both strings are shaded, by something unknown", sure=False),)),
)

# The unit-days that are known to be faulty. In the plant, they are those with a stop in daylight.
_FAULTY = {
    "foulum_strings": pl.any_horizontal(
        (date.fromisoformat(day) == DAY) & PANEL.str.starts_with(inverter) for day, inverter in FOULUM_STOPS.items()
    ),
    "italy_inverters": PANEL.is_in(_STOPPED),
    "italy_strings": PANEL.is_in(_STOPPED_STRINGS),
}
_SNOW_MONTHS = (11, 12, 1, 2, 3)
_HISTORY_DAYS = 45
_GOOD_DAY_H = 1.0  # hours at the rating, in good light


@cache
def _whole(name: str) -> Tables:
    return diagnosed(readings(name), SITES[name])


def flagged(name: str) -> tuple[int, int, int]:
    """The record's healthy unit-days; those with a fault, or snow out of season; and those with snow in winter."""
    tables, key = _whole(name), ["day", "panel"]
    lit = tables["expected_power"].filter(pl.col("actual_w").is_not_null(), pl.col("expected_w") > 0)
    healthy = lit.select(key).unique().filter(~_FAULTY.get(name, pl.lit(False)))
    healthy = healthy.join(real_plant(None).truth, on=key, how="semi") if name == "plant" else healthy
    losses = tables["panel_losses"].filter(pl.col("cause") != "shadow").select(*key, "cause")
    marks = pl.concat([losses, tables["panel_faults"].select(*key, cause="fault")])
    marks = pl.concat(
        [marks, marks.filter(PANEL.is_null()).drop("panel").join(healthy, on="day").select(marks.columns)]
    )
    winter = (pl.col("cause") == "snow") & DAY.dt.month().is_in(_SNOW_MONTHS)
    return len(healthy), *(len(healthy.join(marks.filter(these), on=key, how="semi")) for these in (~winter, winter))


@dataclass(frozen=True)
class Change:
    """`plant` takes the readings, panels and first day. It is to be found within `good_days`, as one of `problems`."""

    name: str
    plant: Callable[..., pl.DataFrame]
    problems: tuple[str, ...]
    good_days: int = 7
    panels: int = 1


def _changes(name: str) -> Iterator[Change]:
    def step(loss: float, lost: str | None, **options: int) -> Change:
        title = f"{loss:.0%} of the {lost or 'power'}, {options.get('panels', 1)} low"
        return Change(title, partial(stepped, loss=loss, lost=lost), (f"{lost or 'power'}_loss",), **options)

    yield from (step(0.08, None), step(0.04, None, good_days=30), step(0.08, None, panels=2), step(0.3, None, panels=2))
    if name != "plant":
        yield from (step(0.08, "voltage"), step(0.08, "current"), step(0.04, "voltage", good_days=30))
    if name != "foulum_strings":
        for title, flat in (("a ceiling from 13:00", True), ("a fifth of bright afternoons", False)):
            yield Change(title, partial(derated, zone=SITES[name].timezone, flat=flat), ("derating",), 14)


def _trial(name: str, change: Change, rng: np.random.Generator) -> tuple[int | None, bool, bool, int]:
    """The good days until it is listed without a refit; whether it is after one, and rightly named; wrong rows."""
    site, levels = SITES[name], _whole(name)["panel_levels"]
    good = levels.group_by("day").agg(pl.col("light_h").median()).filter(pl.col("light_h") >= _GOOD_DAY_H)["day"].sort()
    span = min(change.good_days, len(good) - 7)
    # Eligible days follow a week of good ones, and are not cut off from those to come by a winter or a gap.
    starts = [n for n in range(7, len(good) - span + 1) if (good[n + span - 1] - good[n - 7]).days < 4 * (span + 7)]
    start = int(rng.choice(starts))
    days = good[start : start + span].to_list()
    raw = readings(name).filter(DAY.is_between(days[0] - timedelta(_HISTORY_DAYS), days[-1]))
    running = levels.filter(DAY.is_between(good[start - 7], days[-1])).group_by("panel").agg(pl.col("level").count())
    names = sorted(running.filter(pl.col("level") >= 0.7 * pl.col("level").max())["panel"])
    panels = set(rng.choice(names, change.panels, replace=False).tolist())
    planted = change.plant(raw, panels, days[0])

    def lasting(tables: Tables) -> dict[str | None, str]:
        rows = items(tables, site, stops=False)
        return {row.panel: row.problem for row in rows if row.action in SENDS_SOMEBODY and row.problem != "weak"}

    daily = day_by_day(diagnosed(planted, site, fitted_to=days[0] - timedelta(1)), site, days)
    first = next((n + 1 for n, tables in enumerate(daily) if panels <= set(lasting(tables))), None)
    final, unplanted = lasting(diagnosed(planted, site)), lasting(next(day_by_day(_whole(name), site, days[-1:])))
    named = all(final.get(panel) in change.problems for panel in panels)
    return first, panels <= set(final), named, len(set(final) - panels - set(unplanted))


def main(
    trials: int = 2, seed: int = 5000, names: tuple[str, ...] = ("bavaria_strings", "foulum_strings", "plant")
) -> None:
    counts = {name: flagged(name) for name in SITES}
    counts["all"] = tuple(np.sum([*counts.values()], 0))
    print_table(
        ["Record", "Healthy unit-days", "Flagged", "Called snow, November to March"],
        ([name, f"{days:,}", f"{wrong} ({wrong / days:.2%})", snow] for name, (days, wrong, snow) in counts.items()),
    )
    rows = []
    for name in names:
        for change in _changes(name):
            rng = np.random.default_rng(seed)
            firsts, *others = zip(*(_trial(name, change, rng) for _ in range(trials)), strict=True)
            found = Counter(first for first in firsts if first)
            days = f"{np.median([*found.elements()]):g}, at most {max(found)}" if found else "-"
            rows.append([name, change.name, change.good_days, found.total(), days, *map(sum, others)])
    header = ["Record", "Planted", "Good days allowed", f"Found, of {trials}", "Good days taken"]
    print_table([*header, "Listed after a refit", "Rightly named", "Rows on other units"], rows)
