"""Prints docs/tables.md from the declarations."""

from pvassets.warehouse.tables import TABLES

_HEAD = """# Tables

Written by `python -m pvassets.warehouse.reference > docs/tables.md`. Every table is present in
`warehouse/fleet.duckdb`, even when empty. `day` is the site's local date, instants are TIMESTAMPTZ, units are in the
names, and what is not known is null.
"""


def reference() -> str:
    names = sorted(TABLES)
    parts = [_HEAD, ", ".join(f"[{name}](#{name})" for name in names) + "\n"]
    for name in names:
        rows = [f"| `{c.name}` | {c.type} | {c.description.replace('|', '&#124;')} |" for c in TABLES[name].columns]
        head = [f"## {name}", "", TABLES[name].description, "", "| Column | Type | Meaning |", "|---|---|---|"]
        parts.append("\n".join([*head, *rows]) + "\n")
    return "\n".join(parts)


if __name__ == "__main__":
    print(reference(), end="")
