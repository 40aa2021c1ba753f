"""`pvassets add`."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvassets.cli.reading_flags import add_reading_flags, site_table
from pvassets.cli.text import printable
from pvassets.config import SITE_ID, Home, parse_fleet, parse_site
from pvassets.errors import ConfigError, PvassetsError

if TYPE_CHECKING:
    from pvassets.intake.adding import Added, Adding
    from pvassets.intake.listing import Listing
    from pvassets.intake.register import Version

HELP = "take files or folders into a site's inbox, creating the home and the site if they are new"
_FACTS = ("latitude", "longitude", "tilt", "azimuth", "capacity_kw", "dc_capacity_kw")
# Describing a file costs a cleaning of its readings, and nobody reads more lines than these.
_MOST_DESCRIBED = 200
_MOST_SITES_NAMED = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path, help="a file, or a folder of them")
    parser.add_argument("--site", metavar="ID", help="the site's id; not needed for files with a `site` column")
    meter = parser.add_mutually_exclusive_group()
    meter.add_argument("--panel", metavar="NAME", help="the files measure this part of the site, such as one roof")
    meter.add_argument(
        "--whole-site", dest="panel", action="store_const", const="", help="they measure all of it, whatever they say"
    )
    add_reading_flags(parser)
    facts = parser.add_argument_group("what you know of the site (optional)")
    for key in _FACTS:
        facts.add_argument(f"--{key.replace('_', '-')}", type=float, metavar="N")


def _checked_flags(args: argparse.Namespace) -> dict[str, Any]:
    """A mistake is found before anything is created."""
    from pvassets.intake.adding import with_settings

    if args.site is not None and not SITE_ID.fullmatch(args.site):
        raise ConfigError(
            f"--site {args.site!r} is no valid id. Use letters, digits, '_', '.' and '-', a letter or digit first."
        )
    given = site_table(args) | {key: getattr(args, key) for key in _FACTS if getattr(args, key) is not None}
    text = args.home.config_text() if args.home.config.exists() else ""
    parse_fleet(text)
    parse_site(args.site or "ID", given, {"timezone": "UTC"})
    with_settings(text, args.site, {key: value for key, value in given.items() if key == "timezone"})
    return given if args.panel is None else given | {"panel": args.panel.strip()}


def _say(text: str, *, wrong: str = "") -> None:
    print(printable(f"{wrong}: {text}" if wrong else text), file=sys.stderr if wrong else sys.stdout, flush=True)


def _report(adding: "Adding", added: "Added", version: "Version", in_full: bool) -> None:
    from pvassets.intake.reading_settings import sites_with_flags, with_flags
    from pvassets.readers.summary import describe

    register = adding.intake.registers[adding.folder]
    target = register.inbox_path(version.name)
    if sites := added.new_sites:
        more = f" and {len(sites) - _MOST_SITES_NAMED:,} more" * (len(sites) > _MOST_SITES_NAMED)
        _say(f"Added the site{'s' * (len(sites) > 1)} {', '.join(sites[:_MOST_SITES_NAMED])}{more}, named in the file.")
    _say(f"{target} is there already." if added.was_there else f"Added {target}")
    if added.has_earlier_version and not added.was_there:
        _say(f"  Its earlier version is kept. To take this one back: pvassets forget --last {register.label(version)}")
    if added.refusal:
        _say(f"this will be refused until it is mended: {added.refusal}", wrong="warning")
    elif added.reading and in_full:
        settings, fleet = with_flags(adding.settings, version.flags), adding.intake.fleet
        for line in [*describe(added.reading, settings, sites_with_flags(fleet, version.flags)), *version.notes]:
            _say(f"  {line}")


def _report_effects(listing: "Listing", label: str, version: "Version") -> None:
    effects = {site: said for site in version.sites if (said := listing.effects(version, site))}
    for site, said in list(effects.items())[:_MOST_SITES_NAMED]:
        _say(f"{label}{f', site {site}' * (len(version.sites) > 1)}: {' '.join(said)}")
    if len(effects) > _MOST_SITES_NAMED:
        _say(f"{label}: likewise for {len(effects) - _MOST_SITES_NAMED:,} more sites; see the table inbox_files.")


def run(args: argparse.Namespace) -> int:
    from pvassets.intake.adding import Adding, candidates
    from pvassets.readers.context import counted, listed
    from pvassets.warehouse.catalog import check_format
    from pvassets.warehouse.files import Files

    home: Home = args.home
    wanted = candidates(args.files, home, keep_subfolders=args.site is not None)
    if not wanted:
        raise PvassetsError(f"{args.files[0]} holds no files.")
    check_format(home)
    given, files = _checked_flags(args), Files(home.warehouse)
    versions, clutter, failed = list["Version"](), list[str](), False
    with files.lock("config"), files.lock("inbox"):
        adding = Adding(home, args.site, given)
        for change in adding.settle(wanted):
            _say(change)
        for file in wanted:
            added = adding.add(file)
            if added.version:
                versions.append(added.version)
                _report(adding, added, added.version, in_full=len(versions) <= _MOST_DESCRIBED)
            elif added.refusal:
                failed |= not file.from_folder
                _say(f"not added: {added.refusal}", wrong="warning" if file.from_folder else "error")
            else:
                clutter.append(file.name)
        listing = adding.intake.commit()
    for version in versions:
        _report_effects(listing, adding.intake.registers[adding.folder].label(version), version)
    if clutter:
        _say(f"Passed over {counted(len(clutter), 'file')} with no telemetry: {listed(clutter, 5)}.")
    if not versions:
        raise PvassetsError("No file was added.")
    print("Next: pvassets run" + ("" if home == Home.locate() else f" --home {home.path}"))
    return int(failed)
