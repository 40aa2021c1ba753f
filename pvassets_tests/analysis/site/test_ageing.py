import numpy as np
import pytest

from pvassets.errors import NotApplicable
from pvassets_tests.analysis.site.daily_records import between, logged, tables_of

DAYS = 1400
YEARS = np.arange(DAYS) / 365.25


def ageing(ratio, **given):
    return tables_of(ratio, **given).make("degradation").row(0)


@pytest.mark.parametrize("rate", [0, 0.03])
def test_a_steady_fall_is_found_and_told_from_the_usual_one(rate):
    found, low, high = ageing(np.exp(-rate * YEARS))
    assert found == pytest.approx(rate, abs=0.004) and low < rate < high < low + 0.016


@pytest.mark.parametrize(
    ("step", "given"),
    [(0.93, {}), (1.04, {"events": logged("replaced", 699)})],
    ids=["a small fault", "a new inverter"],
)
def test_a_step_is_not_age(step, given):
    found, low, high = ageing(np.exp(-0.005 * YEARS) * between(DAYS, 700, DAYS, step), **given)
    assert found == pytest.approx(0.005, abs=0.005) and low < 0.005 < high


def test_summers_that_are_each_level_but_unlike_leave_it_open():
    summers = np.where(YEARS % 1 < 0.5, np.array([1.08, 1.02, 0.95, 0.93])[YEARS.astype(int)], np.nan)
    with pytest.raises(NotApplicable, match=r"leaves it open by ±\d"):
        ageing(summers)
