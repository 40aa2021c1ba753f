"""`pvassets inspect`: how a file would be read."""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from pvassets.cli.reading_flags import add_reading_flags, site_table
from pvassets.config import SiteConfig, parse_site
from pvassets.errors import ConfigError

if TYPE_CHECKING:
    from pvassets.readers import Reading
    from pvassets.readers.summary import SiteSummary

HELP = "show how a file would be read: columns, units, zone, step, span and energy"
_MOST_SHOWN = 40


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path)
    parser.add_argument("--site", metavar="ID", help="use this site's settings from fleet.toml")
    add_reading_flags(parser)


def _settings(args: argparse.Namespace) -> tuple[SiteConfig, Mapping[str, SiteConfig], bool]:
    """The settings to read with, the fleet's sites, and whether the zone is assumed. Flags override fleet.toml."""
    fleet = args.home.fleet() if args.home.config.is_file() else None
    sites = dict(fleet.sites) if fleet else {}
    inbox, path = args.home.inbox, args.file.absolute()
    site = args.site or (path.relative_to(inbox).parts[0] if inbox in path.parent.parents else "SITE")
    if fleet and site in fleet.problems:
        raise ConfigError(fleet.problems[site])
    stored = {f.name: getattr(sites[site], f.name) for f in fields(SiteConfig) if f.metadata} if site in sites else {}
    flags = site_table(args)
    flags["columns"] = {**stored.get("columns", {}), **flags.get("columns", {})}
    settings = parse_site(site, flags, stored or {"timezone": "UTC"})
    return settings, sites | ({site: settings} if stored else {}), not stored and "timezone" not in flags


def _duration(seconds: int) -> str:
    if seconds >= 22 * 3600:
        return "1 day"
    return next(
        f"{seconds // size} {unit}" for size, unit in ((3600, "h"), (60, "min"), (1, "s")) if seconds % size == 0
    )


def _column_lines(reading: "Reading") -> Iterator[str]:
    read = [(header, meaning) for header, meaning in reading.columns.items() if meaning != "ignored"]
    ignored = [header for header, meaning in reading.columns.items() if meaning == "ignored"]
    width = max((len(header) for header, _ in read[:_MOST_SHOWN]), default=0)
    yield "Columns"
    yield from (f"  {header:<{width}}  ->  {meaning}" for header, meaning in read[:_MOST_SHOWN])
    if len(read) > _MOST_SHOWN:
        yield f"  ... and {len(read) - _MOST_SHOWN:,} more"
    if ignored:
        yield f"  Not read: {', '.join(ignored[:12])}" + (
            f" and {len(ignored) - 12:,} more" if len(ignored) > 12 else ""
        )


def _site_lines(summary: "SiteSummary", assumed: bool) -> Iterator[str]:
    from pvassets.readers.summary import kwh_text

    site = summary.site
    zone = f"{site.timezone} (assumed; give the site's with --timezone)" if assumed else site.timezone
    yield f"  Zone     {zone}" + (f"; stamps without an offset are in {site.clock}" if site.clock else "")
    yield f"  Step     {', '.join(map(_duration, summary.steps_s))}"
    yield f"  Span     {summary.first:%Y-%m-%d %H:%M} to {summary.last:%Y-%m-%d %H:%M}, {summary.days:,} days with data"
    yield f"  Signals  {', '.join(summary.signals)}" + (f"; {summary.panels:,} panels" if summary.panels > 1 else "")
    if summary.flags:
        yield f"  Flags    {', '.join(f'{count:,} {flag}' for flag, count in sorted(summary.flags.items()))}"
    if summary.energy_kwh is not None:
        yield f"  Energy   {kwh_text(summary.energy_kwh)}"
        if summary.dropped_kwh:
            yield f"  Dropped  {kwh_text(summary.dropped_kwh)} of unusable readings"
        yield from (f"  Warning: {warning}" for warning in summary.warnings)


def run(args: argparse.Namespace) -> int:
    from pvassets.readers import read_file
    from pvassets.readers.context import UndecidedTitleDate
    from pvassets.readers.summary import summarise

    settings, sites, assumed = _settings(args)
    try:
        reading = read_file(args.file, settings, sites=sites, name=str(args.file))
    except UndecidedTitleDate:
        if not assumed:
            raise
        reading = read_file(args.file, replace(settings, date_order="dmy"), sites=sites, name=str(args.file))
        reading.notes.append("That date is ambiguous, and assumed day first. --timezone or --date-order settles it.")
    summaries = summarise(reading, settings, sites)
    lines = list(_column_lines(reading))
    for summary in summaries[:_MOST_SHOWN]:
        lines.append("Readings" if summary.site.id == settings.id and not args.site else f"Site {summary.site.id}")
        lines += _site_lines(summary, assumed and summary.site.id not in sites)
    if len(summaries) > 1:
        lines.append(f"Total: {sum(s.energy_kwh or 0 for s in summaries):,.1f} kWh from {len(summaries):,} sites")
    lines += (f"Note: {note}" for note in reading.notes)
    for line in lines:  # names come from the file, and must not steer the terminal
        print("".join(character if character.isprintable() else "?" for character in line))
    return 0
