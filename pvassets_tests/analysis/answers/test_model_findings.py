from datetime import timedelta

import polars as pl
import pytest

from pvassets.analysis.answers.model_findings import model_items
from pvassets_tests.analysis.answers.cases import LAST, SITE


@pytest.mark.parametrize(("shifts", "since"), [([0, 60, 60], [LAST - timedelta(1)]), ([60, 60, 0], [])])
def test_a_clock_gets_a_row_while_it_is_wrong(shifts, since):
    days = pl.DataFrame({"day": [LAST - timedelta(n) for n in (2, 1, 0)], "shift_minutes": shifts})
    assert [item.since for item in model_items(SITE, days)] == since
