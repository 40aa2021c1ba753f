"""What the pipeline would make of one file, worked out in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import polars as pl

from pvassets.analysis import quality
from pvassets.config import SiteConfig
from pvassets.readers.context import counted, listed

if TYPE_CHECKING:
    from pvassets.readers.reading import Reading

_ROWS_AT_ONCE = 3_000_000
_MOST_DESCRIBED = 50  # sites of one file; each costs a cleaning
_SERIES_COLUMNS = ("day", "ts", "step_s", "power_w", "measured_w", "panels", "spread_w", "peak_w")
SIGNAL_WORDS = {
    "power_w": "power",
    "energy_wh": "energy per interval",
    "energy_day_wh": "energy per day",
    "energy_total_wh": "a counter",
}


@dataclass(frozen=True)
class SiteSummary:
    site: SiteConfig
    first: datetime
    last: datetime
    days: int
    steps_s: list[int]
    signals: list[str]
    panels: int
    flags: Counter[str]
    energy_kwh: float | None  # None for a file of weather alone
    warnings: list[str]
    dropped_kwh: float  # of the readings and days that cleaning set aside
    intervals: int


def _pieces(reading: "Reading", most_sites: int | None) -> Iterator[list[tuple[str, date, date]]]:
    """Runs of days of one or more sites that fit in memory together."""
    rows: Counter[tuple[str, date]] = Counter()
    for batch in reading.batches():
        rows.update({(site, day): count for site, day, count in batch.group_by("site", "day").len().rows()})
    piece: dict[str, list[date]] = defaultdict(list)
    size = 0
    wanted = set(sorted({site for site, _ in rows})[:most_sites])
    for (site, day), count in sorted(item for item in rows.items() if item[0][0] in wanted):
        if piece and size + count > _ROWS_AT_ONCE:
            yield [(name, days[0], days[-1]) for name, days in piece.items()]
            piece, size = defaultdict(list), 0
        piece[site].append(day)
        size += count
    if piece:
        yield [(name, days[0], days[-1]) for name, days in piece.items()]


def _summary(site: SiteConfig, parts: list[tuple[pl.DataFrame, ...]]) -> SiteSummary:
    series, units, flags, extent = (pl.concat(frames) for frames in zip(*parts, strict=True))
    daily = quality.daily_energy(series, site, units)
    production = units.filter(pl.col("signal").is_in(["power_w", "energy_day_wh"]))
    steps = (
        (production if production.height else units)
        .group_by(pl.col("step_s").clip(upper_bound=22 * 3600))
        .agg(pl.col("samples").sum())
    )
    usual = steps.filter(pl.col("samples") >= 0.02 * pl.col("samples").sum())["step_s"].sort().to_list()
    first, last = extent.select(pl.col("first").min(), pl.col("last").max()).row(0)
    zone = ZoneInfo(site.timezone)
    return SiteSummary(
        site=site,
        first=first.astimezone(zone),
        last=last.astimezone(zone),
        days=units["day"].n_unique(),
        steps_s=usual,
        signals=extent["signal"].unique().sort().to_list(),
        panels=(production if production.height else units)["panel"].drop_nulls().n_unique(),
        flags=Counter(dict(flags.filter(pl.col("flag") != "ok").group_by("flag").sum().rows())),
        energy_kwh=float(daily["energy_kwh"].sum()) if production.height else None,
        warnings=[found.message for found in quality.quality_findings(series, units, daily, site) if not found.passed],
        dropped_kwh=float(daily["dropped_kwh"].sum()),
        intervals=int(flags["count"].sum()),
    )


def summarise(
    reading: "Reading", settings: SiteConfig, sites: Mapping[str, SiteConfig], most_sites: int | None = None
) -> list[SiteSummary]:
    """Clean the file as the pipeline would, and sum up each site."""
    margin = pl.duration(
        days=quality.context_days([meaning.split()[0].rstrip(",") for meaning in reading.columns.values()])
    )
    configs: dict[str, SiteConfig] = {}
    parts: dict[str, list[tuple[pl.DataFrame, ...]]] = defaultdict(list)
    done: dict[str, date] = {}
    for piece in _pieces(reading, most_sites):
        (first_site, start, _), (last_site, _, end) = piece[0], piece[-1]
        day, name = pl.col("day"), pl.col("site")
        wanted = name.is_in([site for site, _, _ in piece]) & ((name != first_site) | (day >= pl.lit(start) - margin))
        wanted &= (name != last_site) | (day <= pl.lit(end) + margin)
        rows = pl.concat(batch.filter(wanted) for batch in reading.batches()).partition_by("site", as_dict=True)
        for site, _, last in piece:
            config = configs.setdefault(site, sites.get(site) or replace(settings, id=site))
            raw = rows.pop((site,))
            clean = quality.clean_telemetry(raw, config).filter(day > done.get(site, date.min), day <= last)
            extent = raw.group_by("signal").agg(first=pl.col("ts").min(), last=pl.col("ts").max())
            series = quality.site_series(clean, config).select(_SERIES_COLUMNS)
            parts[site].append((series, quality.unit_days(clean, config, raw), clean["flag"].value_counts(), extent))
            done[site] = last
    return [_summary(configs[site], found) for site, found in parts.items()]


def kwh_text(kwh: float) -> str:
    return f"{kwh:,.{1 if kwh >= 100 else 3}f} kWh"


def span_text(summaries: list[SiteSummary]) -> str:
    first, last = min(s.first.date() for s in summaries), max(s.last.date() for s in summaries)
    return f"{first}" if first == last else f"{first} to {last}"


def production_text(reading: "Reading") -> str:
    """The columns that production comes from, with their units: "'Pac' as power in W"."""
    headers: dict[str, list[str]] = defaultdict(list)
    for source in reading.production:
        headers[f"{SIGNAL_WORDS[source.signal]} in {source.unit}"].append(source.header)
    return "; ".join(f"{listed(names, 3)} as {kind}" for kind, names in headers.items())


def dropped_text(reading: "Reading", summaries: list[SiteSummary]) -> str:
    """What was set aside, or nothing."""
    kwh = sum(summary.dropped_kwh for summary in summaries)
    losses = [counted(reading.torn_rows, "torn row")] * (reading.torn_rows > 0)
    return " and ".join(losses + [f"{kwh_text(kwh)} of unusable readings"] * (kwh > 0))


def describe(reading: "Reading", settings: SiteConfig, sites: Mapping[str, SiteConfig]) -> list[str]:
    """The column, unit, span and energy that were read, from which a person sees a misread; then any warnings."""
    summaries = summarise(reading, settings, sites, _MOST_DESCRIBED)
    if not summaries:
        return ["No readings."]
    span = span_text(summaries)
    if all(summary.energy_kwh is None for summary in summaries):
        signals = sorted({signal for summary in summaries for signal in summary.signals})
        return [f"No production, only {', '.join(signals)}; {span}."]
    total = kwh_text(sum(summary.energy_kwh or 0 for summary in summaries))
    count = len({site for batch in reading.batches() for site in batch["site"].unique()})
    whose = f" from {f'the first {len(summaries)} of ' * (count > len(summaries))}{count:,} sites" * (count > 1)
    lines = [f"Read {production_text(reading)}: {total}{whose}, {span}."]
    if dropped := dropped_text(reading, summaries):
        lines.append(f"Set aside {dropped}.")
    return lines + [f"Warning: {warning}" for warning in summaries[0].warnings if count == 1]
