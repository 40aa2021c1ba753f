from datetime import timedelta

import pytest

from pvassets.analysis.answers.items import Item
from pvassets_tests.analysis.answers.cases import LAST, ranked


@pytest.mark.parametrize(("own_loss", "washed", "expected"), [(None, False, 1), (None, True, 0), (0.0, False, 0)])
def test_neighbours_call_a_site_dirty_unless_it_was_washed_or_knows_better(own_loss, washed, expected):
    clusters = [
        {"site": "a", "day": LAST - timedelta(ago), "label": "clean" if clean else "dirty", "label_14d": "dirty",
         "relative_yield": 1.0 if clean else 0.9}
        for ago in range(30)
        for clean in [ago >= 20 or (washed and ago == 0)]
    ]  # fmt: skip
    summary = [{"site": "a", "last_day": LAST, "yearly_kwh": 1000.0, "soiling_loss": own_loss}]
    assert ranked("[sites.a]", summary=summary, clusters=clusters).filter(action="clean").height == expected
    broken = [Item("a", "repair", "open_circuit", "", 100.0)]
    assert ranked("[sites.a]", broken, summary, clusters)["action"].to_list() == ["repair"]
