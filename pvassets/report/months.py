"""The monthly figures, each beside the same month a year before."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from pvassets.analysis.answers.kpis import MOST_CREDIBLE_RATIO, TOO_HIGH
from pvassets.report.html import NOTHING, Cell, Listing, amount, listing, percent, percent_cell
from pvassets.report.sources import Row

WHOLE_MONTH = 0.9  # coverage from which a month's energy can be held against another's
FIGURES = {
    "energy_kwh": ("Energy, kWh", amount),
    "specific_yield_kwh_per_kwp": ("Yield, kWh/kWp", amount),
    "performance_ratio": ("Performance ratio", percent),
    "performance_ratio_25c": ("Ratio at 25 °C", percent),
    "availability": ("Availability", percent),
    "clipped_kwh": ("Clipped, kWh", amount),
}
FIGURE_COLUMNS = {title: "number" for title, _ in FIGURES.values()}
_MARKS = {
    "≈": "≈ marks an estimate.",
    "?": "? marks a ratio too high to be true: check the nameplate, and that the sensor lies in the array's plane.",
}
_APART = 0.01


def year_before(month: date) -> date:
    return month.replace(year=month.year - 1)


def _reasons(text: str | None) -> dict[str, str]:
    return dict(part.split(": ", 1) for part in text.split("; ")) if text else {}


def _figure(row: Row, name: str) -> str:
    estimate = row.get(name) is not None and name in _reasons(row.get("estimated"))
    doubtful = name.startswith("performance_ratio") and (row.get("performance_ratio") or 0) > MOST_CREDIBLE_RATIO
    text = FIGURES[name][1](row.get(name))
    return f"{text}?" if doubtful and text != NOTHING else "≈" * estimate + text


def figure_cells(row: Row, before: Row) -> list[Cell]:
    return [
        Cell(_figure(row, name), row.get(name), None if before.get(name) is None else f"was {_figure(before, name)}")
        for name in FIGURES
    ]


def change_cell(change: float | None, note: str | None = None) -> Cell:
    return Cell() if change is None else Cell(f"{round(change, 3) + 0:+.1%}", change, note)


def energy_change(row: Row, before: Row) -> Cell:
    """Only between months that are nearly whole, and as if both were."""
    if min(row.get("coverage") or 0, before.get("coverage") or 0) < WHOLE_MONTH or not before["energy_kwh"]:
        return Cell()
    return change_cell(row["energy_kwh"] / row["coverage"] / (before["energy_kwh"] / before["coverage"]) - 1)


def coverage_cell(row: Row, before: Row) -> Cell:
    was = None if before.get("coverage") is None else f"was {percent(before['coverage'], 0)}"
    return Cell(percent(row.get("coverage"), 0), row.get("coverage"), was)


def _explanations(rows: Sequence[Row]) -> list[str]:
    found: dict[tuple[str, str], dict[str, None]] = {}
    for row in rows:
        for column, sign in (("missing", NOTHING), ("estimated", "≈")):
            for name, why in _reasons(row[column]).items():
                found.setdefault((sign, why), {})[FIGURES[name][0].split(",")[0]] = None
    return [f"{sign} {', '.join(titles)}: {why}." for (sign, why), titles in sorted(found.items()) if why != TOO_HIGH]


def legend(rows: Sequence[Sequence[object]]) -> str:
    """What the marks in these rows mean."""
    texts = [cell.text for row in rows for cell in row if isinstance(cell, Cell)]
    marks = [meaning for mark, meaning in _MARKS.items() if any(mark in text for text in texts)]
    return " ".join(["With each figure is that of the same month a year before. Missing data is not downtime.", *marks])


def site_months(site_kpis: pl.DataFrame) -> Listing:
    months = {row["month"]: row for row in site_kpis.reverse().iter_rows(named=True)}
    # These two are shown only where some month sets them apart from the column before.
    apart = {
        name: ((site_kpis[name] - site_kpis[beside]).abs() > _APART).any()
        for name, beside in (("technical_availability", "availability"), ("performance_ratio_coverage", "coverage"))
    }
    apart["performance_ratio_coverage"] &= site_kpis["performance_ratio"].count() > 0
    rows = []
    for month, row in months.items():
        before = months.get(year_before(month), {})
        energy, *others, clipped = figure_cells(row, before)
        technical, sensed = (percent_cell(row[name] if shown else None) for name, shown in apart.items())
        figures = (energy, energy_change(row, before), *others, technical, clipped)
        rows.append([f"{month:%Y-%m}", *figures, coverage_cell(row, before), sensed])
    energy_title, *titles, clipped_title = FIGURE_COLUMNS
    numbers = (energy_title, "Change", *titles, "Technical availability", clipped_title, "Data", "Data with light")
    notes = [legend(rows), *_explanations(list(months.values()))]
    notes += ["Technical availability leaves out days of snow and of logged stops."] * apart["technical_availability"]
    return listing("", {"Month": "name", **dict.fromkeys(numbers, "number")}, rows, notes)


def latest_months(site_kpis: pl.DataFrame, site_summary: pl.DataFrame) -> dict[str, tuple[Row, Row]]:
    """Each site's last month that is over, or its only one; and the same month a year before."""
    rows = site_kpis.drop_nulls("energy_kwh").join(site_summary.select("site", "last_day"), on="site")
    over = pl.col("month").dt.month_end() <= pl.col("last_day")
    latest = rows.sort(over, "month").unique("site", keep="last")
    earlier = site_kpis.join(latest.select("site", pl.col("month").dt.offset_by("-1y")), on=["site", "month"])
    before = {row["site"]: row for row in earlier.iter_rows(named=True)}
    return {row["site"]: (row, before.get(row["site"], {})) for row in latest.iter_rows(named=True)}


def _mean(name: str, weight: pl.Expr) -> pl.Expr:
    known = weight.filter(pl.col(name).is_not_null()).sum()
    return pl.when(known > 0).then((pl.col(name) * weight).sum() / known).alias(name)


def fleet_totals(site_kpis: pl.DataFrame) -> pl.DataFrame:
    """The fleet's months. Yield is weighted by nameplate, ratios by the light on it, availability by usual output."""
    rows, nameplate = site_kpis.drop_nulls("energy_kwh"), pl.col("nameplate_kwp")
    whole = rows.filter(pl.col("coverage") >= WHOLE_MONTH).select(
        "site", "month", full=pl.col("energy_kwh") / pl.col("coverage")
    )
    earlier = whole.with_columns(pl.col("month").dt.offset_by("1y"))
    alike = whole.join(earlier, on=["site", "month"], suffix="_before")
    rows = rows.join(alike, on=["site", "month"], how="left")
    rows = rows.with_columns(size=(pl.col("energy_kwh").sum() / pl.col("coverage").sum()).over("site").fill_nan(0))
    marks = [pl.when(pl.col("estimated").str.contains(f"{name}: ").any()).then(pl.lit(f"{name}: ")) for name in FIGURES]
    return (
        rows.sort("month", "site")
        .group_by("month", maintain_order=True)
        .agg(
            pl.col("energy_kwh").sum(),
            _mean("specific_yield_kwh_per_kwp", nameplate),
            _mean("performance_ratio", nameplate * pl.col("irradiation_kwh_m2")),
            _mean("performance_ratio_25c", nameplate * pl.col("irradiation_kwh_m2")),
            _mean("availability", pl.col("size") * pl.col("coverage")),
            _mean("coverage", pl.col("size")),
            clipped_kwh=pl.when(pl.col("clipped_kwh").count() > 0).then(pl.col("clipped_kwh").sum()),
            change=pl.when(pl.col("full_before").sum() > 0).then(
                pl.col("full").sum() / pl.col("full_before").sum() - 1
            ),
            compared=pl.col("full").count(),
            sites=pl.len(),
            estimated=pl.concat_str(marks, separator="; ", ignore_nulls=True),
        )
    )


def fleet_months(totals: pl.DataFrame) -> Listing:
    months = {row["month"]: row for row in totals.reverse().iter_rows(named=True)}
    rows = []
    for month, row in months.items():
        before = months.get(year_before(month), {})
        energy, *others = figure_cells(row, before)
        change = change_cell(
            row["change"], f"{row['compared']:,} of {row['sites']:,}" if row["compared"] < row["sites"] else None
        )
        sites = Cell(f"{row['sites']:,}", row["sites"], f"was {before['sites']:,}" if before else None)
        rows.append([f"{month:%Y-%m}", sites, energy, change, *others, coverage_cell(row, before)])
    columns = {"Month": "name", "Sites": "number", "Energy, kWh": "number", "Change": "number", **FIGURE_COLUMNS}
    note = "Each figure counts the sites that have it; Change, those with a nearly whole month in both years."
    return listing("", columns | {"Data": "number"}, rows, [legend(rows), note])


def month_chart(rows: pl.DataFrame) -> list[tuple]:
    if rows["energy_kwh"].count() < 2:
        return []
    return (
        rows.drop_nulls("energy_kwh").select("month", pl.col("energy_kwh").round(1), pl.col("coverage").round(3)).rows()
    )
