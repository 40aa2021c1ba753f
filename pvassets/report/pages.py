"""Writing the report: the fleet's page, and the pages of the sites whose tables have changed."""

import hashlib
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from pvassets.config import Fleet, Home
from pvassets.report import fleet_plots, site_page
from pvassets.report.html import causes_of, drawn, evidence_anchor, render
from pvassets.report.plot_cache import cached_plot
from pvassets.warehouse.store import Warehouse

_STAMP = "pvassets site page"
Rows = list[dict[str, Any]]


@cache
def _code_digest() -> str:
    """Pages are drawn again after an upgrade."""
    folder = Path(__file__).parent
    sources = sorted([*folder.glob("*.py"), *folder.glob("templates/*")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _stamp_line(page: Path) -> str:
    try:
        with page.open("rb") as file:
            return file.read(200).decode(errors="replace")
    except FileNotFoundError:
        return ""


def _by_site(rows: pl.DataFrame) -> dict[str, Rows]:
    grouped = defaultdict(list)
    for row in rows.iter_rows(named=True):
        grouped[row["site"]].append(row)
    return grouped


def _link(fleet: Fleet, site: str | None) -> str | None:
    return f"sites/{site}.html" if site in fleet.sites else None


def _health(fleet: Fleet, warehouse: Warehouse) -> Rows:
    refused = warehouse.read("inbox_files").filter(status="refused")
    failed = warehouse.read("analysis_status").filter(status="failed")
    checks = warehouse.read("data_checks", list(fleet.sites)).filter(~pl.col("passed"))
    rows = [
        *refused.select("site", what=pl.lit("file refused"), message="reason").to_dicts(),
        *failed.select("site", what=pl.col("analysis") + " failed", message="reason").to_dicts(),
        *checks.select("site", what="check: " + pl.col("check_name"), message="message").to_dicts(),
    ]
    return [{**row, "link": _link(fleet, row["site"])} for row in rows]


def _fleet_page(home: Home, fleet: Fleet, warehouse: Warehouse, work_list: pl.DataFrame) -> bytes:
    summary = warehouse.read("site_summary", list(fleet.sites))
    summaries, work = _by_site(summary), _by_site(work_list)
    blank = dict.fromkeys(summary.columns)
    sites = [
        {**row, "id": site, "link": _link(fleet, site), "to_do": len(work[site]), "causes": causes_of(row)}
        for site in sorted(fleet.sites, key=lambda site: (work[site][0]["rank"] if work[site] else float("inf"), site))
        for row in summaries[site] or [blank]
    ]
    kwh = pl.col("^.*_kwh$")
    totals = summary.drop_nulls("potential_kwh").select(pl.when(kwh.count() > 0).then(kwh.sum())).row(0, named=True)
    return render(
        "fleet.html",
        sites=sites,
        newest=summary["last_day"].max(),
        currency=fleet.settings.currency or "Money",
        work=[
            {**item, "link": f"{page}#{evidence_anchor(item)}" if (page := _link(fleet, item["site"])) else "#health"}
            for item in work_list.iter_rows(named=True)
        ],
        causes=causes_of(totals),
        soilage=drawn(
            lambda: cached_plot(home, fleet_plots.soilage_heat_map, fleet),
            "Each site's daily yield, held against the other sites of its weather region.",
        ),
        health=_health(fleet, warehouse),
    )


def write_pages(home: Home, fleet: Fleet) -> dict[str | None, Path]:
    """Bring the report up to date. Returns each site's page, and the fleet's under None."""
    warehouse, folder = Warehouse(home), home.report / "sites"
    pages: dict[str | None, Path] = {site: folder / f"{site}.html" for site in fleet.sites}
    with warehouse.files.lock("report"):
        work_list = warehouse.read("work_list").sort("rank")
        work = _by_site(work_list.drop("rank"))
        status, files = _by_site(warehouse.read("analysis_status")), _by_site(warehouse.read("inbox_files"))
        for site in fleet.sites.values():
            shared = site_page.FleetRows(work[site.id], status[site.id], files[site.id], fleet.settings.currency)
            state = (_code_digest(), site, shared, site_page.fingerprint(warehouse, site.id, shared))
            stamp = f"{_STAMP} {hashlib.sha256(ascii(state).encode()).hexdigest()}"
            if stamp not in _stamp_line(pages[site.id]):
                warehouse.files.write(pages[site.id], site_page.render_site(home, site, shared, stamp))
        pages[None] = home.report / "index.html"
        warehouse.files.write(pages[None], _fleet_page(home, fleet, warehouse, work_list))
        for page in set(folder.glob("*.html")) - set(pages.values()):
            if _STAMP in _stamp_line(page):
                page.unlink()
    return pages
