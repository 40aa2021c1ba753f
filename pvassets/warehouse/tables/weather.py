"""The table of weather from a public service."""

from pvassets.warehouse.schema import DAY, SITE, Column, Table

TABLES = (
    Table(
        "site_weather",
        "One row per site and day: the weather near it, from the service named by `weather` in fleet.toml.",
        (
            SITE,
            DAY,
            Column("ghi_kwh_m2", "DOUBLE", "The day's irradiation on the level."),
            Column("air_temp_c", "DOUBLE", "Mean air temperature."),
            Column("air_temp_min_c", "DOUBLE", "Lowest air temperature."),
            Column("air_temp_max_c", "DOUBLE", "Highest air temperature."),
            Column("rain_mm", "DOUBLE", "Rain, without snow."),
            Column("snowfall_cm", "DOUBLE", "Fresh snow."),
            Column("source", "VARCHAR", "`open-meteo` or `nasa-power`."),
        ),
        key=("site", "day"),
    ),
)
