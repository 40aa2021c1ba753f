"""The tables of a site's soiling, ageing and shade."""

from pvassets.warehouse.schema import DAY, SITE, Column, Table
from pvassets.warehouse.tables.site import BY_DAY, START_TS

DECLINATION = Column("declination_deg", "DOUBLE", "The middle of a one-degree bin of the sun's declination.")
SCALE = Column("scale_w", "DOUBLE", "The power that 1 stands for in the lists.")
SHADE_POWER = Column("power", "DOUBLE[]", "Mean clear-day power at 256 points from sunrise to sunset; null if none.")

SOILING = Table(
    "soiling",
    "One row per site and day, up to the last refit: the share of output that dirt lets through.",
    (
        SITE,
        DAY,
        Column("soiling_ratio", "DOUBLE", "1 is clean, as is a day whose loss lacks the signs of dirt."),
        Column("soiling_low", "DOUBLE", "Lower end of its 90% interval."),
        Column("soiling_high", "DOUBLE", "Upper end of its 90% interval."),
        Column(
            "clean_performance", "DOUBLE", "The daily_performance of a clean array, by season, age and lasting steps."
        ),
        Column("dirty_chance", "DOUBLE", "The chance that dirt takes over 2%."),
    ),
    key=BY_DAY,
)

SOILING_RECOVERIES = Table(
    "soiling_recoveries",
    "One row per recovery from dirt, by rain or washing.",
    (
        SITE,
        DAY,
        Column("ratio_before", "DOUBLE", "Soiling ratio before it."),
        Column("ratio_after", "DOUBLE", "Soiling ratio after it."),
        Column("rain_mm", "DOUBLE", "Rain on this day and its two neighbours; null without a gauge or site_weather."),
    ),
    key=BY_DAY,
)

DRY_SPELLS = Table(
    "dry_spells",
    "One row per spell of a week or more between recoveries, at a site that soils.",
    (
        SITE,
        Column("start_day", "DATE", "First day."),
        Column("end_day", "DATE", "Last day."),
        Column("days", "INTEGER", "Length."),
        Column("rate_per_day", "DOUBLE", "Fall of the soiling ratio a day: 0.002 is 0.2 points."),
        Column("end_ratio", "DOUBLE", "Soiling ratio on the last day."),
    ),
    key=("site", "start_day"),
)

DEGRADATION = Table(
    "degradation",
    "One row per site whose record can tell, from two years on: its ageing, net of dirt, season and steps.",
    (
        SITE,
        Column("per_year", "DOUBLE", "Share of output lost a year."),
        Column("low", "DOUBLE", "Lower end of the 95% interval."),
        Column("high", "DOUBLE", "Upper end of the 95% interval."),
    ),
    key=("site",),
)

SOILING_CORRECTED_POWER = Table(
    "soiling_corrected_power",
    "One row per site and day, up to the last refit: power_matrix as a clean array would have made it.",
    (SITE, DAY, START_TS, Column("power_w", "FLOAT[]", "Mean power in each slot; null where there is no data.")),
    key=BY_DAY,
)

SHADE_INPUT = Table(
    "shade_input",
    "One row per site and declination bin (47): its clean clear days, at the first day's capacity and age.",
    (
        SITE,
        DECLINATION,
        SHADE_POWER,
        SCALE,
        Column("clear_days", "INTEGER", "Days in the mean."),
        Column("limit", "DOUBLE", "The inverter's limit on the lists' scale; null if it does not clip."),
        Column("change", "DOUBLE[]", "Mean size of the change from a clear day to the next, if within four days."),
    ),
    key=("site", "declination_deg"),
)

SHADE_COMPONENTS = Table(
    "shade_components",
    "One row per site and declination bin (47): power = clear_sky + shade + residual, at 256 points of the day.",
    (
        SITE,
        DECLINATION,
        SHADE_POWER,
        Column("clear_sky", "DOUBLE[]", "What the array would make unshaded."),
        Column("shade", "DOUBLE[]", "What shade takes; zero or negative."),
        Column("residual", "DOUBLE[]", "Weather and misfit; null where power is."),
        SCALE,
        Column("method", "VARCHAR", "auto or paper."),
        Column("clear_sky_sd", "DOUBLE", "Relative uncertainty of the year's clear-sky energy."),
        Column("skyline", "DOUBLE[]", "The part of shade that a level skyline casts."),
        Column("rows", "DOUBLE[]", "The part of shade that the next row of panels casts."),
        Column("unexplained", "DOUBLE[]", "The part of residual that is a clear deficit without the signs of shade."),
    ),
    key=("site", "declination_deg"),
)

SHADE_LOSS = Table(
    "shade_loss",
    "One row per site: what shade takes in a year of clear days.",
    (
        SITE,
        Column("loss_fraction", "DOUBLE", "Share of the unshaded energy of a clear-sky year."),
        Column("loss_low", "DOUBLE", "Lower end of its likely range."),
        Column("loss_high", "DOUBLE", "Upper end of its likely range."),
        Column(
            "loss_kwh_per_year", "DOUBLE", "In a clear-sky year, at present capacity; see loss_ledger for real skies."
        ),
        Column("clear_sky_kwh_per_year", "DOUBLE", "The unshaded energy of that year."),
        Column("method", "VARCHAR", "auto or paper."),
        Column("obstacle_fraction", "DOUBLE", "The part of the loss from trees and other obstacles that might go."),
        Column("skyline_fraction", "DOUBLE", "The part from a level skyline, such as hills."),
        Column("row_fraction", "DOUBLE", "The part from the next row of panels, or a long wall in front."),
        Column("unexplained_fraction", "DOUBLE", "A further deficit that is no shade, such as whole dim winter days."),
        Column("obstacle_azimuth", "DOUBLE", "Where the costliest obstacle stands, in degrees east of north."),
        Column("obstacle_elevation", "DOUBLE", "Its top, in degrees above the horizon."),
    ),
    key=("site",),
)

SHADE_BY_HOUR = Table(
    "shade_by_hour",
    "One row per site, month and hour with daylight: the shade loss of a clear-sky year.",
    (
        SITE,
        Column("month", "INTEGER", "1 to 12."),
        Column("season", "VARCHAR", "winter, spring, summer or autumn, in the site's hemisphere."),
        Column("hour", "INTEGER", "The hour that starts at this solar time; 12 is solar noon."),
        Column("clear_sky_kwh", "DOUBLE", "Unshaded energy."),
        Column("loss_kwh", "DOUBLE", "What shade takes of it."),
        Column("loss_fraction", "DOUBLE", "Their ratio."),
    ),
    key=("site", "month", "hour"),
)

SHADE_SUN_PATH = Table(
    "shade_sun_path",
    "One row per site and patch of sky, 5 by 5 degrees, that the sun crosses: the shade loss of a clear-sky year.",
    (
        SITE,
        Column("sun_azimuth", "DOUBLE", "The patch's middle, in degrees east of north."),
        Column("sun_elevation", "DOUBLE", "The patch's middle, in degrees above the horizon."),
        Column("clear_sky_kwh", "DOUBLE", "Unshaded energy while the sun is there."),
        Column("loss_kwh", "DOUBLE", "What shade takes of it."),
        Column("loss_fraction", "DOUBLE", "Their ratio."),
    ),
    key=("site", "sun_azimuth", "sun_elevation"),
)

TABLES = (
    SOILING,
    SOILING_RECOVERIES,
    DRY_SPELLS,
    DEGRADATION,
    SOILING_CORRECTED_POWER,
    SHADE_INPUT,
    SHADE_COMPONENTS,
    SHADE_LOSS,
    SHADE_BY_HOUR,
    SHADE_SUN_PATH,
)
