"""Turning what is due into runs. `pvassets run` and the sensor share this, so they do the same work."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from pvassets import spans
from pvassets.planning.due import Work

# Every run pays for its start, so neighbouring sites with the same work share one, up to these sizes.
MOST_SITES = 25
MOST_SITE_DAYS = 2000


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
    works: Sequence[Work], order: Sequence[str], busy: int, has_failed: Callable[[str], bool], lanes: int
) -> list[Work]:
    """The runs for single sites' `works`, shared out over `lanes` beside the `busy` sites that are in a run.

    `has_failed` judges a token: work that has failed runs alone, so that one bad site holds up no other.
    """
    share = min(MOST_SITES, max(1, -(-(len(works) + busy) // lanes)))

    def weight(work: Work) -> float:
        if work.alone or has_failed(work.tokens[0]):
            return 1.0
        days = spans.length(work.days) if work.days else 0
        return max(1 / share, days / MOST_SITE_DAYS)

    return batched(works, order, weight)
