"""The rows that the register's files hold for a site."""

from collections import defaultdict
from copy import copy
from datetime import date
from functools import lru_cache

import polars as pl

from pvassets import spans
from pvassets.analysis.quality.overlaps import PRODUCTION, without_repeats
from pvassets.config import Home
from pvassets.errors import WarehouseError
from pvassets.intake.meters import panels_of
from pvassets.intake.register import RECORD, Register, place_of
from pvassets.intake.storing import scan_rows
from pvassets.intake.versions import Held, by_site, load_days, load_head
from pvassets.spans import Span
from pvassets.warehouse.store import Warehouse

# The signals that belong to a meter's part of the site. The weather is the whole site's.
_OF_A_METER = (*PRODUCTION, "energy_day_wh", "power_limit_w", "voltage_v", "current_a", "module_temp_c")
# A folder of snapshots has more files than a process may hold open.
_FILES_AT_ONCE = 200


def table_chunks(warehouse: Warehouse, table: str, site: str, span: Span) -> list[Span]:
    """`span` in pieces whose rows of a sample-level table fit in memory."""
    counts = warehouse.scan(table, [site], *span).group_by("day").len().collect(engine="streaming")
    return spans.chunks(span, dict(counts.iter_rows()))


@lru_cache(maxsize=2)
def _register(home: Home, folder: str, record: bytes) -> Register:
    """Kept while its record stays the same, since one register may serve thousands of sites."""
    return Register.load(home, folder)


def _held(home: Home, site: str) -> Held:
    """Raises where a register is lost, since a day with no rows would erase the stored ones."""
    head, summary = load_head(home, site), load_days(home, site)
    if head is None:
        registers = list(Register.load_all(home).values())
        whole = not any(register.needs_recovery for register in registers)
    else:
        records = {folder: place_of(home, folder) / RECORD for folder in head.folders}
        registers = [_register(home, name, path.read_bytes()) for name, path in records.items() if path.exists()]
        whole = sum(register.recorded for register in registers) == len(records)
    accounted = set[str]().union(*(register.discarded | register.versions.keys() for register in registers))
    if not whole or (summary and any(basis.id not in accounted for basis in summary.basis)):
        raise WarehouseError(f"The register of {site}'s files must first be brought up to date: run `pvassets run`.")
    return by_site(registers, site).get(site, [])


class SiteFiles:
    """Every stored version that holds rows of one site, in the order of arrival."""

    def __init__(self, home: Home, site: str, held: Held | None = None) -> None:
        self._site = site
        self.held = _held(home, site) if held is None else held
        self.panels = panels_of([version for _, version in self.held], site)
        self._days = [version.sites[site].days for _, version in self.held]

    def last(self, count: int) -> "SiteFiles":
        """The versions that arrived last, with ranks from 0."""
        few = copy(self)
        few.held, few.panels, few._days = self.held[-count:], self.panels[-count:], self._days[-count:]
        return few

    def readings_by_day(self, span: Span) -> dict[date, float]:
        """An estimate that takes each file's rows as evenly spread."""
        readings: dict[date, float] = defaultdict(float)
        for (_, version), days in zip(self.held, self._days, strict=True):
            if shared := spans.overlap(days, span):
                each = version.sites[self._site].readings / spans.length(days)
                for day in spans.days_of(shared):
                    readings[day] += each
        return readings

    def _scan(self, rank: int, span: Span) -> pl.LazyFrame:
        register, version = self.held[rank]
        rows = scan_rows(register.path / version.rows_name)
        rows = rows.filter(pl.col("site") == self._site, pl.col("day").is_between(*span))
        if panel := self.panels[rank]:
            own: pl.Expr = pl.when(pl.col("signal").is_in(_OF_A_METER)).then(pl.lit(panel))
            if "panel" in version.flags:  # the strings of two inverters may be numbered alike
                own = pl.concat_str(own, "panel", separator=" ", ignore_nulls=True).replace("", None)
                rows = rows.with_columns(panel=own)
            else:
                rows = rows.with_columns(pl.col("panel").fill_null(own))
        return rows.with_columns(source_file=pl.lit(register.label(version)), rank=pl.lit(rank, pl.Int64))

    def read(self, span: Span) -> pl.DataFrame | None:
        """The rows within `span`, with `source_file` and `rank` (a place in `held`); None if no file reaches it."""
        scans = [self._scan(rank, span) for rank, days in enumerate(self._days) if spans.overlap(days, span)]
        try:
            groups = [
                pl.concat(scans[start : start + _FILES_AT_ONCE]).collect().rechunk()
                for start in range(0, len(scans), _FILES_AT_ONCE)
            ]
        except (OSError, pl.exceptions.PolarsError) as error:
            raise WarehouseError(
                f"The stored rows of {self._site}'s files cannot be read ({error}). Run `pvassets verify --repair`."
            ) from error
        if not groups:
            return None
        rows = pl.concat(groups, rechunk=True)
        return without_repeats(rows) if len(scans) > 1 else rows
