"""The data behind a site's charts, which the browser draws, and the chart that is each item's evidence."""

from datetime import date, timedelta

import polars as pl

from pvassets.report.losses import COLOURS, LEDGER_CAUSES, in_order
from pvassets.report.months import month_chart
from pvassets.report.packing import by_day
from pvassets.report.sources import Row, Source

_LEAD_DAYS = 45  # shown before a problem began
_TELLING_COVERAGE = 0.5
_CAPTIONS = {
    "energy": "Energy, with the losses stacked on it.",
    "power": "Measured against expected power.",
    "soiling": "Dirt builds up slowly, and goes at once with rain or a wash.",
    "neighbours": "Yield against the clean sites of its weather region.",
    "sunPath": "Where the sun stands when the shade falls: look there for the obstacle.",
    "shadeByHour": "The share of a clear sky's output that shade takes, by month and solar hour.",
    "relativeYield": "Each unit on its normal days, against its like-facing peers.",
    "incidents": "Each unit's faults. Click one to see its first day.",
    "coverage": "The share of each day's daylight that has data.",
    "clock": "How far the logger's clock ran ahead of the sun.",
    "carpet": "Power by day and time of day, with any clock shift put right. Blank is no data.",
    "months": "Each month's energy, beside the same month a year before. A pale bar lacks data.",
}
_CHARTS_OF_PROBLEM = {
    "soiling": ("soiling", "neighbours"),
    "shade": ("sunPath",),
    "weak": ("relativeYield",),
    "clock": ("clock",),
    "gaps": ("coverage",),
    "stale": ("coverage",),
    **dict.fromkeys(("failed_check", "battery", "curtailment", "tracker"), ("carpet",)),
    **dict.fromkeys(("lasting_drop", "lasting_loss", "meter_split"), ("neighbours",)),
}
_WITHOUT_CHART = ("refused_file", "refused_event", "config", "failed_source", "failed_analysis")


def _losses(source: Source, first: date, last: date) -> list[tuple[str, str]]:
    finer, ledger = source["loss_causes"].partition_by("cause", as_dict=True), source["loss_ledger"]
    tables = {str(cause): rows.select("day", "kwh") for (cause,), rows in finer.items()}
    tables = tables or {cause: ledger.select("day", kwh=f"{cause}_kwh") for cause in LEDGER_CAUSES}
    return [
        (cause, by_day(tables[cause], "kwh", first, last) or "")
        for cause in in_order(tables)
        if (tables[cause]["kwh"] > 0).any()
    ]


def _soiling(source: Source, first: date, last: date) -> Row | None:
    if (fit := source["soiling"].drop_nulls("soiling_ratio")).is_empty():
        return None
    clear = source["daily_performance"].filter(grade=0).join(fit, on="day")
    return {
        **{name: by_day(fit, f"soiling_{name}", first, last) for name in ("ratio", "low", "high")},
        "seen": by_day(clear, pl.col("performance") / pl.col("clean_performance"), first, last),
        "recoveries": source["soiling_recoveries"]["day"].to_list(),
    }


def _shade(rows: pl.DataFrame, *axes: str) -> list[tuple]:
    return rows.drop_nulls("loss_fraction").select(*axes, (100 * pl.col("loss_fraction")).round(1)).rows()


def chart_data(source: Source, months: dict[str, str]) -> Row:
    """Each chart's data under its name; a chart with none is not drawn. `months` are the scripts' addresses."""
    energy, shifts = source["daily_energy"], source["clock_shifts"]
    events = source["events"].drop_nulls("first_day").select("kind", "first_day", "last_day", "panel", "note")
    data: Row = {
        "colours": COLOURS,
        "events": events.to_dicts(),
        "panels": source["panel_models"]["panel"].drop_nulls().to_list(),
        "relativeYield": source["panel_models"]
        .drop_nulls("relative_yield")
        .select("panel", "relative_yield", "weak")
        .rows(),
    }
    if not energy["energy_kwh"].count():
        return data
    first, last = energy["day"][0], energy["day"][-1]
    shares = ("relative_yield", 1 - pl.col("lasting_loss"))
    neighbours = [by_day(source["soilage_clusters"], share, first, last) for share in shares]
    return data | {
        "first": first,
        "last": last,
        "energy": by_day(energy, "energy_kwh", first, last),
        "losses": _losses(source, first, last),
        "coverage": by_day(energy, "coverage", first, last),
        "clock": by_day(shifts, "shift_minutes", first, last),
        "power": months,
        "carpet": bool(months),
        "months": month_chart(source["site_kpis"]),
        "soiling": _soiling(source, first, last),
        "neighbours": neighbours if any(neighbours) else None,
        "sunPath": _shade(source["shade_sun_path"], "sun_azimuth", "sun_elevation"),
        "shadeByHour": _shade(source["shade_by_hour"], "hour", "month"),
        "incidents": source["incidents"].select("panel", "cause", "start_day", "end_day").rows(),
    }


def charts(data: Row, *names: str, **view: object) -> list[Row]:
    """Those of the named charts that have data. `view` is what they show at first."""
    return [{"name": name, "caption": _CAPTIONS[name], "view": view} for name in names if data.get(name)]


def telling_days(source: Source) -> pl.Series:
    """The days with enough data to show a curve, or all days if there are none."""
    days = source["daily_energy"]
    telling = days.filter(pl.col("coverage") >= _TELLING_COVERAGE)
    return (telling if telling.height else days)["day"]


def evidence_charts(item: Row, data: Row, days: pl.Series) -> list[Row]:
    since, problem = item["since"], item["problem"]
    view = {} if since is None else {"first": since - timedelta(_LEAD_DAYS), "since": since}
    if problem in _CHARTS_OF_PROBLEM:
        return (charts(data, *_CHARTS_OF_PROBLEM[problem], **view) or charts(data, "energy", **view))[:1]
    if item["panel"] is not None and len(days):
        shown = days.filter(days >= since) if since else days.tail(2)
        first = min(shown[0] if len(shown) else days[-1], days[-1] - timedelta(1)) - timedelta(1)
        return charts(data, "power", panel=item["panel"], first=first, days=3)
    return [] if problem in _WITHOUT_CHART else charts(data, "energy", **view)
