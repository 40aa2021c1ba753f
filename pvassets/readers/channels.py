"""Which of a file's columns are read, and as what. Production is counted once."""

from collections import defaultdict
from dataclasses import dataclass, replace

from pvassets.errors import ReadError
from pvassets.readers import words
from pvassets.readers.column_map import ColumnMap
from pvassets.readers.context import Context, NoTelemetry, listed, quoted
from pvassets.readers.headers import Header
from pvassets.readers.numbers import is_number
from pvassets.readers.vocabulary import Meaning, Unit, canonical, meaning_of, tokens

PRODUCTION = ("power", "energy")
SITE_WIDE = ("poa_wm2", "air_temp_c", "rain_mm", "snow_depth_cm")
_USUAL_UNITS = {
    "voltage_v": Unit("voltage"),
    "current_a": Unit("current"),
    "air_temp_c": Unit("temperature"),
    "module_temp_c": Unit("temperature"),
    "poa_wm2": None,  # W/m² and kW/m² cannot be mistaken for each other, so the values tell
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
            bool(said & (words.POWER | words.ENERGY)),
        )

    key = max(whole, key=merit)
    return {key: whole[key]}


def _choose_quantity(candidates: Candidates, by_panel: bool, prefer_solar: bool, context: Context) -> Candidates:
    """Of the columns of one quantity: one for the whole, and one for each panel if several are siblings."""
    named = _best({key: c for key, c in candidates.items() if c.meaning.panel and c.meaning.sibling}, False)
    siblings = {c.meaning.panel: key for key, c in reversed(named.items())}
    if len(siblings) < 2:
        rivals = _best(candidates, prefer_solar)
        names = {c.meaning.panel: key for key, c in reversed(rivals.items())}
        if len(names) < 2 or "" in names or next(iter(rivals.values())).meaning.quantity not in PRODUCTION:
            return _one_total(candidates, prefer_solar)
        if not all(c.meaning.solar or c.meaning.rank > 2 for c in rivals.values()):
            first = next(iter(rivals.values()))
            raise context.refusal(
                f"any of {listed(c.header.label for c in rivals.values())} could be the production. If the first is, "
                f"{context.mapping(first.header.label, _canonical_name(first.meaning))}. "
                "Map several to read them as panels."
            )
        siblings = names
    rank = candidates[next(iter(siblings.values()))].meaning.rank
    others = {
        key: c
        for key, c in candidates.items()
        if not c.meaning.panel and c.meaning.rank >= min(rank, 2) and (not c.meaning.part or rank == 1)
    }
    total = _one_total(others, prefer_solar) if others else {}
    if by_panel and (total or candidates[next(iter(siblings.values()))].meaning.quantity not in PRODUCTION):
        return total
    return total | {key: replace(candidates[key], panel=panel) for panel, key in siblings.items()}


def _canonical_name(meaning: Meaning) -> str:
    prefix = {1e3: "k", 1e6: "m"}.get(meaning.unit.scale if meaning.unit else 1, "")
    if meaning.quantity == "power":
        return f"power_{prefix}w"
    return f"energy{'_total' * (meaning.counts == 'total')}_{prefix if meaning.unit else 'k'}wh"


def _stated(headers: dict[int, Header], columns: ColumnMap) -> tuple[Candidates, set[int]]:
    """The columns that the user maps, or that have canonical names; and those that the user sets aside."""
    mapped = {key: name for key, header in headers.items() if (name := columns.get(header))}
    by_name: dict[tuple[str, str, bool], Candidates] = defaultdict(dict)
    for key, name in mapped.items():
        if meaning := canonical(name):
            by_name[meaning.quantity, meaning.counts, meaning.sibling][key] = Channel(headers[key], meaning, sure=True)
    stated: Candidates = {}
    for (_, _, siblings), group in by_name.items():
        several = siblings or len(group) > 1
        stated |= {key: replace(c, panel=c.header.label) if several else c for key, c in group.items()}
    return stated, set(mapped)


def _no_production(unread: Candidates, headers: dict[int, Header], line: int, context: Context) -> ReadError:
    unitless = _best({k: c for k, c in unread.items() if not c.meaning.foreign and not c.meaning.unit}, False)
    if unitless:
        powers = [c for c in unitless.values() if c.meaning.quantity == "power"]
        channel = (powers or list(unitless.values()))[0]
        name = _canonical_name(channel.meaning)
        others = "power_kw or power_mw" if powers else "energy_wh, energy_total_kwh (a counter), power_w or power_kw"
        return context.refusal(
            f"column {quoted(channel.header.label)} states no unit. If it is in {'W' if powers else 'kWh'}, "
            f"{context.mapping(channel.header.label, name)}; otherwise name it {others}.",
            line,
        )
    numeric = [header for header in headers.values() if any(map(is_number, header.cells))] or list(headers.values())
    if not numeric:
        cause = "it has times but no column of readings. Export power or energy with them."
        return context.refusal(cause, line, NoTelemetry)
    likely = next(iter(unread.values()), Channel(numeric[0], Meaning("power")))
    return context.refusal(
        f"none of {listed(header.label for header in headers.values())} says that it is solar production, with a unit. "
        f"If {quoted(likely.header.label)} is, {context.mapping(likely.header.label, _canonical_name(likely.meaning))}, "
        "with the name that fits: power_w, power_kw, energy_wh, energy_kwh, rain_mm, snow_depth_cm ... "
        "For a column per panel, map a glob such as 'p*' to panel_power_w.",
        line,
        NoTelemetry,
    )


def choose_channels(
    headers: dict[int, Header], columns: ColumnMap, by_panel: bool, line: int, context: Context
) -> Candidates:
    """The channels to read, by column number. `by_panel` says that a column already names each row's panel."""
    chosen, mapped = _stated(headers, columns)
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
    if not chosen or (not produces and meant and not electrical):
        raise _no_production(unread, headers, line, context)
    if not produces and unread:
        context.note(f"No production is read: {listed(c.header.label for c in unread.values())} would need a mapping.")
    for key, channel in chosen.items():
        if not channel.meaning.unit and (unit := _USUAL_UNITS[channel.meaning.quantity]):
            chosen[key] = replace(channel, meaning=replace(channel.meaning, unit=unit))
            if unit.kind == "temperature":
                context.note(f"{quoted(channel.header.label)} states no unit, and is read as °C.")
    return dict(sorted(chosen.items()))
