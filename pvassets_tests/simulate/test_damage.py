import numpy as np
import pytest

from pvassets.simulate import damage
from pvassets.simulate.roof import Roof
from pvassets_tests.analysis.site.roofs import DENVER, after, simulated


@pytest.fixture
def series():
    return simulated(Roof(), days=34).series


def test_a_ceiling_spares_what_is_below_it_and_before_it(series):
    limited = damage.with_ceiling(series, 2000, after(10), ripple=0)
    spared = (series["power_w"] <= 2000) | ~series.select(after(10)).to_series()
    assert (limited["power_w"] == series["power_w"]).equals(spared, check_names=False)
    assert limited.filter(after(10))["power_w"].max() == 2000


def test_a_battery_moves_energy_into_the_night_and_loses_a_little(series):
    stored = damage.with_battery(series, np.full(len(series), 400.0), 5)
    assert stored.filter(series["power_w"] == 0)["power_w"].max() == pytest.approx(360)
    assert 0 < damage.lost_kwh(series, stored) < 0.1 * 5 * 34 + 5


def test_a_fixed_roof_put_on_a_tracker_makes_what_a_simulated_tracker_does():
    fixed, tracker = (simulated(Roof(tracker=turns), days=100).series for turns in (False, True))
    remounted = damage.Remounted(fixed, DENVER, 25, 180).tracking()["power_w"]
    assert remounted.sum() == pytest.approx(tracker["power_w"].sum(), rel=0.08)
    assert np.corrcoef(remounted, tracker["power_w"])[0, 1] > 0.98
