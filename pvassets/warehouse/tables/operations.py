"""Tables about the pipeline itself."""

from pvassets.warehouse.schema import SITE, Column, Table

TABLES = (
    Table(
        "inbox_files",
        "One row per file and site: what was read from it, or why it was refused.",
        (
            Column("file", "VARCHAR", "Path below the inbox."),
            Column("site", "VARCHAR", "The site its rows belong to; for a refused file, the site of its folder."),
            Column(
                "status",
                "VARCHAR",
                "`read`; `refused`; `archived` (gone from the inbox, its data kept); "
                "`superseded` (an earlier version, kept for the time that the present one does not cover).",
            ),
            Column("reason", "VARCHAR", "Why it was refused, and the fix."),
            Column("notes", "VARCHAR", "What the reader assumed or set aside."),
            Column("first_day", "DATE", "First day with a reading."),
            Column("last_day", "DATE", "Last day with a reading."),
            Column("readings", "BIGINT", "Number of values read."),
        ),
        key=("file", "site", "status", "first_day"),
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
