"""Telling two meters of one site, each in its own files, from a file and its correction."""

from collections import defaultdict
from collections.abc import Sequence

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
    """Whether two names differ only by a direction, or by the number of an inverter, a roof or a meter."""
    first, second = set(tokens(one)), set(tokens(other))
    numbered = first & second & _METER_WORDS
    marks = all(
        word in words.DIRECTIONS or (numbered and (word.isdigit() or len(word) == 1)) for word in first ^ second
    )
    return marks and bool(first - second) and bool(second - first)


def panels_of(versions: Sequence[Version], site: str) -> list[str | None]:
    """For each version, the panel that its readings of the whole site belong to, if they are only a part's.

    That is so where the user says it, and where headers name siblings that ran on the same days.
    """
    names = [version.flags.get("panel", version.meter if None in version.producers else "") for version in versions]
    spellings: dict[tuple[str, ...], str] = {}
    days: dict[str, list[spans.Span]] = defaultdict(list)

    def spelled(name: str) -> str:
        return spellings.setdefault(tokens(name) or (name,), name)

    for own, version in zip(names, versions, strict=True):
        for name in filter(None, [own] if own else version.producers):
            days[spelled(name)].append(version.sites[site].days)
    days = {name: spans.merged(found) for name, found in days.items()}
    stated = {spelled(version.flags["panel"]) for version in versions if version.flags.get("panel")}

    def is_a_part(name: str) -> bool:
        siblings = (other for other in days if other in stated or _are_siblings(name, other))
        return name in stated or any(spans.overlap(a, b) for other in siblings for a in days[name] for b in days[other])

    parts = {name for name in {spelled(name) for name in names if name} if is_a_part(name)}
    return [
        version.flags.get("panel") or (spelled(name) if spelled(name) in parts else None)
        for name, version in zip(names, versions, strict=True)
    ]
