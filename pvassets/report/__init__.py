"""Plots, the HTML report and alerts."""

from pathlib import Path

from pvassets.config import Home

__all__ = ["write_report"]


def write_report(home: Home) -> Path:
    """Write the static HTML report from the stored tables, and return the path of its first page."""
    from pvassets.report.pages import write_pages

    return write_pages(home, home.fleet())[None]
