"""Renaming and removing a site. A note is written first and every step can be repeated, so a kill loses nothing."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from pvassets.config import SITE_ID, Fleet, Home, parse_fleet
from pvassets.errors import ConfigError, WarehouseError
from pvassets.intake import copies, fleet_toml, storing
from pvassets.intake.events_file import count_site_events, remove_site_events, rename_site_events
from pvassets.intake.inbox import Intake
from pvassets.intake.reading_settings import FILE_KEYS
from pvassets.intake.recovery import has_sound_rows
from pvassets.intake.register import Register, Version, place_of
from pvassets.intake.summaries import summarise
from pvassets.intake.survey import survey_folders
from pvassets.intake.unfinished import note_path
from pvassets.intake.versions import Held, by_site, day_versions, load_days, summary_path
from pvassets.warehouse import site_tables
from pvassets.warehouse.files import Files, read_json

# Drops what is kept of a site outside the warehouse's tables and register, such as its partitions.
Forget = Callable[[Home, str], None]


def trained_models(home: Home, site: str) -> list[Path]:
    return sorted(home.models.glob(f"*/{site}.npz"))


@contextmanager
def _alone(home: Home, *sites: str) -> Iterator[None]:
    files = Files(home.warehouse)
    with ExitStack() as locks:
        for scope in [("config",), ("inbox",), *(("site", site) for site in sorted(sites))]:
            locks.enter_context(files.lock(*scope))
        yield


def _all_sites(fleet: Fleet) -> list[str]:
    return [*fleet.sites, *fleet.problems]


def check_known(home: Home, site: str) -> None:
    """A site that was taken out of `fleet.toml` by hand may still have files and rows."""
    sites = _all_sites(home.fleet())
    if not SITE_ID.fullmatch(site) or (site not in sites and not _traces(home, site)):
        raise ConfigError(f"fleet.toml has no site {site!r}. Its sites: {', '.join(sites[:10]) or 'none'}.")


def _traces(home: Home, site: str) -> list[Path]:
    places = [home.inbox / site, place_of(home, site), *site_tables.folders(home, site)]
    return [place for place in places if any(path.is_file() for path in place.rglob("*"))]


def _catch_up(home: Home, site: str, is_kept: bool) -> Held:
    """Take in what waits, and refuse now whatever damage would stop the change halfway."""
    fleet = home.fleet()
    intake = Intake(home, fleet)
    intake.update(survey_folders(home, fleet, intake.registers, site))
    intake.commit()
    held = by_site(intake.registers.values(), site).get(site, [])
    needed = [(register, version) for register, version in held if is_kept or len(version.sites) > 1]
    damaged = [register.path / v.rows_name for register, v in needed if not has_sound_rows(register, v)]
    if damaged := damaged + site_tables.damaged_files(home, site if is_kept else None):
        raise WarehouseError(f"{damaged[0]} is damaged. Run `pvassets verify --repair` first.")
    return held


def _changed_config(home: Home, old: str, new: str | None, also_named: list[str]) -> str:
    text = home.config_text()
    if old not in _all_sites(parse_fleet(text)):
        return text
    if new is None:
        return fleet_toml.without_site(text, old)
    text = fleet_toml.with_site_renamed(text, old, new)
    return fleet_toml.with_sites(text, {new: {"also_named": also_named}}) if also_named else text


def _change(home: Home, old: str, new: str | None, also_named: list[str], forget: Forget) -> None:
    _changed_config(home, old, new, also_named)  # fails, if at all, before anything is touched
    Files(home.warehouse).write_json(note_path(home), {"old": old, "new": new, "also_named": also_named})
    _finish(home, forget)


def rename_site(home: Home, old: str, new: str, forget: Forget) -> None:
    check_known(home, old)
    if not SITE_ID.fullmatch(new):
        raise ConfigError(f"{new!r} is no valid id. Use letters, digits, '_', '.' and '-', a letter or digit first.")
    with _alone(home, *{old, new}):
        fleet = home.fleet()
        if old not in fleet.sites:
            raise ConfigError(fleet.problems.get(old, f"fleet.toml has no site {old!r}. Put it back, then rename it."))
        if taken := next((site for site in _all_sites(fleet) if site.lower() == new.lower()), None):
            way = "Go by way of a third id." if taken == old != new else "Choose another id, or remove that site first."
            raise ConfigError(f"There is a site {taken!r} already. {way}")
        if traces := _traces(home, new):
            raise ConfigError(f"{traces[0]} holds files of a site {new!r}. Run `pvassets site remove {new}` first.")
        held = _catch_up(home, old, is_kept=True)
        # Files that name the site go on doing so by its old id.
        is_named = any(r.folder != old or len(v.sites) + len(v.strangers) > 1 for r, v in held)
        _change(home, old, new, [*fleet.sites[old].also_named, old] if is_named else [], forget)


def remove_site(home: Home, site: str, forget: Forget) -> None:
    check_known(home, site)
    with _alone(home, site):
        _catch_up(home, site, is_kept=False)
        _change(home, site, None, [], forget)


def finish_change(home: Home, forget: Forget) -> tuple[str, str | None] | None:
    """Finish a rename or a removal that was cut short, and return its old and new id."""
    note = read_json(note_path(home))
    with _alone(home, *filter(None, [note.get("old"), note.get("new")])):
        if not note_path(home).exists():
            return None  # it was under way, and has ended
        _finish(home, forget)
    return note["old"], note["new"]


def _finish(home: Home, forget: Forget) -> None:
    note = read_json(note_path(home))
    old, new = note["old"], note["new"]
    config = _changed_config(home, **note)
    if new:
        _move(home, old, new, parse_fleet(config))
    else:
        _remove(home, old)
    summary_path(home, old).unlink(missing_ok=True)
    forget(home, old)
    fleet_toml.save_config(home, config)
    note_path(home).unlink()
    Intake(home, home.fleet()).commit()


def _move_folder(old: Path, new: Path) -> None:
    if old.exists():
        shutil.rmtree(new, ignore_errors=True)  # it holds no file
        old.rename(new)


def _move(home: Home, old: str, new: str, fleet: Fleet) -> None:
    files = Files(home.warehouse)
    _move_folder(home.inbox / old, home.inbox / new)
    _move_folder(place_of(home, old), place_of(home, new))
    registers = Register.load_all(home).values()
    for register in registers:
        moving = [version for version in register.versions.values() if old in version.sites]
        for version in moving:
            with files.scratch() as rows, files.explaining(register.path):
                stored = storing.scan_rows(register.path / version.rows_name)
                storing.write_rows(stored.with_columns(pl.col("site").replace(old, new)).collect_batches(), rows)
                moved = replace(storing.with_rows(version, fleet, rows), reason=version.reason)
                files.install(rows, register.path / moved.rows_name)
            register.put(moved)
        if moving:
            register.save()
    if days := load_days(home, old):  # it knows the days that are yet to be emptied
        summarise(home, new, by_site(registers, new).get(new, []), days)
    site_tables.rename(home, old, new)
    for model in trained_models(home, old):
        model.replace(model.with_name(f"{new}.npz"))
    rename_site_events(home, old, new)


def _rescue(home: Home, register: Register, version: Version, root: Register) -> None:
    """Move a file that also feeds other sites out of a folder that is about to go, with the settings that read it."""
    files, settings = Files(home.warehouse), home.fleet().sites.get(register.folder)
    own = {key: getattr(settings, key) for key in FILE_KEYS if settings and key not in ("clock", "stamps")}
    columns = {**own.get("columns", {}), **version.flags.get("columns", {})}
    flags = {key: value for key, value in {**own, **version.flags, "columns": columns}.items() if value}
    moved = replace(version, name=register.label(version), origin="source", flags=flags, seen=None)
    copies.relabel(files, register.path / version.copy_name, moved, root.path / moved.copy_name)
    with files.replacing(root.path / moved.rows_name) as rows:
        shutil.copyfile(register.path / version.rows_name, rows)
    root.discarded.add(version.id)
    root.put(moved)


def _remove(home: Home, site: str) -> None:
    files, registers = Files(home.warehouse), Register.load_all(home)
    own = registers.pop(site, None)
    if own and (shared := [version for version in own.versions.values() if version.sites.keys() - {site}]):
        root = registers.setdefault("", Register(home, ""))
        for version in shared:
            _rescue(home, own, version, root)
        root.save()
    for register in registers.values():
        naming = [version for version in register.versions.values() if site in (*version.sites, *version.strangers)]
        for version in naming:
            version.without = sorted({*version.without, site})
            version.strangers = [other for other in version.strangers if other != site]
            version.sites.pop(site, None)
            copies.relabel(files, register.path / version.copy_name, version, register.path / version.copy_name)
        if naming:
            register.save()
    if (home.inbox / site).is_symlink():
        (home.inbox / site).unlink()  # what it points at is not the home's
    # Set aside at one stroke, as half a register would be taken for a damaged one.
    bin_ = home.warehouse / "_tmp" / f"removed-{site}"
    bin_.parent.mkdir(exist_ok=True)
    _move_folder(place_of(home, site), bin_)
    for folder in (bin_, home.inbox / site):
        if folder.exists():
            shutil.rmtree(folder)
    site_tables.remove(home, site)
    for model in trained_models(home, site):
        model.unlink()
    remove_site_events(home, site)


def what_goes(home: Home, site: str) -> list[str]:
    """What `remove_site` would delete, in words."""
    inbox = home.inbox / site
    stored = [name for name in Register.load(home, site).stored if name.endswith(".gz")]
    days = sorted(day_versions(home, site))
    counts = {
        f"files in {inbox}": 0 if inbox.is_symlink() else sum(path.is_file() for path in inbox.rglob("*")),
        "stored copies of files, archived ones too": len(stored),
        f"days of readings{f', {days[0]} to {days[-1]}' if days else ''}": len(days),
        "tables with rows of it": len(site_tables.folders(home, site)),
        "trained models": len(trained_models(home, site)),
        "rows of events.csv": count_site_events(home, site),
    }
    return ["its settings in fleet.toml", *(f"{what}: {count:,}" for what, count in counts.items() if count)]
