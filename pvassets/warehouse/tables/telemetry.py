"""The tables of ingest: readings as read, as cleaned, and summed by day."""

from pvassets.warehouse.schema import DAY, PANEL, SITE, TS, Column, Table

VALUE = Column("value", "DOUBLE", "The reading, in the unit that the signal names.")

RAW_TELEMETRY = Table(
    "raw_telemetry",
    "One row per reading in the users' files, in base units. Where files overlap, the later one's.",
    (
        SITE,
        DAY,
        TS,
        PANEL,
        Column(
            "signal",
            "VARCHAR",
            "power_w, energy_wh (per interval), energy_day_wh (per day), energy_total_wh (counter), poa_wm2, "
            "ghi_wm2, air_temp_c, module_temp_c, voltage_v, current_a, rain_mm, snow_depth_cm, power_limit_w "
            "or peak_power_w (of a day).",
        ),
        VALUE,
        Column("source_file", "VARCHAR", "The inbox file that the reading came from."),
        Column("span_s", "INTEGER", "How long the reading lasts, where several files share its day; else null."),
    ),
    key=("site", "day", "signal", "panel", "ts", "value"),
    layout="month",
)

CLEAN_TELEMETRY = Table(
    "clean_telemetry",
    "One row per interval, panel and signal, on a regular grid at the signal's own step, with a quality flag.",
    (
        SITE,
        DAY,
        TS,
        PANEL,
        Column(
            "signal",
            "VARCHAR",
            "power_w (also from energy per interval and counters), energy_day_wh (where there is nothing finer), "
            "or one of raw_telemetry's other signals.",
        ),
        Column("step_s", "INTEGER", "Length of the interval."),
        Column("value", "DOUBLE", "The value fit for use, in the signal's unit; null where unusable or missing."),
        Column(
            "flag",
            "VARCHAR",
            "ok; with a value: night_offset, duplicate, conflict, spread; "
            "with none: gap, sentinel, impossible, stuck, interpolated, counter_jump.",
        ),
    ),
    key=("site", "day", "signal", "panel", "ts"),
    layout="month",
)

SITE_SERIES = Table(
    "site_series",
    "One row per interval for the whole site, at the power's step but no finer than a minute.",
    (
        SITE,
        DAY,
        TS,
        Column("step_s", "INTEGER", "Length of the interval; the day's length for a site with daily data only."),
        Column(
            "power_w", "DOUBLE", "For analyses: measured_w, made up for silent panels, and null where it is spread."
        ),
        Column("measured_w", "DOUBLE", "The site's meter, else the plain sum of the panels that reported."),
        Column("panels", "INTEGER", "How many panels reported; null where the site's meter is used."),
        Column("poa_wm2", "DOUBLE", "Irradiance."),
        Column("air_temp_c", "DOUBLE", "Air temperature."),
        Column("module_temp_c", "DOUBLE", "Module temperature."),
        Column("rain_mm", "DOUBLE", "Rain in the interval."),
        Column("snow_depth_cm", "DOUBLE", "Depth of snow."),
        Column("ghi_wm2", "DOUBLE", "Irradiance on a level surface."),
        Column("power_limit_w", "DOUBLE", "The logged limit on production: the site's, else the sum of its panels'."),
        Column("spread_w", "DOUBLE", "The part of measured_w that is a late count spread over a silence; else null."),
        Column("peak_w", "DOUBLE", "The day's highest power, where a file of daily energy states it."),
    ),
    key=("site", "day", "ts"),
    layout="month",
)

UNIT_DAYS = Table(
    "unit_days",
    "One row per day, panel and signal: how many readings there were, how many were usable, and their energy.",
    (
        SITE,
        DAY,
        PANEL,
        Column("signal", "VARCHAR", "As in clean_telemetry."),
        Column("step_s", "INTEGER", "The day's sampling step."),
        Column("samples", "INTEGER", "Intervals with a reading."),
        Column("valid", "INTEGER", "Intervals with a usable value."),
        Column("flagged", "INTEGER", "Intervals whose reading is unusable."),
        Column("energy_kwh", "DOUBLE", "Energy of the usable readings; null for signals other than power and energy."),
        Column("metered_kwh", "DOUBLE", "What an energy column beside the power says for the day; a cross-check."),
        Column("dropped_kwh", "DOUBLE", "Energy that the unusable readings stated; null where there are none."),
    ),
    key=("site", "day", "signal", "panel"),
)

DAILY_ENERGY = Table(
    "daily_energy",
    "One row per site and day, from its first day with data to its last.",
    (
        SITE,
        DAY,
        Column("energy_kwh", "DOUBLE", "Measured energy, none invented across gaps; null without usable data."),
        Column("coverage", "DOUBLE", "Share of the daylight with data, 0 to 1."),
        Column("flag", "VARCHAR", "ok, partial (coverage under 0.9), no_data, impossible or stuck."),
        Column("spread_kwh", "DOUBLE", "The part of energy_kwh that was counted late, and spread over a silence."),
        Column("dropped_kwh", "DOUBLE", "Energy that the files state for the day and that is left out as unusable."),
    ),
    key=("site", "day"),
)

TABLES = (RAW_TELEMETRY, CLEAN_TELEMETRY, SITE_SERIES, UNIT_DAYS, DAILY_ENERGY)
