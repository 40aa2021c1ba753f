import polars as pl
import pytest

from pvassets.analysis.site.chain import site_tables
from pvassets.config import SiteConfig
from pvassets.errors import NotApplicable
from pvassets.simulate import damage
from pvassets.simulate.roof import Roof
from pvassets.simulate.weather import Place
from pvassets_tests.analysis.site.roofs import DENVER, after, held_days, modelled, simulated


def stored(size_kwh, during=damage.ALWAYS):
    series = simulated(Roof()).series
    return damage.with_battery(series, damage.house_load(series, DENVER.timezone, 500), size_kwh, during)


@pytest.mark.parametrize("size_kwh", [3, 10])
@pytest.mark.parametrize("given", [{}, {"latitude": DENVER.latitude, "longitude": DENVER.longitude}], ids=len)
def test_a_battery_is_said_and_is_no_clock_error_dirt_or_shade(size_kwh, given):
    tables = site_tables(stored(size_kwh), SiteConfig("roof", DENVER.timezone, **given))
    tables["sun_times"]
    assert tables["site_profile"]["battery"].item() and set(tables["clock_shifts"]["shift_minutes"]) == {0}
    for table in ("clear_days", "site_model", "soiling", "degradation", "shade_input", "shade_loss"):
        with pytest.raises(NotApplicable, match="battery"):
            tables.make(table)


def test_the_days_before_a_battery_are_still_analysed():
    tables = modelled(stored(10, after(300)))
    assert held_days(tables) == {"battery": pytest.approx(100, abs=3)}
    assert tables["site_profile"]["tilt"].item() == pytest.approx(25, abs=4)


@pytest.mark.parametrize(
    ("place", "change"),
    [
        (Place(69.6, 19.0, "Europe/Oslo"), pl.col("power_w")),
        (DENVER, pl.col("power_w") + 150),
        (DENVER, pl.when(after(200)).then(pl.col("power_w").shift(28)).otherwise("power_w")),
    ],
    ids=["midnight sun", "a meter's offset", "stamps that turn to UTC"],
)
def test_other_output_at_night_is_no_battery(place, change):
    series = simulated(Roof(), place).series.with_columns(power_w=change)
    assert "battery" not in held_days(site_tables(series, SiteConfig("roof", place.timezone)))
