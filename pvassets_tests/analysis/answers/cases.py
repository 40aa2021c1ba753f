"""Ways to ask for the items of a site, or of a fleet."""

import inspect
from datetime import date

import polars as pl

from pvassets.analysis.answers.dirt_findings import dirt_items
from pvassets.analysis.answers.findings import loss_items
from pvassets.analysis.answers.items import item_rows
from pvassets.analysis.answers.ledger import ledger_tables
from pvassets.analysis.answers.shade_findings import shade_items
from pvassets.analysis.answers.summary import summarise
from pvassets.analysis.answers.work_list import rank_work
from pvassets.config import SiteConfig, parse_fleet
from pvassets.warehouse.frames import empty
from pvassets_tests.analysis.answers.evidence import true_evidence

SITE = SiteConfig("a", "UTC")
LAST = date(2024, 6, 30)


def found_by(finder, **known):
    """Call a finder with the tables that it names; those not given are empty."""
    parameters = inspect.signature(finder).parameters
    values = {name: known[name] if name in known else empty(name) for name in parameters}
    lazy = {name: values[name].lazy() for name, parameter in parameters.items() if parameter.annotation is pl.LazyFrame}
    return list(finder(**values | lazy))


def site_items(made, site=SITE, evidence=None, shade=None, cleanings=(), **tables):
    evidence = evidence or true_evidence(made)
    ledgers = ledger_tables(evidence)
    given = {name: rows for name, rows in vars(evidence).items() if isinstance(rows, pl.DataFrame) and rows.width}
    known = (
        given
        | ledgers
        | {
            "site": site,
            "summary": summarise(ledgers["loss_ledger"]).row(0, named=True),
            "shade_loss": shade_of(made.shade_loss if shade is None else shade),
            "cleaning_events": rows("cleaning_events", [{"day": day} for day in cleanings]),
            "panel_models": empty("panel_models"),
        }
    )
    return [item for finder in (dirt_items, shade_items, loss_items) for item in found_by(finder, **known | tables)]


def shade_of(obstacle, skyline=0.0):
    found = {"obstacle_fraction": obstacle, "obstacle_azimuth": 220.0, "obstacle_elevation": 45.0}
    return rows("shade_loss", [found | {"loss_fraction": obstacle + skyline, "skyline_fraction": skyline}])


def problems(items):
    return [item.problem for item in items]


def rows(table, records):
    return pl.DataFrame(records, schema=empty(table).schema)


def ranked(toml, items=(), summary=(), clusters=(), status=(), files=()):
    return rank_work(
        parse_fleet('[defaults]\ntimezone = "UTC"\n' + toml),
        item_rows(items),
        rows("site_summary", list(summary)),
        rows("soilage_clusters", list(clusters)).lazy(),
        rows("analysis_status", list(status)),
        empty("data_checks"),
        rows("inbox_files", list(files)),
    )
