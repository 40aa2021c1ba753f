"""The fleet's page of the report."""

from collections import Counter
from collections.abc import Mapping
from datetime import timedelta

import polars as pl

from pvassets.report import months, work_tables
from pvassets.report.html import Cell, Listing, amount, listing, render, weather_credits, words
from pvassets.report.losses import causes_of, site_amounts
from pvassets.report.packing import by_day
from pvassets.report.sources import Row, Source

_MOST_MAPPED_SITES = 40  # their names must stay legible
_MAPPED_DAYS = timedelta(730)
_RECENT = timedelta(30)


def _health(source: Source, where: work_tables.Where) -> Listing:
    found = pl.concat(
        [
            source["refused_events"].select("site", what=pl.lit("event refused"), message="reason"),
            source["inbox_files"]
            .filter(status="refused")
            .select("site", what=pl.lit("file refused"), message="reason"),
            source["analysis_status"]
            .filter(status="failed")
            .select("site", what=pl.col("analysis") + " failed", message="reason"),
            source["data_checks"]
            .filter(~pl.col("passed"))
            .select("site", what="check: " + pl.col("check_name"), message="message"),
        ]
    )
    rows = [(where(row, "data"), words(row["what"]), row["message"]) for row in found.iter_rows(named=True)]
    return listing("", {"Site": "name", "What": "short", "Finding": "long"}, rows, most=None)


def _sites(source: Source, pages: Mapping[str, str], summaries: dict[str, Row], amounts: dict[str, Row]) -> Listing:
    work = source["work_list"].sort("rank")["site"].to_list()
    to_do, latest, rows = Counter(work), months.latest_months(source["site_kpis"], source["site_summary"]), []
    for site in dict.fromkeys([*(site for site in work if site in pages), *sorted(pages)]):
        month, before = latest.get(site, ({}, {}))
        energy, specific_yield, ratio, _, availability, _ = months.figure_cells(month, before)
        last_day, causes = summaries.get(site, {}).get("last_day"), causes_of(amounts.get(site, {}))
        rows.append(
            (
                Cell(site, link=pages[site], note=f"data to {last_day}" if last_day else "no data"),
                Cell(str(to_do[site]), to_do[site]),
                f"{month['month']:%Y-%m}" if month else None,
                *(energy, months.energy_change(month, before), specific_yield, ratio, availability),
                months.coverage_cell(month, before),
                Cell("", causes[0].share, bar=causes) if causes else Cell(),
            )
        )
    numbers = ("Energy, kWh", "Change", "Yield, kWh/kWp", "Performance ratio", "Availability", "Data")
    columns = {"Site": "name", "To do": "number", "Month": "short", **dict.fromkeys(numbers, "number")}
    notes = [f"Each site's last whole month. {months.legend(rows)} A site's page says why a figure is missing."]
    return listing("", columns | {"A year's potential": "long"}, rows, notes, most=None)


def _soilage(clusters: pl.DataFrame) -> Row | None:
    """The sites that are furthest below their neighbours of late."""
    judged = clusters.drop_nulls("relative_yield")
    if judged.is_empty():
        return None
    day = pl.col("day")
    first, last = judged.select(first=day.min(), last=day.max()).row(0)
    first = max(first, last - _MAPPED_DAYS)
    judged = judged.filter(day >= first)
    lately = judged.group_by("site").agg(pl.col("relative_yield").filter(day > day.max() - _RECENT).median())
    sites = lately.sort("relative_yield", "site")["site"].head(_MOST_MAPPED_SITES)
    judged = judged.filter(pl.col("site").is_in(sites.implode()))
    rows = [(site, by_day(judged.filter(site=site), "relative_yield", first, last)) for site in sites]
    return {"first": first, "last": last, "soilage": rows, "judged": lately.height}


def render_fleet(source: Source, pages: Mapping[str, str], finer: dict[str, dict[str, float]], shared: Row) -> bytes:
    """`pages` are the sites' addresses, and `shared` is what every page's template gets."""

    def where(row: Row, anchor: str) -> Cell:
        name = " · ".join(part for part in (row["site"], row.get("panel")) if part is not None)
        return Cell(name, link=f"{pages[row['site']]}#{anchor}" if row["site"] in pages else None) if name else Cell()

    summaries = {row["site"]: row for row in source["site_summary"].iter_rows(named=True)}
    amounts = {site: site_amounts(summary, finer.get(site)) for site, summary in summaries.items()}
    work, totals, currency = source["work_list"], months.fleet_totals(source["site_kpis"]), shared["currency"]
    newest, money = source["site_summary"]["last_day"].max(), work["recoverable_money_per_year"]
    facts = [
        ("Sites", amount(len(pages))),
        ("Data up to", newest or "no data yet"),
        ("Things to do", amount(work.height)),
        ("Recoverable a year", f"{amount(float(work['recoverable_kwh_per_year'].sum()))} kWh"),
        *[("Worth a year", f"{amount(float(money.sum()))} {shared['unit']}")] * (money.count() > 0),
    ]
    return render(
        "fleet.html",
        **shared,
        root="",
        facts=facts,
        analysed=newest is not None,
        work=work_tables.to_do(work, where, currency),
        months=months.fleet_months(totals),
        causes=causes_of(*amounts.values()),
        sites=_sites(source, pages, summaries, amounts),
        done=[
            work_tables.payoffs(source["work_payoffs"], where, currency),
            work_tables.dismissed(source["dismissed_work"], where),
            work_tables.closed(source["work_history"], where),
        ],
        credits=weather_credits(source.scan("site_weather").select("source").unique().collect()["source"]),
        health=_health(source, where),
        data={"months": months.month_chart(totals), "events": [], **(_soilage(source["soilage_clusters"]) or {})},
    )
