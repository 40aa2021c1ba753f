"""One run's hold on its sites: their locks, the marks that it serves, and the handover when a stage is complete."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from pvassets import spans
from pvassets.config import Home
from pvassets.defs.ahead import Ahead
from pvassets.defs.registry import DECLARED, stage_assets
from pvassets.errors import NotApplicable
from pvassets.intake.tidy import remove_unused_files
from pvassets.planning import handover
from pvassets.planning.progress import FLEET, Mark, Outcome, Progress, load_progress, updating_progress
from pvassets.spans import Span
from pvassets.warehouse.catalog import ensure_catalog
from pvassets.warehouse.inputs import call_with_tables
from pvassets.warehouse.store import Warehouse, empty


@dataclass
class _Held:
    """A site, or the fleet, as it stood when its lock was taken, and what the run has done to it since."""

    seen: Progress
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    changed: list[Span] = field(default_factory=list)


class Session:
    """Two runs never work on one site at once; runs on different sites never wait for each other."""

    def __init__(self, home: Home) -> None:
        self.home, self.fleet, self.warehouse = home, home.fleet(), Warehouse(home)
        ensure_catalog(home)
        self.memos: dict[tuple[str | None, Span | None], dict[str, Any]] = {}
        self.ahead: Ahead | None = None
        self._locks = ExitStack()
        self._held: dict[str, _Held] = {}
        self._done: set[str] = set()

    def close(self) -> None:
        with self._locks:
            if self.ahead:
                self.ahead.close()

    def hold(self, sites: Sequence[str]) -> None:
        new = sorted(set(sites) - self._held.keys())
        for site in new:
            self._locks.enter_context(self.warehouse.files.lock("site", site))
            self._held[site] = _Held(load_progress(self.home, site))
        if new:
            # Read after the marks, so that it is no older than the change they stand for.
            self.fleet = self.home.fleet()

    def hold_inbox(self) -> None:
        self._locks.enter_context(self.warehouse.files.lock("inbox"))
        self.fleet = self.home.fleet()

    def note(self, site: str, asset: str, outcome: Outcome) -> None:
        self._held[site].outcomes[asset] = outcome

    def note_change(self, site: str, days: Span) -> None:
        self._held[site].changed.append(days)

    def asset_done(self, asset: str, days: Span | None, selected: frozenset[str]) -> None:
        """Call once an asset's rows and events are stored. Completing a stage hands over to the next."""
        self._done.add(asset)
        stage: str = DECLARED[asset].stage
        if stage == "scan" and asset != "inbox_files":
            return
        if stage == "scan":
            with updating_progress(self.home, FLEET) as progress:
                progress.clear(progress.due("scan"))
            remove_unused_files(self.home)
            return
        chosen = {name for name in selected if DECLARED[name].stage == stage}
        if not chosen <= self._done:
            if stage == "fleet":  # analysis_status, later in this run, reads these
                self._finish(FLEET, self._held[FLEET], None, days)
            return
        if stage == "models" and chosen >= set(stage_assets("refit")):
            stage = "refit"
        for site, held in self._held.items():
            if (site == FLEET) == (stage == "fleet"):
                whole = chosen >= set(held.seen.diagnoses if stage == "diagnoses" else stage_assets(stage))
                self._finish(site, held, stage if whole else None, days)

    def _finish(self, site: str, held: _Held, stage: str | None, days: Span | None) -> None:
        """Store the outcomes and, if the whole of a `stage` has run, clear its marks and set the next."""
        stages = ("refit", "models") if stage == "refit" else (stage,)
        marks = [mark for mark in held.seen.marks if mark.stage in stages]
        diagnoses = self._possible_diagnoses(site, held) if stage in ("refit", "models") else None
        if stage == "answers" and held.seen.span:
            with updating_progress(self.home, FLEET) as fleet:
                last = held.seen.span[1]
                fleet.mark("fleet", spans.hull([mark.days for mark in marks] or [(last, last)]))
        with updating_progress(self.home, site) as progress:
            for name, outcome in held.outcomes.items():
                if not _still_failed(progress.outcomes.get(name), outcome, days):
                    progress.outcomes[name] = outcome
            progress.clear(marks, days)
            if diagnoses is not None:
                self._hand_over_models(progress, stage == "refit", marks, diagnoses)
            elif stage == "ingest" and days:
                served = [span for mark in marks if (span := spans.overlap(mark.days, days))]
                # A crashed attempt may have stored the change already, so what was due counts as changed.
                if served or held.changed:
                    handover.after_ingest(progress, served or [days], held.changed)
            elif stage == "diagnoses" and days:
                progress.mark("answers", days)

    @staticmethod
    def _hand_over_models(progress: Progress, refitted: bool, marks: list[Mark], diagnoses: list[str]) -> None:
        if progress.span is None:
            return
        days = [mark.days for mark in marks] or [(progress.span[1], progress.span[1])]
        if refitted:
            days += handover.after_refit(progress)
        if set(diagnoses) - set(progress.diagnoses):
            days = [progress.span]
        progress.diagnoses = diagnoses
        if not diagnoses:
            progress.clear(progress.due("diagnoses"))
        handover.after_models(progress, days, sum(DECLARED[name].context_days for name in diagnoses))

    def _possible_diagnoses(self, site: str, held: _Held) -> list[str]:
        """The site x day assets that the site's signals allow. The others get their reason, and lose old rows."""
        possible = []
        for name in stage_assets("diagnoses"):
            declared = DECLARED[name]
            assert declared.needs is not None
            try:
                given = {"site": self.fleet.sites[site], "home": self.home}
                call_with_tables(declared.needs, self.warehouse, [site], given)
                possible.append(name)
            except NotApplicable as reason:
                held.outcomes[name] = Outcome("skipped", str(reason))
                for table in declared.tables:
                    self.warehouse.replace(table, empty(table), site)
        return possible


def _still_failed(old: Outcome | None, new: Outcome, days: Span | None) -> bool:
    """Other days going well does not mend the days that failed."""
    if old is None or old.days is None or days is None or new.status == "failed":
        return False
    return bool(spans.without(old.days, days))
