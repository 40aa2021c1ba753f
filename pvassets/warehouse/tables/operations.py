"""Tables about the pipeline itself."""

from pvassets.warehouse.schema import SITE, Column, Table

TABLES = (
    Table(
        "inbox_files",
        "One row per version of a file, and site: what was read from it, or why it was refused.",
        (
            Column("file", "VARCHAR", "Path below the inbox, or the name that a source gave it."),
            Column("site", "VARCHAR", "The site its rows belong to; for a refused file, the site of its folder."),
            Column(
                "status",
                "VARCHAR",
                "`read`; `refused`; `archived` (gone from the inbox, its data kept); "
                "`superseded` (an earlier version, whose readings count unless later ones replace them); "
                "`ignored` (no telemetry, such as a PDF).",
            ),
            Column("reason", "VARCHAR", "Why it was refused, and the fix."),
            Column("notes", "VARCHAR", "What the reader assumed or set aside, and which readings it replaced."),
            Column("first_day", "DATE", "First day with a reading."),
            Column("last_day", "DATE", "Last day with a reading."),
            Column("readings", "BIGINT", "Number of values read."),
            Column("arrival", "BIGINT", "Its place in the order of arrival, from 1. The later file's readings win."),
            Column("replaced_readings", "BIGINT", "Readings of earlier files that gave way to its own."),
            Column("changed_readings", "BIGINT", "Those of the replaced readings that had another value."),
        ),
        key=("file", "site", "status", "first_day", "arrival"),
        layout="fleet",
    ),
    Table(
        "data_checks",
        "One row per site and data-quality check.",
        (
            SITE,
            Column("check_name", "VARCHAR", "The asset check of the same name sums these rows up."),
            Column("passed", "BOOLEAN", "False where the data needs a look."),
            Column("message", "VARCHAR", "What was found, and the fix."),
        ),
        key=("site", "check_name"),
    ),
    Table(
        "analysis_status",
        "One row per site and analysis: whether it ran, and if not, why.",
        (
            SITE,
            Column("analysis", "VARCHAR", "The asset's name, or `configuration` for a wrong entry in fleet.toml."),
            Column("status", "VARCHAR", "`ok`; `skipped` (the data does not allow it); `failed` (an error)."),
            Column("reason", "VARCHAR", "Why it was skipped or failed."),
        ),
        key=("site", "analysis"),
        layout="fleet",
    ),
)
