"""What `run` and `status` say about the stored results."""

import polars as pl

from pvassets.cli.text import printable
from pvassets.config import Fleet, Home
from pvassets.defs.registry import ASSETS
from pvassets.intake.sources.state import load_health, source_errors
from pvassets.planning.fingerprints import FleetState
from pvassets.planning.outcomes import failures
from pvassets.report import first_page
from pvassets.warehouse.store import Warehouse

_TOP_ROWS = 5


def problems(home: Home, fleet: Fleet, site: str | None = None) -> list[str]:
    """Wrong settings, refused files and failed analyses."""
    found = [] if site else list(fleet.problems.values())
    files = Warehouse(home).read("inbox_files", [site] if site else None)
    found += files["reason"].drop_nulls().unique(maintain_order=True).to_list()
    found += source_errors(home, fleet).values()
    found += failures(FleetState(ASSETS, home, fleet), [site] if site else list(fleet.sites))
    return [printable(problem) for problem in found]


def unsent_alerts(home: Home, fleet: Fleet) -> list[str]:
    """Why each open item that the webhook has not accepted failed."""
    if not fleet.settings.webhook_url:
        return []
    unsent = Warehouse(home).read("alerts").filter(pl.col("open"), pl.col("posted_at").is_null())
    return [printable(error or "not tried yet") for error in unsent["error"]]


def warnings(home: Home, fleet: Fleet) -> list[str]:
    """What went wrong and stopped nothing: refused rows of events.csv, sources' warnings, and unsent alerts."""
    found = [printable(reason) for reason in Warehouse(home).read("refused_events")["reason"]]
    found += [printable(text) for name in fleet.sources if (text := load_health(home, name).warning)]
    if unsent := unsent_alerts(home, fleet):
        found.append(f"{len(unsent)} alerts were not posted; the next run tries again: {unsent[0]}")
    return found


def print_top_work(home: Home, site: str | None) -> None:
    warehouse, sites = Warehouse(home), [site] if site else None
    for file, notes in _notes(warehouse.read("inbox_files", sites)):
        print(printable(f"note: {file}: {notes}"))
    work = warehouse.read("work_list", sites)
    if work.is_empty():
        print("The work list is empty.")
    else:
        print(f"\nWhat to do first ({min(_TOP_ROWS, work.height)} of {work.height}):")
    for row in work.head(_TOP_ROWS).iter_rows(named=True):
        gain = f", {row['recoverable_kwh_per_year']:,.0f} kWh a year" if row["recoverable_kwh_per_year"] else ""
        place = " ".join(filter(None, [row["site"], row["panel"]]))
        print(printable(f"{row['rank']:>3}. {row['action']} {place}{gain}: {row['evidence']}"))
    if (page := first_page(home)).exists():
        print(f"Report: {page}")


def _notes(files: pl.DataFrame) -> list[tuple[str, str]]:
    """What the reader assumed, and what was replaced: first where values changed, then for the latest data."""
    noted = files.filter(pl.col("notes").is_not_null(), status="read")
    noted = noted.sort(pl.col("changed_readings").fill_null(0) > 0, "last_day", "file", descending=True)
    return noted.unique("notes", keep="first", maintain_order=True).head(_TOP_ROWS).select("file", "notes").rows()
