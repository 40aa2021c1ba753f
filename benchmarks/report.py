"""How long the fleet's page takes to open in Chromium, on made-up rows.

python -m benchmarks.report [SITES]
"""

import shutil
import sys
import tempfile
import time
from datetime import date, timedelta

import numpy as np
import polars as pl
from playwright.sync_api import sync_playwright

from pvassets.config import Home
from pvassets.report import fleet_page
from pvassets.report.folder import INDEX, Folder
from pvassets.report.pages import write_scripts
from pvassets.report.sources import TABLES_READ, Source
from pvassets.warehouse.frames import empty, schema_of
from pvassets.warehouse.store import Warehouse

LAST_DAY = date(2025, 9, 14)
EVIDENCE = "Dirt takes 8.8% of its output, built up over 44 days; a wash pays now, earning its cost in 33 days."


def made_up(table: str, rows: pl.DataFrame) -> pl.DataFrame:
    """`rows`, with random numbers in the table's other numeric columns."""
    random = np.random.default_rng(0)
    numbers = [name for name, kind in schema_of(table).items() if kind == pl.Float64 and name not in rows.columns]
    rows = rows.with_columns(**{name: random.uniform(0.8, 1, rows.height) for name in numbers})
    return pl.concat([empty(table), rows], how="diagonal_relaxed")


def tables(sites: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Ten years of months, a year of soilage, and for each site one item, one payoff and one failed check."""
    months = pl.date_range(date(2015, 10, 1), LAST_DAY, "1mo", eager=True).to_frame("month")
    days = pl.date_range(LAST_DAY - timedelta(364), LAST_DAY, eager=True).to_frame("day")
    said = sites.with_columns(evidence=pl.lit(EVIDENCE))
    rows = {
        "site_summary": sites.with_columns(last_day=LAST_DAY),
        "site_kpis": sites.join(months, how="cross"),
        "soilage_clusters": sites.join(days, how="cross"),
        "work_list": said.with_row_index("rank", 1).with_columns(
            action=pl.lit("clean"), problem=pl.lit("soiling"), next_step="evidence", since=LAST_DAY
        ),
        "work_payoffs": said.with_columns(day=LAST_DAY, kind=pl.lit("wash"), verdict=pl.lit("regained")),
        "data_checks": sites.with_columns(check_name=pl.lit("dark_at_night"), passed=False, message=pl.lit(EVIDENCE)),
    }
    return {table: made_up(table, rows[table]) if table in rows else empty(table) for table in TABLES_READ}


def main() -> None:
    names = [f"roof-{number}" for number in range(int(sys.argv[1]) if sys.argv[1:] else 1000)]
    with tempfile.TemporaryDirectory() as path, sync_playwright() as playwright:
        home = Home.locate(path)
        folder, source = Folder(home), Source(Warehouse(home), [], tables(pl.DataFrame({"site": names})))
        shared = {"index": INDEX, "currency": "EUR", "unit": "EUR", **write_scripts(folder)}
        began = time.process_time()
        folder.write(
            INDEX, "", fleet_page.render_fleet(source, {name: f"sites/{name}.html" for name in names}, {}, shared)
        )
        size_mb = (home.report / INDEX).stat().st_size / 1e6
        print(f"{len(names):,} sites: {size_mb:.1f} MB, written in {time.process_time() - began:.2f} s of CPU")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        for _ in range(3):
            page = browser.new_page()
            meter = page.context.new_cdp_session(page)
            meter.send("Performance.enable")
            began = time.perf_counter()
            page.goto((home.report / INDEX).as_uri())
            page.evaluate("new Promise(drawn => requestAnimationFrame(() => setTimeout(drawn)))")
            opened = time.perf_counter() - began
            metrics = {metric["name"]: metric["value"] for metric in meter.send("Performance.getMetrics")["metrics"]}
            print(f"opened and drawn in {opened:.2f} s, with {metrics['ProcessTime']:.2f} s of the renderer's CPU")
            page.close()


if __name__ == "__main__":
    main()
