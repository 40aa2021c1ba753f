"""Turning the marks into runs. `pvassets run` and the sensor share this, so they do the same work."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from pvassets import spans
from pvassets.config import Fleet, Home
from pvassets.intake.survey import Survey
from pvassets.planning.progress import FLEET, NO_DAYS, SITE_STAGES, Mark, Progress, load_progress
from pvassets.planning.settings import changed_settings
from pvassets.spans import Span

# Every run pays for its start, so neighbouring sites with the same work share one, up to these sizes.
MOST_SITES = 25
MOST_SITE_DAYS = 2000
# A gappy record would need a run per stretch; past this many, stretches a few weeks apart are joined.
_MOST_STRETCHES, _BRIDGED_DAYS = 4, 45
# The fleet stage waits for the sites, but no longer than this.
_FLEET_WAIT_S = 1800
BY_DAY = ("ingest", "diagnoses", "fleet")


@dataclass(frozen=True)
class Work:
    """One run. `sites` follow each other in the partition order, and `tokens` name the marks that it serves."""

    stage: str
    sites: tuple[str, ...] = ()
    days: Span | None = None
    assets: tuple[str, ...] = ()
    tokens: tuple[str, ...] = ()

    def __str__(self) -> str:
        sites = ", ".join(self.sites) if len(self.sites) < 4 else f"{self.sites[0]} and {len(self.sites) - 1} more"
        return " ".join(filter(None, [f"{self.stage}:", sites, self.days and f"{self.days[0]} to {self.days[1]}"]))


def load_all_progress(home: Home, fleet: Fleet) -> dict[str, Progress]:
    return {site: load_progress(home, site) for site in [*fleet.sites, FLEET]}


def scan_is_due(home: Home, fleet: Fleet, progress: dict[str, Progress], surveys: Sequence[Survey]) -> bool:
    return bool(
        any(survey.has_work for survey in surveys)
        or progress[FLEET].due("scan")
        or changed_settings(home, fleet, progress)
    )


def next_marks(progress: Progress) -> list[Mark]:
    """The marks of the earliest stage that is due."""
    return next((marks for stage in SITE_STAGES if (marks := progress.due(stage))), [])


def _site_work(site: str, progress: Progress) -> Work | None:
    marks = next_marks(progress)
    if not marks:
        return None
    stage, days = marks[0].stage, None
    if stage in BY_DAY:
        stretches = [mark.days for mark in marks]
        days = spans.merged(stretches, _BRIDGED_DAYS if len(stretches) > _MOST_STRETCHES else 0)[0]
        marks = [mark for mark in marks if spans.overlap(mark.days, days)]
    assets = tuple(progress.diagnoses) if stage == "diagnoses" else ()
    return Work(stage, (site,), days, assets, (min(mark.token for mark in marks),))


def batched(works: Sequence[Work], order: Sequence[str], weight: Callable[[Work], float]) -> list[Work]:
    """Join single sites' equal work where the sites are neighbours in `order`, up to a summed `weight` of 1."""
    position = {site: index for index, site in enumerate(order)}
    batches: list[Work] = []
    load = 0.0
    for work in sorted(works, key=lambda work: position[work.sites[0]]):
        last = batches[-1] if batches else None
        load += weight(work)
        if (
            last
            and (last.stage, last.days, last.assets) == (work.stage, work.days, work.assets)
            and position[last.sites[-1]] + 1 == position[work.sites[0]]
            and load <= 1 + 1e-9
        ):
            batches[-1] = replace(last, sites=last.sites + work.sites, tokens=last.tokens + work.tokens)
        else:
            batches.append(work)
            load = weight(work)
    return batches


def plan(
    progress: Mapping[str, Progress],
    order: Sequence[str],
    busy: Collection[str],
    may_start: Callable[[str], bool],
    has_failed: Callable[[str], bool],
    lanes: int,
) -> list[Work]:
    """The runs that can start now, at most one per site.

    `busy` holds the sites that are in a run, and FLEET while its stage runs. `may_start` and `has_failed` judge a
    token: work that has failed runs alone, so that one bad site holds up no other. `lanes` runs work side by side.
    """
    idle = [_site_work(site, progress[site]) for site in progress if site != FLEET and site not in busy]
    works = [work for work in idle if work and may_start(work.tokens[0])]
    share = min(MOST_SITES, max(1, -(-(len(works) + len(busy)) // lanes)))

    def weight(work: Work) -> float:
        if has_failed(work.tokens[0]):
            return 1.0
        days = spans.length(work.days) if work.days else 0
        return max(1 / share, days / MOST_SITE_DAYS)

    runs = batched(works, order, weight)
    if (marks := progress[FLEET].due("fleet")) and FLEET not in busy:
        token, overdue = min(mark.token for mark in marks), time.time() - min(m.since for m in marks) > _FLEET_WAIT_S
        if may_start(token) and (overdue or not (runs or busy)):
            last = (progress[FLEET].span or (datetime.now(UTC).date(),))[-1]
            days = spans.hull([mark.days for mark in marks if mark.days != NO_DAYS] or [(last, last)])
            runs.insert(0, Work("fleet", days=days, tokens=(token,)))
    return runs
