"""How a table is declared. Types are DuckDB's names, so that reading a declaration needs no heavy import."""

from dataclasses import dataclass
from typing import Literal

ColumnType = Literal[
    "VARCHAR", "BOOLEAN", "INTEGER", "BIGINT", "DOUBLE", "DATE", "TIMESTAMPTZ", "FLOAT[]", "DOUBLE[]", "BLOB"
]

# "month": a file per site and month, for sample-level tables. "site": a file per site. "fleet": one file.
Layout = Literal["month", "site", "fleet"]


@dataclass(frozen=True)
class Column:
    name: str
    type: ColumnType
    description: str


@dataclass(frozen=True)
class Table:
    """`description` starts "One row per ..."; rows are stored sorted by `key`, so equal content gives equal files."""

    name: str
    description: str
    columns: tuple[Column, ...]
    key: tuple[str, ...]
    layout: Layout = "site"


SITE = Column("site", "VARCHAR", "Site id, as in fleet.toml.")
DAY = Column("day", "DATE", "The site's local date.")
TS = Column("ts", "TIMESTAMPTZ", "Start of the sampling interval.")
PANEL = Column("panel", "VARCHAR", "Sibling unit (micro-inverter, string or inverter); null for the whole site.")
