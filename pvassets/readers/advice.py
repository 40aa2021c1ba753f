"""Advice that has been tried: each flag that a message suggests reads the file, and to the energy that it states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from pvassets.errors import ReadError
from pvassets.readers.context import Context, Option, Undecided
from pvassets.readers.summary import kwh_text, production_text, span_text, summarise

if TYPE_CHECKING:
    from pvassets.readers.reading import Reading

MOST_OFFERED = 5
MOST_TRIALS = 14  # each reads the file's first part again
MOST_DOUBTS = 3  # settled by one piece of advice: which member, which column, and the order of its dates
MOST_IMPOSSIBLE = 0.1  # of the intervals; with more, the mapping is wrong or exceeds the site's capacity
MOST_SITES = 20

Read = Callable[[Context], "Reading"]


@dataclass(frozen=True)
class _Outcome:
    option: Option
    text: str


def _outcome(reading: "Reading", option: Option, context: Context) -> _Outcome | None:
    """What the reading gives, if that is plausible."""
    summaries = summarise(reading, context.settings, context.sites, MOST_SITES)
    if not summaries:
        return None
    if not reading.production:
        names = set(option.columns.values())
        if any(name.startswith(("power", "energy")) for name in names):
            return None
        signals = ", ".join(sorted(names - {"timestamp"}) or summaries[0].signals)
        return _Outcome(option, f"{signals} alone ({span_text(summaries)})")
    kwh, dropped = sum(s.energy_kwh or 0 for s in summaries), sum(s.dropped_kwh for s in summaries)
    impossible = sum(s.flags["impossible"] + s.flags["counter_jump"] for s in summaries)
    if option.columns and (kwh == 0 < dropped or impossible > MOST_IMPOSSIBLE * sum(s.intervals for s in summaries)):
        return None
    part = " in its first part" * (reading.cut_short or len(summaries) == MOST_SITES)
    sites = f" from {len(summaries)} sites" * (len(summaries) > 1)
    return _Outcome(option, f"{kwh_text(kwh)}{sites}{part} ({production_text(reading)}, {span_text(summaries)})")


def _tried(
    options: list[Option], read: Read, context: Context, trials: Iterator[int], faults: list[ReadError], depth: int = 1
) -> Iterator[_Outcome]:
    """The options that work. One that ends in another doubt is tried with each answer to that."""
    worked = False
    for option in options:
        if (option.last_resort and worked) or next(trials) >= MOST_TRIALS:
            return
        trial = context.trying(option)
        try:
            outcomes = [*filter(None, [_outcome(read(trial), option, trial)])]
        except Undecided as doubt:
            further = [option | answer for answer in doubt.options if option | answer != option]
            deeper = depth < MOST_DOUBTS
            outcomes = list(_tried(further, read, context, trials, faults, depth + 1)) if deeper else []
        except ReadError as fault:
            faults.append(fault)
            continue
        worked |= bool(outcomes)
        yield from outcomes


def advised(doubt: Undecided, read: Read, context: Context) -> ReadError:
    """The refusal, with each plausible way to read the file and the energy that it would give."""
    outcomes: dict[str, _Outcome] = {}
    faults: list[ReadError] = []
    for outcome in _tried(doubt.options, read, context, count(), faults):
        outcomes.setdefault(outcome.text, outcome)
        if len(outcomes) == MOST_OFFERED:
            break
    if not outcomes:
        # A fault that any mapping would run into has to be mended first.
        return faults[0] if faults and doubt.likely else doubt.kind(f"{doubt} {doubt.otherwise}".strip())
    sentences = []
    for place, outcome in enumerate(outcomes.values()):
        option = outcome.option
        how = f"pass {option.flags} instead" if place else context.fix(option)
        sentences.append(f"For {outcome.text}, {f'{option.caveat}, ' * bool(option.caveat)}{how}.")
    return doubt.kind(" ".join([str(doubt), *sentences]))
