from dataclasses import replace

import polars as pl
import pytest

from pvassets.simulate import damage
from pvassets.simulate.roof import Roof
from pvassets_tests.analysis.site.roofs import after, held_days, modelled, simulated

TRACKER = Roof(tracker=True, dc_ac_ratio=1.25)


def test_a_healthy_tracker_is_known_and_quiet():
    tables = modelled(simulated(TRACKER).series)
    assert tables["site_profile"]["mount"].item() == "tracker" and not held_days(tables)


@pytest.mark.parametrize(("tilt", "azimuth", "first"), [(0, 180, 370), (45, 90, 120)], ids=["flat", "east, for long"])
def test_a_stuck_tracker_is_dated_and_sized(tilt, azimuth, first):
    tracking = simulated(TRACKER).series
    still = simulated(replace(TRACKER, tracker=False, tilt=tilt, azimuth=azimuth)).series["power_w"]
    stuck = tracking.with_columns(power_w=pl.when(after(first)).then(still).otherwise("power_w"))
    tables = modelled(stuck)
    assert held_days(tables) == {"tracker": pytest.approx(400 - first, abs=4)}
    assert tables["limit_losses"]["tracker_kwh"].sum() == pytest.approx(damage.lost_kwh(tracking, stuck), rel=0.2)
    assert tables["capacity_changes"].is_empty() and not tables["clock_shifts"]["shift_minutes"].abs().max()
