"""The second pass over a table: its numbers into signals in base units, and its stamps into instants and days."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import polars as pl

from pvassets.config import SiteConfig
from pvassets.readers import zones
from pvassets.readers.behaviour import Treatment
from pvassets.readers.cells import Cells
from pvassets.readers.channels import SITE_WIDE
from pvassets.readers.clock import Tally
from pvassets.readers.context import Context, counted
from pvassets.readers.spool import SCHEMA
from pvassets.readers.stamps import DAY_US
from pvassets.readers.vocabulary import unit_of

_COUNTER = pl.col("signal") == "energy_total_wh"
_WEATHER = (*SITE_WIDE, "module_temp_c")


@dataclass(frozen=True)
class Converter:
    """Takes frames with line, site, panel, key, wall, offset, value and unit; `treatments` is by key."""

    cells: Cells
    treatments: dict[int, Treatment]
    sites: list[str]
    stated_zone: str | int | None  # a zone's name or an offset in seconds, from the header
    stated_end: bool
    descending: bool
    context: Context

    def _each(self, value_of: Callable[[Treatment], object], kind: type[pl.DataType]) -> pl.Expr:
        """Something of each row's treatment."""
        values = [value_of(treatment) for treatment in self.treatments.values()]
        if len(set(values)) == 1:
            return pl.lit(values[0], kind)
        return pl.col("key").replace_strict(list(self.treatments), pl.Series(values, dtype=kind))

    def _signals(self, frame: pl.DataFrame) -> pl.DataFrame:
        scale, shift = self._each(lambda t: t.unit.scale, pl.Float64), self._each(lambda t: t.unit.shift, pl.Float64)
        for text in sorted(self.cells.units):  # a cell's own unit wins, as in "850 W" above "1.2 kW"
            if unit := unit_of(text):
                own = (pl.col("unit") == text) & (self._each(lambda t: t.unit.kind, pl.String) == unit.kind)
                scale = pl.when(own).then(unit.scale).otherwise(scale)
                shift = pl.when(own).then(unit.shift).otherwise(shift)
        # In a file of weather alone, the panel column names the sensor.
        weather_alone = all(treatment.signal in _WEATHER for treatment in self.treatments.values())
        row_panel = pl.when(self._each(lambda t: not weather_alone and t.signal not in SITE_WIDE, pl.Boolean)).then(
            "panel"
        )
        if any(treatment.panel for treatment in self.treatments.values()):
            own_panel = self._each(lambda t: t.panel, pl.String)
            row_panel = pl.coalesce(pl.concat_str(row_panel, own_panel, separator=" "), row_panel, own_panel)  # type: ignore[assignment]
        return frame.filter(pl.col("key").is_in(list(self.treatments))).with_columns(
            value=(pl.col("value") * scale + shift) * self._each(lambda t: t.factor, pl.Float64) + 0.0,
            signal=self._each(lambda t: t.signal, pl.String),
            sibling=row_panel,
        )

    def _daily_instant(self, timezone: str, ends: bool) -> pl.Expr:
        """A day's value belongs to the date as written, unless an offset or a clock puts it at a local midnight."""
        wall, ts = pl.col("wall"), pl.col("ts")
        at_midnight = wall % DAY_US == 0
        local = zones.local_day(ts, timezone).cast(pl.Int64)
        day = pl.when(at_midnight | local.is_null()).then(wall // DAY_US).otherwise(local)
        opening = zones.day_start(day, timezone)
        if not self.cells.clock.timed:  # a count under a bare date is the one at the end of that day
            return pl.when(_COUNTER).then(zones.day_start(day + 1, timezone) - 1_000_000).otherwise(opening)
        closes_day_before = (at_midnight | (ts == opening)) & ~_COUNTER & ends
        return (
            pl.when(closes_day_before)
            .then(zones.day_start(day - 1, timezone))
            .when(_COUNTER & ~at_midnight)
            .then(ts)
            .otherwise(opening)
        )

    def _instants(self, frame: pl.DataFrame, site: SiteConfig, repeated: bool) -> pl.DataFrame:
        """Add `ts` and `day`. In a repeated hour they are null, unless these are all the rows of `repeated` hours."""
        zone = self.stated_zone if isinstance(self.stated_zone, str) else site.clock_zone
        wall, offset, timed = pl.col("wall"), pl.col("offset").cast(pl.Int64), self.cells.clock.timed
        ts = wall - (offset.fill_null(self.stated_zone) if isinstance(self.stated_zone, int) else offset) * 1_000_000
        if timed and frame["offset"].has_nulls() and not isinstance(self.stated_zone, int):
            ts = pl.coalesce(ts, zones.instant(wall, zone, zones.second_pass(self.descending) if repeated else "null"))
        frame = frame.with_columns(ts=ts)
        ends = self.stated_end or site.stamps == "end"
        skipped = zones.instant(wall, zone, "earliest").is_null()
        if ends and timed and frame["ts"].has_nulls():  # the last interval before clocks go forward ends on the jump
            frame = frame.with_columns(
                pl.col("ts").fill_null(pl.when(skipped).then(zones.instant(wall - 1, zone, "earliest") + 1))
            )
        daily = self._each(lambda t: t.daily, pl.Boolean)
        if any(treatment.daily for treatment in self.treatments.values()):
            frame = frame.with_columns(ts=pl.when(daily).then(self._daily_instant(site.timezone, ends)).otherwise("ts"))
        if ends and timed:
            start = pl.col("ts") - zones.interval_length(self._each(lambda t: t.step_us, pl.Int64))
            frame = zones.by_series(frame, "ts")
            frame = frame.with_columns(ts=pl.when(daily | _COUNTER).then("ts").otherwise(start)).drop("series")
        return frame.with_columns(
            day=zones.local_day(pl.col("ts"), site.timezone),
            skipped=pl.col("ts").is_null() & skipped if frame["ts"].has_nulls() else False,
        )

    def _localised(self, frame: pl.DataFrame, repeated: bool = False) -> pl.DataFrame:
        """Sites with the same zones are localised together."""
        groups: dict[tuple[str, ...], tuple[SiteConfig, list[str]]] = {}
        for name in self.sites:
            site = self.context.sites.get(name, self.context.settings)
            groups.setdefault((site.timezone, site.clock_zone, site.stamps), (site, []))[1].append(name)
        return pl.concat(
            self._instants(frame.filter(pl.col("site").is_in(names)) if len(groups) > 1 else frame, site, repeated)
            for site, names in groups.values()
        )

    def _finished(self, frame: pl.DataFrame) -> pl.DataFrame:
        frame = frame.drop_nulls("ts").with_columns(pl.col("ts").cast(SCHEMA["ts"]), panel="sibling")
        if any(treatment.part for treatment in self.treatments.values()):
            is_part = self._each(lambda t: t.part, pl.Boolean)
            together = frame.filter(is_part).group_by("site", "day", "ts", "panel", "signal", maintain_order=True)
            parts = together.agg(pl.col("value").filter(pl.col("key").is_first_distinct()).sum())
            frame = pl.concat([frame.filter(~is_part).select(parts.columns), parts])
        frame = frame.select(SCHEMA.names())
        if len(self.cells.panels) > 1 and any(treatment.signal in SITE_WIDE for treatment in self.treatments.values()):
            # Weather that is repeated on every panel's row is one reading.
            shared = pl.col("signal").is_in(SITE_WIDE)
            frame = pl.concat([frame.filter(~shared), frame.filter(shared).unique(maintain_order=True)])
        return frame

    def frames(self, source: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        skipped, repeated = Tally(), []
        for frame in source:
            frame = self._localised(self._signals(frame))
            if frame["ts"].has_nulls():
                lost = frame.filter("skipped")
                if lost.height:
                    skipped.add(lost["line"].n_unique(), lost["line"][0], str(lost["wall"].cast(pl.Datetime("us"))[0]))
                repeated.append(frame.filter(pl.col("ts").is_null() & ~pl.col("skipped")))
            yield self._finished(frame)
        if any(frame.height for frame in repeated):
            yield self._finished(self._localised(pl.concat(repeated), repeated=True))
        if skipped.count:
            self.context.note(
                f"Set aside {counted(skipped.count, 'row')} in an hour that daylight saving skips, first "
                f"{skipped.cell}. If the logger keeps one offset all year, such as UTC-7, "
                f"{self.context.setting('clock', 'Etc/GMT+7')}."
            )
