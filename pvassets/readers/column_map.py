"""The user's `columns`, matched against a file's headers."""

import re
import unicodedata
from collections.abc import Mapping

from pvassets.config import COLUMN_NAMES
from pvassets.readers.headers import Header


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def glob(key: str) -> re.Pattern[str]:
    """Only * and ? are special: in a header, brackets hold a unit."""
    return re.compile(re.sub(r"(\\\*)+", ".*", re.escape(key)).replace(r"\?", "."))


class ColumnMap:
    """An exact name wins, then one that differs in case or spacing, then the longest glob."""

    def __init__(self, columns: Mapping[str, str]) -> None:
        self._exact = columns
        self._folded = {_folded(key): name for key, name in columns.items()}
        longest_first = sorted(columns, key=lambda key: (-len(key.replace("*", "")), key))
        self._globs = [(glob(key), columns[key]) for key in longest_first if "*" in key or "?" in key]

    def exact(self, header: Header) -> str | None:
        found = (self._exact.get(text) or self._folded.get(_folded(text)) for text in (header.label, header.name))
        return next(filter(None, found), None)

    def get(self, header: Header) -> str | None:
        """A canonical header keeps its meaning under a glob, so "p*" leaves poa_wm2 alone, unless it is ignored."""
        globbed = (
            name
            for pattern, name in self._globs
            if (pattern.fullmatch(header.name) or pattern.fullmatch(header.label))
            and (name == "ignore" or header.label not in COLUMN_NAMES or header.label == "value")
        )
        return self.exact(header) or next(globbed, None)
