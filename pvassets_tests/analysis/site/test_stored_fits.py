from functools import cache

import numpy as np
import polars as pl
import pytest

from pvassets.analysis.site.limits.open_sky import RoughFit
from pvassets.analysis.site.sky_fit import SkyFit
from pvassets.simulate.roof import Roof
from pvassets_tests.analysis.site.roofs import START, after, held_days, modelled, simulated

FITS = {"open_sky_fit": RoughFit, "clear_sky_fit": SkyFit}
REFIT = 200


def series_until(days):
    return simulated(Roof()).series.filter(~after(days))


@cache
def held_fits():
    tables = modelled(series_until(REFIT))
    return {name: tables[name] for name in FITS}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_comes_back_from_its_rows_as_it_was(name):
    rows = held_fits()[name]
    fit = FITS[name].from_frame(rows)
    assert fit.to_frame().equals(rows)
    assert fit.model.limit_w > 0 and fit.declination.ndim == 1
    assert (fit.seen if name == "clear_sky_fit" else fit.passing).shape[0] == len(fit.declination)


def test_a_week_against_the_held_fits_is_nearly_a_refit():
    series = series_until(REFIT + 7)
    held, refitted = modelled(series, known=held_fits()), modelled(series)
    levels = [tables["daily_performance"]["performance"].to_numpy()[-7:] for tables in (held, refitted)]
    assert np.nanmax(np.abs(levels[0] - levels[1])) < 0.01
    assert held["capacity_changes"].is_empty() and not held_days(held)


def test_a_large_step_is_found_between_refits():
    # It began too lately for the fit to know of it.
    dropped = series_until(REFIT + 7).with_columns(
        pl.col("power_w") * pl.when(after(REFIT - 3)).then(0.75).otherwise(1)
    )
    before = modelled(dropped.filter(~after(REFIT)))
    found = modelled(dropped, known={name: before[name] for name in FITS})["capacity_changes"]
    assert before["capacity_changes"].is_empty()
    assert found["ratio"].item() == pytest.approx(0.75, abs=0.04)
    assert abs((found["day"].item() - START).days - (REFIT - 3)) <= 2
