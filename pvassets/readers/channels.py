"""Which of a file's columns are read, and as what. Production is counted once."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from pvassets.errors import ReadError
from pvassets.readers import words
from pvassets.readers.column_map import ColumnMap
from pvassets.readers.context import Context, NoProduction, NoTelemetry, listed, quoted
from pvassets.readers.headers import Header
from pvassets.readers.numbers import is_number
from pvassets.readers.vocabulary import Meaning, Unit, canonical, meaning_of, tokens

PRODUCTION = ("power", "energy")
SITE_WIDE = ("poa_wm2", "ghi_wm2", "air_temp_c", "rain_mm", "snow_depth_cm")
EXTRAS = ("ghi_wm2", "power_limit_w", "peak_power_w")  # welcome, but never a reason to refuse a file
_USUAL_UNITS = {
    "voltage_v": Unit("voltage"),
    "current_a": Unit("current"),
    "air_temp_c": Unit("temperature"),
    "module_temp_c": Unit("temperature"),
    "poa_wm2": None,  # W/m² and kW/m² cannot be mistaken for each other, so the values tell
    "ghi_wm2": None,
}


@dataclass(frozen=True)
class Channel:
    """A column that is read. `sure` says that the user or a canonical name stated what it is."""

    header: Header
    meaning: Meaning
    panel: str | None = None
    sure: bool = False


Candidates = dict[int, Channel]


def _best(candidates: Candidates, prefer_solar: bool) -> Candidates:
    """The candidates of the highest rank. Beside a battery the AC side includes it, so there the PV side is better."""

    def merit(channel: Channel) -> tuple[bool, int, bool]:
        meaning = channel.meaning
        filled = any(map(is_number, channel.header.cells[:300]))
        return prefer_solar and meaning.solar, meaning.rank, filled or bool(meaning.panel or meaning.part)

    top = max(map(merit, candidates.values()), default=None)
    return {key: channel for key, channel in candidates.items() if merit(channel) == top}


def _one_total(totals: Candidates, prefer_solar: bool) -> Candidates:
    whole = _best({key: c for key, c in totals.items() if not c.meaning.part}, prefer_solar)
    if not whole:
        return totals

    def merit(key: int) -> tuple[bool, ...]:
        meaning, said = whole[key].meaning, set(tokens(whole[key].header.label))
        summed = meaning.quantity == "power" and meaning.counts == "total"
        return (
            not meaning.panel,
            bool(said & {"ac", "pac", "active"}) != prefer_solar,
            summed,
            meaning.counts == "interval",
            meaning.counts != "total",
            bool(said & (words.POWER | words.ENERGY)),
        )

    key = max(whole, key=merit)
    return {key: whole[key]}


def _siblings(candidates: Candidates) -> tuple[Candidates, Candidates]:
    """The columns that are one panel each, by the first of each name; and one that is the whole of them, if any."""
    named = _best({key: c for key, c in candidates.items() if c.meaning.panel and c.meaning.sibling}, False)
    keys = {tokens(c.meaning.panel): key for key, c in reversed(named.items())}
    # PVDAQ ends every name with a number, so beside "inv2 1047" a bare "1137" is the whole plant.
    numbers = {key: named[key] for name, key in keys.items() if len(name) == 1 and re.fullmatch(r"\d{3,6}", name[0])}
    if len(numbers) == 1 < len(keys):
        rest = {key: named[key] for key in keys.values() if key not in numbers}
        return rest, numbers
    # "INV1" holds "INV1 CB1" and "INV1 CB2": summing all three would count it twice.
    inner = {name for name in keys if any(name[:length] in keys for length in range(1, len(name)))}
    outer = {key: named[key] for name, key in keys.items() if name not in inner}
    if len(outer) == 1 and len(inner) > 1:
        return {keys[name]: named[keys[name]] for name in inner}, outer
    by_name = {c.meaning.panel: key for key, c in reversed(named.items()) if tokens(c.meaning.panel) not in inner}
    return {key: named[key] for key in by_name.values()} if len(by_name) > 1 else {}, {}


def _choose_quantity(candidates: Candidates, by_panel: bool, prefer_solar: bool, context: Context) -> Candidates:
    """Of the columns of one quantity: one for the whole, and one for each panel if several are siblings."""
    siblings, total = _siblings(candidates)
    first = next(iter((siblings or _best(candidates, prefer_solar)).values()))
    produces = first.meaning.quantity in PRODUCTION
    if not siblings:
        rivals = _best(candidates, prefer_solar)
        names = {channel.meaning.panel for channel in rivals.values()}
        if produces and len(names) > 1 and "" not in names:
            labels = listed(c.header.label for c in rivals.values())
            cause = f"any of {labels} could be the production; several that are mapped are summed, as panels."
            raise no_production(cause, None, context)
        return _one_total(candidates, prefer_solar)

    def can_be_total(meaning: Meaning) -> bool:
        with_battery = prefer_solar and first.meaning.solar and not meaning.solar
        as_good = meaning.rank >= min(first.meaning.rank, 2) and (not meaning.part or first.meaning.rank == 1)
        return not meaning.panel and as_good and not with_battery

    if others := {key: channel for key, channel in candidates.items() if can_be_total(channel.meaning)}:
        total = _one_total(others, prefer_solar)
    # An inverter's two or three DC inputs differ in size by design, so they are no peers of each other.
    few_inputs = produces and first.meaning.rank == 1 and len(siblings) <= 3
    if (total and (by_panel or few_inputs)) or (by_panel and not produces):
        return total
    return total | {key: replace(channel, panel=channel.meaning.panel) for key, channel in siblings.items()}


def _stated(headers: dict[int, Header], columns: ColumnMap, by_panel: bool) -> tuple[Candidates, set[int]]:
    """The columns that the user maps, or that have canonical names; and those that the user sets aside."""
    mapped = {key: name for key, header in headers.items() if (name := columns.get(header))}
    by_name: dict[tuple[str, str, bool], Candidates] = defaultdict(dict)
    for key, name in mapped.items():
        if meaning := canonical(name):
            by_name[meaning.quantity, meaning.counts, meaning.sibling][key] = Channel(headers[key], meaning, sure=True)
    stated: Candidates = {}
    for (_, _, siblings), group in by_name.items():
        several = (siblings and not by_panel) or len(group) > 1
        stated |= {key: replace(c, panel=c.header.label) if several else c for key, c in group.items()}
    return stated, set(mapped)


def no_production(cause: str, line: int | None, context: Context) -> NoProduction:
    otherwise = (
        "It gives no production: no column follows the sun and could be it by its name. Export the solar power or "
        "energy; or, if a column holds that after all, name it under columns in fleet.toml."
    )
    return NoProduction(f"{context.place(line)}: {cause}", otherwise=otherwise)


def _unstated(unread: Candidates, headers: dict[int, Header], line: int, context: Context) -> ReadError:
    if unitless := [c.header.label for c in unread.values() if not c.meaning.foreign and not c.meaning.unit]:
        noun, verb = ("column", "states") if len(unitless) == 1 else ("columns", "state")
        return no_production(f"{noun} {listed(unitless, 4)} {verb} no unit.", line, context)
    if not headers:
        cause = "it has times but no column of readings. Export power or energy with them."
        return context.refusal(cause, line, NoTelemetry)
    labels = listed(header.label for header in headers.values())
    doubt = no_production(f"none of {labels} says that it is solar production, with a unit.", line, context)
    doubt.likely = False
    if not any(is_number(cell) for header in headers.values() for cell in header.cells):
        doubt.kind = NoTelemetry
    return doubt


def _unit_key(channel: Channel) -> tuple[str, ...]:
    """A panel's name without the symbol of the quantity: Ppv1, Vpv1 and I_DC(1) are all of unit 1."""
    name = (meaning_of(channel.header.label).panel if channel.sure else channel.panel) or str(channel.panel)
    symbols = {"p", "u", "v", "i", "e", "pac", "pdc", "ppv", "epv", "udc", "vdc", "vpv", "upv", "idc", "ipv", "pv"}
    return tuple(word for word in tokens(name) if word not in symbols)


def _with_shared_ids(chosen: Candidates) -> Candidates:
    """One unit's power, voltage and current get one id: that of its production, unless that is a whole header."""
    units: dict[tuple[str, ...], Candidates] = defaultdict(dict)
    for key, channel in chosen.items():
        if channel.panel:
            units[_unit_key(channel)][key] = channel
    for name, group in units.items():
        channels = sorted(group.values(), key=lambda c: (c.sure, c.meaning.quantity not in PRODUCTION))
        if name and 1 < len(group) == len({c.meaning.quantity for c in channels}):
            first = channels[0]
            panel = meaning_of(first.header.label).panel or " ".join(name) if first.sure else first.panel
            if first.meaning.quantity not in PRODUCTION and len({c.panel for c in channels}) > 1:
                panel = re.sub(r"^[VUI](?=pv|dc)", "", str(panel))
            chosen = chosen | {key: replace(channel, panel=panel) for key, channel in group.items()}
    return chosen


def choose_channels(
    headers: dict[int, Header], columns: ColumnMap, by_panel: bool, line: int, context: Context
) -> Candidates:
    """The channels to read, by column number. `by_panel` says that a column already names each row's panel."""
    chosen, mapped = _stated(headers, columns, by_panel)
    taken = {channel.meaning.quantity for channel in chosen.values()}
    only_panels = all(channel.panel for channel in chosen.values() if channel.meaning.quantity in PRODUCTION)
    groups: dict[str, Candidates] = defaultdict(dict)
    unread: Candidates = {}
    for key, header in headers.items():
        if key in mapped:
            continue
        exact = canonical(header.label) if not header.unit else None
        meaning = exact or meaning_of(header.label, header.unit)
        channel = Channel(header, meaning, sure=exact is not None)
        if meaning.quantity in (*PRODUCTION, "production"):
            if taken & set(PRODUCTION) and not (exact and (only_panels or meaning.quantity not in taken)):
                continue
            if meaning.foreign or not meaning.unit:
                unread[key] = channel
                continue
        elif meaning.quantity in taken or not (meaning.unit or meaning.quantity in _USUAL_UNITS):
            continue
        groups[meaning.quantity][key] = channel
    groups.pop("", None)
    battery = any(set(tokens(c.header.label)) & words.BATTERY for c in unread.values())
    for group in groups.values():
        chosen |= _choose_quantity(group, by_panel, battery, context)

    produces = any(channel.meaning.quantity in PRODUCTION for channel in chosen.values())
    meant = any(
        not c.meaning.foreign and (c.meaning.rank > 2 or not c.meaning.panel or c.meaning.sibling)
        for c in unread.values()
    )
    electrical = any(c.sure and c.meaning.quantity in ("voltage_v", "current_a") for c in chosen.values())
    only_extras = all(c.meaning.quantity in EXTRAS and not c.sure for c in chosen.values())
    peak_alone = any(c.meaning.quantity == "peak_power_w" for c in chosen.values())
    unknown = any(not meaning_of(h.label, h.unit).quantity and key not in mapped for key, h in headers.items())
    if not chosen or (
        not produces and ((meant and not electrical) or (only_extras and (unread or unknown or peak_alone)))
    ):
        raise _unstated(unread, headers, line, context)
    for key, channel in chosen.items():
        if not channel.meaning.unit and (unit := _USUAL_UNITS[channel.meaning.quantity]):
            chosen[key] = replace(channel, meaning=replace(channel.meaning, unit=unit))
            if unit.kind == "temperature":
                context.note(f"{quoted(channel.header.label)} states no unit, and is read as °C.")
    return dict(sorted(_with_shared_ids(chosen).items()))
