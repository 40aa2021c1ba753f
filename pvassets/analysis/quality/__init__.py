"""From readings as read to readings fit for use: flags, a regular grid, daily energy and checks."""

from pvassets.analysis.quality.checks import CHECK_NAMES, Finding, quality_findings
from pvassets.analysis.quality.cleaning import clean_telemetry, context_days
from pvassets.analysis.quality.energy import daily_energy
from pvassets.analysis.quality.overlaps import resolve_overlaps
from pvassets.analysis.quality.summaries import site_series, unit_days

__all__ = [
    "CHECK_NAMES",
    "Finding",
    "clean_telemetry",
    "context_days",
    "daily_energy",
    "quality_findings",
    "resolve_overlaps",
    "site_series",
    "unit_days",
]
