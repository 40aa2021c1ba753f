"""What the operator's events say about panels."""

import polars as pl

WORK = ("repaired", "replaced")
_EXCUSES = ("planned_outage", "curtailed")
_SCHEMA = {"kind": pl.String, "panel": pl.String, "day": pl.Date}


def work_days(events: pl.DataFrame | None, kinds: tuple[str, ...] = WORK) -> pl.DataFrame:
    """kind, panel and day: the last day of each event of these kinds."""
    if events is None or events.is_empty():
        return pl.DataFrame(schema=_SCHEMA)
    work = events.filter(pl.col("kind").is_in(kinds))
    return work.select("kind", "panel", day=pl.coalesce("last_day", "first_day")).unique().sort("day", "panel", "kind")


def excused(events: pl.DataFrame | None) -> pl.Expr:
    """True for the rows, by day and panel, of a planned outage or a curtailment: the site's, or that panel's."""
    if events is None or events.is_empty():
        return pl.lit(False)
    spans = events.filter(pl.col("kind").is_in(_EXCUSES)).with_columns(pl.coalesce("last_day", "first_day"))
    days = spans.select("panel", day=pl.date_ranges("first_day", "last_day")).explode("day").drop_nulls("day")
    marks = [
        pl.col("day").is_in(rows["day"].unique().to_list()) & (pl.col("panel").eq_missing(panel) if panel else True)
        for (panel,), rows in days.group_by("panel")
    ]
    return pl.any_horizontal(marks) if marks else pl.lit(False)
