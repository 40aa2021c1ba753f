"""The table of what can be diagnosed."""

from pvassets.warehouse.schema import SITE, Column, Table

TABLES = (
    Table(
        "diagnosis_scope",
        "One row per site and day-by-day diagnosis: whether the site's signals allow it.",
        (
            SITE,
            Column("analysis", "VARCHAR", "The asset's name."),
            Column("reason", "VARCHAR", "What the site lacks for it; null where its days are diagnosed."),
        ),
        key=("site", "analysis"),
    ),
)
