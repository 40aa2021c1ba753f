"""The open problems of a site's panels."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from pvassets.analysis.answers.items import Item, count
from pvassets.analysis.answers.shade_findings import TRIM_LOSS
from pvassets.analysis.answers.summary import RECENT_DAYS, within
from pvassets.config import SiteConfig

_SURE = 0.8  # a single faulty day below this confidence waits for a second
_REPEATS = 3


class _Panels:
    """Turns a panel's lost energy into a share of its output, and that into kWh a year."""

    def __init__(self, unit_days: pl.DataFrame, panel_faults: pl.DataFrame, last_day: date, yearly_kwh: float) -> None:
        made = unit_days.filter(pl.col("signal") == "power_w", pl.col("valid") > 0).drop_nulls("panel")
        self.made = made.select("day", "panel", "energy_kwh")
        self.faults = panel_faults.drop_nulls("panel").select("day", "panel", "lost_kwh")
        both = self.made.join(self.faults, on=["day", "panel"], how="left")
        self.healthy = both.select("day", "panel", kwh=pl.sum_horizontal("energy_kwh", "lost_kwh"))
        self.last_day, self.yearly_kwh = last_day, yearly_kwh

    def cost(self, panel: str, lost_kwh: float, first: date) -> tuple[float, float]:
        """The share of the panel's output since `first`, and the kWh of a year like that."""
        days = self.healthy.filter(pl.col("day") >= first)
        own = days.filter(pl.col("panel") == panel)
        site_kwh = days.join(own, on="day", how="semi").sort("day", "panel")["kwh"].sum()
        share = lost_kwh / max(float(own.sort("day")["kwh"].sum()), 1e-9)
        return min(share, 1), min(lost_kwh / max(float(site_kwh), 1e-9), 1) * self.yearly_kwh


def _silent(site: SiteConfig, panels: _Panels) -> Iterator[Item]:
    last_seen = panels.made.group_by("panel").agg(first=pl.col("day").min(), last=pl.col("day").max())
    newest = max(last_seen["last"], default=None)
    newcomers = last_seen["first"].sort().to_list()
    for panel, _, last in last_seen.sort("last", "panel").iter_rows():
        if (newest - last).days <= min(site.stale_after_days, RECENT_DAYS):
            continue
        if successor := next((first for first in newcomers if first >= last), None):
            newcomers.remove(successor)  # replaced under a new name
        else:
            evidence = f"Panel {panel} has sent no data since {last}, while the others still do."
            yield Item(site.id, "check_data", "silent", evidence, since=last + timedelta(1), panel=panel)


def _broken(site: SiteConfig, panels: _Panels, incidents: pl.DataFrame) -> Iterator[Item]:
    lasting = (pl.col("days") > 1) | (pl.col("confidence") >= _SURE)
    for row in incidents.filter(lasting, status="open").sort("start_day", descending=True).iter_rows(named=True):
        panel, first, lost = row["panel"], row["start_day"], row["lost_kwh"] or 0.0
        share, kwh = panels.cost(panel, lost, first)
        state = "covered" if row["cause"] == "occlusion" else "dead" if share > 0.7 else "cutting out"
        evidence = (
            f"Panel {panel} has been {state} since {first} ({count(row['days'], 'day')}), "
            f"losing {share:.0%} of its output and {lost:,.1f} kWh so far."
        )
        yield Item(site.id, "repair", row["cause"], evidence, kwh, first, panel)


def _intermittent(site: SiteConfig, panels: _Panels, incidents: pl.DataFrame) -> Iterator[Item]:
    """A panel that keeps dropping out is not mended just because it worked on the last day."""
    first = panels.last_day - timedelta(RECENT_DAYS - 1)
    recent = incidents.filter(pl.col("start_day") >= first, cause="open_circuit").sort("start_day")
    for (panel,), rows in recent.group_by("panel", maintain_order=True):
        latest, lost = rows["end_day"][-1] or panels.last_day, float(rows["lost_kwh"].sum())
        recurring = rows.height >= _REPEATS or (rows.height > 1 and rows["days"].sum() >= 3 * _REPEATS)
        if recurring and (panels.last_day - latest).days < 10:
            share, kwh = panels.cost(panel, lost, first)
            evidence = (
                f"Panel {panel} cut out on {rows['days'].sum()} of the last {RECENT_DAYS} days, "
                f"most recently on {latest}, losing {share:.0%} of its output."
            )
            yield Item(site.id, "repair", "intermittent", evidence, kwh, rows["start_day"][0], panel)


def _weak(site: SiteConfig, panel_models: pl.DataFrame) -> Iterator[Item]:
    for row in panel_models.filter("weak").iter_rows(named=True):
        evidence = (
            f"Panel {row['panel']} yields {1 - row['relative_yield']:.0%} less than "
            f"its {count(row['peers'], 'like-facing peer')}, even on its normal days."
        )
        yield Item(site.id, "repair", "weak", evidence, row["weak_kwh_per_year"] or 0.0, panel=row["panel"])


def _shadowed(site: SiteConfig, panels: _Panels, anomaly_intervals: pl.DataFrame) -> Iterator[Item]:
    shadows = within(anomaly_intervals, panels.last_day, 14).filter(cause="shadow").drop_nulls("panel")
    for (panel,), rows in shadows.sort("start_ts").group_by("panel", maintain_order=True):
        days = rows["day"].unique().sort()
        share, kwh = panels.cost(panel, float(rows["lost_kwh"].sum()), days[0])
        if len(days) >= 5 and share >= TRIM_LOSS and (panels.last_day - days[-1]).days < 4:
            evidence = (
                f"A new shadow fell on panel {panel} on {len(days)} of the last 14 days, taking {share:.0%} of it."
            )
            yield Item(site.id, "trim", "shadow", evidence, kwh, panel=panel)


def panel_items(
    site: SiteConfig,
    summary: dict,
    unit_days: pl.DataFrame,
    panel_models: pl.DataFrame,
    panel_faults: pl.DataFrame,
    incidents: pl.DataFrame,
    anomaly_intervals: pl.DataFrame,
) -> list[Item]:
    """At most one item a panel: the first that holds of silent, broken, intermittent, weak and newly shadowed."""
    panels = _Panels(unit_days, panel_faults, summary["last_day"], summary["yearly_kwh"])
    incidents = incidents.drop_nulls("panel").filter(pl.col("cause").is_in(["open_circuit", "occlusion"]))
    reporting = set(within(panels.made, summary["last_day"], RECENT_DAYS)["panel"])
    items = {item.panel: item for item in _silent(site, panels)}
    for item in (
        *_broken(site, panels, incidents),
        *_intermittent(site, panels, incidents),
        *_weak(site, panel_models),
        *_shadowed(site, panels, anomaly_intervals),
    ):
        if item.panel in reporting:
            items.setdefault(item.panel, item)
    return list(items.values())
