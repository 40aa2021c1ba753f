from datetime import date

import polars as pl
import pytest

from pvassets.analysis.washes.history import cleaning_history, recovery_cause


def may(number):
    return date(2024, 5, number)


@pytest.mark.parametrize(
    ("cleanings", "rain_mm", "cause", "evidence"),
    [
        ([10], {}, "cleaning", "detected on 2024-05-10"),
        ([], {8: 12.0}, "rain", "12.0 mm"),
        ([9], {7: 12.0}, "cleaning", "2024-05-09"),
        ([7], {10: 12.0}, "rain", "2024-05-10"),
        ([1, 20], {10: 0.2}, "unknown", "under 1 mm"),
        ([], {1: 30.0}, "unknown", "not measured"),
    ],
)
def test_a_recovery_takes_the_nearest_cause(cleanings, rain_mm, cause, evidence):
    found = recovery_cause(may(10), [may(n) for n in cleanings], {may(n): mm for n, mm in rain_mm.items()})
    assert found[0] == cause
    assert evidence in found[1]


def test_days_count_from_the_last_cleaning_across_gaps_and_rain():
    days = pl.Series([may(n) for n in (1, 2, 3, 3, 20, 22)])
    rows = cleaning_history(days, [may(2), may(2)], [may(3), may(20)], {may(19): 8.0})
    assert rows["days_since_cleaning"].to_list() == [None, 0, 1, 18, 20]
    assert rows["days_since_recovery"].to_list() == [None, None, 0, 0, 2]
    assert rows["recovery_cause"].to_list() == [None, None, "cleaning", "rain", None]
