"""Tables of the soilage methods of Martin, Jaskie and Spanias."""

from pvassets.warehouse.schema import DAY, SITE, Column, Table

REGION = Column("region", "INTEGER", "Weather region, numbered from 0; null for a site without coordinates.")

TABLES = (
    Table(
        "weather_regions",
        "One row per site: the group of nearby sites that share its weather.",
        (
            SITE,
            REGION,
            Column("distance_km", "DOUBLE", "Distance from the centre of the region."),
        ),
        key=("site",),
        layout="fleet",
    ),
    Table(
        "soilage_clusters",
        "One row per site and day: whether the site is dirty, judged against the others of its weather region.",
        (
            SITE,
            DAY,
            REGION,
            Column("label", "VARCHAR", "`clean`, `dirty` or `unknown`, for this day."),
            Column("label_14d", "VARCHAR", "`clean`, `dirty` or `unknown`, for the fortnight that holds this day."),
            Column("relative_yield", "DOUBLE", "What was clustered: yield against the region's clean sites (1)."),
            Column("reason", "VARCHAR", "Why the label is `unknown`; null otherwise."),
            Column(
                "lasting_loss", "DOUBLE", "Share of the yield lost beside the neighbours that is no dirt; else null."
            ),
            Column(
                "lasting_cause",
                "VARCHAR",
                "`step`, `low from the start`, `survives rain`, `does not grow` or `meter split`.",
            ),
            Column("lasting_since", "DATE", "The first day of that loss."),
            Column("split_to", "VARCHAR", "For `meter split`: the site that took over the energy."),
        ),
        key=("site", "day"),
        layout="fleet",
    ),
    Table(
        "soilage_losses",
        "One row per site and day: the gaps between measured, sunny-day and best-ever energy (Martin's method 1).",
        (
            SITE,
            DAY,
            Column("sunny", "BOOLEAN", "The day's power is close to a Gaussian curve; null with too little data."),
            Column("best_kwh", "DOUBLE", "The best sunny curve of this season over all years, as if new."),
            Column("weather_kwh", "DOUBLE", "The sunny curve of the surrounding days less the measured energy."),
            Column("degradation_kwh", "DOUBLE", "The share of best_kwh lost to ageing at 1% a year."),
            Column("soilage_kwh", "DOUBLE", "The aged best curve less the sunny curve of the surrounding days."),
        ),
        key=("site", "day"),
    ),
)
