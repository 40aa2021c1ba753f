import numpy as np
import pytest

from pvassets.analysis.site.limits.runs import Runs, grown


@pytest.mark.parametrize("seed", range(5))
def test_runs_cover_their_mask_and_never_cross_a_row(seed):
    mask = np.random.default_rng(seed).random((6, 9)) < seed / 4
    runs = Runs.of(mask)
    assert (runs.mask() == mask).all() and runs.slots.sum() == mask.sum()
    assert (Runs.of(mask, 3).mask() <= mask).all() and (Runs.of(mask, 3).slots >= 3).all()


def test_a_seed_grows_through_its_own_run_alone():
    through, seed = np.array([[1, 1, 0, 1], [1, 0, 0, 0]], bool), np.array([[0, 0, 0, 1], [0, 0, 0, 0]], bool)
    assert grown(seed, through).tolist() == seed.tolist()
    assert grown(np.roll(seed, -3, axis=1), through)[0].tolist() == [True, True, False, False]
