import pytest

from pvassets_tests.analysis.answers.cases import problems, site_items
from pvassets_tests.analysis.answers.evidence import roof


def test_a_healthy_site_with_old_troubles_gets_no_row():
    assert site_items(roof(outages=((100, 110),), gaps=((200, 230),), degradation_per_year=0.01)) == []


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"outages": ((195, 200),)}, ["outage"]),
        ({"outages": ((190, 198),)}, []),
        ({"capacity_changes": ((150, 0.7),)}, ["capacity_drop"]),
        ({"capacity_changes": ((100, 0.7), (150, 1.0))}, []),
        ({"faults": ((175, 200, 0.33),)}, ["capacity_drop"]),
        ({"faults": ((160, 185, 0.33),)}, []),
        ({"gaps": ((180, 198),)}, ["gaps"]),
        ({"gaps": ((170, 190),)}, []),
    ],
)
def test_only_troubles_that_last_to_the_end_get_a_row(fields, expected):
    assert problems(site_items(roof(days=200, **fields))) == expected


def test_a_day_or_two_of_zero_power_in_winter_may_be_snow():
    assert site_items(roof(outages=((363, 365),))) == []
    assert "unless it lies under snow" in site_items(roof(outages=((360, 365),)))[0].evidence
