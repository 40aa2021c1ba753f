"""The mappings under which a table may give its production, likeliest first, going by its headers and its values."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from pvassets.readers import words
from pvassets.readers.column_map import ColumnMap
from pvassets.readers.context import Option
from pvassets.readers.evidence import FEWEST_VALUES, Shape, Sun, same_weather
from pvassets.readers.headers import Header
from pvassets.readers.survey import Column, Survey
from pvassets.readers.vocabulary import Meaning, canonical, meaning_of, squeezed, tokens

POSSIBLE_PEAK_W = (50, 3e9)  # one small panel, to the largest plant
USUAL_PEAK_W = 8000  # most sites are roofs
USUAL_DAILY_PEAK_W = 30_000  # days are mostly counted in kWh, also at plants
LONG_RECORD_DAYS = 14
MOST_COLUMNS = 4
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6}
_NO_PRODUCTION = (
    words.NOT_A_READING | words.IRRADIANCE | words.TEMPERATURE | words.VOLTAGE | words.RAIN | words.SNOW
    | words.LIMIT | words.FOREIGN | words.NO_MEASURE | {"current"}
)  # fmt: skip


@dataclass(frozen=True)
class _Candidate:
    """Columns that would be mapped together: one, or siblings."""

    headers: list[Header]
    meaning: Meaning
    shape: Shape
    given: Mapping[str, str]  # the mappings that it takes to get at them


def _names(candidate: _Candidate) -> list[list[str]]:
    """For each quantity that the values allow, its canonical names with a possible unit, likeliest first."""
    meaning, shape = candidate.meaning, candidate.shape
    power, energy, counter = "power_{}w", "energy_{}wh", "energy_total_{}wh"
    stated = meaning.unit.kind if meaning.unit else ""
    if stated == "power" or (meaning.quantity == "power" and not shape.counter and not shape.daily):
        forms = [power]
    elif shape.counter:
        forms = [counter]
    elif meaning.quantity == "energy" or shape.daily:
        forms = [energy]
    else:
        forms = [power, energy]
    if meaning.unit:
        return [[form.format(p)] for form in forms for p, scale in _PREFIXES.items() if scale == meaning.unit.scale]
    found, usual = [], USUAL_DAILY_PEAK_W if shape.daily else USUAL_PEAK_W
    for form in forms:
        peak = (shape.peak if form == power else shape.peak_per_hour) or USUAL_PEAK_W
        possible = [p for p, scale in _PREFIXES.items() if POSSIBLE_PEAK_W[0] <= peak * scale <= POSSIBLE_PEAK_W[1]]
        possible.sort(key=lambda prefix: abs(math.log(peak * _PREFIXES[prefix] / usual)))
        found.append([form.format(prefix) for prefix in possible[:2]])
    return found + [[counter.format("k")]] * shape.may_count


def _could_be_production(column: Column) -> bool:
    meaning, said = column.meaning, set(tokens(column.header.label))
    if meaning.quantity in ("power", "energy", "production"):
        return not meaning.foreign
    other_unit = bool(column.header.unit or re.search(r"[(\[%]", column.header.label))
    return not meaning.quantity and not other_unit and not said & _NO_PRODUCTION


def _fed_to_grid(said: set[str]) -> bool:
    return bool(said & words.FED_TO_GRID) and said & words.FOREIGN <= words.FED_TO_GRID


def _keys(headers: list[Header], everything: list[Header]) -> list[str]:
    """A glob for the headers, if one fits them and no other; else each by itself."""
    globs = {re.sub(r"\d+", "*", header.label) for header in headers}
    if len(headers) > 1 and len(globs) == 1:
        glob = ColumnMap(dict.fromkeys(globs, "power_w"))
        if sum(bool(glob.get(header)) for header in everything) == len(headers):
            return list(globs)
    return [header.label for header in headers]


def _families(columns: list[Column]) -> list[list[Column]]:
    """Siblings go together, since one of them alone is not the site."""
    groups: dict[object, list[Column]] = defaultdict(list)
    for column in columns:
        label, meaning = column.header.label, column.meaning
        if re.fullmatch(r"(column)?\d+", label):
            groups[label].append(column)
        elif meaning.quantity and set(tokens(label)) & words.DIRECTIONS:
            groups[meaning.quantity, meaning.rank, meaning.counts].append(column)
        else:
            groups[re.sub(r"\d+", "*", label), column.shape.counter].append(column)
    return list(groups.values())


def _liveliest(shapes: list[Shape]) -> Shape:
    return max(shapes, key=lambda shape: (shape.peak_per_hour > 0, shape.sun))


def _belong_together(column: Column, label: str) -> bool:
    """Whether the rows that a label column tells apart are all production, and may be summed."""
    shapes, lead = list(column.by_label.values()), _liveliest(list(column.by_label.values()))
    if any(set(tokens(name)) & words.FLOWS for name in column.by_label):
        return False
    if lead.sun > Sun.UNKNOWN:
        return all(shape.sun >= Sun.UNKNOWN for shape in shapes)
    units = squeezed(label) in words.PANEL_HEADERS or bool(set(tokens(label)) & words.UNIT_OF_PLANT)
    return units or all(same_weather(lead, shape) for shape in shapes)


def _candidates(survey: Survey, columns: list[Column]) -> Iterator[_Candidate]:
    for family in _families(columns):
        column, headers = family[0], [member.header for member in family]
        if not survey.labels or survey.role == "site" or _belong_together(column, survey.labels[0]):
            roles = dict.fromkeys(survey.labels, survey.role)
            yield _Candidate(headers, column.meaning, _liveliest([member.shape for member in family]), roles)
        elif len(survey.labels) == 1:
            long = {survey.labels[0]: "signal", column.header.label: "value"}
            for name, shape in column.by_label.items():
                if not (meaning := meaning_of(name)).foreign and not set(tokens(name)) & words.FLOWS:
                    unit = column.meaning.unit or meaning.unit
                    quantity = column.meaning.quantity or meaning.quantity
                    yield _Candidate([Header(name, name)], replace(meaning, quantity=quantity, unit=unit), shape, long)


def _likeliest(survey: Survey, candidates: list[_Candidate]) -> list[_Candidate]:
    """Those that follow the sun best. Where the values cannot tell, a word for solar does, or one for power."""
    alive = [c for c in candidates if c.shape.sun > Sun.NOT and (c.shape.peak_per_hour or c.shape.values < 24)]
    alive = [c for c in alive if not c.shape.constant] or alive
    best = max((c.shape.sun for c in alive), default=None)
    alive = [c for c in alive if c.shape.sun == best or (c.meaning.solar and c.shape.sun >= Sun.UNKNOWN)]
    if best == Sun.UNKNOWN:
        alive = [c for c in alive if c.meaning.solar] or alive
    alive = [c for c in alive if c.meaning.quantity] or alive
    battery = any(set(tokens(header.label)) & words.BATTERY for header in survey.headers)
    if battery:
        alive = [c for c in alive if c.meaning.solar] or alive

    def merit(candidate: _Candidate) -> tuple[int, ...]:
        meaning, said = candidate.meaning, set(tokens(candidate.headers[0].label))
        one_of_several = meaning.sibling and len(candidate.headers) == 1
        is_value = bool(said & words.VALUE_HEADERS)
        is_power = meaning.quantity == "power" and not candidate.shape.daily
        return not one_of_several, not candidate.shape.counter, meaning.rank, is_power, not meaning.sibling, is_value

    return sorted(alive, key=merit, reverse=True)[:MOST_COLUMNS]


def _merit_among_tables(candidate: _Candidate) -> tuple[int, ...]:
    """Enough values to judge by; a word for solar; weeks that follow the sun; and then the longer record."""
    shape, days = candidate.shape, len(candidate.shape.by_day)
    telling = shape.values >= FEWEST_VALUES and not shape.constant
    solar = candidate.meaning.solar or bool(set(tokens(candidate.headers[0].label)) & words.SUN)
    return telling, solar, shape.sun > Sun.UNKNOWN and days >= LONG_RECORD_DAYS, days, shape.counter


def _weather(columns: list[Column]) -> list[Option]:
    """Rain and snow need a unit too."""
    names = {"rain_mm": ["rain_mm"], "snow_depth_cm": ["snow_depth_cm", "snow_depth_mm"]}
    unitless = [column for column in columns if not column.meaning.unit]
    return [Option(columns={c.header.label: name}) for c in unitless for name in names.get(c.meaning.quantity, ())]


def propose(survey: Survey, mapping: ColumnMap) -> list[Option]:
    """Each likely column in its likeliest unit, and then the first column in its other units."""
    mapped = [
        replace(column, meaning=meaning)
        for column in survey.columns
        if (meaning := canonical(mapping.get(column.header) or column.header.label))
        and meaning.quantity in ("power", "energy")
    ]
    free = [column for column in survey.columns if not mapping.get(column.header)]
    found, caveat = _likeliest(survey, list(_candidates(survey, mapped or [*filter(_could_be_production, free)]))), ""
    if not found and not mapped:
        # Some loggers call the inverter's output "grid", and a few rows rule nothing out.
        fed = [c for c in free if c.shape.sun == Sun.FOLLOWS and _fed_to_grid(set(tokens(c.header.label)))]
        few = [c for c in free if c.shape.values < FEWEST_VALUES]
        found = _likeliest(survey, list(_candidates(survey, [c for c in fed if c.meaning.foreign] or few)))
        caveat = "if that is all of the production, in spite of its name"
    options: list[tuple[int, Option]] = []
    for place, candidate in enumerate(found):
        keys = _keys(candidate.headers, survey.headers)
        if candidate.meaning.rank == 4 and "signal" not in candidate.given.values():  # its name is given already
            options += [(0, Option(columns=candidate.given))] * bool(candidate.given)
            continue
        merit = _merit_among_tables(candidate)
        for names in _names(candidate):
            for turn, name in enumerate(names[: 1 if place else None]):
                options.append(
                    (
                        turn,
                        Option(columns={**candidate.given, **dict.fromkeys(keys, name)}, caveat=caveat, merit=merit),
                    )
                )
    return [option for _, option in sorted(options, key=lambda item: item[0])] or _weather(free)
