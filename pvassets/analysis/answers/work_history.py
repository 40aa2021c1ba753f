"""How items leave the work list, and the record of when they came and went. "Now" is a record's last day."""

from datetime import date

import polars as pl

_ITEM = ("site", "panel", "action", "problem")


def _now(rows: pl.DataFrame, site_summary: pl.DataFrame) -> pl.DataFrame:
    """`rows` with `now`. The fleet's newest day stands in where a site's own record is absent or has stopped."""
    newest = pl.lit(site_summary["last_day"].max(), pl.Date)
    rows = rows.join(site_summary.select("site", now="last_day"), on="site", how="left", maintain_order="left")
    return rows.with_columns(now=pl.when(pl.col("problem") != "stale").then("now").fill_null(newest))


def apply_dismissals(
    ranked: pl.DataFrame, events: pl.DataFrame, site_summary: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The items that stay listed, ranked anew, and the dismissed ones.

    A dismissal holds at once, since the data may end before the day on which it was logged.
    """
    rules = events.filter(kind="dismissed").select("site", "note", of="problem", on="panel", until="last_day")
    of, on, until = pl.col("of"), pl.col("on"), pl.col("until")
    dismissed = (
        _now(ranked, site_summary)
        .join(rules, on="site")
        .filter(
            of.is_null() | (of == pl.col("problem")) | (of == pl.col("action")),
            on.is_null() | (on == pl.col("panel")),
            (pl.col("now") <= until).fill_null(True),
        )
        .sort(until.fill_null(date.max), "note")
        .unique("rank", keep="last")
    )
    listed = ranked.join(dismissed, on="rank", how="anti").sort("rank").drop("rank").with_row_index("rank", 1)
    return listed, dismissed


def carry_history(
    previous: pl.DataFrame,
    work_list: pl.DataFrame,
    dismissed_work: pl.DataFrame,
    site_summary: pl.DataFrame,
    analysis_status: pl.DataFrame,
) -> pl.DataFrame:
    """The table work_history, from its stored rows and the present list. The same inputs again change nothing."""
    listed = {tuple(item[name] for name in _ITEM): item for item in _now(work_list, site_summary).to_dicts()}
    dismissed = set(dismissed_work.select(_ITEM).rows())
    unjudged = set(analysis_status.filter(status="failed")["site"])  # a failure hides problems, and mends none
    rows = _now(previous, site_summary).sort(pl.col("status") != "open").to_dicts()
    for row in rows:
        key = tuple(row[name] for name in _ITEM)
        # An item that left and came back with no new data between never left.
        current = row["status"] == "open" or row["closed"] == row["now"]
        if current and (item := listed.pop(key, None)):
            row |= {name: item[name] for name in ("since", "evidence", "recoverable_kwh_per_year")}
            row |= {"status": "open", "closed": None, "opened": row["opened"] or row["now"]}
        elif row["status"] == "open" and (key in dismissed or row["site"] not in unjudged):
            closed = max(filter(None, (row["opened"], row["now"])), default=None)
            row |= {"status": "dismissed" if key in dismissed else "resolved", "closed": closed}
    rows += [item | {"status": "open", "opened": item["now"], "closed": None} for item in listed.values()]
    return pl.DataFrame(rows, schema=previous.schema)
