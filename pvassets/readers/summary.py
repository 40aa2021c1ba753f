"""What the pipeline would make of one file, worked out in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from zoneinfo import ZoneInfo

import polars as pl

from pvassets.analysis import quality
from pvassets.config import SiteConfig
from pvassets.readers.reading import Reading

_ROWS_AT_ONCE = 3_000_000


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


def _pieces(reading: Reading) -> Iterator[list[tuple[str, date, date]]]:
    """Runs of days of one or more sites that fit in memory together."""
    rows: Counter[tuple[str, date]] = Counter()
    for batch in reading.batches():
        rows.update({(site, day): count for site, day, count in batch.group_by("site", "day").len().rows()})
    piece: dict[str, list[date]] = defaultdict(list)
    size = 0
    for (site, day), count in sorted(rows.items()):
        if piece and size + count > _ROWS_AT_ONCE:
            yield [(name, days[0], days[-1]) for name, days in piece.items()]
            piece, size = defaultdict(list), 0
        piece[site].append(day)
        size += count
    if piece:
        yield [(name, days[0], days[-1]) for name, days in piece.items()]


def _summary(site: SiteConfig, parts: list[tuple[pl.DataFrame, ...]]) -> SiteSummary:
    series, units, flags, extent = (pl.concat(frames) for frames in zip(*parts, strict=True))
    daily = quality.daily_energy(series, site)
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
    )


def summarise(reading: Reading, settings: SiteConfig, sites: Mapping[str, SiteConfig]) -> list[SiteSummary]:
    """Clean the file as the pipeline would, and sum up each site."""
    margin = pl.duration(
        days=quality.context_days([meaning.split()[0].rstrip(",") for meaning in reading.columns.values()])
    )
    configs: dict[str, SiteConfig] = {}
    parts: dict[str, list[tuple[pl.DataFrame, ...]]] = defaultdict(list)
    done: dict[str, date] = {}
    for piece in _pieces(reading):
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
            series = quality.site_series(clean, config).select("day", "ts", "step_s", "power_w", "measured_w", "panels")
            parts[site].append((series, quality.unit_days(clean, config, raw), clean["flag"].value_counts(), extent))
            done[site] = last
    return [_summary(configs[site], found) for site, found in parts.items()]
