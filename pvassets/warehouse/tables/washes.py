"""Tables of detected cleanings, and of what they explain."""

from pvassets.warehouse.schema import DAY, SITE, Column, Table

TABLES = (
    Table(
        "cleaning_events",
        "One row per cleaning seen in a site's voltage, current and module temperature.",
        (
            SITE,
            DAY,
            Column("start_ts", "TIMESTAMPTZ", "Start of the span that holds the cleaning."),
            Column("end_ts", "TIMESTAMPTZ", "End of the span that holds the cleaning."),
            Column("probability", "DOUBLE", "The highest score among the windows that merged into this event."),
            Column("preset", "VARCHAR", "`vit_10s`, `vi_100s` or `vit_300s`."),
            Column("trained_on", "VARCHAR", "`simulation` for a shipped model, `log` for one from the site's own log."),
        ),
        key=("site", "day", "start_ts"),
    ),
    Table(
        "cleaning_history",
        "One row per site and day: the time since the last cleaning, and the cause of any soiling recovery.",
        (
            SITE,
            DAY,
            Column("last_cleaning", "DATE", "The latest known cleaning up to this day; null before the first."),
            Column("days_since_cleaning", "INTEGER", "Days since last_cleaning."),
            Column("days_since_recovery", "INTEGER", "Days since the soiling ratio last recovered, for any cause."),
            Column("recovery_cause", "VARCHAR", "On the day of a recovery: `rain`, `cleaning` or `unknown`."),
            Column("evidence", "VARCHAR", "On the day of a recovery: what its cause rests on."),
        ),
        key=("site", "day"),
    ),
)
