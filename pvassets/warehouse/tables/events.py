"""The table of what the operator logged."""

from pvassets.warehouse.schema import PANEL, SITE, Column, Table

TABLES = (
    Table(
        "events",
        "One row per event in the home's events.csv.",
        (
            SITE,
            Column(
                "kind", "VARCHAR", "`cleaned`, `repaired`, `replaced`, `planned_outage`, `curtailed` or `dismissed`."
            ),
            Column("first_day", "DATE", "Its first day."),
            Column("last_day", "DATE", "Its last day; null for a dismissal that holds for good."),
            PANEL,
            Column("problem", "VARCHAR", "The work list's problem that it concerns; null for any."),
            Column("note", "VARCHAR", "The operator's own words."),
        ),
        key=("site", "first_day", "kind", "panel", "problem"),
        layout="fleet",
    ),
)
