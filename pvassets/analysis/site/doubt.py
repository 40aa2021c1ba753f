"""How far an estimated position or orientation may be out.

The fits' own errors are small. What counts is what no fit sees: the logger's clock, and a sky unlike the usual one.
"""

from dataclasses import replace

import numpy as np

from pvassets.analysis.site.clear_sky import ClearSky
from pvassets.analysis.site.sky_fit import SkyFit
from pvassets.analysis.site.solar import Location

Z_90 = 1.645
_CLOCK_SD_DEG = 2.75  # eleven minutes: most loggers are right, but one in four is a quarter of an hour out
_STAMP_SD = 0.3  # of a step: a stamp may stand anywhere from the start of its interval to the end
_TILT_SD_DEG, _AZIMUTH_SD_DEG = 4.0, 3.0  # real plants of known geometry under clean skies are this far out
_SIDEWAYS_SD_DEG = 1.5  # of the lean; it turns a flat array's azimuth far
_UNLIT, _BEAM_LEFT = 0.1, 0.55  # a dim season's chance of being lit, and the share of the model that it still makes


def with_clock_doubt(location: Location, step_h: float, shift_minutes: np.ndarray) -> Location:
    """A longitude is only as right as the clock. One that drifts was right at an unknown point of its range."""
    if not location.longitude_sd:
        return location
    drift_deg = np.ptp(np.unwrap(shift_minutes, period=60)) / 4 if len(shift_minutes) else 0
    parts = (location.longitude_sd, _CLOCK_SD_DEG, _STAMP_SD * 15 * step_h, drift_deg / 12**0.5)
    return replace(location, longitude_sd=float(np.linalg.norm(parts)))


def _has_dim_season(fit: SkyFit) -> bool:
    """Whether some season falls short of the model all day, yet keeps too much of the beam to be behind an obstacle."""
    middle = slice(fit.lit.shape[1] // 5, -(fit.lit.shape[1] // 5))
    return bool(((fit.lit[:, middle].mean(axis=1) < _UNLIT) & (fit.seen[:, middle].min(axis=1) > _BEAM_LEFT)).any())


def with_sky_doubt(fit: SkyFit, other: ClearSky) -> ClearSky:
    """`other` is the same array under another plausible sky.

    Winter smog and close rows look like a flatter roof. Where no roof is flat enough, the tilt tells nothing.
    """
    model = fit.model
    tilt_sd = np.inf if _has_dim_season(fit) else np.hypot(_TILT_SD_DEG, other.tilt_deg - model.tilt_deg)
    turn = (other.azimuth_deg - model.azimuth_deg + 180) % 360 - 180
    sideways = _SIDEWAYS_SD_DEG / max(np.radians(model.tilt_deg), 0.01)
    return replace(
        model,
        tilt_sd=float(np.radians(tilt_sd)),
        azimuth_sd=float(np.radians(np.linalg.norm([_AZIMUTH_SD_DEG, sideways, turn]))),
    )
