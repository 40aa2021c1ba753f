"""The HTML report, alerts, and the plots for the Dagster UI."""

from pathlib import Path

from pvassets.config import Home

__all__ = ["first_page", "write_report"]


def first_page(home: Home) -> Path:
    """The fleet's page: `index.html`, unless a user's own file has that name."""
    from pvassets.report.folder import INDEX, Folder

    return home.report / Folder(home).place(INDEX)[0]


def write_report(home: Home) -> Path:
    """Write the static HTML report from the stored tables, and return the path of its first page."""
    from pvassets.report.pages import write_pages

    return write_pages(home, home.fleet())[None]
