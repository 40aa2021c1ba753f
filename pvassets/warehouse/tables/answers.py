"""The tables that answer the operator: what was lost, and what to do first."""

from pvassets.warehouse.schema import DAY, PANEL, SITE, Column, Table

ACTION = Column(
    "action", "VARCHAR", "`clean`, `trim`, `repair`, `inspect` (a sure loss of unknown cause) or `check_data`."
)
PROBLEM = Column(
    "problem",
    "VARCHAR",
    "soiling, shade, shadow, open_circuit, occlusion, intermittent, weak, outage, capacity_drop, tracker, "
    "voltage_loss, current_loss, power_loss, idle, unknown_panel, refused_event, failed_source, "
    "low_output, curtailment, derating, lasting_drop, lasting_loss, meter_split, snow_or_outage, battery, "
    "clock, gaps, silent, stale, refused_file, failed_analysis, failed_check or config.",
)
EVIDENCE = Column("evidence", "VARCHAR", "One sentence on what the data shows.")
ITEM = (
    SITE,
    PANEL,
    ACTION,
    PROBLEM,
    Column("recoverable_kwh_per_year", "DOUBLE", "The present loss, scaled to a year; 0 for check_data."),
    Column("since", "DATE", "When the problem began, where that is known."),
    EVIDENCE,
    Column("wash_pays_now", "BOOLEAN", "A wash earns its cost before rain would do it; needs a tariff and a cost."),
    Column("best_interval_days", "INTEGER", "The cheapest time between washes in dry weather."),
    Column("next_step", "VARCHAR", "What a technician would check first."),
)

TABLES = (
    Table(
        "loss_ledger",
        "One row per site and day: potential energy, split exactly into what was measured and each cause of loss. "
        "A cause that could not be assessed is null.",
        (
            SITE,
            DAY,
            Column("potential_kwh", "DOUBLE", "Clean, unshaded and new under a clear sky, over the hours with data."),
            Column("measured_kwh", "DOUBLE", "As in daily_energy."),
            Column("weather_kwh", "DOUBLE", "Lost to cloud."),
            Column("shade_kwh", "DOUBLE", "Lost to shade, under the day's own sky."),
            Column("soiling_kwh", "DOUBLE", "Lost to dirt."),
            Column("snow_kwh", "DOUBLE", "Lost to snow on the array."),
            Column("fault_kwh", "DOUBLE", "Lost to broken or covered panels, a drop, derating or a stuck tracker."),
            Column("outage_kwh", "DOUBLE", "Lost while the whole site logged no power in daylight."),
            Column("degradation_kwh", "DOUBLE", "Lost to ageing since the record began."),
            Column("unexplained_kwh", "DOUBLE", "The remainder, with curtailment; negative if it beat its model."),
            Column("coverage", "DOUBLE", "Share of the daylight with data, 0 to 1."),
            Column("basis", "VARCHAR", "What potential rests on: the `clear_sky` model, or the season's `best_days`."),
        ),
        key=("site", "day"),
    ),
    Table(
        "loss_causes",
        "One row per site, day and cause of loss. A day's rows sum to its potential less what was measured.",
        (
            SITE,
            DAY,
            Column(
                "cause",
                "VARCHAR",
                "weather, shade, soiling, snow, fault, outage, degradation or unexplained; curtailment, which "
                "loss_ledger counts as unexplained; derating or tracker, which it counts as faults.",
            ),
            Column("kwh", "DOUBLE", "Energy lost. Only unexplained has rows of 0, and can be negative."),
        ),
        key=("site", "day", "cause"),
    ),
    Table(
        "loss_evidence",
        "One row per site and day with a potential: what the day's split rests on.",
        (
            SITE,
            DAY,
            Column(
                "sky_from",
                "VARCHAR",
                "What tells of its sky: a pyranometer, a cloudless curve, weather_data, its shape or the best_days.",
            ),
            Column("snow", "VARCHAR", "impossible, possible or likely."),
            Column(
                "stop",
                "VARCHAR",
                "outage, probable_outage (snow is possible), undecided (it is likely), snow, planned_outage or "
                "curtailed; null for a day that ran.",
            ),
            Column("dead", "BOOLEAN", "It made nothing all day."),
            Column("drop_share", "DOUBLE", "Share of the output that a lasting drop of the whole site took."),
            Column(
                "unexplained_share",
                "DOUBLE",
                "Share of the output that is surely missing, for no known cause; null if the day cannot tell.",
            ),
        ),
        key=("site", "day"),
    ),
    Table(
        "site_findings",
        "One row per open problem that a site's own data shows.",
        ITEM,
        key=("site", "action", "problem", "panel"),
    ),
    Table(
        "site_summary",
        "One row per site with data: its record, and its ledger over the last 365 days of that record.",
        (
            SITE,
            Column("first_day", "DATE", "First day with energy."),
            Column("last_day", "DATE", "Last day with energy."),
            Column("coverage", "DOUBLE", "Share of the daylight with data in the record's last 30 days."),
            Column("yearly_kwh", "DOUBLE", "Energy of a year without snow, faults and outages."),
            Column("soiling_loss", "DOUBLE", "Share of the output that dirt takes now; null if not assessed."),
            Column("potential_kwh", "DOUBLE", "Sum of loss_ledger's column."),
            *(
                Column(f"{name}_kwh", "DOUBLE", "Sum of loss_ledger's column; null if never assessed.")
                for name in ("measured", "weather", "shade", "soiling", "snow", "fault", "outage", "degradation")
            ),
            Column("unexplained_kwh", "DOUBLE", "Sum of loss_ledger's column."),
        ),
        key=("site",),
    ),
)
