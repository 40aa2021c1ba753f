"""What the values say where a header does not: the step, whether energy is a counter, and the sign of production."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pvassets.readers.channels import PRODUCTION, Channel
from pvassets.readers.context import Context, quoted
from pvassets.readers.stamps import DAY_US
from pvassets.readers.vocabulary import Unit

HOUR_US = DAY_US // 24


@dataclass(frozen=True)
class Treatment:
    """How a channel's values become a signal's."""

    signal: str
    unit: Unit
    sign: int = 1
    daily: bool = False
    step_us: int = 0
    mean_of_day: bool = False  # a day's mean power, which becomes that day's energy


def _accumulates(values: np.ndarray, same: np.ndarray, walls: np.ndarray, counts: str) -> bool:
    """A counter rises, and falls only to start again. Energy per interval falls by degrees every afternoon."""
    before, after = values[:-1][same], values[1:][same]
    rises, sags = (after > before).sum(), ((after < before) & (after > 0.5 * before)).sum()
    if counts in ("total", "today"):
        return bool(sags < 2 or sags < 0.2 * rises)
    evening = walls[1:][same] % DAY_US >= 17 * HOUR_US
    holds = ((after >= before) & (after > 0) & evening).sum() > 0.8 * evening.sum() > 0 and (after == before).any()
    lifetime = len(after) > 0 and np.median(after) > 200 * np.abs(after - before).mean()
    return bool(rises >= 5 and sags <= 0.03 * rises and (holds or lifetime))


def _energy_signal(
    channel: Channel, values: np.ndarray, same: np.ndarray, walls: np.ndarray, daily: bool, context: Context
) -> str:
    counts, name = channel.meaning.counts, quoted(channel.header.label)
    if channel.sure or counts == "interval":
        counter = counts == "total"
        if counts == "interval" and not daily and _accumulates(values, same, walls, ""):
            fix = context.mapping(
                channel.header.label,
                "energy_total_kwh" if channel.meaning.unit != Unit("energy") else "energy_total_wh",
            )
            context.note(f"{name} is read as energy per interval, but it only rises. If it is a counter, {fix}.")
    elif daily:
        before, after = values[:-1][same], values[1:][same]
        rises, falls = (after > before).sum(), (after < before).sum()
        counter = (
            falls <= 0.1 * rises if counts == "total" else counts != "today" and rises >= 10 and falls <= 0.05 * rises
        )
    else:
        counter = _accumulates(values, same, walls, counts)
    if counter and not counts:
        context.note(f"{name} only rises, so it is read as a counter.")
    elif not counter and (counts == "total" or (counts == "today" and not daily)):
        context.note(f"{name} rises and falls, so it is read as energy per interval and not as a counter.")
    return "energy_total_wh" if counter else "energy_day_wh" if daily or counts == "day" else "energy_wh"


def _is_negated(values: np.ndarray, daily: bool) -> bool:
    """Some meters count production as negative. A steady draw at night is negative too, but does not swing."""
    values = values[values > -999 * max(np.abs(np.median(values)), 1000)]
    values = values[~np.isin(values, (-99, -999, -9999, -99999, -999999, -32768))]
    if len(values) < 5 or len(np.unique(values[values < 0])) < 4:
        return False
    low, upper, high = np.quantile(values, (0.1, 0.9, 0.98))
    return bool(high < -0.05 * low and (daily or low < 10 * min(upper, 0)) and low < 0)


def treatment(channel: Channel, sample: pl.DataFrame, timed: bool, context: Context) -> Treatment | None:
    """`sample` has the channel's series, wall and value, sorted by series and wall. None sets the channel aside."""
    meaning, name = channel.meaning, quoted(channel.header.label)
    values, walls = sample["value"].to_numpy(), sample["wall"].to_numpy()
    same = (np.diff(sample["series"].to_numpy()) == 0) & (np.diff(walls) > 0)
    gaps = np.diff(walls)[same]
    step = int(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 0
    daily = not timed or step >= 20 * HOUR_US
    if (
        meaning.quantity in PRODUCTION
        and len(gaps) >= 2
        and gaps.min() >= 6.9 * DAY_US
        and gaps.max() <= 1.2 * gaps.min()
    ):
        raise context.refusal(
            f"the rows of {name} are {step / DAY_US:.0f} days apart, and the longest step that is read is a day. "
            "Export daily or finer data."
        )
    unit = meaning.unit
    if meaning.quantity == "poa_wm2" and not channel.sure and (daily or unit is None):
        top = float(np.quantile(values, 0.98)) if len(values) else 0
        if daily or not (0.05 < top < 1.6 or 30 < top < 1600):
            context.note(f"{name} is not read, as it is no irradiance in a known unit.")
            return None
        unit = Unit("irradiance", 1000 if top < 2 else 1)
        context.note(f"{name} states no unit; by its size it is read as {'k' * (top < 2)}W/m².")
    assert unit is not None
    if meaning.quantity not in PRODUCTION:
        return Treatment(meaning.quantity, unit, daily=daily, step_us=step)
    sign = -1 if len(values) and _is_negated(values, daily) and np.quantile(values, 0.1) * unit.scale < -20 else 1
    if sign < 0:
        context.note(f"{name} counts production as negative, so its sign is turned.")
    if meaning.quantity == "energy":
        return Treatment(_energy_signal(channel, values * sign, same, walls, daily, context), unit, sign, daily, step)
    if daily and (not timed or not (walls % DAY_US).any()):
        context.note(f"{name} has one value a day, which is read as the mean power over all 24 hours.")
        return Treatment("energy_day_wh", unit, sign, daily, step, mean_of_day=True)
    return Treatment("power_w", unit, sign, step_us=step)
