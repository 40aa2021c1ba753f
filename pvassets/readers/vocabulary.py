"""What a header says: the quantity, the unit, how surely it is production, and which panel it is of."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from pvassets.readers import vendors, words
from pvassets.readers.words import unaccented


@dataclass(frozen=True)
class Unit:
    """A reading in this unit, times `scale` plus `shift`, is in the base unit of its `kind`."""

    kind: str
    scale: float = 1
    shift: float = 0

    @property
    def symbol(self) -> str:
        """Of power or energy, as people write it."""
        if self.scale == 1 / 3600:
            return "Ws"
        prefix = {1e-3: "m", 1e3: "k", 1e6: "M", 1e9: "G"}.get(self.scale, "")
        return prefix + ("W" if self.kind == "power" else "Wh")


OTHER = Unit("other")
_PREFIXES = {"": 1, "k": 1e3, "kilo": 1e3, "m": 1e6, "mega": 1e6}
_PER_SQUARE_METRE = ("w/m2", "wm2", "wm-2", "w/qm", "w/sqm", "w/m")
_UNITS = {
    **{p + w: Unit("power", s) for p, s in _PREFIXES.items() for w in ("w", "watt", "watts", "wac", "wdc")},
    **{p + w: Unit("energy", s) for p, s in _PREFIXES.items() for w in ("wh", "watthour", "watthours", "whr", "whac")},
    **{p + w: Unit("irradiance", _PREFIXES[p]) for p in ("", "k") for w in _PER_SQUARE_METRE},
    **dict.fromkeys(("c", "°c", "oc", "degc", "celsius"), Unit("temperature")),
    **dict.fromkeys(("f", "°f", "degf", "fahrenheit"), Unit("temperature", 5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "kelvin"), Unit("temperature", 1, -273.15)),
    **dict.fromkeys(("v", "volts"), Unit("voltage")),
    **dict.fromkeys(("a", "amps"), Unit("current")),
    "мвт": Unit("power", 1e6), "втч": Unit("energy"), "m3": OTHER,
    "gwh": Unit("energy", 1e9), "mv": Unit("voltage", 1e-3), "kv": Unit("voltage", 1e3), "ma": Unit("current", 1e-3),
    "вт": Unit("power"), "квт": Unit("power", 1e3), "квтч": Unit("energy", 1e3),
    "mm": Unit("length"), "cm": Unit("length", 10), "m": Unit("length", 1000), "in": Unit("length", 25.4),
    "inch": Unit("length", 25.4), "inches": Unit("length", 25.4),
    **dict.fromkeys(("%", "hz", "va", "kva", "var", "kvar", "mvar", "kvarh", "varh", "kvah", "wp"), OTHER),
    **dict.fromkeys(("kwp", "mwp", "ohm", "h", "kg", "eur", "usd", "€", "$", "£", "pu", "ah", "mj", "hpa"), OTHER),
}  # fmt: skip
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# In a header without brackets: ratios such as W/m2 or kWh/kWp, units that are cased like kWh, and plain words.
_TOKEN = re.compile(
    r"(?i:(?<![a-z])[km]?wh?[ _]?(?:/|per)?[ _]?m\^?-?2(?!\d)|(?<![a-z])[km]?wh? ?/ ?(?:kwp?|wp|m|qm)\b)"
    r"|(?i:(?:kilo|mega)?watt[ _-]?hours?)|(?:[kK]|M)[wW][hH]?(?:p|ac|dc)?(?![a-z])|° ?[CF]|%"
    r"|[A-Z]{2,}(?![a-z])|[A-Z]{2,}(?=[A-Z][a-z])|[A-Z]?[a-z]+|[A-Z]|\d+|[^\W\d_a-zA-Z]+"
)
_ONE_PHASE = re.compile(r"\b(l [123]|(phase|phs|ph|fase) [123abcrstl]|[abcrst] phase|pac ?[rst])\b")
_ONE_STRING = re.compile(r"\b([pe]?pv|string|str|strang) \d\d?\b")
_OTHER_SIGNALS = (
    "poa_wm2", "ghi_wm2", "air_temp_c", "module_temp_c", "voltage_v", "current_a", "rain_mm", "snow_depth_cm",
    "power_limit_w", "peak_power_w",
)  # fmt: skip
_COUNTS = {"interval": words.INTERVAL, "today": words.TODAY, "total": words.COUNTER}
_GROUPS = (
    words.POWER, words.ENERGY, words.SOLAR, words.AC, words.DC, words.COUNTER, words.TODAY, words.INTERVAL,
    words.FOREIGN, words.NOT_A_READING, words.IRRADIANCE, words.IN_PLANE, words.OTHER_PLANE, words.TEMPERATURE,
    words.AIR, words.VOLTAGE, words.CURRENT, words.RAIN, words.SNOW, words.FILLER, words.LEVEL_PLANE, words.LIMIT,
)  # fmt: skip
_DESCRIPTIVE = frozenset().union(*_GROUPS)
_KNOWN = _DESCRIPTIVE | words.UNIT_OF_PLANT | words.MODULE | words.TIME | words.PHASE
_STEMS = sorted(
    (word for word in _KNOWN if len(word) > 2 or word in ("pv", "ac", "dc") or not word.isascii()),
    key=lambda word: (-len(word), word),
)


@dataclass(frozen=True)
class Meaning:
    """`rank` orders rivals: 3 is plainly production, 2 unqualified or a lifetime count, 1 the DC side or a part."""

    quantity: str  # power, energy, production (either), another signal's name, or "" for none
    unit: Unit | None = None
    rank: int = 2
    counts: str = ""  # of energy: "total", "today", "interval", or "" where the header does not say
    panel: str = ""  # what is left of the header once quantity and unit are taken away
    sibling: bool = False  # whether that looks like the name of a unit of the plant
    part: bool = False  # one phase, or one destination of the production: such columns add up
    solar: bool = False
    foreign: bool = False  # consumption, grid or battery


def squeezed(header: str) -> str:
    return re.sub(r"[\W_]+", "", unaccented(header).lower())


def _mended(text: str) -> str:
    """Undo UTF-8 that was read as cp1252 and saved again."""
    try:
        return text.encode("cp1252").decode()
    except UnicodeError:
        return text


def unit_of(text: str) -> Unit | None:
    """The unit that the whole text is, such as `[kWh]`."""
    text = re.sub(r"^in |[\s^·⋅*._]", "", unaccented(_mended(text)).strip().strip("()[]{}"))
    if text in ("Ws", "Wsec", "WattSec"):  # in any other spelling it is the speed of the wind
        return Unit("energy", 1 / 3600)
    if text in ("mW", "mWh"):
        return Unit("power" if text == "mW" else "energy", 1e-3)
    text = text.lower().replace("per", "/").replace("-hour", "hour").replace("w-h", "wh").replace("\ufffd", "°")
    text = {"kw/h": "kwh", "w/m°": "w/m2", "w/m?": "w/m2", "?c": "c", "kwh/day": "kwh", "kwh/d": "kwh"}.get(text, text)
    return _UNITS.get(text) or (
        OTHER if re.fullmatch(r"[km]?(wh?|j)/?(m-?2|kwp?|wp|qm)(/\w+)?|m/s|mm/h", text) else None
    )


@lru_cache(maxsize=20_000)
def _known_parts(word: str) -> tuple[str, ...]:
    """The word as known words end to end, with at most a unit after them; empty if it is not."""
    if word in _KNOWN or (word in _UNITS and len(word) > 1):
        return (word,) if len(word) > 1 or not word.isascii() else ()
    for stem in _STEMS:
        rest = word.removeprefix(stem)
        if rest != word and (parts := _known_parts(rest) or _known_parts(rest.removeprefix("s"))):
            return (stem, *parts)
    return ()


def _compound(word: str) -> tuple[str, ...]:
    """Split a compound such as Gesamtertrag. Only a long stem is trusted beside letters that mean nothing."""
    if len(word) > 40 or not word.isalpha() or word in _KNOWN or word in _UNITS:
        return (word,)
    if parts := _known_parts(word):
        return parts
    for stem in _STEMS:
        if stem in word and (
            len(stem) >= 7 or not stem.isascii() or stem in ("netz", "power", "irrad", "ertrag", "energy")
        ):
            before, _, after = word.partition(stem)
            return tuple(part for piece in (before, stem, after) if piece for part in _compound(piece))
    return (word,)


@lru_cache(maxsize=20_000)
def tokens(header: str) -> tuple[str, ...]:
    text = unaccented(_mended(header[:300])).replace("ß", "ss")
    return tuple(part for token in _TOKEN.findall(text) for part in _compound(token.lower()))


def _unit_in(header: str) -> tuple[Unit | None, str]:
    """A header's unit, and the header without it."""
    for bracket in reversed(list(_BRACKETS.finditer(header))):
        if unit := unit_of(bracket[1]):
            return unit, f"{header[: bracket.start()]} {header[bracket.end() :]}"
    found = list(_TOKEN.finditer(unaccented(header)))
    for index, token in reversed(list(enumerate(found))):
        unit, last = unit_of(token[0]), index == len(found) - 1
        short = token[0].lower() in ("c", "f", "k", "v", "a", "m", "in", "h", "ma", "oc", "pu")
        numbered = not last and found[index + 1][0].isdigit() and found[index + 1].start() == token.end()
        if unit and not numbered and (not short or (last and index > 0 and token[0].lower() != "m")):
            text = unaccented(header)
            source = header if len(text) == len(header) else text
            return unit, f"{source[: token.start()]} {source[token.end() :]}"
    parts = tokens(header)
    glued = _UNITS.get(parts[-1]) if parts and len(parts[-1]) > 1 else None
    return (glued if glued and glued.kind in ("power", "energy") else None), header


def _leftover(header: str) -> str:
    """The header without the words that describe a quantity, though `PV1` and `P07` stay whole."""

    def word(found: re.Match[str]) -> str:
        numbered = len(found[0]) <= 4 and found.string[found.end() : found.end() + 1].isdigit()
        letter = len(found[0]) == 1 and found[0] not in "PE"
        return found[0] if numbered or letter or not set(tokens(found[0])) <= _DESCRIPTIVE else " "

    def piece(found: re.Match[str]) -> str:
        serial = len(re.findall(r"\d+", found[0])) > 2 or re.fullmatch(r"[\dA-Z]*\d[\dA-Z]*", found[0])
        return found[0] if serial else re.sub(r"[A-Z]{2,}(?![a-z])|[^\W\d_][^\W\d_A-Z]*", word, found[0])

    left = re.sub(r"[^\W_]+", piece, header)
    return re.sub(r"[\s_/|:,;]+", " ", re.sub(r"[(\[]\W*[)\]]|(?<!\w)[-.]+(?!\w)", " ", left)).strip(" -.")


def _weather(said: set[str], unit: Unit | None) -> Meaning | None:
    kind = unit.kind if unit else ""
    if kind == "irradiance" or (said & words.IRRADIANCE and not kind and not said & words.TEMPERATURE):
        in_plane = bool(said & words.IN_PLANE)
        level = said & words.LEVEL_PLANE - ({"global", "globale"} if in_plane else set())
        return Meaning("" if said & words.OTHER_PLANE else "ghi_wm2" if level else "poa_wm2", unit, 2 + in_plane)
    if (
        kind == "temperature"
        or (said & words.TEMPERATURE - {"t"} and not kind)
        or (said - {"t"} <= words.AIR and "t" in said and len(said) > 1)
    ):
        inside = said & {"inverter", "inv", "internal", "battery", "heatsink", "cabinet", "ref", "dew", "logger"}
        return Meaning(
            "" if inside else "air_temp_c" if said & words.AIR else "module_temp_c" if said & words.MODULE else "", unit
        )
    if said & words.RAIN and kind in ("", "length"):
        return Meaning("" if said & (words.COUNTER - {"tot", "total"} | {"rate", "today"}) else "rain_mm", unit)
    if said & words.SNOW and kind in ("", "length"):
        return Meaning("" if "fall" in said else "snow_depth_cm", unit)
    return None


def _names_current(sequence: tuple[str, ...], symbol: str, header: str) -> bool:
    """In "current power" the word means "now", but not in "solar current" or in the field power.arrays.1.current."""
    said = set(sequence)
    if re.search(r"\d\.current$", header) or sequence[-2:] == ("solar", "current"):
        return True
    return not said & (words.POWER | words.ENERGY | words.SOLAR - {"pv"}) and bool(
        said & words.CURRENT or symbol == "i"
    )


def _electrical(sequence: tuple[str, ...], unit: Unit | None, header: str) -> Meaning | None:
    said, kind = set(sequence), unit.kind if unit else ""
    symbol = sequence[0] if len(sequence) > 1 and said & {"dc", "pv", "mpp", "mppt"} else ""
    if kind == "voltage" or (not kind and (said & words.VOLTAGE or symbol in ("v", "u"))):
        quantity = "voltage_v"
    elif kind == "current" or (not kind and _names_current(sequence, symbol, header)):
        quantity = "current_a"
    else:
        return None
    direct = bool(said & (words.DC | {"vdc", "udc", "idc", "vpv", "upv", "ipv", "vmp", "imp", "pv", "string", "array"}))
    panel = re.sub(r"^[VUI]\b ?", "", _leftover(header))
    alternating = said & (
        words.AC
        | words.FOREIGN
        | words.PHASE
        | {"rms", "vrms", "irms", "mains", "ll", "ln", "vac", "uac", "iac", "line", "ground", "bus", "isolation"}
    )
    known = direct or said & (words.VOLTAGE | words.CURRENT)
    return Meaning(
        quantity if known and not alternating else "", unit, 2 + direct, panel=panel, sibling=_is_sibling(panel)
    )


def _limit(said: set[str], unit: Unit | None, header: str) -> Meaning:
    """A limit on what is fed to the grid is none on production, which also serves the house."""
    if not unit or unit.kind != "power" or said & words.FOREIGN:
        return Meaning("")
    panel = re.sub(r"(?i)\bof\b", "", _leftover(header)).strip()
    return Meaning("power_limit_w", unit, panel=panel, sibling=_is_sibling(panel))


def _is_sibling(panel: str) -> bool:
    return bool(re.search(r"\d|^\w$", panel) or set(tokens(panel)) & words.UNIT_OF_PLANT)


def _production(sequence: tuple[str, ...], unit: Unit | None, header: str) -> Meaning:
    said, spelled = set(sequence), " ".join(sequence)
    named = "power" if said & words.POWER else "energy" if said & words.ENERGY else ""
    quantity = unit.kind if unit else named or ("production" if said & (words.SOLAR | {"output"}) else "")
    if quantity not in ("power", "energy", "production"):
        return Meaning("")
    solar = bool(said & words.SOLAR)
    if re.fullmatch(r"(pv|solar) to (grid|battery|consumers?|home|load)", spelled):
        return Meaning(quantity, unit, 1, part=True, solar=True)
    # A production meter measures production, and so does Sunny Portal's "meter change" of the yield.
    foreign = words.FOREIGN - {"meter", "net", "charger", "generator"} if solar else words.FOREIGN
    if said & foreign or re.search(r"\bfrom (?!pv|solar)", spelled):
        return Meaning(quantity, unit, 0, foreign=True)
    counts = next((name for name, group in _COUNTS.items() if said & group), "")
    if _ONE_PHASE.search(spelled):
        return Meaning(quantity, unit, 1, counts, part=True, solar=solar)
    direct = said & words.DC or (_ONE_STRING.search(spelled) and not said & words.AC)
    plain = (solar or said & (words.AC | {"inverter", "inv"})) and (quantity, counts) != ("energy", "total")
    panel = _leftover(header)
    panel = "" if set(tokens(panel)) <= words.UNIT_OF_PLANT - words.DIRECTIONS else panel
    return Meaning(quantity, unit, 1 if direct else 3 if plain else 2, counts, panel, _is_sibling(panel), False, solar)


@lru_cache(maxsize=20_000)
def meaning_of(header: str, unit_text: str = "") -> Meaning:
    """What a header says. `unit_text` is a unit found elsewhere: in a row of units, or in the cells."""
    header = _mended(header[:300])
    if numbered := re.fullmatch(r"(.*) #(\d+)", header):
        shared = meaning_of(numbered[1], unit_text)
        return replace(shared, panel=f"{shared.panel} {numbered[2]}".strip(), sibling=True)
    alias = vendors.ALIASES.get(squeezed(_BRACKETS.sub("", header)))
    unit, rest = _unit_in(alias or header)
    unit = unit_of(unit_text) or (alias and _unit_in(" ".join(m[0] for m in _BRACKETS.finditer(header)))[0]) or unit
    rest = re.sub(r"(?i)\d+[ _-]?min(ute)?s?\b|\b\d\d? ?h\b|real[ _-]?time", " ", rest)
    # Sunny Portal writes "device / quantity / statistic", and people call their devices "Home" or "Max".
    device, _, channel = rest.partition(" / ") if rest.count(" / ") == 2 else ("", "", rest)
    sequence = tokens(channel) + tuple(set(tokens(device)) & words.SOLAR)
    said = set(sequence)
    if (
        unit
        and unit.kind == "power"
        and said & words.PEAK
        and not said & (words.NOT_A_READING - words.PEAK | words.FOREIGN | words.LIMIT)
    ):
        panel = " ".join(word for word in _leftover(rest).split() if word.lower().strip(".") not in words.PEAK)
        return Meaning("peak_power_w", unit, panel=panel, sibling=_is_sibling(panel))
    if unit == OTHER or said & words.NOT_A_READING:
        return Meaning("")
    if said & words.LIMIT:
        return _limit(said, unit, rest)
    found = _weather(said, unit) or _electrical(sequence, unit, rest) or _production(sequence, unit, rest)
    if found.quantity == "power" and re.search(r"(?i)wdc", header):
        return replace(found, rank=1)
    return found


def canonical(name: str) -> Meaning | None:
    """The meaning of a canonical name of a signal, such as `energy_total_kwh`."""
    if match := re.fullmatch(r"(panel_)?(power|energy)(_total|_day)?_([km]?wh?)", name):
        counts = {"_total": "total", "_day": "day", None: "interval"}[match[3]]
        unit = _UNITS[match[4]]
        return Meaning(match[2], unit, 4, counts, sibling=bool(match[1])) if unit.kind == match[2] else None
    signals = {"poa_kwm2": "poa_wm2", "snow_depth_mm": "snow_depth_cm", "power_limit_kw": "power_limit_w"}
    signal = signals.get(name, name)
    if signal in _OTHER_SIGNALS:
        return Meaning(signal, _UNITS[name.rpartition("_")[2]], 4)
    return None
