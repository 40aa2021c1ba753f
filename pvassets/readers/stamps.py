"""Stamps in text and in numbers, split into a date, a time of day and an offset."""

import re
from datetime import datetime
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

import polars as pl

from pvassets.readers.dates import date_readings
from pvassets.readers.numbers import bare, bare_cells

DAY_US = 86_400_000_000
StampKind = Literal["datetime", "date", "time", ""]

# The same patterns serve Python, for a cell, and polars, for a column.
_CLOCK = (
    r"^(?P<date>|.*?[^\d:])(?P<hour>\d\d?)[:h](?P<minute>\d\d?)(?::(?P<second>\d\d?)(?P<part>[.,]\d+)?)?"
    r"\s*(?:(?P<half>[AaPp])\.?\s?[Mm]\b\.?)?(?P<zone>.*)$"
)
_RESPELLINGS = (
    (r"^(\d{8})[T _-]?(\d\d)(\d\d)(\d\d)(Z|[-+]\d{4})?$", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[T _-]?(\d\d)(\d\d)(Z|[-+]\d{4})?$", r"\1 \2:\3\4"),
    (r"^([^:]*\d[ T_]+\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1:\2:\3"),
    (r"^([^:]*\d[./-]\d+\.?,?[ T]+(?:klo |kl\. )?\d\d?)\.(\d\d)( ?(?:[-–]|[AaPp]\.?[Mm]|Uhr).*)?$", r"\1:\2\3"),
    (r"^((?:[^:]*\s)?\d\d?)\.(\d\d)\.(\d\d)( ?[AaPp]\.?[Mm]\.?)$", r"\1:\2:\3\4"),
    (r"^((?:[^:]*\s)?\d\d?)\.(\d\d)( ?[AaPp]\.?[Mm]\.?)$", r"\1:\2\3"),
    (r"^([^:]*\d:\d\d(?: ?[AP]M)?) ?[-–] ?\d\d?\.\d\d(?: ?[AP]M)?$", r"\1"),
    (r"^((?:[^:]*\s)?\d\d?)( ?[AaPp][Mm]) ?[-–] ?\d\d? ?[AaPp][Mm]$", r"\1\2"),
    (r"^((?:[^:]*\s)?\d\d?)(\s*[AaPp]\.?[Mm]\.?)$", r"\1:00\2"),
    (r"^(\d+[./-]\d+[./-]\d+[ T]\d\d?)h?$", r"\1:00"),
    (r"^(\w+ \w+ +\d+) (\d+:[\d:]+.*) (\d{4})$", r"\1 \3 \2"),  # Mon Jun 3 10:00:00 UTC 2024
    (r"^(\d\d?:[\d:]+(?: ?[AP]M)?),? +(\d+[./-]\d+[./-]\d+)$", r"\2 \1"),
    # From and to: an interval is stamped with its start.
    (
        r"^(.*?\d:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?)(?: ?(?:–|—|~|to|bis|tot|à) ?| - )(?:[\w,./ -]+[ T])?\d\d?:\d\d.*$",
        r"\1",
    ),
    (r"^(.*?\d:\d\d ?[AaPp][Mm])-\d\d?:\d\d ?[AaPp][Mm]$", r"\1"),
    (r"^(\d{4}-\d\d-\d\dT[\d:.+Z-]+)(?:/| - )\d{4}-.*$", r"\1"),
    (r"^(\d+[./-]\d+[./-]\d+) (?:-|–|to|bis) \d+[./-]\d+[./-]\d+$", r"\1"),
    (r"^(\d\d?:\d\d)-\d\d?:\d\d$", r"\1"),
)
_DASHED = r"^(.* \d\d?:\d\d)-(\d\d?:\d\d)$"
_ISO = ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ")
_ZONE_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2,
    "EET": 2, "EEST": 3, "SAST": 2, "JST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11,
    "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "AKST": -9, "AKDT": -8, "HST": -10, "BRT": -3,
}  # fmt: skip
_LOCAL_WORDS = {"", "DST", "UHR", "H", "HRS", "LOCAL", "A", "B", "*"}
_DATE_EDGES = " \tT,_-@/"


@lru_cache(maxsize=20_000)
def stamp_kind(cell: str) -> StampKind:
    """What a cell of text is, if it is a date or a time. A plain number is neither, unless it spells a whole date."""
    cell = bare(cell)
    if not 3 <= len(cell) <= 80 or re.fullmatch(r"[-+]?\d*[.,]?\d*|\D*", cell):
        return ""
    for pattern, spelling in _RESPELLINGS:
        cell = re.sub(pattern, spelling, cell)
    clock = re.match(_CLOCK, cell)
    if clock is None:
        return "date" if date_readings(cell) else ""
    if re.search(r"[;|\t]|,\s*[-\d]|^,", clock["zone"]) or re.search(r"[;|\t]", clock["date"]):
        return ""
    if not re.fullmatch(r"[^\d]*([-+]\d\d?(:?\d\d)?[^\d]*)?", clock["zone"]) or len(clock["zone"]) > 45:
        return ""
    day = clock["date"].rstrip(_DATE_EDGES).removesuffix(" at")
    return "time" if not day else "datetime" if date_readings(day) else ""


def zone_offset(text: str, clock: str) -> int | None:
    """Seconds east of UTC that the text after a time states; None if it leaves that to the clock.

    Raises ValueError for text that is neither.
    """
    text = text.strip(" ,()[]")
    offset = re.search(r"(?:^|[A-Za-z\s(])([-+−])(0?\d|1[0-4])(?::?([0-5]\d))?(?![\d:])", text)
    if offset:
        return (1 if offset[1] == "+" else -1) * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
    if text.upper() in _LOCAL_WORDS or text == clock:
        return None
    for month in (1, 7):  # IST and CST mean different things in different places
        moment = datetime(2024, month, 15, tzinfo=ZoneInfo(clock))
        if moment.tzname() == text.upper() and (shift := moment.utcoffset()) is not None:
            return int(shift.total_seconds())
    if text.upper() in _ZONE_HOURS:
        return int(_ZONE_HOURS[text.upper()] * 3600)
    raise ValueError(text)


def zone_in_header(header: str, clock: str) -> str | int | None:
    """The zone, or the offset in seconds, that a time column's header states."""
    for name in re.findall(r"[A-Z][a-z]+/[A-Za-z_/-]+", header):
        if name != "Date/Time" and name in available_timezones():
            return name
    if stated := re.search(
        r"(?<![a-z])(utc|gmt)(?![a-z]) ?([-+]\d[\d:]*)?", re.sub("(?<=[a-z])U", " U", header).lower()
    ):
        return zone_offset(stated[2] or "UTC", clock)
    for word in re.findall(r"\b[A-Z]{3,4}\b", header):
        if word in _ZONE_HOURS and word not in (
            "CET",
            "MEZ",
            "EET",
            "WET",
        ):  # these often stand for the whole year's clock
            return zone_offset(word, clock)
    return None


def _from_numbers(number: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """Microseconds since 1970 from an epoch in any unit or a spreadsheet's serial, and whether it is an epoch."""
    serial = number.is_between(20_000, 80_000)
    per_second = (
        pl.when(number < 1e11).then(1).when(number < 1e14).then(1e3).when(number < 1e17).then(1e6).otherwise(1e9)
    )
    # Serials are often cut to five decimals, which is not quite a second.
    seconds = pl.when(serial).then(((number - 25569) * 86400).round()).otherwise((number / per_second).round(3))
    micros = (seconds * 1000).round().cast(pl.Int64, strict=False) * 1000
    return pl.when(number.is_between(0, 1e19)).then(micros), ~serial


def _split_text(cells: pl.Series) -> pl.DataFrame:
    text = cells.to_frame("text").select(bare_cells(pl.col("text")).str.replace_all("[\u00a0\u202f]", " "))
    sample = text["text"].gather_every(1 + len(cells) // 50).drop_nulls()
    # 10:00-10:15 is a range and 10:00-07:00 has an offset, but a file has few offsets.
    ends = text["text"].head(200).str.extract(_DASHED, 2).drop_nulls()
    for pattern, spelling in (*_RESPELLINGS, *[(_DASHED, r"\1")] * (ends.n_unique() > 3)):
        if sample.str.contains(pattern).any():
            spelling = re.sub(r"\\(\d)", r"${\1}", spelling)
            text, sample = (
                text.select(pl.col("text").str.replace(pattern, spelling)),
                sample.str.replace(pattern, spelling),
            )
    parts = text.with_columns(pl.col("text").str.extract_groups(_CLOCK).struct.unnest())
    hour, minute, second = (pl.col(name).cast(pl.Int64, strict=False) for name in ("hour", "minute", "second"))
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * (half == "p").cast(pl.Int64))
    part = pl.col("part").str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0)
    seconds = hour * 3600 + minute * 60 + second.fill_null(0)
    micros = seconds * 1_000_000 + (pl.when(part > 0.99).then(1).otherwise(part) * 1e6).round().cast(pl.Int64)
    timed = pl.col("hour").is_not_null()
    packed = pl.col("text").str.contains(r"^(19|20)\d\d[01]\d[0-3]\d$|^[0-3]\d[0-3]\d(19|20)\d\d$")
    number = pl.when(~packed).then(pl.col("text").str.replace(",", ".").cast(pl.Float64, strict=False))
    counted, is_epoch = _from_numbers(number)
    day = pl.when(timed).then(pl.col("date").str.strip_chars_end(_DATE_EDGES).str.strip_suffix(" at")).otherwise("text")
    return parts.select(
        date=pl.when(number.is_not_null()).then(pl.lit("1970-01-01")).when(day != "").then(day),
        micros=pl.when(timed)
        .then(pl.when((minute < 60) & (seconds <= 86400)).then(micros).otherwise(-1))
        .otherwise(counted),
        zone=pl.when(timed).then("zone").when(is_epoch).then(pl.lit("Z")),
    )


def split_stamps(cells: pl.Series) -> pl.DataFrame:
    """For each cell: `date` as written, `micros` after its midnight (null if no time is given, -1 if it is not a
    time) and `zone`, the text after the time. Stamps that need no deciding count from the date 1970-01-01.
    """
    zone = None
    if cells.dtype.is_numeric():
        whole = cells.dtype.is_float() and (cells.cast(pl.Float64).round() == cells).all()
        cells = cells.cast(pl.Int64, strict=False) if whole else cells
    if not isinstance(cells.dtype, pl.Datetime):
        cells = cells.cast(pl.String)
        first = next(iter(cells.head(20).drop_nulls()), "")
        if re.match(r"\d{4}-", first):
            for form in _ISO:
                if cells.head(1).str.to_datetime(form, strict=False).null_count():
                    continue
                parsed = cells.str.to_datetime(form, strict=False, time_unit="us", cache=False)
                if parsed.null_count() == cells.null_count() and (cells.str.len_bytes() == len(first)).all():
                    cells, zone = parsed, "Z" if form.endswith("Z") else None
                break
    if isinstance(cells.dtype, pl.Datetime):
        zone = "Z" if cells.dtype.time_zone else zone
        frame = cells.dt.epoch("us").to_frame("micros")
        return frame.select(
            pl.when(pl.col("micros").is_not_null()).then(pl.lit("1970-01-01")).alias("date"),
            "micros",
            zone=pl.lit(zone, pl.String),
        )
    distinct = cells.unique() if cells.head(500).n_unique() < 400 else cells
    if distinct is cells:
        return _split_text(cells)
    parts = _split_text(distinct).with_columns(cell=distinct)
    return cells.to_frame("cell").join(parts, on="cell", how="left", maintain_order="left").drop("cell")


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


def split_times(cells: pl.Series) -> pl.DataFrame:
    """For each time of day: `time` in microseconds (null if blank, -1 if it is not a time) and `zone`."""
    # A spreadsheet keeps a time as a moment of its day zero, and 24:00 as the day after.
    cells = cells.str.strip_chars().str.replace(r"^1899-12-3\d ", "").str.replace(r"^1900-01-01 00:", "24:")
    dotted = cells.str.contains(r"^\d\d?\.[0-5]\d(\.[0-5]\d)?$").sum() > 0.9 * cells.count()
    if dotted and not cells.str.contains(r"\.(00|25|50)$").all():  # 10.30, though 10.25 and 10.50 are hours
        cells = cells.str.replace_all(".", ":", literal=True)
    numbers = cells.str.replace(",", ".").cast(pl.Float64, strict=False)
    if numbers.count() > cells.str.contains(":").sum():
        digits = max(cells.filter(numbers.is_not_null()).str.len_chars().unique())
        times = pl.select(micros=_time_of_day(numbers, digits), zone=pl.lit(None, pl.String))
    else:
        times = split_stamps(cells)
    return times.select("zone", time=pl.when(cells.str.contains(r"\d")).then(pl.col("micros").fill_null(-1)))
