"""A table's stamps: gathered chunk by chunk, and turned into wall-clock times once the whole file has been seen."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from pvassets.errors import ReadError
from pvassets.readers import limits
from pvassets.readers.context import Context, Option, UndecidedTitleDate, counted, quoted
from pvassets.readers.dates import ORDER_WORDS, date_readings, dates_in
from pvassets.readers.headers import Heading
from pvassets.readers.numbers import bare_cells
from pvassets.readers.stamps import DAY_US, split_stamps, split_times, zone_offset
from pvassets.readers.time_columns import TimeColumns

_EPOCH = date(1970, 1, 1)
_EXPORT_DATE = re.compile(r"(?i)(export|download|creat|erstellt|generated)\D{0,20}\d[\d./-]+")  # not the readings' own


@dataclass
class Tally:
    """How many cells of some kind there were, and the first."""

    count: int = 0
    line: int = 0
    cell: str = ""

    def add(self, count: int, line: int, cell: str) -> None:
        if not self.count or line < self.line:
            self.line, self.cell = line, cell
        self.count += count

    def first(self, context: Context) -> str:
        return f"the first is {context.row_word} {self.line}, {quoted(self.cell)}"


@dataclass
class Clock:
    heading: Heading
    when: TimeColumns
    context: Context
    codes: dict[str, int] = field(default_factory=dict)  # each spelling of a date, numbered
    uses: dict[str, Tally] = field(default_factory=dict)
    garbled: Tally = field(default_factory=Tally)
    unstamped: Tally = field(default_factory=Tally)
    timed: bool = False
    all_hour_24: bool = True
    last_line: int = 0
    _last_date: str | None = None

    @property
    def from_title(self) -> bool:
        return self.when.stamp is None and "year" not in self.when.parts

    def _title_date(self) -> str:
        title = self.heading.title
        texts = (_EXPORT_DATE.sub("", title), self.context.part, self.context.name, title)
        found = next(filter(None, map(dates_in, texts)), None)
        if not found:
            raise self.context.refusal(
                "it has times of day but no date, in a column, a title line or its name. "
                "Put the date into the file's name, as in plant_2024-06-01.csv.",
                self.heading.line,
            )
        self.context.note(f"The rows have no date, so {quoted(found[0])} is taken from the title or the file's name.")
        return found[0]

    def _part(self, name: str) -> pl.Expr:
        if name not in self.when.parts:
            return pl.lit("0")
        return bare_cells(pl.col(str(self.when.parts[name])).cast(pl.String)).str.strip_suffix(".0")

    def _dates(self, chunk: pl.DataFrame) -> pl.DataFrame:
        if self.when.stamp is not None:
            return split_stamps(chunk[str(self.when.stamp)])
        in_parts = pl.concat_str(map(self._part, ("year", "month", "day")), separator="-")
        day = pl.lit(self._last_date or self._title_date()) if self.from_title else in_parts
        blanks = {"micros": pl.lit(None, pl.Int64), "zone": pl.lit(None, pl.String)}
        return chunk.with_columns(date=day, **blanks).select("date", *blanks)

    def _split(self, chunk: pl.DataFrame) -> pl.DataFrame:
        """`date`, `micros` and `zone`, as `split_stamps` gives them, from one column or several."""
        dates = self._dates(chunk)
        if "hour" in self.when.parts:
            cells = pl.concat_str(map(self._part, ("hour", "minute", "second")), separator=":")
        elif self.when.time is not None:
            cells = pl.col(str(self.when.time)).cast(pl.String)
        else:
            return dates
        times = split_times(chunk.select(cells).to_series())
        moves = np.diff(times["time"].drop_nulls().to_numpy())
        if self.from_title and (moves < 0).sum() == 1 and moves.min() < -DAY_US // 2:  # runs on past midnight
            next_day = (pl.col("time") < pl.col("time").cum_max()).cum_max().cast(pl.Int64)
            times = times.with_columns(pl.col("time") + next_day * DAY_US)
        # A date that is written once stands for the rows below it.
        both = times.with_columns(dates["date"].forward_fill(), dates["micros"].forward_fill().fill_null(0))
        both = both.with_columns(pl.col("date").fill_null(pl.lit(self._last_date, pl.String)))
        self._last_date = both["date"][-1]
        return both.select(
            date=pl.when(pl.col("time").is_not_null()).then("date"),
            micros=pl.when(pl.col("time") < 0).then(-1).otherwise(pl.col("micros") + pl.col("time")),
            zone="zone",
        )

    def _offsets(self, zones: pl.Series, lines: pl.Series) -> pl.Expr:
        offsets = {}
        for text in zones.drop_nulls().unique(maintain_order=True).head(1000):
            try:
                offsets[text] = zone_offset(text, self.context.settings.clock_zone)
            except ValueError:
                if text.strip().isalpha() and text.strip().isupper():
                    raise self.context.refusal(
                        f"the stamp ends in {quoted(text.strip())}, which is no zone of "
                        f"{self.context.settings.clock_zone}. Name the logger's zone: "
                        f"{self.context.setting('clock', 'Asia/Kolkata')}.",
                        lines[zones.index_of(text) or 0],
                    ) from None
        known = pl.col("zone").replace_strict(offsets, default=-1, return_dtype=pl.Int32)
        return pl.when(pl.col("zone").is_not_null()).then(known)

    def _tally(self, stamps: pl.DataFrame, chunk: pl.DataFrame) -> dict[str, int]:
        """Count the chunk's good and bad stamps, and give the codes of its dates."""
        summary = stamps.group_by("date", "broken").agg(pl.len(), pl.col("has_number").sum(), pl.col("line").first())
        here = {}
        for text, broken, rows, numbered, line in summary.sort("line").rows():
            if text and not broken and date_readings(text):
                here[text] = self.codes.setdefault(text, len(self.codes))
                self.uses.setdefault(text, Tally()).add(rows, line, text)
            elif numbered:
                tally = self.garbled if broken or (text and text[0].isdigit()) else self.unstamped
                row = {} if tally.count else chunk.row(chunk["line"].search_sorted(line), named=True)
                tally.add(numbered, line, " ".join(str(row.get(str(c)) or "") for c in self.when.roles).strip())
        if self.garbled.count + self.unstamped.count > max(self.counts.total(), 10_000):
            self.check("ymd")  # no need to read on
        return here

    def read(self, chunk: pl.DataFrame, has_number: pl.Series) -> pl.DataFrame:
        """Each row's `code` for its date (null if the row has no stamp), `micros` from then, and `offset`."""
        stamps = self._split(chunk).with_columns(line=chunk["line"], has_number=has_number)
        if self.when.offset is not None:
            stamps = stamps.with_columns(zone=chunk[str(self.when.offset)].cast(pl.String))
        micros = pl.col("micros")
        if 0 < stamps["micros"].count() < stamps.height:
            # Some programs write midnight as a bare date. On a day that writes it out, a bare date is a subtotal.
            stamps = stamps.with_columns(
                date=pl.when(micros.is_not_null() | ~(micros == 0).any().over("date")).then("date")
            )
        stamps = stamps.with_columns(offset=self._offsets(stamps["zone"], stamps["line"]))
        stamps = stamps.with_columns(broken=((micros == -1) | (pl.col("offset") == -1)).fill_null(False))
        code = pl.col("date").replace_strict(self._tally(stamps, chunk), default=None, return_dtype=pl.UInt32)
        self.timed |= stamps["micros"].count() > 0
        self.all_hour_24 &= bool((stamps["micros"] == DAY_US).all())
        self.last_line = chunk["line"][-1]
        return stamps.select(code=pl.when(~pl.col("broken")).then(code), micros=micros.fill_null(0), offset="offset")

    @property
    def counts(self) -> Counter[str]:
        return Counter({text: tally.count for text, tally in self.uses.items()})

    def ambiguity(self, orders: list[str]) -> ReadError:
        text = next(t for t in self.codes if len({date_readings(t).get(order) for order in orders}) > 1)
        ways = " or ".join(f"{date_readings(text).get(order)} ({order})" for order in orders)
        cause = f"the date {quoted(text)} is ambiguous: {ways}, and no other date in the file decides it"
        line, kind = (None, UndecidedTitleDate) if self.from_title else (self.uses[text].line, ReadError)
        options = [Option({"date_order": order}) for order in orders]
        doubt = self.context.doubt(f"{cause}.", options, line, "Export the dates with the year first.")
        doubt.kind = kind
        return doubt

    def check(self, order: str) -> None:
        """Refuse a file with many bad stamps, and note the few that are set aside."""
        context, bad = self.context, self.garbled
        for text, tally in self.uses.items():
            if order not in date_readings(text):
                bad.add(tally.count, tally.line, text)
        rows = sum(tally.count for tally in self.uses.values())
        cut_short = bad.count == 1 and bad.line == self.last_line and rows > 0
        if bad.count > limits.most_bad(rows) and not cut_short:
            mixed = f" when read {ORDER_WORDS[order]}, as the others are" if date_readings(bad.cell) else ""
            more = f", nor are {bad.count - 1:,} more" if bad.count > 1 else ""
            cause = f"{quoted(bad.cell)} is no valid date and time{mixed}{more}. Mend them, or export the file again."
            raise context.refusal(cause, bad.line)
        if self.unstamped.count > (max(rows, 10) if rows else 0):
            cause = (
                f"{quoted(self.unstamped.cell)} is no stamp, and most rows with readings have none. Export it again."
            )
            raise context.refusal(cause, self.unstamped.line)
        for tally, what in ((bad, "whose stamp is not valid"), (self.unstamped, "without a stamp, such as totals")):
            if tally.count:
                context.note(f"Set aside {counted(tally.count, 'row')} {what}; {tally.first(context)}.")

    def wall(self, order: str) -> pl.Expr:
        """Microseconds since 1970 on the clock that wrote the stamp."""
        days = [date_readings(text).get(order) for text in self.codes]
        starts = pl.Series([None if day is None else (day - _EPOCH).days * DAY_US for day in days], dtype=pl.Int64)
        closes_own_day = self.timed and self.all_hour_24
        return pl.lit(starts).gather(pl.col("code")) + pl.col("micros") - 1_000_000 * closes_own_day
