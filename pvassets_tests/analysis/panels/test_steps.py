"""Steps in made-up daily levels."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.panels.steps import find_steps

START, DAYS = date(2024, 5, 1), np.arange(120)


def steps(changes, panels=3, seed=0, noise=0.006, in_dim_light=True):
    """`changes` maps a panel's number to its factor by day. Returns (panel, first day, last day, share)."""
    rng = np.random.default_rng(seed)
    true = np.stack([np.broadcast_to(changes.get(n, 1.0), DAYS.shape) for n in range(panels)], 1)
    level = true * rng.normal(1, noise, true.shape)
    levels = pl.DataFrame(
        {
            "day": [START + timedelta(int(day)) for day in DAYS.repeat(panels)],
            "panel": [f"s{n}" for n in range(panels)] * len(DAYS),
            "level": (level / np.median(level, 1, keepdims=True)).ravel(),
            "peak_w": 2000 * (true * rng.uniform(0.8, 1, (len(DAYS), 1))).ravel(),
        }
    ).with_columns(dim_level=pl.col("level") if in_dim_light else 1.0, voltage_level=None, spread=0.01, light_h=3.0)
    found = find_steps(levels, levels.select("panel", plane=1).unique())
    return [(int(p[1:]), (a - START).days, b and (b - START).days, share) for p, a, b, share, _ in found.rows()]


def during(first, last, factor):
    return np.where((first <= DAYS) & (last >= DAYS), factor, 1.0)


@pytest.mark.parametrize("seed", range(12))
def test_any_step_is_found_on_its_day_and_on_no_other_panel(seed):
    rng = np.random.default_rng(seed)
    panels, first, share = rng.choice([2, 3, 4, 12]), rng.integers(10, 60), rng.uniform(0.5, 0.955)
    last = rng.choice([first + 25, 999])
    (found,) = steps({1: during(first, last, share)}, panels, seed)
    assert found == (1, first, None if last == 999 else last, pytest.approx(share, abs=0.01))


@pytest.mark.parametrize("seed", range(6))
def test_noise_and_drift_are_no_steps(seed):
    seasons = {0: 1 + 0.1 * np.sin(DAYS / 58 + seed)}
    assert steps(seasons, [2, 3, 12][seed % 3], seed, noise=[0.005, 0.025][seed % 2]) == []


def test_two_steps_of_one_panel_are_both_found():
    found = steps({0: during(20, 999, 0.92) * during(60, 999, 0.9)})
    assert found == [(0, 20, None, pytest.approx(0.92, abs=0.01)), (0, 60, None, pytest.approx(0.9, abs=0.01))]


@pytest.mark.parametrize("panels", [2, 3, 12])
@pytest.mark.parametrize(
    "factor",
    [during(50, 999, 1.25), during(0, 49, 0.9), np.where(DAYS < 80, 1 - 0.001 * DAYS, 1)],
    ids=["stronger", "mended", "washed"],
)
def test_one_panel_that_gains_is_no_loss_of_the_others(panels, factor):
    assert steps({0: factor}, panels) == []


@pytest.mark.parametrize("shaded", [[0], [0, 1]])
def test_a_loss_that_is_gone_in_dim_light_is_shade(shaded):
    changes = dict.fromkeys(shaded, during(50, 999, 0.9))
    assert [step[0] for step in steps(changes)] == shaded and steps(changes, in_dim_light=False) == []
