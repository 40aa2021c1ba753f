"""Which site each row belongs to, and what the file says about it."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection

from pvassets.config import SITE_ID
from pvassets.digests import digest
from pvassets.readers.cells import Cells
from pvassets.readers.context import Context, listed, quoted
from pvassets.readers.dates import plain_letters

SiteIds = dict[str | None, str]
_FACT_RANGES = {"latitude": (-90, 90), "longitude": (-180, 180), "capacity_kw": (0.001, 1e8)}
_NOT_IN_AN_ID = re.compile(r"[^A-Za-z0-9_.-]+")
_TELLING_CATEGORIES = ("Ll", "Lu", "Lt", "Lo", "Lm", "Nd", "Nl", "No", "So")  # letters, digits and pictures
_LONGEST_STEM = 90  # an id has 100 characters at most, with its digest
# Stored ids are made of these, so they must never change. Letters with accents have lost them before.
_LETTERS = """
    αa βv γg δd εe ζz ηi θth ιi κk λl μm νn ξx οo πp ρr σs ςs τt υy φf χch ψps ωo аa бb вv гg дd еe жzh зz иi кk лl мm
    нn оo пp рr сs тt уu фf хkh цts чch шsh щshch ъ ыy ь эe юyu яya іi єye ґg јj љlj њnj ђdj ћc џdz
    øo æae œoe łl đd ðd þth
"""
_SMALL = {pair[0]: pair[1:] for pair in _LETTERS.split()}
_SPELLINGS = str.maketrans(
    {letter.upper(): latin.capitalize() for letter, latin in _SMALL.items()} | _SMALL | {"ß": "ss", "\u0131": "i"}
)


def _is_latin(character: str) -> bool:
    return character.isascii() or unicodedata.name(character, "").startswith("LATIN")


def as_id(name: str, sites: Collection[str] = ()) -> str:
    """A site's id from its name. Where letters cannot be kept, a digest keeps different names apart."""
    if SITE_ID.fullmatch(name):
        return name
    plain = plain_letters(name)
    lost = [c for c in plain if not c.isascii() and unicodedata.category(c) in _TELLING_CATEGORIES]
    bare = _NOT_IN_AN_ID.sub("-", plain).strip("-_.")
    # Ids were once made by leaving out letters such as ø, and a fleet that has such an id keeps it.
    if not lost or (bare in sites and all(map(_is_latin, lost))):
        return bare
    spelled = _NOT_IN_AN_ID.sub("-", plain.translate(_SPELLINGS)).strip("-_.")[:_LONGEST_STEM]
    stem = spelled if re.search("[A-Za-z]", spelled) else f"site-{spelled}".rstrip("-")
    return f"{stem}-{digest(' '.join(unicodedata.normalize('NFC', name).split()))[:8]}"


def site_ids(cells: Cells, context: Context) -> SiteIds:
    """The site id for each value of the site column."""
    other_names = {name: site.id for site in context.sites.values() for name in site.also_named}
    own = {name: as_id(name, context.sites) for name in cells.sites if name is not None}
    stated = {name: found for name in own if (found := other_names.get(name) or other_names.get(own[name]))}
    ids = own | stated
    if len(ids) < 2:
        known = next((site for site in ids.values() if site in context.sites), context.settings.id)
        return dict.fromkeys([None, *ids], known)
    if None in cells.sites:
        raise context.refusal("the row names no site, though others do. Fill in its site.", cells.sites[None])
    made = {name: site for name, site in own.items() if name not in stated}
    uses = Counter(site.lower() for site in made.values())
    for name, site in made.items():
        if not SITE_ID.fullmatch(site):
            cause = f"the site {quoted(name)} gives no id. Rename it, with letters or digits, at most 100."
            raise context.refusal(cause, cells.sites[name])
        if uses[site.lower()] > 1:
            twins = listed(other for other in ids if ids[other].lower() == site.lower())
            cause = f"the sites {twins} differ by case or punctuation alone. Spell them alike, or rename one."
            raise context.refusal(cause, cells.sites[name])
    if changed := [name for name, site in made.items() if site != name]:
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
