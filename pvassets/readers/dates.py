"""Calendar dates in any spelling, and the order of day and month, decided from all of a file's dates."""

import re
import unicodedata
from collections import Counter
from datetime import date
from functools import lru_cache
from itertools import pairwise

from pvassets.readers.context import Context, quoted

_MONTH_NAMES = (
    "january januar janner januari janvier enero gennaio janeiro",
    "february februar februari fevrier febrero febbraio fevereiro",
    "march marz maerz mrz maart mrt mars marzo marco",
    "april avril abril aprile",
    "may mai mei mayo maggio maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augustus aout agosto augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
}
_SUMMARY_WORDS = ("tot", "sum", "som", "sub", "ges", "av", "mean", "max", "min")  # where a weekday might stand
ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_IN_TEXT = re.compile(
    r"(?<![\d.])(\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/._]\d\d?[-/._](?:\d{4}|\d\d)|20\d{6}"
    r"|\d\d?\.? [^\W\d]{3,9}\.? \d{4}|[^\W\d]{3,9}\.? \d\d?,? \d{4})(?!\d)"
)


def plain_letters(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _date(year: str, month: str | int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        return date(int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900), int(month), int(day))
    except ValueError:
        return None


@lru_cache(maxsize=50_000)
def date_readings(text: str) -> dict[str, date]:
    """The date that the text is under each order in which it is one."""
    if len(text) > 45:
        return {}
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|[年月日]", " ", plain_letters(text).lower())
    numbers, words = re.findall(r"[0-9]+", text), re.findall(r"[a-z]+", text)
    if any(word.startswith(_SUMMARY_WORDS) for word in words):
        return {}
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    if len(numbers) == 1 and len(numbers[0]) == 8 and not words:
        whole = numbers[0]
        year_first = whole[:2] in ("19", "20") and _date(whole[:4], whole[4:6], whole[6:])
        numbers = [whole[:4], whole[4:6], whole[6:]] if year_first else [whole[:2], whole[2:4], whole[4:]]
    found: dict[str, date | None] = {}
    if months and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        found = dict.fromkeys(ORDER_WORDS, _date(year, months[-1], day))
    elif len(numbers) == 3 and len(words) <= 1 and re.fullmatch(r"[a-z.,\s]*\d[\d\s./_-]+[a-z.,()\s]*", text):
        a, b, c = numbers
        if len(a) == 4:
            found = dict.fromkeys(ORDER_WORDS, _date(a, b, c))
        elif len(a) <= 2 and len(b) <= 2:
            found = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c) if len(a) == 2 else None}
    return {order: day for order, day in found.items() if day}


def dates_in(text: str) -> list[str]:
    """The dates that a title or a file's name mentions."""
    return [found for found in _IN_TEXT.findall(text) if date_readings(found)]


def _by_continuity(days: dict[str, list[date]], whole_days: bool) -> list[str]:
    """The orders under which the days follow one another, where under the others they lie a month or more apart."""
    gaps = {order: sorted((b - a).days for a, b in pairwise(found)) for order, found in days.items()}
    if min(map(len, gaps.values())) < 2:  # two days do not tell a day from a month, but they do from a year
        close_by = any(found and found[0] <= 3 for found in gaps.values())
        return [order for order, found in gaps.items() if not (close_by and found and found[0] > 360)]
    middle = {order: found[(len(found) - 1) // 2] for order, found in gaps.items()}
    monthly = whole_days and any(all(day.day == 1 for day in found) and len(found) <= 12 for found in days.values())
    close = [order for order in days if middle[order] <= 3 and not monthly]
    return [order for order in days if middle[order] < 28] if close else list(days)


def choose_order(counts: Counter[str], hints: str, whole_days: bool, context: Context) -> list[str]:
    """The orders that the file leaves open: one, unless it is ambiguous.

    What the dates themselves allow comes first, then the setting, then a pattern or a date in `hints` (the header,
    title and file name), then the days' following one another.
    """
    valid = {order: sum(n for text, n in counts.items() if order in date_readings(text)) for order in ORDER_WORDS}
    orders = [order for order in ORDER_WORDS if valid[order] == max(valid.values())]
    days = {order: sorted({date_readings(t)[order] for t in counts if order in date_readings(t)}) for order in orders}
    doubtful = [text for text in counts if len({date_readings(text).get(order) for order in orders}) > 1]
    if not doubtful:
        return orders[:1]
    if context.settings.date_order in orders:
        return [str(context.settings.date_order)]
    patterns = {"dmy": r"(dd|tt|jj|gg)\W?mm\W?[yja]{2}", "mdy": r"mm\W?dd\W?yy", "ymd": r"yy\W?mm\W?dd"}
    if len(stated := [order for order in orders if re.search(patterns[order], hints.lower())]) == 1:
        return stated
    if "dmy" in orders and re.search(r"\d\. ?\d+\. ?\d", doubtful[0]):  # nobody writes month.day.year
        orders = [order for order in orders if order != "mdy"]
    orders = _by_continuity({order: days[order] for order in orders}, whole_days)
    if len(orders) > 1 and "-" not in doubtful[0]:
        orders = [order for order in orders if order != "ymd"]
    sure = {next(iter(found)) for text in dates_in(hints) if len(found := set(date_readings(text).values())) == 1}
    if len(named := [order for order in orders if sure & {days[order][0], days[order][-1]}]) == 1:
        orders = named
    if len({tuple(date_readings(text).get(order) for text in doubtful) for order in orders}) > 1:
        return orders
    if "." not in doubtful[0]:
        example = f"{quoted(doubtful[0])} is {date_readings(doubtful[0]).get(orders[0])}"
        context.note(f"Dates are read {ORDER_WORDS[orders[0]]}: {example}.")
    return orders[:1]
