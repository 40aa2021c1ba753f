"""Objects under any URL that fsspec knows."""

import glob
import re
from collections.abc import Generator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pvassets.config import Fleet, Home, SourceConfig
from pvassets.digests import digest
from pvassets.intake.clutter import is_never_data
from pvassets.intake.sources.state import Delivery, Position, SourceError
from pvassets.intake.survey import is_ignored

SITE = "{site}"
_DRIVERS = {
    "s3": "s3fs",
    "s3a": "s3fs",
    "gs": "gcsfs",
    "gcs": "gcsfs",
    "az": "adlfs",
    "abfs": "adlfs",
    "abfss": "adlfs",
}
_DRIVERS |= {"sftp": "paramiko", "ssh": "paramiko", "http": "aiohttp requests", "https": "aiohttp requests"}
# What the drivers call an object's digest, and its time of change.
_DIGESTS = ("ETag", "etag", "md5Hash", "crc32c", "Content-MD5")
_TIMES = ("LastModified", "last_modified", "Last-Modified", "updated", "mtime", "modify", "created")
_CHUNK_BYTES = 4 << 20
_MOST_NAMED = 5


class Found(NamedTuple):
    changed: str  # objects arrive in the order in which they were written
    name: str  # below the fixed start of the URL
    path: str
    site: str | None
    signature: str


def _first(info: Mapping[str, Any], keys: tuple[str, ...]) -> str:
    value = next((info[key] for key in keys if info.get(key) is not None), "")
    return f"{value:020.6f}" if isinstance(value, int | float) else str(value)


class Objects:
    """`source` has its variables filled in."""

    def __init__(self, home: Home, fleet: Fleet, source: SourceConfig, position: Position) -> None:
        self.home, self.fleet, self.source, self.position = home, fleet, source, position
        self.warning: str | None = None

    def _open(self) -> tuple[Any, str]:
        import fsspec

        url = self.source.url or ""
        url = url + "**" if url.endswith("/") else url
        if "://" not in url:
            url = str(Path(glob.escape(str(self.home.path))) / Path(url).expanduser())
        protocol = url.rpartition("::")[2].partition("://")[0]
        options = {"skip_instance_cache": True, **self.source.options}
        try:
            return fsspec.core.url_to_fs(url, **options)
        except ImportError as error:
            driver = _DRIVERS.get(protocol) or getattr(error.__cause__, "name", None) or error.name
            raise SourceError(f"{protocol}:// needs a driver. Install it with `pip install {driver}`.", True) from None

    def _site_pattern(self, pattern: str) -> re.Pattern[str]:
        """Configured ids are tried first, the longest foremost, as in `{site}_*.csv` an id may hold a `_` too."""
        from fsspec.utils import glob_translate

        ids = sorted([*self.fleet.sites, *self.fleet.problems], key=len, reverse=True)
        group = f"(?P<site>{'|'.join([*map(re.escape, ids), '[^/]+?'])})"
        translated, escaped = glob_translate(pattern), re.escape(SITE)
        return re.compile(translated.replace(escaped, group, 1).replace(escaped, "(?P=site)"))

    def _listing(self, system: Any, pattern: str) -> dict[str, Any]:
        start = re.split(r"[*?\[{]", pattern)[0]
        if start == pattern and not system.isdir(pattern):
            return {pattern: system.info(pattern)}
        listing = system.glob((f"{pattern}/**" if start == pattern else pattern).replace(SITE, "*"), detail=True)
        if not listing:  # some drivers list nothing where they are refused, and say so only when asked directly
            with suppress(FileNotFoundError):
                system.ls(start.rpartition("/")[0])
        return {path: info for path, info in listing.items() if info.get("type") != "directory"}

    def _changed(self, system: Any, pattern: str) -> Generator[Found | None, None, None]:
        root = re.split(r"[*?\[{]", pattern)[0].rpartition("/")[0]
        of_site = self._site_pattern(pattern) if SITE in pattern else None
        listing, strangers = self._listing(system, pattern), set()
        for path, info in listing.items():
            name = path.removeprefix(root).lstrip("/").partition("?")[0]
            match = of_site and of_site.match(path)
            site = match["site"] if match else self.source.site
            if any(map(is_ignored, name.split("/"))) or is_never_data(name) or (of_site and not match):
                continue
            if site and site not in self.fleet.sites:
                strangers.add(site)
                continue
            if not _first(info, (*_DIGESTS, *_TIMES)):
                info = system.info(path)
                yield None
            signature = digest(site, info.get("size"), _first(info, _DIGESTS) or _first(info, _TIMES))[:12]
            if self.position.seen.get(name) != signature:
                yield Found(_first(info, _TIMES), name, path, site, signature)
        if not listing:
            self.warning = "its url matches no object."
        elif strangers := strangers - self.fleet.problems.keys():
            named = ", ".join(map(repr, sorted(strangers)[:_MOST_NAMED])) + " and more" * (len(strangers) > _MOST_NAMED)
            self.warning = (
                f"it has objects of sites that fleet.toml lacks: {named}. They are read once those are added."
            )

    def news(self) -> Generator[bool, None, None]:
        """Yields as it goes, to show that it is alive."""
        yield from (found is not None for found in self._changed(*self._open()))

    def deliveries(self, scratch: Path) -> Generator[Delivery | None, None, None]:
        system, pattern = self._open()
        changed = []
        for found in self._changed(system, pattern):
            changed += [found] if found else []
            yield None
        for number, found in enumerate(sorted(changed)):
            path = scratch.with_suffix(f".{number}")
            try:
                with system.open(found.path, "rb") as remote, path.open("wb") as local:
                    while chunk := remote.read(_CHUNK_BYTES):
                        local.write(chunk)
                        yield None
            except FileNotFoundError:
                continue  # deleted since it was listed
            seen = {found.name: found.signature}
            yield Delivery(path, f"{self.source.name}/{found.name}", found.site, seen, self.source.flags)
