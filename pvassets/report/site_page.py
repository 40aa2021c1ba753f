"""One site's page of the report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from typing import Any

import polars as pl

from pvassets.config import Home, SiteConfig
from pvassets.report import ledger_plots, panel_plots, site_plots
from pvassets.report.figures import png_bytes
from pvassets.report.html import (
    Cause,
    Plot,
    amount,
    causes_of,
    drawn,
    evidence_anchor,
    incident_anchor,
    percent,
    render,
    words,
)
from pvassets.report.plot_cache import cached_plot, painted
from pvassets.warehouse.store import Warehouse
from pvassets.warehouse.tables import TABLES

_MOST_INCIDENT_PLOTS = 20
_MOST_ROWS = 200
_DAY = timedelta(1)
# Sample-level tables are left out: there are many files, and their changes show in unit_days and incidents.
_OWN_TABLES = [name for name, table in TABLES.items() if table.layout == "site"]

Row = dict[str, Any]


@dataclass(frozen=True)
class FleetRows:
    """A site's rows of the tables that hold all sites."""

    work: list[Row]
    status: list[Row]
    files: list[Row]
    currency: str | None


@dataclass(frozen=True)
class Listing:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Section:
    id: str
    title: str
    text: str = ""
    plots: Sequence[Plot] = ()
    tables: Sequence[Listing] = ()
    causes: list[Cause] = field(default_factory=list)


def _listing(title: str, headers: Sequence[str], rows: Sequence[Sequence[Any]]) -> Listing:
    cut = f" (the first {_MOST_ROWS} of {len(rows):,})" if len(rows) > _MOST_ROWS else ""
    return Listing(title + cut, headers, rows[:_MOST_ROWS])


def _png(figure: Any) -> bytes:
    return b"" if figure is None else png_bytes(figure)


def _incident_png(home: Home, site: SiteConfig, panel: str | None, first: date, last: date) -> bytes:
    power = Warehouse(home).scan("expected_power", [site.id], first - _DAY, first + 7 * _DAY)
    return _png(panel_plots.incident(power, panel, first, last, site.timezone))


def _neighbours(warehouse: Warehouse, site: str, shared: FleetRows) -> pl.DataFrame | None:
    """The site's rows of soilage_clusters, where those are all that is known of its dirt."""
    done = {row["analysis"] for row in shared.status if row["status"] == "ok"}
    return (
        warehouse.read("soilage_clusters", [site])
        if {"soilage_clusters"} == done & {"soilage_clusters", "soiling"}
        else None
    )


def fingerprint(warehouse: Warehouse, site: str, shared: FleetRows) -> str:
    """Changes with the rows that the page shows, other than those in `shared`."""
    neighbours = _neighbours(warehouse, site, shared)
    return warehouse.fingerprint(_OWN_TABLES, [site]) + ("" if neighbours is None else neighbours.write_csv())


class _Page:
    def __init__(self, home: Home, site: SiteConfig, shared: FleetRows) -> None:
        self.home, self.site, self.shared, self.warehouse = home, site, shared, Warehouse(home)
        self.summary, self.profile = self.only_row("site_summary"), self.only_row("site_profile")

    def read(self, table: str) -> pl.DataFrame:
        return self.warehouse.read(table, [self.site.id])

    def only_row(self, table: str) -> Row:
        return next(self.read(table).iter_rows(named=True), {})

    def plot(self, function: Callable[..., Any], caption: str) -> Plot:
        return drawn(lambda: cached_plot(self.home, function, self.site), caption)

    def facts(self) -> list[tuple[str, str]]:
        summary, profile, facts = self.summary, self.profile, []

        def add(name: str, source: str, value: str) -> None:
            facts.append((name + (" (estimated)" if profile[f"{source}_source"] == "estimated" else ""), value))

        if summary:
            facts += [("First day", str(summary["first_day"])), ("Last day", str(summary["last_day"]))]
        if profile.get("capacity_kw"):
            name = "Capacity" if profile["capacity_source"] == "configured" else "Peak power"
            facts.append((name, f"{amount(profile['capacity_kw'])} kW"))
        if profile.get("mount") == "tracker":
            facts.append(("Mount", "tracker"))
        elif profile.get("tilt") is not None and profile.get("azimuth") is not None:
            add("Tilt, azimuth", "orientation", f"{profile['tilt']:.0f}°, {profile['azimuth']:.0f}°")
        if profile.get("degradation_per_year") is not None:
            facts.append(("Ageing a year", percent(profile["degradation_per_year"])))
        return facts

    def losses(self) -> Section:
        by_best_days = (self.read("loss_ledger")["basis"].drop_nulls() == "best_days").mean() == 1
        text = "The totals cover the last 365 days of the record, or all of a shorter one."
        if by_best_days:
            text += " This site has no clear-sky model, so its potential is only that of each season's best days."
        causes = causes_of(self.summary)
        plots = [self.plot(ledger_plots.losses_over_time, "The top of the stack is the potential.")]
        return Section("losses", "Losses", text if causes else "", plots, causes=causes)

    def power(self) -> Section:
        shifts = self.read("clock_shifts").drop_nulls("shift_minutes")
        runs = (
            shifts.group_by(run=pl.col("shift_minutes").rle_id(), maintain_order=True)
            .agg(first=pl.col("day").min(), last=pl.col("day").max(), minutes=pl.col("shift_minutes").first())
            .filter(pl.col("minutes") != 0)
        )
        ledger, stops = self.read("loss_ledger").drop_nulls("measured_kwh"), []
        for cause in ("outage", "snow"):
            kwh = pl.col(f"{cause}_kwh")
            lost = (kwh > 0.05 * pl.col("potential_kwh")).fill_null(False)
            stops += (
                ledger.with_columns(run=lost.rle_id())
                .filter(lost)
                .group_by("run")
                .agg(first=pl.col("day").min(), last=pl.col("day").max(), cause=pl.lit(cause), kwh=kwh.sum())
                .drop("run")
                .rows()
            )
        changes = [(day, f"{ratio - 1:+.0%}") for day, ratio in self.read("capacity_changes")["day", "ratio"].rows()]
        stops = [(*row[:3], amount(row[3])) for row in sorted(stops, reverse=True)]
        tables = [
            _listing("Clock shifts", ("From", "To", "Minutes ahead"), runs.drop("run").reverse().rows()),
            _listing("Changes of capacity", ("From", "Change"), changes),
            _listing("Outages and snow", ("From", "To", "Cause", "Lost kWh"), stops),
        ]
        caption = "Power by day and time of day, with any clock shift put right."
        return Section("power", "Power", "", [self.plot(site_plots.power_heat_map, caption)], tables)

    def shade(self) -> Section:
        loss = self.only_row("shade_loss")
        if loss.get("loss_fraction") is None:
            return Section("shade", "Shade")
        text = (
            f"Shade takes {percent(loss['loss_fraction'])} of a clear-sky year's energy (likely "
            f"{percent(loss['loss_low'])} to {percent(loss['loss_high'])}). Under real skies it costs less."
        )
        plots = [
            self.plot(site_plots.sun_path, "Where the sun stands when the shade falls: look there for the obstacle."),
            self.plot(site_plots.shade_decomposition, "Clear days' power, split into clear sky and shade."),
        ]
        return Section("shade", "Shade", text, plots)

    def soiling(self) -> Section:
        history, loss = self.read("cleaning_history"), self.summary.get("soiling_loss")
        plots = [self.plot(site_plots.soiling, "Dirt builds up slowly, and goes at once with rain or a wash.")]
        if (neighbours := _neighbours(self.warehouse, self.site.id, self.shared)) is not None:
            caption = "Daily yield against the clean sites of its weather region."
            plots.append(drawn(lambda: _png(ledger_plots.against_neighbours(neighbours)), caption))
        causes = history.drop_nulls("recovery_cause").select("day", "recovery_cause")
        recoveries = [
            (row["day"], percent(row["ratio_before"]), percent(row["ratio_after"]), row["recovery_cause"] or "unknown")
            for row in self.read("soiling_recoveries").join(causes, "day", "left").sort("day").reverse().to_dicts()
        ]
        local = pl.col("start_ts", "end_ts").dt.convert_time_zone(self.site.timezone).dt.strftime("%H:%M")
        events = self.read("cleaning_events").reverse().select("day", local, pl.col("probability").round(2))
        tables = [
            _listing("Recoveries", ("Day", "Ratio before", "Ratio after", "Cause"), recoveries),
            _listing("Cleanings seen in voltage and current", ("Day", "From", "To", "Score"), events.rows()),
        ]
        text = "" if loss is None else f"Dirt takes {percent(loss)} of the output on the last day."
        return Section("soiling", "Soiling", text, plots, tables)

    def incident(self, row: Row, with_plot: bool) -> Plot:
        panel, first, last = row["panel"], row["start_day"], row["end_day"] or self.summary.get("last_day")
        when = f"since {first}" if row["end_day"] is None else f"on {first}" if first == last else f"{first} to {last}"
        title = f"{'Whole site' if panel is None else panel}: {words(row['cause'])} {when}"
        draw = partial(painted, _incident_png, self.home, self.site, panel, first, last or first)
        caption = f"Expected against actual power; {amount(row['lost_kwh'])} kWh lost in all."
        return drawn(draw if with_plot else lambda: None, caption, title, incident_anchor(panel, first))

    def panels(self) -> Section:
        if self.read("panel_models").is_empty():
            return Section("panels", "Panels")
        listed = {(item["panel"], item["since"]) for item in self.shared.work}
        incidents = self.read("incidents").sort(-pl.col("lost_kwh"), "start_day", "panel", nulls_last=True).to_dicts()
        incidents.sort(key=lambda row: (row["panel"], row["start_day"]) not in listed)
        plots = [self.plot(panel_plots.fault_grid, "Each panel's state on each day.")]
        plots += [
            self.incident(row, number < _MOST_INCIDENT_PLOTS)
            for number, row in enumerate(incidents)
            if number < _MOST_INCIDENT_PLOTS or (row["panel"], row["start_day"]) in listed
        ]
        plots.append(self.plot(panel_plots.relative_yield, "Each panel on its normal days, against its peers."))
        rows = [
            (
                r["panel"] or "whole site",
                words(r["cause"]),
                r["start_day"],
                r["end_day"] or "open",
                amount(r["lost_kwh"]),
            )
            for r in incidents
        ]
        text = "" if rows else "No panel had a fault."
        if len(rows) > _MOST_INCIDENT_PLOTS:
            text = f"Of {len(rows):,} incidents, {_MOST_INCIDENT_PLOTS} are drawn: listed ones, then the costliest."
        listing = _listing("Incidents", ("Panel", "Cause", "From", "To", "Lost kWh"), rows)
        return Section("panels", "Panels", text, plots, [listing])

    def data(self) -> list[Listing]:
        checks = [
            (words(row["check_name"]), "passed" if row["passed"] else "FAILED", row["message"])
            for row in self.read("data_checks").sort("passed", "check_name").iter_rows(named=True)
        ]
        files = [
            (row["file"], row["status"], row["first_day"], row["last_day"], row["reason"] or row["notes"])
            for row in sorted(self.shared.files, key=lambda row: row["status"] != "refused")
        ]
        return [
            _listing("Checks", ("Check", "Result", "Finding"), checks),
            _listing("Files", ("File", "Status", "From", "To", "Notes"), files),
        ]

    def skipped(self) -> list[Row]:
        alike: dict[tuple[str, str], list[str]] = {}
        for row in sorted(self.shared.status, key=lambda row: row["status"]):
            if row["status"] != "ok":
                alike.setdefault((row["status"], row["reason"]), []).append(row["analysis"])
        return [{"analysis": names, "status": status, "reason": reason} for (status, reason), names in alike.items()]


def render_site(home: Home, site: SiteConfig, shared: FleetRows, stamp: str) -> bytes:
    """The page as HTML. Sections with nothing to show are left out; "skipped" says why."""
    page = _Page(home, site, shared)
    anchors = [evidence_anchor(item) for item in shared.work]
    sections = [
        section
        for section in (page.losses(), page.power(), page.shade(), page.soiling(), page.panels())
        if section.id in anchors
        or section.text
        or any(plot.png or plot.error for plot in section.plots)
        or any(table.rows for table in section.tables)
    ]
    return render(
        "site.html",
        stamp=stamp,
        site=site.id,
        facts=page.facts(),
        currency=shared.currency or "Money",
        work=[{**item, "link": f"#{anchor}"} for item, anchor in zip(shared.work, anchors, strict=True)],
        sections=sections,
        data=page.data(),
        skipped=page.skipped(),
    )
