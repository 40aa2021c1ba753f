"""How far a site's daily yield strays from its neighbours' by chance."""

import numpy as np

from pvassets.analysis.fleet import running

_CLEARNESS_EDGES = (0.45, 0.65, 0.8, 0.92)  # shares of a clear day's energy that part five kinds of sky
_FAIR, _CLEAR = 3, 4  # the two brightest kinds
_USUAL_ERROR, _LEAST_ERROR, _LEAST_NOISE = 0.02, 0.001, 0.004  # logs: for a site without fair days; a meter's rounding
_UNSEEN_SKY = 3  # times a fair day's error, for a kind of sky that never came
_SD_PER_MEDIAN, _MEAN_PER_SD = 1.6, 0.8  # of absolute errors, with tails a little heavier than normal
_SEASON_DAYS, _PRIOR_DAYS = 25, 4  # the reach of the seasonal factor, and the weight that holds it at 1
_WILDEST, _CALMEST = 6, 0.8  # limits of one day's error and of the seasonal factor, in standard deviations


def noise_of(residual: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Standard deviation by site and day. It grows with cloud, and with shade in some seasons."""
    size, known, sky = np.abs(residual), np.isfinite(residual), np.digitize(np.nan_to_num(clear), _CLEARNESS_EDGES)
    site = np.nan_to_num(running.median(np.where(sky >= _FAIR, size, np.nan)), nan=_USUAL_ERROR)[:, None] + _LEAST_ERROR
    site = np.maximum(site, np.sqrt(site * np.median(site)))
    by_sky = [
        running.median((size / site)[:, sky == kind].ravel()) if (sky == kind).any() else _UNSEEN_SKY
        for kind in range(_CLEAR + 1)
    ]
    noise = np.maximum(_SD_PER_MEDIAN * site * np.nan_to_num(by_sky, nan=_UNSEEN_SKY)[sky], _LEAST_NOISE)
    ratio, local = np.nan_to_num(np.minimum(size / noise, _WILDEST)) / _MEAN_PER_SD, np.ones(noise.shape)
    for alike in (sky == _CLEAR, sky < _CLEAR):
        errors, days = (running.total(part * alike, -_SEASON_DAYS, _SEASON_DAYS) for part in (ratio, known))
        local = np.where(alike, (errors + _PRIOR_DAYS) / (days + _PRIOR_DAYS), local)
    return noise * np.maximum(local, _CALMEST)
