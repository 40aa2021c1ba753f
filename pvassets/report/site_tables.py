"""The tables of a site's page, other than its months and its work."""

import polars as pl

from pvassets.report.html import Cell, Listing, amount_cell, listing, percent_cell, words
from pvassets.report.sources import Source

_STOPPED = 0.05  # share of a day's potential from which a loss is listed
_DULL_DAYS = 14  # a lasting drop may cost less than that for so long, and is still one
_STOPS = ("outage", "snow", "curtailment", "derating", "tracker")


def _day(day: object, panel: str | None = None) -> Cell:
    return Cell(str(day), day=(day, panel))


def stops(source: Source) -> Listing:
    ledger = source["loss_ledger"].drop_nulls("measured_kwh").with_row_index()
    losses = source["loss_causes"].select("day", "cause", "kwh")
    if losses.is_empty():
        losses = pl.concat(ledger.select("day", cause=pl.lit(name), kwh=f"{name}_kwh") for name in _STOPS[:2])
    cause, stop = pl.col("cause"), pl.col("stop")
    named = (
        pl.when(cause == "outage", stop.is_in(["planned_outage", "probable_outage"])).then(stop)
        .when(cause == "unexplained", stop == "undecided").then(pl.lit("snow_or_outage"))
        .when(cause == "fault", pl.col("drop_share") > 0).then(pl.lit("lasting_drop"))
        .when(cause.is_in(_STOPS)).then(cause)
    )  # fmt: skip
    evidence = source["loss_evidence"].select("day", "stop", "drop_share")
    days = losses.join(evidence, on="day", how="left").with_columns(cause=named)
    days = days.drop_nulls("cause").join(ledger, on="day").sort("day")
    days = days.filter(pl.col("kwh") > _STOPPED * pl.col("potential_kwh"))
    apart = pl.col("index").cast(pl.Int64).diff() > pl.when(cause == "lasting_drop").then(_DULL_DAYS).otherwise(1)
    runs = days.group_by("cause", run=apart.fill_null(True).cum_sum().over("cause")).agg(
        first=pl.col("day").min(), last=pl.col("day").max(), kwh=pl.col("kwh").sum()
    )
    rows = [
        (_day(first), last, words(name), amount_cell(kwh))
        for name, _, first, last, kwh in runs.sort("first", "cause", descending=True).iter_rows()
    ]
    return listing(
        "Stops, snow, drops and limits", {"From": "short", "To": "short", "Cause": "short", "Lost kWh": "number"}, rows
    )


def capacity_changes(source: Source) -> Listing:
    changes = source["capacity_changes"].reverse().select("day", "ratio")
    rows = [(_day(day), Cell(f"{ratio - 1:+.0%}", ratio)) for day, ratio in changes.iter_rows()]
    return listing("Changes of capacity", {"From": "short", "Change": "number"}, rows)


def clock_shifts(source: Source) -> Listing:
    runs = (
        source["clock_shifts"]
        .drop_nulls("shift_minutes")
        .group_by(run=pl.col("shift_minutes").rle_id(), maintain_order=True)
        .agg(first=pl.col("day").min(), last=pl.col("day").max(), minutes=pl.col("shift_minutes").first())
        .filter(pl.col("minutes") != 0)
    )
    rows = [(first, last, amount_cell(minutes)) for _, first, last, minutes in runs.reverse().iter_rows()]
    return listing("Clock shifts", {"From": "short", "To": "short", "Minutes ahead": "number"}, rows)


def recoveries(source: Source) -> Listing:
    causes = dict(source["cleaning_history"].drop_nulls("recovery_cause").select("day", "recovery_cause").rows())
    rows = [
        (
            _day(day),
            percent_cell(1 - before),
            percent_cell(1 - after),
            words(causes.get(day)).replace("cleaning", "wash"),
        )
        for day, before, after in source["soiling_recoveries"].reverse()["day", "ratio_before", "ratio_after"].rows()
    ]
    return listing(
        "Recoveries", {"Day": "short", "Dirt before": "number", "Dirt after": "number", "Cause": "short"}, rows
    )


def washes(source: Source, timezone: str) -> Listing:
    local = pl.col("start_ts", "end_ts").dt.convert_time_zone(timezone).dt.strftime("%H:%M")
    seen = source["cleaning_events"].reverse().select("day", local, "probability")
    rows = [(day, start, end, percent_cell(score, 0)) for day, start, end, score in seen.iter_rows()]
    columns = {"Day": "short", "From": "short", "To": "short", "Score": "number"}
    return listing("Washes seen in voltage and current", columns, rows)


def incidents(source: Source) -> Listing:
    found = source["incidents"].sort(pl.col("end_day").is_not_null(), -pl.col("lost_kwh"), "start_day", nulls_last=True)
    rows = [
        (
            row["panel"] or "whole site",
            words(row["cause"]),
            _day(row["start_day"], row["panel"]),
            row["end_day"] or "open",
            amount_cell(row["lost_kwh"]),
        )
        for row in found.iter_rows(named=True)
    ]
    columns = {"Unit": "name", "Cause": "short", "From": "short", "To": "short", "Lost kWh": "number"}
    return listing("Incidents", columns, rows)


def checks(source: Source) -> Listing:
    found = source["data_checks"].sort("passed", "check_name").select("check_name", "passed", "message")
    rows = [
        (words(name), Cell("passed", badge="good") if passed else Cell("failed", badge="repair"), message)
        for name, passed, message in found.iter_rows()
    ]
    return listing("Checks", {"Check": "name", "Result": "short", "Finding": "long"}, rows)


def files(source: Source) -> Listing:
    found = source["inbox_files"].sort(pl.col("status") == "refused", "last_day", "file", descending=True)
    rows = found.select("file", "status", "first_day", "last_day", pl.coalesce("reason", "notes")).rows()
    return listing("Files", {"File": "name", "Status": "short", "From": "short", "To": "short", "Notes": "long"}, rows)


def skipped(source: Source) -> Listing:
    found = source["analysis_status"].filter(pl.col("status") != "ok").sort("status", "analysis")
    alike = found.group_by("status", "reason", maintain_order=True).agg(pl.col("analysis").str.join(", "))
    rows = [(words(names), status, reason) for status, reason, names in alike.iter_rows()]
    return listing("", {"Analysis": "long", "Status": "short", "Reason": "long"}, rows)
