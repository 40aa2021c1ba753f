"""Numbers as people write them: either decimal mark, thousands marks, and a unit after the digits."""

import re
from dataclasses import dataclass, field

import polars as pl

from pvassets.readers.context import Context, Option, quoted
from pvassets.readers.vocabulary import unit_of

_NUMBER = re.compile(r"[-+−–]? ?(\d[\d.,'’\s]*|[.,]\d+)([eE][-+]?\d+)?\s*(?P<unit>[^\d\s:.,/-][^\d:]{0,8}2?)?")
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 and 1.234: a thousand and more, or one and a bit
_DOT = r"^[-+]?(\d*\.\d*([eE][-+]?\d+)?|\d{1,3}(,\d{2,3})*,\d{3}\.\d*|\d{1,3}(,\d{2,3})+,\d{3})$"
_COMMA = r"^[-+]?(\d*,\d*([eE][-+]?\d+)?|\d{1,3}(\.\d{3})+,\d*|\d{1,3}(\.\d{3}){2,})$"
_BLANK = r"(?i)^(\W*|nan|-?inf\w*|n\W?[adv]\W?|null|none|nil|no ?data|unknown|unavailable|missing|(#|err:|-?1\.#).*)$"


def bare(cell: str) -> str:
    """A cell without padding, and without the `="..."` or apostrophe that makes a spreadsheet keep it as text."""
    return cell.strip().removeprefix("=").strip("\"'").strip()


def bare_cells(cells: pl.Expr) -> pl.Expr:
    return cells.str.strip_chars().str.strip_prefix("=").str.strip_chars("\"'").str.strip_chars()


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def unit_after(cell: str) -> str:
    match = _NUMBER.fullmatch(cell)
    return (match["unit"] or "").strip() if match else ""


def _split(cells: pl.Series) -> pl.DataFrame:
    """Each cell's digits, without spaces between them, and the unit that follows."""
    text = bare_cells(pl.col("cell").str.normalize("NFKC")).str.replace("^[−–]", "-")
    text = text.str.replace(r"^\(([\d.,]+)\)$", "-$1").str.replace(r"^([\d.,]+)-$", "-$1")  # as accountants write
    parts = text.str.extract_groups(
        r"^(?<digits>[-+]?[\d.,'’\s]*\d[.,]?(?:[eE][-+]?\d+)?)\s*(?<unit>[^\d\s:.,/-][^\d:]{0,8}2?)?$"
    )
    digits = pl.col("digits").str.replace_all(r"['’\s](\d{3})", "$1").str.replace(r"^([-+])\s", "$1")
    return cells.to_frame("cell").with_columns(parts.struct.unnest()).with_columns(digits)


@dataclass
class NumberReader:
    """Reads a table's numbers chunk by chunk, and at the end settles those that could be read two ways."""

    context: Context
    separator: str
    marks: set[str] = field(default_factory=set)  # decimal marks that some cell proves
    doubtful: dict[str, tuple[int, str]] = field(default_factory=dict)  # by mark: the first such line and cell
    likely_comma: bool = False  # what the file's other habits suggest, where its numbers say nothing
    whole: set[float] = field(default_factory=set)
    marked: set[float] = field(default_factory=set)

    def witness(self, digits: pl.Series) -> None:
        """Learn the decimal mark from cells that can be read one way only."""
        sure = digits.filter(~digits.str.contains(_EITHER))
        self.marks |= {mark for mark, form in ((".", _DOT), (",", _COMMA)) if sure.str.contains(form).any()}

    def read(self, cells: pl.Series, lines: pl.Series) -> pl.DataFrame:
        """`value`, with 1,234 and 1.234 both as 1.234 and their `mark` kept; `unit`; `bad` for garbled
        digits; and `worded` for words other than those that stand for a blank."""
        value = cells.cast(pl.Float64, strict=False)
        if cells.dtype == pl.String and not self.marks:
            self.witness(cells.head(2000))
        plain = cells.dtype != pl.String or self.marks == {"."}
        nothing = pl.lit(None, pl.String)
        if plain and value.null_count() == cells.null_count():
            return value.to_frame("value").with_columns(mark=nothing, unit=nothing, bad=False, worded=False)
        rows = cells.is_not_null() & value.is_null() if plain else cells.is_not_null()
        distinct = self._read_distinct(cells.filter(rows).unique(maintain_order=True))
        for cell, mark in distinct.drop_nulls("mark").unique("mark", keep="first").select("cell", "mark").rows():
            self.doubtful.setdefault(mark, (lines[cells.index_of(cell) or 0], cell))
        frame = pl.DataFrame({"cell": cells, "cast": value}).join(
            distinct, on="cell", how="left", maintain_order="left"
        )
        return frame.select(pl.coalesce("value", "cast"), "mark", "unit", pl.col("bad", "worded").fill_null(False))

    def _read_distinct(self, cells: pl.Series) -> pl.DataFrame:
        parts = _split(cells)
        self.witness(parts["digits"])
        digits = pl.col("digits")
        value = (
            pl.when(digits.str.contains(_DOT))
            .then(digits.str.replace_all(",", "", literal=True))
            .when(digits.str.contains(_COMMA))
            .then(digits.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True))
            .otherwise(digits)
            .cast(pl.Float64, strict=False)
        )
        cell = bare_cells(pl.col("cell"))
        unread = value.is_null() & ~cell.str.contains(_BLANK)
        strange = [suffix for suffix in parts["unit"].drop_nulls().unique() if not unit_of(suffix)]
        parts = parts.select(
            "cell",
            "unit",
            value=value,
            mark=pl.when(digits.str.contains(_EITHER)).then(digits.str.slice(-4, 1)),
            bad=(unread & cell.str.contains(r"\d"))
            | pl.col("unit").is_in(pl.Series(strange, dtype=pl.String).implode()),
            worded=unread & ~cell.str.contains(r"\d"),
        )
        if not self.marks and len(self.whole) + len(self.marked) < 10_000:
            size = parts.select(pl.col("value").abs(), "mark").drop_nulls("value")
            self.whole |= set(size.filter(pl.col("mark").is_null())["value"])
            self.marked |= set(size.drop_nulls("mark")["value"])
        return parts

    def thousands_mark(self, in_watts: bool) -> str | None:
        """The mark that stood for thousands in the doubtful cells, if one did. `in_watts`: W and Wh, not kW."""
        if not self.doubtful:
            return None
        context, decimal = self.context, self.context.settings.decimal
        mark, (line, cell) = min(self.doubtful.items())
        other = "," if mark == "." else "."
        # Whole numbers up to 999 beside 1,000 and more, but no 0,123: the mark begins where thousands do.
        hundreds = sum(100 <= number < 1000 for number in self.whole)
        counts_on = hundreds >= 2 and max(self.whole) < 1000 and min(self.marked, default=0) < 100
        if mark == "." and self.separator != ";":
            counts_on &= bool(self.separator) and len(self.marked) >= 8
        # Between commas a decimal comma is rare, and 8.298 Wh is no day's production.
        counts_on |= mark == self.separator and in_watts and len(self.marked) >= 5 and max(self.marked) < 100
        if len(self.marks) == 1:
            decimal = next(iter(self.marks))
        elif decimal is None and len(self.doubtful) == 1 and not self.marks and counts_on:
            decimal = other
            context.note(f"{quoted(cell)} is read as thousands, going by the numbers around it.")
        elif decimal is None and mark == "." and self.separator != ";":
            decimal = "."
        elif decimal is None and self.likely_comma and self.doubtful.keys() == {","}:
            decimal = ","
            context.note(f"{quoted(cell)} is read with a decimal comma, going by the style of the file.")
        if decimal is None:
            raise context.doubt(
                f"{quoted(cell)} could be a decimal or a number of thousands, and nothing else in the file decides it.",
                [Option({"decimal": mark}), Option({"decimal": other})],
                line,
                "Export the numbers without marks for thousands.",
            )
        return "," if decimal == "." else "."
