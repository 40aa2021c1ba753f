"""A table's stamps: gathered chunk by chunk, and turned into wall-clock times once the whole file has been seen."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from pvassets.readers import limits
from pvassets.readers.context import Context, counted, quoted
from pvassets.readers.dates import ORDER_WORDS, date_readings, dates_in
from pvassets.readers.headers import Heading
from pvassets.readers.layout import Layout
from pvassets.readers.numbers import bare_cells
from pvassets.readers.stamps import DAY_US, split_stamps, zone_offset

_EPOCH = date(1970, 1, 1)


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


def _time_of_day(numbers: pl.Series, digits: int) -> pl.Expr:
    """Microseconds from a time written as a number: a share of the day, hours, hhmm or hhmmss."""
    number, top = pl.lit(numbers), numbers.max()
    if not isinstance(top, float) or (top <= 1 and (numbers % 1 != 0).any()):
        seconds = number * 86400
    elif top <= 24 and (digits < 4 or (numbers % 1 != 0).any()):
        seconds = number * 3600
    else:
        packed = number * 100 if top <= 2400 and digits <= 4 else number
        seconds = pl.when(packed % 10000 < 6000).then(packed // 10000 * 3600 + packed // 100 % 100 * 60 + packed % 100)
    return pl.when(seconds.is_between(0, 86400)).then(seconds.round().cast(pl.Int64, strict=False) * 1_000_000)


@dataclass
class Clock:
    heading: Heading
    layout: Layout
    context: Context
    codes: dict[str, int] = field(default_factory=dict)  # each spelling of a date, numbered
    uses: dict[str, Tally] = field(default_factory=dict)
    garbled: Tally = field(default_factory=Tally)
    unstamped: Tally = field(default_factory=Tally)
    timed: bool = False
    last_line: int = 0
    _last_date: str | None = None

    @property
    def from_title(self) -> bool:
        return self.layout.stamp is None and "year" not in self.layout.parts

    def _title_date(self) -> str:
        found = dates_in(self.heading.title) or dates_in(self.context.part) or dates_in(self.context.name)
        if not found:
            raise self.context.refusal(
                "it has times of day but no date, in a column, a title line or its name. "
                "Put the date into the file's name, as in plant_2024-06-01.csv.",
                self.heading.line,
            )
        self.context.note(f"The rows have no date, so {quoted(found[0])} is taken from the title or the file's name.")
        return found[0]

    def _split(self, chunk: pl.DataFrame) -> pl.DataFrame:
        layout = self.layout

        def part(name: str) -> pl.Expr:
            cells = bare_cells(pl.col(str(layout.parts[name])).cast(pl.String)) if name in layout.parts else pl.lit("0")
            return cells.str.strip_suffix(".0")

        if layout.stamp is not None:
            stamps = split_stamps(chunk[str(layout.stamp)])
        else:
            day = (
                pl.lit(self._last_date or self._title_date())
                if self.from_title
                else pl.concat_str(map(part, ("year", "month", "day")), separator="-")
            )
            stamps = chunk.with_columns(date=day, micros=pl.lit(None, pl.Int64), zone=pl.lit(None, pl.String))
        if "hour" in layout.parts:
            times = chunk.select(pl.concat_str(map(part, ("hour", "minute", "second")), separator=":")).to_series()
        elif layout.time is not None:
            times = chunk[str(layout.time)].cast(pl.String)
        else:
            return stamps.select("date", "micros", "zone")
        # A spreadsheet keeps a time as a moment of its day zero, and 24:00 as the day after.
        times = (
            times.str.replace(r"^1899-12-3\d ", "")
            .str.replace(r"^1900-01-01 00:", "24:")
            .str.replace(r"^(\d\d?)\.(\d\d)\.(\d\d)$", "$1:$2:$3")
        )
        numbers = times.str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
        if (times.str.contains(r"^\d\d?\.[0-5]\d$").sum() or 0) > 0.9 * times.count() and numbers.n_unique() > 1:
            times = times.str.replace(".", ":", literal=True)
        clock = split_stamps(times)
        if times.str.contains(":").sum() < numbers.count():
            digits = max(times.filter(numbers.is_not_null()).str.strip_chars().str.len_chars().head(5000))
            clock = clock.with_columns(micros=_time_of_day(numbers, digits), zone=pl.lit(None, pl.String))
        time = pl.when(pl.lit(times).str.contains(r"\d")).then(pl.lit(clock["micros"]).fill_null(-1))
        # A date that is written once stands for the rows below it.
        dated = stamps.select(
            pl.col("date").forward_fill().fill_null(self._last_date or pl.lit(None)),
            pl.col("micros").forward_fill(),
            time=time,
        )
        if (
            self.from_title
            and (falls := dated["time"].diff() < -DAY_US // 2).sum() == 1
            and dated["time"].diff().median() > 0
        ):  # type: ignore[operator]
            dated = dated.with_columns(pl.col("time") + falls.fill_null(False).cum_sum().cast(pl.Int64) * DAY_US)
        self._last_date = dated["date"][-1]
        return dated.select(
            date=pl.when(pl.col("time").is_not_null()).then("date"),
            micros=pl.when(pl.col("time") < 0).then(-1).otherwise(pl.col("micros").fill_null(0) + pl.col("time")),
            zone=clock["zone"],
        )

    def _offsets(self, zones: pl.Series, lines: pl.Series) -> pl.Expr:
        offsets = {}
        for text in zones.drop_nulls().unique(maintain_order=True).head(1000):
            try:
                offsets[text] = zone_offset(text, self.context.settings.clock_zone)
            except ValueError:
                if text.strip().isalpha() and text.strip().isupper():
                    raise self.context.refusal(
                        f"the stamp ends in {quoted(text.strip())}, which is no zone of {self.context.settings.clock_zone}. "
                        f"Name the logger's zone: {self.context.setting('clock', 'Asia/Kolkata')}.",
                        lines[zones.index_of(text) or 0],
                    ) from None
        known = pl.col("zone").replace_strict(offsets, default=-1, return_dtype=pl.Int32)
        return pl.when(pl.col("zone").is_not_null()).then(known)

    def read(self, chunk: pl.DataFrame, has_number: pl.Series) -> pl.DataFrame:
        """Each row's `code` for its date (null if the row has no stamp), `micros` from then, and `offset`."""
        stamps = self._split(chunk).with_columns(line=chunk["line"], has_number=has_number)
        stamps = stamps.with_columns(offset=self._offsets(stamps["zone"], stamps["line"]))
        broken = ((pl.col("micros") == -1) | (pl.col("offset") == -1)).fill_null(False)
        summary = stamps.group_by("date", broken.alias("broken")).agg(
            pl.len(), pl.col("has_number").sum(), pl.col("line").first()
        )
        source = next(c for c in (self.layout.stamp, self.layout.time, *self.layout.parts.values()) if c is not None)
        for text, is_broken, rows, numbered, line in summary.sort("line").rows():
            if text and not is_broken and date_readings(text):
                self.codes.setdefault(text, len(self.codes))
                self.uses.setdefault(text, Tally()).add(rows, line, text)
            elif numbered:
                row = chunk.row(chunk["line"].search_sorted(line), named=True)
                cell = " ".join(
                    str(row[str(c)] or "") for c in dict.fromkeys((source, self.layout.time)) if c is not None
                )
                digits = bool(text and text.strip()[:1].isdigit()) or is_broken
                (self.garbled if digits else self.unstamped).add(numbered, line, cell)
        self.timed |= stamps["micros"].count() > 0
        self.last_line = chunk["line"][-1]
        here = {text: self.codes[text] for text in summary["date"] if text in self.codes}
        code = pl.col("date").replace_strict(here, default=None, return_dtype=pl.UInt32)
        return stamps.select(code=pl.when(~broken).then(code), micros=pl.col("micros").fill_null(0), offset="offset")

    @property
    def counts(self) -> Counter[str]:
        return Counter({text: tally.count for text, tally in self.uses.items()})

    def ambiguity(self, orders: list[str]) -> Exception:
        text = next(t for t in self.codes if len({date_readings(t).get(order) for order in orders}) > 1)
        ways = " or ".join(f"{date_readings(text).get(order)} ({order})" for order in orders)
        return self.context.refusal(
            f"the date {quoted(text)} is ambiguous: {ways}, and no other date in the file decides it. "
            f"For {ORDER_WORDS[orders[0]]}, {self.context.setting('date_order', orders[0])}; otherwise give {orders[1]} there.",
            None if self.from_title else self.uses[text].line,
        )

    def check(self, order: str) -> None:
        """Refuse a file with many bad stamps, and note the few that are set aside."""
        context, bad = self.context, self.garbled
        for text, tally in self.uses.items():
            if order not in date_readings(text):
                bad.add(tally.count, tally.line, text)
        rows = sum(tally.count for tally in self.uses.values())
        cut_short = bad.count == 1 and bad.line == self.last_line and rows > 0
        if bad.count > limits.BAD_SHARE * rows and not cut_short:
            mixed = f" when read {ORDER_WORDS[order]}, as the others are" if date_readings(bad.cell) else ""
            more = f", nor are {bad.count - 1:,} more" if bad.count > 1 else ""
            cause = f"{quoted(bad.cell)} is no valid date and time{mixed}{more}. Mend them, or export the file again."
            raise context.refusal(cause, bad.line)
        if self.unstamped.count > max(rows, 3) or (self.unstamped.count and not rows):
            cause = f"{counted(self.unstamped.count, 'row')} with readings have no stamp ({quoted(self.unstamped.cell)}). Export the file again."
            raise context.refusal(cause, self.unstamped.line)
        for tally, what in ((bad, "whose stamp is not valid"), (self.unstamped, "without a stamp, such as totals")):
            if tally.count:
                context.note(
                    f"Set aside {counted(tally.count, 'row')} {what}; the first is {context.row_word} {tally.line}, {quoted(tally.cell)}."
                )

    def wall(self, order: str) -> pl.Expr:
        """Microseconds since 1970 on the clock that wrote the stamp."""
        days = [date_readings(text).get(order) for text in self.codes]
        starts = pl.Series([None if day is None else (day - _EPOCH).days * DAY_US for day in days], dtype=pl.Int64)
        return pl.lit(starts).gather(pl.col("code")) + pl.col("micros")
