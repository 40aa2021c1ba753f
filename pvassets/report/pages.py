"""Writing the report: its scripts, the fleet's page, and the pages of the sites whose tables have changed."""

import importlib.util
from pathlib import Path

import polars as pl

from pvassets.config import Fleet, Home, SiteConfig
from pvassets.errors import PvassetsError
from pvassets.report import fleet_page, site_page
from pvassets.report.folder import INDEX, Folder
from pvassets.report.losses import yearly_causes
from pvassets.report.month_files import write_months
from pvassets.report.sources import FLEET_TABLES, SAMPLE_TABLES, SITE_TABLES, Row, Source, code_digest, digest
from pvassets.warehouse.store import Warehouse

_OWN_SCRIPTS = ("tables.js", "charts.js", "time_charts.js", "power_charts.js", "other_charts.js")


def _plotly_script() -> Path:
    """The script that the plotly package ships. The package itself is slow to import, and is not needed."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise PvassetsError("The report's charts need the plotly package. Install it: pip install plotly")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def write_scripts(folder: Folder) -> dict[str, str]:
    plotly, own = _plotly_script(), [Path(__file__).parent / "static" / name for name in _OWN_SCRIPTS]
    scripts = {
        "plotly": ("scripts/plotly.min.js", digest(plotly.stat().st_size), [plotly]),
        "script": ("scripts/report.js", code_digest(), own),
    }
    names, addresses = [], {}
    for role, (wanted, stamp, parts) in scripts.items():
        name, stored = folder.place(wanted)
        if stored != stamp:
            folder.write(name, stamp, b"\n".join(part.read_bytes() for part in parts))
        names.append(name)
        addresses[role] = f"{name}?{stamp[:8]}"
    folder.tidy("scripts", names)
    return addresses


def _rows_by_site(whole: Source, sites: list[str]) -> dict[str, dict[str, pl.DataFrame]]:
    """Each site's rows of the tables that hold the whole fleet."""
    rows: dict[str, dict[str, pl.DataFrame]] = {site: {} for site in sites}
    for table in FLEET_TABLES:
        frame = whole[table]
        if table == "work_list":
            frame = frame.sort("rank").drop("rank")  # another site's news must not change this site's page
        elif table == "soilage_clusters":
            frame = frame.select("site", "day", "relative_yield", "lasting_loss")
        parts = frame.partition_by("site", as_dict=True)
        for site in sites:
            rows[site][table] = parts.get((site,), frame.clear())
    return rows


def _write_site(folder: Folder, site: SiteConfig, source: Source, finer: dict[str, float] | None, shared: Row) -> str:
    name, stored = folder.place(f"sites/{site.id}.html")
    fleet_rows = [source[table].hash_rows().sum() if source[table].height else 0 for table in FLEET_TABLES]
    state = (code_digest(), site, shared, fleet_rows, source.file_states((*SITE_TABLES, *SAMPLE_TABLES)))
    if stored != digest(state, folder.names(f"data/{site.id}")):
        page = site_page.render_site(site, source, finer, write_months(folder, source, site), shared)
        folder.write(name, digest(state, folder.names(f"data/{site.id}")), page)
    return name


def write_pages(home: Home, fleet: Fleet) -> dict[str | None, Path]:
    """Bring the report up to date. Returns each site's page, and the fleet's under None.

    A site whose page cannot be made stops no other page; its error is raised at the end.
    """
    warehouse, folder, sites = Warehouse(home), Folder(home), list(fleet.sites)
    with warehouse.files.lock("report"):
        whole, index, currency = Source(warehouse, sites), folder.place(INDEX)[0], fleet.settings.currency
        shared = {"index": index, "currency": currency or "Money", "unit": currency or "", **write_scripts(folder)}
        finer = yearly_causes(whole.scan("loss_causes"), whole["site_summary"])
        pages, errors = {}, []
        for site, rows in _rows_by_site(whole, sites).items():
            try:
                source = Source(warehouse, [site], rows)
                pages[site] = _write_site(folder, fleet.sites[site], source, finer.get(site), shared)
            except Exception as error:
                error.add_note(f"This stopped the report's page of the site {site}; the other pages were written.")
                errors.append(error)
                pages[site] = folder.place(f"sites/{site}.html")[0]
        folder.write(index, code_digest(), fleet_page.render_fleet(whole, pages, finer, shared))
        folder.tidy("", {index})
        folder.tidy("sites", set(pages.values()))
        for name in folder.names("data"):
            if name.removeprefix("data/") not in fleet.sites:
                folder.tidy(name)
    if errors:
        raise errors[0]
    return {None: home.report / index, **{site: home.report / name for site, name in pages.items()}}
