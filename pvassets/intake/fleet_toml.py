"""Edits to the text of `fleet.toml` that keep the user's comments and layout."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from pvassets.config import Home, site_key
from pvassets.errors import ConfigError
from pvassets.warehouse.files import Files


def save_config(home: Home, text: str) -> None:
    """The caller holds the lock "config"."""
    Files(home.warehouse).write(home.config.resolve(), text.encode())


def _update(parent: Any, name: str, values: Mapping[str, Any]) -> None:
    if name not in parent:
        parent[name] = tomlkit.inline_table() if isinstance(parent, InlineTable) else tomlkit.table()
    for key, value in values.items():
        if key == "columns":
            parent[name].setdefault(key, tomlkit.inline_table()).update(value)
        else:
            parent[name][key] = value


def with_defaults(text: str, values: Mapping[str, Any]) -> str:
    document = tomlkit.parse(text)
    _update(document, "defaults", values)
    return tomlkit.dumps(document)


def _table_text(site: str, values: Mapping[str, Any]) -> str:
    holder = tomlkit.document()
    _update(holder, "site", values)
    return f"[{site_key(site)}]\n" + tomlkit.dumps(holder).partition("\n")[2]


def with_sites(text: str, tables: Mapping[str, Mapping[str, Any]]) -> str:
    """`text` with these values in these sites' tables. New tables are appended, which is quick for thousands."""
    known = tomllib.loads(text).get("sites", {})
    new = [_table_text(site, values) for site, values in tables.items() if site not in known]
    if new:
        with suppress(tomllib.TOMLDecodeError):  # `sites` is an inline table
            longer = "\n".join([text.rstrip("\n") + "\n"] * bool(text.strip()) + new)
            text, known = longer, tomllib.loads(longer)["sites"]
    edits = {
        site: values
        for site, values in tables.items()
        if site not in known or any(known[site].get(key) != value for key, value in values.items())
    }
    if not edits:
        return text
    document = tomlkit.parse(text)
    sites = document["sites"]
    for site, values in edits.items():
        _update(sites, site, values)
    return tomlkit.dumps(document)


def with_site_renamed(text: str, old: str, new: str) -> str:
    """Only the id changes, wherever it is a key of `sites`: that is told by what each replacement does."""
    wanted = tomllib.loads(text)
    wanted["sites"][new] = wanted["sites"].pop(old)
    spelled, key = rf"""(?:"{re.escape(old)}"|'{re.escape(old)}'|{re.escape(old)})""", site_key(new).partition(".")[2]
    under_sites = rf"""(?m)^([ \t]*\[?[ \t]*["']?sites["']?[ \t]*\.[ \t]*){spelled}(?=[ \t]*[].=])"""
    for pattern in (under_sites, rf"(?m)((?:^|[{{,])[ \t]*){spelled}(?=[ \t]*[.=])"):
        text = re.sub(pattern, lambda found: found[1] + key, text)
        with suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(text) == wanted:
                return text
    raise ConfigError(f"fleet.toml: write {site_key(old)} as a table of its own, [{site_key(old)}], and try again.")


def without_site(text: str, site: str) -> str:
    """The comments that follow the site's last key stay, as they introduce the next table."""
    wanted, kept, inside, comments = tomllib.loads(text), [], False, list[str]()
    del wanted["sites"][site]
    for line in text.splitlines(keepends=True):
        if re.match(r"\s*\[", line):
            with suppress(tomllib.TOMLDecodeError):
                inside = site in tomllib.loads(line).get("sites", {})
        if inside and line.strip() and not line.lstrip().startswith("#"):
            comments = []
        elif inside:
            comments.append(line)
        else:
            kept += [*comments, line]
            comments = []
    shorter = "".join(kept + comments)
    with suppress(tomllib.TOMLDecodeError):
        if {"sites": {}, **tomllib.loads(shorter)} == wanted:
            return shorter
    document: Any = tomlkit.parse(text)
    del document["sites"][site]
    return tomlkit.dumps(document)
