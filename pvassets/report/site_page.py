"""One site's page of the report."""

from collections.abc import Sequence
from dataclasses import dataclass

from pvassets.config import SiteConfig
from pvassets.report import site_tables, work_tables
from pvassets.report.html import Cell, Listing, amount, percent, render, weather_credits
from pvassets.report.losses import Cause, causes_of, site_amounts
from pvassets.report.months import site_months
from pvassets.report.site_charts import chart_data, charts, evidence_charts, telling_days
from pvassets.report.sources import Row, Source

_SHADE_KINDS = {
    "obstacle_fraction": "obstacles that could be trimmed or moved",
    "skyline_fraction": "the skyline",
    "row_fraction": "the rows in front",
}
_NOTABLE = 0.002  # share of the energy from which shade or dirt is named


@dataclass(frozen=True)
class Section:
    id: str
    title: str
    text: str = ""
    charts: Sequence[Row] = ()
    tables: Sequence[Listing] = ()
    causes: Sequence[Cause] = ()


def _facts(site: SiteConfig, summary: Row, profile: Row) -> list[tuple[str, str]]:
    facts = []
    if summary:
        facts += [("First day", str(summary["first_day"])), ("Last day", str(summary["last_day"]))]
    if site.dc_capacity_kw:
        facts.append(("Nameplate", f"{amount(site.dc_capacity_kw)} kWp"))
    peak = "Capacity" if profile.get("capacity_source") == "configured" else "Peak power"
    for name, column in ((peak, "capacity_kw"), ("Clips at", "clipping_kw"), ("Export limit", "export_limit_kw")):
        if profile.get(column):
            facts.append((name, f"{amount(profile[column])} kW"))
    if profile.get("battery"):
        facts.append(("Meter", "behind a battery"))
    if profile.get("mount") in ("tracker", "two_planes"):
        facts.append(("Mount", profile["mount"].replace("_", " ")))
    for name in ("tilt", "azimuth"):
        if getattr(site, name) is not None:
            facts.append((name.capitalize(), f"{getattr(site, name):.0f}°"))
        elif profile.get(name) is not None:
            low, high = profile[f"{name}_low"], profile[f"{name}_high"]
            likely = "" if low is None else f" ± {(high - low) / 2:.0f}°"
            facts.append((f"{name.capitalize()}, estimated", f"{profile[name]:.0f}°{likely}"))
    if profile.get("degradation_per_year") is not None:
        facts.append(("Ageing a year", f"≈{percent(profile['degradation_per_year'])}"))
    return facts


def _losses_text(source: Source) -> str:
    text = "Over the last 365 days of the record, or all of a shorter one."
    if (source["loss_ledger"]["basis"].drop_nulls() == "best_days").mean() == 1:
        text += " This site has no clear-sky model, so its potential is only that of each season's best days."
    return text


def _shade_text(loss: Row) -> str:
    if loss.get("loss_fraction") is None:
        return ""
    text = (
        f"Shade takes {percent(loss['loss_fraction'])} of a clear-sky year's energy (likely "
        f"{percent(loss['loss_low'])} to {percent(loss['loss_high'])})."
    )
    text += " Under real skies it costs less." * (loss["loss_fraction"] >= _NOTABLE)
    kinds = [
        f"{percent(loss[name])} to {what}" for name, what in _SHADE_KINDS.items() if (loss.get(name) or 0) >= _NOTABLE
    ]
    text += f" It loses {'; '.join(kinds)}." if kinds else ""
    if (loss.get("unexplained_fraction") or 0) >= _NOTABLE:
        text += (
            f" Another {percent(loss['unexplained_fraction'])} is missing on clear days, but does not look like shade."
        )
    return text


def _dirt_text(loss: float | None) -> str:
    if loss is None:
        return ""
    return (
        f"Dirt takes {percent(loss)} of the output on the last day."
        if loss >= _NOTABLE
        else "No dirt shows on the last day."
    )


def _sections(site: SiteConfig, source: Source, data: Row, causes: list[Cause], currency: str) -> list[Section]:
    def where(row: Row, _: str) -> Cell:
        return Cell() if row["panel"] is None else Cell(row["panel"])

    dirt, shade = source.only_row("site_summary").get("soiling_loss"), source.only_row("shade_loss")
    shaded = (shade.get("loss_fraction") or 0) >= _NOTABLE
    unit, by_panel = (source.only_row("panel_models").get("kind") or "unit").capitalize(), bool(data["panels"])
    incidents = site_tables.incidents(source)
    sections = [
        Section("months", "Months", "", charts(data, "months"), [site_months(source["site_kpis"])]),
        Section("losses", "Losses", _losses_text(source) if causes else "", causes=causes),
        Section(
            "power",
            "Energy and power",
            charts=[
                *charts(data, "energy"),
                *charts(data, "power", main=True, first=telling_days(source).max()),
                *charts(data, "carpet"),
            ],
            tables=[site_tables.stops(source), site_tables.capacity_changes(source)],
        ),
        Section("shade", "Shade", _shade_text(shade), charts(data, "sunPath", "shadeByHour") if shaded else ()),
        Section(
            "soiling",
            "Soiling",
            _dirt_text(dirt),
            charts(data, "soiling", "neighbours"),
            [site_tables.recoveries(source), site_tables.washes(source, site.timezone)],
        ),
        Section(
            "panels",
            f"{unit}s",
            f"No {unit.lower()} had a fault." if by_panel and not incidents.rows else "",
            charts(data, "incidents", "relativeYield") if by_panel else (),
            [incidents] * by_panel,
        ),
        Section(
            "done",
            "Work done",
            tables=[
                work_tables.payoffs(source["work_payoffs"], where, currency),
                work_tables.dismissed(source["dismissed_work"], where),
                work_tables.closed(source["work_history"], where),
                work_tables.logged(source["events"]),
            ],
        ),
        Section(
            "data",
            "Data",
            "" if source["inbox_files"].height else "No file has been read for this site.",
            tables=[site_tables.checks(source), site_tables.clock_shifts(source), site_tables.files(source)],
        ),
    ]
    skipped = site_tables.skipped(source)
    sections.append(Section("skipped", "Skipped", "" if skipped.rows else "Nothing was skipped.", tables=[skipped]))
    return [part for part in sections if part.text or part.charts or any(table.rows for table in part.tables)]


def render_site(
    site: SiteConfig, source: Source, finer: dict[str, float] | None, months: dict[str, str], shared: Row
) -> bytes:
    """The page, without the sections that have nothing to show. `shared` is what every page's template gets."""
    summary, data = source.only_row("site_summary"), chart_data(source, months)
    work = [
        {**item, "anchor": work_tables.item_anchor(item), "charts": evidence_charts(item, data, telling_days(source))}
        for item in source["work_list"].iter_rows(named=True)
    ]
    return render(
        "site.html",
        **shared,
        root="../",
        site=site.id,
        facts=_facts(site, summary, source.only_row("site_profile")),
        work=work,
        sections=_sections(site, source, data, causes_of(site_amounts(summary, finer)), shared["currency"]),
        data=data,
        credits=weather_credits(source["site_weather"]["source"].unique()),
    )
