"""The rows that the register's files hold for a site."""

from collections import defaultdict
from datetime import date

import polars as pl

from pvassets import spans
from pvassets.config import Home
from pvassets.intake.register import Entry, Register
from pvassets.intake.versions import folders_of
from pvassets.spans import Span
from pvassets.warehouse.store import Warehouse


def visible_rows(register: Register, entry: Entry) -> pl.LazyFrame:
    """An entry's rows, less those that a later version of its file replaced."""
    rows = pl.scan_parquet(register.rows_path(entry), glob=False, hive_partitioning=False)
    for site, instants in entry.hidden.items():
        for first_us, last_us in instants:
            rows = rows.filter((pl.col("site") != site) | ~pl.col("ts").dt.epoch("us").is_between(first_us, last_us))
    return rows


def day_digests(register: Register, entry: Entry | None) -> dict[tuple[str, date], int]:
    """By site and day, a number that changes when the entry's rows of that day do."""
    if entry is None or not entry.sites:
        return {}
    row = pl.struct("ts", "panel", "signal", "value").hash() % (1 << 32)
    days = visible_rows(register, entry).group_by("site", "day").agg(row.sum()).collect(engine="streaming")
    return {(site, day): value for site, day, value in days.iter_rows() if site in entry.sites}


def table_chunks(warehouse: Warehouse, table: str, site: str, span: Span) -> list[Span]:
    """`span` in pieces whose rows of a sample-level table fit in memory."""
    counts = warehouse.scan(table, [site], *span).group_by("day").len().collect(engine="streaming")
    return spans.chunks(span, dict(counts.iter_rows()))


class SiteFiles:
    """Every stored file that holds rows of one site, from the earliest written to the latest."""

    def __init__(self, home: Home, site: str) -> None:
        self._site = site
        registers = [Register.load(home, folder) for folder in folders_of(home, site)]
        found = [
            (register, entry) for register in registers for entry in register.entries.values() if site in entry.sites
        ]
        self._files = sorted(found, key=lambda pair: (pair[1].rank, pair[1].rows))
        self._days = [entry.sites[site].days for _, entry in self._files]

    def readings_by_day(self, span: Span) -> dict[date, float]:
        """An estimate that takes each file's rows as evenly spread."""
        readings: dict[date, float] = defaultdict(float)
        for (_, entry), days in zip(self._files, self._days, strict=True):
            if shared := spans.overlap(days, span):
                for day in spans.days_of(shared):
                    readings[day] += entry.sites[self._site].readings / spans.length(days)
        return readings

    def read(self, span: Span) -> pl.DataFrame | None:
        """The rows within `span`, with `source_file` and `rank` (higher is later); None if no file reaches it."""
        wanted = (pl.col("site") == self._site) & pl.col("day").is_between(*span)
        scans = [
            visible_rows(register, entry)
            .filter(wanted)
            .with_columns(source_file=pl.lit(entry.label), rank=pl.lit(rank, pl.Int64))
            for rank, ((register, entry), days) in enumerate(zip(self._files, self._days, strict=True))
            if spans.overlap(days, span)
        ]
        # In groups, since a folder of snapshots has more files than a process may hold open.
        groups = [pl.concat(scans[start : start + 200]).collect().rechunk() for start in range(0, len(scans), 200)]
        return pl.concat(groups, rechunk=True) if groups else None
