"""The days that a short record cannot call clean: before the seasons come round, slow dust can pass for tilt."""

import numpy as np

from pvassets.analysis.fleet.recoveries import WASHING_MM
from pvassets.analysis.fleet.region import Region
from pvassets.analysis.fleet.sawtooth import Fit
from pvassets.analysis.fleet.screening import USABLE, Screened

SEASONS_DAYS = 300  # in a longer record, the sun has taken most of its paths twice
_SUNK = 0.05  # logs: as much as makes a roof dirty
_BEST = 0.75  # a quantile of the sites' trends: up to half of a town may be gathering dust
_DEEP_RECOVERY, _RECOVERED_SITES = 0.04, 2  # logs; so many sites show the fit how fast dust settles


def may_hide_dust(region: Region, screened: Screened, fit: Fit, washes: np.ndarray) -> np.ndarray:
    """Site x day: where a site has sunk against the best since its last wash, and the fit put it down to the season."""
    recovered = washes & (np.diff(fit.soiling, prepend=fit.soiling[:, :1]) > _DEEP_RECOVERY)
    if len(region.days) >= SEASONS_DAYS or recovered.any(axis=1).sum() >= _RECOVERED_SITES:
        return np.zeros(washes.shape, bool)
    slow = screened.shapes.slow
    season = fit.coefficients[:, slow] @ screened.shapes.columns[:, slow].T
    change = np.diff(season, prepend=season[:, :1])
    begun = np.logical_or.accumulate(screened.reasons == USABLE, axis=1)
    sinking = (np.quantile(change, _BEST, axis=0) - change) * begun
    rinsed, sunk = washes | region.washed | (region.rain_mm >= WASHING_MM), np.zeros(washes.shape)
    for day in range(1, len(region.days)):
        sunk[:, day] = np.maximum(sunk[:, day - 1] + sinking[:, day], 0) * ~rinsed[:, day]
    return np.asarray((sunk - fit.soiling > _SUNK) & (fit.soiling > -_SUNK))
