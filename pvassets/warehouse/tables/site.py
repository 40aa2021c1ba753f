"""The tables of site analysis: clock, sun, clear days and geometry."""

from pvassets.warehouse.schema import DAY, SITE, Column, Table

BY_DAY = ("site", "day")
START_TS = Column(
    "start_ts", "TIMESTAMPTZ", "The true instant at which the lists start. Their n slots divide the next 24 h evenly."
)

CLOCK_SHIFTS = Table(
    "clock_shifts",
    "One row per site and day: the error of the logger's clock.",
    (SITE, DAY, Column("shift_minutes", "INTEGER", "How far the logger's clock ran ahead that day.")),
    key=BY_DAY,
)

POWER_MATRIX = Table(
    "power_matrix",
    "One row per site and day, from its first to its last: power over the time of day, with the clock put right.",
    (SITE, DAY, START_TS, Column("power_w", "FLOAT[]", "Mean power in each slot; null where there is no data.")),
    key=BY_DAY,
)

SUN_TIMES = Table(
    "sun_times",
    "One row per site and day: the sun's times, from the configured coordinates or else from the power.",
    (
        SITE,
        DAY,
        Column("sunrise", "TIMESTAMPTZ", "The sun's upper edge rises; null in polar day and night."),
        Column("sunset", "TIMESTAMPTZ", "The sun's upper edge sets; null in polar day and night."),
        Column("solar_noon", "TIMESTAMPTZ", "The sun is highest."),
    ),
    key=BY_DAY,
)

SITE_LOCATION = Table(
    "site_location",
    "One row per site: the coordinates behind sun_times.",
    (
        SITE,
        Column("latitude", "DOUBLE", "Degrees north."),
        Column("longitude", "DOUBLE", "Degrees east."),
        Column("latitude_sd", "DOUBLE", "Standard deviation in degrees; 0 if configured, large for a short record."),
        Column(
            "longitude_sd", "DOUBLE", "Standard deviation in degrees, with what the clock leaves open; 0 if configured."
        ),
    ),
    key=("site",),
)

_FIT = (
    SITE,
    Column("name", "VARCHAR", "Of a parameter or an array. The names are internal; query site_model instead."),
    Column("numbers", "DOUBLE[]", "Its values, row by row."),
    Column("shape", "DOUBLE[]", "Its length along each axis; empty for one number."),
)

OPEN_SKY_FIT = Table(
    "open_sky_fit",
    "One row per site and part of the rough clear sky by which free_power tells ceilings, as of the last refit.",
    _FIT,
    key=("site", "name"),
)

CLEAR_SKY_FIT = Table(
    "clear_sky_fit",
    "One row per site and part of the clear sky that daily_performance compares with, as of the last refit.",
    _FIT,
    key=("site", "name"),
)

FREE_POWER = Table(
    "free_power",
    "One row per site and day of power_matrix: its power where nothing held it down. The site's fits rest on this.",
    (
        SITE,
        DAY,
        START_TS,
        Column("power_w", "FLOAT[]", "As in power_matrix; null also in the slots that were held down."),
        Column(
            "held_by",
            "VARCHAR",
            "`logged_limit`, `ceiling`, `load`, `derating`, `tracker`, `battery`, or the kind of a logged event; "
            "null on a free day.",
        ),
        Column("open_sky_w", "FLOAT[]", "Roughly what a clear sky would have given; null on a free day."),
    ),
    key=BY_DAY,
)

CLEAR_DAYS = Table(
    "clear_days",
    "One row per site and day: whether the power shows a cloudless day.",
    (
        SITE,
        DAY,
        Column("clear", "BOOLEAN", "False also for a day of outage, of snow cover or with too little data."),
        Column("score", "DOUBLE", "0 to 1, clear from 0.5; null with too little data."),
    ),
    key=BY_DAY,
)

SITE_MODEL = Table(
    "site_model",
    "One row per site and parameter of its fitted clear-sky model.",
    (
        SITE,
        Column("parameter", "VARCHAR", "A field of pvassets.analysis.site.clear_sky.ClearSky."),
        Column("value", "DOUBLE", "Its fitted value."),
    ),
    key=("site", "parameter"),
)

DAILY_PERFORMANCE = Table(
    "daily_performance",
    "One row per site and day: output in unshaded, unclipped moments against the clear-sky model or the pyranometer.",
    (
        SITE,
        DAY,
        Column("performance", "DOUBLE", "About 1, capacity changes taken out; null on a day with no such moments."),
        Column("grade", "INTEGER", "What it rests on: 0 a whole day, 1 some moments, 2 a few or shaded ones."),
        Column("brightness", "DOUBLE", "The day's energy over that of a clear day."),
        Column("rain_mm", "DOUBLE", "The day's rain; null without a gauge."),
        Column("capacity_ratio", "DOUBLE", "Capacity over that of the first day."),
        Column("limit_w", "DOUBLE", "The level at which the inverter clips; null if it does not."),
    ),
    key=BY_DAY,
)

CAPACITY_CHANGES = Table(
    "capacity_changes",
    "One row per lasting step in a site's capacity.",
    (
        SITE,
        DAY,
        Column("ratio", "DOUBLE", "Capacity from this day on, over that before."),
        Column("capacity_ratio", "DOUBLE", "Capacity from this day on, over that of the first day."),
    ),
    key=BY_DAY,
)

SITE_PROFILE = Table(
    "site_profile",
    "One row per site with data: what it is. Null is what its data cannot tell.",
    (
        SITE,
        Column("first_day", "DATE", "First day with data."),
        Column("last_day", "DATE", "Last day with data."),
        Column("step_s", "INTEGER", "The usual sampling step of its power."),
        Column("capacity_kw", "DOUBLE", "As configured, else the highest sustained power at its present capacity."),
        Column("capacity_source", "VARCHAR", "configured or estimated."),
        Column("capacity_changes", "INTEGER", "Rows in capacity_changes."),
        Column("clipping_kw", "DOUBLE", "The level at which the inverter clips; null if it does not."),
        Column("clipped_day_share", "DOUBLE", "Share of days that reach that level."),
        Column("latitude", "DOUBLE", "Degrees north."),
        Column("longitude", "DOUBLE", "Degrees east. An estimate is only as right as the logger's clock."),
        Column("latitude_source", "VARCHAR", "configured or estimated."),
        Column("longitude_source", "VARCHAR", "configured or estimated."),
        Column("mount", "VARCHAR", "fixed, two_planes or tracker."),
        Column("tilt", "DOUBLE", "Degrees from horizontal; null for a tracker."),
        Column("azimuth", "DOUBLE", "Degrees east of north; of the larger of two planes; null for a tracker."),
        Column("orientation_source", "VARCHAR", "configured (both tilt and azimuth) or estimated."),
        Column("degradation_per_year", "DOUBLE", "Share of output lost a year: 0.005 is half a percent lost."),
        Column("degradation_low", "DOUBLE", "Lower end of its 95% interval."),
        Column("degradation_high", "DOUBLE", "Upper end of its 95% interval."),
        Column("battery", "BOOLEAN", "Whether a battery behind the meter shifts its output to other hours."),
        Column("export_limit_kw", "DOUBLE", "A limit on its export that is always there; null if none is known."),
        *(
            Column(f"{name}_{end}", "DOUBLE", f"{word} end of the 90% range of an estimated {name}{note}.")
            for name, note in (
                ("latitude", ""),
                ("longitude", ""),
                ("tilt", ""),
                ("azimuth", "; it may pass north, below 0 or above 360"),
            )
            for end, word in (("low", "Lower"), ("high", "Upper"))
        ),
    ),
    key=("site",),
)

CLEAR_SKY_POWER = Table(
    "clear_sky_power",
    "One row per site and day of power_matrix, on its slots: the power of a typical clear day at that day's capacity.",
    (
        SITE,
        DAY,
        Column("clear_sky_w", "FLOAT[]", "Clean, unshaded and new."),
        Column("shaded_w", "FLOAT[]", "The same with the site's shade; null where shade was not assessed."),
        Column("ageing_ratio", "DOUBLE", "Output over that of the first day, by degradation; null where unknown."),
        Column("capacity_ratio", "DOUBLE", "Capacity over that of the first day; the lists already follow it."),
        Column("unlimited_w", "FLOAT[]", "With shade, and before the inverters clip it; null where they never do."),
    ),
    key=BY_DAY,
)

LIMIT_LOSSES = Table(
    "limit_losses",
    "One row per site and day of power_matrix: what limits and a stuck tracker took, under that day's sky.",
    (
        SITE,
        DAY,
        Column("curtailment_kwh", "DOUBLE", "Lost to curtailment or an export limit."),
        Column("derating_kwh", "DOUBLE", "Lost as hot inverters turned themselves down."),
        Column("tracker_kwh", "DOUBLE", "Lost as a tracker stood still."),
        Column("clipped_kwh", "DOUBLE", "Above the inverters' own limit, and so outside the potential."),
        Column("lost_w", "FLOAT[]", "The first three as power, on the matrix's slots; null on a day without them."),
    ),
    key=BY_DAY,
)

TABLES = (
    CLOCK_SHIFTS,
    POWER_MATRIX,
    SUN_TIMES,
    SITE_LOCATION,
    OPEN_SKY_FIT,
    FREE_POWER,
    CLEAR_DAYS,
    CLEAR_SKY_FIT,
    SITE_MODEL,
    DAILY_PERFORMANCE,
    CAPACITY_CHANGES,
    SITE_PROFILE,
    CLEAR_SKY_POWER,
    LIMIT_LOSSES,
)
