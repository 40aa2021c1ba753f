"""Adding files by name: their flags, the sites that they name, and their place in the inbox and the register."""

import filecmp
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pvassets.config import Home, SiteConfig, parse_fleet, site_key
from pvassets.errors import ConfigError, PvassetsError, ReadError
from pvassets.intake import copies, fleet_toml, storing
from pvassets.intake.arrivals import StillWritten, stamp_of
from pvassets.intake.clutter import is_clutter, is_never_data
from pvassets.intake.inbox import Intake
from pvassets.intake.reading_settings import FILE_KEYS, folder_settings
from pvassets.intake.register import Version
from pvassets.intake.survey import is_ignored, survey_folders
from pvassets.intake.versions import by_site
from pvassets.readers import Reading


@dataclass(frozen=True)
class Candidate:
    path: Path
    name: str  # below its folder of the inbox
    from_folder: bool


@dataclass
class Added:
    """What became of a candidate. It has no `version` if it was left out: for a `refusal`, or as clutter."""

    version: Version | None = None
    refusal: str | None = None
    reading: Reading | None = None
    was_there: bool = False
    has_earlier_version: bool = False
    new_sites: list[str] = field(default_factory=list)


def _files_in(folder: Path, home: Home) -> Iterator[Path]:
    """A folder may hold the home, whose own files are none of the user's."""
    own = {home.config, home.events, home.inbox, home.warehouse, home.report, home.models, home.dagster}
    for root, folders, names in os.walk(folder):
        place = Path(root).resolve()
        folders[:] = [name for name in folders if not name.startswith(".") and place / name not in own]
        yield from (path for name in names if place / name not in own and (path := Path(root, name)).is_file())


def candidates(paths: Sequence[Path], home: Home, keep_subfolders: bool) -> list[Candidate]:
    """Named files in the order given, and a folder's in the order in which they were written."""
    found: list[tuple[Path, Path, bool]] = []
    for path in paths:
        if path.is_dir():
            inside = sorted(_files_in(path, home), key=lambda file: (file.stat().st_mtime_ns, file))
            found += [(file, file.relative_to(path if keep_subfolders else file.parent), True) for file in inside]
        elif path.is_file():
            found.append((path, Path(f"_{path.name}.data" if is_ignored(path.name) else path.name), False))
        else:
            raise PvassetsError(f"{path} {'is neither a file nor a folder' if path.exists() else 'does not exist'}.")
    named: dict[str, Candidate] = {}
    for path, wanted, from_folder in found:
        name, number = wanted.as_posix(), 1
        while name in named and named[name].path != path:  # two files of one name, from different folders
            number += 1
            name = wanted.with_stem(f"{wanted.stem}-{number}").as_posix()
        named[name] = Candidate(path, name, from_folder)
    return list(named.values())


def _differing(flags: Mapping[str, Any], site: SiteConfig) -> dict[str, Any]:
    """The flags that say something else than the site's settings. The others follow `fleet.toml`."""
    own = {key: value for key, value in flags.items() if key != "columns" and getattr(site, key, None) != value}
    columns = {header: name for header, name in flags.get("columns", {}).items() if site.columns.get(header) != name}
    return own | ({"columns": columns} if columns else {})


def _unset(flags: Mapping[str, Any], site: SiteConfig) -> dict[str, Any]:
    blank = SiteConfig(site.id, site.timezone)
    unset = {key: value for key, value in flags.items() if getattr(site, key) == getattr(blank, key)}
    columns = {header: name for header, name in flags.get("columns", {}).items() if header not in site.columns}
    return unset | ({"columns": columns} if columns else {})


def with_settings(text: str, site: str | None, values: Mapping[str, Any]) -> str:
    """`fleet.toml` with these values for a site. With no site they are the defaults, but only of a new fleet."""
    if site is None:
        text = fleet_toml.with_defaults(text, values) if values and not parse_fleet(text).sites else text
    else:
        text = fleet_toml.with_sites(text, {site: values})
    if problem := parse_fleet(text).problems.get(site or ""):
        if ".timezone is missing" in problem:
            problem = f"The new site {site!r} needs its time zone. Add a flag such as --timezone America/Denver."
        raise ConfigError(problem)
    return text


def _place(source: Path, target: Path) -> None:
    if target.is_file() and filecmp.cmp(source, target, shallow=False):
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    unfinished = target.with_name(f".{os.getpid()}.part")
    try:
        shutil.copyfile(source, unfinished)
        os.utime(unfinished, ns=(source.stat().st_atime_ns, source.stat().st_mtime_ns))
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)


class Adding:
    """One `pvassets add`. The caller holds the locks "config" and "inbox", and ends with `intake.commit`."""

    def __init__(self, home: Home, site: str | None, given: Mapping[str, Any]) -> None:
        self.home, self.site, self.folder = home, site, site or ""
        self.flags = {key: value for key, value in given.items() if key in (*FILE_KEYS, "panel")}
        self.facts = {key: value for key, value in given.items() if key not in self.flags}
        self._text = home.config_text() if home.config.exists() else ""
        self.intake = Intake(home, parse_fleet(self._text))

    def _use(self, text: str) -> None:
        fleet_toml.save_config(self.home, text)
        self._text = text
        self.intake.arrivals.use(parse_fleet(text))

    def _catch_up(self) -> None:
        """What waits in the folder arrived earlier, and must be kept before a file of its name takes its place."""
        surveys = survey_folders(self.home, self.intake.fleet, self.intake.registers, self.folder)
        for survey in surveys:
            survey.changed |= survey.unsettled
        self.intake.update(surveys)

    def _new_defaults(self, site: SiteConfig | None, files: Sequence[Candidate]) -> dict[str, Any]:
        """The reading flags that go into `fleet.toml`: those that can change nothing of the site's other files."""
        flags = {key: value for key, value in self.flags.items() if key != "panel"}
        if site is None or not flags:
            return flags
        register = self.intake.changing(self.folder)
        held = [version for _, version in by_site(self.intake.registers.values(), site.id).get(site.id, [])]
        adding = {copies.digest_of(file.path) for file in files if os.access(file.path, os.R_OK)}
        others = [v for v in [*register.versions.values(), *held] if v.content not in adding and not v.clutter]
        return {} if any(version.rows for version in others) else _unset(flags, site) if others else flags

    def settle(self, files: Sequence[Candidate]) -> list[str]:
        """Write the site's settings, and say what that changes."""
        self._catch_up()
        before = self.intake.fleet.sites.get(self.folder)
        values = self.facts | self._new_defaults(before, files)
        if (text := with_settings(self._text, self.site, values)) != self._text or not self.home.config.exists():
            self._use(text)
            self._catch_up()
        said = [
            f"Changed {site_key(before.id)}.{key} from {old} to {value}, for the files added before too."
            for key, value in values.items()
            if before and key != "columns" and (old := getattr(before, key)) not in (None, value)
        ]
        if own := sorted(_differing(self.flags, self.settings).keys() - {"panel"}):
            said.append(
                f"The flags for {', '.join(own)} hold for these files alone. For all of a site's files, "
                f"set them under [{site_key(self.folder) if self.site else 'defaults'}] in fleet.toml."
            )
        return said

    @property
    def settings(self) -> SiteConfig:
        return folder_settings(self.intake.fleet, self.folder) or self.intake.fleet.unsorted

    def _flags_of(self, file: Candidate) -> dict[str, Any]:
        """The given flags, over those that the same content came with before."""
        try:
            same = self.intake.changing(self.folder).with_content(copies.digest_of(file.path))
        except OSError as error:
            raise PvassetsError(f"{file.path}: cannot be opened ({error.strerror}). Mend its permissions.") from None
        before = max(same, key=lambda version: version.name == file.name).flags if same else {}
        columns = {**before.get("columns", {}), **self.flags.get("columns", {})}
        return _differing({**before, **self.flags, "columns": columns}, self.settings)

    def _add_named_sites(self, file: Candidate, reading: Reading) -> list[str]:
        fleet = self.intake.fleet
        named = {site for batch in reading.batches() for site in batch["site"].unique()}
        if "" in named:
            raise ConfigError(f"{file.path.name} does not name its sites. Add --site ID.")
        if not (new := sorted(named - fleet.sites.keys() - fleet.problems.keys())):
            return []
        shared = {"timezone": self.settings.timezone, "clock": self.settings.clock} if self.site else self.facts
        shared = {key: value for key, value in shared.items() if value is not None}
        if not self.site and not fleet.sites:
            shared = {}  # they are the defaults
        text = fleet_toml.with_sites(self._text, {site: shared | reading.site_facts.get(site, {}) for site in new})
        problems = parse_fleet(text).problems
        if wrong := next((site for site in new if site in problems), None):
            raise ConfigError(
                f"{file.path.name} names the site {wrong!r}, which cannot be added (--timezone given?). "
                + problems[wrong]
            )
        self._use(text)
        return new

    def add(self, file: Candidate) -> Added:
        if is_never_data(file.name) or (file.from_folder and any(map(is_ignored, file.name.split("/")))):
            return Added()
        register, added = self.intake.changing(self.folder), Added()
        try:
            trial = Version(file.name, "", "add", flags=self._flags_of(file))
            added.reading = storing.read_version(register, self.intake.fleet, trial, file.path)
            if new_sites := self._add_named_sites(file, added.reading):
                added = Added(new_sites=new_sites)
                added.reading = storing.read_version(register, self.intake.fleet, trial, file.path)
        except ReadError as error:
            if is_clutter(file.path, file.name, error):
                return Added()
            if file.from_folder or not self.site:
                return Added(refusal=str(error))
        except PvassetsError as error:
            return Added(refusal=str(error))
        before = [version for version in register.history(trial.file) if version.rows or version.seen]
        try:
            version = self.intake.arrivals.arrive(register, file.name, file.path, "add", trial.flags, added.reading)
        except StillWritten as error:
            return Added(refusal=str(error))
        _place(file.path, register.inbox_path(file.name))
        added.was_there = any(old.id == version.id and old.seen and old.flags == version.flags for old in before)
        added.has_earlier_version = any(old.rows and old.id != version.id for old in register.history(trial.file))
        self.intake.mark_present(register, version, stamp_of(register.inbox_path(file.name)))
        added.version, added.refusal = version, version.reason
        return added
