from datetime import date

import pytest

from pvassets.report.months import fleet_months, fleet_totals, latest_months
from pvassets_tests.analysis.answers.test_kpis import table

MAY, BEFORE = date(2024, 5, 1), date(2023, 5, 1)


def month(site, when, kwh, kwp=None, coverage=1.0, **more):
    row = {"site": site, "month": when, "energy_kwh": float(kwh), "coverage": coverage, **more}
    per_kwp = {"nameplate_kwp": kwp, "specific_yield_kwh_per_kwp": kwh / kwp} if kwp else {}
    return row | per_kwp | ({"irradiation_kwh_m2": 200.0, "performance_ratio": kwh / kwp / 200} if kwp else {})


def test_the_fleets_figures_are_weighted_and_its_change_compares_like_with_like():
    rows = [
        month("small", BEFORE, 2000, 10.0),
        month("small", MAY, 1800, 10.0, estimated="performance_ratio: modelled"),
        month("new", MAY, 12600, 90.0),
        month("patchy", BEFORE, 100, coverage=0.2),
        month("patchy", MAY, 600),
    ]
    totals = fleet_totals(table("site_kpis", rows))
    figures = totals["energy_kwh", "specific_yield_kwh_per_kwp", "performance_ratio", "change"].row(-1)
    assert figures == pytest.approx((15000, 144, 0.72, -0.1))
    listing = fleet_months(totals)
    shown = {header: (cell.text, cell.note) for (header, _), cell in zip(listing.columns, listing.rows[0], strict=True)}
    assert (shown["Performance ratio"], shown["Change"]) == (("≈72.0%", "was 100.0%"), ("-10.0%", "1 of 3"))


def test_a_sites_latest_month_is_the_last_that_is_over():
    rows = [month("a", BEFORE, 1), month("a", MAY, 2), month("a", date(2024, 6, 1), 3), month("b", date(2024, 6, 1), 4)]
    summary = table("site_summary", [{"site": site, "last_day": date(2024, 6, 9)} for site in "ab"])
    latest = latest_months(table("site_kpis", rows), summary)
    assert [row.get("energy_kwh") for site in "ab" for row in latest[site]] == [2, 1, 4, None]
