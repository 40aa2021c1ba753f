"""The tables of what to do first, and of who was told."""

from pvassets.warehouse.schema import PANEL, SITE, Column, Table
from pvassets.warehouse.tables.answers import ACTION, EVIDENCE, ITEM, PROBLEM

TABLES = (
    Table(
        "work_list",
        "One row per thing to do across the fleet, ranked by what it recovers. A healthy site has no row.",
        (
            Column("rank", "INTEGER", "1 comes first: by money where there is a tariff, else by energy."),
            *ITEM,
            Column("recoverable_money_per_year", "DOUBLE", "The recoverable energy at the site's tariff."),
        ),
        key=("rank",),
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
