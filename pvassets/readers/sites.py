"""Which site each row belongs to, and what the file says about it."""

import re
from collections import Counter, defaultdict

from pvassets.config import SITE_ID
from pvassets.readers.cells import Cells
from pvassets.readers.context import Context, listed, quoted
from pvassets.readers.dates import plain_letters

SiteIds = dict[str | None, str]
_FACT_RANGES = {"latitude": (-90, 90), "longitude": (-180, 180), "capacity_kw": (0.001, 1e8)}


def _as_id(name: str) -> str:
    return name if SITE_ID.fullmatch(name) else re.sub(r"[^A-Za-z0-9_.-]+", "-", plain_letters(name)).strip("-_.")


def site_ids(cells: Cells, context: Context) -> SiteIds:
    """The site id for each value of the site column."""
    ids = {name: _as_id(name) for name in cells.sites if name is not None}
    if len(ids) < 2:
        known = next((site for site in ids.values() if site in context.sites), context.settings.id)
        return dict.fromkeys([None, *ids], known)
    if None in cells.sites:
        raise context.refusal("the row names no site, though others do. Fill in its site.", cells.sites[None])
    uses = Counter(site.lower() for site in ids.values())
    for name, site in ids.items():
        if not SITE_ID.fullmatch(site):
            cause = f"the site {quoted(name)} gives no id. Rename it, with Latin letters, digits, '_', '.' and '-'."
            raise context.refusal(cause, cells.sites[name])
        if uses[site.lower()] > 1:
            twins = listed(other for other in ids if ids[other].lower() == site.lower())
            cause = f"the sites {twins} differ by case or punctuation alone. Spell them alike, or rename one."
            raise context.refusal(cause, cells.sites[name])
    if changed := [name for name, site in ids.items() if site != name]:
        context.note(f"Site names became ids: {listed(changed, 3)} are {listed(map(ids.get, changed), 3)}.")
    return dict(ids.items())


def site_facts(cells: Cells, ids: SiteIds) -> dict[str, dict[str, float]]:
    """Coordinates and capacity, where all of a site's rows agree on them."""
    stated: dict[tuple[str, str], set[float]] = defaultdict(set)
    for name, fact, value in cells.facts:
        if name in ids:
            stated[ids[name], fact].add(value)
    facts: dict[str, dict[str, float]] = {}
    for (site, fact), (value, *others) in sorted(stated.items()):
        low, high = _FACT_RANGES[fact]
        of_a_panel = fact == "capacity_kw" and len(cells.panels) > 1
        if not others and low <= value <= high and value != 0 and not of_a_panel:
            facts.setdefault(site, {})[fact] = value
    return facts
