"""Whatever the record, each asset gives rows that fit its table or says why not, and each plot draws."""

import inspect
from datetime import date

import numpy as np
import polars as pl
import pytest

from pvassets.config import SiteConfig
from pvassets.defs.registry import ASSETS as ALL_ASSETS
from pvassets.errors import NotApplicable
from pvassets.report.figures import png_bytes
from pvassets.simulate.roof import SENSORS, Roof, coarsen
from pvassets.simulate.weather import Place
from pvassets.warehouse.frames import conform, empty
from pvassets_tests.analysis.site.roofs import DENVER, TREE, simulated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ASSETS = [asset for asset in ALL_ASSETS.values() if asset.compute.__module__.startswith("pvassets.analysis.site.")]
POWER = pl.col("power_w")


def call(function, tables):
    parameters = inspect.signature(function).parameters.items()
    given = {name: tables[name] if name in tables else empty(name) for name, _ in parameters}
    return function(**{n: given[n].lazy() if "Lazy" in str(p.annotation) else given[n] for n, p in parameters})


def materialise(series, site, stuck=(), costly=True, tables=None):
    """The tables of the site assets, and the reasons of those that were skipped."""
    days = series.group_by("day").agg(pl.col("step_s").first(), valid=POWER.count()).sort("day")
    tables, reasons = {**(tables or {}), "site": site, "site_series": series}, {}
    tables["daily_energy"] = days.with_columns(flag=pl.when(pl.col("day").is_in(list(stuck))).then(pl.lit("stuck")))
    signals = [name for name in ("power_w", *SENSORS) if series[name].count() or name == "power_w"]
    tables["unit_days"] = days.join(pl.DataFrame({"signal": signals}), how="cross")
    for asset in (asset for asset in ASSETS if costly or not asset.costly):
        try:
            rows = call(asset.compute, tables)
        except NotApplicable as reason:
            reasons[asset.name] = str(reason)
            continue
        for name, frame in (rows if isinstance(rows, dict) else {asset.name: rows}).items():
            tables[name] = conform(name, frame, site.id)
    return tables, reasons


def noise(series):
    return series.with_columns(power_w=np.random.default_rng(0).uniform(0, 900, len(series)))


ODDITIES = {
    "as logged": lambda series: series,
    "all zero": lambda series: series.with_columns(power_w=0.0),
    "constant": lambda series: series.with_columns(power_w=500.0),
    "noise": noise,
    "no power": lambda series: series.with_columns(power_w=pl.lit(None, pl.Float64)),
    "negative": lambda series: series.with_columns(-POWER - 1),
    "one reading": lambda series: series[48:49],
    "mornings": lambda series: series.filter(pl.col("ts").dt.hour().is_between(12, 18)),
    "two-hourly": lambda series: coarsen(series, 7200),
    "daily": lambda series: coarsen(series, 86400),
    "sparse": lambda series: series.sample(fraction=0.3, seed=1).sort("ts"),
    "dead sensors": lambda series: series.with_columns(pl.col(SENSORS) * 0),
}


@pytest.mark.parametrize("oddity", ODDITIES)
@pytest.mark.parametrize("days", [1, 6, 100])
def test_an_odd_record_still_has_a_profile(oddity, days):
    series = ODDITIES[oddity](simulated(Roof(sensors=SENSORS), days=100).series[: 96 * days])
    given = {"latitude": DENVER.latitude, "longitude": DENVER.longitude} if days == 6 else {}
    tables, reasons = materialise(series, SiteConfig("odd", DENVER.timezone, **given))
    profile = tables["site_profile"].row(0, named=True)
    assert profile["degradation_per_year"] is None and reasons["shade_loss"].startswith("needs")
    assert days == 100 or profile["tilt"] is None
    if oddity == "as logged":
        assert tables["clear_sky_power"]["day"].equals(tables["power_matrix"]["day"])


@pytest.mark.parametrize("place", [DENVER, Place(69.6, 19.0, "Europe/Oslo")], ids=["temperate", "arctic"])
def test_a_full_record_fills_every_table_and_plot(place):
    roof = simulated(Roof(obstacles=(TREE,), soiling_per_day=0.003), place)
    tables, reasons = materialise(roof.series, SiteConfig("roof", place.timezone))
    assert list(reasons) == ["degradation"] and "two years" in reasons["degradation"]
    assert tables["shade_loss"]["loss_fraction"].item() == pytest.approx(roof.shade_loss, abs=0.04)
    for plot in (asset.plot for asset in ASSETS if asset.plot):
        assert call(plot, {"site": tables["site"]}) is None
        figure = call(plot, tables)
        assert figure.axes[0].get_ylabel() and (place != DENVER or png_bytes(figure).startswith(b"\x89PNG"))


def test_new_days_get_clear_sky_power_from_the_stored_fits():
    roof, site = simulated(Roof(obstacles=(TREE,))), SiteConfig("roof", DENVER.timezone)
    fitted, _ = materialise(roof.series.filter(pl.col("day") < date(2022, 1, 30)), site)
    tables, _ = materialise(roof.series, site, costly=False, tables=fitted)
    assert len(tables["soiling"]) < len(tables["clear_sky_power"]) == 400
    assert 0 < tables["clear_sky_power"]["shaded_w"][-1].sum() < tables["clear_sky_power"]["clear_sky_w"][-1].sum()


def test_a_day_on_which_the_logger_froze_is_no_data():
    series, frozen = simulated(Roof(), days=34).series, date(2021, 1, 9)
    tables, _ = materialise(series, SiteConfig("roof", DENVER.timezone), stuck=[frozen])
    assert tables["power_matrix"].filter(pl.col("power_w").list.drop_nulls().list.len() == 0)["day"].to_list() == [
        frozen
    ]
