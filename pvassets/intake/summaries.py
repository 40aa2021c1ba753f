"""Bringing a site's summary up to date with the registers: its days' versions, and the readings that were replaced."""

from typing import Any

import polars as pl

from pvassets import spans
from pvassets.analysis.quality.overlaps import replacements
from pvassets.config import Home
from pvassets.digests import digest
from pvassets.intake.stored_rows import SiteFiles
from pvassets.intake.versions import NO_READINGS, Basis, Days, Head, Held, basis_digest, save_summary

_READ_ACROSS_DAYS = 7  # reading so few days in between costs less than opening the files again


def _basis(files: SiteFiles, site: str) -> list[Basis]:
    return [
        Basis(version.id, version.order, version.rows, register.label(version), panel, *version.sites[site][:2])
        for (register, version), panel in zip(files.held, files.panels, strict=True)
    ]


def _summarise_days(files: SiteFiles, span: spans.Span, days: Days) -> None:
    for day in map(str, spans.days_of(span)):
        days.replaced.pop(day, None)
        if day in days.versions:
            days.versions[day] = NO_READINGS
    rows = files.read(span)
    if rows is None or rows.is_empty():
        return
    kept, replaced = replacements(rows)
    row = pl.struct("ts", "panel", "signal", "value", "source_file", "span_s").hash()
    days.versions |= {str(day): f"{total:x}" for day, total in kept.group_by("day").agg(row.sum()).iter_rows()}
    for when, later, earlier, *counts in replaced.iter_rows():
        days.replaced.setdefault(str(when), []).append([files.held[later][1].id, files.held[earlier][1].id, *counts])


def _totals(days: Days) -> list[list[Any]]:
    pairs: dict[tuple[str, str], list[Any]] = {}
    for day, found in sorted(days.replaced.items()):
        for later, earlier, *counts in found:
            first, _, *before = pairs.get((later, earlier), [day, day, 0, 0, 0])
            pairs[later, earlier] = [first, day, *map(sum, zip(before, counts, strict=True))]
    return [[*pair, *total] for pair, total in sorted(pairs.items())]


def _reached(files: SiteFiles, now: list[Basis], before: list[Basis]) -> list[spans.Span]:
    reached = spans.merged(spans.from_text([b.first_day, b.last_day]) for b in set(now) ^ set(before))
    if not before or now[:-1] != before or now[-1].first_day > now[-2].last_day:
        return reached
    # One file has arrived. Where it only repeats the one before it, none of the earlier ones need be read.
    pair = files.last(2)
    chunks = (pair.read(chunk) for chunk in spans.chunks(reached[0], pair.readings_by_day(reached[0])))
    days = (day for rows in chunks if rows is not None for day in rows.filter(rank=1)["day"].unique())
    return spans.merged(((day, day) for day in days), gap_days=_READ_ACROSS_DAYS)


def summarise(home: Home, site: str, held: Held, days: Days) -> None:
    """Work out again the days that the versions new to `days`, or gone from it, reach."""
    files = SiteFiles(home, site, held)
    basis = _basis(files, site)
    for span in _reached(files, basis, days.basis):
        for chunk in spans.chunks(span, files.readings_by_day(span)):
            _summarise_days(files, chunk, days)
    days.basis = basis
    head = Head(
        basis=basis_digest(held),
        version=digest(sorted(days.versions.items())),
        span=[min(days.versions), max(days.versions)] if days.versions else None,
        folders=sorted({register.folder for register, _ in held}),
        signals=sorted({signal for _, version in held for signal in version.signals}),
        panels={b.id: b.panel for b in basis if b.panel},
        replaced=_totals(days),
    )
    save_summary(home, site, head, days)
