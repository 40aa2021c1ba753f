"""`pvassets add`."""

import argparse
import filecmp
import os
import shutil
import sys
from pathlib import Path
from typing import Any

from pvassets.cli.reading_flags import add_reading_flags, site_table
from pvassets.cli.text import printable
from pvassets.config import SITE_ID, Home, parse_fleet, site_key
from pvassets.errors import ConfigError, PvassetsError, ReadError

HELP = "copy files into a site's inbox, creating the home and the site if they are new"
_FACTS = ("latitude", "longitude", "tilt", "azimuth", "capacity_kw")
# Files are tried out here only to warn early and to find the sites in them; past this many, the run does it.
_MOST_TRIED = 200


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path)
    parser.add_argument("--site", metavar="ID", help="the site's id; not needed for files with a `site` column")
    add_reading_flags(parser)
    facts = parser.add_argument_group("what you know of the site (optional)")
    for key in _FACTS:
        facts.add_argument(f"--{key.replace('_', '-')}", type=float, metavar="N")


def run(args: argparse.Namespace) -> int:
    from pvassets.warehouse.catalog import check_format
    from pvassets.warehouse.files import Files

    home: Home = args.home
    for path in args.files:
        if not path.is_file():
            raise PvassetsError(f"{path} {'is no file; name the files in it' if path.exists() else 'does not exist'}.")
    check_format(home)
    given = site_table(args) | {key: getattr(args, key) for key in _FACTS if getattr(args, key) is not None}
    _with_settings(home, args.site, given)  # a mistake is found before anything is created
    files = Files(home.warehouse)
    with files.lock("config"):
        text, changes = _with_settings(home, args.site, given)
        text = _with_named_sites(text, args.files, args.site)
        files.write(home.config, text.encode())
    for change in changes:
        print(printable(change))
    taken: set[str] = set()
    for path in args.files:
        print(printable(_copy(path, home.inbox / (args.site or ""), taken)))
    print("Next: pvassets run" + ("" if home == Home.locate() else f" --home {home.path}"))
    return 0


def _set(text: str, site: str | None, values: dict[str, Any]) -> tuple[str, list[str]]:
    """`text` with these values in a site's table, or in the defaults; comments and layout are kept."""
    import tomlkit

    document, changes = tomlkit.parse(text), []
    parent = document if site is None else document.setdefault("sites", tomlkit.table(is_super_table=True))
    name = "defaults" if site is None else site
    if name not in parent:
        parent[name] = tomlkit.inline_table() if isinstance(parent, tomlkit.items.InlineTable) else tomlkit.table()
    table = parent[name]
    for key, value in values.items():
        if key == "columns":
            table.setdefault(key, tomlkit.inline_table()).update(value)
            continue
        if table.get(key, value) != value:
            place = "defaults" if site is None else site_key(site)
            changes.append(f"Changed {place}.{key} from {table[key]} to {value}, for the files added before too.")
        table[key] = value
    return tomlkit.dumps(document), changes


def _with_settings(home: Home, site: str | None, given: dict[str, Any]) -> tuple[str, list[str]]:
    before = home.config_text() if home.config.exists() else ""
    fleet = parse_fleet(before)
    if site is None and fleet.sites and given:
        raise ConfigError("Without --site, these flags would change every site. Add --site ID, or edit [defaults].")
    if site is not None and not SITE_ID.fullmatch(site):
        raise ConfigError(
            f"--site {site!r} is no valid id. Use letters, digits, '_', '.' and '-', a letter or digit first."
        )
    text, changes = _set(before, site, given) if site or given else (before, [])
    if problem := parse_fleet(text).problems.get(site or ""):
        if ".timezone is missing" in problem:
            problem = f"The new site {site!r} needs its time zone. Add a flag such as --timezone America/Denver."
        raise ConfigError(problem)
    return text, changes


def _with_named_sites(text: str, paths: list[Path], site: str | None) -> str:
    """Try the files out, warn of those that would be refused, and add the sites that they name."""
    from pvassets.readers import read_file

    for path in paths[:_MOST_TRIED]:
        fleet = parse_fleet(text)
        settings = fleet.sites[site] if site else fleet.unsorted
        named: set[str] = set()
        try:
            reading = read_file(path, settings, sites=fleet.sites, name=path.name)
            for batch in reading.batches():
                named.update(batch["site"].unique())
                if named == {site}:
                    break
        except ReadError as error:
            if site is None:
                raise
            print(printable(f"warning: this will be refused until it is mended: {error}"), file=sys.stderr)
            continue
        if "" in named:
            raise ConfigError(f"{path.name} does not name its sites. Add --site ID.")
        for new in sorted(named - fleet.sites.keys() - fleet.problems.keys()):
            shared = {"timezone": settings.timezone, "clock": settings.clock} if site else {}
            values = {key: value for key, value in shared.items() if value} | reading.site_facts.get(new, {})
            text, _ = _set(text, new, values)
            if problem := parse_fleet(text).problems.get(new):
                raise ConfigError(
                    f"{path.name} names the site {new!r}, which cannot be added (--timezone given?). {problem}"
                )
            print(f"Added the site {new}, which {printable(path.name)} names.")
    return text


def _copy(source: Path, folder: Path, taken: set[str]) -> str:
    from pvassets.intake.survey import is_ignored

    name, number = f"_{source.name}.data" if is_ignored(source.name) else source.name, 1
    while name in taken:  # two files of one name, from different folders
        number += 1
        name = f"{source.stem}-{number}{source.suffix}"
    taken.add(name)
    target = folder / name
    existed = target.exists()
    if existed and filecmp.cmp(source, target, shallow=False):
        return f"{target} is there already."
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = folder / f".{name}.part"
    try:
        shutil.copyfile(source, unfinished)
        # The time of writing ranks overlapping files, so it is kept.
        os.utime(unfinished, ns=(source.stat().st_atime_ns, source.stat().st_mtime_ns))
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)
    return f"{'Replaced' if existed else 'Added'} {target}"
