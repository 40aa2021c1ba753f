"""The tables of what the operator logged."""

from pvassets.warehouse.schema import PANEL, SITE, Column, Table

KINDS = ("cleaned", "repaired", "replaced", "planned_outage", "curtailed", "dismissed")

TABLES = (
    Table(
        "events",
        "One row per event in the home's events.csv.",
        (
            SITE,
            Column(
                "kind", "VARCHAR", "`cleaned`, `repaired`, `replaced`, `planned_outage`, `curtailed` or `dismissed`."
            ),
            Column("first_day", "DATE", "Its first day; a dismissal needs none."),
            Column("last_day", "DATE", "Its last day; null for a dismissal that holds for good."),
            PANEL,
            Column("problem", "VARCHAR", "The work list's problem that it concerns; null for any."),
            Column("note", "VARCHAR", "The operator's own words."),
        ),
        key=("site", "first_day", "kind", "panel", "problem"),
        layout="fleet",
    ),
    Table(
        "refused_events",
        "One row per line of events.csv that could not be used.",
        (
            Column("line", "INTEGER", "Its line; null where the whole file could not be read."),
            Column("site", "VARCHAR", "The site that it names; null if fleet.toml has no such site."),
            Column("reason", "VARCHAR", "The place, the cause and the fix."),
        ),
        key=("line",),
        layout="fleet",
    ),
)
