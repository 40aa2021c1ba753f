"""Limits that a site logs, and one that is always there: its inverters' own, or a limit on its export."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.matrix import DayMatrix
from pvassets.analysis.site.performance import Performance
from pvassets.config import SiteConfig

_BINDS = 0.97  # of a logged limit
_USUAL = 0.3  # of the producing slots: a limit that is logged in so many is the plant's standing one
# Of the array's clear-sky peak. That is about 0.87 of its nameplate, so inverters this small would mean a DC/AC ratio
# of 1.75, which is not built without storage.
_SMALLEST_INVERTER = 0.66
_BELOW_RATING = 0.9  # of capacity_kw, where dc_capacity_kw shows that this is the inverters' rating


@dataclass(frozen=True)
class Limits:
    """By day, in W and infinite where there is none: the inverters' own limit, and a standing export limit."""

    inverter: np.ndarray
    export: np.ndarray


def _standing(power: np.ndarray, limit: np.ndarray) -> float:
    """The highest logged limit if it is the usual one and power never passes it; else infinite."""
    logged = limit[np.isfinite(limit) & (power > 0)]
    top = float(np.quantile(logged, 0.99)) if len(logged) else np.inf
    usual = (logged >= _BINDS * top).sum() > _USUAL * (power > 0).sum()
    return top if usual and (power > top / _BINDS**2).sum() <= 0.001 * len(logged) else np.inf


def at_logged_limit(power: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """The slots at a logged limit other than the standing one."""
    slack = 0.01 * np.nanmax(power, initial=0)
    binds = (power >= _BINDS * limit - slack) & (power <= limit / _BINDS**3 + slack)
    return binds & (limit < _BINDS * _standing(power, limit))


def export_limit(
    site: SiteConfig, model: ClearSky, daily: Performance, power: DayMatrix, logged: DayMatrix | None
) -> float:
    """The level at which the site clips, if that is a limit on its export and not its inverters'; else infinite.

    Power cannot tell the two apart, so it takes a logged limit, a larger rating, or an absurdly small inverter.
    """
    limit = float(daily.limit_w[-1])
    rating = 1000 * site.capacity_kw if site.capacity_kw else np.inf
    if logged is not None:
        standing = _standing(power.values, logged.values)
        # A limit that is lowered at times stands at the plant's full rating otherwise.
        lowered = (logged.values < _BINDS * standing).any()
        if not lowered and standing < _BINDS * rating and (power.values > _BINDS * standing).any():
            return min(standing, limit)
    declination, hour_angle = np.radians(np.linspace(-23.4, 23.4, 9))[:, None], np.linspace(-1.2, 1.2, 25)
    peak = float(model.power(declination, hour_angle).max() * daily.capacity_ratio[-1])
    below_rating = site.dc_capacity_kw and np.isfinite(rating) and limit < _BELOW_RATING * rating
    return limit if below_rating or limit < _SMALLEST_INVERTER * peak else np.inf


def limits_by_day(model: ClearSky, daily: Performance) -> Limits:
    exported = np.isclose(daily.limit_w, model.export_limit_w, rtol=1 - _BINDS) | np.isinf(daily.limit_w)
    exported &= np.isfinite(model.export_limit_w)
    return Limits(np.where(exported, np.inf, daily.limit_w), np.where(exported, model.export_limit_w, np.inf))
