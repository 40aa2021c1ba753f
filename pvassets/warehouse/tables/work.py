"""The tables of an operator's figures, of what to do first, of what came of it, and of who was told."""

from pvassets.warehouse.schema import PANEL, SITE, Column, Table
from pvassets.warehouse.tables.answers import ACTION, EVIDENCE, ITEM, PROBLEM

TABLES = (
    Table(
        "site_kpis",
        "One row per site and month: its energy, yield, performance ratio and availability.",
        (
            SITE,
            Column("month", "DATE", "The month's first day."),
            Column("energy_kwh", "DOUBLE", "Measured energy, none invented across gaps."),
            Column("specific_yield_kwh_per_kwp", "DOUBLE", "Energy over the nameplate."),
            Column("performance_ratio", "DOUBLE", "Yield over in-plane irradiation, in the intervals that have both."),
            Column("performance_ratio_25c", "DOUBLE", "The same, with the modules' temperature taken to 25 °C."),
            Column("availability", "DOUBLE", "Share of the daylight time with data in which the site produced."),
            Column("clipped_kwh", "DOUBLE", "Energy above the inverters' own limit."),
            Column("technical_availability", "DOUBLE", "Availability without days of snow or of a logged stop."),
            Column("coverage", "DOUBLE", "Share of the whole month's daylight with power or energy, 0 to 1."),
            Column("performance_ratio_coverage", "DOUBLE", "Share that also has irradiance."),
            Column("performance_ratio_25c_coverage", "DOUBLE", "Share that also has irradiance and a temperature."),
            Column("irradiation_kwh_m2", "DOUBLE", "The in-plane irradiation behind performance_ratio."),
            Column("nameplate_kwp", "DOUBLE", "`dc_capacity_kw`, else `capacity_kw`, from fleet.toml."),
            Column("missing", "VARCHAR", "Why figures are null, as `column: reason; ...`."),
            Column("estimated", "VARCHAR", "Which figures rest on an estimate, as `column: what; ...`."),
        ),
        key=("site", "month"),
    ),
    Table(
        "work_payoffs",
        "One row per logged or detected wash and repair: what it has regained.",
        (
            SITE,
            Column("day", "DATE", "The day on which the work ended."),
            Column("kind", "VARCHAR", "`wash` or `repair`, which includes a replacement."),
            PANEL,
            Column("source", "VARCHAR", "`logged` in events.csv, or only `detected`."),
            Column("verdict", "VARCHAR", "`regained`, `no gain seen`, `too early to tell` or `cannot tell`."),
            Column("gain", "DOUBLE", "Share of the output just after the work that is owed to it."),
            Column("last_day", "DATE", "The last day counted."),
            Column("regained_kwh", "DOUBLE", "Energy that would have been lost without it; null while unknown."),
            Column("regained_kwh_low", "DOUBLE", "Lower end of its 90% range."),
            Column("regained_kwh_high", "DOUBLE", "Upper end of its 90% range."),
            Column("regained_money", "DOUBLE", "That energy at the site's tariff."),
            Column("regained_money_low", "DOUBLE", "Lower end of its range."),
            Column("regained_money_high", "DOUBLE", "Upper end of its range."),
            Column("cost", "DOUBLE", "`cleaning_cost`, for a wash of the whole site."),
            Column(
                "paid", "BOOLEAN", "The money regained so far covers the cost; null without both, or with no sure gain."
            ),
            EVIDENCE,
        ),
        key=("site", "day", "kind", "panel"),
    ),
    Table(
        "work_list",
        "One row per thing to do across the fleet, ranked by what it recovers. A healthy site has no row.",
        (
            Column("rank", "INTEGER", "1 comes first: by money where there is a tariff, else by energy."),
            *ITEM[:-1],
            Column("recoverable_money_per_year", "DOUBLE", "The recoverable energy at the site's tariff."),
            ITEM[-1],  # next_step: a new column goes last, so that the others keep their places
        ),
        key=("rank",),
        layout="fleet",
    ),
    Table(
        "dismissed_work",
        "One row per problem that is still there, but that a dismissal in events.csv keeps off the work list.",
        (
            *ITEM,
            Column("until", "DATE", "The dismissal's last day; null if it holds for good."),
            Column("note", "VARCHAR", "The dismissal's note."),
        ),
        key=("site", "action", "problem", "panel"),
        layout="fleet",
    ),
    Table(
        "work_history",
        "One row per time that an item was on the work list, open or closed. Its dates are those of the site's data.",
        (
            SITE,
            PANEL,
            ACTION,
            PROBLEM,
            Column("since", "DATE", "When the problem began, where that is known."),
            Column("opened", "DATE", "The record's last day when the item was first listed."),
            Column("closed", "DATE", "The record's last day when it had left the list; null while it is open."),
            Column("status", "VARCHAR", "`open`, `resolved` or `dismissed`."),
            Column("recoverable_kwh_per_year", "DOUBLE", "As last listed."),
            EVIDENCE,
        ),
        key=("site", "action", "problem", "panel", "opened", "closed"),
        layout="fleet",
    ),
    Table(
        "alerts",
        "One row per opening of a work list item while a webhook is set, and what became of its post.",
        (
            Column("id", "VARCHAR", "Sent as the Idempotency-Key header; the same on every attempt."),
            SITE,
            PANEL,
            ACTION,
            PROBLEM,
            EVIDENCE,
            Column("open", "BOOLEAN", "The item is still on the work list."),
            Column("posted_at", "TIMESTAMPTZ", "When the webhook accepted it; null until then."),
            Column("error", "VARCHAR", "Why the last attempt failed; null once posted."),
        ),
        key=("site", "action", "problem", "panel", "id"),
        layout="fleet",
    ),
    Table(
        "fleet_report",
        "One row per page of the HTML report.",
        (
            Column("site", "VARCHAR", "The page's site; null for the fleet's page."),
            Column("path", "VARCHAR", "The page's file, relative to the fleet's home."),
        ),
        key=("path",),
        layout="fleet",
    ),
)
