"""The open problems of a site's panels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from difflib import get_close_matches

import polars as pl

from pvassets.analysis.answers.items import Item, count
from pvassets.analysis.answers.summary import RECENT_DAYS, within
from pvassets.analysis.panels import logged
from pvassets.analysis.panels.kinds import MODULE
from pvassets.analysis.panels.readings import CURRENT, POWER
from pvassets.config import SiteConfig, site_key

_SURE = 0.8  # a single faulty day below this confidence waits for a second
_DEAD = 0.7  # of its output: a panel that loses less works for part of the time
_PARTIAL_DAYS = 3  # a string's tracker has a bad day now and then
_SNOW_DAYS, _AFTER_SNOW_DAYS = 7, 4  # so soon after snow, a loss that began before dawn must last so long
_REPEATS, _REPEATED_DAYS = 3, 9  # stops in a month, or stopped days in two of them, that are no accident
_LATELY_DAYS = 10
_SHADOW_WINDOW_DAYS, _SHADOW_DAYS, _SHADOW_LATELY_DAYS = 14, 5, 4
_SHADOW_LOSS = 0.04  # of the panel's output

_CHECK_STOP = {
    MODULE: "Check the module's connectors, then its micro-inverter or optimiser.",
    "string": "Read its inverter's error log, then check the string's fuse, isolator and connectors.",
}
_CHECK_INVERTER = "Read its error log, then check its AC breaker and DC isolator."
_PARTIAL = {
    "voltage": (
        "repair",
        "voltage_loss",
        "Its voltage fell by as much, as when a module drops out or a bypass diode conducts.",
        "Measure its open-circuit voltage against a sibling's, and find the module with a thermal camera.",
    ),
    "current": (
        "inspect",
        "current_loss",
        "It is the current that fell, as under a cover or when a parallel string is lost.",
        "Look for dirt or a cover on its modules, then check each parallel string with a clamp meter.",
    ),
    None: (
        "inspect",
        "power_loss",
        "The data does not say why.",
        "Look over its modules, then measure its voltage and current beside a sibling's in steady sun.",
    ),
}


@dataclass(frozen=True)
class _Panels:
    """A site's panels, in the words and numbers of an item."""

    site: SiteConfig
    kind: str | None
    healthy: pl.DataFrame  # day, panel, and the kwh that it would have made
    losses: pl.DataFrame
    last_day: date
    yearly_kwh: float | None  # None where no energy is measured
    worked_on: dict[str, date]

    def name(self, panel: str) -> str:
        return f"{self.kind or 'unit'} {panel}"

    def item(self, panel: str, action: str, problem: str, predicate: str, next_step: str, since: date | None) -> Item:
        name = self.name(panel)
        evidence = f"{name[0].upper()}{name[1:]} {predicate}"
        return Item(self.site.id, action, problem, evidence, since=since, panel=panel, next_step=next_step)

    def cost(self, panel: str, lost_kwh: float, first: date) -> tuple[float, float]:
        """The share of the panel's output since `first`, and the kWh of a year like that."""
        days = self.healthy.filter(pl.col("day") >= first)
        own = days.filter(pl.col("panel") == panel)
        site_kwh = days.join(own, on="day", how="semi").sort("day", "panel")["kwh"].sum()
        share = lost_kwh / max(float(own.sort("day")["kwh"].sum()), 1e-9)
        return min(share, 1), min(lost_kwh / max(float(site_kwh), 1e-9), 1) * (self.yearly_kwh or 0)

    def so_far(self, lost_kwh: float) -> str:
        return "" if self.yearly_kwh is None else f" and {lost_kwh:,.1f} kWh so far"

    def since_work(self, rows: pl.DataFrame, column: str) -> pl.DataFrame:
        """The rows that come after the last work logged on their panel."""
        worked = pl.col("panel").replace_strict(self.worked_on, default=None, return_dtype=pl.Date)
        return rows.filter((pl.col(column) > worked).fill_null(True))

    def under_snow(self, first: date) -> bool:
        snow = self.losses.filter(cause="snow")["day"]
        return bool(snow.is_between(first - timedelta(_SNOW_DAYS), self.last_day).any())


def _silent(panels: _Panels, seen: pl.DataFrame, gone: set[str]) -> Iterator[Item]:
    spans = seen.group_by("panel").agg(first=pl.col("day").min(), last=pl.col("day").max())
    newest, newcomers = max(spans["last"]), spans["first"].sort().to_list()
    for panel, _, last in spans.sort("last", "panel").iter_rows():
        if (newest - last).days <= min(panels.site.stale_after_days, RECENT_DAYS):
            continue
        if successor := next((first for first in newcomers if first >= last), None):
            newcomers.remove(successor)  # replaced under a new name
        elif panel not in gone and panels.worked_on.get(panel, last) <= max(last, newest - timedelta(_LATELY_DAYS)):
            step = (
                "Check that it has power and a link to the logger. If it is gone, set `retired` for it in fleet.toml."
            )
            said = f"has sent no data since {last}, while the others still do."
            yield panels.item(panel, "check_data", "silent", said, step, last + timedelta(1))


def _idle(panels: _Panels, models: pl.DataFrame) -> Iterator[Item]:
    for panel in models.filter(status="idle")["panel"]:
        said = "has given nothing since the record began: either its input is spare, or it is dead."
        step = "Look it up in the wiring plan. If it is spare, set `retired` for it in fleet.toml; else check its fuse."
        yield panels.item(panel, "check_data", "idle", said, step, None)


def _misnamed(site: SiteConfig, unit_days: pl.DataFrame) -> Iterator[Item]:
    logged_names = set(unit_days["panel"].unique().drop_nulls())
    for name in sorted(set(site.panels) - logged_names):
        close = "".join(f" Did you mean {match!r}?" for match in get_close_matches(name, sorted(logged_names), n=1))
        evidence = f"fleet.toml describes a panel {name!r} under {site_key(site.id)}.panels, which has no readings."
        step = f"Spell it as the files do, or remove its table.{close}"
        yield Item(site.id, "check_data", "unknown_panel", evidence, panel=name, next_step=step)


def _incident(panels: _Panels, row: dict, share: float) -> Item | None:
    """The item of an open incident, once it has lasted."""
    panel, first, days = row["panel"], row["start_day"], row["days"]
    lasted, loss = (
        f"since {first} ({count(days, 'day')})",
        f"{share:.0%} of its output{panels.so_far(row['lost_kwh'] or 0)}",
    )
    if row["cause"] == "derating":
        said = f"has been held below its siblings on bright afternoons {lasted}, losing {loss}."
        step = "Read the inverter's temperature and power-limit logs, and check its fans, filters and grid voltage."
        return panels.item(panel, "inspect", "derating", said, f"{step} Failing that, look for a new shadow.", first)
    if days == 1 and row["confidence"] < _SURE:
        return None
    if days < _AFTER_SNOW_DAYS and panels.kind != MODULE and share > _DEAD and panels.under_snow(first):
        return None
    if row["cause"] == "open_circuit":
        said = f"has been {'dead' if share > _DEAD else 'cutting out'} {lasted}, losing {loss}."
        return panels.item(
            panel, "repair", "open_circuit", said, _CHECK_STOP.get(panels.kind or "", _CHECK_INVERTER), first
        )
    said = f"has been below its siblings {lasted}, losing {loss}."
    if row["cause"] == "occlusion" and panels.kind == MODULE and not row["lost_signal"]:
        step = "Look for leaves, droppings or damage on the module; if it is bare, have its bypass diodes tested."
        return panels.item(panel, "repair", "occlusion", said, step, first)
    action, problem, why, step = _PARTIAL[row["lost_signal"]]
    return panels.item(panel, action, problem, f"{said} {why}", step, first) if days >= _PARTIAL_DAYS else None


def _broken(panels: _Panels, incidents: pl.DataFrame) -> Iterator[Item]:
    is_open = incidents.filter(pl.col("cause") != "snow", status="open")
    for row in is_open.sort(pl.col("cause") == "derating", "start_day", descending=[False, True]).iter_rows(named=True):
        share, kwh = panels.cost(row["panel"], row["lost_kwh"] or 0.0, row["start_day"])
        if item := _incident(panels, row, share):
            yield replace(item, recoverable_kwh_per_year=kwh)


def _intermittent(panels: _Panels, incidents: pl.DataFrame) -> Iterator[Item]:
    """A panel that keeps dropping out is not mended just because it worked on the last day."""
    first = panels.last_day - timedelta(RECENT_DAYS - 1)
    recent = panels.since_work(incidents, "start_day").filter(pl.col("start_day") >= first, cause="open_circuit")
    others = recent["panel"].n_unique() - 1
    step = "Read the error log for the times of the stops, and look for a loose connector or an insulation fault."
    if 2 * others >= panels.healthy["panel"].n_unique():
        step = f"{others} others cut out too: check the grid connection and the plant's power limit first."
    for (panel,), rows in recent.sort("start_day").group_by("panel", maintain_order=True):
        latest, days = rows["end_day"][-1] or panels.last_day, rows["days"].sum()
        recurring = rows.height >= _REPEATS or (rows.height > 1 and days >= _REPEATED_DAYS)
        if recurring and (panels.last_day - latest).days < _LATELY_DAYS:
            share, kwh = panels.cost(panel, float(rows["lost_kwh"].sum()), first)
            said = (
                f"cut out on {days} of the last {RECENT_DAYS} days, "
                f"most recently on {latest}, losing {share:.0%} of its output."
            )
            item = panels.item(panel, "repair", "intermittent", said, step, rows["start_day"][0])
            yield replace(item, recoverable_kwh_per_year=kwh)


def _weak(panels: _Panels, models: pl.DataFrame) -> Iterator[Item]:
    """Work that came after the model's last day has yet to be judged."""
    for row in panels.since_work(models.filter("weak"), "last_day").iter_rows(named=True):
        said = (
            f"yields {1 - row['relative_yield']:.0%} less than "
            f"its {count(row['peers'], 'like-facing peer')}, even on its normal days."
        )
        action, step = "repair", "Wash the module, and if it stays low, have it measured for a warranty claim."
        if panels.kind != MODULE:
            action = "inspect"
            step = "If it was built smaller, set its `capacity_kw` in fleet.toml; else check its strings one by one."
        item = panels.item(row["panel"], action, "weak", said, step, None)
        yield replace(item, recoverable_kwh_per_year=(panels.yearly_kwh and row["weak_kwh_per_year"]) or 0.0)


def _shadowed(panels: _Panels, models: pl.DataFrame) -> Iterator[Item]:
    """A model from another season takes fixed shade for new."""
    if max(models["last_day"].drop_nulls(), default=panels.last_day) < panels.last_day - timedelta(RECENT_DAYS):
        return
    shadows = within(panels.since_work(panels.losses, "day"), panels.last_day, _SHADOW_WINDOW_DAYS)
    for (panel,), rows in shadows.filter(cause="shadow").sort("day").group_by("panel", maintain_order=True):
        first, last = rows["day"][0], rows["day"][-1]
        share, kwh = panels.cost(panel, float(rows["lost_kwh"].sum()), first)
        lately = (panels.last_day - last).days < _SHADOW_LATELY_DAYS
        if len(rows) >= _SHADOW_DAYS and share >= _SHADOW_LOSS and lately and not panels.under_snow(first):
            evidence = (
                f"A new shadow fell on {panels.name(panel)} on {len(rows)} of the last {_SHADOW_WINDOW_DAYS} days, "
                f"taking {share:.0%} of it."
            )
            step = "Look at it at the hours in anomaly_intervals, and see what casts the shadow."
            yield Item(panels.site.id, "trim", "shadow", evidence, kwh, panel=panel, next_step=step)


def panel_items(
    site: SiteConfig,
    summary: dict | None,
    unit_days: pl.DataFrame,
    panel_models: pl.DataFrame,
    panel_levels: pl.DataFrame,
    panel_losses: pl.DataFrame,
    incidents: pl.DataFrame,
    events: pl.DataFrame,
) -> list[Item]:
    """At most one item a panel: the first that holds of silent, idle, broken, intermittent, weak and newly shadowed.

    `summary` is None for a site that logs currents and no energy.
    """
    signal = CURRENT if (panel_models["signal"] == CURRENT).any() else POWER
    seen = unit_days.filter(pl.col("valid") > 0, signal=signal).drop_nulls("panel")
    if seen.is_empty():
        return list(_misnamed(site, unit_days))
    key, last_day = ["day", "panel"], summary["last_day"] if summary else max(seen["day"])
    lost = panel_losses.sort("cause").group_by(key).agg(pl.col("lost_kwh").sum())
    healthy = panel_levels.join(lost, on=key, how="left").select(*key, kwh=pl.sum_horizontal("energy_kwh", "lost_kwh"))
    kind = site.panel_kind or (panel_models["kind"][0] if len(panel_models) else MODULE)
    worked_on = dict(logged.work_days(events).drop_nulls("panel")["panel", "day"].rows())
    panels = _Panels(site, kind, healthy, panel_losses, last_day, summary["yearly_kwh"] if summary else None, worked_on)

    gone = {name for name, own in site.panels.items() if own.retired and own.retired <= last_day}
    gone |= set(panel_models.filter(pl.col("status").is_in(["moved", "unused"]))["panel"])
    reporting, incidents = set(within(seen, last_day, RECENT_DAYS)["panel"]) - gone, incidents.drop_nulls("panel")
    items = {item.panel: item for item in _silent(panels, seen, gone)}
    for item in (
        *_idle(panels, panel_models),
        *_broken(panels, incidents),
        *_intermittent(panels, incidents),
        *_weak(panels, panel_models),
        *_shadowed(panels, panel_models),
    ):
        if item.panel in reporting:
            items.setdefault(item.panel, item)
    return [*items.values(), *_misnamed(site, unit_days)]
