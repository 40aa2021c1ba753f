import numpy as np
import pytest

from pvassets.simulate.array_scenes import random_array


@pytest.mark.parametrize("seed", range(4))
def test_readings_are_the_healthy_power_less_the_planted_losses(seed):
    quiet = {"noise": 0, "noise_w": 0, "daily_noise": 0, "cloud_noise": 0, "resolution_w": 0.001}
    made = random_array(seed, days=30, step_s=1800, **quiet)
    logged = np.isfinite(made.power_w)
    assert made.lost_w and all((lost >= -1e-9).all() for lost in made.lost_w.values())
    assert np.abs(made.healthy_w - sum(made.lost_w.values()) - made.power_w)[logged].max() < 0.002


def test_a_seed_gives_the_same_array():
    first, second = (random_array(3, days=20, step_s=1800) for _ in range(2))
    np.testing.assert_array_equal(first.power_w, second.power_w)
