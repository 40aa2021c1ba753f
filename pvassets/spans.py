"""Runs of days, as (first, last) with both ends included."""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta

Span = tuple[date, date]
DAY = timedelta(days=1)


def length(span: Span) -> int:
    return (span[1] - span[0]).days + 1


def days_of(span: Span) -> list[date]:
    return [span[0] + DAY * offset for offset in range(length(span))]


def hull(spans: Iterable[Span]) -> Span:
    firsts, lasts = zip(*spans, strict=True)
    return min(firsts), max(lasts)


def overlap(a: Span, b: Span) -> Span | None:
    first, last = max(a[0], b[0]), min(a[1], b[1])
    return (first, last) if first <= last else None


def without(span: Span, cut: Span) -> list[Span]:
    parts = [(span[0], min(span[1], cut[0] - DAY)), (max(span[0], cut[1] + DAY), span[1])]
    return [(first, last) for first, last in parts if first <= last]


def merged(spans: Iterable[Span], gap_days: int = 0) -> list[Span]:
    """The same days in the fewest spans, also joining those at most `gap_days` apart."""
    result: list[Span] = []
    for first, last in sorted(spans):
        if result and (first - result[-1][1]).days <= gap_days + 1:
            result[-1] = (result[-1][0], max(last, result[-1][1]))
        else:
            result.append((first, last))
    return result


def chunks(span: Span, rows_by_day: Mapping[date, float], most_rows: int = 1_200_000) -> list[Span]:
    """Cut `span` so that each piece holds about `most_rows` at most, which bounds memory."""
    pieces, first, rows = [], span[0], 0.0
    for day in days_of(span):
        today = rows_by_day.get(day, 0)
        if rows and rows + today > most_rows:
            pieces.append((first, day - DAY))
            first, rows = day, 0.0
        rows += today
    return [*pieces, (first, span[1])]


def from_text(span: list[str]) -> Span:
    return date.fromisoformat(span[0]), date.fromisoformat(span[1])
