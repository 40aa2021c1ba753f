from dataclasses import replace

import polars as pl
import pytest

from pvassets.simulate.obstacles import Tree
from pvassets_tests.analysis.answers.cases import problems, shade_of, site_items
from pvassets_tests.analysis.answers.evidence import roof, true_evidence


@pytest.mark.parametrize(("loss", "expected"), [(0.039, []), (0.04, ["shade"])])
def test_shade_of_four_percent_gets_a_row(loss, expected):
    assert problems(site_items(roof(obstacles=(Tree(240, 35, 50),)), shade=loss)) == expected


def test_trimming_is_priced_under_real_skies():
    made = roof(obstacles=(Tree(220, 45, 70),))
    (item,) = site_items(made)
    assert item.recoverable_kwh_per_year == pytest.approx(made.truth["shade_kwh"].sum(), rel=0.12)
    assert item.recoverable_kwh_per_year < 0.8 * made.shade_kwh_per_year


def test_only_the_obstacles_part_is_offered_and_the_row_says_where_to_look():
    made = roof(obstacles=(Tree(220, 45, 70),))
    assert site_items(made, shade_loss=shade_of(0.02, skyline=0.1)) == []
    (whole,), (part,) = site_items(made), site_items(made, shade_loss=shade_of(0.05, skyline=0.05))
    assert part.recoverable_kwh_per_year == pytest.approx(whole.recoverable_kwh_per_year / 2)
    assert "skyline" in part.evidence and "south-west" in part.next_step and "45°" in part.next_step


def test_a_cut_tree_leaves_the_list_before_the_shade_model_knows():
    shaded = roof(obstacles=(Tree(220, 45, 70),))
    before, after = true_evidence(shaded), true_evidence(roof())
    joined = {
        name: pl.concat([getattr(before, name)[:320], getattr(after, name)[320:]])
        for name in ("power_matrix", "daily_energy")
    }
    assert site_items(shaded, evidence=replace(before, **joined)) == []
