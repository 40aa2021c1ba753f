"""The tables of per-panel diagnosis."""

from pvassets.warehouse.schema import DAY, PANEL, SITE, TS, Column, Table

_FAULT = "snow, occlusion, open_circuit, or outage (the whole site)."

TABLES = (
    Table(
        "panel_models",
        "One row per panel (or for the one meter of a site with a pyranometer): how its power is predicted.",
        (
            SITE,
            PANEL,
            Column("method", "VARCHAR", "consensus, mean, linear, forest, pyranometer or reference_panel."),
            Column("mape", "DOUBLE", "Mean absolute error over mean power on normal days, as a fraction."),
            Column("relative_yield", "DOUBLE", "Unshaded output over that of like-facing peers; 0.9 is 10% weaker."),
            Column("weak", "BOOLEAN", "The relative yield is low beyond the peers' own scatter."),
            Column("plane", "INTEGER", "Panels that face alike, as found from their power, share a number."),
            Column("peers", "INTEGER", "Number of like-facing peers behind relative_yield."),
            Column("weak_kwh_per_year", "DOUBLE", "Energy a weak panel gives less than its peers, scaled to a year."),
            Column("first_day", "DATE", "First day with a reading."),
            Column("last_day", "DATE", "Last day with a reading, as of the fit."),
        ),
        key=("site", "panel"),
    ),
    Table(
        "panel_model_data",
        "One row per array of a site's fitted panel model.",
        (
            SITE,
            Column("name", "VARCHAR", "Name of the array."),
            Column("data", "BLOB", "The array in NumPy's .npy format, without pickles."),
        ),
        key=("site", "name"),
    ),
    Table(
        "panel_health",
        "One row per day of a site's panel fit: how much of the site's output its panels' own troubles left.",
        (
            SITE,
            DAY,
            Column("working_share", "DOUBLE", "The panels' output over what it would be if all were like the best."),
            Column("even", "BOOLEAN", "That share held all day, so the day's curve has the healthy site's shape."),
        ),
        key=("site", "day"),
    ),
    Table(
        "expected_power",
        "One row per panel and daylight interval: what it would have given if healthy, and what it gave.",
        (
            SITE,
            DAY,
            TS,
            PANEL,
            Column("expected_w", "DOUBLE", "Healthy output, with the panel's recurring shade; null if unknown."),
            Column("actual_w", "DOUBLE", "Measured output; null where the panel was silent."),
            Column("tolerance_w", "DOUBLE", "How far below expected_w a healthy panel may read (about two sigma)."),
            Column("clear_sky_w", "DOUBLE", "Healthy output under a clear sky."),
        ),
        key=("site", "day", "panel", "ts"),
        layout="month",
    ),
    Table(
        "anomaly_intervals",
        "One row per stretch of a day in which a panel gave 90% or less of its expected power, in good light.",
        (
            SITE,
            DAY,
            PANEL,
            Column("start_ts", "TIMESTAMPTZ", "Start of the first low sample."),
            Column("end_ts", "TIMESTAMPTZ", "End of the last low sample."),
            Column("pr", "DOUBLE", "Performance ratio: actual over expected energy."),
            Column("cvpr", "DOUBLE", "Standard deviation over mean of the samples' ratios, without the extremes."),
            Column("cause", "VARCHAR", "shadow, or cover (something on the panel, or a panel that is off)."),
            Column("lost_kwh", "DOUBLE", "Expected less actual energy in the interval."),
        ),
        key=("site", "day", "panel", "start_ts"),
        layout="month",
    ),
    Table(
        "panel_faults",
        "One row per faulty panel-day, and one with a null panel for a day on which the whole site was faulty.",
        (
            SITE,
            DAY,
            PANEL,
            Column("fault", "VARCHAR", _FAULT),
            Column("confidence", "DOUBLE", "The classifier's probability for that fault, 0 to 1."),
            Column("lost_kwh", "DOUBLE", "Energy lost to the fault; a day's rows never overlap, so they add up."),
        ),
        key=("site", "day", "panel"),
        layout="month",
    ),
    Table(
        "incidents",
        "One row per run of consecutive days on which a panel, or the whole site, had the same fault.",
        (
            SITE,
            PANEL,
            Column("cause", "VARCHAR", _FAULT),
            Column("start_day", "DATE", "First faulty day."),
            Column("end_day", "DATE", "Last faulty day; null while the incident is open."),
            Column("status", "VARCHAR", "open until the panel is seen working again, then closed."),
            Column("days", "INTEGER", "Number of faulty days."),
            Column("lost_kwh", "DOUBLE", "Energy lost so far."),
            Column("confidence", "DOUBLE", "Mean confidence of its days."),
        ),
        key=("site", "panel", "start_day"),
    ),
    Table(
        "panel_losses",
        "One row per day, panel and cause: the faults as they look in hindsight, with what no single day shows.",
        (
            SITE,
            DAY,
            PANEL,
            Column("cause", "VARCHAR", "snow, occlusion, open_circuit, outage, step, derating or shadow."),
            Column("lost_kwh", "DOUBLE", "Energy lost; a day's rows never overlap, so they add up."),
        ),
        key=("site", "day", "panel", "cause"),
    ),
)
