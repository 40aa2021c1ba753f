"""Telling two meters of one site, each in its own files, from a file and its correction."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

from pvassets import spans
from pvassets.intake.register import Version
from pvassets.readers import Reading, words
from pvassets.readers.vocabulary import meaning_of, tokens

_METER_WORDS = words.UNIT_OF_PLANT | {"meter", "zahler", "compteur", "contador", "contatore"}


def meter_name(reading: Reading) -> str:
    """What the headers call the source of a file's production, if they name one: "East roof" of "East roof power"."""
    if any(source.panel for source in reading.production):
        return ""
    # A meter is the grid's unless its header says otherwise, and this one has been read as production.
    names = {
        meaning_of(source.header).panel or meaning_of(f"PV {source.header}").panel for source in reading.production
    }
    return names.pop() if len(names) == 1 else ""


def _are_siblings(one: str, other: str) -> bool:
    """Whether two names differ by a direction, or by the number of an inverter, a roof or a meter."""
    first, second = set(tokens(one)), set(tokens(other))

    def marks_a_unit(own: set[str], rest: set[str]) -> bool:
        numbered = any(word.isdigit() or len(word) == 1 for word in own - rest)
        return bool((own - rest) & words.DIRECTIONS or (numbered and own & _METER_WORDS))

    return marks_a_unit(first, second) and marks_a_unit(second, first)


def panels_of(versions: Sequence[Version], site: str) -> list[str | None]:
    """For each version, the panel that its readings of the whole site belong to, if they are only a part's.

    That is so where the user says it, and where headers name siblings that ran on the same days.
    """
    names = [version.flags.get("panel", version.meter) for version in versions]
    spelling = {tokens(name): name for name in reversed(names) if name}
    days: dict[str, list[spans.Span]] = defaultdict(list)
    for name, version in zip(names, versions, strict=True):
        if name:
            days[spelling[tokens(name)]].append(version.sites[site].days)
    stated = {spelling[tokens(version.flags["panel"])] for version in versions if version.flags.get("panel")}
    parts = set(stated)
    for one, other in combinations(days, 2):
        apart = _are_siblings(one, other) or bool({one, other} & stated)
        if apart and any(spans.overlap(a, b) for a in spans.merged(days[one]) for b in spans.merged(days[other])):
            parts |= {one, other}
    return [
        version.flags.get("panel") or (spelling[tokens(name)] if name and spelling[tokens(name)] in parts else None)
        for name, version in zip(names, versions, strict=True)
    ]
