"""A region's losses against the neighbours, parted into dirt and what lasts."""

from dataclasses import dataclass

import numpy as np

from pvassets.analysis.fleet import running
from pvassets.analysis.fleet.dust import fit_dust
from pvassets.analysis.fleet.faults import METER_SPLIT, NONE, STALLED, SURVIVES_RAIN
from pvassets.analysis.fleet.recoveries import carried, just_washed, stalled_loss, surviving_loss
from pvassets.analysis.fleet.region import Region
from pvassets.analysis.fleet.screening import OUTAGE, SHORT, SNOW, USABLE, WASHED, screen
from pvassets.analysis.fleet.twins import as_one

_LEAST_LASTING = 0.05  # logs: less that survives rain is uneven ageing, or the fit's own error
_PROVING_DAYS = 14  # after a logged repair, the time to see that it failed
_SPREAD_DAYS = 14  # over which the fit smooths a change, and bridges a gap
_SUSPECT_SHARE = 0.4  # of a loss: a step is sized low, since the fit gives a part of it to the slope
_SNOW_DAYS = 30  # snow that covers part of an array has moved within this time
_BURIED = 1.2  # logs: under a deeper loss it may lie all winter


@dataclass(frozen=True)
class Verdicts:
    """Site x day: the soiling `ratio` (NaN unknown) with indices into `REASONS`, and the share of the yield that is
    lost for good with indices into `CAUSES` and the position of that loss's first day. `split_to` is by site."""

    ratio: np.ndarray
    reasons: np.ndarray
    lasting: np.ndarray
    causes: np.ndarray
    since: np.ndarray
    split_to: np.ndarray


def _first_days(losing: np.ndarray) -> np.ndarray:
    day = np.arange(losing.shape[1])
    return np.maximum.accumulate(np.where(losing, 0, day + 1), axis=1).clip(max=day[-1])


def judge(region: Region) -> Verdicts:
    screened = screen(region)
    faults, dust = screened.faults, fit_dust(region, screened)
    loss, usable = -dust.soiling, dust.reasons == USABLE
    after_rain = surviving_loss(region, loss, usable, screened.clearness)
    surviving = np.maximum(after_rain, stalled_loss(loss, usable))
    # The fit spreads a drop that was only suspected over the days around it.
    suspected = carried(running.total(faults.suspected, -_SPREAD_DAYS, 0), loss)
    doubtful = usable & (loss - surviving > _LEAST_LASTING / 2) & (suspected > _SUSPECT_SHARE * loss)
    reasons = np.select([doubtful, usable & dust.hidden], [OUTAGE, SHORT], dust.reasons)
    soiling, reasons = as_one(region, surviving - loss, reasons)
    # What most sites seem to lose for good is a drift of the fit's weather.
    present = running.total(usable, -_SPREAD_DAYS, _SPREAD_DAYS) > 0
    surviving = surviving - np.nan_to_num(running.median(np.where(present, surviving, np.nan), axis=0))
    stepped = faults.loss > 0
    since = np.where(stepped, _first_days(stepped), _first_days(surviving > _LEAST_LASTING))
    fresh = (np.arange(len(region.days)) - since < _SNOW_DAYS) | (faults.loss > _BURIED)
    snow = stepped & region.snowy[since] & region.snowy & fresh & (faults.cause != METER_SPLIT)
    reasons = np.where(snow & np.isin(reasons, (USABLE, OUTAGE)), SNOW, reasons)
    reasons = np.where(just_washed(region, usable), WASHED, reasons)
    lasting = np.where(stepped, faults.loss, surviving * (surviving > _LEAST_LASTING))
    unknown = snow | region.excused | (running.total(region.repaired, 1 - _PROVING_DAYS, 0) > 0)
    lasting = np.where(unknown, 0, lasting)
    causes = np.select(
        [lasting == 0, stepped, after_rain > surviving / 2], [NONE, faults.cause, SURVIVES_RAIN], STALLED
    )
    ratio = np.where(reasons == USABLE, np.exp(soiling), np.nan)
    return Verdicts(ratio, reasons, -np.expm1(-lasting), causes, since, faults.split_to)
