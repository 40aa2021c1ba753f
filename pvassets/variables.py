"""`${NAME}` in the text of `fleet.toml`, and keeping what it stands for out of every message."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_][A-Za-z0-9_]*)\}")
# What a URL holds in confidence: its password, and the values of its query.
_IN_URL = re.compile(r"://[^/:@\s]*:([^/\s]+)@|[?&][^=&\s]+=([^&\s]+)")
_SECRET_KEY = re.compile(r"secret|password|token|key|credential|connection_string", re.IGNORECASE)
_SHORTEST_SECRET = 3  # hiding less than this would only garble the message


def variables_in(text: str) -> list[str]:
    return [name for _, name in _VARIABLE.findall(text)]


def expand(value: Any) -> Any:
    """`value`, or all text within it, with its variables filled in. `$${NAME}` is the plain text `${NAME}`."""
    if isinstance(value, Mapping):
        return {key: expand(item) for key, item in value.items()}
    if isinstance(value, list):
        return [expand(item) for item in value]

    def filled(found: re.Match[str]) -> str:
        if found[1]:
            return found[0][1:]
        if found[2] not in os.environ:
            raise ValueError(f"names the environment variable {found[2]}, which is not set. Set it, and run again.")
        return os.environ[found[2]]

    return _VARIABLE.sub(filled, value) if isinstance(value, str) else value


def _secrets(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each secret in `value`, and what to show in its place."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _secrets(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _secrets(item, key)
    elif isinstance(value, str):
        named = {os.environ.get(name, ""): f"${{{name}}}" for name in variables_in(value)}
        yield from named.items()
        parts = [part for text in (value, *named) for found in _IN_URL.findall(text) for part in found]
        yield from ((part, "***") for part in [*parts, *[value] * bool(_SECRET_KEY.search(key))] if "${" not in part)


def redact(message: str, written: Any) -> str:
    """`message` without the secrets of `written`, which is a value or table as it stands in `fleet.toml`."""
    shown = {
        form: stand_in
        for secret, stand_in in _secrets(written)
        for plain in (secret, unquote(secret))
        for form in (plain, quote(plain, safe=""), repr(plain)[1:-1])
        if len(form) >= _SHORTEST_SECRET
    }
    pattern = "|".join(map(re.escape, sorted(shown, key=len, reverse=True)))
    return re.sub(pattern, lambda found: shown[found[0]], message) if shown else message
